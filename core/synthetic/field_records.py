"""Synthetic records with the faults of field records: rough rock, imperfect sensors, and the noise of a well."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from focalis.core.catalog.event import Solution
from focalis.core.io.waveforms.trace import Trace
from focalis.core.progress import Progress
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey
from focalis.core.synthetic import noise
from focalis.core.synthetic.rough_rock import RoughRock
from focalis.core.synthetic.sensors import COMPONENTS, Sensors


@dataclass(frozen=True)
class FieldRecorder:
    """A synthetic recording of ground velocity by strings of receivers in wells, on channels 1, 2 and Z.

    Attributes:
        survey: The survey as the project describes it. The pumps run during its stages.
        volume: The volume that holds the sources.
        rate_hz: The sampling rate.
        gain: The nominal gain, in counts per m/s.
        noise_m_s: The typical standard deviation of the background noise.
        seed: The seed of the rock, the sensors and the noise.
    """

    survey: Survey
    volume: Grid
    rate_hz: float
    gain: float
    noise_m_s: float
    seed: int

    def traces(self, sources: Sequence[Solution], start: datetime, end: datetime, progress: Progress) -> list[Trace]:
        """Return each channel's record, in counts, of sources that have tensors and corner frequencies."""
        survey, rate_hz = self.survey, self.rate_hz
        for_rock, for_sensors, for_noise = np.random.default_rng(self.seed).spawn(3)
        length = round((end - start).total_seconds() * rate_hz)
        spans_s = [((one.start - start).total_seconds(), (one.end - start).total_seconds()) for one in survey.stages]
        motion = noise.background(survey, length, rate_hz, for_noise)
        motion += noise.pump_lines(len(motion), spans_s, length, rate_hz, for_noise)
        noise.add_tube_waves(motion, survey, rate_hz, for_noise)
        motion *= self.noise_m_s

        rock = RoughRock(survey, self.volume, rate_hz, for_rock)
        for done, source in enumerate(sources):
            progress.step("Modelling the records", done, len(sources))
            rock.add_ground_velocity(motion, source, (source.origin_time - start).total_seconds() * rate_hz)

        motion /= self.noise_m_s
        records = Sensors.draw(survey.receivers, for_sensors).record(motion, rate_hz)
        noise.add_electrical_bursts(records, survey, rate_hz, for_noise)
        records *= self.noise_m_s * self.gain
        return [
            Trace(f"XX.{receiver.name}..GP{letter}", 0, start, rate_hz, length, samples)
            for receiver, channels in zip(survey.receivers, records, strict=True)
            for letter, samples in zip(COMPONENTS, channels, strict=True)
        ]
