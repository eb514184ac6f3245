"""Locating from picks in the window: the form's fixed depth, and the warning of a wrong Vp/Vs."""

import numpy as np

from focalis import core
from focalis.app.gui.dialogs.form import Form
from support.straight_rays import import_picks, network_project, picks_from, travel_times_s


def test_the_form_fixes_the_depth_and_a_wrong_vp_vs_is_shown(driver, tmp_path):
    times_s = travel_times_s(np.array([700.0, -1100.0, 2400.0])) * [1, 1.25]
    folder = import_picks(network_project(tmp_path / "job"), [picks_from(times_s, np.random.default_rng(0), 0.001)])
    driver.open(folder).run_action("Location from picks")
    driver.fill_in(driver.dialog.findChild(Form), fixed_depth_m="2400")
    driver.press("Return")
    solution = core.read_events(folder)[0].solution
    assert solution.depth_m == 2400 and core.QcFlag.FIXED_DEPTH in solution.flags
    assert "The picks give Vp/Vs = 2.17" in driver.banner_text
    assert driver.reveal("Residuals").subtitle.text().endswith("model 1.74")
