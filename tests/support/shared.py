"""The outside cases and field sets, where they are present."""

import runpy
import shutil
from pathlib import Path

import pytest

from focalis import core

SHARED = Path(__file__).resolve().parents[3] / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the folder of outside cases, ../shared, is not here")


def copy_of(case, folder):
    """A project that can be written to, without its answers."""
    for path in (SHARED / case).rglob("*"):
        if path.is_file() and "truth" not in path.parts:
            target = folder / path.relative_to(SHARED / case)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
    return folder


def score(case, folder, **options):
    core.export_catalog(folder, folder / "events.csv", picks=folder / "picks.csv")
    picks = folder / "picks.csv" if (SHARED / case / "truth/picks.csv").exists() else None
    return runpy.run_path(str(SHARED / "score.py"))["score"](SHARED / case, folder / "events.csv", picks, **options)
