"""The Interpret layout."""

import csv

import numpy as np
import pytest
from PySide6.QtCore import Qt

from focalis import core
from support.catalogs import at, write_project
from support.stressed_faults import stressed_faults

TRUTH = stressed_faults(11, 24, shape_ratio=0.5)


@pytest.fixture
def interpret(driver, tmp_path):
    """A window that shows the Interpret layout of 24 events in one stress, the last of which is rejected."""
    events = [
        core.Event(
            name=f"e{number}",
            status="rejected" if number == 23 else "automatic",
            comment="early" * (number < 3),
            solution=core.Solution(
                origin_time=at(number),
                **{"east_m": number, "north_m": 0.0, "depth_m": 2000.0},
                tensor=core.MomentTensor.from_matrix(matrix),
            ),
        )
        for number, matrix in enumerate(TRUTH.tensors)
    ]
    driver.open(write_project(tmp_path / "job", events=events)).press("Ctrl+6")
    return driver


def point_of_pressure_axis(driver, number):
    """Where the event's P axis belongs on a Schmidt net, by the textbook's formula."""
    azimuth, plunge = np.radians(core.MomentTensor.from_matrix(TRUTH.tensors[number]).axes[0])
    radius, net = np.sqrt(2) * np.sin(np.pi / 4 - plunge / 2), driver.panel("Stress").axes
    return driver.point_in(net, net.point(radius * np.sin(azimuth), radius * np.cos(azimuth)).toPoint())


def test_the_stress_follows_the_selection_and_the_filter_and_a_click_selects_an_event(interpret, tmp_path):
    panel, workspace = interpret.panel("Stress"), interpret.state.workspace
    assert panel.subtitle.text().startswith("23 mechanisms from 24 events")
    assert max(TRUTH.errors_deg(panel.overview.stress)) < 2
    assert panel.figures["Shape ratio"].text().startswith(("0.49", "0.50", "0.51"))
    assert not panel.warnings.isVisible()

    whole = panel.overview
    interpret.click(point_of_pressure_axis(interpret, 5))
    assert workspace.selected_name == "e5"
    assert panel.fault.text().startswith("Event e5: strike")
    assert panel.overview is whole

    interpret.click(interpret.point_of_row(1))
    interpret.click(interpret.point_of_row(7), Qt.KeyboardModifier.ShiftModifier)
    assert panel.subtitle.text().startswith("7 mechanisms from 7 selected events")
    assert "only 7" in panel.warnings.text()
    interpret.click(interpret.point_in(panel.mohr, panel.mohr.point(*panel.overview.mohr[2]).toPoint()))
    assert (workspace.selected_name, len(workspace.marked)) == ("e3", 7)

    panel.save_planes(file := tmp_path / "planes.csv")
    interpret.wait_until_idle()
    assert [row["event"] for row in csv.DictReader(file.read_text().splitlines())] == [f"e{n}" for n in range(1, 8)]

    interpret.click(interpret.point_of_row(1))
    interpret.press("Ctrl+F")
    interpret.type("early")
    interpret.wait_until(lambda: len(panel.overview.event_ids) == 3)
    assert panel.axes.isVisible()
    assert not panel.mohr.isVisible()
    assert "there are 3" in panel.reason.text()
