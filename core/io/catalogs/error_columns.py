"""The columns of an event table that hold the errors of the moment tensor and of what is derived from it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations, islice
from typing import Any

from focalis.core.catalog.event import Event, Solution
from focalis.core.catalog.magnitude import LOCAL
from focalis.core.catalog.mechanism import errors_of_mechanisms
from focalis.core.catalog.solution_consistency import magnitude_shown_in
from focalis.core.io.catalogs.flat_records import PLANE_FIELDS
from focalis.core.io.tables.table import Row
from focalis.core.source.moment_tensor import DECOMPOSITION, ELEMENTS
from focalis.core.source.tensor_errors import TensorErrors

_DERIVED_SIGMAS = tuple(f"sigma_{name}" for name in (*DECOMPOSITION, *PLANE_FIELDS))
_ELEMENT_SIGMAS = tuple(f"sigma_{name}" for name in ELEMENTS)
_CROSS_TERMS = {f"cov_{one}_{other}": (i, j) for (i, one), (j, other) in combinations(enumerate(ELEMENTS), 2)}
_OVERALL_ERRORS = ("sigma_mw", "mechanism_error_deg")
_EVENTS_AT_ONCE = 1024

ERROR_FIELDS = (*_OVERALL_ERRORS, *_DERIVED_SIGMAS, *_ELEMENT_SIGMAS, *_CROSS_TERMS)
IMPORTED_SIGMAS = (*_OVERALL_ERRORS, "sigma_ml", "sigma_magnitude", *_ELEMENT_SIGMAS)
IMPORTED_ERROR_FIELDS = (*IMPORTED_SIGMAS, *_CROSS_TERMS)


def with_tensor_errors(events: Iterable[Event]) -> Iterator[tuple[Event, TensorErrors | None]]:
    """Yield each event with its tensor's errors, which are computed for many events at once."""
    remaining = iter(events)
    while batch := list(islice(remaining, _EVENTS_AT_ONCE)):
        yield from zip(batch, errors_of_mechanisms([event.solution.mechanism for event in batch]), strict=True)


def error_cells(solution: Solution, errors: TensorErrors | None) -> dict[str, Any]:
    """Return the errors of a solution's Mw and tensor by column name, given the `errors` of its mechanism."""
    mechanism = solution.mechanism
    cells = {"sigma_mw": solution.sigma_mw}
    if errors and mechanism and mechanism.covariance:
        angles = (angle for plane in errors.planes or () for angle in plane)
        cells |= zip(_DERIVED_SIGMAS, (*(getattr(errors, name) for name in DECOMPOSITION), *angles), strict=False)
        cells |= zip(_ELEMENT_SIGMAS, errors.elements, strict=True)
        cells |= {name: mechanism.covariance[i][j] for name, (i, j) in _CROSS_TERMS.items()}
    return cells


def with_imported_errors(solution: Solution, row: Row) -> Solution:
    """Return the solution with a row's errors. The tensor gets a covariance only if the row has all of its terms."""
    changes: dict[str, Any] = {}
    described = {
        "sigma_magnitude": next(iter(solution.magnitudes), None),
        "sigma_ml": next((one for one in solution.magnitudes if one.type == LOCAL), None),
        "sigma_mw": magnitude_shown_in("mw", solution.mw, solution.magnitudes),
    }
    if sigmas := {one: row[name] for name, one in described.items() if one and row[name] is not None}:
        changes["magnitudes"] = tuple(replace(one, sigma=sigmas.get(one, one.sigma)) for one in solution.magnitudes)
    covariance = _covariance_in(row)
    if solution.mechanism and (covariance or row["mechanism_error_deg"] is not None):
        changes["mechanism"] = replace(solution.mechanism, covariance=covariance, error_deg=row["mechanism_error_deg"])
    return replace(solution, **changes) if changes else solution


def _covariance_in(row: Row) -> tuple[tuple[float, ...], ...] | None:
    if any(row[name] is None for name in (*_ELEMENT_SIGMAS, *_CROSS_TERMS)):
        return None
    matrix = [[row[name] * row[name]] * 6 for name in _ELEMENT_SIGMAS]
    for name, (i, j) in _CROSS_TERMS.items():
        matrix[i][j] = matrix[j][i] = row[name]
    if not all(abs(value) < 1e60 for values in matrix for value in values):
        raise row.error("the tensor's covariance is too large", "Give it in (N m)², or leave it empty")
    return tuple(map(tuple, matrix))
