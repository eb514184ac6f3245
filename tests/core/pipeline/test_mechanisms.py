"""The mechanisms step, and `run` with it, on a glacier survey whose true mechanisms are known."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.catalog.mechanism_updates import with_fitted_mechanism
from focalis.core.catalog.solution_updates import with_inherited_source
from focalis.core.catalog.store import Store
from focalis.core.source.moment_tensor import Plane
from support import glacier
from support.surveys import MEDIUM, START, Job, configure


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    random = np.random.default_rng(0)
    quakes = glacier.icequakes(12, random, least_mw=-1.6, interval_s=1.5, spots=4)
    folder = configure(glacier.write_survey(tmp_path_factory.mktemp("ice"), quakes, random), search={"method": "stack"})
    return folder, quakes, core.run(folder)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy")


def history(folder):
    return [len(core.read_solutions(folder, event.name)) for event in core.read_events(folder)]


def test_run_gives_mechanisms_untended_and_a_second_run_changes_nothing(finished, folder):
    _, quakes, summary = finished
    assert sum(summary.mechanisms.counts.values()) == summary.added >= 10 and not summary.mechanisms.reversed_receivers
    assert np.median(glacier.errors_deg(core.read_events(folder), quakes)) < 25
    before = history(folder)
    assert core.run(folder).mechanisms is None and history(folder) == before


def test_a_named_method_replaces_the_mechanisms_and_keeps_origins_and_magnitudes(finished, folder, capsys):
    before = core.read_events(folder)
    assert main(["mechanisms", str(folder), "--method", "polarities"]) == 0
    events = core.read_events(folder)
    fitted = [event for event in events if event.solution.mechanism.method == "polarities"]
    stated_deg = [event.solution.mechanism.error_deg for event in fitted]
    assert len(fitted) >= 8 and np.median(glacier.errors_deg(fitted, finished[1])) < 1.3 * np.median(stated_deg) < 60
    assert [one.solution.origin for one in events] == [one.solution.origin for one in before]
    assert all(one.solution.tensor is None and one.solution.mw == one.solution.spectral_mw for one in fitted)
    assert "First motions and S/P ratios" in capsys.readouterr().out
    main(["mechanisms", str(folder), "--event", fitted[0].name])
    assert "Nodal plane 1" in capsys.readouterr().out
    again = history(folder)
    core.find_mechanisms(folder, method="polarities")
    assert history(folder) == again
    with pytest.raises(core.InputError, match="polarities"):
        core.find_mechanisms(folder, method="polarity")


def test_imported_picks_are_read_for_polarities_and_are_not_changed(finished, folder):
    origins = core.events_frame(folder)[["event", "origin_time", "east_m", "north_m", "depth_m"]][:4]
    picks = core.picks_frame(folder)[["event", "receiver", "phase", "time"]]
    (folder / "catalog.sqlite").unlink()
    core.import_catalog(folder, origins, picks=picks[picks.event.isin(origins.event[:3])])
    before = [event.picks for event in core.read_events(folder)]
    core.find_mechanisms(folder)
    events = core.read_events(folder)
    assert [event.picks for event in events[:3]] == before[:3] and events[3].picks
    assert all(any(one.type == "polarity" for one in event.amplitudes) for event in events[:3])
    assert np.median(glacier.errors_deg(events, finished[1])) < 30


def test_neighbours_with_too_few_polarities_of_their_own_share_a_composite_mechanism(folder):
    (folder / "catalog.sqlite").unlink()
    configure(folder, records={"paths": None})
    tensor, source_m = core.MomentTensor.from_fault(30, 70, -20, 0).matrix, np.array([100, 50, 500])
    rays = {name: np.array(place) - source_m for name, place in glacier.STATIONS.items()}
    names = list(rays)
    with Store(folder / "catalog.sqlite", create=True) as store:
        for number, own in enumerate([names[k : k + 5] for k in range(6)] + [names[:1]]):
            signs = [
                core.Amplitude(receiver=n, type="polarity", value=np.sign(rays[n] @ tensor @ rays[n]), author="x")
                for n in own
            ]
            solution = core.Solution(
                origin_time=START.replace(second=number), north_m=100, east_m=50 + number, depth_m=500
            )
            store.add_event(core.Event(name=str(number), solution=solution, amplitudes=tuple(signs)))
    summary = core.find_mechanisms(folder)
    *members, lone = (event.solution for event in core.read_events(folder))
    assert {one.mechanism.related_events for one in members} == {tuple("012345")}
    assert members[0].mechanism.method == "composite" and members[0].mechanism.polarity_misfit < 0.1
    assert summary.without_mechanism == {"6": lone.mechanism_remark} and "too few" in lone.mechanism_remark


def test_a_waveform_tensor_that_fits_well_keeps_its_place_and_a_poor_one_gives_way():
    tensor = core.MomentTensor.from_fault(10, 80, 0, -1.0)
    fitted = core.Solution(
        origin_time=START,
        method="bomp",
        mechanism=core.Mechanism(method="bomp", tensor=tensor, quality="D"),
        mw=tensor.mw,
        spectral_mw=-1.3,
    )
    planes = core.Mechanism(method="polarities", plane=Plane(100, 45, 90), quality="B")
    moved = core.Solution(origin_time=START, east_m=5.0, method="picks", mechanism=planes)
    assert with_inherited_source(moved, fitted).tensor == tensor
    poor = replace(fitted, flags=(core.QcFlag.POOR_FIT,))
    assert with_inherited_source(moved, poor).mechanism == planes
    assert with_fitted_mechanism(poor, planes).mw == -1.3
    assert with_fitted_mechanism(poor, replace(planes, quality="C")) == poor


def test_first_motions_at_one_well_are_never_better_than_quality_d(tmp_path):
    well = {f"W{n}": (300.0, 200.0, 1400.0 + 100 * n) for n in range(12)}
    folder = Job(well, duration_s=0.1, settings={"records": {"paths": None}}).write(tmp_path)
    tensor, amplitudes = core.MomentTensor.from_fault(124, 45, 90, 0).matrix, []
    for name, place in well.items():
        ray = np.subtract(place, [0, 0, 2000]) / np.linalg.norm(np.subtract(place, [0, 0, 2000]))
        p = ray @ tensor @ ray
        ratio = (MEDIUM[0] / MEDIUM[1]) ** 3 * np.linalg.norm(tensor @ ray - p * ray) / abs(p)
        for kind, value in ("polarity", np.sign(p)), ("s_over_p", ratio):
            amplitudes.append(core.Amplitude(receiver=name, type=kind, value=value, author="x"))
    solution = core.Solution(origin_time=START, north_m=0, east_m=0, depth_m=2000)
    with Store(folder / "catalog.sqlite", create=True) as store:
        store.add_event(core.Event(name="1", solution=solution, amplitudes=tuple(amplitudes)))
    assert core.find_mechanisms(folder).counts == {("polarities", "D"): 1}
