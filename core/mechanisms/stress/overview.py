"""The mechanisms of a selection of events and their stress, as the points and counts that diagrams show."""

from dataclasses import dataclass

import numpy as np

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.mechanism import FROM_NODAL_PLANE
from focalis.core.mechanisms.stress.diagrams import on_stereonet, strike_counts
from focalis.core.mechanisms.stress.estimate import estimate_stress, why_no_stress
from focalis.core.mechanisms.stress.faults import fault_angles_deg
from focalis.core.mechanisms.stress.mechanism_set import mechanisms_in
from focalis.core.mechanisms.stress.result import Stress
from focalis.core.progress import Progress
from focalis.core.source.diagrams import hudson_uv
from focalis.core.source.moment_tensor import COEFFICIENT_SCALE, to_matrices
from focalis.core.statistics.selection import counted_events


@dataclass(frozen=True, eq=False)
class MechanismOverview:
    """Arrays with a row for each event that has a usable mechanism, in the order of `Stress.fault_planes`.

    Attributes:
        event_ids: The ids of those events.
        names: Their names.
        pressure: The (east, north) of the P axes on the stereonet.
        tension: Those of the T axes.
        source_types: The (u, v) on Hudson's plot, which are NaN for a mechanism that has no tensor.
        is_resolved: Whether all six elements of the tensor are resolved.
        mohr: The normal and the shear stress on the likelier fault, which are NaN if there is no stress.
        probabilities: The probability of that fault, or NaN.
        strikes: The counts of the rose, in which a shared mechanism counts once.
        stress: The stress, or None.
        why_no_stress: The reason for None.
    """

    event_ids: np.ndarray
    names: np.ndarray
    pressure: np.ndarray
    tension: np.ndarray
    source_types: np.ndarray
    is_resolved: np.ndarray
    mohr: np.ndarray
    probabilities: np.ndarray
    strikes: np.ndarray
    stress: Stress | None
    why_no_stress: str


def mechanism_overview(table: EventTable, progress: Progress) -> MechanismOverview:
    """Return the overview of a table's events, without shots, noise and rejected events."""
    table = counted_events(table)
    mechanisms = mechanisms_in(table)
    used, members = table.taken(mechanisms.rows), mechanisms.members
    has_tensor = np.isfinite(used["mnn"]) & (used["mechanism_method"] != FROM_NODAL_PLANE)
    source_types = hudson_uv(np.linalg.eigvalsh(to_matrices(used.unit_tensors * COEFFICIENT_SCALE)))
    if reason := why_no_stress(mechanisms):
        stress, planes = None, np.full((len(used), 4), np.nan)
        strikes = strike_counts(fault_angles_deg(mechanisms.faults.normals, mechanisms.faults.slips)[..., 0].ravel())
    else:
        stress = estimate_stress(mechanisms, table["name"], progress)
        planes = np.array(
            [(one.normal_stress, one.shear_stress, one.probability, one.strike_deg) for one in stress.fault_planes]
        )
        strikes = strike_counts(planes[np.unique(members, return_index=True)[1], 3])
    return MechanismOverview(
        event_ids=used["event_id"],
        names=used["name"],
        pressure=on_stereonet(mechanisms.axes[members, :, 0]),
        tension=on_stereonet(mechanisms.axes[members, :, 2]),
        source_types=np.where(has_tensor[:, None], source_types, np.nan),
        is_resolved=used["rank"] != 5,
        mohr=planes[:, :2],
        probabilities=planes[:, 2],
        strikes=strikes,
        stress=stress,
        why_no_stress=reason,
    )
