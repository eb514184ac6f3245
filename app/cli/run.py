"""Turn the project's continuous records into a catalogue."""

from argparse import ArgumentParser, Namespace
from time import perf_counter

from focalis import core
from focalis.app.cli.calibrate import headline
from focalis.app.cli.terminal import TerminalProgress, add_project, count, say

_METHODS = {"bomp": "waveform fit (BOMP)", "stack": "onset stack"}


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    parser.add_argument("--redo", action="store_true", help="estimate the pulse and thresholds anew, and search again")


def execute(arguments: Namespace) -> None:
    began = perf_counter()
    with TerminalProgress() as progress:
        summary = core.run(arguments.project, redo=arguments.redo, progress=progress)
    say_summary(summary, perf_counter() - began)


def say_summary(summary: "core.RunSummary", took_s: float) -> None:
    if summary.calibration:
        say(f"{headline(summary.calibration)} See `focalis calibrate --show`.")
    say(f"Method: {_METHODS[summary.method]}; {summary.reason}.")
    say(f"Pulse: {summary.pulse} ({summary.pulse_origin}).")
    if not summary.searched_s:
        say("The records were all searched already, with these settings.")
        return
    new = count(summary.added, "new event")
    again = f", and {summary.known:,} solved again" if summary.known else ""
    say(f"Searched {summary.searched_s:,.0f} s of records in {took_s:,.1f} s: {new}{again}.")
