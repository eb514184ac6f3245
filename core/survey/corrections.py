"""What `run` learns from its own strong events, and how that corrects the earth model and the sensors.

The learning itself is in `core/learning`.
"""

from collections.abc import Container
from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict

from focalis.core.earth.random_medium import Roughness
from focalis.core.earth.source_terms import SourceTerms
from focalis.core.reprs import summary_repr
from focalis.core.source.pulse import Pulse
from focalis.core.survey.survey import Survey


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)

    __repr__ = __str__ = summary_repr


class LearnedChannel(_Frozen):
    """How one channel records ground motion, relative to the array as a whole.

    Attributes:
        gain: The channel's sensitivity at the low end of the band, where coupling does not matter.
        polarity: 1, or −1 if the channel is reversed.
        amplitudes: The amplitude of its coupling response at each of `Corrections.frequencies_hz`, without `gain`.
        phases_rad: The phase of that response, unwrapped. A lag is negative.
        was_reversed: Whether the channel map or an analyst had the channel reversed at the time. If that has changed
            since, `polarity` is not applied, so that a fault which both have found is not corrected twice.
    """

    gain: float = 1.0
    polarity: int = 1
    amplitudes: tuple[float, ...] = ()
    phases_rad: tuple[float, ...] = ()
    was_reversed: bool = False


class LearnedSensor(_Frozen):
    """The corrections of one receiver's sensor.

    Attributes:
        name: The receiver's name.
        rotation_deg: The small rotation from the sensor's assumed orientation to its true one, about north, east and
            down. The first two are its tilt, and the third is added to its azimuth.
        channels: Its two horizontals and then its vertical.
    """

    name: str
    rotation_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    channels: tuple[LearnedChannel, ...] = (LearnedChannel(),) * 3


class TimedSource(_Frozen):
    """A shot or an event whose arrival times the delays were learned from. It says where the delays are well known.

    Attributes:
        position_m: Its (north, east, depth).
        is_shot: Whether its position was known beforehand.
        errors_s: The standard error of each time, flattened from (receiver, P or S), or None where there was none.
    """

    position_m: tuple[float, float, float]
    is_shot: bool
    errors_s: tuple[float | None, ...]


class HeldOutTest(_Frozen):
    """How one kind of correction changed the fit of strong events that it was not learned from.

    Attributes:
        part: "delays", "attenuation" or "sensors".
        before: The misfit without it. For delays this is the RMS travel-time residual in seconds, and otherwise the
            share of the direct arrivals' energy that is not explained.
        after: The same misfit with it.
        is_kept: Whether it improved the fit enough to be used.
    """

    part: str
    before: float
    after: float
    is_kept: bool


class Corrections(_Frozen):
    """What the earth model and the sensors' descriptions lack, as learned from the strongest events and the shots.

    A kind of correction that did not improve the fit of other events is left empty.

    Attributes:
        event_count: The number of strong events, shots included, that the corrections rest on.
        tests: The result of testing each kind of correction on events that were held out.
        source_terms: The delays, which vary with the source's position.
        qp: The quality factor of P waves, which replaces that of every layer.
        qs: The quality factor of S waves.
        sensors: The corrections of each receiver's sensor, in the survey's order.
        frequencies_hz: The frequencies at which the channels' coupling responses are given.
        pulse: The moment-rate function of a typical event, once attenuation and coupling are allowed for.
        corner_spread: The standard deviation of the natural logarithm of the events' corner frequencies.
        amplitude_error: The standard deviation of an arrival's amplitude about the modelled one, as a share of it.
        roughness: The measured statistics of the travel-time errors.
        timed_sources: The shots and events whose times the delays were learned from.
        picked_count: The number of events whose picks gave the delays, if a calibration from events did. Otherwise 0.
    """

    event_count: int = 0
    tests: tuple[HeldOutTest, ...] = ()
    source_terms: SourceTerms | None = None
    qp: float | None = None
    qs: float | None = None
    sensors: tuple[LearnedSensor, ...] = ()
    frequencies_hz: tuple[float, ...] = ()
    pulse: Pulse | None = None
    corner_spread: float = 0.5
    amplitude_error: float = 0.15
    roughness: Roughness | None = None
    timed_sources: tuple[TimedSource, ...] = ()
    picked_count: int = 0

    def responses(self, frequency_hz: np.ndarray) -> np.ndarray:
        """Interpolate each channel's gain times its coupling response. The polarity is not included.

        Args:
            frequency_hz: The frequencies in Hz, as a vector. Beyond `frequencies_hz`, the nearest value holds.

        Returns:
            The complex responses, as (receiver, channel, frequency). It has no receivers if no sensor is corrected.
        """
        channels = [one for sensor in self.sensors for one in sensor.channels]
        responses = np.empty((len(channels), len(frequency_hz)), np.complex64)
        for one, row in zip(channels, responses, strict=True):
            amplitudes, phases = (
                np.interp(frequency_hz, self.frequencies_hz, values).astype("f4") if values else np.float32(flat)
                for values, flat in ((one.amplitudes, 1), (one.phases_rad, 0))
            )
            row.real, row.imag = one.gain * amplitudes * np.cos(phases), one.gain * amplitudes * np.sin(phases)
        return responses.reshape(-1, 3, len(frequency_hz))


def with_delays_of(other: Corrections, corrections: Corrections | None) -> Corrections | None:
    """Return the corrections with the delays of `other` and their test in place of their own, or None if empty."""
    own = corrections or Corrections()
    tests = [test for test in own.tests if test.part != "delays"] + [t for t in other.tests if t.part == "delays"]
    delays = {name: getattr(other, name) for name in ("source_terms", "timed_sources", "picked_count")}
    changed = own.model_copy(update=delays | {"tests": tuple(tests)})
    return None if changed == Corrections() else changed


def corrected_survey(survey: Survey, corrections: Corrections) -> Survey:
    """Return the survey with the learned delays and attenuation in its earth model."""
    earth = replace(survey.earth, source_terms=corrections.source_terms)
    if corrections.qp or corrections.qs:
        earth = replace(earth, layers=tuple(replace(one, qp=corrections.qp, qs=corrections.qs) for one in earth.layers))
    return replace(survey, earth=earth)


def corrected_axes(
    axes: np.ndarray, corrections: Corrections, reversed_slots: Container[tuple[int, int]]
) -> np.ndarray:
    """Return the channels' directions `axes` (receiver, channel, 3), with the learned rotations and polarities.

    `reversed_slots` has the (receiver, channel) of those whose samples are now reversed as they are read.
    """
    if not corrections.sensors:
        return axes
    from scipy.spatial.transform import Rotation  # it is slow to import

    rotations = Rotation.from_rotvec([one.rotation_deg for one in corrections.sensors], degrees=True).as_matrix()
    polarities = np.array(
        [
            [
                one.polarity if one.was_reversed == ((r, c) in reversed_slots) else 1
                for c, one in enumerate(sensor.channels)
            ]
            for r, sensor in enumerate(corrections.sensors)
        ]
    )
    return polarities[..., None] * axes @ rotations.transpose(0, 2, 1)
