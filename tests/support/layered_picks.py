"""Projects of picks alone, from layers and station terms that are known, with times that owe nothing to the product."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from focalis import core
from support.earth_files import write_rows

START = datetime(2025, 1, 1, tzinfo=UTC)
TOPS_M = np.array([0.0, 1500, 3500, 6000, 40_000])  # no ray reaches the last layer
STATED_M_S = np.outer([4000, 5000, 5700, 6200, 7000], [1, 1 / 1.75])


def first_arrivals_s(tops_m, speeds_m_s, sources_m, receivers_m):
    """Return the first times (source, receiver) at receivers above the sources, by bisection and the head waves."""
    edges_m = np.array([-np.inf, *tops_m[1:], np.inf])
    offsets_m = np.linalg.norm((sources_m[:, None] - receivers_m)[..., :2], axis=2)
    source_m, receiver_m = np.broadcast_arrays(sources_m[:, None, 2, None], receivers_m[:, 2, None])

    def heights_m(upper_m, lower_m):
        return np.maximum(np.minimum(lower_m, edges_m[1:]) - np.maximum(upper_m, edges_m[:-1]), 0)

    def reach_and_delay(legs_m, p):
        q = np.sqrt(np.maximum(speeds_m_s**-2.0 - p[..., None] ** 2, 1e-40))
        return (legs_m / q).sum(axis=-1) * p, (legs_m * q).sum(axis=-1)

    legs_m = heights_m(receiver_m, source_m)
    low, high = 0 * offsets_m, 1 / (speeds_m_s * (legs_m > 0)).max(axis=-1)
    for _ in range(36):
        p = (low + high) / 2
        reach_m, delay_s = reach_and_delay(legs_m, p)
        low, high = np.where(reach_m < offsets_m, (p, high), (low, p))
    times_s = p * offsets_m + delay_s
    for top_m, speed in zip(tops_m[1:], speeds_m_s[1:], strict=True):
        reach_m, delay_s = reach_and_delay(heights_m(source_m, top_m) + heights_m(receiver_m, top_m), 0 * p + 1 / speed)
        exists = (source_m[..., 0] <= top_m) & (reach_m <= offsets_m)
        times_s = np.where(exists, np.minimum(times_s, offsets_m / speed + delay_s), times_s)
    return times_s


@dataclass
class Planted:
    """The truth of a project. `travel_s` is (event, receiver, P or S), and may be changed before `write`."""

    scale: float
    speeds_m_s: np.ndarray
    terms_s: np.ndarray
    receivers_m: np.ndarray
    sources_m: np.ndarray
    travel_s: np.ndarray

    def write(self, folder, *survey, stated=None):
        """Write the project with further lines of `[survey]`, and import the events at one place."""
        folder.mkdir(parents=True, exist_ok=True)
        rows = ((f"R{k}", *one) for k, one in enumerate(self.receivers_m.tolist()))
        write_rows(folder / "receivers.csv", "name,north_m,east_m,depth_m", rows)
        layers = [(top, vp, vs, 2600, 0) for top, (vp, vs) in zip(self.scale * TOPS_M, STATED_M_S, strict=True)]
        write_rows(folder / "velocity.csv", "top_m,vp_m_s,vs_m_s,density_kg_m3,epsilon", stated or layers)
        half_m = 12_000 * self.scale
        lines = [
            "format = 1",
            "[survey]",
            'receivers = "receivers.csv"',
            'velocity = "velocity.csv"',
            *survey,
            "[grid]",
        ]
        lines += [f"{axis}_m = [{-half_m}, {half_m}]" for axis in ("east", "north")]
        lines += [f"depth_m = [0, {half_m}]", f"spacing_m = {half_m / 24}"]
        (folder / "project.toml").write_text("\n".join(lines), "utf-8")
        picks = (
            (f"E{event}", f"R{receiver}", "PS"[phase], (START + timedelta(seconds=60 * event + time_s)).isoformat())
            for (event, receiver, phase), time_s in np.ndenumerate(self.travel_s)
            if np.isfinite(time_s)
        )
        write_rows(folder / "picks.csv", "event,receiver,phase,time", picks)
        events = (
            (f"E{k}", (START + timedelta(seconds=60 * k)).isoformat(), 0, 0, half_m / 2)
            for k in range(len(self.sources_m))
        )
        write_rows(folder / "events.csv", "event,origin_time,east_m,north_m,depth_m", events)
        core.import_catalog(folder, folder / "events.csv", picks=folder / "picks.csv")
        return folder


def planted(seed, events=40, receivers=14, scale=1.0, wrong_share=0.04, centres_m=None):
    """Return a network 30 km wide times `scale`, whose layers differ from the stated ones by about 5%.

    The picks scatter by 15 and 30 ms times `scale`. A fifth are missing, and `wrong_share` are out by up to a second.
    The last receiver has none. With `centres_m`, the events take turns among small clusters there.
    """
    random = np.random.default_rng(seed)
    speeds_m_s = STATED_M_S * np.exp(random.normal(0, 0.04, (5, 1)) + random.normal(0, 0.025, (5, 2)))
    angles, radii = 2.4 * np.arange(receivers), 15_000 * np.sqrt((np.arange(receivers) + 0.3) / receivers)
    receivers_m = scale * np.column_stack([radii * np.cos(angles), radii * np.sin(angles), 0 * radii])
    sources_m = scale * random.uniform([-7000, -7000, 700], [7000, 7000, 9000], (events, 3))
    if centres_m:
        sources_m = 0.05 * sources_m + scale * np.resize(centres_m, (events, 3))
    terms_s = scale * (random.normal(0, 0.05, (receivers, 1)) * [1, 1.75] + random.normal(0, 0.02, (receivers, 2)))
    times_s = np.stack([first_arrivals_s(scale * TOPS_M, one, sources_m, receivers_m) for one in speeds_m_s.T], -1)
    errors_s = random.normal(0, [0.015, 0.03], times_s.shape)
    errors_s += random.uniform(-1, 1, times_s.shape) * (random.random(times_s.shape) < wrong_share)
    times_s += terms_s + scale * errors_s
    times_s[random.random(times_s.shape) < 0.2], times_s[:, -1] = np.nan, np.nan
    return Planted(scale, speeds_m_s, terms_s, receivers_m, sources_m, times_s)


def standard_scores(calibration, truth):
    """Return the errors of the velocities and of the terms that have rays, in units of their stated errors."""
    layers = np.array([[(one.vp_m_s, one.vs_m_s), (one.vp_error_m_s, one.vs_error_m_s)] for one in calibration.layers])
    terms = np.array([[(one.static_p_s, one.static_s_s), one.static_errors_s] for one in calibration.sensors])
    return ((layers[:, 0] - truth.speeds_m_s) / layers[:, 1])[:-1], ((terms[:, 0] - truth.terms_s) / terms[:, 1])[:-1]
