"""3D models whose first arrivals are known in closed form, in a box of 4 by 4 by 3 km."""

import numpy as np

from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.earth.surface import Surface
from focalis.core.earth.velocity_grid import VelocityGrid
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.survey.table_options import TableOptions

BOX_M = ((-2000.0, -2000.0, 0.0), (2000.0, 2000.0, 3000.0))
VP_VS = 1.75
WIDE_M = np.array([-2e4, 2e4])


def survey_in(earth, receivers_m, box_m=BOX_M, surface=False, **options):
    receivers = (Receiver(f"R{n}", e, north, d, surface=surface) for n, (north, e, d) in enumerate(receivers_m))
    return Survey(tuple(receivers), earth, table_options=TableOptions(box_m, **options))


def sources_m(count):
    return np.random.default_rng(0).uniform(*BOX_M, (count, 3))


def layer(top_m, vp_m_s, **more):
    return Layer(top_m, vp_m_s, vp_m_s / VP_VS, 2500.0, **more)


def level_ground(depth_m=0.0):
    return Surface((WIDE_M, WIDE_M), np.full((2, 2), depth_m))


class Gradient:
    """A velocity that is linear in position, in which rays are arcs of circles."""

    def __init__(self, per_s=(0.1, 0.05, 0.8)):
        self.per_s = np.array(per_s)
        axes_m = (WIDE_M / 2.5, WIDE_M / 2.5, np.array([-1000.0, 9000.0]))
        vp_m_s = self.vp_m_s(np.stack(np.meshgrid(*axes_m, indexing="ij"), axis=-1))
        grid = VelocityGrid(axes_m, vp_m_s[..., None] / [1, VP_VS])
        self.earth = EarthModel((layer(0, 500, qp=80, qs=40),), velocity_grid=grid)

    def vp_m_s(self, positions_m):
        return 2500 + np.asarray(positions_m) @ self.per_s

    def p_times_s(self, from_m, to_m):
        size, squares_m2 = np.linalg.norm(self.per_s), ((from_m - to_m) ** 2).sum(axis=-1)
        return np.arccosh(1 + size**2 * squares_m2 / (2 * self.vp_m_s(from_m) * self.vp_m_s(to_m))) / size

    def p_gradients_s_m(self, from_m, to_m):
        """Return the derivatives of the times with respect to `from_m`, along the last axis."""
        return np.stack(
            [self.p_times_s(from_m + d, to_m) - self.p_times_s(from_m - d, to_m) for d in np.eye(3) / 2], -1
        )


class DippingLayer:
    """A slow layer over a fast half-space, whose plane top is 1 km under the origin and dips to the north-east."""

    def __init__(self, dip_deg, velocities_m_s=(3000.0, 5000.0)):
        slopes = np.tan(np.radians(dip_deg)) * np.array([0.6, 0.8])
        self._normal, self._slownesses = (
            np.append(-slopes, 1) / np.hypot(1, np.hypot(*slopes)),
            1 / np.array(velocities_m_s),
        )
        top = Surface((WIDE_M, WIDE_M), 1000 + slopes[0] * WIDE_M[:, None] + slopes[1] * WIDE_M)
        self.earth = EarthModel((layer(-2e4, velocities_m_s[0]), layer(1000, velocities_m_s[1])), horizons={1: top})

    def p_times_s(self, from_m, to_m):
        slow, fast = self._slownesses
        one_m, other_m = np.broadcast_arrays(
            *((np.asarray(at_m) - [0, 0, 1000]) @ self._normal for at_m in (from_m, to_m))
        )
        upper_m, lower_m = np.minimum(one_m, other_m), np.maximum(one_m, other_m)
        distances_m = np.linalg.norm(from_m - to_m, axis=-1)
        along_m = np.sqrt(np.maximum(distances_m**2 - (one_m - other_m) ** 2, 0))
        steep, heights_m = np.sqrt(slow**2 - fast**2), -(upper_m + lower_m)
        head_s = np.where(along_m * steep > heights_m * fast, along_m * fast + heights_m * steep, np.inf)
        low_m, high_m = 0 * along_m, along_m
        for _ in range(50):  # bisect Snell's law for the point at which the ray crosses
            run_m = (low_m + high_m) / 2
            legs_m = np.hypot(run_m, upper_m), np.hypot(along_m - run_m, lower_m)
            is_short = slow * run_m * legs_m[1] < fast * (along_m - run_m) * legs_m[0]
            low_m, high_m = np.where(is_short, run_m, low_m), np.where(is_short, high_m, run_m)
        cases_s = np.minimum(slow * distances_m, head_s), fast * distances_m
        return np.select([lower_m < 0, upper_m >= 0], cases_s, slow * legs_m[0] + fast * legs_m[1])
