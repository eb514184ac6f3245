"""Synthetic multiplets whose mechanisms vary, with catalogues in which only the strong events have mechanisms."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from scipy.spatial.transform import Rotation

from focalis import core
from focalis.core.catalog.event import Event, Pick, Solution
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.context.processing_context import open_context
from focalis.core.progress import Progress
from support import exact
from support.surveys import MEDIUM, Planted

CENTRE_M = np.array([10.0, -15.0, 2000.0])


def context_of(folder):
    return open_context(core.open_project(folder), Progress())


def turned(matrix, rms_deg, random):
    """Return a tensor after a random rotation with this root mean square angle."""
    turn = Rotation.from_rotvec(random.normal(0, np.radians(rms_deg) / np.sqrt(3), 3)).as_matrix()
    return turn @ matrix @ turn.T


def varied_family(times_s, mw, turn_deg, seed, centre_m=CENTRE_M, scatter_m=3.0):
    """Return double couples near one position, which are turned from a shared one by `turn_deg` (rms)."""
    random = np.random.default_rng(seed)
    fault = random.uniform([0, 20, -180], [360, 90, 180])
    return [
        Planted(
            float(time_s),
            random.normal(centre_m, scatter_m),
            turned(core.MomentTensor.from_fault(*fault, size).matrix, turn_deg, random),
        )
        for time_s, size in zip(times_s, np.broadcast_to(mw, len(times_s)), strict=True)
    ]


def true_polarities(planted, receivers):
    """Return the sign of the P radiation towards each receiver, along a straight ray."""
    offsets_m = {name: np.subtract(place_m, planted.position_m) for name, place_m in receivers.items()}
    return {name: int(np.sign(one @ planted.tensor @ one)) for name, one in offsets_m.items()}


@dataclass
class Cataloguer:
    """Makes catalogue events of planted ones, with errors in their positions and times.

    Attributes:
        receivers: The receivers' positions by name.
        off_m: The standard deviation of each coordinate, which the events state. The origin times are off to match.
    """

    receivers: dict
    off_m: float = 3.0
    medium: tuple = MEDIUM
    seed: int = 0

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)

    def event(self, planted, mechanism=None, **fields):
        """Return an event with no picks, named for its time."""
        north_m, east_m, depth_m = self.random.normal(planted.position_m, self.off_m).tolist()
        solution = Solution(
            origin_time=planted.time + timedelta(seconds=self.random.normal(0, self.off_m / self.medium[0])),
            north_m=north_m,
            east_m=east_m,
            depth_m=depth_m,
            **dict.fromkeys(("sigma_north_m", "sigma_east_m", "sigma_depth_m"), self.off_m),
            mechanism=mechanism,
            **fields,
        )
        return Event(name=f"{planted.origin_s:.2f}", solution=solution)

    def with_tensor(self, planted, error_deg):
        """Return an event whose tensor is off by `error_deg` (rms), and has the covariance that says so."""
        scale = np.linalg.norm(planted.tensor) * np.radians(error_deg) / np.sqrt(5)
        error = scale * self.random.standard_normal((3, 3))
        covariance = scale**2 * np.diag([1, 0.5, 0.5, 1, 0.5, 1])
        tensor = core.MomentTensor.from_matrix(planted.tensor + (error + error.T) / 2)
        return self.event(planted, Mechanism(tensor=tensor, covariance=tuple(map(tuple, covariance.tolist()))))

    def with_plane(self, planted, error_deg):
        """Return an event that has only a fault plane, which is off by a Kagan angle of `error_deg` (rms)."""
        plane = core.MomentTensor.from_matrix(turned(planted.tensor, error_deg, self.random)).planes[0]
        return self.event(planted, Mechanism(method="polarities", plane=plane, error_deg=error_deg))

    def with_polarities(self, planted, probability):
        """Return an event with a P pick at each receiver, whose polarity is right with this probability."""
        picks = []
        for name, sign in true_polarities(planted, self.receivers).items():
            travel_s = np.linalg.norm(self.receivers[name] - planted.position_m) / self.medium[0]
            picks.append(
                Pick(
                    receiver=name,
                    phase="P",
                    time=planted.time + timedelta(seconds=travel_s),
                    polarity=sign if self.random.random() < probability else -sign,
                    polarity_probability=probability,
                )
            )
        return replace(self.event(planted), picks=tuple(picks))


def tensor_error_deg(mechanism, planted):
    """Return the angle between a mechanism's tensor and the true one."""
    return exact.angle_deg(mechanism.tensor.matrix, planted.tensor)
