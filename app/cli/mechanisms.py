"""Give the catalogue's events mechanisms, from first motions, amplitudes or similar events."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app.cli.terminal import TerminalProgress, add_project, say_report
from focalis.core.registries.mechanisms import OBSERVATION_METHODS


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    parser.add_argument(
        "--method",
        choices=list(OBSERVATION_METHODS),
        help="use this method alone, in place of any mechanism; by default, the best that each event's data support",
    )
    parser.add_argument("--event", metavar="NAME", help="fit nothing, and show that event's mechanism and its data")


def execute(arguments: Namespace) -> None:
    # This loads NumPy and the catalogue, which `focalis --help` does without.
    from focalis.app.mechanism_reports import of_mechanism, of_mechanisms
    from focalis.core.catalog.queries import read_event

    if arguments.event and arguments.method:
        raise core.InputError("a method is applied to all the events", cure="Leave out --event or --method")
    if arguments.event:
        say_report(of_mechanism(read_event(arguments.project, arguments.event).solution))
        return
    with TerminalProgress() as progress:
        summary = core.find_mechanisms(arguments.project, method=arguments.method, progress=progress)
    say_report(of_mechanisms(summary))
