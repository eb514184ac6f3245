"""Tensors of rank 5 in the frame of the well, and the constraints that settle them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from focalis.core.catalog.mechanism import Mechanism
from focalis.core.mechanisms.constraints import AllowedTensors
from focalis.core.mechanisms.resolution import tensor_fields
from focalis.core.source.moment_tensor import MomentTensor, axis_from_vector, to_coefficients, to_matrices
from focalis.core.source.settled_tensor import settle_tensor, settled_matrices
from focalis.core.source.well_frame import well_frame_tensor
from support import exact
from support.pulse_areas import LAME_RATIO, SOURCE_M, dislocation, well_m

EAST = np.array([0.0, 1, 0])


def seen_from_one_well(true, across=EAST, error=0.01, random=None):
    """Return the stored mechanism of a tensor whose dipole along `across` is lost, with noise if `random` is given."""
    dipole = to_coefficients(np.outer(across, across))
    resolved, sigma = np.eye(6) - np.outer(dipole, dipole), error * np.linalg.norm(true)
    coefficients = resolved @ (to_coefficients(true) + (random.normal(0, sigma, 6) if random else 0))
    mechanism = tensor_fields(coefficients, True, sigma**2 * resolved)["mechanism"]
    return replace(mechanism, rank=5, unresolved_axis=axis_from_vector(across))


@pytest.mark.parametrize("azimuth_deg", [20, 200, 290])
def test_the_frame_of_a_vertical_well_is_that_of_vera_rodriguez(azimuth_deg):
    true = dislocation(np.random.default_rng(0), 15)
    c, s = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    found = well_frame_tensor(seen_from_one_well(true, np.array([-s, c, 0])), SOURCE_M, well_m(400 * c, 400 * s))
    nn, ne, nd, ee, ed, dd = true[np.triu_indices(3)]
    m11, m12 = c * c * nn + 2 * c * s * ne + s * s * ee, c * s * (ee - nn) + (c * c - s * s) * ne  # eq. 3.6
    assert found.elements == pytest.approx((m11, m12, c * nd + s * ed, None, c * ed - s * nd, dd))
    sigma = 0.01 * np.linalg.norm(true)
    assert found.errors == pytest.approx((sigma, sigma / 2**0.5, sigma / 2**0.5, None, sigma / 2**0.5, sigma))
    assert found.azimuth_deg == pytest.approx(azimuth_deg) and found.settled_by is None


def test_the_frame_of_a_deviated_well_runs_along_it():
    true, along = dislocation(np.random.default_rng(1)), np.array([0.48, -0.36, 0.8])
    receivers_m = well_m(direction=along)[::-1]
    towards = receivers_m[0] - SOURCE_M - (receivers_m[0] - SOURCE_M) @ along * along
    axes = np.array([towards, np.cross(along, towards), along * np.linalg.norm(towards)]) / np.linalg.norm(towards)
    mechanism = seen_from_one_well(true, axes[1])
    settled = well_frame_tensor(settle_tensor(mechanism, "double-couple").mechanism, SOURCE_M, receivers_m)
    assert np.array(settled.axes) == pytest.approx(axes)
    assert settled.elements == pytest.approx((axes @ true @ axes.T)[np.triu_indices(3)], abs=1e5)
    assert settled.settled_by == "double-couple" and 0 < settled.errors[3] < 0.03 * np.linalg.norm(true)


def test_a_tensor_with_no_unresolved_dipole_has_no_frame_and_nothing_to_settle():
    mechanism = Mechanism(tensor=MomentTensor.from_fault(10, 50, 30, 0))
    assert well_frame_tensor(mechanism, SOURCE_M, well_m()) is None
    assert settle_tensor(mechanism, "double-couple") is None


def test_settled_double_couples_have_honest_errors_and_an_opening_source_does_not_fit():
    random = np.random.default_rng(2)
    pairs = [(true := dislocation(random), seen_from_one_well(true, EAST, 0.03, random)) for _ in range(40)]
    settled = [(true, settle_tensor(mechanism, "double-couple")) for true, mechanism in pairs]
    is_covered = [exact.angle_deg(one.mechanism.tensor.matrix, true) < one.mechanism.error_deg for true, one in settled]
    assert 0.45 < np.mean(is_covered) < 0.85
    assert sum(one.fits for _, one in settled) >= 35
    assert sum(mechanism.is_non_double_couple for _, mechanism in pairs) <= 5
    opening = seen_from_one_well(dislocation(random, 40))
    assert opening.is_non_double_couple
    assert settle_tensor(opening, "double-couple").remark == "no double-couple tensor fits the five resolved elements"


def test_every_shear_tensile_root_is_given():
    """The roots are found here by scanning the dipole for Vavryčuk's (2001) ratio of the trace to the tensile angle."""
    random, counts = np.random.default_rng(3), []
    for _ in range(25):
        true = dislocation(random, random.uniform(0, 50), 1.0)
        line = true + np.linspace(-20, 20, 2001)[:, None, None] * np.outer(EAST, EAST)
        least, middle, greatest = np.linalg.eigvalsh(line).T
        excess = middle - LAME_RATIO * (greatest + least - 2 * middle) / 2
        roots = line[np.flatnonzero(np.diff(excess > 0))]
        settled = settle_tensor(seen_from_one_well(true, error=0.001), "shear-tensile", LAME_RATIO)
        given = [settled.mechanism.tensor, *settled.alternatives]
        angles_deg = np.array([[exact.angle_deg(one.matrix, root) for one in given] for root in roots])
        assert angles_deg.min(axis=1).max() < 16 and angles_deg.min(axis=0).max() < 1.5
        assert (settled.remark is not None) == (len(given) > 1)
        counts.append(len(given))
    assert min(counts) == 1 and max(counts) > 1


def test_where_two_roots_meet_the_dipole_keeps_an_error():
    allowed, dipole = AllowedTensors("shear-tensile"), to_coefficients(np.outer(EAST, EAST))
    null_axis = np.sqrt([[0.4, 0.2, 0.4]])  # at which the dipole is tangent to the constraint
    _, tension, pressure = np.linalg.svd(null_axis)[2]
    tensor = to_coefficients(np.outer(tension, tension) - np.outer(pressure, pressure))
    root = allowed.covariance_root(tensor, (np.eye(6) - np.outer(dipole, dipole)) / 0.01**2)
    assert len(root) == 4
    fields = tensor_fields(tensor, True, root.T @ root, "shear-tensile", unresolved_axis=axis_from_vector(EAST))
    assert 0.05 < fields["mechanism"].errors.elements[3] < 0.5


@pytest.mark.parametrize("constraint", ["double-couple", "shear-tensile"])
def test_many_faults_are_settled_at_once(constraint):
    random = np.random.default_rng(4)
    true, across = np.array([dislocation(random) for _ in range(50)]), Rotation.random(50, 0).as_matrix()[:, 0]
    seen = true - np.einsum("ni,nij,nj,nk,nl->nkl", across, true, across, across, across)
    assert settled_matrices(seen, across, constraint, LAME_RATIO) == pytest.approx(true, abs=1e6)


@pytest.mark.parametrize(("error", "explained", "quality"), [(0.05, 0.9, "A"), (0.05, 0.5, "B"), (0.6, 0.9, "D")])
def test_a_waveform_tensor_is_graded_by_its_errors_and_its_fit(error, explained, quality):
    coefficients = to_coefficients(dislocation(np.random.default_rng(5), 0, 0.5**0.5))
    mechanism = tensor_fields(coefficients, True, error**2 * np.eye(6), "full", explained)["mechanism"]
    assert (mechanism.quality, mechanism.constraint, mechanism.is_non_double_couple) == (quality, "full", False)
    assert mechanism.tensor.matrix == pytest.approx(to_matrices(coefficients))


def test_an_uncertain_moment_does_not_hide_an_opening():
    coefficients = to_coefficients(dislocation(np.random.default_rng(6), 10, 1.0))
    covariance = 0.02**2 * np.eye(6) + np.outer(coefficients, coefficients)
    assert tensor_fields(coefficients, True, covariance)["mechanism"].non_double_couple_p_value < 1e-6
