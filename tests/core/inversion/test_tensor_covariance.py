"""The stated errors of fitted tensors, compared with their true errors in analytical seismograms."""

from dataclasses import astuple

import numpy as np
import pytest

from focalis import core
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import open_context
from focalis.core.context.search_parameters import initial_parameters
from focalis.core.mechanisms.aligned_arrivals import aligned_tensor
from support import exact
from support.surveys import MEDIUM, START, Job, Planted, scatter


def solve(folder, job, planted):
    """Return each event's solution and true tensor."""
    core.run(job.write(folder, planted))
    pairs = zip(core.read_events(folder), planted, strict=True)
    return [(event.solution, core.MomentTensor.from_matrix(true.tensor)) for event, true in pairs]


def chi_squares(pairs):
    differences = [np.subtract(astuple(ours.tensor), astuple(true)) for ours, true in pairs]
    return [x @ np.linalg.solve(ours.mechanism.covariance, x) for x, (ours, _) in zip(differences, pairs, strict=True)]


def test_the_covariance_matches_the_errors_of_single_and_overlapping_events(tmp_path):
    times_s = np.sort([*np.arange(0.5, 15.5, 0.6), *np.arange(0.53, 15.5, 1.8)])
    pairs = solve(tmp_path, Job(duration_s=16, far_field_only=True), scatter(times_s, -2.7))
    assert 4 < np.median(chi_squares(pairs)) < 7  # 5.35 for six degrees of freedom


def test_the_error_of_mw_covers_a_wrong_pulse_that_fits_well(tmp_path):
    job = Job(duration_s=4, pulse=exact.gaussian(0.00225), far_field_only=True)
    for ours, true in solve(tmp_path, job, scatter([1, 2, 3], -2.2)):
        assert ours.variance_reduction > 0.9 and abs(ours.mw - true.mw) > 0.03
        assert ours.sigma_mw == pytest.approx(abs(ours.mw - true.mw), rel=0.4)


def test_aligned_arrivals_have_errors_of_the_right_size(tmp_path):
    job = Job(duration_s=13, far_field_only=True, settings={"search": {"method": "stack"}})
    pairs = solve(tmp_path, job, scatter(np.arange(0.5, 12.5, 0.6), -2.2))
    assert {ours.tensor_method for ours, _ in pairs} == {"aligned"}
    assert 2.5 < np.median(chi_squares(pairs)) < 12


@pytest.mark.parametrize(("has_p", "rank"), [(True, 6), (False, 5)])
def test_s_arrivals_alone_do_not_resolve_the_isotropic_part(tmp_path, has_p, rank):
    job, fault = Job(duration_s=3, far_field_only=True), core.MomentTensor.from_fault(30, 60, 40, -2.0)
    event = Planted(1.0, np.array([0.0, 0, 2000]), fault.matrix)
    times_s = 1 + np.linalg.norm(list(job.receivers.values()) - event.position_m, axis=1)[:, None] / MEDIUM[:2]
    stream = job.stream([event])
    for trace, noise, between_s in zip(stream, job.stream([]), np.repeat(times_s.mean(axis=1), 3), strict=True):
        trace.data = np.where(has_p | (trace.times() > between_s), trace.data, noise.data)
    context = open_context(core.open_project(job.write(tmp_path, stream=stream)), core.Progress())
    greens = context.ray_greens(initial_parameters(context.settings, context.band_hz))
    window = context.records.read(context.records.clock.sample_at(START), 3000)
    residual = ConditionedWindow(context, window).correlated(greens.wavelet)
    fields = aligned_tensor(greens, residual, event.position_m, times_s, 0.005, "full", True)
    assert fields["rank"] == rank
    assert exact.angle_deg(fields["tensor"].matrix, fault.matrix) < 5
