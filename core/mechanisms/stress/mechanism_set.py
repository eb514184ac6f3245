"""The independent mechanisms of a table of events, as candidate faults with their errors and weights."""

from dataclasses import dataclass, replace

import numpy as np

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.mechanism import COMPOSITE, SIGNIFICANCE_LEVEL
from focalis.core.io.catalogs.flat_records import UNRESOLVED_FIELDS
from focalis.core.mechanisms.stress.faults import Faults, candidate_faults, tensile_sines
from focalis.core.source.moment_tensor import COEFFICIENT_SCALE, to_matrices
from focalis.core.source.settled_tensor import settled_matrices

# Even an exact mechanism misses a uniform stress by about this much, since the stress varies from fault to fault.
_STRESS_SCATTER_DEG = 15.0
_ERROR_OF_QUALITY_DEG = {"A": 20.0, "B": 30.0, "C": 40.0, "D": 55.0}
# Of a tensor's five directions of error, three turn its axes: two by the tensor's own angle, and one by half of it.
_ROTATION_PER_TENSOR_ANGLE = np.sqrt(2.25 / 5)
_MAX_ABSENT_DIPOLE = 0.05  # of a tensor of unit norm; bent rays leave a trace of it
_MIN_SHEAR_PART = 0.1  # of a tensor of unit norm; with less, its axes are those of the errors


@dataclass(frozen=True, eq=False)
class MechanismSet:
    """The mechanisms that an inversion uses. One that several events share is held once.

    Attributes:
        rows: The rows of the table whose events have a usable mechanism.
        members: For each of those rows, the index of its mechanism.
        axes: The P, B and T axes of each mechanism, as the columns of (mechanism, 3, 3).
        tensile_sines: The sine of the angle between each slip and its fault.
        faults: The two candidate faults of each.
        errors_deg: The root mean square rotation by which each may be wrong, or 0 where none is stated.
        weights: The weight of each, which is 1 on average.
        settled: How many were tensors of rank 5.
    """

    rows: np.ndarray
    members: np.ndarray
    axes: np.ndarray
    tensile_sines: np.ndarray
    faults: Faults
    errors_deg: np.ndarray
    weights: np.ndarray
    settled: int

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def typical_error_deg(self) -> float:
        """The weighted root mean square of the errors."""
        return float(np.sqrt(np.average(self.errors_deg**2, weights=self.weights)))

    def with_errors_of_at_least(self, typical_deg: float) -> "MechanismSet":
        """Return the set with as much added to every error, in quadrature, as makes the typical one that large."""
        added = max(typical_deg**2 - self.typical_error_deg**2, 0)
        return replace(self, errors_deg=np.sqrt(self.errors_deg**2 + added))

    def perturbed(self, which: np.ndarray, random: np.random.Generator, share: float = 1.0) -> Faults:
        """Return the faults of the mechanisms `which`, each turned at random by that `share` of its error."""
        spreads = share * np.radians(self.errors_deg[which, None]) / np.sqrt(3)
        return self.faults.taken(which).rotated(spreads * random.normal(size=(len(which), 3)))


def mechanisms_in(table: EventTable) -> MechanismSet:
    """Return the table's mechanisms, without changes of volume and tensors of a rank under 5."""
    tensors = to_matrices(table.unit_tensors * COEFFICIENT_SCALE)
    volumes = np.trace(tensors, axis1=1, axis2=2)
    rows = np.flatnonzero((1 - volumes**2 / 3 > _MIN_SHEAR_PART**2) & ~(table["rank"] < 5))
    distinct, members = _distinct(tensors[rows], table["mechanism_method"][rows] == COMPOSITE)
    own = rows[distinct]
    tensors, is_settled = _settled(tensors[own], table, own)
    eigenvalues, axes = np.linalg.eigh(tensors)
    is_shear = table["non_double_couple_p_value"][own] >= SIGNIFICANCE_LEVEL
    sines = np.where(is_shear, 0, tensile_sines(eigenvalues))
    errors_deg = _rotation_errors_deg(table, own)
    # The more a fault opens, the less of its slip is shear, and the less is known of that slip's direction.
    weights = (1 - sines**2 + 1e-6) / (_STRESS_SCATTER_DEG**2 + errors_deg**2)
    weights *= len(own) / max(weights.sum(), 1e-300)
    faults = candidate_faults(axes, sines)
    return MechanismSet(rows, members, axes, sines, faults, errors_deg, weights, int(is_settled.sum()))


def _distinct(tensors: np.ndarray, is_composite: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first event of each mechanism, and each event's mechanism. Equal composite mechanisms are one."""
    labels = np.arange(len(tensors))
    shared = np.round(tensors[is_composite].reshape(-1, 9), 5) + 0.0
    _, first, which = np.unique(shared, axis=0, return_index=True, return_inverse=True)
    labels[is_composite] = labels[is_composite][first][which.ravel()]
    return np.unique(labels, return_inverse=True)


def _settled(tensors: np.ndarray, table: EventTable, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the tensors with the dipole that one well misses filled in, and a mask of those that lacked it.

    A tensor of least norm has none of that dipole. One that has some was settled by a constraint already.
    """
    azimuths, plunges = np.radians([table[name][rows] for name in UNRESOLVED_FIELDS])
    axes = np.column_stack([np.cos(plunges) * np.cos(azimuths), np.cos(plunges) * np.sin(azimuths), np.sin(plunges)])
    is_lacking = np.abs(np.einsum("mi,mij,mj->m", axes, tensors, axes)) < _MAX_ABSENT_DIPOLE
    if is_lacking.any():
        tensors[is_lacking] = settled_matrices(tensors[is_lacking], axes[is_lacking], "shear-tensile")
    return tensors, is_lacking


def _rotation_errors_deg(table: EventTable, rows: np.ndarray) -> np.ndarray:
    """Return each stated error, or else the one typical of the grade, or else the median of the others."""
    is_tensor = np.isfinite(table["mnn"][rows])
    stated = table["mechanism_error_deg"][rows] * np.where(is_tensor, _ROTATION_PER_TENSOR_ANGLE, 1)
    graded = [_ERROR_OF_QUALITY_DEG.get(grade, np.nan) for grade in table["mechanism_quality"][rows]]
    errors_deg = np.where(np.isnan(stated), graded, stated)
    known = errors_deg[np.isfinite(errors_deg)]
    return np.nan_to_num(errors_deg, nan=np.median(known) if len(known) else 0)
