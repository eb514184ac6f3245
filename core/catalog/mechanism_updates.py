"""Deciding whether a new mechanism takes the place of a solution's own, and changing the solution to suit."""

from dataclasses import replace

from focalis.core.catalog.event import AUTOMATIC, IMPORTED, Solution
from focalis.core.catalog.flags import MECHANISM_FLAGS, NO_MECHANISM_FLAGS, QcFlag
from focalis.core.catalog.magnitude import FROM_TENSOR, MOMENT, Magnitude
from focalis.core.catalog.mechanism import (
    COMPOSITE,
    FROM_AMPLITUDES,
    FROM_POLARITIES,
    FROM_RELATIVE_AMPLITUDES,
    Mechanism,
    grade_of,
)
from focalis.core.registries import fits_waveforms, thresholds

OWN_DATA_METHODS = (FROM_POLARITIES, FROM_AMPLITUDES)
SHARED_DATA_METHODS = (FROM_RELATIVE_AMPLITUDES, COMPOSITE)

_UNIT_NORM_MOMENT = 0.71  # the scalar moment of a tensor of unit norm, rounded up


def keeps_its_place(solution: Solution) -> bool:
    """Return whether the solution has a tensor that fits the waveforms so well that no other method need be tried."""
    mechanism = solution.mechanism
    if not (mechanism and mechanism.tensor and mechanism.method):
        return False
    if mechanism.method in (*OWN_DATA_METHODS, *SHARED_DATA_METHODS):
        return False
    if fits_waveforms(mechanism.method) and QcFlag.POOR_FIT not in solution.flags:
        return True
    return mechanism.quality in thresholds.GOOD_QUALITIES


def is_replaced_by(old: Mechanism | None, new: Mechanism) -> bool:
    """Return whether the new mechanism is the one to prefer.

    A fit to an event's own observations outdates an earlier one. It is preferred to one that leans on other events
    unless it is worse. A tensor of quality C or better is preferred to the event's own double couple. A waveform tensor
    gives way to a double couple only if it is of the worst quality and that is good. Otherwise the new one must be
    better.
    """
    if old is None or (old.method in OWN_DATA_METHODS and new.method in OWN_DATA_METHODS):
        return True
    if old.method in SHARED_DATA_METHODS and new.method in OWN_DATA_METHODS:
        return grade_of(new) <= grade_of(old)
    if new.tensor and not old.tensor and old.method in OWN_DATA_METHODS and new.quality != "D":
        return True
    if old.tensor and not new.tensor and fits_waveforms(old.method or ""):
        return old.quality == "D" and new.quality in thresholds.GOOD_QUALITIES
    return grade_of(new) < grade_of(old)


def with_fitted_mechanism(solution: Solution, mechanism: Mechanism, is_forced: bool = False) -> Solution:
    """Return the solution with the mechanism, if that is forced or is to be preferred to the solution's own.

    The Mw of the tensor that it replaces goes with that tensor, unless the solution would be left with none. The new
    tensor gives an Mw only to a solution that has no other, since spectra give a better one than pulse areas do.
    """
    if not is_forced and not is_replaced_by(solution.mechanism, mechanism):
        return solution
    mechanism = replace(mechanism, author=None if solution.author == AUTOMATIC else AUTOMATIC)
    magnitudes = solution.magnitudes
    others = tuple(one for one in magnitudes if one.method != FROM_TENSOR)
    if any(one.is_moment_magnitude for one in others):
        magnitudes = others
    elif mechanism.tensor and mechanism.tensor.moment_nm > _UNIT_NORM_MOMENT:
        errors = mechanism.errors
        own = Magnitude(
            type=MOMENT,
            value=mechanism.tensor.mw,
            method=FROM_TENSOR,
            sigma=errors.mw if errors else None,
            author=mechanism.author,
        )
        magnitudes = (own, *others)
    # Why there is no tensor still holds beside a double couple.
    outdated = (
        MECHANISM_FLAGS
        if mechanism.tensor or mechanism.method == FROM_RELATIVE_AMPLITUDES
        else {*NO_MECHANISM_FLAGS, QcFlag.TWO_MECHANISMS, QcFlag.UNKNOWN_PULSE_SHAPE}
    )
    flags = [flag for flag in solution.flags if flag not in outdated]
    flags += [QcFlag.TWO_MECHANISMS] if mechanism.alternatives else []
    mw = next((one.value for one in magnitudes if one.is_moment_magnitude), None)
    return replace(solution, mechanism=mechanism, magnitudes=magnitudes, mw=mw, flags=tuple(flags))


def without_fitted_mechanism(solution: Solution, methods: tuple[str, ...] = OWN_DATA_METHODS) -> Solution:
    """Return the solution without a mechanism that Focalis found by one of those methods, or its reason for none."""
    mechanism = solution.mechanism
    is_own = mechanism and mechanism.method in methods and (mechanism.author or solution.author) != IMPORTED
    outdated = {*NO_MECHANISM_FLAGS, *([QcFlag.TWO_MECHANISMS] if is_own else [])}
    flags = tuple(flag for flag in solution.flags if flag not in outdated)
    return replace(solution, mechanism=None if is_own else mechanism, flags=flags)
