"""Vp/Vs from the picks themselves (Wadati, 1933), compared with what the earth model predicts for the same rays.

If Vp/Vs is k along every ray, the S and P times of one event at its receivers lie on the line

    t_S = a + k t_P,

wherever and whenever the event happened. The slope is fitted robustly, with one intercept a for each event. The model's
k is the slope of its own S times against its P times with the same weights, so it allows for layers and station terms.

Errors in t_P would flatten a least-squares line. The predicted P times have none, and so serve as the instrument z:

    k = Σ w z t_S / Σ w z t_P,

where each quantity has its event's weighted mean removed, and w is Tukey's biweight of the residual.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from focalis.core.catalog.event import Event

_MIN_RECEIVERS = 4  # with both P and S
_PATH_ERROR = 0.02  # how far one ray's S time is expected off the line, as a share of that time
_PRIOR_PAIRS = 3  # how many residuals that expectation counts as
_OUTLIER_SIGMAS = 4.7
# The share of the variance of one event's path errors that may follow distance, and so tilts the line however many
# pairs there are. It matters for a network whose receivers are all at nearly one distance.
_TREND_SHARE = 0.1
_MIN_SIGMAS = 3.0
_GROSS_DIFFERENCE, _GROSS_SIGMAS = 0.2, 2.0  # an error of this share costs so much that less proof is asked
_MIN_DIFFERENCE = 0.05  # as a share of Vp/Vs. The rays of a single event may differ from the mean by as much again


@dataclass(frozen=True, kw_only=True)
class VpVsCheck:
    """The ratio of the P to the S velocity that the picks give, beside that of the earth model.

    Attributes:
        observed: The slope of the picked S times against the picked P times.
        sigma: The standard deviation of `observed`.
        modelled: The slope that the earth model predicts for the same rays.
        pairs: The number of pairs of a P and an S pick at one receiver that were used.
        events: The number of events that those pairs belong to.
    """

    observed: float
    sigma: float
    modelled: float
    pairs: int
    events: int

    @property
    def disagrees(self) -> bool:
        """Whether the ratios differ by three standard deviations, and by one more than a tolerance.

        The tolerance is 10% for one event, and approaches 5% for many. Two standard deviations are enough if the
        ratios differ by over 20%.
        """
        tolerance = _MIN_DIFFERENCE * (1 + self.events**-0.5) * self.modelled
        difference = abs(self.observed - self.modelled)
        sigmas = _GROSS_SIGMAS if difference > _GROSS_DIFFERENCE * self.modelled else _MIN_SIGMAS
        return difference > max(sigmas * self.sigma, tolerance + self.sigma)

    @property
    def warning(self) -> str | None:
        """A message that gives both ratios and the cure, or None if they agree."""
        if not self.disagrees:
            return None
        return (
            f"The picks give Vp/Vs = {self.observed:.2f} ± {self.sigma:.2f}, but the velocity model gives "
            f"{self.modelled:.2f} for the same rays, so depths and distances are biased. If the S picks are right, "
            f"multiply the model's Vs by {self.modelled / self.observed:.2f}, or its Vp by "
            f"{self.observed / self.modelled:.2f}, and locate the events again."
        )


@dataclass(frozen=True, eq=False)
class PhasePairs:
    """The receivers of one event that have both a P and an S pick.

    Attributes:
        receivers: Their names.
        picked_s: The picked times after any one instant, as (receiver, P or S).
        travel_s: The predicted travel times, with the same shape.
        errors_s: The picks' standard errors, with the same shape.
    """

    receivers: list[str]
    picked_s: np.ndarray
    travel_s: np.ndarray
    errors_s: np.ndarray


def phase_pairs(keys: Sequence[tuple[str, str]], columns: Sequence[Sequence[float] | np.ndarray]) -> PhasePairs:
    """Pair the picks with the (receiver, phase) `keys`. The `columns` are their times, travel times and errors."""
    numbers = {key: number for number, key in enumerate(keys)}
    receivers = [receiver for receiver, phase in numbers if phase == "P" and (receiver, "S") in numbers]
    rows = np.array([[numbers[receiver, phase] for phase in "PS"] for receiver in receivers], int).reshape(-1, 2)
    picked_s, travel_s, errors_s = (np.asarray(column, float)[rows] for column in columns)
    return PhasePairs(receivers, picked_s, travel_s, errors_s)


def _pairs_of_event(event: Event) -> PhasePairs:
    """Return an event's pairs, with the travel times that its arrivals' residuals imply."""
    solution = event.solution
    residuals_s = solution.residuals_s if solution.earth_model else {}
    picks = [pick for pick in event.picks if (pick.receiver, pick.phase) in residuals_s]
    keys = [(pick.receiver, pick.phase) for pick in picks]
    picked_s = np.array([(pick.time - solution.origin_time).total_seconds() for pick in picks])
    travel_s = picked_s - [residuals_s[key] for key in keys]
    return phase_pairs(keys, (picked_s, travel_s, [pick.uncertainty_s or 0.0 for pick in picks]))


def vp_vs_of_events(events: Iterable[Event]) -> VpVsCheck | None:
    """Return the check of the events together, or None if they have too few pairs. Only located picks count."""
    return fit_vp_vs([_pairs_of_event(event) for event in events])


def fit_vp_vs(events: Sequence[PhasePairs]) -> VpVsCheck | None:
    """Return the common Vp/Vs of one or more events, or None if their pairs are too few or at one distance."""
    events = [one for one in events if len(one.receivers) >= 2]
    receivers = np.unique([name for one in events for name in one.receivers], return_inverse=True)[1]
    if receivers.max(initial=0) + 1 < _MIN_RECEIVERS:
        return None
    groups = np.repeat(np.arange(len(events)), [len(one.receivers) for one in events])
    picked_s, travel_s, errors_s = (
        np.vstack([getattr(one, name) for one in events]) for name in ("picked_s", "travel_s", "errors_s")
    )
    if (slope := _median_slope(picked_s, travel_s[:, 0], groups)) is None:
        return None
    lengths_s = np.hypot(travel_s[:, 1], 0.5 * np.median(travel_s[:, 1]))
    pick_variances_s2 = errors_s**2 @ [3, 1]  # an error in P counts k times, and k² is about 3
    expected_s = np.sqrt(pick_variances_s2 + (_PATH_ERROR * lengths_s) ** 2) + 1e-9
    residuals_s = picked_s @ [-slope, 1]
    residuals_s -= np.array([np.median(one) for one in np.split(residuals_s, np.flatnonzero(np.diff(groups)) + 1)])[
        groups
    ]
    freedom, columns = len(groups) - len(events) - 1, np.column_stack([picked_s, travel_s])
    for _ in range(6):
        scaled = residuals_s / expected_s
        scatter = 1.4826 * np.median(np.abs(scaled))
        variance = (len(groups) * scatter**2 + _PRIOR_PAIRS) / (freedom + _PRIOR_PAIRS)
        weights = expected_s**-2 * np.maximum(1 - scaled**2 / (variance * _OUTLIER_SIGMAS**2), 1e-3) ** 2
        means = np.column_stack([np.bincount(groups, weights * one) for one in columns.T])
        p_s, s_s, model_p_s, model_s_s = (columns - (means / np.bincount(groups, weights)[:, None])[groups]).T
        levers = weights * model_p_s
        if not levers @ p_s > 0:
            return None
        slope = levers @ s_s / (levers @ p_s)
        residuals_s = s_s - slope * p_s
    # A receiver's delay repeats in every event, so the error is also found from the receivers' sums, as a jackknife.
    moments = np.bincount(receivers, levers * p_s)
    changes = np.bincount(receivers, levers * residuals_s) / np.maximum(moments.sum() - moments, 0.05 * moments.sum())
    independent = variance * ((levers * expected_s) ** 2).sum() / moments.sum() ** 2
    of_paths = max(independent - levers**2 @ pick_variances_s2 / moments.sum() ** 2, 0)
    trend = _TREND_SHARE / np.sqrt(len(events)) * len(groups) * of_paths
    sigma = float(np.sqrt(max(independent, changes @ changes) + trend))
    modelled = float(levers @ model_s_s / (levers @ model_p_s))
    return VpVsCheck(observed=float(slope), sigma=sigma, modelled=modelled, pairs=len(groups), events=len(events))


def _median_slope(picked_s: np.ndarray, travel_s: np.ndarray, groups: np.ndarray) -> float | None:
    """Return the median slope between two pairs of one event, or None if they are all at one distance.

    Each slope is weighted by the difference of the predicted P times, `travel_s`. A pair is compared with at most some
    tens of others.
    """
    first = np.concatenate([np.flatnonzero(groups[step:] == groups[:-step]) for step in range(1, 30)])
    steps = np.concatenate([np.full((groups[step:] == groups[:-step]).sum(), step) for step in range(1, 30)])
    p_s, s_s = (picked_s[first + steps] - picked_s[first]).T
    weights = np.abs(travel_s[first + steps] - travel_s[first])[p_s != 0]
    if not weights.sum() > 1e-6:
        return None
    slopes = s_s[p_s != 0] / p_s[p_s != 0]
    order = np.argsort(slopes)
    return float(slopes[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
