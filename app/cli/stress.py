"""Find the stress that fits the mechanisms of a project or a table, and the likelier fault plane of each event."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import fields

from focalis import core
from focalis.app import reports
from focalis.app.cli.terminal import (
    TerminalProgress,
    add_magnitude_type,
    column_flags_of,
    say,
    say_report,
    time,
)

_OPTIONS = (
    *("start", "end", "stage", "min_magnitude", "max_magnitude", "magnitude_type", "min_depth_m", "max_depth_m"),
    *("min_quality", "friction", "shear", "planes"),
)
_NOT_IN_JSON = ("fault_planes", "resampled_axes", "resampled_shape_ratios")


def declare(parser: ArgumentParser) -> None:
    meaning = "a project's folder, or a table with strike_deg, dip_deg and rake_deg, or with mnn to mdd"
    parser.add_argument("source", metavar="PROJECT|TABLE.csv", help=meaning)
    parser.add_argument("--start", metavar="TIME", type=time, help="the first origin time to use")
    parser.add_argument("--end", metavar="TIME", type=time, help="the last origin time to use")
    parser.add_argument("--stage", metavar="NAME", help="use only the events of this stage")
    for name, value in (("magnitude", "M"), ("depth-m", "DEPTH")):
        for end, word in (("min", "least"), ("max", "greatest")):
            meaning = f"the {word} {name.replace('-m', ' in metres')} to use"
            parser.add_argument(f"--{end}-{name}", metavar=value, type=float, help=meaning)
    add_magnitude_type(parser)
    meaning = "the worst grade of mechanism to use; one without a grade counts as D"
    parser.add_argument("--min-quality", type=str.upper, choices=tuple("ABCD"), help=meaning)
    parser.add_argument(
        "--friction", metavar="X", type=float, help="the faults' coefficient of friction; default: fitted"
    )
    meaning = "whether the shear stress is the same on every fault; default: variable for precise mechanisms"
    parser.add_argument("--shear", choices=("constant", "variable"), help=meaning)
    parser.add_argument("--planes", metavar="PLANES.csv", help="write each event's fault plane, as .csv or .xlsx")
    meaning = "read that value from that column of the table, or from none"
    parser.add_argument("--column", metavar="NAME=HEADER", action="append", default=[], help=meaning)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.set_defaults(pick_column=[])


def execute(arguments: Namespace) -> None:
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    with TerminalProgress() as progress:
        stress = core.invert_stress(
            arguments.source, **options, columns=column_flags_of(arguments)[0], progress=progress
        )
    if arguments.json:
        say(
            json.dumps(
                {one.name: getattr(stress, one.name) for one in fields(stress) if one.name not in _NOT_IN_JSON},
                indent=2,
            )
        )
        return
    # This loads NumPy, which `focalis --help` does without.
    from focalis.core.report.stress_text import AXES_HEADER, axes_rows, stress_sentences

    table = reports.table("", AXES_HEADER, axes_rows(stress))
    say_report([table, *stress_sentences(stress), *map(reports.warning, stress.warnings)])
    if arguments.planes:
        say(f"Wrote the fault planes of {reports.count(stress.events, 'event')} to {arguments.planes}.")
