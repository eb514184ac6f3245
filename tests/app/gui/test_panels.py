"""What the panels show."""

import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, QSize
from PySide6.QtGui import QColor, QImage
from PySide6.QtWidgets import QAbstractButton, QLabel

from focalis import core
from focalis.app.gui.plots.colour_scales import rgba
from focalis.app.gui.shell.layouts import LAYOUTS, titles_in
from focalis.app.gui.theme import DARK
from focalis.app.gui.view3d.camera import Camera
from focalis.app.gui.view3d.map_section_view import MapSectionView
from focalis.app.gui.view3d.opengl_view import OpenGLView
from focalis.app.gui.view3d.renderer import Renderer
from focalis.app.gui.view3d.scene import Scene, uniform_markers
from focalis.app.gui.widgets import ElidedLabel
from support import display
from support.surveys import START, WELL_A, WELL_B, Job, configure, position_of, scatter

EMPTY_UNTIL_A_STEP_RUNS = ("Comparison", "Family", "Wavefield", "Wave fit", "Iterations", "Live", "Amplitudes")
EMPTY_UNTIL_A_STEP_RUNS += ("Shots", "Orientations", "Relocation")
NEED_NO_EVENTS = ("Records", "3D view", "Velocities", "Layers", "Section", *titles_in(LAYOUTS["Design"]))


def pixels_of(image):
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    return np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), image.width(), 4).astype(int)


def test_the_filter_and_the_sort_order_apply_to_every_panel(review, processed):
    events, filters, table = core.read_events(processed), review.window.workstation.filters, review.panel("Events").view
    header = table.horizontalHeader()
    review.click(review.point_in(header, QPoint(header.sectionViewportPosition(3) + 12, 8)))
    by_size = [event.name for event in sorted(events, key=lambda event: -event.solution.mw)]
    assert [table.model().index(row, 1).data().strip() for row in range(6)] == by_size
    filters.limits["magnitude"][0].setText("-2.55")
    review.wait_until_idle()
    review.click(review.point_of_row(0))
    review.press("Ctrl+PgDown")
    assert review.state.current.record.event.name == by_size[1]
    assert table.model().rowCount() == 3
    assert [
        len(one.event_ids) for one in review.panel("3D view").view.shown_scene.markers if one.event_ids is not None
    ] == [3]
    review.press("Ctrl+2")
    assert (
        len(review.panel("Timeline").dots.data) == len(review.panel("Statistics").magnitude_distance_markers.data) == 3
    )
    review.press("Ctrl+1", "Ctrl+F")
    review.type("zzz x")
    assert "Widen it" in review.panel("Events").message
    assert core.read_events(processed) == events  # the typed letters did not act as shortcuts


def test_a_click_in_any_panel_selects_in_all(review, processed):
    events, view = core.read_events(processed), review.panel("3D view").view
    assert isinstance(view, OpenGLView)
    review.state.display.extent.choose("Events")
    review.press("V")
    review.click(review.point_in(view, QPointF(*view.camera.project(position_of(events[4]))).toPoint()))
    assert review.state.current.record.event.name == events[4].name
    residuals = review.reveal("Residuals")
    point = max(residuals.dots["S"].points(), key=lambda one: one.pos().y())
    review.click(review.point_in_plot(residuals.plot.vb, point.pos().x(), point.pos().y()))
    assert f"{review.state.pick_cursor.receiver} {review.state.pick_cursor.phase}" == point.data()
    review.press("Ctrl+2")
    review.click(
        review.point_in_plot(
            review.panel("Timeline").magnitudes.vb, events[1].solution.origin_time.timestamp(), events[1].solution.mw
        )
    )
    assert review.state.current.record.event.name == events[1].name
    review.click(review.point_in_plot(review.panel("Records").box, events[3].solution.origin_time.timestamp() + 0.1, 4))
    assert review.state.current.record.event.name == events[3].name


def test_every_display_option_changes_what_is_drawn(review):
    choices = review.state.display
    choices.extent.choose("Events")
    review.press("Ctrl+F5")  # a location from picks has an ellipsoid that is large enough to see
    choices.beach_balls.choose("None")  # but it is under a metre long here, and a beach ball would cover it
    for title, own in (("Traces", choices.trace_choices), ("3D view", choices.view_choices)):
        panel = review.panel(title)
        for choice in (one for one in own if one not in (choices.relocation, choices.unresolved_dipole)):
            pictures = set()
            for _ in choice.actions:
                choice.advance()
                review.wait_until_idle()
                pictures.add(pixels_of(panel.widget().grab().toImage()).tobytes())
            # Some coincide here: these receivers are listed by depth and record N and E, and there are no stages.
            assert len(pictures) >= len(choice.actions) - (
                choice in (choices.rotation, choices.trace_order, choices.colour_by)
            )
    for key in ("F", "D", "Z", "T", "Ctrl+F1", "Ctrl+F2", "+", "Home"):
        before = pixels_of(review.panel("Traces").plots.grab().toImage())
        review.press(key)
        assert not np.array_equal(pixels_of(review.panel("Traces").plots.grab().toImage()), before), key
    assert not review.banner_text


def test_the_time_frequency_map_peaks_at_an_arrival(review):
    image, pick_cursor, gather = (
        review.reveal("Time-frequency").image,
        review.state.pick_cursor,
        review.state.current.gather,
    )
    peak_s = image.image.max(axis=1).argmax() / gather.window.rate_hz
    assert min(abs(peak_s - pick_cursor.arrival_s(pick_cursor.receiver, phase)) for phase in "PS") < 0.004


def test_the_detection_function_peaks_at_the_events(review, planted):
    review.press("Ctrl+2")
    times_s, levels = review.panel("Records").detection.curves["bomp"].getData()
    apart_s = np.abs(times_s[:, None] - [event.time.timestamp() for event in planted])
    assert all(np.nanmax(levels[near]) > 0 for near in (apart_s < 0.03).T)
    assert np.nanmax(levels[apart_s.min(axis=1) > 0.3]) < 0


def test_stages_and_pumping_data_appear_in_the_timeline_3d_view_and_statistics(review, processed):
    (processed / "wells.csv").write_text("well,md_m,east_m,north_m,depth_m\nT,0,-100,0,2000\nT,200,100,0,2000\n")
    times = [(START + timedelta(seconds=second)).isoformat() for second in range(11)]
    (processed / "stages.csv").write_text(
        f"stage,well,top_md_m,bottom_md_m,start,end\n1,T,90,110,{times[1]},{times[3]}\n2,T,40,60,{times[5]},{times[9]}\n"
    )
    (processed / "pump.csv").write_text(
        "Time,Rate (bpm),Pressure (psi)\n" + "".join(f"{time},60,9000\n" for time in times)
    )
    configure(processed, survey={"wells": "wells.csv", "stages": "stages.csv"})
    review.wait_until(lambda: review.state.workspace.project.survey.stages)
    review.window.workstation.load_pumping(str(processed / "pump.csv"))
    review.wait_until_idle()
    assert review.panel("Timeline").flow.yData == pytest.approx(9.539, abs=1e-3)
    assert core.open_project(processed).settings.survey.pumping == "pump.csv"
    assert {"T", "1", "2"} <= {one.text for one in review.panel("3D view").view.shown_scene.labels}
    review.window.workstation.filters.stage.setCurrentText("Stage 1")
    review.wait_until_idle()
    events = core.read_events(processed)
    assert [event.stage for event in events] == list("111222")
    since_s, distances_m = review.panel("Statistics").distance_time_markers.getData()
    assert since_s == pytest.approx([0.2, 1.7, 3.1], abs=0.01)
    offsets_m = np.abs(np.array([position_of(event) for event in events[:3]]) - [0, 0, 2000])
    assert distances_m == pytest.approx(np.linalg.norm(np.maximum(offsets_m - [0, 10, 0], 0), axis=1))


def test_nothing_is_cut_off_on_a_laptop_and_an_empty_panel_says_what_to_do(driver, project):
    driver.open(project)
    for has_events in (False, True):
        for title in driver.window.workstation.panels:
            panel = driver.reveal(title)
            assert driver.window.size().toTuple() == (1366, 738), title
            needs_events = title not in NEED_NO_EVENTS
            assert bool(panel.message) == ((needs_events and not has_events) or title in EMPTY_UNTIL_A_STEP_RUNS), title
            for widget in (*panel.findChildren(QLabel), *panel.findChildren(QAbstractButton)):
                if widget.isVisible() and widget is not panel.subtitle and not getattr(widget, "wordWrap", bool)():
                    needed = (
                        widget.sizeHint().width()
                        if isinstance(widget, ElidedLabel)
                        else widget.minimumSizeHint().width()
                    )
                    assert widget.width() >= needed, (title, widget.text())
                    assert panel.rect().contains(widget.mapTo(panel, widget.rect().bottomRight())), (
                        title,
                        widget.text(),
                    )
        driver.press("Ctrl+R")
    assert not driver.reveal("Events").view.horizontalScrollBar().isVisible()


def test_the_dark_theme_reaches_a_floating_3d_view_and_the_layout_is_remembered(review, processed, tmp_path):
    review.panel("Hodogram").close()
    review.run_action("theme dark")
    assert review.panel("Hodogram").isHidden()
    view = review.panel("3D view")
    view.setFloating(True)
    view.setGeometry(100, 100, 500, 400)
    seen = pixels_of(review.screenshot(view))[..., :3]
    assert tuple(np.median(seen[40:80], axis=(0, 1))) == QColor(DARK.panel).getRgb()[:3]
    assert (np.abs(seen - QColor(DARK.accent).getRgb()[:3]).max(axis=-1) < 10)[40:-40].sum() > 50
    view.save_picture(str(tmp_path / "view.png"))
    assert QImage(str(tmp_path / "view.png")).size() == view.size()
    review.activate()
    review.press("Ctrl+W")
    review.click(review.point_in(review.window.pages.currentWidget().recent.viewport(), QPoint(40, 10)))
    assert review.panel("Hodogram").isHidden()
    assert review.panel("3D view").isFloating()
    review.activate()
    review.run_action("reset the panels")
    assert review.panel("Hodogram").is_on_screen
    assert not review.panel("3D view").isFloating()


@pytest.mark.parametrize("centre_m", [(0, 0, 0), (6_016_000.3, 480_000.3, 2000)])
def test_a_beach_ball_from_above_is_the_lower_hemisphere_at_any_coordinates(driver, centre_m):
    renderer, centre_m = Renderer.if_usable(), np.array(centre_m, float)
    # Compressions lie north-and-down and south-and-up, so from above the northern half is filled.
    ball = uniform_markers(
        centre_m + np.array([0, 0.5, 0]), rgba("#ff0000"), 50, "ball", tensors=np.array([[0, 0, 1.0, 0, 0, 0]])
    )
    camera = Camera((centre_m - 1, centre_m + 1), 0, 90, (0, 0, 200, 200))
    seen = pixels_of(renderer.draw(Scene(markers=[ball]), camera, QSize(200, 200), 1))
    renderer.release()
    assert np.argwhere(seen[..., 3] > 128).mean(axis=0) == pytest.approx([99.5, 149.5], abs=0.6)
    assert seen[90, 150].tolist() == [255, 0, 0, 255]
    assert seen[110, 150].tolist() == [255, 255, 255, 255]


def test_without_opengl_there_is_a_map_with_sections(driver, processed, monkeypatch, tmp_path):
    probe = (
        "from PySide6.QtWidgets import QApplication; from focalis.app.gui.view3d.renderer import Renderer;"
        "application = QApplication(); print(Renderer.if_usable())"
    )
    environment = display.environment(tmp_path) | {"QT_XCB_GL_INTEGRATION": "none"}
    assert subprocess.run([sys.executable, "-c", probe], env=environment, capture_output=True).stdout == b"None\n"
    monkeypatch.setattr(Renderer, "if_usable", lambda: None)
    view, event = driver.open(processed).panel("3D view").view, core.read_events(processed)[3]
    assert isinstance(view, MapSectionView)
    assert len(view.plots) == 3
    driver.state.display.extent.choose("Events")
    driver.state.display.volume.choose("Scan")
    driver.press("V", "V")
    driver.click(driver.point_in_plot(view.plots["Looking north"].vb, event.solution.east_m, event.solution.depth_m))
    assert driver.state.current.record.event.name == event.name
    assert np.linalg.norm(view.shown_scene.volumes[0].slice_point_m - position_of(event)) < 8


def test_every_panel_works_for_one_unoriented_well_with_gaps_and_no_gain(driver, tmp_path):
    job = Job(WELL_A | {"B0": WELL_B["B0"]}, settings={"records": {"gain": None}})
    stream = job.stream(scatter([2, 5, 8], -2.0), letters="12Z").select(station="A*")
    stream.remove(stream.select(station="A1", channel="GP2")[0])
    stream = stream.cutout(stream[0].stats.starttime + 2.25, stream[0].stats.starttime + 2.6)
    job.receivers = WELL_A
    core.run(folder := job.write(tmp_path / "job", stream=stream))
    driver.open(folder)
    assert driver.state.current.record.solution.east_m is None
    assert "Range" in driver.panel("Source").facts.shown
    assert "not oriented" in driver.panel("Hodogram").subtitle.text()
    driver.press("T", "O", "Down", "F1", "Space", "Shift+F5")
    assert "was not moved" in driver.status
    for title in driver.window.workstation.panels:
        assert not driver.reveal(title).message or title in (*EMPTY_UNTIL_A_STEP_RUNS, "Tensor", "Stress"), title
    assert "position is not fully known" in driver.panel("Tensor").message
    assert not driver.banner_text


def test_the_source_panel_shows_the_source_time_function_that_lasso_recovers(review):
    assert not review.panel("Source").pulse.isVisible()
    review.run_action("lasso")
    times_ms, rates = review.panel("Source").pulse.recovered.getData()
    assert rates.max() == pytest.approx(1 / (0.002 * np.sqrt(2 * np.pi)), rel=0.15)
    assert abs(times_ms[rates.argmax()]) <= 0.5


def test_the_source_is_shown_with_its_errors_and_its_variance_reduction(review):
    panel, solution = review.panel("Source"), review.state.current.record.solution
    iso, fit = panel.summary.shown["ISO"], panel.summary.shown["Fit"]
    assert iso.endswith(f" ± {max(solution.mechanism.errors.iso_percent, 1):.0f}%")
    assert fit == f"{int(100 * solution.variance_reduction)}%" and solution.variance_reduction < 0.99
    assert panel.facts.shown["Plane 1"].count("±") == 3
