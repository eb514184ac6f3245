"""The terminal output, progress bar and flags that several commands share."""

import argparse
import sys
from datetime import datetime
from typing import Any, Self

from focalis import core
from focalis.app.reports import Report
from focalis.kernels import notice


def say(text: str = "") -> None:
    sys.stdout.write(f"{text}\n")


def say_report(report: Report) -> None:
    """Print a step's sentences and tables."""
    for part in report:
        if isinstance(part, str):
            say(part)
            continue
        cells = [part.header, *part.rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)
        say("\n".join([*([part.title] if part.title else []), *lines, ""]))


def add_project(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("project", metavar="PROJECT", help="the project's folder")


def add_band(parser: argparse.ArgumentParser, meaning: str) -> None:
    meaning = f"in Hz, {meaning}".replace("%", "%%")
    parser.add_argument("--band", dest="band_hz", metavar=("LOW", "HIGH"), nargs=2, type=float, help=meaning)


def add_magnitude_type(parser: argparse.ArgumentParser) -> None:
    meaning = "the one type of magnitude to use, such as Mw or ML; default: the one that most events prefer"
    parser.add_argument("--magnitude-type", metavar="TYPE", help=meaning)


def add_workers(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--workers", metavar="N", type=int, help="spread the work over that many local Dask workers")
    group.add_argument("--scheduler", metavar="ADDRESS", help="or over those of a Dask scheduler")


def add_search_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that limit a search to a time span and spread it over workers."""
    parser.add_argument("--start", metavar="TIME", type=time, help="the first origin time; default: the records'")
    parser.add_argument("--end", metavar="TIME", type=time, help="the last origin time")
    add_workers(parser)


def search_flags_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the values of those flags as keyword arguments."""
    return {name: getattr(arguments, name) for name in ("start", "end", "workers", "scheduler")}


def add_column_flags(parser: argparse.ArgumentParser, events_table: str) -> None:
    """Add the flags that say which column of a table of events, or of picks, holds which value."""
    for flag, table in (("--column", events_table), ("--pick-column", "the picks")):
        meaning = f"read that value from that column of {table}, or from none"
        parser.add_argument(flag, metavar="NAME=HEADER", action="append", default=[], help=meaning)


def column_flags_of(arguments: argparse.Namespace) -> tuple[dict[str, str], dict[str, str]]:
    """Return the column of each value that those flags name, for the events and for the picks."""

    def mapping(pairs: list[str]) -> dict[str, str]:
        if odd := [pair for pair in pairs if "=" not in pair]:
            raise core.InputError(f"{odd[0]!r} maps nothing", cure='Write, say, --column "east_m=X (ft)"')
        return {name.strip(): cell.strip() for name, _, cell in (pair.partition("=") for pair in pairs)}

    return mapping(arguments.column), mapping(arguments.pick_column)


def time(text: str) -> datetime:
    """An ISO 8601 time on the command line. With no zone it is UTC."""
    return datetime.fromisoformat(text)


class TerminalProgress(core.Progress):
    """A progress that writes notes to standard error, with a bar below them if that is a terminal."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import Progress as Bars

        super().__init__()
        self._console = Console(stderr=True)
        self._bars = Bars(console=self._console, transient=True, disable=not self._console.is_terminal)
        self._task = self._bars.add_task("Starting", total=None)
        self._label, self._has_compiled = "", False

    def __enter__(self) -> Self:
        self._bars.start()
        notice.listeners.append(self._say_compiling)
        return self

    def _say_compiling(self) -> None:
        if not self._has_compiled:
            self._has_compiled = True
            self.on_note("Compiling for this machine. It takes up to a minute, and only the first time.")

    def __exit__(self, *_: object) -> None:
        notice.listeners.remove(self._say_compiling)
        if not self._bars.disable:
            self._bars.stop()

    def on_step(self, label: str, done: float, total: float) -> None:
        if label != self._label:
            self._bars.remove_task(self._task)
            self._label, self._task = label, self._bars.add_task(label, total=total or None)
        self._bars.update(self._task, completed=done)

    def on_note(self, message: str) -> None:
        self._console.print(message, markup=False, highlight=False, emoji=False, soft_wrap=True)
