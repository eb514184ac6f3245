"""The Waves layout."""

import numpy as np
import pytest
from PySide6.QtWidgets import QLabel

from support.slow_waves import slow_job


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
    driver.run_action("time reversal")
    driver.press("Return", "Return")
    driver.state.display.wavefield.choose("Posterior")
    driver.wait_until_idle()
    assert wavefield.images[0].image.sum() == pytest.approx(1)
    parts = driver.panel("3D view")._parts
    driver.wait_until(lambda: parts["volume"].volumes)  # a job of its own reads the posterior
    (field,) = parts["volume"].volumes
    assert field.slice_point_m == pytest.approx(planted[0].position_m, abs=2)
