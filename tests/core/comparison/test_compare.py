"""Comparing a catalogue with a reference."""

import csv
import json
from datetime import timedelta
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from focalis import core
from focalis.app.cli.main import BAD_INPUT, main
from focalis.core.comparison.association import pair_events
from focalis.core.comparison.differences import event_pair
from support.shared import SHARED, copy_of, needs_shared, score, true_events
from support.surveys import START, Job, configure


def at(seconds):
    return START + timedelta(seconds=seconds)


def events(*rows, **columns):
    """Return a table of events from rows of (name, seconds after `START`, east), and any further columns."""
    names, times_s, east_m = zip(*rows, strict=True)
    place = {"east_m": east_m, "north_m": 0.0, "depth_m": 2000.0}
    return pd.DataFrame({"event": names, "origin_time": [*map(at, times_s)], **place, **columns})


def picks(*rows):
    return pd.DataFrame([(*key, at(time_s)) for *key, time_s in rows], columns=["event", "receiver", "phase", "time"])


@pytest.fixture
def folder(tmp_path):
    """A project with the events a to d at 1, 2, 3 and 4 s, of which only the first has picks."""
    folder = Job(duration_s=1).write(tmp_path / "job")
    own = events(("a", 1, 0), ("b", 2, 0), ("c", 3, 0), ("d", 4, 0), mw=[1.0, 1.5, 0.5, 0.2], sigma_east_m=10.0)
    own_picks = picks(("a", "A0", "P", 1.1), ("a", "A0", "S", 1.2), ("a", "A1", "P", 1.19), ("a", "B0", "P", 1.1))
    core.import_catalog(folder, own.assign(sigma_north_m=10.0), picks=own_picks)
    return folder


REFERENCE = events(
    *(("r1", 1.01, 20), ("r2", 1.98, -30), ("r3", 3, 0), ("r4", 7, 0), ("r5", 8, 0)),
    mw=[1.1, 1.3, None, None, None],
    ml=[None, None, 0.9, 1.0, 1.0],
)


def test_counts_scores_and_differences_are_those_worked_out_by_hand(folder):
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    found = core.compare(folder, REFERENCE)
    assert (found.matched, found.missed, found.extra) == (3, 2, 1)
    assert (found.precision, found.recall, found.f1) == pytest.approx((3 / 4, 3 / 5, 2 / 3))
    assert [pair.event or pair.reference_event for pair in found.pairs] == ["a", "b", "c", "d", "r4", "r5"]
    assert [pair.time_difference_s for pair in found.pairs[:4]] == [-0.01, 0.02, 0, None]
    assert (found.epicentre_m.median, found.epicentre_m.p90_absolute, found.east_m.median) == (20, 28, 0)
    assert (found.in_95_region, found.with_region) == (pytest.approx(2 / 3), 3)  # the region's radius is 24.5 m
    medians = {kind: (one.count, one.median) for kind, one in found.magnitudes.items()}
    assert medians == {"Mw": (2, pytest.approx(0.05)), "Mw - ML": (1, -0.4)}
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_tolerances_and_a_time_range_decide_what_counts(folder):
    def counts(**options):
        found = core.compare(folder, REFERENCE, **options)
        return found.matched, found.missed, found.extra

    assert counts(tolerance_s=0.015) == counts(tolerance_m=25) == (2, 3, 2)
    assert counts(start=at(1.005), end=at(5)) == (3, 0, 1)
    assert "may be the same" in core.compare(folder, REFERENCE, tolerance_s=0.015).notes[0]
    late = REFERENCE.assign(origin_time=REFERENCE.origin_time + timedelta(hours=1))
    assert "its times are UTC" in core.compare(folder, late).notes[0]


def test_picks_are_compared_by_phase_and_a_swap_is_counted(folder):
    rows = [("r1", name, phase, time_s) for name in ("A0", "A1", "far") for phase, time_s in (("P", 1.09), ("S", 1.2))]
    rows += [("r1", "A0", "S", 1.3), ("r9", "A0", "P", 9)]
    found = core.compare(folder, REFERENCE, picks=picks(*rows), pick_offset_s=0.004)
    p, s = found.picks.values()
    assert [(one.reference, one.matched, one.extra) for one in (p, s)] == [(2, 2, 1), (2, 1, 0)]
    assert (p.time_s.median, s.time_s.median, found.phases_swapped) == pytest.approx((0.051, -0.004, 1 / 3))
    assert [note.rpartition(": ")[2] for note in found.notes] == ["r9.", "1.", "far."]


def test_noise_and_rejected_events_take_no_part_and_a_shot_is_never_missed(folder):
    reference = REFERENCE.assign(type=["shot", "noise", "event", "shot", "event"], status=[None] * 4 + ["rejected"])
    found = core.compare(folder, reference)
    assert (found.matched, found.missed, found.extra) == (2, 0, 2)


def test_another_project_and_its_quakeml_are_converted_to_the_projects_coordinates(folder, tmp_path):
    configure(folder, survey={"origin": {"latitude": 50.0, "longitude": 8.0}})
    core.export_catalog(folder, tmp_path / "events.xml")
    elsewhere = {"origin": {"latitude": 50.01, "longitude": 8.02}, "datum_elevation_m": 300}
    other = configure(Job(duration_s=1).write(tmp_path / "other"), survey=elsewhere)
    core.import_catalog(other, tmp_path / "events.xml")
    assert core.read_events(other)[0].solution.depth_m == 2300
    for reference in (other, other / "project.toml", tmp_path / "events.xml", core.to_obspy_catalog(other)):
        found = core.compare(folder, reference)
        assert (found.f1, found.picks["P"].matched) == (1, 3)
        assert found.hypocentre_m.p90_absolute < 0.01


def test_the_pairing_is_the_best_of_all_that_are_possible():
    random = np.random.default_rng(0)
    for _ in range(30):
        times_s, east_m = random.uniform(0, 4, (2, 5)).round(3), random.uniform(0, 1000, (2, 5))
        ours, theirs = (
            [core.Solution(origin_time=at(t), east_m=x, north_m=0, depth_m=0) for t, x in zip(*side, strict=True)]
            for side in zip(times_s, east_m, strict=True)
        )
        lags_s = np.abs(np.subtract.outer(*times_s))
        costs = np.where(lags_s < 0.7005, lags_s + np.abs(np.subtract.outer(*east_m)) / 2000 - 100, 0)
        best = min(costs[range(5), order].sum() for order in permutations(range(5)))
        assert sum(costs[pair] for pair in pair_events(ours, theirs, 0.7, None, 2000).items()) == pytest.approx(best)


def test_the_95_percent_region_holds_95_percent_of_correlated_gaussian_errors():
    covariance = np.diag([400.0, 100, 50, 1])
    covariance[0, 1] = covariance[1, 0] = 180
    place = {"origin_time": START, "depth_m": 0.0}
    ours = core.Event(name="a", solution=core.Solution(**place, north_m=0, east_m=0, covariance=covariance.tolist()))
    drawn = np.random.default_rng(0).multivariate_normal([0, 0], covariance[:2, :2], 2000)
    theirs = (core.Event(name="r", solution=core.Solution(**place, north_m=n, east_m=e)) for n, e in drawn.tolist())
    assert np.mean([event_pair(ours, one).in_95_region for one in theirs]) == pytest.approx(0.95, abs=0.015)


def test_the_command_prints_words_or_json_and_writes_the_pairs(folder, tmp_path, capsys):
    REFERENCE.to_csv(reference := tmp_path / "reference.csv", index=False)
    assert main(["compare", str(folder), str(reference), "--pairs", str(tmp_path / "pairs.csv")]) == 0
    assert "2 missed and 1 extra. Precision 0.75, recall 0.60, F1 0.67." in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "pairs.csv").read_text().splitlines()))
    assert [row["outcome"] for row in rows] == ["matched"] * 3 + ["extra", "missed", "missed"]
    assert (rows[1]["Mw_difference"], rows[2]["Mw_minus_ML_difference"]) == ("0.2", "-0.4")
    assert main(["compare", str(folder), str(reference), "--json", "--tolerance-s", "0.015"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["matched"], printed["pairs"][0]["origin_time"]) == (2, "2024-03-09T06:00:01.000000Z")
    for flags in (["--pairs", str(reference)], ["--tolerance-s", "0"], ["--tolerance-m", "nan"]):
        assert main(["compare", str(folder), str(reference), *flags]) == BAD_INPUT


def test_an_empty_catalogue_misses_everything_and_an_empty_reference_is_refused(folder, tmp_path):
    empty = Job(duration_s=1).write(tmp_path / "empty")
    found = core.compare(empty, folder)
    assert (found.missed, found.precision, found.recall, found.epicentre_m) == (4, None, 0, None)
    assert not (empty / "catalog.sqlite").exists()
    with pytest.raises(core.InputError, match="the reference has no events"):
        core.compare(folder, empty)


@needs_shared
def test_the_scores_are_those_of_an_independent_scorer(tmp_path):
    case, random = "field/dike", np.random.default_rng(0)
    truth = SHARED / case / "truth"
    own, own_picks = (pd.read_csv(truth / name) for name in ("events.csv", "picks.csv"))
    for table, column, sigma_s in ((own, "origin_time", 0.6), (own_picks, "time", 1.0)):
        table[column] = pd.to_datetime(table[column]) + pd.to_timedelta(random.normal(0, sigma_s, len(table)), "s")
    own[["east_m", "north_m", "depth_m"]] += random.normal(0, 300, (len(own), 3))
    core.import_catalog(copy_of(case, tmp_path), own, picks=own_picks)
    theirs = score(case, tmp_path, tolerance_s=1, pick_offset_s=0.1)
    ours = core.compare(tmp_path, truth / "events.csv", picks=truth / "picks.csv", tolerance_s=1, pick_offset_s=0.1)
    assert (ours.matched, ours.extra) == (theirs["found"], theirs["unmatched"])
    assert 0 < ours.missed == len(true_events(case)) - theirs["found"]
    same = {"epicentre_m": (ours.epicentre_m, 1), "location_m": (ours.hypocentre_m, 1)}
    same |= {"origin_ms": (ours.origin_time_s, 1e3), "S_pick_ms": (ours.picks["S"].time_s, 1e3)}
    for name, (one, unit) in same.items():
        sizes = [unit * one.median_absolute, unit * one.p90_absolute]
        assert sizes == pytest.approx(list(theirs[name].values()), abs=0.01)
    assert 0 < ours.phases_swapped == pytest.approx(theirs["phases_swapped"], abs=0.001)
