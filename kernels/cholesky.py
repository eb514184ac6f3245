"""Solving small positive definite systems inside other kernels, where a call to LAPACK would take long to compile."""

import numpy as np

from focalis.kernels.compile import kernel, nonallocating_kernel

_MIN_PIVOT = 1e-13  # as a share of its diagonal element, which keeps a singular matrix from giving NaN


@kernel
def factor(matrix: np.ndarray) -> np.ndarray:
    """Return the lower triangle L for which L Lᵀ is the symmetric matrix."""
    size = len(matrix)
    lower = np.zeros((size, size))
    for i in range(size):
        row = lower[i]
        for j in range(i + 1):
            other, total = lower[j], 0.0
            for k in range(j):
                total += row[k] * other[k]
            rest = matrix[i, j] - total
            row[j] = rest / other[j] if j < i else np.sqrt(max(rest, _MIN_PIVOT * matrix[i, i], 1e-300))
    return lower


@nonallocating_kernel
def solve(lower: np.ndarray, vector: np.ndarray) -> None:
    """Replace `vector` by the solution x of L Lᵀ x = vector."""
    for i in range(len(lower)):
        total = 0.0
        for k in range(i):
            total += lower[i, k] * vector[k]
        vector[i] = (vector[i] - total) / lower[i, i]
    for i in range(len(lower) - 1, -1, -1):
        vector[i] = value = vector[i] / lower[i, i]
        for k in range(i):
            vector[k] -= lower[i, k] * value
