"""The review loop, by keyboard and mouse. Each edit is read back from the disk through the public API."""

import threading
from datetime import timedelta

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt

from focalis import core
from focalis.core.review.session import ReviewSession
from support.surveys import START, configure, position_of


def stored(driver, number=0):
    """Return an event as it is on disk, by its position in time order."""
    return core.read_events(driver.state.workspace.project.folder, rejected=True)[number]


def pick_of(event, receiver, phase):
    return next((pick for pick in event.picks if (pick.receiver, pick.phase) == (receiver, phase)), None)


def current_receiver(driver):
    return driver.state.current.gather.receivers[driver.state.pick_cursor.receiver]


def test_dragging_picks_relocates_the_event_and_undo_restores_it(review, planted):
    review.press("Ctrl+PgDown", "Ctrl+PgDown")
    before = stored(review, 2)
    assert review.panel("Traces").subtitle.text() == f"Event {before.name}"
    assert np.linalg.norm(position_of(before) - planted[2].position_m) < 3
    dragged = [pick for pick in before.picks if pick.receiver.startswith("B")]
    for pick in dragged:
        review.drag(review.point_of_pick(pick), review.point_of_pick(pick, later_s=0.01))
    after = stored(review, 2)
    for pick in dragged:
        assert (pick_of(after, pick.receiver, pick.phase).time - pick.time).total_seconds() == pytest.approx(
            0.01, abs=1e-3
        )
    # Later arrivals at well B put the event farther from it.
    well_m = np.array([380, -90, 2000])
    assert np.linalg.norm(position_of(after) - well_m) > np.linalg.norm(position_of(before) - well_m) + 5
    assert after.solution.method == "picks"
    (ball,) = review.panel("3D view").view.shown_scene.markers[-1].positions_m
    assert ball == pytest.approx(position_of(after))
    assert review.panel("Source").facts.shown["Depth"].startswith(f"{after.solution.depth_m:.0f}"[:3])
    review.press(*["Ctrl+Z"] * len(dragged))
    assert stored(review, 2) == before
    review.press(*["Ctrl+Shift+Z"] * len(dragged))
    assert stored(review, 2) == after


def test_picks_can_be_set_moved_weighted_and_deleted_from_the_keyboard(review):
    before = stored(review)
    review.press("Space")
    assert stored(review) == before
    assert "Arm P" in review.status
    review.press("Down", "F1", "Right", "Right", "Space", "Right", "Right", "Left")
    name, sample = current_receiver(review), timedelta(milliseconds=1)
    assert name == "A1"
    assert abs(pick_of(stored(review), name, "P").time - pick_of(before, name, "P").time - 3 * sample) < sample / 100
    review.press("Ctrl+Z")  # the three nudges are one edit
    assert abs(pick_of(stored(review), name, "P").time - pick_of(before, name, "P").time - 2 * sample) < sample / 100
    review.press("Shift+Down", "Shift+3")
    small_s = pick_of(stored(review), name, "P").uncertainty_s
    review.press("Shift+6")
    assert pick_of(stored(review), name, "P").uncertainty_s == pytest.approx(8 * small_s, rel=0.1)
    assert pick_of(stored(review), name, "P").polarity == -1
    review.press("Shift+Up", "F2", "Del")
    assert pick_of(stored(review), name, "P").polarity == 1
    assert pick_of(before, name, "S")
    assert not pick_of(stored(review), name, "S")
    review.press("Shift+Right", "R")
    assert abs(pick_of(stored(review), name, "S").time - pick_of(before, name, "S").time) < 4 * sample
    review.press("Return")
    assert current_receiver(review) == "A2"
    review.press("X", "Esc")
    assert stored(review).excluded == ("A2",)
    assert all(receiver != "A2" for receiver, _ in stored(review).solution.residuals_s)
    assert not review.state.pick_cursor.armed


def test_a_click_sets_an_armed_pick_and_the_hodogram_follows_its_window(review, planted):
    polarised = (one for one in stored(review).picks if one.polarisation and one.phase == "P")
    pick = max(polarised, key=lambda one: one.polarisation.linearity)
    review.click(review.point_of_pick(pick))
    assert (current_receiver(review), review.state.pick_cursor.holds_pick) == (pick.receiver, True)
    receiver_m = review.state.workspace.project.survey.positions_m[review.state.pick_cursor.receiver]
    north_m, east_m, _ = planted[0].position_m - receiver_m
    shown_deg = float(review.panel("Hodogram").values["Back-azimuth"].text().split()[0])
    assert shown_deg == pytest.approx(np.degrees(np.arctan2(east_m, north_m)) % 360, abs=6)
    strip, (start_s, end_s) = review.panel("Traces").strip, review.state.pick_cursor.window_s
    edge = review.point_in_plot(strip.box, end_s - strip.section.reference_times_s[0], 1)
    review.drag(edge, edge + QPoint(40, 0))
    widened = pick_of(stored(review), pick.receiver, "P")
    assert widened.time == pick.time
    assert np.ptp(widened.window_s) > 1.2 * (end_s - start_s)
    assert widened.polarisation != pick.polarisation
    review.press("F2")
    review.click(review.point_of_pick(pick, later_s=0.03))
    assert (pick_of(stored(review), pick.receiver, "S").time - pick.time).total_seconds() == pytest.approx(
        0.03, abs=1e-3
    )


def test_accepting_or_rejecting_selects_the_next_event_and_a_later_run_keeps_every_edit(review, processed):
    review.press("F1", "Right", "Space", "Down", "F2", "Del", "Down", "X", "C")
    review.type("<b>clear</b>; 'P'")
    review.press("Ctrl+Return", "Ctrl+Del")
    assert review.state.current.record.event.name == stored(review, 2).name
    assert review.panel("Events").comment.text() == ""
    first = stored(review)
    assert (first.status, first.comment, stored(review, 1).status) == ("accepted", "<b>clear</b>; 'P'", "rejected")
    configure(processed, records={"band_hz": [25, 240]})
    review.press("Ctrl+R")
    again = stored(review)
    assert again.solution.settings["project"]["records"]["band_hz"] == [25, 240]
    assert again.solution.method == "picks"
    assert (again.status, again.comment, again.excluded) == (first.status, first.comment, ("A2",))
    assert pick_of(again, "A0", "P") == pick_of(first, "A0", "P")
    assert not pick_of(again, "A1", "S")
    assert len(core.read_events(processed)) == 5


def test_a_solution_that_arrives_after_the_selection_moved_is_stored_with_its_own_event(review, monkeypatch):
    gate, solve = threading.Event(), ReviewSession.solve
    monkeypatch.setattr(ReviewSession, "solve", lambda *arguments: gate.wait(60) and solve(*arguments))
    second = stored(review, 1)
    review.press("F1", "Space", "Ctrl+PgDown", wait=False)
    review.wait_until(lambda: review.state.current.is_ready and review.state.editor.history.undoable)
    gate.set()
    review.wait_until_idle()
    assert stored(review).solution.method == "picks"
    assert review.state.current.record.event == stored(review, 1) == second


def test_undoing_an_edit_discards_the_solution_that_was_being_computed_for_it(review, monkeypatch):
    before, gate, solve, began = stored(review), threading.Event(), ReviewSession.solve, []
    monkeypatch.setattr(
        ReviewSession, "solve", lambda *arguments: began.append(1) or (gate.wait(60) and solve(*arguments))
    )
    review.press("F1", "Space", wait=False)
    review.wait_until(lambda: began)
    review.press("Ctrl+Z", wait=False)
    review.wait_until(lambda: review.state.editor.history.redoable)
    gate.set()
    review.wait_until_idle()
    assert stored(review) == before


def test_a_pinned_earlier_solution_stays_preferred_when_events_are_located_again(review, processed):
    first = stored(review).solution
    review.press("Ctrl+F5")
    assert stored(review).solution.method == "picks"
    panel = review.reveal("Solutions")
    review.click(review.point_in(panel.list.viewport(), panel.list.visualItemRect(panel.list.topLevelItem(1)).center()))
    assert review.state.current.compared == first
    review.click(review.point_in(panel.pin))
    core.locate_events(processed, misfit="l2")
    assert stored(review).solution == first
    assert stored(review, 1).solution.method == "picks"


def test_channels_are_flipped_and_muted_for_every_step(review, processed):
    before = review.state.current.gather.window.samples[0].copy()
    review.run_action("flip the vertical")
    review.run_action("mute the first")
    window = review.state.current.gather.window
    assert window.samples[0, 2] == pytest.approx(-before[2], abs=1e-3 * float(np.abs(before).max()))
    assert window.valid[0].any(axis=1).tolist() == [False, True, True]
    warnings = core.check_project(processed)["warnings"]
    assert {"Flipped by an analyst: XX.A0..GPZ.", "Muted by an analyst: XX.A0..GPN."} <= set(warnings)
    review.press("Ctrl+Z", "Ctrl+Z")
    assert np.array_equal(review.state.current.gather.window.samples[0], before)


def test_merged_duplicates_stay_merged_after_another_run(review, processed):
    first = stored(review)
    time = first.solution.origin_time + timedelta(seconds=0.004)
    (processed / "twin.csv").write_text(f"event,origin_time,east_m,north_m,depth_m\ntwin,{time.isoformat()},0,0,2900\n")
    (processed / "its.csv").write_text(
        f"event,receiver,phase,time\ntwin,A0,P,{pick_of(first, 'A0', 'P').time.isoformat()}\n"
    )
    core.import_catalog(processed, processed / "twin.csv", picks=processed / "its.csv")
    review.wait_until(lambda: review.panel("Events").model.rowCount() == 7)
    review.click(review.point_of_row(1), Qt.KeyboardModifier.ControlModifier)
    review.press("Ctrl+M")
    core.run(processed, redo=True)
    kept = core.read_events(processed)
    assert len(kept) == 6
    assert (kept[0].name, kept[0].comment, pick_of(kept[0], "A0", "P").author) == (
        first.name,
        "merged with twin",
        "import",
    )


def test_an_event_is_made_from_a_window_of_the_records(driver, project, planted):
    driver.open(project)
    assert driver.window.workstation.layout_name == "Monitor"
    box = driver.panel("Records").box

    def draw(start_s, end_s):
        driver.drag(
            *(driver.point_in_plot(box, START.timestamp() + one_s, 5) for one_s in (start_s, end_s)),
            Qt.KeyboardModifier.ShiftModifier,
        )

    draw(4.1, 4.45)
    (event,) = core.read_events(project)
    assert np.linalg.norm(position_of(event) - planted[2].position_m) < 15
    draw(4.05, 4.5)
    assert "already" in driver.status
    draw(5.0, 5.3)
    assert core.read_events(project)[1].solution.depth_m is None
    driver.press("Ctrl+1", "F1", "Return", "Return", "Ctrl+Z", "Ctrl+Z", "Ctrl+Z")
    assert core.read_events(project) == [event]
    driver.press("Ctrl+R")
    assert [one.name for one in core.read_events(project)].index(event.name) == 2
    assert len(driver.state.workspace.table) == 6


def test_no_edit_applies_to_an_event_that_is_filtered_out_or_no_longer_selected(review, processed):
    before, shift = core.read_events(processed), Qt.KeyboardModifier.ShiftModifier
    review.click(review.point_of_row(3), shift)
    review.press("Ctrl+M")
    assert "so they are not one event" in review.banner_text
    review.window.workstation.filters.limits["magnitude"][0].setText("-2.55")
    review.press("Ctrl+Del")
    assert [event.status == "rejected" for event in core.read_events(processed, rejected=True)] == [1, 0, 1, 0, 0, 0]
    review.press("Ctrl+Z")
    review.window.workstation.filters.words.setText("nothing has this")
    review.press("Ctrl+Del")
    review.window.workstation.filters.words.clear()
    review.press("C")
    review.click(review.point_of_row(1))
    review.press("F", "Esc")
    place = review.point_of_pick(review.state.current.record.event.picks[0])
    review.drag(place, place + QPoint(30, 0), meanwhile=lambda: review.press("Ctrl+PgDown"))
    assert core.read_events(processed) == before


def test_replacing_the_catalogue_file_is_reported_and_clears_the_undo_history(review, processed):
    path = processed / "catalog.sqlite"
    original, before = path.read_bytes(), stored(review)
    review.press("F1", "Space")
    path.write_bytes(original)
    review.wait_until(lambda: "replaced" in review.banner_text)
    review.press("Ctrl+Z")
    assert review.state.current.record.event == stored(review) == before
