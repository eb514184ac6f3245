"""The polarities and amplitudes of one event, arranged for the methods that fit a mechanism to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from focalis.core.catalog.amplitude import AREAS, BY_CORRELATION, IN_REVIEW, P_AREA, POLARITY, S_OVER_P, Amplitude
from focalis.core.catalog.event import AUTOMATIC, IMPORTED, Pick, Solution, position_of
from focalis.core.mechanisms.radiation import UP, area_kernels, motion_directions
from focalis.core.mechanisms.station_corrections import StationCorrections
from focalis.core.survey.survey import Survey
from focalis.core.traveltimes.base import TravelTimes
from focalis.core.traveltimes.rays import Rays

# For a polarity that comes with no probability. Hardebeck and Shearer (2002) found a tenth of analysts' impulsive
# first motions to be inconsistent.
USUAL_PROBABILITY = 0.9
_ANALYST_PROBABILITY = 0.99  # for one that an analyst has set while looking at the mechanism

# Where a polarity may come from, the most trusted last. Correlation serves only where the trace alone leaves doubt.
_SOURCES = _AUTOMATIC, _CORRELATION, _AREA, _IMPORTED, _ANALYST = (
    "automatic",
    "correlation",
    "area",
    "imported",
    "analyst",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceObservations:
    """What was observed of one event's radiation. Arrays have a row for each receiver of the survey.

    Attributes:
        survey: The receivers and the earth model.
        travel_times: The travel times and rays in that model.
        position_m: The hypocentre, as (north, east, depth).
        covariance_m2: The 3 × 3 covariance of the hypocentre, or None if it is not known.
        polarities: +1 for a compression, −1 for a dilatation, and 0 where there is no first motion.
        probabilities: The probability that each polarity was read rightly.
        polarity_sources: Where each polarity came from: "analyst", "imported", "area" (the sign of an imported one),
            "correlation", "automatic", or an empty string. It is "analyst" too where an analyst left it out.
        s_over_p: The ratios of the S to the P amplitude, as they would be in a whole space, or NaN.
        areas: The signed pulse areas as (receiver, area), in the order of `AREAS`, or NaN.
        area_sigmas: Their standard deviations from the noise alone, or NaN where those are not known.
        is_calibrated: Whether the areas are in m s, and not in counts.
    """

    survey: Survey
    travel_times: TravelTimes
    position_m: np.ndarray
    covariance_m2: np.ndarray | None = None
    polarities: np.ndarray
    probabilities: np.ndarray
    polarity_sources: Sequence[str] = ()
    s_over_p: np.ndarray
    areas: np.ndarray
    area_sigmas: np.ndarray
    is_calibrated: bool = True

    @cached_property
    def rays(self) -> Rays:
        """The direct rays to the receivers."""
        return self.travel_times.direct_rays(self.position_m)

    @cached_property
    def area_kernels(self) -> np.ndarray:
        """The rows that turn tensor coefficients into `areas`, as (receiver, area, 6)."""
        return area_kernels(self.rays)

    @cached_property
    def takeoffs(self) -> np.ndarray:
        """The unit vectors in which the first arrivals leave the source, as (receiver, P or S, north east down)."""
        slowness = -self.travel_times.gradients_s_m(self.position_m[None])[0]
        return np.asarray(slowness / np.maximum(np.linalg.norm(slowness, axis=-1, keepdims=True), 1e-300))

    @cached_property
    def takeoff_angles_deg(self) -> np.ndarray:
        """The take-off angle from down and the azimuth of `takeoffs`, as (receiver, P or S, angle)."""
        north, east, down = np.moveaxis(self.takeoffs, -1, 0)
        return np.degrees(np.stack([np.arctan2(np.hypot(north, east), down), np.arctan2(east, north)], axis=-1)) % 360

    def corrected(self, corrections: StationCorrections) -> "SourceObservations":
        """Return the observations with the stations' reversals, gains and S/P terms removed."""
        names = [receiver.name for receiver in self.survey.receivers]
        signs = np.array([-1 if name in corrections.reversed else 1 for name in names])
        gains = np.array([corrections.gains.get(name, 1.0) for name in names])[:, None]
        areas = self.areas / gains
        areas[:, :2] *= signs[:, None]  # a station is judged by its first motions of P, which say nothing of S
        other = replace(
            self,
            polarities=self.polarities * signs,
            s_over_p=self.s_over_p / 10 ** np.array([corrections.ratio_terms.get(name, 0.0) for name in names]),
            areas=areas,
            area_sigmas=self.area_sigmas / gains,
        )
        vars(other).update({name: value for name, value in vars(self).items() if name not in vars(other)})
        return other


def observations_of(
    survey: Survey,
    travel_times: TravelTimes,
    solution: Solution,
    picks: Sequence[Pick],
    amplitudes: Sequence[Amplitude],
    has_gain: bool = True,
) -> SourceObservations | None:
    """Collect an event's polarities and amplitudes. Return None if its position is not fully known.

    An analyst's measurement counts before an imported one, and that before an automatic one. `has_gain` says whether
    the areas that Focalis measured are in m s.
    """
    if np.isnan(position_m := position_of(solution)).any():
        return None
    numbers, count = survey.receiver_numbers, len(survey.receivers)
    polarities, probabilities, s_over_p = np.zeros(count, int), np.zeros(count), np.full(count, np.nan)
    areas, sigmas = np.full((2, count, len(AREAS)), np.nan)
    sources = [""] * count
    usable = [one for one in amplitudes if one.receiver in numbers and not one.clipped]
    has_foreign_areas = any(one.type in AREAS and one.author != AUTOMATIC for one in usable)
    for one in sorted(usable, key=lambda one: (one.author != AUTOMATIC, one.manual)):
        if one.type == S_OVER_P:
            s_over_p[numbers[one.receiver]] = one.value
        elif one.type in AREAS and (has_gain or not has_foreign_areas or one.author != AUTOMATIC):
            place = numbers[one.receiver], AREAS.index(one.type)
            areas[place], sigmas[place] = one.value, np.nan if one.sigma is None else one.sigma
    observations = SourceObservations(
        survey=survey,
        travel_times=travel_times,
        position_m=position_m,
        covariance_m2=_covariance_m2(solution),
        polarities=polarities,
        probabilities=probabilities,
        polarity_sources=sources,
        s_over_p=s_over_p,
        areas=areas,
        area_sigmas=sigmas,
        is_calibrated=has_gain or has_foreign_areas,
    )
    upwards = np.sign(motion_directions(observations.rays)[:, 1] @ UP) if np.isfinite(areas[:, 0]).any() else polarities
    stated = [
        (_AREA, one.receiver, np.sign(one.value) * upwards[numbers[one.receiver]], USUAL_PROBABILITY)
        for one in usable
        if one.type == P_AREA and one.author != AUTOMATIC
    ]
    stated += _stated_polarities(picks, amplitudes)
    for source, receiver, polarity, probability in sorted(stated, key=lambda one: _SOURCES.index(one[0])):
        number = numbers.get(receiver)
        if number is not None and (source != _CORRELATION or probability > probabilities[number]):
            polarities[number], probabilities[number], sources[number] = polarity, probability, source
    # An area is that of the pulse whose sign was read, so it follows an analyst's polarity.
    for number in (number for number, source in enumerate(sources) if source == _ANALYST):
        areas[number, :2] = np.abs(areas[number, :2]) * [upwards[number], 1] * (polarities[number] or np.nan)
    return observations


def polarity_sigma(probability: float) -> float:
    """Return the `Amplitude.sigma` that stands for the probability of a polarity, which is Φ(1 / sigma)."""
    return round(1 / float(ndtri(probability)), 4)


def _stated_polarities(
    picks: Sequence[Pick], amplitudes: Sequence[Amplitude]
) -> Iterator[tuple[str, str, float, float]]:
    """Yield (source, receiver, polarity, probability) for every stated first motion of P."""
    for pick in picks:
        if pick.phase == "P" and pick.polarity:
            # A pick that an analyst has only moved has an automatic polarity, with its probability.
            is_read = pick.polarity_probability is None and pick.author != AUTOMATIC
            source = (_IMPORTED if pick.author == IMPORTED or not pick.manual else _ANALYST) if is_read else _AUTOMATIC
            yield source, pick.receiver, pick.polarity, pick.polarity_probability or _stated_probability(source)
    for one in sorted(amplitudes, key=lambda one: one.method == IN_REVIEW):
        if one.type == POLARITY and one.phase != "S":
            if one.author == AUTOMATIC:
                source = _CORRELATION if one.method == BY_CORRELATION else _AUTOMATIC
            else:
                source = _ANALYST if one.method == IN_REVIEW else _IMPORTED
            probability = float(ndtr(1 / one.sigma)) if one.sigma else _stated_probability(source)
            yield source, one.receiver, np.sign(one.value), probability


def _stated_probability(source: str) -> float:
    return _ANALYST_PROBABILITY if source == _ANALYST else USUAL_PROBABILITY


def _covariance_m2(solution: Solution) -> np.ndarray | None:
    if solution.covariance:
        return np.array(solution.covariance)[:3, :3]
    sigmas_m = np.array([solution.sigma_north_m, solution.sigma_east_m, solution.sigma_depth_m], float)
    return None if np.isnan(sigmas_m).any() else np.diag(sigmas_m**2)


def azimuthal_gap_deg(azimuths_deg: Sequence[float] | np.ndarray) -> float:
    """Return the largest gap between the azimuths, to a tenth of a degree."""
    ordered_deg = np.sort(azimuths_deg)
    return round(float(np.diff(ordered_deg, append=ordered_deg[0] + 360).max()), 1)
