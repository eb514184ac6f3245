"""Optimisation of receiver positions, in given wells or in a new one.

The cost is the mean, over a sample of the target's nodes, of ln(condition number), ln(location error) or the minimum
detectable Mw, with a large penalty for each tensor element or value that is not determined. Receivers are placed along
wells by an exchange algorithm after Fedorov (1972), which here moves one receiver at a time to its best position. A new
well's trajectory is found by differential evolution (Storn and Price, 1997). The cost is Focalis's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from focalis.core.design.array_response import (
    ArrayResponse,
    DesignParameters,
    detectable_mw,
    location_errors_m,
    ranks_and_conditions,
)
from focalis.core.design.geometry import place_layout, planned_trajectory, with_receivers
from focalis.core.design.plan import Layout, Measure, PlannedWell, Region
from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.errors import InputError
from focalis.core.progress import Progress
from focalis.core.survey.survey import Receiver, Survey
from focalis.core.threads import map_slices

_CANDIDATES = 240
_STARTS = 4
_GENERATIONS = 22
_OFFSETS = 16
_MEAN_LAYERS = 8
_UNDETERMINED_COST = 20.0  # for each unresolved element or undetermined value; it exceeds any other cost


def node_costs(measure: Measure, values: np.ndarray, ranks: np.ndarray | float = 6) -> np.ndarray:
    """Return the cost that the optimiser minimises, at each node, from the `values` of the measure there.

    It is the logarithm of the condition number or of the location error, or the minimum detectable Mw itself. A NaN
    value is penalised, and so is each unit by which `ranks` falls short of 6.
    """
    return np.nan_to_num(
        values if measure == "detection" else np.log(values), nan=_UNDETERMINED_COST
    ) + _UNDETERMINED_COST * (6 - np.nan_to_num(ranks))


@dataclass(frozen=True, eq=False)
class Optimiser:
    """Places receivers so as to minimise the mean cost over the target.

    Attributes:
        survey: The survey, which gives the earth model.
        parameters: The study's assumptions.
        nodes_m: A sample of the target, as (north, east, depth) rows.
        measure: What is minimised: "condition", "location" or "detection".
        fixed: The receivers that stay where they are.
        count: The number of receivers to add.
        min_spacing_m: The smallest allowed distance between two new receivers along a well.
        progress: Receives progress, and can cancel the search.
    """

    survey: Survey
    parameters: DesignParameters
    nodes_m: np.ndarray
    measure: Measure
    fixed: tuple[Receiver, ...]
    count: int
    min_spacing_m: float
    progress: Progress

    def _array(self, receivers: Sequence[Receiver]) -> ArrayResponse:
        survey = replace(self.survey, receivers=tuple(receivers))
        return ArrayResponse(survey, self.nodes_m, self.parameters, _OFFSETS, with_times=self.measure != "condition")

    def _sums(self, receivers: Sequence[Receiver]) -> np.ndarray | float:
        return self._array(receivers).sums_for(self.measure)(self.nodes_m) if receivers else 0.0

    def _cost(self, sums: np.ndarray) -> np.ndarray:
        """Return the mean cost over the nodes, from sums of shape (…, node, sum)."""
        rows = sums.reshape(-1, sums.shape[-1])

        def part(own: slice) -> np.ndarray:
            if self.measure == "condition":
                return node_costs(self.measure, *ranks_and_conditions(rows[own])[::-1])
            return node_costs(
                self.measure,
                (location_errors_m if self.measure == "location" else detectable_mw)(rows[own], self.parameters),
            )

        return np.concatenate(map_slices(part, len(rows), 2048)).reshape(sums.shape[:-1]).mean(axis=-1)

    def place_in_wells(
        self, wells: Sequence[PlannedWell], spans_m: Sequence[tuple[float, float]]
    ) -> tuple[list[PlannedWell], float]:
        """Return the wells with the new receivers in them, and the cost.

        The candidate positions lie within each well's span (top, bottom) of measured depth. The exchange algorithm is
        run from several starting choices, and the best result is kept.
        """
        total_m = sum(bottom_m - top_m for top_m, bottom_m in spans_m)
        spacing_m, ratio = self.min_spacing_m, total_m / _CANDIDATES / self.min_spacing_m
        step_m = spacing_m * (
            1 / np.ceil(1 / max(ratio, 0.05))
            if ratio < 1
            else min(np.floor(ratio), total_m / spacing_m / self.count // 1 or 1)
        )
        candidates_md_m = [np.arange(bottom_m, top_m - 1e-9, -step_m)[::-1] for top_m, bottom_m in spans_m]
        layout = Layout(
            name="trial",
            wells=tuple(
                well.model_copy(update={"md_m": tuple(md_m.tolist()), "names": ()})
                for well, md_m in zip(wells, candidates_md_m, strict=True)
            ),
        )
        owners = np.repeat(np.arange(len(wells)), [len(one) for one in candidates_md_m])
        md_m = np.concatenate(candidates_md_m)
        conflicts = (owners[:, None] == owners) & (np.abs(md_m[:, None] - md_m) < spacing_m - 1e-6)
        packed = _first_without_conflict(np.arange(len(md_m)), conflicts, len(md_m))
        if len(packed) < self.count:
            cause = f"only {len(packed)} receivers fit {spacing_m:g} m apart in {total_m:,.0f} m of well"
            raise InputError(cause, cure="Ask for fewer, or closer, or give more room")
        sums_of = self._array(place_layout(layout).receivers).sums_for(self.measure)
        candidate_sums = np.array([sums_of(self.nodes_m, slice(k, k + 1)) for k in range(len(md_m))])
        fixed = self._sums(self.fixed)
        random, found = np.random.default_rng(0), []
        for start in range(_STARTS):
            self.progress.step("Placing the receivers", start, _STARTS)
            chosen = _first_without_conflict(random.permutation(len(md_m)), conflicts, self.count)
            if start == 0 or len(chosen) < self.count:
                chosen = packed[np.linspace(0, len(packed) - 1, self.count).round().astype(int)]
            found.append(self._exchange(chosen, candidate_sums, fixed, conflicts))
        chosen, cost = min(found, key=lambda one: one[1])
        placed = [with_receivers(well, np.sort(md_m[chosen][owners[chosen] == k])) for k, well in enumerate(wells)]
        return [well.model_copy(update={"names": ()}) for well in placed], cost

    def _exchange(
        self, chosen: np.ndarray, candidate_sums: np.ndarray, fixed: np.ndarray | float, conflicts: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Move each chosen receiver in turn to the best free candidate, until the cost stops falling."""
        cost, last = float(self._cost(fixed + candidate_sums[chosen].sum(axis=0))), np.inf
        while cost < last - 1e-4:
            last = cost
            for moving in range(len(chosen)):
                self.progress.check()
                others = np.delete(chosen, moving)
                free = np.flatnonzero(~conflicts[others].any(axis=0))
                costs = self._cost(fixed + candidate_sums[others].sum(axis=0) + candidate_sums[free])
                chosen[moving] = free[costs.argmin()]
                cost = float(costs.min())
        return chosen, cost

    def design_new_well(self, region: Region, name: str, dogleg_limit_deg: float, target_m: np.ndarray) -> PlannedWell:
        """Return a new build-and-hold well in the region, with its receivers placed.

        Each trial trajectory is judged with an evenly spaced string. `target_m` has the lowest and the highest corner
        of the target's bounding box, as (north, east, depth) rows.
        """
        from scipy.optimize import differential_evolution  # slow to import

        flat = self
        if not self.survey.earth.is_flat:  # thousands of trial receivers would each need their travel times solved
            self.progress.on_note("The well is shaped in the 3D model's mean layers, and its receivers placed in 3D.")
            flat = replace(
                self, survey=replace(self.survey, earth=_mean_layers(self.survey.earth, self.nodes_m, region))
            )
        fixed, head_m = flat._sums(self.fixed), region.wellhead_depth_m
        low_m, high_m = np.transpose([region.north_m, region.east_m, region.depth_m])
        if high_m[2] <= head_m:
            raise InputError("the region is not below the wellhead", cure="Depth is positive down")
        needed_m = (self.count - 1) * self.min_spacing_m
        longest_m = high_m[2] - head_m + np.linalg.norm((high_m - low_m)[:2])

        def well_from(unit_parameters: np.ndarray) -> tuple[PlannedWell, tuple[float, float]]:
            """Return the well that numbers from 0 to 1 encode, and its usable span of measured depth."""
            north_m, east_m = np.clip((low_m + unit_parameters[:3] * (high_m - low_m)).round(1), low_m, high_m)[
                :2
            ].tolist()
            well = PlannedWell(
                name=name,
                east_m=east_m,
                north_m=north_m,
                depth_m=head_m,
                length_m=min(longest_m, 30_000),
                kickoff_m=round(
                    max(high_m[2] - head_m - unit_parameters[2] * (high_m[2] - low_m[2] + 1719 / dogleg_limit_deg), 0),
                    1,
                ),
                build_deg=max(np.floor(dogleg_limit_deg * (20 + 80 * unit_parameters[3])) / 100, 0.01),
                inclination_deg=round(90 * unit_parameters[4], 1),
                azimuth_deg=round(720 * unit_parameters[5] % 360, 1),
            )
            path = planned_trajectory(well)
            md_m = np.linspace(0, well.length_m, 2000)
            along_m = path.position_at(md_m)
            inside = np.logical_and.accumulate(
                ((along_m[:, :2] >= low_m[:2] - 1e-6) & (along_m[:, :2] <= high_m[:2] + 1e-6)).all(axis=1)
                & (along_m[:, 2] <= high_m[2])
                & (np.linalg.norm(along_m - np.clip(along_m, *target_m), axis=1) >= region.clearance_m)
            )
            usable_m = md_m[inside & (along_m[:, 2] >= low_m[2])]
            top_m, bottom_m = (
                (float(np.ceil(usable_m[0])), float(np.floor(usable_m[-1]))) if len(usable_m) else (1.0, 0.0)
            )
            return well.model_copy(update={"length_m": max(bottom_m, 1.0)}), (top_m, bottom_m)

        def well_cost(unit_parameters: np.ndarray) -> float:
            well, (top_m, bottom_m) = well_from(unit_parameters)
            if (spare_m := bottom_m - top_m - needed_m) < 0:
                return 10 * _UNDETERMINED_COST - spare_m
            first_m, last_m = top_m + spare_m * unit_parameters[6] ** 2 * 0.9, bottom_m
            trial = Layout(name="trial", wells=(with_receivers(well, np.linspace(first_m, last_m, self.count)),))
            return float(self._cost(np.asarray(fixed + flat._sums(place_layout(trial).receivers))))

        generations = iter(range(1, _GENERATIONS + 1))
        result = differential_evolution(
            well_cost,
            [(0, 1)] * 7,
            maxiter=_GENERATIONS,
            popsize=5,
            tol=0,
            seed=0,
            polish=False,
            callback=lambda *_, **__: self.progress.step("Shaping the well", next(generations), _GENERATIONS),
        )
        well, (top_m, bottom_m) = well_from(result.x)
        if bottom_m - top_m < needed_m:
            raise InputError(
                f"no well in the region holds a string of {needed_m:g} m",
                cure=f"Widen it, {'lessen the clearance, ' if region.clearance_m > 0 else ''}or ask for fewer",
            )
        return self.place_in_wells([well], [(top_m, bottom_m)])[0][0]


def _mean_layers(earth: EarthModel, nodes_m: np.ndarray, region: Region) -> EarthModel:
    """Return flat layers with a 3D model's mean slowness at each depth, above and below the nodes."""
    top_m = min(region.wellhead_depth_m, nodes_m[:, 2].min())
    edges_m = np.linspace(top_m, max(region.depth_m[1], nodes_m[:, 2].max()), _MEAN_LAYERS + 1)
    layers = []
    for upper_m, lower_m in pairwise(edges_m.tolist()):
        inside_m = np.column_stack([nodes_m[:, :2], np.linspace(upper_m, lower_m, len(nodes_m) + 2)[1:-1]])
        vp_m_s, vs_m_s = (1 / np.mean(1 / earth.velocities_m_s(inside_m), axis=0)).tolist()
        rock = earth.rock_at(inside_m.mean(axis=0))
        layers.append(Layer(upper_m, vp_m_s, vs_m_s, rock.density_kg_m3, rock.qp, rock.qs))
    return EarthModel(tuple(layers))


def _first_without_conflict(order: np.ndarray, conflicts: np.ndarray, max_count: int) -> np.ndarray:
    """Take up to `max_count` candidates in this order, skipping each that is too near to one already taken."""
    chosen: list[int] = []
    for candidate in order.tolist():
        if len(chosen) < max_count and not conflicts[candidate, chosen].any():
            chosen.append(candidate)
    return np.array(chosen, int)
