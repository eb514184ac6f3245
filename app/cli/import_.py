"""Add events and picks that were made elsewhere."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app.cli.terminal import add_project, count, say


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    parser.add_argument("file", metavar="FILE", help="a table of events")
    parser.add_argument("--picks", metavar="PICKS.csv", help="a table of their picks")


def execute(arguments: Namespace) -> None:
    summary = core.import_catalog(arguments.project, arguments.file, picks=arguments.picks)
    known = f"; {summary.known:,} more were in the catalogue already" if summary.known else ""
    say(f"Added {count(summary.added, 'event')}{known}. Read {count(summary.picks, 'pick')}.")
