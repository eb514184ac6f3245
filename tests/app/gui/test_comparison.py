"""Comparing the catalogue with a reference in the window."""

from datetime import timedelta

from focalis import core


def test_a_missed_event_opens_in_the_records_and_an_extra_one_in_the_review(review, processed):
    reference = core.events_frame(processed)
    reference.loc[3, "origin_time"] += timedelta(seconds=0.7)
    reference.to_csv(processed / "reference.csv", index=False)
    review.choose("Project", "Compare with a reference…")
    review.fill_in(review.dialog.form, reference="reference.csv", tolerance_s=0.05)
    review.press("Return")
    dialog, workspace = review.dialog, review.state.workspace
    assert dialog.headline.text().startswith("Matched 5 of 6 reference events within 0.05 s; 1 missed and 1 extra.")
    assert "epicentre (m)" in dialog.text.toPlainText()
    assert [dialog.model.index(row, 0).data() for row in range(dialog.model.rowCount())] == ["extra", "missed"]

    dialog.table.selectRow(1)
    dialog.confirm_button.click()
    review.wait_until_idle()
    start_s, end_s = workspace.visible_span_s
    assert start_s < reference.origin_time[3].timestamp() < end_s < start_s + 2
    assert review.panel("Records").is_on_screen and "was missed" in review.status

    review.select(dialog.view, "Extra")
    dialog.confirm_button.click()
    review.wait_until_idle()
    assert workspace.selected_name == reference.event[3] and review.panel("Traces").is_on_screen

    dialog.map.clicked.emit(0)
    assert dialog.view.currentText() == "All" and dialog.table.currentIndex().row() == 0
    assert not dialog.grab().isNull()
    dialog.accept()
