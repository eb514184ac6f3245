"""Learn delays, Q and the sensors' responses from the strongest events."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app.cli.terminal import TerminalProgress, add_project, say, say_report


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--show", action="store_true", help="only show the corrections in use")
    instead.add_argument("--drop", action="store_true", help="go back to the project's tables and calibration alone")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def execute(arguments: Namespace) -> None:
    # These load NumPy and the catalogue, which `focalis --help` does without.
    from focalis.app.correction_reports import of_corrections
    from focalis.core.report.corrections import why_no_corrections

    project = arguments.project
    if arguments.drop:
        core.drop_corrections(project)
        say("The learned corrections are discarded. `focalis run` solves the events without them.")
        return
    with TerminalProgress() as progress:
        corrections = core.read_corrections(project) if arguments.show else core.learn(project, progress=progress)
    if arguments.json:
        say(corrections.model_dump_json(indent=2) if corrections else "null")
    elif corrections is None:
        say(why_no_corrections(project))
    else:
        say_report(of_corrections(corrections))
        if not arguments.show:
            say("`focalis run` solves the events with these corrections.")
