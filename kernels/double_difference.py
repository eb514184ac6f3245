"""The normal equations GᵀWG Δm = GᵀW r of double-difference relocation (Waldhauser and Ellsworth, 2000).

Each event has four parameters, its position and origin time. The matrix is kept as 4 × 4 blocks: one on the diagonal
for each event, and one off it for each linked pair.
"""

import numpy as np

from focalis.kernels.compile import kernel


@kernel
def normal_blocks(
    pairs: np.ndarray,
    links: np.ndarray,
    columns: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    gradients: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the diagonal blocks (event, 4, 4), the pairs' blocks (pair, 4, 4) and the right-hand side (event, 4).

    `pairs` is (pair, 2) event indices. Datum n belongs to pair `links[n]`, and is the second event's value of the
    observable `columns[n]` minus the first event's. `gradients` is (event, observable, parameter).
    """
    diagonal, off_diagonal = np.zeros((len(gradients), 4, 4)), np.zeros((len(pairs), 4, 4))
    right_side = np.zeros((len(gradients), 4))
    for n in range(len(links)):
        link, column, weight = links[n], columns[n], weights[n]
        first, second = pairs[link, 0], pairs[link, 1]
        for i in range(4):
            one, other = weight * gradients[first, column, i], weight * gradients[second, column, i]
            right_side[first, i] -= one * residuals[n]
            right_side[second, i] += other * residuals[n]
            for j in range(4):
                diagonal[first, i, j] += one * gradients[first, column, j]
                diagonal[second, i, j] += other * gradients[second, column, j]
                off_diagonal[link, i, j] -= one * gradients[second, column, j]
    return diagonal, off_diagonal, right_side


@kernel
def multiply_blocks(
    pairs: np.ndarray, diagonal: np.ndarray, off_diagonal: np.ndarray, updates: np.ndarray
) -> np.ndarray:
    """Return the product of the symmetric matrix of `normal_blocks` with `updates` (event, parameter)."""
    product = _multiply_diagonal(diagonal, updates)
    for link in range(len(pairs)):
        first, second = pairs[link, 0], pairs[link, 1]
        for i in range(4):
            for j in range(4):
                product[first, i] += off_diagonal[link, i, j] * updates[second, j]
                product[second, j] += off_diagonal[link, i, j] * updates[first, i]
    return product


@kernel
def _multiply_diagonal(blocks: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    product = np.zeros_like(vectors)
    for event in range(len(blocks)):
        for i in range(4):
            for j in range(4):
                product[event, i] += blocks[event, i, j] * vectors[event, j]
    return product


@kernel
def solve_blocks(
    pairs: np.ndarray,
    diagonal: np.ndarray,
    off_diagonal: np.ndarray,
    inverses: np.ndarray,
    right_side: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> np.ndarray:
    """Return the solution (event, parameter) of the equations of `normal_blocks`, by conjugate gradients.

    The `inverses` of the diagonal blocks precondition them. The steps end once the residual, in the norm that those
    give, has fallen to `tolerance` times its first value.
    """
    solution, residual = np.zeros_like(right_side), right_side.copy()
    direction = _multiply_diagonal(inverses, residual)
    misfit = first_misfit = (residual * direction).sum()
    for _ in range(max_steps):
        if misfit <= tolerance**2 * first_misfit:
            break
        product = multiply_blocks(pairs, diagonal, off_diagonal, direction)
        length = misfit / (direction * product).sum()
        solution += length * direction
        residual -= length * product
        descent = _multiply_diagonal(inverses, residual)
        last_misfit, misfit = misfit, (residual * descent).sum()
        direction = descent + misfit / last_misfit * direction
    return solution
