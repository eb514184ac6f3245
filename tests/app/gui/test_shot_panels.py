"""Steering a calibration from the Shots and Orientations panels, with clicks and keys."""

import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from focalis import core
from focalis.core.review import edits
from support.shot_jobs import AZIMUTHS_DEG, add_shot_event, edit, write_shot_project


def fix(driver, panel, text):
    driver.click(driver.point_in(panel.value))
    panel.value.selectAll()
    QTest.keyClicks(panel.value, text)
    driver.click(driver.point_in(panel.fix))
    driver.wait_until_idle()


def test_a_shot_is_dropped_and_values_are_fixed_and_a_click_leads_to_the_trace(driver, tmp_path):
    folder = write_shot_project(tmp_path / "job", turn_deg=25)
    ids = [add_shot_event(folder, shot) for shot in range(3)]
    core.calibrate(folder)
    shots = driver.open(folder).reveal("Shots")
    assert not shots.warning.isVisible() and len(shots.dots.data) == 2 * 3 * 16
    tick = shots.table.visualItemRect(shots.table.topLevelItem(1))
    driver.click(driver.point_in(shots.table.viewport(), QPoint(14, tick.center().y())))
    fix(driver, shots, "4.0")
    assert "Give it in m/s" in driver.banner_text
    driver.click_follow_up("Dismiss")
    fix(driver, shots, "4010")
    assert "out of date" in shots.warning.text() and driver.state.workspace.event_id == ids[1]

    sensors = driver.reveal("Orientations")
    turned = max(sensors.dots.points(), key=lambda point: abs(point.pos().x())).pos()
    driver.click(driver.point_in_plot(sensors.plot.vb, turned.x(), turned.y()))
    driver.wait_until_idle()
    assert sensors.names.currentText() == "A3" and driver.state.workspace.event_id == ids[2]
    fix(driver, sensors, f"{AZIMUTHS_DEG[3]:.1f}")
    driver.click(driver.point_in(sensors.calibrate))
    driver.wait_until(lambda: "fixed at" in sensors.facts.text())
    driver.dialog.close()
    calibration = core.read_calibration(folder)
    assert calibration.layers[0].vp_m_s == 4010 and [shot.name for shot in calibration.shots] == ["s0", "s2"]
    turned = max(sensors.dots.points(), key=lambda point: abs(point.pos().x())).pos()
    assert turned.x() == pytest.approx(25, abs=1.5)

    driver.activate()
    shots = driver.reveal("Shots")
    assert shots.table.topLevelItem(1).text(1) == "dropped" and not shots.warning.isVisible()
    edit(folder, edits.toggle_exclusion, ids[0], "A5")
    driver.wait_until(lambda: "work on s0" in shots.warning.text())
    sensors = driver.reveal("Orientations")
    point = driver.point_in_plot(sensors.plot.vb, turned.x(), turned.y())
    QTest.mouseDClick(driver.window.windowHandle(), Qt.MouseButton.LeftButton, pos=point)
    driver.wait_until_idle()
    assert driver.panel("Traces").is_on_screen and driver.state.pick_cursor.receiver_name == "A3"
    assert driver.state.current.record.event_id == ids[2]
