"""Search the records by fitting waveforms, or refine known events with the wave equation."""

from argparse import ArgumentParser, Namespace
from time import perf_counter

from focalis import core
from focalis.app import reports
from focalis.app.cli import method_options
from focalis.app.cli.terminal import TerminalProgress, add_project, add_search_flags, say_report, search_flags_of
from focalis.core.registries import INVERSIONS


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    add_search_flags(parser)
    method_options.declare(parser, INVERSIONS)


def execute(arguments: Namespace) -> None:
    if method_options.needs_wave_solver(arguments, INVERSIONS):
        method_options.execute_wave_method(arguments, INVERSIONS)
        return
    options = method_options.chosen(arguments, INVERSIONS)
    began = perf_counter()
    with TerminalProgress() as progress:
        summary = core.invert(arguments.project, **options, **search_flags_of(arguments), progress=progress)
    say_report(reports.of_run(summary, perf_counter() - began, arguments.project))
