"""Solve for the sensors' orientations, the velocities and the statics from the shots."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app import reports, shot_reports
from focalis.app.cli import steering_options
from focalis.app.cli.terminal import TerminalProgress, add_project, say, say_report


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--show", action="store_true", help="only show the calibration in use")
    instead.add_argument("--drop", action="store_true", help="go back to the project's own tables")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    steering_options.declare(parser)


def execute(arguments: Namespace) -> None:
    steering_options.store(arguments)
    if arguments.drop:
        core.drop_calibration(arguments.project)
        say("The project's own tables are in use again. `focalis run` solves the events with them.")
        return
    with TerminalProgress() as progress:
        project = arguments.project
        calibration = core.read_calibration(project) if arguments.show else core.calibrate(project, progress=progress)
    if arguments.json:
        say(calibration.model_dump_json(indent=2, exclude={"alternatives"}) if calibration else "null")
    else:
        say_report(reports.of_calibration(calibration) + shot_reports.of_shots(calibration, project))
