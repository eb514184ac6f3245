"""The corner frequency, source radius and static stress drop that follow from an event's spectra.

A circular crack whose S spectrum has the corner frequency fc has the radius a = 0.3724 vs / fc (Brune, 1970), where vs
is the S velocity at the source. With the seismic moment M0, the stress drop is Δσ = 7 M0 / (16 a³) (Eshelby, 1957).
"""

from collections.abc import Sequence
from statistics import median

from focalis.core.catalog.magnitude import FROM_SPECTRA, Magnitude
from focalis.core.source.moment_tensor import moment_from_mw

BRUNE_CONSTANT = 0.3724

_MIN_RESOLVED_SHARE = 1 / 3  # of the stations, whose corner must be resolved for the event to have one


def spectral_magnitude_in(magnitudes: Sequence[Magnitude]) -> Magnitude | None:
    """Return the magnitude that was fitted to spectra, if there is one."""
    return next((one for one in magnitudes if one.method == FROM_SPECTRA), None)


def network_corner_hz(magnitude: Magnitude | None) -> float | None:
    """Return the median corner frequency of S at a magnitude's stations, or None if too few of them resolve one."""
    used = [one for one in magnitude.stations if not one.excluded] if magnitude else []
    corners_hz = [one.corner_hz for one in used if one.corner_hz and one.phase != "P"]
    is_resolved = corners_hz and len(corners_hz) >= _MIN_RESOLVED_SHARE * len(used)
    return float(f"{median(corners_hz):.3g}") if is_resolved else None


def source_radius_m(magnitudes: Sequence[Magnitude], corner_hz: float | None) -> float | None:
    """Return the source's radius, or None without a corner frequency or a magnitude that states the velocity there."""
    vs_m_s = next((one.source_vs_m_s for one in magnitudes if one.source_vs_m_s), None)
    return float(f"{BRUNE_CONSTANT * vs_m_s / corner_hz:.3g}") if vs_m_s and corner_hz else None


def stress_drop_pa(mw: float, radius_m: float) -> float:
    """Return the static stress drop of a circular crack."""
    return float(f"{7 / 16 * moment_from_mw(mw) / radius_m**3:.3g}")
