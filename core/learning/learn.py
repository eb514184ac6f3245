"""The order in which corrections are learned, and the tests that each must pass.

A quarter of the strong events is held out. Attenuation, the sensors and the delays are each learned from the others,
and are kept only if they improve the fit of the held-out events. The sensors and the delays that are kept are then
learned once more from all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from focalis.core.earth.random_medium import Roughness
from focalis.core.inversion.semicoherent.model import TolerantModel
from focalis.core.learning import delays
from focalis.core.learning.attenuation import with_attenuation, with_typical_corner
from focalis.core.learning.sensors import amplitude_error, with_sensors
from focalis.core.learning.training import TrainingEvent, refitted
from focalis.core.source.pulse import BrunePulse, corner_hz_of
from focalis.core.survey.corrections import Corrections, HeldOutTest
from focalis.core.traveltimes.delay_posterior import BareRays, DelayPosterior

MIN_EVENTS, _MIN_EVENTS_FOR_STATISTICS = 8, 2
_HELD_OUT = 4  # every fourth event
_MAX_PENALTY_PER_ARRIVAL = 0.6  # what the shifts of strong events cost where the prior is about right
# The standard errors by which the misfit of the held-out events must fall. Q has two unknowns, and the sensors
# hundreds.
_MIN_GAIN_SIGMAS = {"attenuation": 1.0, "sensors": 2.0}
_DECISIVE_SHARE = 0.8  # a misfit that falls to this share needs no such test
_LEAST_SHARE = 0.02  # unexplained shares are compared by their ratios, but one this small is mostly noise
_MIN_DELAY_IMPROVEMENT = 0.05
_MIN_SHARE_GAINED = 0.001  # the least share of their energy that is worth a correction
_CAUSAL_PREFERENCE = 1.1  # real sources are causal, so a Gaussian pulse must leave this many times less unexplained
_ATTENUATION_ROUNDS, _SENSOR_ROUNDS = 2, 3


@dataclass(frozen=True, eq=False)
class _State:
    """Corrections, with the model that they make and the events fitted in it."""

    model: TolerantModel
    training: list[TrainingEvent]
    held_out: list[TrainingEvent]

    @property
    def corrections(self) -> Corrections:
        return self.model.corrections

    def using(
        self, corrections: Corrections, posterior: DelayPosterior | None = None, steps: int = 1, realign: bool = False
    ) -> "_State":
        """Return the state with other corrections. The held-out events are not fitted again until they are tested."""
        model = self.model.with_corrections(corrections, posterior)
        return _State(model, refitted(self.training, model, steps, realign), self.held_out)

    def tested(self) -> "_State":
        """Return the state with the held-out events fitted in its model too."""
        return _State(self.model, self.training, refitted(self.held_out, self.model, 3, realign=True))


def first_delays(
    model: TolerantModel, events: Sequence[TrainingEvent], shots: Sequence[TrainingEvent]
) -> Corrections | None:
    """Return untested delays if the events show the rock to be far rougher than `model` assumes, and otherwise None."""
    if np.median([one.fit.penalty() / one.fit.windows.is_live.sum() for one in events]) < _MAX_PENALTY_PER_ARRIVAL:
        return None
    rays = model.delays.rays
    if len(times := delays.measured_times([*shots, *events], rays, doubts_cycles=True)) < MIN_EVENTS:
        return None
    return _with_delays(rays, times, Corrections(roughness=delays.fit_roughness(rays, times)))[0]


def statistics_only(
    model: TolerantModel, events: Sequence[TrainingEvent], shots: Sequence[TrainingEvent]
) -> Corrections | None:
    """Return how wrong the model is, or None if that is unknown, from events that are too few to test corrections.

    With it, the fit trusts an exact model as far as it deserves.
    """
    rays, everything = model.delays.rays, [*shots, *events]
    if len(times := delays.measured_times(everything, rays)) < _MIN_EVENTS_FOR_STATISTICS:
        return None
    return Corrections(
        event_count=len(everything),
        roughness=delays.fit_roughness(rays, times),
        amplitude_error=amplitude_error(everything),
    )


def learn_corrections(
    model: TolerantModel, events: Sequence[TrainingEvent], shots: Sequence[TrainingEvent]
) -> Corrections:
    """Learn from at least `MIN_EVENTS` strong events, strongest first, and from the shots, all fitted in `model`."""
    is_given = model.parameters.pulse_origin == "given"
    training = [*shots, *(event for number, event in enumerate(events) if number % _HELD_OUT != 1)]
    state = _State(model, training, list(events[1::_HELD_OUT])).tested()
    with_q = min((_attenuation_learned(one, is_given) for one in _trial_pulses(state, is_given)), key=_pulse_misfit)
    state, of_q = _better_of("attenuation", state, with_q)
    rounds = [_sensors_learned(state, of_q.is_kept, is_given)]
    while len(rounds) < _SENSOR_ROUNDS:
        rounds.append(_sensors_learned(rounds[-1], of_q.is_kept, is_given))
    state, of_sensors = _better_of("sensors", state, min(rounds, key=lambda one: _unexplained(one.training)))
    if of_sensors.is_kept and not of_q.is_kept:  # the ringing of the sensors may have hidden what Q gains
        with_q = _attenuation_learned(_trial_pulses(state, is_given)[-1], is_given)
        state, of_q = _better_of(
            "attenuation", state, _sensors_learned(_sensors_learned(with_q, True, is_given), True, is_given)
        )
    state = _with_spreads(state, is_given)
    summary = {"tests": (of_q, of_sensors), "event_count": len(events) + len(shots)}
    rays = model.delays.rays
    if len(times := delays.measured_times(state.training, rays)) < MIN_EVENTS // 2:
        return state.corrections.model_copy(update=summary | {"source_terms": None, "timed_sources": ()})
    roughness = delays.fit_roughness(rays, times)
    state, of_delays = _with_tested_delays(state, times, roughness)
    state = _State(state.model, [*state.training, *state.held_out], [])
    if of_sensors.is_kept:
        state = _sensors_learned(state, of_q.is_kept, is_given)
    corrections = state.corrections.model_copy(
        update=summary | {"roughness": roughness, "tests": (of_q, of_sensors, of_delays)}
    )
    corrections = _with_delays(rays, delays.measured_times(state.training, rays), corrections)[0]
    # Delays that gain nothing are near zero, and the times then still say how well that is known.
    return corrections if of_delays.is_kept else corrections.model_copy(update={"source_terms": None})


def _better_of(part: str, state: _State, trial: _State) -> tuple[_State, HeldOutTest]:
    """Return `trial` if it explains significantly more of the held-out events than `state`, and otherwise `state`."""
    trial = trial.tested()
    shares = np.array([[event.unexplained_share() for event in one.held_out] for one in (state, trial)])
    before, after = shares.mean(axis=1).tolist()
    gains = -np.diff(np.log(shares + _LEAST_SHARE), axis=0)[0]
    is_significant = gains.mean() > _MIN_GAIN_SIGMAS[part] * gains.std(ddof=1) / np.sqrt(len(gains))
    is_kept = after < (1 if is_significant else _DECISIVE_SHARE) * before - _MIN_SHARE_GAINED
    return trial if is_kept else state, _test_result(part, before, after, is_kept)


def _with_tested_delays(
    state: _State, times: Sequence[delays.MeasuredTimes], roughness: Roughness
) -> tuple[_State, HeldOutTest]:
    """Return the state with the delays that `times` give, if those predict the held-out events' times better."""
    corrections, posterior = _with_delays(
        state.model.delays.rays, times, state.corrections.model_copy(update={"roughness": roughness})
    )
    trial = state.using(corrections, posterior, steps=3, realign=True).tested()
    # Both residuals are of the times that were measured with the delays, so only what predicts them differs.
    before_s, after_s = delays.residual_rms_s(trial.held_out)
    is_kept = before_s - after_s > _MIN_DELAY_IMPROVEMENT * before_s
    return trial if is_kept else state, _test_result("delays", before_s, after_s, is_kept)


def _test_result(part: str, before: float, after: float, is_kept: bool) -> HeldOutTest:
    return HeldOutTest(part=part, before=float(f"{before:.3g}"), after=float(f"{after:.3g}"), is_kept=is_kept)


def _with_spreads(state: _State, is_given: bool) -> _State:
    """Return the state with the typical pulse, the spread of the corner frequencies and the error of the amplitudes."""
    events = [one for one in (*state.training, *state.held_out) if not one.is_shot]
    corrections = with_typical_corner(state.corrections, events, is_given)
    return state.using(corrections.model_copy(update={"amplitude_error": amplitude_error(events)})).tested()


def _pulse_misfit(state: _State) -> float:
    """Return what the training events leave unexplained, raised for a pulse that is not causal."""
    return _unexplained(state.training) * (1 if isinstance(state.corrections.pulse, BrunePulse) else _CAUSAL_PREFERENCE)


def _unexplained(events: Sequence[TrainingEvent]) -> float:
    return float(np.mean([event.unexplained_share() for event in events]))


def _trial_pulses(state: _State, is_given: bool) -> list[_State]:
    """Return the state with each kind of pulse that is worth trying.

    Attenuation rounds a pulse, so the first estimate, which knew no Q, may have taken a Brune pulse for a smoother one.
    """
    pulse = state.model.frame.wavelet.pulse
    if is_given:
        return [state]
    brune = state.using(
        state.corrections.model_copy(update={"pulse": BrunePulse(corner_hz=corner_hz_of(pulse))}), realign=True
    )
    return [brune] if isinstance(pulse, BrunePulse) else [state, brune]


def _attenuation_learned(state: _State, is_given: bool) -> _State:
    for _ in range(_ATTENUATION_ROUNDS):
        state = state.using(with_attenuation(state.corrections, state.training, not is_given), steps=1, realign=True)
    return state


def _sensors_learned(state: _State, has_q: bool, is_given: bool) -> _State:
    if has_q and state.corrections.sensors:
        state = state.using(with_attenuation(state.corrections, state.training[::2], not is_given))
    return state.using(with_sensors(state.corrections, state.training))


def _with_delays(
    rays: BareRays, times: Sequence[delays.MeasuredTimes], corrections: Corrections
) -> tuple[Corrections, DelayPosterior]:
    """Return the corrections with the delays that those times give, and the uncertainty that remains."""
    assert corrections.roughness
    times = delays.without_outliers(rays, corrections.roughness, delays.spread_out(times))
    sources = tuple(one.source for one in times)
    posterior = DelayPosterior(rays, corrections.roughness, sources)
    terms = posterior.source_terms(np.array([one.residuals_s for one in times]))
    return corrections.model_copy(update={"source_terms": terms, "timed_sources": sources}), posterior
