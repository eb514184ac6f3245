"""Measure the magnitudes of the catalogue's events, from the records or from stored amplitudes."""

from argparse import ArgumentParser, Namespace

from focalis import core
from focalis.app.cli.terminal import TerminalProgress, add_project, say_report
from focalis.app.magnitude_reports import of_magnitudes


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    parser.add_argument(
        "--fit-terms",
        metavar="TERMS.csv",
        help="also fit station terms of ML, and write them for [magnitudes] ml_terms",
    )


def execute(arguments: Namespace) -> None:
    with TerminalProgress() as progress:
        summary = core.measure_magnitudes(arguments.project, fit_terms_to=arguments.fit_terms, progress=progress)
    say_report(of_magnitudes(summary, arguments.fit_terms))
