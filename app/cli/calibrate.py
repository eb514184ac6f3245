"""Fit the velocities and the station terms to the shots or to the events, and orient the sensors by the shots."""

import json
from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app import reports, shot_reports
from focalis.app.cli import steering_options
from focalis.app.cli.terminal import TerminalProgress, add_project, say, say_report


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--from",
        dest="source",
        choices=("shots", "events"),
        help="the shots in the records (the default), or the catalogue's picks together with any shots",
    )
    instead.add_argument("--show", action="store_true", help="only show the calibration in use")
    instead.add_argument("--drop", action="store_true", help="go back to the project's own tables")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--tables",
        metavar="FOLDER",
        help="write velocity.csv and station_terms.csv there; without --from, those of the calibration in use",
    )
    steering_options.declare(parser)


def execute(arguments: Namespace) -> None:
    project = arguments.project
    steering_options.store(arguments)
    if arguments.drop:
        _write_tables(arguments)
        core.drop_calibration(project)
        say("The project's own tables are in use again. `focalis run` or `focalis locate` solves the events with them.")
        return
    if arguments.show or (arguments.tables and not arguments.source):
        calibration = core.read_calibration(project)
    else:
        with TerminalProgress() as progress:
            calibration = core.calibrate(project, source=arguments.source or "shots", progress=progress)
    if arguments.json:
        say(json.dumps(calibration and _content(calibration), indent=2, ensure_ascii=False))
    else:
        say_report(reports.of_calibration(calibration) + shot_reports.of_shots(calibration, project))
    _write_tables(arguments)


def _content(calibration: "core.Calibration") -> dict[str, object]:
    terms = [{"receiver": one.name, "p_s": one.static_p_s, "s_s": one.static_s_s} for one in calibration.sensors]
    content = json.loads(calibration.model_dump_json(exclude={"alternatives"}))
    return {"layers": content.pop("layers"), "station_terms": terms, **content}


def _write_tables(arguments: Namespace) -> None:
    if arguments.tables:
        layers, terms = core.write_calibration(arguments.project, arguments.tables)
        if not arguments.json:
            say(f"Wrote {layers} and {terms}.")
