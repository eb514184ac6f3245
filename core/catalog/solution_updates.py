"""Changing one part of a solution (its origin, its mechanism or a magnitude) while the other parts are kept."""

from dataclasses import replace

from focalis.core.catalog.event import Solution, is_relocated
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.magnitude import FROM_TENSOR, RELATIVE, Magnitude
from focalis.core.catalog.mechanism_updates import (
    OWN_DATA_METHODS,
    is_replaced_by,
    keeps_its_place,
    without_fitted_mechanism,
)
from focalis.core.catalog.network_magnitude import with_earlier_exclusions
from focalis.core.catalog.solution_consistency import magnitude_shown_in
from focalis.core.catalog.source_size import network_corner_hz, spectral_magnitude_in


def with_magnitude(solution: Solution, magnitude: Magnitude, *, prefer: bool = False) -> Solution:
    """Return the solution with the magnitude added, in place of any of the same type and method.

    It becomes the preferred magnitude if `prefer` is set, if it replaces the preferred one, or if the solution has
    only a relative magnitude or none.
    """
    keys = [_key(one) for one in solution.magnitudes]
    magnitudes = [one for one in solution.magnitudes if _key(one) != _key(magnitude)]
    if prefer:
        place = 0
    elif _key(magnitude) in keys:
        place = keys.index(_key(magnitude))
    else:
        place = next((n for n, one in enumerate(magnitudes) if one.type == RELATIVE), len(magnitudes))
    magnitudes.insert(place, magnitude)
    solution = replace(solution, magnitudes=tuple(magnitudes))
    return replace(solution, mw=magnitude.value) if solution.mw is None and magnitude.is_moment_magnitude else solution


def with_averaged_magnitudes(solution: Solution, magnitudes: tuple[Magnitude, ...]) -> Solution:
    """Return the solution with its magnitudes averaged over other stations, and its corner frequency to match."""
    if magnitudes == solution.magnitudes:
        return solution
    corner_hz = solution.corner_hz
    if corner_hz == network_corner_hz(spectral_magnitude_in(solution.magnitudes)):
        corner_hz = network_corner_hz(spectral_magnitude_in(magnitudes))
    return replace(solution, magnitudes=magnitudes, corner_hz=corner_hz)


def with_station_exclusions(solution: Solution, earlier: Solution) -> Solution:
    """Return a new solution, without the station magnitudes that an analyst excluded from the earlier solution."""
    edited = [one for one in earlier.magnitudes if any(station.excluded for station in one.stations)]
    if not edited:
        return solution
    by_type = {one.type: one for one in edited} | {one.method: one for one in edited if one.method}
    magnitudes = tuple(
        with_earlier_exclusions(one, old) if (old := by_type.get(one.method or "", by_type.get(one.type))) else one
        for one in solution.magnitudes
    )
    return with_averaged_magnitudes(solution, magnitudes)


def with_inherited_source(solution: Solution, earlier: Solution) -> Solution:
    """Return a new location's solution, completed with what the earlier solution knew of the source.

    The earlier mechanism is kept if the new solution has none or a worse one, together with the Mw of its tensor. An
    earlier magnitude is kept if the new solution has none of its type. What is kept is marked as `inherited` if the
    origin has changed. A relative relocation determines nothing about the source, so it inherits everything.
    """
    if is_relocated(solution):
        solution = replace(solution, mechanism=None, magnitudes=(), corner_hz=None)
    solution = with_station_exclusions(solution, earlier)
    if _outranks(earlier, solution):
        solution = without_fitted_mechanism(solution)
    mechanism = None if solution.mechanism else earlier.mechanism
    new = solution.magnitudes
    known_types = {one.type for one in new} | ({RELATIVE} if new else set())
    kept = [
        one for one in earlier.magnitudes if one.type not in known_types or (mechanism and one.method == FROM_TENSOR)
    ]
    if not mechanism and not kept:
        return solution
    has_moved = replace(solution.origin, author=earlier.author) != earlier.origin
    author = None if earlier.author == solution.author else earlier.author
    if mechanism:
        solution = replace(
            solution,
            mechanism=replace(mechanism, inherited=mechanism.inherited or has_moved, author=mechanism.author or author),
            flags=(*solution.flags, *{QcFlag.UNKNOWN_PULSE_SHAPE, QcFlag.TWO_MECHANISMS}.intersection(earlier.flags)),
        )
    if not kept:
        return solution
    kept = [replace(one, inherited=one.inherited or has_moved, author=one.author or author) for one in kept]
    magnitudes = [*new, *kept]
    if new and has_moved:
        magnitudes.sort(key=lambda one: (one.method != FROM_TENSOR, one.type == RELATIVE))
    else:
        places = {_key(one): place for place, one in enumerate(earlier.magnitudes)}
        magnitudes.sort(key=lambda one: places.get(_key(one), len(places)))
    flags = (*solution.flags, *{QcFlag.CLIPPED}.intersection(earlier.flags))
    solution = replace(solution, magnitudes=tuple(magnitudes), flags=flags)
    # `mw` may have shown the spectral Mw, and `relative_magnitude` an imported ML. They go on doing so.
    shown = {
        name: getattr(earlier, name)
        for name in ("mw", "relative_magnitude")
        if getattr(solution, name) is None and magnitude_shown_in(name, getattr(earlier, name), tuple(kept))
    }
    return replace(solution, **shown, corner_hz=solution.corner_hz or (None if new else earlier.corner_hz))


def _outranks(earlier: Solution, solution: Solution) -> bool:
    """Return whether the earlier mechanism is better than what the new solution has from its polarities."""
    old, new = earlier.mechanism, solution.mechanism
    if old is None or new is None:
        return old is not None
    return new.method in OWN_DATA_METHODS and (keeps_its_place(earlier) or not is_replaced_by(old, new))


def _key(magnitude: Magnitude) -> tuple[str, str | None]:
    return magnitude.type, magnitude.method
