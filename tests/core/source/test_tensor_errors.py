from dataclasses import astuple, replace
from datetime import UTC, datetime

import numpy as np
import pytest

from focalis.core import Mechanism, MomentTensor, Solution
from focalis.core.catalog.mechanism import errors_of_mechanisms
from focalis.core.mechanisms.constraints import AllowedTensors
from focalis.core.mechanisms.resolution import tensor_fields
from focalis.core.source.moment_tensor import angle_between_deg, to_coefficients, to_matrices

TIME = datetime(2026, 1, 1, tzinfo=UTC)
OBLIQUE = to_coefficients(MomentTensor.from_fault(30, 70, 50, -1.5, 10).matrix)


def covariance_of(coefficients, relative_error):
    root = np.random.default_rng(1).standard_normal((6, 6))
    return root @ root.T * (relative_error * np.linalg.norm(coefficients) / np.linalg.norm(root)) ** 2


def solved(coefficients, covariance, calibrated=True, constraint="full"):
    return Solution(origin_time=TIME, **tensor_fields(coefficients, calibrated, covariance, constraint))


def plane_change_deg(plane, others):
    """Return the least change from a plane to any description of either plane of another tensor."""
    spellings = [one for s, d, r in others for one in ((s, d, r), (s + 180, 180 - d, -r))]
    return min(((np.subtract(spellings, plane) + 180) % 360 - 180), key=np.linalg.norm)


@pytest.mark.parametrize(
    ("fault", "relative_error"),
    [
        ((30, 70, 50, 0, 15), 0.02),
        ((30, 70, 50, 0, 15), 0.3),
        ((359.5, 60, 179.5, 0, 0), 0.1),  # the strike and the rake wrap around
        ((20, 90, 0, 0, 0), 0.1),  # both planes are vertical
        ((100, 45.2, 90, 0, 0), 0.1),  # either plane may be the steeper
        ((200, 88, -60, 0, -20), 0.15),
    ],
)
def test_errors_match_a_monte_carlo_simulation(fault, relative_error):
    tensor = MomentTensor.from_fault(*fault)
    coefficients = to_coefficients(tensor.matrix)
    covariance = covariance_of(coefficients, relative_error)
    solution = solved(coefficients, covariance)
    names = ("mw", "iso_percent", "dc_percent", "clvd_percent", "slip_angle_deg")
    changes = [
        [
            *np.subtract(astuple(drawn), astuple(tensor)),
            *(getattr(drawn, name) - getattr(tensor, name) for name in names),
            *(change for plane in solution.tensor.planes for change in plane_change_deg(plane, drawn.planes)),
            angle_between_deg(drawn, tensor),
        ]
        for matrix in to_matrices(np.random.default_rng(2).multivariate_normal(coefficients, covariance, 1000))
        for drawn in [MomentTensor.from_matrix(matrix)]
    ]
    errors = solution.mechanism.errors
    ours = [*errors.elements, *(getattr(errors, name) for name in names), *errors.planes[0], *errors.planes[1]]
    assert [*ours, solution.mechanism.error_deg] == pytest.approx(np.sqrt(np.mean(np.square(changes), 0)), rel=0.1)
    assert solution.sigma_mw == solution.magnitudes[0].sigma == errors.mw


def test_records_with_no_gain_give_the_same_relative_errors():
    with_gain, without = (solved(OBLIQUE, covariance_of(OBLIQUE, 0.1), gain) for gain in (True, False))
    assert (without.mw, without.sigma_mw) == (None, None)
    assert without.mechanism.error_deg == with_gain.mechanism.error_deg
    scaled = np.array(with_gain.mechanism.covariance) / (OBLIQUE @ OBLIQUE)
    assert np.array(without.mechanism.covariance) == pytest.approx(scaled)


@pytest.mark.parametrize("constraint", ["deviatoric", "double-couple"])
def test_a_constrained_tensor_has_no_error_of_its_isotropic_part(constraint):
    coefficients = to_coefficients(MomentTensor.from_fault(30, 70, 50, -1.5).matrix)
    basis = AllowedTensors(constraint).tangent_basis(coefficients)
    covariance = basis.T @ basis * (0.01 * np.linalg.norm(coefficients)) ** 2
    assert solved(coefficients, covariance).mechanism.errors.iso_percent > 10, "as when only S waves are recorded"
    errors = solved(coefficients, covariance, constraint=constraint).mechanism.errors
    assert errors.iso_percent < 1e-4
    assert (errors.clvd_percent < 0.3) == (constraint == "double-couple")
    assert 0.1 < errors.planes[0].dip_deg < 2


def test_errors_at_rank_5_cover_the_dipole_that_is_not_resolved():
    random, resolved, within = np.random.default_rng(3), np.array([1.0, 1, 1, 0, 1, 1]), []
    for _ in range(200):
        true = MomentTensor.from_fault(*random.uniform((0, 10, -180), (360, 90, 180)), mw=0)
        sigmas = 0.01 * true.moment_nm * resolved
        solution = solved(random.normal(to_coefficients(true.matrix) * resolved, sigmas), np.diag(sigmas**2))
        assert solution.mechanism.error_deg < 2
        iso_error = solution.mechanism.errors.iso_percent
        within.append([abs(solution.tensor.iso_percent) < iso_error, abs(solution.mw) < solution.sigma_mw])
    assert np.mean(within, axis=0) == pytest.approx([0.7, 0.7], abs=0.15)


def test_a_new_tensor_keeps_the_other_magnitudes_and_an_unchanged_rank():
    fit = {"tensor_method": "aligned", "rank": 6, "variance_reduction": 0.8}
    solution = Solution(origin_time=TIME, spectral_mw=-1.4)
    for size in (1, 2):
        solution = replace(solution, **tensor_fields(size * OBLIQUE, True, covariance_of(OBLIQUE, 0.1)), **fit)
        assert (solution.mechanism.method, solution.mechanism.rank, solution.spectral_mw) == ("aligned", 6, -1.4)
        assert solution.sigma_mw == solution.mechanism.errors.mw


def test_degenerate_tensors_and_many_at_once():
    small = tuple(map(tuple, 1e-4 * np.eye(6)))
    explosion, crack, nothing = (MomentTensor(a, 0, 0, a, 0, b) for a, b in ((1, 1), (1, 3), (0, 0)))
    mechanisms = [Mechanism(tensor=one, covariance=small) for one in (explosion, crack, nothing)]
    mechanisms += [Mechanism(tensor=crack, covariance=((0.0,) * 6,) * 6), Mechanism(tensor=crack), None]
    errors = errors_of_mechanisms(50 * mechanisms)[-6:]
    assert (errors[0].planes, errors[0].slip_angle_deg, errors[2], errors[4], errors[5]) == (None,) * 5
    assert errors[1].planes[0].strike_deg > 30
    assert errors[1].iso_percent == pytest.approx(mechanisms[1].errors.iso_percent)
    assert errors[3].planes == ((0, 0, 0), (0, 0, 0))
