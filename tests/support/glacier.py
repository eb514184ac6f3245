"""A survey on an ice stream: ten stations over sticky spots of the bed, which slip in the direction of flow.

The direct waves are the far field of Aki and Richards (2002), equation 4.29. The project is not told of the firn that
steepens the rays, the attenuation, the splitting of S, the stations' delays and gains, or the coda.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import obspy

from focalis import core
from focalis.core.source.moment_tensor import kagan_angle_deg
from support.surveys import START, Job, configure

VP_M_S, VS_M_S, DENSITY, BED_M, RATE_HZ, Q = 3840.0, 1970.0, 917.0, 2100.0, 500.0, 300.0
STATIONS = {"G0": (0.0, 0.0, 0.0)} | {
    f"G{n + 1}": (radius_m * np.cos(azimuth), radius_m * np.sin(azimuth), 0.0)
    for n, (radius_m, azimuth) in enumerate(
        [(450, 2.09 * k) for k in range(3)] + [(1100, 0.5 + 1.047 * k) for k in range(6)]
    )
}
FLOW_DEG, SPLITTING = 150.0, 0.02  # the latter is the share by which the slow S is later than the fast one


@dataclass
class Icequake:
    origin_s: float
    position_m: np.ndarray
    tensor: np.ndarray

    @property
    def time(self):
        return START + timedelta(seconds=self.origin_s)


def icequakes(count, random, least_mw=-1.5, interval_s=3.6, spots=8):
    """Return events on a few sticky spots, whose magnitudes follow a b-value of 1.5."""
    centres_m = np.column_stack([random.uniform(-1500, 1500, (spots, 2)), np.full(spots, BED_M)])
    planes = np.array([FLOW_DEG - 90, 0.0, -90.0]) + random.normal(0, [10, 6, 0], (spots, 3))
    return [
        Icequake(
            2 + interval_s * (number + random.uniform(0, 0.6)),
            centres_m[spot] + random.normal(0, [10, 10, 1]),
            core.MomentTensor.from_fault(
                *planes[spot] + random.normal(0, 2, 3), least_mw + random.exponential(1 / 3.45)
            ).matrix,
        )
        for number, spot in enumerate(random.integers(spots, size=count))
    ]


def _spectra(quake, station_m, frequency_hz, random):
    """Return the velocity spectra of P, the fast S and the slow S as (wave, north east down, frequency), and delays."""
    distance_m = np.linalg.norm(offset_m := station_m - quake.position_m)
    ray = offset_m / distance_m
    radial = ray * (ray @ quake.tensor @ ray)
    shear = (quake.tensor @ ray - radial) / VS_M_S**3
    fast = np.cross(ray, [np.cos(1.0), np.sin(1.0), 0.0])
    fast *= shear @ fast / (fast @ fast)
    steep = ray * [0.4, 0.4, 1] / np.linalg.norm(ray * [0.4, 0.4, 1])
    motions = np.array([steep * (radial @ ray) / VP_M_S**3, fast * [1, 1, 0.4], (shear - fast) * [1, 1, 0.4]])
    times_s = distance_m / np.array([VP_M_S, VS_M_S * (1 + SPLITTING / 2), VS_M_S * (1 - SPLITTING / 2)])
    s = 2j * np.pi * frequency_hz
    pulses = s / (1 + s / (2 * np.pi * 120)) ** 2 / (1 + s * times_s[:, None] / Q / 3) ** 2
    lags_s = random.uniform(0.01, 0.25, (3, 3, 12, 1))
    echoes = (random.normal(0, 0.15, lags_s.shape) * np.exp(-lags_s / 0.1 - s * lags_s)).sum(axis=2)
    spectra = motions[..., None] + np.linalg.norm(motions, axis=1)[:, None, None] * echoes
    return 2 * spectra * pulses[:, None] / (4 * np.pi * DENSITY * distance_m), times_s


def write_survey(folder, quakes, random, noise_m_s=3e-8, reversed_station=None):
    """Write the project with its records, and return its folder."""
    length, piece = round((quakes[-1].origin_s + 4) * RATE_HZ), 1024
    frequency_hz = np.fft.rfftfreq(piece, 1 / RATE_HZ)
    anti_alias = 1 / np.sqrt(1 + (frequency_hz / (0.4 * RATE_HZ)) ** 40)
    stream = obspy.Stream()
    for name, station_m in STATIONS.items():
        samples, delays_s = np.zeros((3, length)), random.normal(0, 0.003) * np.array([1, 2, 2])
        for quake in quakes:
            spectra, times_s = _spectra(quake, np.array(station_m), frequency_hz, random)
            first = int((quake.origin_s + times_s[0] - 0.2) * RATE_HZ)
            shifts = np.exp(
                -2j * np.pi * frequency_hz * (quake.origin_s + times_s + delays_s - first / RATE_HZ)[:, None]
            )
            samples[:, first : first + piece] += RATE_HZ * np.fft.irfft((spectra * shifts[:, None]).sum(0) * anti_alias)
        samples *= 10 ** random.normal(0, 0.1, 2)[[0, 0, 1], None] * [[1], [1], [1 if name == reversed_station else -1]]
        samples += noise_m_s * random.standard_normal(samples.shape)
        header = {"network": "XX", "station": name, "starttime": obspy.UTCDateTime(START), "sampling_rate": RATE_HZ}
        stream.extend(
            [
                obspy.Trace(row.astype("f4"), header | {"channel": "GL" + c})
                for c, row in zip("NEZ", samples, strict=True)
            ]
        )
    Job(receivers=STATIONS, medium=(VP_M_S, VS_M_S, DENSITY)).write(folder, stream=stream)
    header, *rows = (folder / "receivers.csv").read_text().splitlines()
    (folder / "receivers.csv").write_text("\n".join([f"{header},surface", *(f"{row},1" for row in rows)]))
    return configure(
        folder,
        records={"band_hz": [20, 124], "gain": 1.0},
        grid={"east_m": [-2500, 2500], "north_m": [-2500, 2500], "depth_m": [1000, 3000], "spacing_m": 50},
        source={"time_function": None},
    )


def errors_deg(events, quakes):
    """Return the Kagan angle to the true mechanism, for each event that has a mechanism and a true origin."""
    angles_deg = []
    for solution in (event.solution for event in events if event.solution.mechanism):
        quake = min(quakes, key=lambda one: abs(one.time - solution.origin_time))
        if abs(quake.time - solution.origin_time) < timedelta(seconds=0.3):
            found = core.MomentTensor.from_fault(*solution.mechanism.planes[0], 0)
            angles_deg.append(float(kagan_angle_deg(found.matrix, quake.tensor)))
    return angles_deg
