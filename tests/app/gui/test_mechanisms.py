"""Reviewing a mechanism: the beach ball, its polarities, the amplitudes and the tensor."""

from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QContextMenuEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from focalis import core
from focalis.app.gui.plots.focal_sphere import nodal_lines
from focalis.core.catalog.store import Store
from focalis.core.source.diagrams import from_equal_area
from focalis.core.source.moment_tensor import Axis, Plane
from support.catalogs import write_project
from support.mechanism_kinds import events_of_every_kind
from support.polarity_events import (
    CLEAR,
    FAULT,
    MISREAD,
    event_with_one_wrong_polarity,
    kagan_to_fault_deg,
    ray_to,
    without_records,
)
from support.surveys import configure, position_of


def stored(driver):
    return core.read_events(driver.state.workspace.project.folder)[0]


def point_on_ball(driver, ball, ray):
    """Return the pixel of a ray, by the definition of the equal-area projection of the lower hemisphere."""
    north, east, down = ray * np.sign(ray[2])
    distance_px = ball.radius_px * np.sqrt(2) * np.sin(np.arccos(down) / 2)
    azimuth = np.arctan2(east, north)
    offset = QPoint(round(distance_px * np.sin(azimuth)), round(-distance_px * np.cos(azimuth)))
    return driver.point_in(ball) + offset


def double_click(driver, point):
    QTest.mouseDClick(driver.window.windowHandle(), Qt.MouseButton.LeftButton, pos=point)
    driver.wait_until_idle()


@pytest.mark.parametrize("plane", [Plane(40, 65, -60), Plane(0, 90, 0), Plane(200, 90, 90), Plane(310, 10, 135)])
def test_nothing_is_radiated_along_the_nodal_lines(plane):
    tensor, lines = core.MomentTensor.from_fault(*plane, mw=0), nodal_lines([plane])
    rays = from_equal_area(lines[..., 0], lines[..., 1])
    assert (rays @ tensor.matrix * rays).sum(axis=-1) / tensor.moment_nm == pytest.approx(0, abs=1e-9)
    assert lines[:, 0] == pytest.approx(-lines[:, -1])
    assert np.abs(lines[0] - lines[1]).max() > 0.5


def test_a_polarity_with_no_pick_is_corrected_on_the_ball_and_undone_with_its_mechanism(driver, tmp_path):
    driver.open(without_records(tmp_path / "job", [event_with_one_wrong_polarity()])).press("B")
    panel = driver.panel("Mechanism")
    assert "Process › Mechanisms" in panel.remarks.text()
    assert panel.facts.shown == {"Polarities": str(len(CLEAR))}
    driver.run_action("best mechanism")
    before = stored(driver)
    assert panel.ball.disagreeing == {MISREAD}
    assert panel.facts.shown["Polarities"] == f"{len(CLEAR)}, 1 disagrees"
    assert {"disagrees", "also fit"} <= panel.key.entries.keys()

    point = point_on_ball(driver, panel.ball, ray_to(MISREAD))
    driver.click(point)
    assert panel.ball.hovered == panel.ball.selected == MISREAD
    double_click(driver, point)
    after = stored(driver)
    assert [one.value for one in after.amplitudes if one.receiver == MISREAD] == [1]
    assert after.solution.origin == before.solution.origin
    assert before.solution.mechanism.polarity_misfit > 0 == after.solution.mechanism.polarity_misfit
    assert kagan_to_fault_deg(after.solution.mechanism) < 20
    assert panel.facts.shown["Polarities"] == f"{len(CLEAR)}, all agree"
    driver.press("Ctrl+Z")
    assert stored(driver) == before
    assert panel.ball.disagreeing == {MISREAD}
    driver.press("Ctrl+Shift+Z")
    assert stored(driver) == after

    driver.press("Shift+Up")
    assert stored(driver).solution.mechanism.polarity_count == len(CLEAR) - 1
    core.find_mechanisms(driver.state.workspace.project.folder)
    assert stored(driver).solution.mechanism.polarity_count == len(CLEAR) - 1
    place = panel.ball.mapFrom(driver.window, point_on_ball(driver, panel.ball, ray_to(MISREAD)))
    QApplication.sendEvent(
        panel.ball, QContextMenuEvent(QContextMenuEvent.Reason.Mouse, place, panel.ball.mapToGlobal(place))
    )
    menu = QApplication.activePopupWidget()
    assert [one.text() for one in menu.actions() if one.isChecked()] == ["Leave out"]
    QTest.mouseClick(menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(menu.actions()[2]).center())
    driver.wait_until_idle()
    assert panel.ball.disagreeing == {MISREAD}


def test_polarities_and_amplitudes_lead_to_their_traces_and_a_waveform_tensor_stays(review):
    review.press("B")
    before, ball = stored(review), review.panel("Mechanism").ball
    pick = max((one for one in before.picks if one.polarity), key=lambda one: one.polarity_probability)
    survey = review.state.workspace.project.survey
    offset_m = survey.positions_m[survey.receiver_numbers[pick.receiver]] - position_of(before)
    review.click(point_on_ball(review, ball, offset_m / np.linalg.norm(offset_m)))
    assert review.panel("Traces").strip.section.receivers == [survey.receiver_numbers[pick.receiver]]
    assert pick.receiver not in ball.disagreeing
    review.press("Shift+Down" if pick.polarity > 0 else "Shift+Up")
    assert pick.receiver in ball.disagreeing
    assert stored(review).solution == before.solution
    review.press("F1", "Right", "Space")
    assert review.state.first_motions.by_receiver[pick.receiver].polarity == -pick.polarity
    assert stored(review).solution.method == "picks"

    pairs = ("A2", "p_area_m_s", 2e-9, 1e-9), ("B3", "sh_area_m_s", -4e-8, 3e-8)
    observations = tuple(core.MechanismObservation(*one, 1.0, 90.0, 0.0) for one in pairs)
    with Store(review.state.workspace.project.catalog_path) as store:
        mechanism = core.Mechanism(method="amplitudes", tensor=FAULT, observations=observations)
        solution = stored(review).solution
        store.revise_mechanism(review.state.workspace.event_id, solution, replace(solution, mechanism=mechanism))
    review.state.workspace.refresh()
    panel = review.reveal("Amplitudes")
    predicted, observed = panel.dots.getData()
    assert observed[0] > predicted[0] > 0 > observed[1]
    review.click(review.point_in_plot(panel.plot.vb, predicted[1], observed[1]))
    assert (review.state.pick_cursor.receiver_name, review.state.pick_cursor.phase) == ("B3", "S")


def test_every_kind_of_mechanism_is_described_listed_and_filtered(driver, tmp_path):
    events = events_of_every_kind()
    well = next(one for one in events if one.name == "one well")
    # The well is due east, so the north-north dipole is unresolved. With −3e9 there, the tensor is a double couple.
    tensor = core.MomentTensor(mnn=0, mne=0, mnd=0, mee=3e9, med=0, mdd=0)
    mechanism = core.Mechanism(method="bomp", tensor=tensor, rank=5, unresolved_axis=Axis(0.0, 0.0))
    events[events.index(well)] = replace(well, solution=replace(well.solution, north_m=140.0, mechanism=mechanism))
    folder = write_project(tmp_path / "job", events=events)
    receivers = folder / "receivers.csv"
    receivers.write_text("\n".join(receivers.read_text().splitlines()[:-1]))
    driver.open(configure(folder, records={"paths": []})).press("B")
    workspace, panel = driver.state.workspace, driver.panel("Mechanism")

    def select(name, title):
        workspace.select_named(name)
        return driver.reveal(title)

    assert (panel.facts.shown["Quality"], panel.facts.shown["Plane 2"]) == ("B, probability 75%", "30 / 40 / 75°")
    assert "second solution" in panel.key.entries and "200 / 80 / −10°" in panel.remarks.text()
    (drawn,) = driver.reveal("3D view").view.shown_scene.markers[-1].tensors
    assert drawn[5] / np.abs(drawn).max() > 0.9  # a thrust
    assert select("composite", "Mechanism").related.text() == "Shared with 2 events: motions, full."
    assert select("none", "Mechanism").remarks.text().startswith("No mechanism: it has too few")
    assert select("full", "Tensor").verdict.text() == "The non-double-couple part is significant (p = 0.002)."
    assert select("relative", "Tensor").unit.text() == "No unit"

    table = select("one well", "Tensor")
    assert [one.text() for one in table.elements] == ["3.00", "0.00", "0.00", "unresolved", "0.00", "0.00"]
    assert table.unit.text() == "10⁹ N m"
    driver.choose("View", "Dipole that one well misses", "Double couple")
    assert (table.elements[3].text(), table.shares.shown["DC"]) == ("−3.00", "100%")
    assert driver.panel("Source").summary.shown["DC"] == "100%"

    workspace.sort_by("mechanism_quality", descending=False)
    assert workspace.filtered["name"][workspace.order[0]] == "full"
    for _ in range(3):
        QTest.keyClick(box := driver.window.workstation.filters.quality, Qt.Key.Key_Down)
    assert box.currentText() == "Quality A or B"
    assert workspace.filtered["name"].tolist() == ["motions", "full", "shear"]
