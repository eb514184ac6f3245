"""Pick the catalogue's events, or a file of triggered records."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from focalis import core
from focalis.app import reports
from focalis.app.cli import method_options
from focalis.app.cli.terminal import TerminalProgress, add_band, say_report
from focalis.core.registries import PICKERS


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="PROJECT|RECORDS", help="a project's folder, or a waveform file")
    parser.add_argument("--output", metavar="PICKS.csv", help="for a waveform file: where the picks go")
    add_band(parser, "for a waveform file; default: 2% to 40% of the rate, or lower for an oversampled event")
    picker = parser.add_mutually_exclusive_group()
    picker.add_argument(
        "--onset", choices=tuple(PICKERS), help=f"For a waveform file. {method_options.describe(PICKERS)}"
    )
    picker.add_argument(
        "--model",
        metavar="NAME:WEIGHTS|FOLDER",
        help="for a waveform file: a SeisBench model, such as PhaseNet:instance, or a folder that holds one",
    )


def execute(arguments: Namespace) -> None:
    source = Path(arguments.source)
    if source.is_dir() or source.name == "project.toml":
        if arguments.output or arguments.band_hz or arguments.onset or arguments.model:
            cure = "A project has these in project.toml, and `focalis export --picks` writes its picks"
            raise core.InputError(
                "--output, --band, --onset and --model are for a waveform file", file=source, cure=cure
            )
        with TerminalProgress() as progress:
            summary = core.pick_events(source, progress=progress)
        say_report(reports.of_picking(summary))
        return
    if source.exists() and not arguments.output:
        raise core.InputError("the picks of a waveform file need somewhere to go", file=source, cure="Add --output")
    with TerminalProgress() as progress:
        options = {"band_hz": arguments.band_hz, "onset": arguments.onset or PICKERS.default, "model": arguments.model}
        records = core.pick_records(source, arguments.output, **options, progress=progress)
    say_report(reports.of_picked_records(records, arguments.output))
