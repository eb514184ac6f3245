"""Helpers that time a benchmark and print its results."""

import os
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path
from time import perf_counter

RELEASED_COMMIT = "71f556b"

# The child reports its own peak: the one that its parent is told of includes the parent's size at the fork.
_COMMAND = """
import re
from focalis.app.cli.main import launch
assert launch() == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def _as_installed():
    """Return an environment in which Python keeps its bytecode, as it does for an installed package."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def best_seconds(work, repeats=3):
    """Return the shortest time of a few calls of `work`, after one call that warms every cache."""
    work()
    times_s = []
    for _ in range(repeats):
        began = perf_counter()
        work()
        times_s.append(perf_counter() - began)
    return min(times_s)


def command(*words):
    """Run `focalis` as a process, and return its seconds and its peak memory in gigabytes. It needs Linux."""
    began = perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _COMMAND, *map(str, words)],
        env=_as_installed(),
        capture_output=True,
        text=True,
        check=True,
    )
    return perf_counter() - began, int(done.stdout.split()[-1]) * 1024 / 1e9


def unpacked_release(folder):
    """Unpack the released source as a package `focalis`, and return the folder that holds it."""
    words = ["git", "archive", "--prefix=focalis/", RELEASED_COMMIT, "app", "core", "kernels", "resources"]
    archive = subprocess.run(words, cwd=Path(__file__).parents[2], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return str(folder)


def report(label, value, target=""):
    print(f"  {label:<58}{value:>12}   {target}", flush=True)
