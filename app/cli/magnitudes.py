"""Measure the magnitudes of the catalogue's events, from the records or from stored amplitudes."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app.cli.terminal import TerminalProgress, add_project, say_report


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    parser.add_argument(
        "--fit-terms",
        metavar="TERMS.csv",
        help="also fit station terms of ML, and write them for [magnitudes] ml_terms",
    )
    parser.add_argument("--event", metavar="NAME", help="measure nothing, and show that event's station magnitudes")
    parser.add_argument(
        "--exclude", metavar="RECEIVER", nargs="*", help="with --event: leave out these stations and no others"
    )
    parser.add_argument("--type", help="with --exclude: Mw, ML or Mrel; by default the preferred one")


def execute(arguments: Namespace) -> None:
    # This loads NumPy and the catalogue, which `focalis --help` does without.
    from focalis.app.magnitude_reports import of_magnitudes, of_station_magnitudes

    if (arguments.exclude is not None and not arguments.event) or (arguments.type and arguments.exclude is None):
        raise core.InputError("--type needs --exclude, and --exclude needs --event")
    if arguments.event and arguments.fit_terms:
        raise core.InputError("station terms are fitted to all the events", cure="Leave out --event")
    if arguments.exclude is not None:
        core.exclude_from_magnitude(
            arguments.project, arguments.event, arguments.exclude, magnitude_type=arguments.type
        )
    if arguments.event:
        events = {event.name: event for event in core.read_events(arguments.project)}
        if arguments.event not in events:
            raise core.InputError(f"there is no event {arguments.event!r}", file=arguments.project)
        say_report(of_station_magnitudes(events[arguments.event].solution))
        return
    with TerminalProgress() as progress:
        summary = core.measure_magnitudes(arguments.project, fit_terms_to=arguments.fit_terms, progress=progress)
    say_report(of_magnitudes(summary, arguments.fit_terms))
