"""Creating projects, changing settings and running steps from the window."""

import re
import shutil
import threading
from argparse import ArgumentParser

import numpy as np
import obspy
import pytest
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QPushButton

from focalis import core
from focalis.app.cli.main import COMMANDS
from focalis.app.gui.jobs.runner import JobQueue
from focalis.app.gui.jobs.step_table import STEPS
from focalis.app.gui.shell.actions import MENUS
from focalis.app.gui.shell.command import commands_in
from focalis.core.pipeline.commit import ChunkCommit
from focalis.core.review.snapshot import first_snapshot
from support.surveys import Job, scatter


def test_every_command_has_a_menu_item_and_no_shortcut_is_used_twice(review):
    commands = [one for own in MENUS.values() for one in commands_in(own)]
    names = {one.name for one in commands}
    assert names >= set(STEPS)
    for name in set(COMMANDS) - {"gui", "init"}:
        COMMANDS[name].declare(parser := ArgumentParser())
        methods = re.findall(r"--method \{(.*?)\}", parser.format_usage()) if name != "denoise" else []
        for method in methods[0].split(",") if methods else [""]:
            assert (f"{name}-{method}" if method else name) in names
    keys = [key.toString() for action in review.state.actions.values() for key in action.shortcuts()]
    assert "" not in keys
    assert len(set(keys)) == len(keys)
    assert all(callable(one.resolve_target(review.window)) for one in commands)
    review.press("?")
    assert review.dialog.windowTitle() == "Keyboard shortcuts"
    assert review.dialog.width() < 1366
    review.press("Esc")


def test_dropped_files_become_a_project_that_runs(driver, project, tmp_path):
    raw = tmp_path / "from the field"
    shutil.copytree(project / "waveforms", raw / "day 1")
    shutil.copy(project / "receivers.csv", raw / "a.txt")
    (raw / "b.txt").write_text("Top (m);Vp (km/s);Vs (km/s);Density (g/cc)\n0;4,0;4,3;2,5\n")
    (raw / "notes.txt").write_text("It rained.")
    driver.drop(raw)
    dialog = driver.dialog
    assert "b.txt, line 2" in dialog.error_label.text()
    assert not dialog.confirm_button.isEnabled()
    shutil.copy(project / "velocity.csv", raw / "c.txt")
    driver.drop(raw / "c.txt")
    assert "12 receivers, 1 layer" in dialog.summary.toPlainText()
    assert "36 channels at 1000 Hz" in dialog.summary.toPlainText()
    driver.fill_in(dialog.forms["grid"], east_m=(-60, 60), north_m=(-60, 60), depth_m=(1960, 2040))
    driver.fill_in(dialog.forms["records"], gain="1e10")
    driver.wait_until(dialog.confirm_button.isEnabled)
    dialog.folder.setText(str(tmp_path / "new"))
    driver.press("Return")
    assert driver.window.windowTitle() == "new – Focalis"
    driver.press("Ctrl+R")
    assert [round(event.solution.mw, 1) for event in core.read_events(tmp_path / "new")] == pytest.approx(
        [-2.4, -2.8, -2.5, -2.7, -2.3, -2.6], abs=0.15
    )
    assert "6 new events" in driver.status


def test_settings_are_validated_and_saving_keeps_the_comments_in_the_file(review, processed):
    path = processed / "project.toml"
    path.write_text(text := path.read_text().replace("[grid]", "# from the 2023 job\n[grid]"))
    before = core.open_project(processed).settings
    review.press("Ctrl+,")
    dialog = review.dialog
    review.fill_in(dialog.forms["records"], band_hz=(300, 30))
    review.press("Return")
    assert "Records › Band (Hz)" in dialog.error_label.text()
    assert path.read_text() == text
    review.fill_in(dialog.forms["records"], band_hz=(30, 200))
    dialog.forms["source"].fields["time_function"].show_value({"kind": "brune", "corner_hz": 80})
    review.press("Return")
    after = core.open_project(processed).settings
    assert (after.records.band_hz, after.source.time_function) == ((30, 200), core.BrunePulse(corner_hz=80))
    assert (after.grid, after.records.gain, after.records.paths) == (
        before.grid,
        before.records.gain,
        before.records.paths,
    )
    assert "# from the 2023 job" in path.read_text()
    assert review.state.current.gather.display_filter.band_hz == (30, 200)


def test_each_step_runs_from_its_form(review, processed):
    def start(name, **values):
        review.window.menus.actions[name].trigger()
        if STEPS[name].options:
            review.fill_in(review.dialog.form, **values)
            review.press("Return")
        if STEPS[name].columns:
            review.dialog.confirm_button.click()
        review.wait_until_idle()
        assert not review.banner_text
        return review.status

    assert "Wrote 6 events" in start("export", picks="picks.csv")
    assert "6 more were in the catalogue" in start("import", file="events.csv", picks="picks.csv")
    review.state.workspace.step_event(1)
    review.wait_until_idle()
    assert "one.mseed" in start("export-waveforms", file="one.mseed", before_s=0.1)
    (current,) = (one for one in core.read_events(processed) if one.name == str(review.state.workspace.event_id))
    began = obspy.read(processed / "one.mseed")[0].stats.starttime
    assert abs(began + 0.1 - obspy.UTCDateTime(current.solution.origin_time)) < 0.002
    assert "Added 0 events" in start("detect-stack")
    assert "found 6 that" in start("detect-stalta", sta_s=0.01, trigger_level=5)
    assert "found" not in start("detect-stalta", trigger_level=1e9)
    assert "Picked 6 events" in start("pick")
    assert "Located 6 events" in start("locate-picks")
    start(
        "model",
        events="events.csv",
        output="made.mseed",
        rate_hz=600,
        start="2024-03-09 06:00:01",
        end="2024-03-09 06:00:02",
    )
    assert {trace.stats.npts for trace in obspy.read(processed / "made.mseed")} == {600}
    assert "Wrote 36 traces" in start("denoise", records="made.mseed", output="clean.mseed")
    assert "of 1 record" in start("pick-file", records="made.mseed", output="bare.csv")
    assert "No calibration" in start("show-calibration")
    for name, words in (("check", "Nothing looks wrong"), ("stats", "too few events")):
        start(name)
        assert words in review.dialog.text.toPlainText()
        review.dialog.accept()
    review.window.menus.actions["model"].trigger()
    review.press("Return")
    assert review.dialog.error_label.text() == "Events: this is required."
    review.press("Esc")


def test_a_failed_export_offers_to_open_the_missing_setting(review, processed):
    def export_quakeml():
        review.run_action("quakeml export")
        review.select(review.dialog.form.fields["file"].format, "QuakeML")
        review.press("Return")

    export_quakeml()
    review.click_follow_up("Open the setting")
    latitude = review.dialog.forms["survey"].fields["origin"].edits[0]
    assert not latitude.visibleRegion().isEmpty()
    review.type("54.3\t-117.2")
    review.press("Return")
    export_quakeml()
    assert obspy.read_events(processed / "events.xml")[0].origins[0].latitude == pytest.approx(54.3, abs=0.01)
    assert list(review.window.status.follow_ups.buttons) == ["Show the folder"]
    review.run_action("false alarms")
    assert review.dialog.sections.currentItem().text() == "Search"
    review.press("Esc")
    review.choose("Project", "Write a report…")
    assert not review.dialog.form.fields["title"].findChildren(QPushButton)
    review.press("Esc")


def test_a_failed_job_shows_its_error_and_the_window_keeps_working(review, processed, tmp_path):
    review.run_action("calibrate from")
    assert "there are no shots" in review.banner_text
    review.window.runner.submit(JobQueue.STEPS, lambda _: 1 / 0, title="Sums")
    review.wait_until_idle()
    assert "Sums failed with ZeroDivisionError" in review.banner_text
    assert "Traceback" in review.reveal("Jobs").log.toPlainText()
    review.open(tmp_path / "nowhere")
    assert "no such folder" in review.banner_text
    shutil.rmtree(processed / "waveforms")
    review.state.workspace.refresh(thorough=True)
    review.press("Ctrl+1", "Ctrl+Return")
    assert "no file matches" in review.panel("Traces").message
    assert core.read_events(processed)[0].status == "accepted"


@pytest.fixture
def paused_run(driver, tmp_path, monkeypatch):
    """The folder of a run of two chunks, which pauses after the first chunk until it is cancelled."""
    folder = Job(duration_s=70).write(tmp_path / "long", scatter([5, 20, 40, 65], -2.4))
    store, is_paused = ChunkCommit.store, threading.Event()

    def store_then_pause(commit, *arguments):
        if (counts := store(commit, *arguments))[0]:
            is_paused.set()
            assert next(job for job in driver.window.runner.jobs if job.title == "Run")._cancelled.wait(120)
        return counts

    monkeypatch.setattr(ChunkCommit, "store", store_then_pause)
    driver.open(folder).press("Ctrl+R", "Ctrl+1", wait=False)
    driver.wait_until(
        lambda: is_paused.is_set() and len(driver.state.workspace.table) == 3 and driver.state.current.gather
    )
    return folder


def test_events_can_be_reviewed_during_a_run_and_the_run_can_be_cancelled(driver, paused_run):
    driver.press("F1", "Space", wait=False)
    driver.wait_until(lambda: driver.state.current.record.solution.method == "picks")
    (line,) = driver.window.status.jobs.lines.values()
    assert "Run: searching the records" in line.text.text()
    driver.click(driver.point_in(line.cancel))
    assert "cancelled" in driver.status
    assert len(core.read_events(paused_run)) == 3


def test_closing_during_a_run_stops_it_and_finishes_the_edits(driver, paused_run):
    driver.press("Ctrl+Del", "C", wait=False)
    QTest.keyClicks(QApplication.focusWidget(), "half typed")
    driver.window.close()
    events = core.read_events(paused_run, rejected=True)
    assert [event.status for event in events] == ["rejected", "automatic", "automatic"]
    assert "half typed" in [event.comment for event in events]
    assert np.isfinite(events[2].solution.depth_m)


def test_a_large_catalogue_shows_its_first_events_and_then_loads_the_rest(driver, processed, monkeypatch):
    monkeypatch.setattr("focalis.core.review.snapshot._FIRST_EVENT_COUNT", 1)
    assert first_snapshot(processed).table["name"].tolist() == ["1"]
    workspace = driver.open(processed).state.workspace
    assert (len(workspace.table), workspace.selected_name, workspace.snapshot.is_partial) == (6, "1", False)
