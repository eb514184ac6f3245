"""Show what was read from the project's files, and what looks wrong."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import Any

from focalis import core
from focalis.app.cli.terminal import TerminalProgress, add_project, count, say, say_table


def declare(parser: ArgumentParser) -> None:
    add_project(parser)
    parser.add_argument("--json", action="store_true", help="print the content as JSON")
    parser.add_argument("--coherence", action="store_true", help="also measure the dictionary's coherence")


def execute(arguments: Namespace) -> None:
    with TerminalProgress() as progress:
        report = core.check_project(arguments.project, progress=progress)
    if arguments.coherence:
        coherence = core.dictionary_coherence(arguments.project)
        report["coherence"] = asdict(coherence) | {"guaranteed_sources": coherence.guaranteed_sources}
    if arguments.json:
        say(json.dumps(report, indent=2))
    else:
        _say_report(report)


def _say_report(report: dict[str, Any]) -> None:
    if origin := report["origin"]:
        say(f"Origin: latitude {origin['latitude']}, longitude {origin['longitude']}\n")
    wells = [
        {"name": well["name"], "points": len(well["md_m"]), "last_md_m": well["md_m"][-1]} for well in report["wells"]
    ]
    channels = [
        row | {"gaps": len(row["gaps"]), "rates_hz": " ".join(f"{rate:g}" for rate in row["rates_hz"])}
        for row in report["channels"]
    ]
    spans = [{"start": start, "end": end} for start, end in report["spans"]]
    tables = {name: report[f"{name}s"] for name in ("receiver", "layer", "shot", "stage")}
    for noun, rows in (tables | {"well": wells, "channel": channels, "recorded span": spans}).items():
        if rows:
            columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
            say(count(len(rows), noun))
            say_table(columns, ([row[name] for name in columns] for row in rows))
            say()
    if coherence := report.get("coherence"):
        say(
            f"Dictionary: sub-coherence {coherence['sub']:.3f}, block coherence {coherence['block']:.3f}; "
            f"plain BOMP is guaranteed to recover {count(coherence['guaranteed_sources'], 'source')} at once.\n"
        )
    warnings = report["warnings"] + [
        f"{count(number, 'file')} could not be read." for number in [report["unreadable_files"]] if number
    ]
    say("\n".join(f"Warning: {warning}" for warning in warnings) or "Nothing looks wrong.")
