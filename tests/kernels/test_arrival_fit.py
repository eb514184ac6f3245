"""The Gauss-Newton kernels are compared with plain NumPy, and with finite differences of a misfit written here."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.traveltimes.base import travel_times_in
from focalis.kernels import arrival_fit, cholesky
from focalis.kernels.arrival_fit import CORNER, LOG_CORNER_LIMITS, MOVE, ORIGIN, OWN_TIME, RESIDUAL, TIMES, TWIST

RECEIVERS_M = np.array([(140, 330, 1800), (140, 330, 1950), (140, 330, 2100), (380, -90, 1850), (380, -90, 2150.0)])
SOURCE_M = np.array([10.0, -20.0, 2000.0])
ARRIVALS = 2 * len(RECEIVERS_M)
OMEGA = 2 * np.pi * np.arange(20, 260, 12.0)
LOG_CORNERS = np.linspace(*LOG_CORNER_LIMITS, 501)
MOMENT = 3e17  # in N m, at which the arrivals' spectra are of the order of 1
# A typical change of each unknown: the tensor, the move, the corner, the twist, the origin and the arrivals' times.
SCALES = np.array([0.1 * MOMENT] * 6 + [5.0] * 3 + [0.1, 0.05] + [3e-4] * (1 + ARRIVALS))


def pulse(log_corner):
    return (1 + 1j * OMEGA / (600 * np.exp(np.asarray(log_corner))[..., None])) ** -2


class Problem:
    """One source in a homogeneous medium, recorded by tilted sensors. With anisotropy, SV and SH arrive apart."""

    def __init__(self, **anisotropy):
        random = np.random.default_rng(0)
        receivers = tuple(Receiver(f"R{n}", east, north, depth) for n, (north, east, depth) in enumerate(RECEIVERS_M))
        self.times = travel_times_in(Survey(receivers, EarthModel((Layer(0, 4000, 2300, 2500, **anisotropy),))))
        self.axes = Rotation.random(len(RECEIVERS_M), random_state=1).as_matrix()
        self.probes = self.times.direct_rays(SOURCE_M + 1e-3 * np.eye(4, 3, -1))
        times_s = self.probes.phase_times_s.reshape(4, -1)
        self.splits_s = self.probes.time_s[0] - self.probes.phase_times_s[0][:, [0, 1, 1]]
        self.starts_s = times_s[0] - random.uniform(0.02, 0.03, ARRIVALS)
        self.true = np.concatenate([MOMENT * random.standard_normal(6), [0, 0, 0, 0.205, 0, 0], times_s[0]])
        self.elsewhere = self.true + SCALES * random.standard_normal(len(SCALES))
        self.elsewhere[MOVE:ORIGIN] = 0, 0, 0, 0.105, 0  # the corner is midway between two rows of the table
        rays = 2 if anisotropy else 1
        self.motions = arrival_fit.arrival_motions(self.probes.polarisation, self.probes.excitation, 1e-3, rays)
        splits_s = self.splits_s[:, [[0, 0], [1, 2]]].reshape(ARRIVALS, 2)[:, :rays]
        self.data = arrival_fit.Arrivals(
            np.ascontiguousarray(np.einsum("acx,akxdi->akcdi", np.repeat(self.axes, 2, axis=0), self.motions)),
            np.ascontiguousarray(np.exp(-1j * splits_s[..., None] * OMEGA)),
            np.ascontiguousarray(self.synthetics(self.true)),
            self.starts_s,
            100 * random.uniform(0.5, 1, ARRIVALS) * (np.arange(ARRIVALS) != 3),
            OMEGA,
            pulse(LOG_CORNERS),
        )
        root = random.standard_normal((ARRIVALS, 2 * ARRIVALS))
        self.priors = arrival_fit.Priors(
            times_s[0],
            np.ascontiguousarray((times_s[1:] - times_s[0]).T / 1e-3),
            root @ root.T / (2 * ARRIVALS * 5e-4**2),
            np.array([0, 1, 0, 1, 0, 1, 2, 3, 2, 3]),
            0.15**2,
            0.05**-2,
            np.array([50, 50, 30, 0.5, 0.05, 0.2]) ** -2.0,
            np.array([[-100.0] * 3, [100.0] * 3]),
            60.0,
        )

    def synthetics(self, unknowns):
        """Return the spectra (arrival, channel, frequency), from rays that are traced anew from the moved source."""
        rays = self.times.direct_rays(SOURCE_M + unknowns[MOVE:CORNER])
        axes = self.axes @ Rotation.from_rotvec([0, 0, unknowns[TWIST]]).as_matrix()
        amplitudes = np.einsum("rcx,rmx,rm->rmc", axes, rays.polarisation[0], rays.excitation[0] @ unknowns[:6])
        late_s = (unknowns[TIMES:] - self.starts_s).reshape(-1, 2)[:, [0, 1, 1]] + self.splits_s
        waves = amplitudes[..., None] * pulse(unknowns[CORNER]) * np.exp(-1j * late_s[..., None, None] * OMEGA)
        return np.stack([waves[:, 0], waves[:, 1] + waves[:, 2]], axis=1).reshape(ARRIVALS, 3, -1)

    def delays_s(self, unknowns):
        travel_s = self.times.direct_rays(SOURCE_M + unknowns[MOVE:CORNER]).phase_times_s.ravel()
        return unknowns[TIMES:] - unknowns[ORIGIN] - travel_s

    def tensor_precision(self):
        return 6 / (self.elsewhere[:6] @ self.elsewhere[:6])

    def misfit(self, unknowns):
        """Return J for groups that all see the same tensor. The priors of the move and the origin time only damp."""
        delays_s = self.delays_s(unknowns)
        return (
            self.data.weights @ (np.abs(self.data.spectra - self.synthetics(unknowns)) ** 2).sum(axis=(1, 2))
            + delays_s @ self.priors.delay_precision @ delays_s
            + self.tensor_precision() * unknowns[:6] @ unknowns[:6]
            + self.priors.precisions[CORNER - MOVE] * unknowns[CORNER] ** 2
        )

    def products(self, unknowns):
        """Return each arrival's inner products, with derivatives that are central differences of the synthetics."""
        derivatives = differences(self.synthetics, unknowns)
        residual = self.data.spectra - self.synthetics(unknowns)
        columns = np.array([*derivatives[:ORIGIN], derivatives[TIMES:].sum(axis=0), residual])
        return np.einsum("a,iacf,jacf->aij", self.data.weights, columns.conj(), columns).real


def differences(function, unknowns):
    steps = 1e-4 * SCALES
    return np.array(
        [(function(unknowns + move) - function(unknowns - move)) / (2 * move.sum()) for move in np.diag(steps)]
    )


def assert_same_products(found, expected, tolerance):
    """Compare matrices of inner products, each element against the norms of its two columns."""
    norms = np.sqrt(np.diagonal(expected, axis1=-2, axis2=-1))
    assert (np.abs(found - expected) <= tolerance * norms[..., None] * norms[..., None, :]).all()


@pytest.fixture(scope="module", params=[{}, {"epsilon": 0.2, "delta": 0.1, "gamma": 0.15}], ids=["isotropic", "vti"])
def problem(request):
    problem = Problem(**request.param)
    assert (np.abs(problem.splits_s).max() > 2e-3) == bool(request.param)
    return problem


def test_arrival_motions_match_numpy(problem):
    by_mode = np.einsum("srmx,srmi->rmxsi", problem.probes.polarisation, problem.probes.excitation)
    motion = by_mode[..., :1, :]
    twisted = np.cross([0, 0, 1], motion, axisb=2, axisc=2)
    p, sv, sh = np.concatenate([motion, (by_mode[..., 1:, :] - motion) / 1e-3, twisted], axis=3).swapaxes(0, 1)
    expected = [[p, 0 * p], [sv, sh]] if problem.motions.shape[1] == 2 else [[p], [sv + sh]]
    expected = np.moveaxis(expected, 2, 0).reshape(problem.motions.shape)
    np.testing.assert_allclose(problem.motions * MOMENT, expected * MOMENT, atol=1e-10)


def test_the_derivative_columns_match_finite_differences(problem):
    found = arrival_fit.products(problem.data, problem.elsewhere)
    assert_same_products(found, problem.products(problem.elsewhere), 1e-3)
    assert not found[3].any()  # its weight is zero


def test_a_move_changes_the_amplitudes_as_tracing_the_rays_again_does(problem):
    def residual_energy(share):
        moved = problem.true.copy()
        moved[MOVE:CORNER] = share * np.array([20, -10, 15])
        data = problem.data._replace(spectra=np.ascontiguousarray(problem.synthetics(moved)))
        return arrival_fit.products(data, moved)[:, RESIDUAL, RESIDUAL].sum()

    assert residual_energy(1) / residual_energy(0.5) == pytest.approx(2**4, rel=0.15)  # the error is of second order


def test_the_slope_passes_a_taylor_test(problem):
    rigid = problem.priors._replace(group_variance=1e-20, group_twist_precision=1e20)
    slope = arrival_fit.normal_equations(problem.data, rigid, problem.elsewhere)[1]
    expected = -differences(problem.misfit, problem.elsewhere) / 2
    np.testing.assert_allclose(slope * SCALES, expected * SCALES, rtol=1e-3, atol=1e-4 * np.abs(slope * SCALES).max())
    direction, start = SCALES * np.random.default_rng(1).standard_normal(len(SCALES)), problem.elsewhere
    remainders = [
        problem.misfit(start + step * direction) - problem.misfit(start) + 2 * step * slope @ direction
        for step in (0.08, 0.04, 0.02, 0.01)
    ]
    np.testing.assert_allclose(np.divide(remainders[:-1], remainders[1:]), 4, rtol=0.05)


def test_the_normal_equations_match_numpy(problem):
    unknowns, priors, precision = problem.elsewhere, problem.priors, problem.tensor_precision()
    each, times, own = problem.products(unknowns), np.arange(TIMES, len(unknowns)), [*range(6), TWIST]
    information, slope = np.zeros((len(unknowns),) * 2), np.zeros(len(unknowns))
    for group in range(priors.groups.max() + 1):
        total = each[priors.groups == group].sum(axis=0)
        prior = np.diag([precision / priors.group_variance] * 6 + [priors.group_twist_precision])
        total -= total[:, own] @ np.linalg.solve(total[np.ix_(own, own)] + prior, total[own])
        information[:ORIGIN, :ORIGIN] += total[:ORIGIN, :ORIGIN]
        slope[:ORIGIN] += total[:ORIGIN, RESIDUAL]
    tensor = unknowns[:6]
    surplus = each[:, RESIDUAL, :6] @ tensor / np.maximum(each[:, :6, :6] @ tensor @ tensor, 1e-200)
    of_times = np.array([each[:, OWN_TIME, OWN_TIME] * (1 + np.maximum(surplus, 0)), each[:, OWN_TIME, RESIDUAL]])
    information[times, times], slope[times] = of_times
    information[times, CORNER] = information[CORNER, times] = each[:, OWN_TIME, CORNER]
    rows = differences(problem.delays_s, unknowns)
    information += rows @ priors.delay_precision @ rows.T
    information[:TIMES, :TIMES] += np.diag([*[precision] * 6, *priors.precisions])
    slope -= rows @ priors.delay_precision @ problem.delays_s(unknowns)
    slope[:6] -= precision * tensor
    slope[CORNER] -= priors.precisions[CORNER - MOVE] * unknowns[CORNER]
    found = arrival_fit.normal_equations(problem.data, priors, unknowns)
    assert_same_products(found[0], information, 1e-3)
    np.testing.assert_allclose(found[1] * SCALES, slope * SCALES, atol=1e-3 * np.abs(slope * SCALES).max())
    for row, expected in zip(found[2], of_times, strict=True):
        np.testing.assert_allclose(row, expected, rtol=1e-3, atol=1e-4 * np.abs(expected).max())


def test_one_step_solves_the_normal_equations_and_several_find_the_source(problem):
    information, slope, _ = arrival_fit.normal_equations(problem.data, problem.priors, problem.elsewhere)
    step = SCALES * np.linalg.solve(information * np.outer(SCALES, SCALES), slope * SCALES)
    step[TWIST], unknowns = 0, problem.elsewhere.copy()
    gain = arrival_fit.refine(problem.data, problem.priors, unknowns, 1)[2]
    np.testing.assert_allclose((unknowns - problem.elsewhere) / SCALES, step / SCALES, atol=1e-6)
    assert gain == pytest.approx(step @ slope)
    precise = problem.data._replace(weights=100 * problem.data.weights)  # so that the tensor's prior has little pull
    rigid = problem.priors._replace(group_variance=1e-4)
    assert arrival_fit.refine(precise, rigid, unknowns, 20)[2] < arrival_fit.CONVERGED_GAIN
    assert np.abs((unknowns - problem.true) / SCALES).max() < 0.1


def test_a_move_stops_at_its_limit_and_the_other_unknowns_adapt(problem):
    pulled = problem.priors._replace(travel_s=problem.priors.travel_s - problem.priors.gradients_s_m @ [0, 0, 10])
    free, held = problem.true.copy(), problem.true.copy()
    arrival_fit.refine(problem.data, pulled, free, 1)
    arrival_fit.refine(problem.data, pulled._replace(moves_m=np.array([[-100.0] * 3, [100, 100, 2]])), held, 1)
    assert free[MOVE + 2] > 5 and held[MOVE + 2] == pytest.approx(2, abs=1e-5)
    information, slope, _ = arrival_fit.normal_equations(problem.data, pulled, problem.true)
    others = np.flatnonzero(np.arange(len(SCALES)) != MOVE + 2)
    matrix = (information * np.outer(SCALES, SCALES))[np.ix_(others, others)]
    expected = np.linalg.solve(matrix, ((slope - 2 * information[MOVE + 2]) * SCALES)[others]) * (others != TWIST)
    np.testing.assert_allclose(((held - problem.true) / SCALES)[others], expected, atol=1e-5)


def test_arrivals_with_no_weight_leave_every_unknown_finite(problem):
    unknowns = problem.elsewhere * (np.arange(len(SCALES)) >= MOVE)
    information, _, gain = arrival_fit.refine(
        problem.data._replace(weights=np.zeros(ARRIVALS)), problem.priors, unknowns, 5
    )
    assert np.isfinite([*unknowns, *information.flat, gain]).all() and not unknowns[:MOVE].any()


@pytest.mark.parametrize("size", [1, 2, 37])
def test_cholesky_matches_numpy_whatever_the_units(size):
    random = np.random.default_rng(size)
    root, units = random.standard_normal((size, 2 * size)), 10 ** random.uniform(-16, 6, size)
    vector = random.standard_normal(size)
    lower, solution = cholesky.factor(root @ root.T * np.outer(units, units)), vector * units
    np.testing.assert_allclose(lower / units[:, None], np.linalg.cholesky(root @ root.T), atol=1e-12)
    cholesky.solve(lower, solution)
    np.testing.assert_allclose(solution * units, np.linalg.solve(root @ root.T, vector), atol=1e-12)


def test_cholesky_solves_a_singular_system_that_has_a_solution():
    root = np.random.default_rng(0).standard_normal((6, 3)) * (np.arange(6) != 2)[:, None]
    vector = root @ np.ones(3)
    cholesky.solve(cholesky.factor(root @ root.T), solution := vector.copy())
    np.testing.assert_allclose(root @ root.T @ solution, vector, atol=1e-9)
