"""Locations from picks: how often their stated errors hold the reference, the check of Vp/Vs, and S alone."""

import shutil
from datetime import datetime

import numpy as np

from accuracy.figures import Figure, at_least, at_most, between, exactly, measures
from focalis import core
from focalis.core.context.processing_context import open_context
from focalis.core.location.pick_locator import PickLocator
from focalis.core.statistics.vp_vs import vp_vs_of_events
from support.shared import SHARED, matched, processed, scoring, true_events
from support.straight_rays import locator_in, offset_m
from support.surveys import configure

_SETS = ("alpine", "corinth", "coso", "elk", "dike", "icequakes", "italy", "parkfield")
_CHI_SQUARE_95 = 5.99
_SUBSETS = 60  # for each data set and each range of sizes


def _true_position_m(row):
    return np.array([row["north_m"], row["east_m"], row["depth_m"]], float)


def _reference(name, folder, velocity="velocity.csv"):
    """Return a locator in a field set's layers, and each reference event's picks and position."""
    source = SHARED / "field" / name
    folder.mkdir(parents=True)
    for ours, theirs in (("project.toml",) * 2, ("receivers.csv",) * 2, ("velocity.csv", velocity)):
        shutil.copyfile(source / theirs, folder / ours)
    configure(folder, survey={"velocity_grid": None}, records={"paths": None, "inventory": None})
    picks = {}
    for row in scoring().rows(next(source.rglob("picks.csv"))):
        time, error_s = datetime.fromisoformat(row["time"]), float(row.get("uncertainty_s") or 0) or None
        pick = core.Pick(receiver=row["receiver"], phase=row["phase"], time=time, uncertainty_s=error_s)
        picks.setdefault(row["event"], {})[pick.receiver, pick.phase] = pick
    rows = [row for row in true_events(f"field/{name}") if len(picks.get(row["event"], ())) >= 4]
    return locator_in(folder), [([*picks[row["event"]].values()], _true_position_m(row)) for row in rows]


def _coverage(solutions, positions_m):
    """Return, for each event, whether the epicentre is in the 95% region of the covariance and of the two sigmas."""
    rows = []
    for solution, position_m in zip(solutions, positions_m, strict=True):
        apart_m, covariance = offset_m(solution, position_m)[:2], np.array(solution.covariance)[:2, :2]
        rows.append([apart_m @ np.linalg.solve(covariance, apart_m), apart_m**2 @ (1 / covariance.diagonal())])
    return np.array(rows) < _CHI_SQUARE_95


def _located(locator, events):
    return [
        core.Event(name="", picks=tuple(picks), solution=locator.add_arrivals_and_errors(locator.locate(picks), picks))
        for picks, _ in events
    ]


@measures("field/parkfield", slow=True)
def location_errors(folder):
    """The references' picks of eight field sets, all and in random subsets, located in each project's layers"""
    random, shares = np.random.default_rng(0), {"all": [], "7 to 10": [], "4 to 6": []}
    for name in _SETS:
        locator, events = _reference(name, folder / name)
        located = _located(locator, events)
        inside = _coverage([event.solution for event in located], [position_m for _, position_m in events])
        shares["all"].append(inside.mean(axis=0))
        yield Figure(
            f"{name}: epicentres in the 95% region, of {len(events)} (%)", 100 * inside[:, 0].mean(), at_least(80)
        )
        if check := vp_vs_of_events(located):
            yield Figure(
                f"{name}: Vp/Vs of the picks, ± {check.sigma:.2f}, with {check.modelled:.2f} modelled", check.observed
            )
            # Plain least-squares lines through the picks disagree with these two models too: 1.57 and 1.88.
            yield Figure(f"{name}: warnings of Vp/Vs", check.disagrees, exactly(name in ("alpine", "parkfield")))
        for label, sizes in (("7 to 10", (7, 11)), ("4 to 6", (4, 7))):
            chosen = [events[number] for number in random.integers(len(events), size=_SUBSETS)]
            subsets = [
                [picks[n] for n in random.permutation(len(picks))[: random.integers(*sizes)]] for picks, _ in chosen
            ]
            shares[label].append(_coverage(map(locator.locate, subsets), [one[1] for one in chosen]).mean(axis=0))
    for label, rows in shares.items():
        for region, share in zip(("covariance", "two sigmas"), np.mean(rows, axis=0), strict=True):
            yield Figure(
                f"{label} picks, mean over the sets: in the 95% region of the {region} (%)",
                100 * share,
                between(80, 99),
            )


@measures("field/elk")
def wrong_vp_vs(folder):
    """The manual picks, located with the authors' velocities, whose Vs is a third too high"""
    locator, events = _reference("elk", folder / "elk", "velocity-authors.csv")
    (event,) = _located(locator, events)
    solution = event.solution
    yield Figure("events flagged for Vp/Vs", core.QcFlag.VP_VS_MISMATCH in solution.flags, exactly(1))
    yield Figure("Vp/Vs of the picks", vp_vs_of_events([event]).observed, between(1.8, 2.0))
    ratios = offset_m(solution, events[0][1]) / [solution.sigma_north_m, solution.sigma_east_m, solution.sigma_depth_m]
    yield Figure("the largest error of a coordinate, in its standard deviations", np.abs(ratios).max(), at_most(2))


def _from_s_alone(case, folder, max_azimuth_deg):
    events = {event.name: event for event in core.read_events(processed(case, folder))}
    configure(folder, grid={"east_m": [-500, 1000], "north_m": [-500, 1000]})  # it holds both sides of the well
    context = open_context(core.open_project(folder), core.Progress())
    locator, well_m, rows = PickLocator(context), context.survey.positions_m[0, :2], []
    for true, ours in matched(case, folder):
        if solution := locator.locate([pick for pick in events[ours["event"]].picks if pick.phase == "S"]):
            true_m = _true_position_m(true)
            found_m = np.array([solution.north_m, solution.east_m, solution.depth_m], float)
            azimuth_deg = abs(np.angle(complex(*found_m[:2] - well_m) / complex(*true_m[:2] - well_m), deg=True))
            rows.append((azimuth_deg, np.linalg.norm(found_m - true_m), core.QcFlag.SECOND_LOCATION in solution.flags))
    azimuths_deg, distances_m, flagged = np.array(rows).T
    yield Figure(f"events with no azimuth, of {len(rows)}", np.isnan(azimuths_deg).sum())
    yield Figure("median azimuth error (°)", np.nanmedian(azimuths_deg), guard=at_most(max_azimuth_deg))
    yield Figure("median position error (m)", np.nanmedian(distances_m))
    yield Figure("events on the wrong side of the well", np.sum(azimuths_deg > 90))
    yield Figure("of those, without the flag of a second location", np.sum((azimuths_deg > 90) & (flagged == 0)))


@measures("cases/single-well", slow=True)
def s_alone(folder):
    """The S picks of `run` alone, in a grid on both sides of the well"""
    yield from _from_s_alone("cases/single-well", folder, 1.5)


@measures("cases/rough-one-well", slow=True)
def s_alone_in_rough_rock(folder):
    """The S picks of `run` alone, in a grid on both sides of the well"""
    yield from _from_s_alone("cases/rough-one-well", folder, 6)
