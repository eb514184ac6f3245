"""Write the preferred solution of every event that is not rejected, or one event's waveforms."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app import reports
from focalis.app.cli.terminal import TerminalProgress, add_project, say


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    formats = ".csv, .xlsx, .xml (QuakeML), .meca (GMT), .obs (NonLinLoc), .pha (hypoDD), .geojson or .vtk"
    parser.add_argument("file", metavar="FILE", help=f"the events, as {formats}")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--picks", metavar="PICKS.csv", help="also write their picks, as .csv or .xlsx")
    either.add_argument("--event", metavar="NAME", help="write this event's waveforms instead, as .mseed, .sac or .sgy")
    parser.add_argument(
        "--amplitudes", metavar="AMPLITUDES.csv", help="also write their polarities and amplitudes, as .csv or .xlsx"
    )
    parser.add_argument("--before", dest="before_s", metavar="S", type=float, help="seconds before its origin time")
    parser.add_argument("--after", dest="after_s", metavar="S", type=float, help="seconds after its origin time")


def execute(arguments: Namespace) -> None:
    project = arguments.project
    file = arguments.file
    span = {"before_s": arguments.before_s, "after_s": arguments.after_s}
    if arguments.event is None and any(seconds is not None for seconds in span.values()):
        raise core.InputError("--before and --after are for an event's waveforms", cure="Add --event NAME")
    if arguments.event is not None and arguments.amplitudes is not None:
        raise core.InputError("--amplitudes is for the catalogue, and --event for waveforms", cure="Give one of them")
    tables = {"picks": arguments.picks, "amplitudes": arguments.amplitudes}
    with TerminalProgress() as progress:
        if arguments.event is None:
            written = core.export_catalog(project, file, **tables, progress=progress)
            said = f"Wrote {reports.count(written, 'event')} to {file}."
        else:
            said = reports.of_files(core.export_waveforms(project, arguments.event, file, **span, progress=progress))
    say(said)
