"""Write a report to hand on, as a PDF or as one HTML file."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app.cli.terminal import TerminalProgress, add_magnitude_type, add_project, say


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    parser.add_argument("file", metavar="FILE", help="the report (.pdf or .html)")
    parser.add_argument("--title", help="by default, the name of the project's folder")
    add_magnitude_type(parser)


def execute(arguments: Namespace) -> None:
    options = {"title": arguments.title, "magnitude_type": arguments.magnitude_type}
    with TerminalProgress() as progress:
        core.write_report(arguments.project, arguments.file, **options, progress=progress)
    say(f"Wrote the report to {arguments.file}.")
