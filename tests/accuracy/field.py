"""The real records in field/, compared with the results of analysts and other programs."""

import shutil
from datetime import datetime

import numpy as np

from accuracy.figures import (
    Figure,
    at_least,
    at_most,
    error,
    exactly,
    found,
    measures,
    unmatched,
    within_one_sigma,
)
from accuracy.networks import ALPINE_PICK_OFFSET_S
from focalis import core
from support.shared import SHARED, copy_of, processed, score, scoring
from support.surveys import configure, position_of

ICEQUAKES, DIKE, ALPINE, BYRON = "field/icequakes", "field/dike", "field/alpine", "field/byron"
CALIFORNIA, DOWNHOLE, REPEATERS, EL16 = "field/california", "field/downhole", "field/repeaters", "field/hypodd-el16"


@measures(ICEQUAKES)
def icequakes(folder):
    """`run`, compared with QuakeMigrate"""
    scores = score(ICEQUAKES, processed(ICEQUAKES, folder), tolerance_s=0.3)
    yield found(scores, exactly(3))
    yield error(scores, "location_m", at_most(200))


@measures(DIKE, slow=True)
def dike(folder):
    """`run`, compared with QuakeMigrate, and then the matched filter"""
    scores = score(DIKE, processed(DIKE, folder), tolerance_s=1)
    yield found(scores, at_least(24))
    yield unmatched(scores)
    yield error(scores, "location_m", at_most(1500))
    known_s = np.array([event.solution.origin_time.timestamp() for event in core.read_events(folder)])
    yield Figure("events that the matched filter adds", core.detect(folder, method="matched").added, guard=at_least(10))
    new_s = [event.solution.origin_time.timestamp() for event in core.read_events(folder) if event.solution.template]
    nearest_s = np.abs(np.subtract.outer(new_s, known_s)).min(initial=np.inf)
    yield Figure("the nearest of them to a known event, or its coda (s)", nearest_s, guard=at_least(3))


def _pick_times_s(path, keys):
    return {tuple(map(row.get, keys)): scoring().seconds(row["time"]) for row in scoring().rows(path)}


@measures(ALPINE)
def alpine(folder):
    """`run`, compared with the analysts"""
    scores = score(ALPINE, processed(ALPINE, folder), tolerance_s=1.5, pick_offset_s=ALPINE_PICK_OFFSET_S)
    yield found(scores, at_least(17))
    yield unmatched(scores, at_most(6))
    yield error(scores, "epicentre_m", at_most(1500))
    yield error(scores, "epicentre_m", at_most(4000), guard=at_most(6000), statistic="p90")
    yield within_one_sigma(scores)
    yield error(scores, "P_pick_ms", at_most(30))
    yield error(scores, "S_pick_ms", at_most(60))


_BYRON_TOLERANCE_S, _BYRON_WITHIN_M = 5, at_most(10_000)


@measures(BYRON)
def byron(folder):
    """`run`, compared with mttime"""
    scores = score(BYRON, processed(BYRON, folder), tolerance_s=_BYRON_TOLERANCE_S)
    yield found(scores, exactly(1))
    yield unmatched(scores, exactly(0))
    yield error(scores, "location_m", _BYRON_WITHIN_M)
    yield error(scores, "tensor_deg", at_most(25))
    yield error(scores, "mw", at_most(0.15))


def finds_byron(folder):
    """Return whether the catalogue holds the Byron earthquake within 10 km, and no other event."""
    scores = score(BYRON, folder, tolerance_s=_BYRON_TOLERANCE_S)
    return (scores["found"], scores["unmatched"]) == (1, 0) and _BYRON_WITHIN_M.holds(scores["location_m"]["median"])


@measures(CALIFORNIA)
def california(folder):
    """`pick` on single-station records, compared with the analysts. A missing pick counts as wrong"""
    core.pick_records(SHARED / CALIFORNIA / "records.mseed", folder / "picks.csv")
    paths = folder / "picks.csv", SHARED / CALIFORNIA / "analyst-picks.csv"
    ours_s, theirs_s = (_pick_times_s(path, ("receiver", "phase")) for path in paths)
    for phase, tolerance_s, target in (("P", 0.1, at_least(92)), ("S", 0.2, at_least(87))):
        errors_s = np.array([ours_s.get(key, np.inf) - time_s for key, time_s in theirs_s.items() if key[1] == phase])
        share = np.mean(np.abs(errors_s).round(6) <= tolerance_s)
        yield Figure(f"of {len(errors_s)} {phase} picks, matched within {tolerance_s} s (%)", 100 * share, target)


_BAD_LEVELS = {("weak", "ST01"), *(("noisy", name) for name in ("ST02", "ST09", "ST14", "ST16", "ST19"))}


@measures(DOWNHOLE)
def downhole(_):
    """`pick` on 20 levels: a smooth moveout, and the bad channels flagged"""
    for path in sorted((SHARED / DOWNHOLE).iterdir()):
        (record,) = core.pick_records(path)
        for phase in "PS":
            picks = [pick for pick in record.picks if pick.phase == phase]
            levels = [int(pick.receiver[2:]) for pick in picks]
            times_ms = np.array([1e3 * (pick.time - picks[0].time).total_seconds() for pick in picks])
            stray_ms = np.abs(times_ms - np.polyval(np.polyfit(levels, times_ms, 3), levels)).max()
            yield Figure(f"{path.stem}: levels with a pick of {phase}", len(picks), guard=at_least(19))
            yield Figure(f"{path.stem}: furthest {phase} pick from a cubic (ms)", stray_ms, guard=at_most(5))
        flagged = {(kind, name.split(".")[1]) for kind in ("weak", "noisy") for name in record.bad_channels[kind]}
        yield Figure(f"{path.stem}: bad levels missed, or good ones flagged", len(flagged ^ _BAD_LEVELS), exactly(0))


def _repeaters_found(folder, named):
    files = sorted((SHARED / REPEATERS).iterdir())
    (configure(copy_of(ALPINE, folder), records={"paths": ["own/*"]}) / "own").mkdir()
    for path in files[::2]:
        shutil.copy(path, folder / "own")
    core.run(folder)
    known = [event.name for event in core.read_events(folder)]
    for path in files[1::2]:
        shutil.copy(path, folder / "own")
    core.detect(folder, method="subspace", templates=known if named else [])
    times = [event.solution.origin_time for event in core.read_events(folder) if event.name not in known]
    starts = [datetime.strptime(f"{path.name[:18]}Z", "%Y-%m-%d-%H%M-%S%z") for path in files[1::2]]
    # Each file starts about 40 s before its event.
    count = sum(any(38 < (time - start).total_seconds() < 43 for time in times) for start in starts)
    yield Figure("events that `run` finds in the first half", len(known), guard=exactly(len(files[::2])))
    yield Figure(f"events found, of the other {len(starts)}", count, exactly(len(starts)))
    yield Figure("further matches", len(times) - count, guard=at_most(2))


@measures(REPEATERS, slow=True)
def repeaters(folder):
    """`detect --method subspace`, with the families that half of the events form"""
    yield from _repeaters_found(folder, named=False)


@measures(REPEATERS, slow=True)
def repeaters_named(folder):
    """`detect --method subspace`, with half of the events named as the templates of one subspace"""
    yield from _repeaters_found(folder, named=True)


@measures(EL16, slow=True)
def hypodd(folder):
    """`relocate`, compared with hypoDD, with the centroids removed"""
    source, theirs = SHARED / EL16, np.loadtxt(SHARED / EL16 / "reference/hypoDD.reloc")
    for stations, *files in (("station.sel", "event.sel", "dt.ct", "dt.cc"), ("station.dat", "El16.pha", "dt.cc")):
        project = core.create_project(folder / stations, receivers=source / stations, velocity=source / "hypoDD.inp")
        for name in files:
            core.import_catalog(project, source / name)
        yield Figure(f"from {', '.join(files)}: events relocated", core.relocate(project).done, guard=exactly(16))
        ours_m = {event.name: position_of(event) for event in core.read_events(project)}
        offsets_m = np.array(
            [ours_m[f"{row[0]:.0f}"] - (*project.survey.geography.to_local(*row[1:3]), 1e3 * row[3]) for row in theirs]
        )
        apart_m = np.linalg.norm(offsets_m - offsets_m.mean(axis=0), axis=1)
        yield Figure(f"from {', '.join(files)}: median distance (m)", np.median(apart_m), at_most(50))
