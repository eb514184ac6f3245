"""The labels that dialogs show in place of the keys used in files, scripts and the catalogue."""

from collections.abc import Collection
from itertools import combinations, combinations_with_replacement

from focalis.app.gui.formatting import title_of
from focalis.core.registries import label_of

# The options of each drop-down list that is not a family of methods. Two lists may share a key, as with "grid".
_OPTION_LABELS = (
    {"displacement": "Displacement", "velocity": "Velocity", "acceleration": "Acceleration"},
    {"grid": "Grid north", "true": "True north"},
    {"upright": "Upright", "along-well": "Along the well"},
    {"butterworth": "Butterworth", "trapezoid": "Trapezoidal"},
    {"gaussian": "Gaussian", "brune": "Brune"},
    {"gaussian": "Gaussian", "bernoulli": "Bernoulli (±1)"},
    {
        "full": "Full tensor",
        "deviatoric": "Deviatoric",
        "double-couple": "Double couple",
        "shear-tensile": "Shear-tensile",
    },
    {"both": "P and S", "P": "P only", "S": "S only"},
    {"line": "Line", "star": "Star", "grid": "Grid"},
    {"condition": "Condition number", "location": "Location error", "detection": "Minimum detectable Mw"},
)

_AXES = {"n": "north", "e": "east", "d": "down"}
_ELEMENTS = {f"m{one}{other}": f"{_AXES[one]}–{_AXES[other]}" for one, other in combinations_with_replacement(_AXES, 2)}
_COVARIANCES = {
    f"cov_{one}_{other}_{'m_s' if other == 'time' else 'm2'}": (
        f"Covariance, {one}–{other} ({'m s' if other == 'time' else 'm²'})"
    )
    for one, other in combinations(("north", "east", "depth", "time"), 2)
}
# The importable columns for which `title_of` would give no more than an abbreviation.
_COLUMN_LABELS = {
    "event": "Event name",
    "depth_below_sea_m": "Depth below sea level (m)",
    "mw": "Moment magnitude (Mw)",
    "moment_nm": "Seismic moment (N m)",
    **{name: f"Moment tensor, {axes} (N m)" for name, axes in _ELEMENTS.items()},
    **{f"sigma_{name}": f"Standard error, tensor {axes} (N m)" for name, axes in _ELEMENTS.items()},
    **{
        f"cov_{one}_{other}": f"Covariance, tensor {_ELEMENTS[one]} with {_ELEMENTS[other]} (N² m²)"
        for one, other in combinations(_ELEMENTS, 2)
    },
    "sigma_mw": "Standard error, Mw",
    **{f"sigma_{axis}_m": f"Standard error, {axis} (m)" for axis in ("east", "north", "depth")},
    "sigma_time_s": "Standard error, origin time (s)",
    **_COVARIANCES,
    "relative_sigma_m": "Relative location error (m)",
    "corner_hz": "Corner frequency (Hz)",
    "snr": "Signal-to-noise ratio",
    "residual_rms_s": "RMS residual (s)",
    "condition": "Condition number",
    "type": "Event type",
    "method": "Location method",
    "tensor_method": "Moment tensor method",
}


def option_label(key: str, among: Collection[str] = ()) -> str:
    """Return the label of one option of a drop-down list, or the key itself if it has no label.

    `among` are the keys of all the list's options, which decide what is meant where two lists share a key.
    """
    own = next((labels[key] for labels in _OPTION_LABELS if {key, *among} <= labels.keys()), None)
    return own or label_of(key, among) or key


def column_label(name: str) -> str:
    """Return the label of a field that can be imported from a table of events, with its default unit."""
    return _COLUMN_LABELS.get(name) or title_of(name)
