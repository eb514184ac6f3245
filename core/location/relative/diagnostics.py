"""What a relocation keeps in the catalogue, so that it can be judged later."""

import json
from dataclasses import dataclass, fields

import numpy as np

from focalis.core.catalog.store import Store
from focalis.core.reprs import summary_repr

_NAME = "relocation"
_DIGITS = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class RelocationDiagnostics:
    """The evidence by which to judge a relocation, after Bestmann (2019). A long array is a random sample of 2,000.

    Attributes:
        method: The relocation method.
        p_lags_s: The differential P times from correlation, less those from the picks of the same arrivals.
        s_lags_s: The same for S.
        p_correlations: The correlation coefficients of the P arrivals that gave a differential time.
        s_correlations: The same for S.
        has_imported_weights: Whether the correlations are the weights of an imported file, since none were measured.
        pair_correlations: For each pair of events that correlation links, the mean over those arrivals.
        separations_m: The distance between the events of each such pair, as (pair, before or after).
        picked_residuals_s: The residuals of the differential times from picks, as (time, before or after).
        correlated_residuals_s: The same for those from correlation.
        events: The names of the relocated events. A sample always holds the 100 that moved farthest.
        shifts_m: How each of them moved, as (event, north or east or depth).
        start_errors_m: The location error that each had before, or NaN if it stated none.
    """

    method: str
    p_lags_s: np.ndarray
    s_lags_s: np.ndarray
    p_correlations: np.ndarray
    s_correlations: np.ndarray
    has_imported_weights: bool
    pair_correlations: np.ndarray
    separations_m: np.ndarray
    picked_residuals_s: np.ndarray
    correlated_residuals_s: np.ndarray
    events: tuple[str, ...]
    shifts_m: np.ndarray
    start_errors_m: np.ndarray

    __repr__ = summary_repr


def put_diagnostics(store: Store, diagnostics: RelocationDiagnostics) -> None:
    """Store the diagnostics, in place of those of any earlier relocation."""
    content = {
        name: {"shape": value.shape, "values": _rounded(value)} if isinstance(value, np.ndarray) else value
        for name, value in vars(diagnostics).items()
    }
    store.put_estimate(_NAME, json.dumps(content, separators=(",", ":")))


def _rounded(values: np.ndarray) -> list[float]:
    """Return the values with a few digits beyond the size of a typical one, which keeps their text short."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = _DIGITS - int(np.log10(np.median(sizes))) if len(sizes) else 0
    return list(values.astype(float).round(decimals).ravel().tolist())


def stored_diagnostics(store: Store) -> RelocationDiagnostics | None:
    """Return the diagnostics of the latest relocation, or None if the catalogue has none."""
    if (text := store.estimate(_NAME)) is None:
        return None
    content = json.loads(text)
    values = {field.name: content[field.name] for field in fields(RelocationDiagnostics)}
    values |= {name: np.reshape(one["values"], one["shape"]) for name, one in values.items() if isinstance(one, dict)}
    values["events"] = tuple(values["events"])
    return RelocationDiagnostics(**values)
