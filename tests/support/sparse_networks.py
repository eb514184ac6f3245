"""Projects like those of sparse surface networks, whose arrivals are bursts of noise with codas and no common pulse."""

from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import obspy
from scipy import signal

from support.surveys import START, Job, configure

VP_M_S, VS_M_S, RATE_HZ = 5000.0, 2900.0, 100.0


def spiral(count, radius_m):
    """Return stations spread evenly over a disc, as (north, east, depth) by name, from the centre outwards."""
    angles, radii_m = np.arange(count) * 2.4, radius_m * np.sqrt((np.arange(count) + 0.5) / count)
    return {f"S{n}": (r * np.cos(a), r * np.sin(a), 0.0) for n, (r, a) in enumerate(zip(radii_m, angles, strict=True))}


@dataclass
class Quake:
    """An event whose P and S have these amplitudes at 5 km, in units of the noise."""

    origin_s: float
    position_m: tuple
    p_amplitude: float
    s_amplitude: float
    decay: float = 1.0  # the power of distance with which the amplitudes fall

    @property
    def time(self):
        return START + timedelta(seconds=self.origin_s)


@dataclass
class Network:
    """Stations on a uniform half-space. The project is told `model_vs_m_s`, whatever the true velocity of S is."""

    stations: dict = field(default_factory=lambda: spiral(8, 6000))
    duration_s: float = 60.0
    model_vs_m_s: float = VS_M_S
    coda_s: float = 0.8
    seed: int = 0

    def arrivals_s(self, quake):
        """Return the true arrival times in seconds after `START`, as (station, P or S)."""
        distances_m = np.linalg.norm(np.subtract(list(self.stations.values()), quake.position_m), axis=1)
        return quake.origin_s + distances_m[:, None] / [VP_M_S, VS_M_S]

    def samples(self, quakes):
        """Return the records as (station, north east up, sample). P is mostly vertical, and S mostly horizontal."""
        random, times_s = np.random.default_rng(self.seed), np.arange(round(self.duration_s * RATE_HZ)) / RATE_HZ
        shape, band = (len(self.stations), 3, len(times_s)), signal.butter(2, [4, 25], "band", fs=RATE_HZ, output="sos")
        samples = random.standard_normal(shape)
        for quake in quakes:
            arrivals_s = self.arrivals_s(quake)
            spreading = (5000 / VP_M_S / (arrivals_s[:, 0] - quake.origin_s)) ** quake.decay
            phases = quake.p_amplitude * np.array([0.3, 0.3, 1]), quake.s_amplitude * np.array([1, 1, 0.3])
            for arrival_s, amplitudes in zip(arrivals_s.T, phases, strict=True):
                after_s = times_s - arrival_s[:, None]
                envelope = (after_s >= 0) * np.exp(-np.abs(after_s) / self.coda_s) * spreading[:, None]
                burst = signal.sosfilt(band, random.standard_normal(shape)) / 0.65
                samples += burst * envelope[:, None] * amplitudes[:, None]
        return samples

    def stream(self, quakes, samples=None):
        """Return the records as an ObsPy stream."""
        header = {"network": "XX", "starttime": obspy.UTCDateTime(START), "sampling_rate": RATE_HZ}
        return obspy.Stream(
            obspy.Trace(row.astype("f4"), header | {"station": name, "channel": "HH" + letter})
            for name, rows in zip(self.stations, self.samples(quakes) if samples is None else samples, strict=True)
            for letter, row in zip("NEZ", rows, strict=True)
        )

    def write(self, folder, quakes=(), stream=None, **search):
        """Write the project, which uses the onset stack unless `search` says otherwise, and return its folder."""
        job = Job(receivers=self.stations, medium=(VP_M_S, self.model_vs_m_s, 2600.0))
        job.write(folder, stream=self.stream(quakes) if stream is None else stream)
        header, *rows = (folder / "receivers.csv").read_text().splitlines()
        (folder / "receivers.csv").write_text("\n".join([f"{header},surface", *(f"{row},1" for row in rows)]))
        half_m = 1.2 * float(np.abs(list(self.stations.values())).max())
        return configure(
            folder,
            records={"band_hz": [3, 30]},
            grid={"east_m": [-half_m, half_m], "north_m": [-half_m, half_m], "depth_m": [0, 9000], "spacing_m": 250},
            source={"time_function": None},
            search={"method": "stack"} | search,
        )

    def pick_errors_s(self, event, quake):
        """Return the error of each of the event's picks, by station and phase."""
        true_s = dict(zip(self.stations, self.arrivals_s(quake), strict=True))
        return {
            (pick.receiver, pick.phase): (pick.time - START).total_seconds()
            - true_s[pick.receiver]["PS".index(pick.phase)]
            for pick in event.picks
        }
