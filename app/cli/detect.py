"""Add the events that one detector finds and the catalogue lacks."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app import reports
from focalis.app.cli import method_options
from focalis.app.cli.terminal import TerminalProgress, add_project, add_search_flags, say, say_report, search_flags_of
from focalis.core.registries import DETECTORS


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    add_search_flags(parser)
    method_options.declare(parser, DETECTORS)


def execute(arguments: Namespace) -> None:
    options = method_options.chosen(arguments, DETECTORS)
    if arguments.estimate:
        stretch = {"start": arguments.start, "end": arguments.end}
        say(str(core.wave_cost(arguments.project, detect=True, **options, **stretch)))
        return
    with TerminalProgress() as progress:
        summary = core.detect(arguments.project, **options, **search_flags_of(arguments), progress=progress)
    say_report(reports.of_detection(summary))
