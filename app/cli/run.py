"""Turn the project's continuous records into a catalogue."""

from argparse import ArgumentParser, Namespace
from time import perf_counter

from focalis import core
from focalis.app import reports
from focalis.app.cli.terminal import TerminalProgress, add_project, add_search_flags, say_report, search_flags_of


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    add_search_flags(parser)
    parser.add_argument(
        "--redo", action="store_true", help="estimate the pulse, thresholds and corrections anew, and search again"
    )


def execute(arguments: Namespace) -> None:
    began = perf_counter()
    with TerminalProgress() as progress:
        summary = core.run(arguments.project, redo=arguments.redo, **search_flags_of(arguments), progress=progress)
    say_report(reports.of_run(summary, perf_counter() - began, arguments.project))
