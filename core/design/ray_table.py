"""A table of the direct rays from many nodes to an array, by source depth and horizontal offset.

Rays in flat layers do not depend on azimuth, so a few dozen offsets for each pair of source and receiver depths are
enough to interpolate the rays from every node.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from focalis.core.survey.survey import Survey
from focalis.core.threads import map_threads
from focalis.core.traveltimes.layered import RayTracer
from focalis.kernels import design

MODES = {"both": [1, 1, 1], "P": [1, 0, 0], "S": [0, 1, 1]}
_MODE_OF_FIELD, _ELEMENT_OF_FIELD = [0, 0, 0, 1, 1, 1, 2, 2], [0, 2, 5, 0, 2, 5, 1, 4]
Arguments = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_DIFFERENCE_STEP = 1e-5  # for the travel times' derivatives, as a fraction of the distance


class RayTable:
    """The table of rays that the design kernels interpolate, with the fields that `kernels/design.py` defines.

    Args:
        survey: The earth model and the receivers.
        nodes_m: (north, east, depth) rows, whose depths and horizontal extent the table covers.
        phases: The arrivals that are used: "P", "S" or "both".
        offsets: The number of offsets that are traced for each pair of depths.
        with_times: Whether to add the times, gradients and t* that location errors need, at three times the cost.
    """

    def __init__(self, survey: Survey, nodes_m: np.ndarray, phases: str, offsets: int, with_times: bool) -> None:
        self.depths_m, self._receivers_m = np.unique(nodes_m[:, 2]), survey.positions_m
        receiver_levels = [(receiver.depth_m, receiver.surface) for receiver in survey.receivers]
        firsts, self._groups = np.unique(receiver_levels, axis=0, return_index=True, return_inverse=True)[1:]
        plan_m = self._receivers_m[:, :2]
        low_m = nodes_m[:, :2].min(axis=0)
        high_m = nodes_m[:, :2].max(axis=0)
        nearest_m = np.linalg.norm(np.clip(plan_m, low_m, high_m) - plan_m, axis=1)
        farthest_m = np.linalg.norm(np.maximum(np.abs(plan_m - low_m), np.abs(plan_m - high_m)), axis=1) + 1e-3
        self.table = np.zeros((len(firsts), len(self.depths_m), offsets, design.FIELDS))
        self._spans = np.empty((*self.table.shape[:2], 3))

        def fill(group: int) -> None:
            own, receiver = self._groups == group, survey.receivers[firsts[group]]
            reach_m = np.array([nearest_m[own].min(), farthest_m[own].max()])
            heights_m = np.abs(self.depths_m - receiver.depth_m)[:, None]
            knees_m = 2 * np.maximum(heights_m, 0.02 * reach_m[1])
            first, last = (reach_m / (reach_m + knees_m)).T
            self._spans[group] = np.column_stack([knees_m[:, 0], first, (offsets - 1) / (last - first)])
            fractions = np.linspace(first, last, offsets).T
            offsets_m = np.maximum(knees_m * fractions / (1 - fractions), 1e-3)
            tracer = RayTracer(replace(survey, receivers=(replace(receiver, north_m=0.0, east_m=0.0),)))
            sources_m = np.stack(np.broadcast_arrays(-offsets_m, 0.0, self.depths_m[:, None]), axis=-1).reshape(-1, 3)
            fields = self.table[group].reshape(-1, design.FIELDS)
            _trace(tracer, sources_m, np.hypot(offsets_m, heights_m).reshape(-1, 1), MODES[phases], with_times, fields)

        map_threads(fill, range(len(firsts)))
        for mode in (slice(0, 3), slice(3, 6), slice(6, 8)):
            # The sign of an excitation is arbitrary, and a flip between two offsets would spoil the interpolation.
            excitations = self.table[..., mode]
            sign_changes = np.where((excitations[:, :, 1:] * excitations[:, :, :-1]).sum(axis=-1) < 0, -1, 1)
            excitations[:, :, 1:] *= np.cumprod(sign_changes, axis=-1)[..., None]

    @property
    def greatest_tstar_s_m(self) -> float:
        """The greatest t* of a ray over its distance."""
        return float(self.table[..., design.TSTAR : design.TIME].max())

    def parts(self, nodes_m: np.ndarray, receivers: slice) -> Iterator[tuple[slice, Arguments]]:
        """Yield the receivers, all at once, with what the functions of `kernels.design` need for them and the nodes.

        The values are the table, its offset axes, each receiver's index in it, the receivers' and the nodes' positions,
        and each node's index along its depth axis.
        """
        depths = np.searchsorted(self.depths_m, nodes_m[:, 2])
        yield (
            receivers,
            (self.table, self._spans, self._groups[receivers], self._receivers_m[receivers], nodes_m, depths),
        )


def _trace(
    tracer: RayTracer,
    sources_m: np.ndarray,
    distances_m: np.ndarray,
    modes: list[int],
    with_times: bool,
    fields: np.ndarray,
) -> None:
    """Fill `fields` (source, field) with the rays from `sources_m` to the tracer's one receiver."""
    arrivals = tracer.direct_rays(sources_m)
    power, time_s = np.abs(arrivals.polarisation[:, 0]) ** 2, arrivals.time_s[:, 0]
    amplitudes = np.sqrt(power.sum(axis=-1)) * modes * distances_m
    fields[:, : design.TSTAR] = (
        amplitudes[:, _MODE_OF_FIELD] * arrivals.excitation[:, 0, _MODE_OF_FIELD, _ELEMENT_OF_FIELD]
    )
    if with_times:
        # The vertical step is towards the receiver. From an interface, the opposite step would enter another layer.
        step_signs = np.where(sources_m[:, 2:] > tracer.receivers_m[0, 2], -1, 1)
        along, down = (
            (tracer.direct_rays(sources_m + steps_m * axis).time_s[:, 0] - time_s) / steps_m
            for steps_m, axis in (
                (_DIFFERENCE_STEP * distances_m, np.eye(3)[0]),
                (_DIFFERENCE_STEP * distances_m * step_signs, np.eye(3)[2]),
            )
        )
        down = np.clip(down, -1 / tracer.survey.earth.min_velocity_m_s, 1 / tracer.survey.earth.min_velocity_m_s)
        horizontal_fraction = power[:, 0, :1] / np.maximum(power[:, 0].sum(axis=1, keepdims=True), 1e-300)
        horizontal_fraction *= (distances_m / sources_m[:, :1]) ** 2
        fields[:, design.TSTAR :] = np.hstack(
            [arrivals.tstar_s[:, 0] / distances_m, time_s / distances_m, along, down, horizontal_fraction]
        )
