"""Show the completeness, the b-value, the size of the cloud and the mechanisms, for the catalogue and each stage."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from focalis import core
from focalis.app import reports
from focalis.app.cli.terminal import add_magnitude_type, add_project, say, say_report


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    add_magnitude_type(parser)
    parser.add_argument("--json", action="store_true", help="print the result as JSON, with each stage's under stages")


def execute(arguments: Namespace) -> None:
    project = core.open_project(arguments.project)
    whole = core.catalog_statistics(project, magnitude_type=arguments.magnitude_type)
    by_stage = core.stage_statistics(project, magnitude_type=arguments.magnitude_type)
    if arguments.json:
        say(json.dumps(asdict(whole) | {"stages": {name: asdict(one) for name, one in by_stage.items()}}, indent=2))
    else:
        say_report(reports.of_statistics(whole, by_stage))
