"""Fracturing jobs with the faults of field records: a rough earth, imperfect sensors, and noise that is not white."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np
import obspy
from scipy import signal
from scipy.spatial.transform import Rotation

from focalis import core
from support import exact
from support.rough_earth import RoughEarth
from support.surveys import GAIN, NOISE, START, Job, Planted, configure

TUBE_WAVE_M_S = 1450.0
_SHOT_INTERVAL_S = 1.6


@dataclass
class RoughEvent(Planted):
    corner_hz: float
    is_shot: bool = False


def vertical_well(name, north_m, east_m, top_m, levels, spacing_m):
    """Return the receivers of a vertical well, by name. A receiver's well is the first letter of its name."""
    return {f"{name}{level:02}": (north_m, east_m, top_m + level * spacing_m) for level in range(levels)}


@dataclass(frozen=True)
class RoughJob:
    """Shots and then events in a box, recorded in vertical wells. The project is told none of the imperfections.

    Attributes:
        box_m: The low and the high corner of the project's grid. Sources fill the inner 70% of it.
        velocity_errors: The factors by which the project's Vp and Vs differ from the earth's mean velocities.
        snr: The range of the events' norms over all channels, in standard deviations of the noise.
    """

    earth: RoughEarth
    receivers: dict
    box_m: tuple
    band_hz: tuple
    rate_hz: float
    duration_s: float = 60.0
    event_count: int = 60
    shot_count: int = 4
    velocity_errors: tuple = (0.98, 1.02)
    snr: tuple = (15.0, 400.0)
    seed: int = 0

    def _random(self, purpose):
        return np.random.default_rng([self.seed, purpose])

    @property
    def _centre_hz(self):
        return np.sqrt(np.prod(self.band_hz))

    @cached_property
    def _trace_length(self):
        farthest_m = np.linalg.norm(np.array(list(self.receivers.values()))[:, None] - self.box_m, axis=2).max()
        return 2 ** int(np.ceil(np.log2(3 * farthest_m / self.earth.medium[1] * self.rate_hz)))

    @cached_property
    def sensor_axes(self):
        """The direction of each receiver's channels 1, 2 and Z: at any azimuth, and tilted by a few degrees."""
        random, count = self._random(1), len(self.receivers)
        tilts = Rotation.from_rotvec(random.normal(0, np.radians(2), (count, 3)))
        turns = Rotation.from_rotvec(np.outer(random.uniform(0, 2 * np.pi, count), [0, 0, 1]))
        return (tilts * turns).as_matrix().transpose(0, 2, 1) * [[1], [1], [-1]]

    @cached_property
    def _responses(self):
        """Each channel's gain, with the resonance of its clamp and the recorder's anti-alias filter."""
        random, shape = self._random(2), (len(self.receivers), 3, 1)
        frequency_hz = np.fft.rfftfreq(self._trace_length, 1 / self.rate_hz)
        ratio = frequency_hz / (random.uniform(0.7, 1.8, shape) * self.band_hz[1])
        damping = 2j * random.uniform(0.1, 0.3, shape) * ratio
        anti_alias = 1 / (1 + (frequency_hz / (0.4 * self.rate_hz)) ** 24)
        return random.lognormal(0, 0.15, shape) * (1 + damping) / (1 - ratio**2 + damping) * anti_alias

    def signal_counts(self, event, origin_s):
        """Return an event's noise-free records as (receiver, channel, sample), with its origin at `origin_s`."""
        frequency_hz = np.fft.rfftfreq(self._trace_length, 1 / self.rate_hz)
        omega = 2 * np.pi * frequency_hz
        spectra = [
            self.earth.direct_spectra(event.position_m, receiver_m, event.tensor, frequency_hz)
            + self.earth.coda_spectra(event.position_m, receiver_m, event.tensor, self.rate_hz, self._trace_length)
            for receiver_m in np.array(list(self.receivers.values()), float)
        ]
        source = 1j * omega * exact.brune(event.corner_hz)(omega) * np.exp(-1j * omega * origin_s)
        return GAIN * self.rate_hz * np.fft.irfft(self.sensor_axes @ spectra * self._responses * source)

    @cached_property
    def events(self):
        """The shots, which are explosions, and then double couples, of which every fourth also opens."""
        random = self._random(3)
        low_m, high_m = np.array(self.box_m, float)
        shots_s = 1.0 + _SHOT_INTERVAL_S * np.arange(self.shot_count) + random.uniform(0.1, 0.6, self.shot_count)
        first_s = 2.0 + _SHOT_INTERVAL_S * self.shot_count
        events = []
        for number, origin_s in enumerate(
            [*shots_s, *np.sort(random.uniform(first_s, self.duration_s - 2, self.event_count))]
        ):
            is_shot = number < self.shot_count
            fault = random.uniform([0, 30, -180], [360, 90, 180])
            tensor = np.eye(3) if is_shot else core.MomentTensor.from_fault(*fault, -2, 20.0 * (number % 4 == 0)).matrix
            position_m = low_m + (high_m - low_m) * random.uniform(0.15, 0.85, 3)
            event = RoughEvent(origin_s, position_m, tensor, 1.5 * self._centre_hz * random.lognormal(0, 0.3), is_shot)
            snr = 1.5 * self.snr[1] if is_shot else np.exp(random.uniform(*np.log(self.snr)))
            events.append(replace(event, tensor=tensor * snr / self.snr_of(event)))
        return events

    def snr_of(self, event):
        return np.linalg.norm(self.signal_counts(event, 0.02)) / NOISE

    def _noise_counts(self, length):
        """Return noise that falls with frequency, swells and fades, and carries a pump's harmonics."""
        random, count = self._random(4), len(self.receivers)
        times_s = np.arange(length) / self.rate_hz
        white = random.standard_normal((2, count, 3, length))
        red = signal.lfilter([1], [1, -np.exp(-2 * np.pi * self.band_hz[0] / self.rate_hz)], white[1])
        noise = white[0] + 0.7 * red / red.std()
        for harmonic in (2, 3, 5):
            phases = random.uniform(0, 2 * np.pi, (count, 3, 1))
            noise += 0.3 * np.sin(2 * np.pi * harmonic * 0.55 * self.band_hz[0] * times_s + phases)
        noise *= 1 + 0.25 * np.sin(2 * np.pi * times_s / 17 + random.uniform(0, 2 * np.pi, (count, 1, 1)))
        noise *= random.lognormal(0, 0.25, (count, 3, 1))
        return noise * NOISE / noise.std()

    def _add_intruders(self, counts):
        """Add tube waves, which run down a well, and electrical bursts, which reach all of its channels at once."""
        random, times_s = self._random(5), np.arange(counts.shape[-1]) / self.rate_hz
        depths_m = np.array([position_m[2] for position_m in self.receivers.values()])
        wells = np.array([name[0] for name in self.receivers])
        for number, start_s in enumerate(random.uniform(1, self.duration_s - 1, round(self.duration_s / 6))):
            rows = np.flatnonzero(wells == random.choice(wells))
            is_tube_wave = number % 2
            delays_s = (depths_m[rows] - depths_m[rows].min()) / TUBE_WAVE_M_S * is_tube_wave
            cycles = (
                np.maximum(times_s - start_s - delays_s[:, None], 0) * self._centre_hz * (0.7 if is_tube_wave else 2)
            )
            shape = np.sin(2 * np.pi * cycles) * np.exp(-cycles / 1.5)
            sizes = [[0.2], [0.2], [1.0]] if is_tube_wave else random.uniform(0.5, 1, (len(rows), 3, 1))
            counts[rows] += random.uniform(5, 15) * NOISE * shape[:, None] * sizes

    def stream(self):
        counts = self._noise_counts(round(self.duration_s * self.rate_hz))
        self._add_intruders(counts)
        for event in self.events:
            first = int((event.origin_s - 0.02) * self.rate_hz)
            records = self.signal_counts(event, event.origin_s - first / self.rate_hz)
            counts[..., first : first + self._trace_length] += records[..., : counts.shape[-1] - first]
        header = {"network": "XX", "starttime": obspy.UTCDateTime(START), "sampling_rate": self.rate_hz}
        return obspy.Stream(
            obspy.Trace(row.astype("f4"), header | {"station": name, "channel": f"GP{letter}"})
            for name, rows in zip(self.receivers, counts, strict=True)
            for letter, row in zip("12Z", rows, strict=True)
        )

    def write(self, folder):
        """Write the project, with the true events in `truth/events.csv`, and return its folder."""
        vp, vs, density = self.earth.medium
        given = (vp * self.velocity_errors[0], vs * self.velocity_errors[1], density)
        Job(self.receivers, given).write(folder, stream=self.stream())
        rows = [(name, *position_m, name[0]) for name, position_m in self.receivers.items()]
        _write_table(folder / "receivers.csv", "name,north_m,east_m,depth_m,well", rows)
        rows = [
            (f"shot{number}", (START + timedelta(seconds=1 + _SHOT_INTERVAL_S * number)).isoformat(), *one.position_m)
            for number, one in enumerate(self.events[: self.shot_count])
        ]
        _write_table(folder / "shots.csv", "name,time,north_m,east_m,depth_m", rows)
        rows = [
            (number, one.time.isoformat(), *one.position_m, *one.tensor[np.triu_indices(3)], _mw(one), self.snr_of(one))
            for number, one in enumerate(self.events, start=1)
        ]
        header = "event,origin_time,north_m,east_m,depth_m,mnn,mne,mnd,mee,med,mdd,mw,snr"
        _write_table(folder / "truth/events.csv", header, rows)
        limits_m = dict(zip(("north_m", "east_m", "depth_m"), np.transpose(self.box_m).tolist(), strict=True))
        return configure(
            folder,
            survey={"shots": "shots.csv"},
            records={"band_hz": list(self.band_hz)},
            source={"time_function": None},
            grid=limits_m,
        )


def _mw(event):
    return (np.log10(np.linalg.norm(event.tensor) / np.sqrt(2)) - 9.1) / 1.5


def _write_table(path, header, rows):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in (header, *(",".join(map(str, row)) for row in rows))))


def three_wells(seed=0):
    """Return a geothermal stimulation in granite: three short strings around a volume of 600 m, at low frequencies."""
    wells = [("A", 620, 90, 2650), ("B", -410, 560, 2800), ("C", -330, -590, 2500)]
    return RoughJob(
        RoughEarth(
            (5700.0, 3300.0, 2650.0),
            roughness=0.03,
            correlation_m=(120.0, 120.0, 90.0),
            q=(200.0, 150.0),
            reference_hz=50.0,
            scatterer_box_m=((-1200, -1200, 2000), (1200, 1200, 4000)),
            seed=seed,
        ),
        {name: place for well in wells for name, place in vertical_well(*well, 6, 60).items()},
        box_m=((-300, -300, 2800), (300, 300, 3200)),
        band_hz=(12, 160),
        rate_hz=500.0,
        seed=seed,
    )


def one_close_well(seed=0):
    """Return a fracturing job in shale, with one string close to it, at high frequencies."""
    return RoughJob(
        RoughEarth(
            (3600.0, 1950.0, 2450.0),
            correlation_m=(60.0, 60.0, 15.0),
            q=(90.0, 60.0),
            reference_hz=150.0,
            scatterer_box_m=((-400, -400, 1200), (400, 400, 1800)),
            seed=seed,
        ),
        vertical_well("A", -60, -230, 1380, 16, 15),
        box_m=((-110, -110, 1450), (110, 110, 1550)),
        band_hz=(40, 500),
        rate_hz=2000.0,
        duration_s=40.0,
        seed=seed,
    )


def _fracturing(wells, earth, **others):
    receivers = {name: place for well in wells for name, place in vertical_well(*well).items()}
    return RoughJob(earth, receivers, band_hz=(20, 300), rate_hz=1000.0, shot_count=5, snr=(22.0, 400.0), **others)


def two_rougher_wells(seed=0):
    """Return a fracturing job whose delays change by a period between levels, and whose events fill the whole grid."""
    return _fracturing(
        [("A", -300, 250, 1780, 12, 25), ("B", 380, -60, 1850, 9, 30)],
        RoughEarth((4000.0, 2300.0, 2500.0), correlation_m=(150.0, 150.0, 40.0), seed=seed),
        box_m=((-190, -190, 1920), (190, 190, 2080)),
        seed=seed,
    )


def kilometre_cube(seed=0):
    """Return four minutes of a job in granite whose grid is a cube of 1 km, with three wells round it."""
    return _fracturing(
        [("A", -600, 550, 1800, 12, 30), ("B", 680, -160, 1850, 12, 30), ("C", -300, -700, 1750, 12, 30)],
        RoughEarth(
            (5400.0, 3100.0, 2650.0),
            roughness=0.02,
            correlation_m=(200.0, 200.0, 120.0),
            q=(300.0, 220.0),
            scatterer_box_m=((-1200, -1200, 1000), (1200, 1200, 3000)),
            seed=seed,
        ),
        box_m=((-500, -500, 1500), (500, 500, 2500)),
        duration_s=240.0,
        seed=seed,
    )
