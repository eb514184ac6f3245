"""The Magnitudes panel, and the steps that measure magnitudes."""

import numpy as np
import pytest
from PySide6.QtCore import QSettings

from focalis import core
from support.surveys import configure


def spectral_of(folder):
    return next(one for one in core.read_events(folder)[0].solution.magnitudes if one.method == "spectral")


def click_station(driver, panel, point):
    driver.click(driver.point_in_plot(panel.plot.vb, point.pos().x(), point.pos().y()))


def test_a_station_is_inspected_left_out_and_brought_back(review, processed):
    panel, before = review.reveal("Magnitudes"), spectral_of(processed)
    highest = max(panel.dots.points(), key=lambda one: one.pos().y())
    station = max(before.stations, key=lambda one: one.value)
    click_station(review, panel, highest)
    assert review.state.current.gather.receivers[review.state.pick_cursor.receiver] == station.receiver
    spectra = [one for one in core.event_spectra(processed, "1") if one.receiver == station.receiver]
    assert panel.spectra.signals["S"].yData[:-1] == pytest.approx(np.log10(spectra[-1].signal), abs=0.02)
    assert np.isfinite(panel.spectra.models.yData).any()
    review.click(review.point_in(panel.toggle))
    after = spectral_of(processed)
    assert [one.receiver for one in after.stations if one.excluded] == [station.receiver]
    assert panel.mean.value() == after.value < before.value
    review.press("Ctrl+Z")
    assert (spectral_of(processed), panel.toggle.text()) == (before, "Leave out")
    review.press("Ctrl+Shift+Z", "Ctrl+F5")
    assert core.read_events(processed)[0].solution.method == "picks"
    assert [one.receiver for one in spectral_of(processed).stations if one.excluded] == [station.receiver]


def test_imported_amplitudes_give_a_local_magnitude_without_records(driver, project):
    configure(project, records={"paths": None})
    (project / "e.csv").write_text("event,origin_time,east_m,north_m,depth_m\nq,2024-03-09T06:00:01Z,0,0,2000\n")
    (project / "a.csv").write_text("event,receiver,wood_anderson_mm\nq,A0,1\nq,B1,2\nq,B4,3\n")
    core.import_catalog(project, project / "e.csv", amplitudes=project / "a.csv")
    panel = driver.open(project).reveal("Magnitudes")
    assert "No magnitude" in panel.message
    driver.choose("Process", "Magnitudes", "Measure every event")
    driver.wait_until(lambda: len(panel.dots.points()) == 3)
    driver.activate()
    click_station(driver, panel, panel.dots.points()[2])
    driver.click(driver.point_in(panel.toggle))
    assert [one.excluded for one in core.read_events(project)[0].preferred_magnitude.stations] == [False, False, True]


def test_a_layout_saved_before_the_panel_existed_gains_it(review):
    workstation = review.window.workstation
    review.press("Ctrl+2")
    stored = bytes(QSettings().value("layouts/Review").data())
    older = stored.replace("Magnitudes".encode("utf-16-be"), "Other name".encode("utf-16-be"))
    QSettings().setValue("layouts/Review", type(workstation.saveState())(older))
    review.press("Ctrl+1")
    assert review.panel("Magnitudes") in workstation.tabifiedDockWidgets(review.panel("Source"))
    assert review.panel("Source").is_on_screen
    assert not review.panel("Magnitudes").isHidden()
