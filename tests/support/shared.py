"""Access to the synthetic cases and field data sets in ../shared, which may be absent."""

import runpy
import shutil
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest

from focalis import core

SHARED = Path(__file__).resolve().parents[3] / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the folder of outside cases, ../shared, is not here")


def copy_of(case, folder):
    """Copy a case into `folder` as a writable project, without its `truth` folder, and return `folder`."""
    for path in (SHARED / case).rglob("*"):
        if path.is_file() and "truth" not in path.parts:
            target = folder / path.relative_to(SHARED / case)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
    return folder


def copy_with_settings(case, folder, is_proposed):
    """Copy a case into `folder`, with its own settings or with the band and the grid that `init` proposes."""
    settings = core.open_project(copy_of(case, folder)).settings
    if is_proposed:
        records, origin = settings.records, settings.survey.origin
        (folder / "project.toml").unlink()
        core.create_project(
            folder,
            records=[folder / "waveforms"],
            receivers=folder / "receivers.csv",
            velocity=folder / "velocity.csv",
            origin=origin and (origin.latitude, origin.longitude),
            quantity=records.quantity,
            gain=records.gain,
            inventory=records.inventory and folder / records.inventory,
        )
    return folder


def processed(case, folder):
    """Copy a case into `folder`, run it, and return `folder`."""
    core.run(copy_of(case, folder))
    return folder


@cache
def scoring():
    """Return the functions of ../shared/score.py as a namespace."""
    return SimpleNamespace(**runpy.run_path(str(SHARED / "score.py")))


def true_events(case):
    """Return the rows of a case's table of true events."""
    return scoring().rows(SHARED / case / "truth/events.csv")


def _exported(folder):
    core.export_catalog(folder, folder / "events.csv", picks=folder / "picks.csv")
    return folder / "events.csv"


def score(case, folder, **options):
    """Export the catalogue in `folder`, and return its scores against the case's true events and picks."""
    picks = folder / "picks.csv" if (SHARED / case / "truth/picks.csv").exists() else None
    return scoring().score(SHARED / case, _exported(folder), picks, **options)


def matched(case, folder, tolerance_s=0.1):
    """Return the events that match in origin time, as pairs of the true event's row and the exported event's row."""
    return scoring().match(true_events(case), scoring().rows(_exported(folder)), tolerance_s)
