"""The grade of a moment tensor, and the test of whether it differs from a double couple.

The grades are those of first motions (Hardebeck and Shearer, 2002): the root mean square Kagan angle between the tensor
and the others that fit the data is at most 25° for A, 35° for B and 45° for C, and so is the angle between them as
nine-element vectors. The fit must be good enough too.

For the test, the nearest double couple c minimises

    χ² = (m − c)ᵀ C⁺ (m − c),

where C is the covariance of the tensor m. If the source is a double couple, χ² has as many degrees of freedom as m has
resolved parameters beyond the four of a double couple.
"""

from typing import Literal

import numpy as np
from scipy.special import chdtrc, fdtrc

from focalis.core.project.settings import Constraint
from focalis.core.source.dislocations import IDENTITY, Dislocations
from focalis.core.source.moment_tensor import kagan_angle_deg, to_matrices
from focalis.core.source.tensor_errors import split_covariance

Quality = Literal["A", "B", "C", "D"]

# Each grade's greatest Kagan angle in degrees, least share of the signal explained, and greatest polarity misfit.
_GRADES: dict[Quality, tuple[float, float, float]] = {"A": (25, 0.6, 0.15), "B": (35, 0.45, 0.2), "C": (45, 0.3, 0.3)}


def kagan_spread_deg(tensor: np.ndarray, others: np.ndarray) -> float:
    """Return the root mean square Kagan angle between a tensor's coefficients and `others` (tensor, 6)."""
    return float(np.sqrt(np.mean(kagan_angle_deg(to_matrices(tensor), to_matrices(others)) ** 2)))


def unresolved_sigma(tensor: np.ndarray, unresolved: np.ndarray) -> float:
    """Return how large to take the combinations of coefficients that are the columns of `unresolved`, for a grade.

    They are as large as the resolved ones on average. An unresolved dipole is at least as large as the trace, which it
    cancels if the source is a double couple.
    """
    typical = np.linalg.norm(tensor) / np.sqrt(6 - unresolved.shape[1])
    return float(max(typical, abs(tensor @ IDENTITY) * min(np.linalg.norm(IDENTITY @ unresolved), 1)))


def tensor_quality(
    spread_deg: float, explained: float, polarity_misfit: float = 0.0, is_unique: bool = True, is_resolved: bool = True
) -> Quality:
    """Return the grade of a tensor from the larger of its two angles and the share of the signal that it explains.

    It is C at best if a distinct other tensor fits as well, and B at best if its planes rest on an unresolved element.
    """
    spread_deg = spread_deg if is_unique else max(spread_deg, _GRADES["C"][0])
    spread_deg = spread_deg if is_resolved else max(spread_deg, _GRADES["B"][0])
    for grade, (max_spread_deg, min_explained, max_polarity_misfit) in _GRADES.items():
        if spread_deg <= max_spread_deg and explained >= min_explained and polarity_misfit <= max_polarity_misfit:
            return grade
    return "D"


def non_double_couple_p_value(
    tensor: np.ndarray, covariance: np.ndarray, constraint: Constraint, degrees_of_freedom: float | None = None
) -> float | None:
    """Return the probability that errors of this covariance take a double couple as far from one as `tensor` is.

    What has no variance counts as unresolved. `degrees_of_freedom` are those of the covariance, if it was estimated
    from few residuals. The result is None if the constraint or the resolution leaves nothing to test.
    """
    variances, resolved, _ = split_covariance(covariance)
    count = len(variances) - 4
    if constraint == "double-couple" or count < 1 or variances[0] <= 0:
        return None
    # The error of the size says nothing of the type, but would let a much smaller double couple pass for near.
    unit = tensor / np.linalg.norm(tensor)
    across = np.eye(6) - np.outer(unit, unit)
    of_type = across @ covariance @ across
    if constraint == "shear-tensile":
        chi_square = (tensor @ IDENTITY) ** 2 / (IDENTITY @ of_type @ IDENTITY)
    else:
        of_type += np.trace(of_type) / len(variances) * np.outer(unit, unit)
        precision = resolved @ np.linalg.inv(resolved.T @ of_type @ resolved) @ resolved.T
        offsets = tensor - Dislocations().fits(precision, precision @ tensor)[0]
        chi_square = max((offsets @ precision * offsets).sum(axis=1).min(), 0)
    p_value = fdtrc(count, degrees_of_freedom, chi_square / count) if degrees_of_freedom else chdtrc(count, chi_square)
    return float(f"{p_value:.4g}")
