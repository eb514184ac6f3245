"""Place the catalogue's events relative to one another."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app import reports
from focalis.app.cli import method_options
from focalis.app.cli.terminal import TerminalProgress, add_project, say, say_report
from focalis.core.registries import RELOCATORS


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    method_options.declare(parser, RELOCATORS)
    parser.add_argument("--figure", metavar="FILE", help="draw the lags, correlations, residuals and shifts there")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--hold-accepted", action="store_true", help="keep accepted events where they are")
    group.add_argument("--show", action="store_true", help="relocate nothing, and draw the last relocation's --figure")
    group.add_argument("--undo", action="store_true", help="return the events to where they were before any relocation")


def execute(arguments: Namespace) -> None:
    if arguments.figure:
        from focalis.core.report.relocation_figure import figure_path  # it loads matplotlib, which is slow

        figure_path(arguments.figure)
    elif arguments.show:
        raise core.InputError("--show needs a file to draw in", cure="Add --figure FILE")
    if arguments.undo:
        say(f"Took back the relocation of {reports.count(len(core.undo_relocation(arguments.project)), 'event')}.")
    elif not arguments.show:
        options = method_options.chosen(arguments, RELOCATORS)
        with TerminalProgress() as progress:
            summary = core.relocate(
                arguments.project, **options, hold_accepted=arguments.hold_accepted, progress=progress
            )
        say_report(reports.of_relocation(summary))
        if not summary.done:
            return
    if arguments.figure:
        core.write_relocation_figure(core.read_relocation(arguments.project), arguments.figure)
        say(f"Wrote {arguments.figure}.")
