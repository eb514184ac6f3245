"""Solutions and picks as flat records, under the column names that all exported formats share."""

from dataclasses import fields
from typing import Any

from focalis.core.catalog.event import Pick, Solution
from focalis.core.source.moment_tensor import ELEMENTS, Axis, MomentTensor, Plane
from focalis.core.waveforms.polarisation import Polarisation

POSITION_FIELDS = ("east_m", "north_m", "depth_m")
SIGMA_FIELDS = ("sigma_east_m", "sigma_north_m", "sigma_depth_m", "sigma_time_s")
FIT_FIELDS = (
    "snr",
    "variance_reduction",
    "signal_explained",
    "residual_rms_s",
    "rank",
    "condition",
    "correlation",
    "overlap",
    "station_shift_s",
)
SIZE_FIELDS = ("spectral_mw", "relative_magnitude", "corner_hz", "well_distance_m", "relative_sigma_m")
POLARISATION_FIELDS = tuple(field.name for field in fields(Polarisation))
PICKER_FIELDS = ("channel", "method", "probability", "polarity_probability")
MAGNITUDE_FIELDS = ("magnitude", "magnitude_type", "ml")
PLANE_FIELDS = tuple(name.replace("_", f"{number}_") for number in (1, 2) for name in Plane._fields)
UNRESOLVED_FIELDS = ("unresolved_azimuth_deg", "unresolved_plunge_deg")

_PICK_FIELDS = ("receiver", "phase", "uncertainty_s", "polarity", "author", "manual", *PICKER_FIELDS)
_PLAIN_FIELDS = (
    *POSITION_FIELDS,
    *SIGMA_FIELDS,
    "mw",
    *SIZE_FIELDS,
    *FIT_FIELDS,
    "method",
    "tensor_method",
    "template",
    "earth_model",
    "author",
)


def flat_fields(solution: Solution) -> dict[str, Any]:
    """Return a solution as one table row, keyed by column name: its scalar fields, magnitudes, flags, tensor elements
    and unresolved axis.
    """
    return {
        **{name: getattr(solution, name) for name in (*_PLAIN_FIELDS, *MAGNITUDE_FIELDS)},
        "flags": " ".join(solution.flags),
        **{name: getattr(solution.tensor, name, None) for name in ELEMENTS},
        **dict(zip(UNRESOLVED_FIELDS, solution.unresolved_axis or (None, None), strict=True)),
    }


def nested_fields(row: Any) -> dict[str, Any]:
    """Return the arguments of a `Solution` from a record that has the columns of `flat_fields`."""
    axis = [row[name] for name in UNRESOLVED_FIELDS]
    return {
        **{name: row[name] for name in _PLAIN_FIELDS if row[name] is not None},
        "tensor": None if row["mnn"] is None else MomentTensor(*(row[name] for name in ELEMENTS)),
        "unresolved_axis": None if None in axis else Axis(*axis),
    }


def flat_pick(pick: Pick) -> dict[str, Any]:
    """Return a pick's values other than its time, by their column names."""
    return {
        **{name: getattr(pick, name) for name in _PICK_FIELDS},
        **{name: getattr(pick.polarisation, name, None) for name in POLARISATION_FIELDS},
    }


def polarisation_from(row: Any) -> Polarisation | None:
    """Return the polarisation in a record, or None unless it has all the polarisation's columns."""
    values = {name: row[name] for name in POLARISATION_FIELDS}
    return None if None in values.values() else Polarisation(**values)
