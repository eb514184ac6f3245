"""The whole estimate of a stress: the inversion, its resamples, each event's fault, and the reasons to doubt it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from focalis.core.mechanisms.stress.faults import fault_angles_deg
from focalis.core.mechanisms.stress.inversion import (
    FRICTIONS,
    invert_by_instability,
    principal_stresses,
    shmax_azimuths_deg,
    tractions_on,
)
from focalis.core.mechanisms.stress.mechanism_set import MechanismSet
from focalis.core.mechanisms.stress.plane_odds import PlaneOdds, fit_plane_odds
from focalis.core.mechanisms.stress.resampling import resample, subsample
from focalis.core.mechanisms.stress.result import FaultPlane, Shear, Stress
from focalis.core.mechanisms.stress.variable_shear import TYPICAL_FRICTION, iterate, search_variable_shear
from focalis.core.progress import Progress
from focalis.core.source.moment_tensor import axis_from_vector, kagan_angle_deg

MIN_MECHANISMS = 6  # four fit the four unknowns exactly, and the free choice of planes fits a fifth

_FEW_MECHANISMS = 20
# Below this mean misfit the bias of a constant shear stress is the larger error. Above it the misfit hardly tells
# the planes apart, so the published method is kept, whose results compare with other studies'. Its errors span the two.
_MAX_MISFIT_FOR_VARIABLE_SHEAR_DEG = 20
_MAX_MISFIT_DEG = 40
_MIN_DIVERSITY_DEG = 20
_MAX_CONFIDENCE_DEG = 45
_MAX_TILT_DEG = 35
_REGIMES = ("normal", "strike-slip", "reverse")
_LEVELS = (0.68, 0.95)


def why_no_stress(mechanisms: MechanismSet) -> str:
    """Return why the mechanisms give no stress, or "" if they give one."""
    if len(mechanisms) >= MIN_MECHANISMS:
        return ""
    present = {0: "there are none", 1: "there is one"}.get(len(mechanisms), f"there are {len(mechanisms)}")
    shared = f", shared by {len(mechanisms.rows):,} events" * (len(mechanisms.rows) > len(mechanisms))
    return f"at least {MIN_MECHANISMS} independent mechanisms are needed, and {present}{shared}"


def estimate_stress(
    mechanisms: MechanismSet,
    names: np.ndarray,
    progress: Progress,
    *,
    friction: float | None = None,
    shear: Shear | None = None,
) -> Stress:
    """Return the stress of at least `MIN_MECHANISMS` mechanisms. `names` are those of the table that they came from.

    The random numbers are seeded, so the same mechanisms always give the same result.
    """
    progress.step("Inverting for the stress")
    random, faults, weights = np.random.default_rng(0), mechanisms.faults, mechanisms.weights
    which = subsample(mechanisms, random)
    some = faults.taken(which), weights[which]
    constant, constant_friction = invert_by_instability(*some, np.array([friction]) if friction else FRICTIONS)
    variable, odds = search_variable_shear(*some, constant, friction or TYPICAL_FRICTION, random)
    (variable,), (variable_friction,) = iterate(faults, weights, variable[None], odds, iterations=10)
    misfit_deg = _expected_misfit_deg(mechanisms, variable, odds)
    # A mechanism that is turned by some angle misses the stress by about as much, so the misfit shows unstated errors.
    mechanisms = mechanisms.with_errors_of_at_least(misfit_deg)
    shear = shear or ("variable" if misfit_deg <= _MAX_MISFIT_FOR_VARIABLE_SHEAR_DEG else "constant")
    if shear == "constant":
        stress, own_friction = invert_by_instability(faults, weights, np.array([constant_friction]))
    else:
        stress, own_friction = variable, friction or round(float(variable_friction), 2)
    starts = variable, stress if shear == "constant" else None
    resampled, frictions = resample(mechanisms, starts, odds, random, progress)
    odds = fit_plane_odds(*some, stress, own_friction)
    planes = _fault_planes(mechanisms, stress, resampled, odds, random)
    fields: dict[str, Any] = _principal_fields(stress, resampled) | {
        "friction": odds.friction,
        "friction_error": None if friction else max(_radii(frictions - odds.friction)[0], 0.05),
        "misfit_deg": float(np.average(planes["misfit_deg"], weights=weights)),
        "diversity_deg": _diversity_deg(mechanisms),
    }
    planes["weight"] = weights / np.bincount(mechanisms.members)
    columns = (planes[name][mechanisms.members].tolist() for name in FaultPlane._fields[1:])
    return Stress(
        **fields,
        shear=shear,
        events=len(mechanisms.rows),
        mechanisms=len(mechanisms),
        warnings=tuple(_warnings(mechanisms, fields)),
        fault_planes=tuple(map(FaultPlane, names[mechanisms.rows].tolist(), *columns)),
    )


def _expected_misfit_deg(mechanisms: MechanismSet, stress: np.ndarray, odds: PlaneOdds) -> float:
    tractions = tractions_on(mechanisms.faults, stress[None])
    shares = odds.probabilities(tractions, mechanisms.weights) * mechanisms.weights
    return float(np.degrees(np.average(np.arccos(tractions.misfit_cosines), weights=shares)))


def _radii(deviations: np.ndarray) -> list[float]:
    """Return the sizes within which 68% and 95% of the deviations lie."""
    return list(np.quantile(np.abs(deviations), _LEVELS).tolist())


def _principal_fields(stress: np.ndarray, resampled: np.ndarray) -> dict[str, Any]:
    """Return the fields of `Stress` for the axes, the shape ratio and SHmax, with their errors."""
    (axes, ratio), (other_axes, other_ratios) = principal_stresses(stress), principal_stresses(resampled)
    angles_deg = np.degrees(np.arccos(np.minimum(np.abs((axes * other_axes).sum(axis=-1)), 1)))
    fields: dict[str, Any] = {}
    for number, (axis, own_deg) in enumerate(zip(axes, angles_deg.T, strict=True), 1):
        names = (f"sigma{number}_{name}_deg" for name in ("azimuth", "plunge", "error", "confidence"))
        fields |= zip(names, (*axis_from_vector(axis), *_radii(own_deg)), strict=True)
    error, reach = _radii(other_ratios - ratio)
    shmax_deg, steepest = float(shmax_azimuths_deg(stress)), int(np.argmax(np.abs(axes[:, 2])))
    is_upright = abs(axes[steepest, 2]) >= np.cos(np.radians(_MAX_TILT_DEG))
    return fields | {
        "shape_ratio": float(ratio),
        "shape_ratio_error": error,
        "shape_ratio_confidence": (max(float(ratio) - reach, 0.0), min(float(ratio) + reach, 1.0)),
        "shmax_azimuth_deg": shmax_deg,
        "shmax_error_deg": _radii((shmax_azimuths_deg(resampled) - shmax_deg + 90) % 180 - 90)[0],
        "regime": _REGIMES[steepest] if is_upright else "oblique",
        "resampled_axes": other_axes * np.where(other_axes[..., 2:] < 0, -1, 1),
        "resampled_shape_ratios": other_ratios,
    }


def _fault_planes(
    mechanisms: MechanismSet, stress: np.ndarray, resampled: np.ndarray, odds: PlaneOdds, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return the fields of `FaultPlane` for each mechanism.

    The probability is the mean over resampled stresses and perturbed mechanisms, of which a large catalogue gets fewer.
    """
    faults, everyone = mechanisms.faults, np.arange(len(mechanisms))
    tractions = tractions_on(faults, stress[None])
    sides = odds.probabilities(tractions, mechanisms.weights)[0].argmax(axis=0)
    draws = random.choice(resampled, np.clip(50_000 // len(mechanisms), 8, 100), replace=False)
    probabilities = sum(
        odds.probabilities(tractions_on(mechanisms.perturbed(everyone, random), one[None]), mechanisms.weights)[0]
        for one in draws
    ) / len(draws)
    chosen, instabilities = (sides, everyone), tractions.instabilities(odds.friction)[0]
    angles_deg = fault_angles_deg(faults.normals[chosen], faults.slips[chosen])
    return dict(zip(("strike_deg", "dip_deg", "rake_deg"), angles_deg.T, strict=True)) | {
        "slip_angle_deg": np.degrees(np.arcsin(np.clip(mechanisms.tensile_sines, -1, 1))),
        "probability": np.maximum(np.asarray(probabilities)[chosen], 0.5),
        "instability": instabilities[chosen],
        "other_instability": instabilities[1 - sides, everyone],
        "misfit_deg": np.degrees(np.arccos(tractions.misfit_cosines[0][chosen])),
        "normal_stress": tractions.normal[0][chosen],
        "shear_stress": tractions.shear[0][chosen],
    }


def _diversity_deg(mechanisms: MechanismSet) -> float:
    couples = mechanisms.axes * [-1, 0, 1] @ mechanisms.axes.swapaxes(1, 2)
    angles_deg = kagan_angle_deg(couples, np.average(couples, axis=0, weights=mechanisms.weights))
    return float(np.sqrt(np.average(angles_deg**2, weights=mechanisms.weights)))


def _warnings(mechanisms: MechanismSet, fields: dict[str, Any]) -> Iterator[str]:
    if len(mechanisms) < _FEW_MECHANISMS:
        yield f"There are only {len(mechanisms)} mechanisms. With so few, even the errors are uncertain."
    # Errors alone spread the mechanisms of one fault, and that spread says nothing about the stress.
    scatter_deg = mechanisms.typical_error_deg
    if fields["diversity_deg"] < np.hypot(_MIN_DIVERSITY_DEG, scatter_deg):
        yield (
            f"The mechanisms are too alike to fix the stress: they lie {fields['diversity_deg']:.0f}° from their mean, "
            f"and their errors are {scatter_deg:.0f}°. The axes and the shape ratio may be wrong by far more "
            "than their errors."
        )
    if fields["misfit_deg"] > _MAX_MISFIT_DEG:
        yield (
            f"The slip misses the shear stress by {fields['misfit_deg']:.0f}° on average. The stress may vary among "
            "these events, or the mechanisms are poor. Try a smaller group or a better quality."
        )
    loose = [name for name in ("1", "3") if fields[f"sigma{name}_confidence_deg"] > _MAX_CONFIDENCE_DEG]
    if len(loose) == 2:
        yield "The mechanisms fix the direction of neither σ1 nor σ3."
    elif loose:
        yield f"The mechanisms do not tell σ{loose[0]} from σ2, so only σ{4 - int(loose[0])} is well known."
    if mechanisms.settled:
        yield (
            f"One well resolves only five elements of {mechanisms.settled:,} of the tensors. Each was completed as "
            "slip on a fault, and the errors do not include that assumption."
        )
