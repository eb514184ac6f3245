"""Make a synthetic fracturing job, process it, compare the result with what was planted, and open it."""

from argparse import ArgumentParser, Namespace
from time import perf_counter

from focalis import core
from focalis.app import reports
from focalis.app.cli import gui
from focalis.app.cli.terminal import TerminalProgress, say, say_report


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", nargs="?", default="focalis-demo", help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=1, help="another seed gives other events, rock and noise")
    parser.add_argument("--no-gui", action="store_true", help="only print the result")


def execute(arguments: Namespace) -> None:
    began = perf_counter()
    with TerminalProgress() as progress:
        result = core.run_demo(arguments.folder, seed=arguments.seed, progress=progress)
    say_report(reports.of_run(result.run, perf_counter() - began))
    say(f"Found {result.found} of the {result.planted} planted events, and {reports.count(result.false, 'false one')}.")
    say(
        f"Median errors: position {result.location_error_m:.1f} m, origin time {1e3 * result.origin_error_s:.2f} ms, "
        f"tensor {result.tensor_error_deg:.1f}°, Mw {result.mw_error:.2f}."
    )
    say(f"For the catalogue as a table: focalis export {result.project.folder} events.csv")
    if not arguments.no_gui and gui.has_display():
        gui.open_window(result.project.folder)
    elif not arguments.no_gui:
        say(f"There is no display here. On a desktop: focalis gui {result.project.folder}")
