"""Add events, picks and amplitudes that were made elsewhere."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app import reports
from focalis.app.cli.terminal import add_project, say_report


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
    for flag, table in (("--column", "FILE"), ("--pick-column", "the picks")):
        meaning = f"read that value from that column of {table}, or from none"
        parser.add_argument(flag, metavar="NAME=HEADER", action="append", default=[], help=meaning)
    parser.add_argument("--show-columns", action="store_true", help="only show which column would give which value")


def _mapping(pairs: list[str]) -> dict[str, str]:
    if odd := [pair for pair in pairs if "=" not in pair]:
        raise core.InputError(f"{odd[0]!r} maps nothing", cure='Write, say, --column "east_m=X (ft)"')
    return {name.strip(): cell.strip() for name, _, cell in (pair.partition("=") for pair in pairs)}


def execute(arguments: Namespace) -> None:
    columns, pick_columns = _mapping(arguments.column), _mapping(arguments.pick_column)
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
