"""Drawing a relocation's diagnostics from its data and its result."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from focalis.core.location.relative.cluster import RelocationCluster
from focalis.core.location.relative.diagnostics import RelocationDiagnostics
from focalis.core.location.relative.differences import (
    AZIMUTH,
    COLUMNS_PER_RECEIVER,
    CORRELATED,
    DifferentialData,
)
from focalis.core.location.relative.double_difference import RelativeLocations
from focalis.core.location.relative.relocated_origins import stated_covariance

_SAMPLE_SIZE, _FARTHEST = 2000, 100


def diagnose(
    cluster: RelocationCluster, relocated: RelativeLocations, names: Collection[str], method: str
) -> RelocationDiagnostics:
    """Return the diagnostics of a relocation that gave new origins to the named events."""
    data, residuals_s = relocated.data, relocated.double_differences
    is_time = data.columns % COLUMNS_PER_RECEIVER != AZIMUTH
    is_picked, is_correlated = is_time & ~data.are_correlated, is_time & data.are_correlated
    correlated = data.subset(is_correlated)
    lags_s = _lags_s(correlated, data.subset(is_picked))
    are_measured = correlated.kinds == CORRELATED
    rated = correlated.subset(are_measured) if are_measured.any() else correlated
    count = len(cluster.events)
    keys, links = np.unique(rated.first.astype(np.int64) * count + rated.second, return_inverse=True)
    pairs = _sample(np.arange(len(keys)))
    first, second = np.divmod(keys[pairs], count)
    positions_m = np.stack([cluster.positions_m, relocated.positions_m], axis=1)
    shifts_m = relocated.positions_m - cluster.positions_m
    moved = np.flatnonzero([event.name in names for event in cluster.events])
    moved = moved[np.argsort(-np.linalg.norm(shifts_m[moved], axis=1))]
    moved = np.sort(np.append(moved[:_FARTHEST], _sample(moved[_FARTHEST:], _SAMPLE_SIZE - _FARTHEST)))
    covariances = (stated_covariance(cluster.events[number].solution) for number in moved)

    def of_phase(values: np.ndarray, rows: DifferentialData, phase: int) -> np.ndarray:
        return _sample(values[(rows.columns % COLUMNS_PER_RECEIVER == phase) & np.isfinite(values)])

    return RelocationDiagnostics(
        method=method,
        p_lags_s=of_phase(lags_s, correlated, 0),
        s_lags_s=of_phase(lags_s, correlated, 1),
        p_correlations=of_phase(rated.correlations, rated, 0),
        s_correlations=of_phase(rated.correlations, rated, 1),
        has_imported_weights=bool(len(rated) and not are_measured.any()),
        pair_correlations=(np.bincount(links, np.nan_to_num(rated.correlations)) / np.bincount(links))[pairs],
        separations_m=np.linalg.norm(positions_m[second] - positions_m[first], axis=2),
        picked_residuals_s=_sample(residuals_s[is_picked]),
        correlated_residuals_s=_sample(residuals_s[is_correlated]),
        events=tuple(cluster.events[number].name for number in moved),
        shifts_m=shifts_m[moved],
        start_errors_m=np.array([np.nan if one is None else np.trace(one[:3, :3]) ** 0.5 for one in covariances]),
    )


def _sample(rows: np.ndarray, size: int = _SAMPLE_SIZE) -> np.ndarray:
    return rows if len(rows) <= size else rows[np.random.default_rng(0).choice(len(rows), size, replace=False)]


def _lags_s(correlated: DifferentialData, picked: DifferentialData) -> np.ndarray:
    """Return each correlated time less the picked time of the same pair and arrival, or NaN where there is none."""
    if not (len(picked) and len(correlated)):
        return np.full(len(correlated), np.nan)
    correlated, picked = _in_order(correlated), _in_order(picked)
    rows = [np.array([one.first, one.second, one.columns]) for one in (correlated, picked)]
    shape = np.maximum(rows[0].max(axis=1), rows[1].max(axis=1)) + 1
    wanted, keys = (np.ravel_multi_index(tuple(own), tuple(shape)) for own in rows)
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, correlated.values - picked.values[found], np.nan)


def _in_order(data: DifferentialData) -> DifferentialData:
    """Return the same differences, each with the event of the lower index first."""
    return replace(
        data,
        first=np.minimum(data.first, data.second),
        second=np.maximum(data.first, data.second),
        values=np.where(data.first < data.second, data.values, -data.values),
    )
