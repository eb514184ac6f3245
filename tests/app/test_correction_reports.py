"""What the commands say of the learned corrections."""

import json
import re
from dataclasses import replace

from focalis import core
from focalis.app import reports
from focalis.app.cli.main import main
from focalis.app.correction_reports import of_corrections
from focalis.core.survey.corrections import HeldOutTest
from support.corrections import example_corrections, store


def test_learn_shows_and_drops_the_corrections(project, capsys):
    def learn(*flags):
        assert main(["learn", str(project), *flags]) == 0
        return re.sub(" +", " ", capsys.readouterr().out)

    assert "No corrections have been learned" in learn("--show")
    store(project, example_corrections())
    shown = learn("--show")
    for words in (
        "Learned from 30 strong events: sensor responses and delays.",
        "Q unexplained energy 30% 29.9% not kept: the gain is too small",
        "Delays RMS travel-time residual 0.9 ms 0.2 ms kept",
        "0.50 ms RMS for P and 2.0 ms for S",
        "Reversed polarity: A1 Z.",
        "Gain far from the array's: A2 H2 (×0.3).",
        "poor coupling: A0 H1 (×2.5 at 145 Hz).",
        "Large tilt: A3 (13°).",
        " A1 1.05 1.05 −1.05 0.0 0.0\n",
        " A3 1.05 1.05 1.05 13.0 −2.0\n A4\n",
    ):
        assert words in shown
    assert "Attenuation" not in shown
    assert core.Corrections(**json.loads(learn("--show", "--json"))) == example_corrections()
    assert "discarded" in learn("--drop")
    assert core.read_corrections(project) is None
    assert "they were discarded" in learn("--show")


def test_corrections_of_which_none_was_kept_say_why():
    tests = (HeldOutTest(part="attenuation", before=0.1, after=0.11, is_kept=False),)
    headline, table = of_corrections(core.Corrections(event_count=9, tests=tests))
    assert headline.startswith("No correction learned from 9 strong events improved the fit")
    assert table.rows[0][-1] == "not kept: the fit is no better"
    assert table.rows[2][-1].startswith("not tested")


def test_a_run_says_what_it_learned_or_why_not_and_what_it_left_out(project):
    def said(**changes):
        return " ".join(reports.of_run(replace(summary, **changes), 1.0, project))

    summary = core.RunSummary(
        method="semi-coherent",
        reason="as asked",
        greens="ray",
        pulse=core.BrunePulse(corner_hz=200),
        pulse_origin="estimated",
        calibration=None,
        searched_s=10,
        added=3,
        known=0,
    )
    learned = said(corrections=example_corrections(), intruders={"electrical burst": 1, "tube wave": 4})
    assert "sensor responses and delays. Not kept, for too little gain on held-out events: Q." in learned
    assert "(learned), scaled to each event's own corner frequency" in learned
    assert "Left out 4 tube waves and 1 electrical burst." in learned
    store(project, None)
    assert "too few strong events" in said()
    core.drop_corrections(project)
    assert "they were discarded" in said()
    assert "corrections" not in said(method="bomp")
