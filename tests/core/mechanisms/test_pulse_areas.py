"""Measured areas against the far field of Aki and Richards (2002), equation 4.29, in a whole space."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from focalis import core
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.mechanisms.pulse_areas import measure_pulse_areas
from support import exact
from support.surveys import MEDIUM, START, Job, scatter

(VP, VS, DENSITY), (EVENT,) = MEDIUM, scatter([1.0], -1.0)


def far_field(receiver_m):
    """Return the areas of P and of S as vectors, and the ray."""
    distance_m = np.linalg.norm(offset_m := np.subtract(receiver_m, EVENT.position_m))
    ray = offset_m / distance_m
    radial = ray * (ray @ EVENT.tensor @ ray)
    return np.array([radial / VP**3, (EVENT.tensor @ ray - radial) / VS**3]) / (4 * np.pi * DENSITY * distance_m), ray


def measured(folder, corner_hz, change=lambda window: window):
    job = Job(pulse=exact.brune(corner_hz), rate_hz=4000, duration_s=2, far_field_only=True)
    context = ProcessingContext(core.open_project(job.write(folder, [EVENT])), core.Progress())
    north_m, east_m, depth_m = EVENT.position_m
    origin = START + timedelta(seconds=EVENT.origin_s)
    picks = []
    for name, receiver_m in job.receivers.items():
        (p, _), ray = far_field(receiver_m)
        p_time, s_time = (
            origin + timedelta(seconds=np.linalg.norm(receiver_m - np.array(EVENT.position_m)) / v) for v in (VP, VS)
        )
        picks += [
            core.Pick(receiver=name, phase="P", time=p_time, polarity=int(np.sign(p @ ray))),
            core.Pick(receiver=name, phase="S", time=s_time),
        ]
    window = change(context.records.read(context.records.clock.sample_at(START), round(2 * context.rate_hz)))
    solution = core.Solution(origin_time=origin, north_m=north_m, east_m=east_m, depth_m=depth_m)
    amplitudes = measure_pulse_areas(context, window, solution, picks)
    return job.receivers, {(one.receiver, one.type): one.value for one in amplitudes}


@pytest.mark.parametrize("corner_hz", [70, 300])
def test_areas_and_ratios_are_those_of_the_exact_solution_whatever_the_corner(tmp_path, corner_hz):
    receivers, values = measured(tmp_path, corner_hz)
    shares = []
    for name, receiver_m in receivers.items():
        (p, s), ray = far_field(receiver_m)
        sh = np.cross([0, 0, 1], ray) / np.hypot(*ray[:2])
        expected = {
            "p_area_m_s": -p[2],
            "p_ray_area_m_s": p @ ray,
            "sv_area_m_s": s @ np.cross(sh, ray),
            "sh_area_m_s": s @ sh,
        }
        expected["s_over_p"] = np.linalg.norm(s) / np.linalg.norm(p)
        is_clear = {kind: abs(value) > 0.03 * np.linalg.norm(s) for kind, value in expected.items()}
        shares += [
            values[name, kind] / value for kind, value in expected.items() if (name, kind) in values and is_clear[kind]
        ]
    assert len(shares) > 3 * len(receivers)
    assert np.median(shares) == pytest.approx(1, abs=0.15) and np.quantile(np.abs(np.log(shares)), 0.9) < 0.3


def test_what_is_clipped_or_unoriented_is_left_out(tmp_path):
    def spoil(window):
        clipped, axes = np.zeros_like(window.valid), window.axes.copy()
        clipped[0], axes[1, :2] = True, 0
        return replace(window, clipped=clipped, axes=axes)

    receivers, values = measured(tmp_path, 150, spoil)
    kinds = [{kind for receiver, kind in values if receiver == name} for name in receivers]
    assert (
        not kinds[0] and "s_over_p" in kinds[1] and kinds[1] <= {"s_over_p", "p_area_m_s"} and "sh_area_m_s" in kinds[2]
    )
