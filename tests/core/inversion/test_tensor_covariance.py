"""The stated errors of fitted tensors, compared with their true errors in analytical seismograms."""

from dataclasses import astuple

import numpy as np
import pytest

from focalis import core
from support import exact
from support.surveys import Job, scatter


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
