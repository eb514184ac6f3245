"""Add events, picks and amplitudes that were made elsewhere."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app import reports
from focalis.app.cli.terminal import add_column_flags, add_project, column_flags_of, say_report


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help="a table of events, QuakeML, Nordic, NonLinLoc's .hyp, or hypoDD's .pha, event.dat, dt.ct or dt.cc",
    )
    parser.add_argument("--picks", metavar="PICKS.csv", help="a table of their picks")
    parser.add_argument(
        "--amplitudes",
        metavar="AMPLITUDES.csv",
        help="a table of their polarities and amplitudes; with no FILE, those of the catalogue's events",
    )
    add_column_flags(parser, "FILE")
    parser.add_argument("--show-columns", action="store_true", help="only show which column would give which value")


def execute(arguments: Namespace) -> None:
    columns, pick_columns = column_flags_of(arguments)
    if arguments.show_columns and arguments.file:
        say_report(reports.of_columns(core.propose_columns(arguments.file), columns))
        if arguments.picks:
            say_report(reports.of_columns(core.propose_columns(arguments.picks, picks=True), pick_columns))
        return
    if arguments.show_columns:
        raise core.InputError("--show-columns needs a FILE")
    summary = core.import_catalog(
        arguments.project,
        arguments.file,
        picks=arguments.picks,
        amplitudes=arguments.amplitudes,
        columns=columns,
        pick_columns=pick_columns,
    )
    say_report(reports.of_import(summary))
