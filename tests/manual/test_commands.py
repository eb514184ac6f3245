"""Each row of the table of commands is parsed with its required arguments, and is run unless an example runs it."""

import re

import pytest

from focalis import core
from focalis.app.cli.main import BAD_INPUT, COMMANDS, build_parser, main
from manual.pages import PAGES, page
from support.surveys import configure

ROWS = [row.replace("\\|", "|") for row in re.findall(r"(?m)^\| `focalis ([^`]+)`", page("commands.md").text)]

VALUES = {
    "PROJECT": "survey",
    "FOLDER": "new",
    "PATH…": "survey/waveforms",
    "RECORDS": "survey/waveforms/all.mseed",
    "EVENTS.csv": "exported.csv",
    "REFERENCE": "exported.csv",
    "OUT": "out.mseed",
    "HZ": "250",
    "NAME": "1",
    "--receivers F": "--receivers survey/receivers.csv",
    "--velocity F": "--velocity survey/velocity.csv",
    "import survey FILE": "import survey exported.csv",
    "FILE --event": "event.mseed --event",
    "FILE.pdf": "report.html",
    "FILE": "events.csv",
}
ONLY_PARSED = {
    "gui": "it waits for its window to close; tests/app/gui/test_process.py starts it",
    "demo": "it is long; tests/app/test_cli.py runs it whole",
}
EXAMPLES = "".join(text for one in PAGES for _, text in one.blocks).splitlines()


def test_every_command_is_listed():
    assert {row.split()[0] for row in ROWS} == set(COMMANDS)


@pytest.mark.parametrize("row", ROWS)
def test_the_command_works(row, survey):
    line = re.sub(r"\[[^]]*\]|\|\S+| …", "", row)
    for name, value in VALUES.items():
        line = re.sub(rf"(?<!\S){re.escape(name)}(?!\S)", value, line)
    words = line.split()
    build_parser().parse_args(words)
    if words[0] in ONLY_PARSED or any(one.split()[: len(words) + 1] == ["focalis", *words] for one in EXAMPLES):
        return
    core.export_catalog(survey, "exported.csv")
    if words[0] == "calibrate":
        configure(survey, survey={"shots": "shots.csv"})
    has_too_few_events = words in (["learn", "survey"], ["stress", "survey"])  # two are not enough for these
    assert main(words) == (BAD_INPUT if has_too_few_events else 0)
