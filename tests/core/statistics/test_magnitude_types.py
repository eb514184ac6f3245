import json
import re

import numpy as np
import pytest

from focalis import core
from focalis.app.cli.main import main
from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.store import Store
from focalis.core.project.settings import AlarmSettings
from focalis.core.statistics.alarms import evaluate_alarms
from focalis.core.statistics.magnitudes import gutenberg_richter
from support.catalogs import at, write_project

ML = np.random.default_rng(0).exponential(1 / np.log(10), 300).round(2).clip(max=2.0)


def project_with(folder, *extra):
    """300 events with an ML, followed by one event for each dictionary of magnitudes by type."""
    events = []
    for number, own in enumerate([*({"ML": value} for value in ML.tolist()), *extra]):
        magnitudes = tuple(core.Magnitude(type=kind, value=value) for kind, value in own.items())
        solution = core.Solution(origin_time=at(number), east_m=0.0, north_m=0.0, depth_m=2e3, magnitudes=magnitudes)
        events.append(core.Event(name="", solution=solution))
    return write_project(folder, events=events)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return project_with(tmp_path_factory.mktemp("mixed"), {"Mww": 3.1}, {"Mw": 2.5, "ML": 1.9}, {})


def test_statistics_use_the_commonest_type_and_count_the_rest(mixed):
    statistics = core.catalog_statistics(mixed)
    assert (statistics.events, statistics.magnitude_type, statistics.other_magnitude_events) == (303, "ML", 1)
    assert statistics.magnitudes == gutenberg_richter(np.append(ML, 1.9))


def test_the_report_names_the_type_and_what_it_left_out(mixed, tmp_path):
    core.write_report(mixed, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "local magnitude, ML" in text and "other types: 1 event" in text


def test_alarms_compare_every_absolute_type_and_name_it(mixed):
    with Store(mixed / "catalog.sqlite") as store:
        table = store.table_since(EventTable.empty())
    assert evaluate_alarms(table, AlarmSettings(red_mw=3), None, at(400)).reason.startswith("Mw 3.1 reaches")
    light = evaluate_alarms(table.taken(np.arange(300)), AlarmSettings(amber_mw=1.5, red_mw=3), None, at(400))
    assert (light.colour, light.reason[:14]) == ("amber", "ML 2.0 reaches")


def test_a_type_can_be_chosen_and_what_it_leaves_out_is_named(mixed, capsys):
    statistics = core.catalog_statistics(mixed, magnitude_type="MW")
    assert (statistics.magnitude_type, statistics.magnitude_events, statistics.magnitudes) == ("Mw", 2, None)
    assert (statistics.other_magnitude_counts, statistics.other_magnitude_maxima) == ({"ML": 300}, {"ML": 2.0})
    assert main(["stats", str(mixed)]) == 0
    assert re.search(r"of ML, which 301 of the 303 events have\..* \(1 with Mw 3\.1\)", capsys.readouterr().out)
    assert main(["stats", str(mixed), "--magnitude-type", "Mw", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["other_magnitude_counts"] == {"ML": 300}
    with pytest.raises(core.InputError, match=r"type 'mb'. The events have ML \(301\), Mw \(2\)"):
        core.catalog_statistics(mixed, magnitude_type="mb")


def test_a_report_in_a_chosen_type_says_so(mixed, tmp_path):
    assert main(["report", str(mixed), str(tmp_path / "report.html"), "--magnitude-type", "Mw"]) == 0
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "moment magnitude, Mw" in text and "the largest is 3.10" in text and "(300 with ML up to 2.0)" in text


def test_a_magnitude_that_is_only_a_lower_limit_never_gives_a_green_light(mixed):
    with Store(mixed / "catalog.sqlite") as store:
        table = store.table_since(EventTable.empty()).taken(np.arange(302))
    clipped = table.with_columns(is_lower_limit=(table["preferred_magnitude"] == 3.1).astype(int))
    status = core.LiveStatus(source="files", written=at(400), searched=at(400), faults={"a": ""})
    lights = [evaluate_alarms(one, AlarmSettings(red_mw=4), status, at(400)) for one in (table, clipped)]
    assert [one.colour for one in lights] == ["green", "unknown"]
    assert lights[0].reason.endswith("up to ML 2.0 and Mw 3.1.")
    assert evaluate_alarms(clipped, AlarmSettings(red_mw=3), status, at(400)).reason.startswith("Mw ≥ 3.1 reaches")
