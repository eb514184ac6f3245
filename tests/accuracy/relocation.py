"""Relative relocation of a real swarm with an analyst's corrections, and in a 3D model."""

import csv
from datetime import datetime

import numpy as np

from accuracy.figures import Figure, at_least, at_most, measures
from focalis import core
from focalis.core.catalog.event import Pick, position_of
from focalis.core.catalog.store import Store
from focalis.core.review import edits
from focalis.core.review.history import History
from focalis.core.review.session import ReviewSession
from focalis.core.review.snapshot import first_snapshot
from support.shared import SHARED, copy_of, processed

DIKE, PARKFIELD = "field/dike", "field/parkfield"


def _reference(name):
    with (SHARED / DIKE / "truth" / name).open() as file:
        return list(csv.DictReader(file))


def _correct_every_third(project):
    """Give every third of the reference's events its picks, as if an analyst had set them. Return their names."""
    session, history = ReviewSession(project, core.Progress()), History(project.catalog_path)
    events, picks, names = core.read_events(project), _reference("picks.csv"), []
    for row in _reference("events.csv")[::3]:
        time = datetime.fromisoformat(row["origin_time"])
        for event in (one for one in events if abs((one.solution.origin_time - time).total_seconds()) < 0.6):
            with Store(project.catalog_path) as store:
                number = store.id_of(event.name)
            for own in (one for one in picks if one["event"] == row["event"]):
                at = datetime.fromisoformat(own["time"])
                pick = Pick(receiver=own["receiver"], phase=own["phase"], time=at, manual=True, author="analyst")
                history.make(lambda store, number=number, pick=pick: edits.set_pick(store, number, pick))
            session.solve_if_stale(number)
            names.append(event.name)
    return names


def _flagged(folder):
    return np.count_nonzero(first_snapshot(folder).table["review_flags"])


@measures(DIKE, slow=True)
def corrected_swarm(folder):
    """`run`, a third of the events given QuakeMigrate's picks as corrections, and then `relocate`"""
    project = core.open_project(processed(DIKE, folder))
    names, flagged = _correct_every_third(project), _flagged(project.folder)
    before = {event.name: event.solution for event in core.read_events(project)}
    summary = core.relocate(project)
    after = {event.name: event.solution for event in core.read_events(project)}
    yield Figure(f"flagged events, which were {flagged}", _flagged(project.folder), guard=at_most(flagged + 1))
    yield Figure(f"of {len(names)} corrected events, those that refuse their correlations", len(summary.contradicted))
    shifts_m = np.array([np.linalg.norm(position_of(after[name]) - position_of(before[name])) for name in names])
    errors_m = np.array([np.trace(np.array(before[name].covariance)[:3, :3]) ** 0.5 for name in names])
    yield Figure("their median shift (m)", np.median(shifts_m))
    yield Figure("their largest shift (m)", shifts_m.max())
    yield Figure("their largest shift, in their own location errors", (shifts_m / errors_m).max(), guard=at_most(1.5))


def _distance_from_plane_m(folder):
    positions_m = np.array([position_of(event.solution) for event in core.read_events(folder)])
    across_m = positions_m @ np.linalg.svd(positions_m - np.median(positions_m, axis=0), full_matrices=False)[2][2]
    return np.median(np.abs(across_m - np.median(across_m)))


@measures(PARKFIELD, slow=True)
def fault_in_3d(folder):
    """`locate` and then `relocate` from the picks, in the 3D model"""
    job = copy_of(PARKFIELD, folder)
    core.import_catalog(job, job / "events.csv", picks=job / "picks.csv")
    core.locate_events(job)
    before_m, summary = _distance_from_plane_m(job), core.relocate(job)
    yield Figure("events relocated, of 259", summary.done, guard=at_least(250))
    label = f"residual of the differential times, which was {1e3 * summary.residual_before_s:.0f} (ms)"
    yield Figure(label, 1e3 * summary.residual_after_s, guard=at_most(25))
    label = f"median distance from the fault's plane, which was {before_m:.0f} (m)"
    yield Figure(label, _distance_from_plane_m(job), guard=at_most(before_m))
