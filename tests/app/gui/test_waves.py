"""The Waves layout."""

import numpy as np
import pytest
from PySide6.QtWidgets import QLabel

from support.slow_waves import slow_job, slow_survey
from support.surveys import scatter


def test_wave_methods_ask_to_confirm_their_cost_and_then_fill_the_waves_layout(driver, tmp_path):
    planted = slow_job(tmp_path / "job", times_s=[2.0], off_m=25)
    driver.open(tmp_path / "job").press("Ctrl+5")
    assert "Wave-equation inversion" in driver.panel("Wavefield").message
    driver.run_action("wave-equation inversion")
    driver.press("Return")
    assert any("GB of memory" in one.text() for one in driver.dialog.findChildren(QLabel))
    assert not (tmp_path / "job/cache/waves").exists()
    driver.press("Return")
    wavefield, path = driver.panel("Wavefield"), driver.panel("Iterations").path
    assert driver.state.workspace.table.positions_m[0] == pytest.approx(planted[0].position_m, abs=2)
    assert np.hypot.reduce([line.getData()[1][0] for line in path.listDataItems()]) == pytest.approx(25, abs=2)
    assert len(driver.panel("Wave fit").plot.listDataItems()) == 6
    focused = wavefield.images[0].image.max()
    wavefield.player.slider.setValue(0)
    driver.wait_until_idle()
    assert wavefield.images[0].image.max() < 0.7 * focused
    driver.choose("Process", "Locate every event", "Time reversal…")
    driver.press("Return", "Return")
    driver.state.display.wavefield.choose("Posterior")
    driver.wait_until_idle()
    assert wavefield.images[0].image.sum() == pytest.approx(1)
    parts = driver.panel("3D view")._parts
    driver.wait_until(lambda: parts["volume"].volumes)  # a job of its own reads the posterior
    (field,) = parts["volume"].volumes
    assert field.slice_point_m == pytest.approx(planted[0].position_m, abs=2)


def test_the_detect_menu_searches_a_stretch_by_time_reversal_after_stating_its_cost(driver, tmp_path):
    planted = scatter([2.0, 2.04, 6.0], -2.0, seed=2, low_m=(-30, -30, 1985), high_m=(30, 30, 2015))
    driver.open(slow_survey().write(tmp_path / "job", planted))
    driver.choose("Process", "Detect more events", "Time reversal…")
    driver.fill_in(driver.dialog.form, start="2024-03-09T06:00:01", end="2024-03-09T06:00:04")
    driver.press("Return")
    assert any("3.0 s of records" in one.text() for one in driver.dialog.findChildren(QLabel))
    driver.press("Return")
    assert driver.state.workspace.table.positions_m == pytest.approx(
        np.array([one.position_m for one in planted[:2]]), abs=2
    )
