"""Learning, showing and discarding corrections in the window."""

import numpy as np
import pytest

from focalis import core
from support.corrections import example_corrections, store


def test_corrections_are_learned_shown_and_discarded_and_the_review_follows(review, monkeypatch):
    def predicted_s():
        prediction = review.state.current.gather.prediction
        return prediction.arrivals_s[:, 1] - prediction.origin_s

    def learn(folder, progress):
        store(folder, example_corrections())
        return example_corrections()

    before_s = predicted_s()
    review.choose("Process", "Show the corrections")
    assert "No corrections" in review.status
    monkeypatch.setattr(core, "learn", learn)
    review.choose("Process", "Learn corrections from the strong events")
    assert review.status.startswith("Learned from 30 strong events")
    assert predicted_s() == pytest.approx(before_s + 0.002, abs=1e-6)

    review.click_follow_up("Show the corrections")
    dialog = review.dialog
    assert "Reversed polarity: A1 Z" in dialog.text.toPlainText()
    for tab in (1, 2):
        dialog.tabs.setCurrentIndex(tab)
        assert not dialog.grab().isNull()
    frequencies_hz, amplitudes = dialog.responses.lines[0][0].getData()
    assert frequencies_hz[amplitudes.argmax()] == 145
    review.select(dialog.sensor, "A4")
    assert dialog.responses.lines[0][0].getData()[0] is None
    p_map = dialog.delays.maps[0]
    at_east_m = [p_map.mapFromParent(east_m, 20).toPoint() for east_m in (-30, 40)]
    assert [p_map.image[one.y(), one.x()] for one in at_east_m] == pytest.approx([-0.3, 0.4], abs=0.03)
    assert np.allclose(dialog.delays.maps[1].image, 2)
    dialog.accept()

    review.choose("Process", "Discard the corrections")
    assert predicted_s() == pytest.approx(before_s, abs=1e-6)
    review.choose("Process", "Show the corrections")
    assert "discarded" in review.status
