"""Score the catalogue against a reference: matched, missed and extra events, and the differences."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from focalis import core
from focalis.app.cli.terminal import add_column_flags, add_project, column_flags_of, say, say_report, time
from focalis.app.comparison_reports import of_comparison
from focalis.core.times import format_time

_NUMBERS = {
    "--tolerance-s": "the largest difference of origin times in a match; default: 30%% of the S travel time",
    "--tolerance-m": "the largest distance between the epicentres in a match; default: any",
    "--pick-offset-s": "add this to the times of the reference's picks",
}


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    parser.add_argument("reference", metavar="REFERENCE", help="another project, or any file that import reads")
    parser.add_argument("--picks", metavar="PICKS.csv", help="a table of the reference's picks")
    for flag, meaning in _NUMBERS.items():
        parser.add_argument(flag, metavar="VALUE", type=float, help=meaning)
    parser.add_argument("--start", metavar="TIME", type=time, help="the first origin time to compare")
    parser.add_argument("--end", metavar="TIME", type=time, help="the last origin time to compare")
    parser.add_argument("--pairs", metavar="PAIRS.csv", help="write the matched, missed and extra events here")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_column_flags(parser, "REFERENCE")


def execute(arguments: Namespace) -> None:
    names = ("picks", "tolerance_s", "tolerance_m", "pick_offset_s", "start", "end", "pairs")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    given["columns"], given["pick_columns"] = column_flags_of(arguments)
    comparison = core.compare(arguments.project, arguments.reference, **given)
    if arguments.json:
        say(json.dumps(asdict(comparison), indent=2, default=format_time))
    else:
        say_report([*of_comparison(comparison), *([f"Wrote {arguments.pairs}."] if arguments.pairs else [])])
