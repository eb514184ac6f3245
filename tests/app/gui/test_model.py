"""The Model layout."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from focalis import core
from focalis.app.gui.state.model_fit import ModelFit
from focalis.app.gui.view3d.renderer import Renderer
from focalis.core.catalog.store import Store
from focalis.core.context.stored_calibration import store_calibration
from focalis.core.survey.calibration import CalibratedLayer, CalibratedSensor
from focalis.core.survey.event_calibration import Resolved
from support.picked_hill import LAYERS, VP_M_S, VS_M_S, ground_elevation_m, picked_hill
from support.surveys import configure


def type_in_cell(driver, row, column, text):
    view = driver.panel("Layers").view
    driver.click(driver.point_in(view.viewport(), view.visualRect(view.model().index(row, column)).center()))
    driver.type(text)
    driver.press("Return")


def made_up_calibration(survey):
    """Return a calibration in which every Vp is 100 m/s higher, and the last layer's is not resolved."""
    well, badly = Resolved(resolution=0.9, rays=50), Resolved(resolution=0.1, rays=0)
    layers = [
        CalibratedLayer(
            **{"top_m": one.top_m, "vp_m_s": one.vp_m_s + 100, "vs_m_s": one.vs_m_s, "epsilon": 0, "delta": 0},
            **{"gamma": 0, "vp_error_m_s": 40, "vs_error_m_s": 20},
            resolved=(badly if one is survey.layers[-1] else well, well),
        )
        for one in survey.layers
    ]
    return core.Calibration(
        **{"shots": (), "missing_shots": (), "alternatives": (), "common_azimuth_error_deg": 0},
        **{"residual_before_s": 0.02, "residual_after_s": 0.01, "layers": layers},
        sensors=[CalibratedSensor(name=name, static_p_s=0.01) for name in survey.receiver_numbers],
    )


def test_layers_are_dragged_typed_applied_and_undone_and_nothing_is_lost(driver, tmp_path):
    events_m, receivers_m = picked_hill(folder := tmp_path / "hill")
    driver.open(folder).press("Ctrl+7")
    editor, box, fits = driver.state.layer_editor, driver.panel("Velocities").speeds.vb, driver.state.model_fit
    assert [name for name, one in driver.window.workstation.switcher.buttons.items() if one.isVisible()] == [
        *("Review", "Monitor", "Model")
    ]

    def residuals_follow():
        driver.wait_until(lambda: "on trial" in driver.panel("Event fit").summary.text())

    start, end = (driver.point_in_plot(box, vp_m_s, 3000) for vp_m_s in (VP_M_S, 5500))
    driver.drag(start, end, meanwhile=residuals_follow)
    assert editor.trial.layers[1].vp_m_s == pytest.approx(5500, abs=30)
    type_in_cell(driver, 0, 1, f"{(vp_m_s := editor.trial.layers[1].vp_m_s):g}")
    rays = fits.fit.rays
    early_s = np.linalg.norm(receivers_m - events_m[0], axis=1)[rays.receivers] * (1 / VP_M_S - 1 / vp_m_s)
    early_s *= rays.phases == 0
    drawn = driver.panel("Event fit").cloud.sets[0]
    assert drawn.y == pytest.approx(1e3 * (early_s - np.median(early_s))[drawn.keys], abs=0.02)
    type_in_cell(driver, 0, 2, "6000")
    assert "no stable solid" in driver.status

    driver.drag(*(driver.point_in_plot(box, 4200, depth_m) for depth_m in (1000, 2000)))
    assert editor.trial.layers[1].top_m == pytest.approx(2000, abs=50)
    driver.press("Ctrl+Return", "Ctrl+Z")
    assert driver.status.startswith("Undone: Accept")
    driver.press("Ctrl+Z")
    assert editor.trial.layers[1].top_m == 1000
    QTest.mouseDClick(
        driver.window.windowHandle(), Qt.MouseButton.LeftButton, pos=driver.point_in_plot(box, 4200, 4000)
    )
    driver.wait_until_idle()
    assert [layer.top_m for layer in editor.trial.layers] == pytest.approx([-1000, 1000, 4000, 6000], abs=50)
    assert core.open_project(folder).survey.layers[1].vp_m_s == VP_M_S

    trial = editor.trial
    editor = driver.open(folder).state.layer_editor
    driver.press("Ctrl+7")
    assert editor.trial == trial
    assert "6 events' locations" in driver.panel("Layers").state_line.text()
    driver.click(driver.point_in(driver.panel("Layers").buttons["Apply"]))
    assert (core.open_project(folder).survey.layers, editor.trial) == (trial.layers, None)
    assert (folder / "velocity.csv").read_text() == LAYERS
    assert (folder / "velocity-edited.csv").read_text().count("granite") == 2
    driver.press("Ctrl+Z")
    assert (core.open_project(folder).settings.survey.velocity, editor.trial) == ("velocity.csv", trial)
    driver.press("Ctrl+Shift+Z")
    assert editor.in_use.layers == trial.layers


def test_a_click_on_a_residual_selects_its_event_and_terms_and_a_calibration_show_as_they_arrive(driver, tmp_path):
    _, receivers_m = picked_hill(folder := tmp_path / "hill", late_s=0.05 * (np.arange(9) == 4))
    core.locate_events(folder)
    driver.open(folder).press("Ctrl+7")
    panel, terms = driver.panel("All residuals"), driver.panel("Station terms")
    arrival = next(one for one in core.read_events(folder)[3].solution.arrivals if one.receiver == "R4")
    driver.click(driver.point_in_plot(panel.plots[0].vb, arrival.distance_m, 1e3 * arrival.residual_s))
    assert (driver.state.workspace.selected_name, driver.state.pick_cursor.receiver_name) == ("e3", "R4")
    assert driver.panel("Section").caption.text().startswith("To R4")
    assert terms.terms_s[4] == pytest.approx(0.05, abs=0.01)
    assert driver.reveal("Wadati").check.observed == pytest.approx(VP_M_S / VS_M_S, abs=0.01)

    (folder / "terms.csv").write_text("receiver,p_s,s_s\nR2,-0.02,-0.03\n")
    configure(folder, survey={"station_terms": "terms.csv"})
    driver.wait_until(lambda: terms.subtitle.text() == "from the table")
    driver.wait_until_idle()
    driver.click(driver.point_in_plot(terms.plot.vb, receivers_m[2, 1], receivers_m[2, 0]))
    assert driver.status == "R2: P −20 ms, S −30 ms"
    assert "6 events are from an earlier model" in driver.reveal("All residuals").warning.text()

    with Store(folder / "catalog.sqlite") as store:
        store_calibration(store, project := core.open_project(folder), made_up_calibration(project.survey))
    driver.wait_until(lambda: terms.subtitle.text() == "calibrated")
    driver.wait_until_idle()
    profile, table = driver.panel("Velocities"), driver.panel("Layers").model
    assert [table.index(row, 1).data() for row in range(3)] == ["5100 ± 40", "5100 ± 40", "6100 ?"]
    assert [(quantity, top_m) for quantity, top_m, *_ in profile.unresolved.boxes] == [(0, 6000), (2, 6000)]
    at_the_top = {curve.name: curve.values[0, 0] for curve in profile.curves}
    assert at_the_top == {"calibrated": 5100, "start": 5000, "± 1σ": 5060}
    driver.run_action("write the calibration")
    driver.press("Return")
    assert "5100" in (folder / "calibrated/velocity.csv").read_text()


def test_the_ground_and_a_dipping_layer_are_drawn_where_they_are(driver, tmp_path, monkeypatch):
    layers = (
        "top_m,vp_m_s,vs_m_s,density_kg_m3,dip_deg,dip_azimuth_deg\n-1000,4000,2300,2500,,\n1000,5000,2900,2700,20,90"
    )
    events_m, _ = picked_hill(folder := tmp_path / "hill", survey='topography = "ground.csv"', layers=layers)
    monkeypatch.setattr(Renderer, "if_usable", lambda: None)
    monkeypatch.setattr(ModelFit, "request_fit", lambda _: None)  # the rays would take seconds
    driver.open(folder).press("Ctrl+7")
    driver.choose("Model", "Plane of the section", "At an azimuth")
    section = driver.panel("Section")
    section.grab()
    values, ((left_m, right_m), (top_m, bottom_m)) = section.image.values, section.plot.viewRange()
    east_m = events_m[0, 1] + np.linspace(left_m, right_m, len(values))
    ground_m, horizon_m = (
        top_m + (bottom_m - top_m) * one.mean(axis=1) for one in (np.isnan(values), ~(values > 4500))
    )
    assert ground_m == pytest.approx(-ground_elevation_m(east_m, events_m[0, 0]), abs=50)
    assert horizon_m[east_m > 0] == pytest.approx(1000 + np.tan(np.radians(20)) * east_m[east_m > 0], abs=50)
    skyline_m = driver.reveal("3D view").view.shown_scene.skylines[1].ends_m[:, 0]
    assert skyline_m[:, 2] == pytest.approx(-ground_elevation_m(skyline_m[:, 1], 0), abs=10)
