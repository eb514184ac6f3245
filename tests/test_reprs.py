"""What a user sees on typing a result's name at the prompt."""

import inspect
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from test_api import fields_of, is_ours, members_of

from focalis import core
from focalis.core.source.moment_tensor import Axis
from support.corrections import example_corrections
from support.slow_waves import slow_job
from support.stressed_faults import stressed_faults
from support.surveys import configure

MAX_LENGTH = 500
MANY = tuple(f"event-{number}" for number in range(5000))


def reachable_from(values):
    """The library's objects among the values, and all that their public fields and properties lead to."""
    waiting, found = list(values), {}
    while waiting:
        if is_ours(kind := type(value := waiting.pop())) and id(value) not in found:
            found[id(value)] = value
            properties = [name for name in members_of(kind) if isinstance(getattr(kind, name, None), property)]
            waiting += [getattr(value, name) for name in (*fields_of(kind), *properties) if name[0] != "_"]
        elif isinstance(value, tuple | list):
            waiting += value[:3]
    return list(found.values())


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    stored = Path(__file__).with_name("stored") / "settings-1-catalog-1-reviewed"
    return core.open_project(shutil.copytree(stored, tmp_path_factory.mktemp("reprs") / "job"))


@pytest.fixture(scope="module")
def results(reviewed, tmp_path_factory):
    waves = tmp_path_factory.mktemp("waves")
    slow_job(waves, [2.0], off_m=5)
    run = core.run(configure(waves, grid={"spacing_m": 20}, waves={"top_hz": 20}))
    events = core.read_events(reviewed)
    stream = core.to_obspy_stream(reviewed, events[0])
    samples, rate_hz = np.array([trace.data for trace in stream[:3]]), stream[0].stats.sampling_rate
    well = core.PlannedWell(name="W", stations=[(md_m, md_m / 100, 40) for md_m in range(0, 3000, 30)])
    layout = core.Layout(name="L", wells=[well], stations=[core.Station(name=name) for name in MANY[:50]])
    maps = core.design_maps(waves)
    core.export_catalog(reviewed, table := waves / "events.csv")
    source = core.PointSource(position_m=np.ones(3) / 3, origin_s=0.1, tensor=np.eye(3) / 3)
    one_well = core.Mechanism(
        tensor=core.MomentTensor.from_fault(10, 20, 30, 0),
        rank=5,
        unresolved_axis=Axis(100 / 3, 0),
        covariance=(np.eye(6) * 1e16 / 3).tolist(),
    )
    scores = dict.fromkeys(fields_of(core.DemoResult).keys() - {"project", "run"}, 1 / 3)
    return [
        *(reviewed, events, core.read_calibration(reviewed), core.catalog_statistics(reviewed)),
        *(core.find_families(reviewed), core.location_density(reviewed, events[0].name)),
        *(replace(run, calibration=core.read_calibration(reviewed)), core.locate_events(waves)),
        *(core.solve_by_waves(waves, method="time-reversal"), core.read_wave_study(waves, "1")),
        core.wave_cost(waves, method="time-reversal"),
        *(core.pick_records(stream), core.time_frequency_map(samples, rate_hz), core.pareto_curve(samples, rate_hz)),
        *(maps, core.design_point(reviewed, east_m=0, north_m=0, depth_m=2000), core.Design(layouts=[layout])),
        *(
            core.propose_columns(table),
            core.import_catalog(reviewed, table),
            core.relocate(reviewed, hold_accepted=True),
        ),
        *(core.read_relocation(reviewed), core.compare(reviewed, table), core.calibrate(reviewed)),
        example_corrections(),
        core.invert_stress(stressed_faults(0, 8).frame()),
        core.settle_tensor(one_well, "shear-tensile"),
        core.well_frame_tensor(one_well, np.ones(3), reviewed.survey.positions_m),
        core.DemoResult(project=reviewed, run=run, **scores),
        core.RecoveredPulse(start_s=0, step_s=0.001, moment_rate=np.hanning(300).tolist(), model=None),
        core.Mechanism(tensor=core.MomentTensor.from_fault(10, 20, 30, 0), covariance=(np.eye(6) * 1e16 / 3).tolist()),
        core.WaveInversion(sources=(source,) * 9, misfits=(1 / 3,) * 99),
        core.Rehearsal(**dict.fromkeys(fields_of(core.Rehearsal), 1 / 3)),
        core.LiveStatus(source="x" * 999, written=datetime.now(UTC), faults=dict.fromkeys(MANY, "dead")),
        core.StationSpectrum(
            receiver="A", phase="S", **dict.fromkeys(("frequency_hz", "signal", "noise", "model"), np.ones(99))
        ),
        core.MechanismSummary(
            counts={("polarities", "A"): 2}, without_mechanism=dict.fromkeys(MANY, ""), reversed_receivers=MANY
        ),
        core.MagnitudeSummary(measured={"Mw": 2}, kept=MANY, without_magnitude=dict.fromkeys(MANY, "")),
    ]


def test_every_result_prints_in_a_few_hundred_characters(results):
    too_long = {
        type(one).__name__ for one in reachable_from(results) if max(len(repr(one)), len(str(one))) > MAX_LENGTH
    }
    assert not too_long


def test_the_results_hold_every_class_that_could_print_at_length(results):
    def could_be_long(kind):
        return any(word in str([*fields_of(kind).values()]) for word in ("ndarray", "...", "dict", "Mapping"))

    classes = [one for name in core.__all__ if inspect.isclass(one := getattr(core, name))]
    untried = set(filter(could_be_long, classes)) - set(map(type, reachable_from(results)))
    assert not untried


def test_long_lists_of_names_are_counted_and_short_ones_shown():
    assert repr(core.StepSummary(done=2, skipped=MANY)) == "<StepSummary done=2 skipped=[5,000 items]>"
    summary = core.WaveSummary(done=2, skipped=("7", "9"), revealed=MANY)
    assert repr(summary) == "<WaveSummary done=2 skipped=('7', '9') revealed=[5,000 items]>"
