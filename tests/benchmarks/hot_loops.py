"""Benchmarks of whether the time-critical kernels use the vector units and all of the cores."""

import os
import re
from collections import Counter
from functools import partial
from unittest.mock import patch

import numba
import numpy as np

from benchmarks.main_job import stack_inputs, two_wells_in
from benchmarks.measure import best_seconds, report
from benchmarks.templates import scan_all
from benchmarks.wave_equation import stepping
from focalis import core
from focalis.core.context.processing_context import ProcessingContext
from focalis.core.multiplets.subspace import build_subspace
from focalis.core.threads import map_slices, one_blas_thread
from focalis.kernels import correlate, finite_difference, linear, ray_fit, scan, shrink, stack, tables
from support import arrivals
from support.internals import search_in
from support.multiplets import normalised_noise, similar_event_windows

HOT = (
    scan._best_over_nodes,
    scan._energy_map,
    ray_fit.linearise,
    tables.place_wavelets,
    linear.gram_matrix,
    stack._best_over_nodes,
    correlate.cross_spectra,
    correlate.window_norms,
    correlate.add_normalised,
    shrink.shrink_and_extrapolate,
    finite_difference.step_velocities,
    finite_difference.step_stresses,
)
_ARITHMETIC = re.compile(r"(?m)^\s*v?(?:fn?m(?:add|sub)\w*?|mul|add|sub)([ps])[sd]\s.*%([xyz])mm\d+")
_BITS = {"x": 128, "y": 256, "z": 512}


def _workloads(folder):
    search, _, _ = search_in(two_wells_in(folder))
    search.best_source(2000)
    onsets, delays = stack_inputs(ProcessingContext(core.open_project(folder), core.Progress()), 5000)
    onsets, noisy = onsets.astype("f4"), arrivals.three_component(arrivals.ricker, length=2000)[1]
    subspaces = [build_subspace([event_window], np.zeros(1)) for event_window in similar_event_windows(30, 12)]

    order = np.argsort(delays[:, ::2], axis=1).astype("i4")

    def stacked():
        return map_slices(lambda rows: stack.best_over_nodes(onsets, delays[rows], order[rows], 0, 5000), len(delays))

    return {
        "scan": partial(search.coarse_energy, 1000, 51_000),
        "stack": stacked,
        "matched filter": partial(scan_all, normalised_noise(60, 12), subspaces),
        "denoising": partial(core.denoise_samples, noisy, arrivals.RATE_HZ),
        "finite differences": stepping(900, False, 60)[1],
    }


def _count_instructions(kernel):
    """Count a kernel's floating-point instructions by vector width in bits, with 0 for scalar ones.

    The kernel is compiled again, since a cached kernel keeps no assembly.
    """
    options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
    again = numba.njit(kernel.signatures[0], **options)(kernel.py_func)
    found = _ARITHMETIC.findall(again.inspect_asm(again.signatures[0]))
    return Counter(_BITS[register] if kind == "p" else 0 for kind, register in found)


def _serial_and_parallel_s(work):
    """Return the seconds that `work` takes on one thread and on all, timed in turn under the same load."""
    with patch.dict(os.environ, FOCALIS_THREADS="1"):
        serial_s = best_seconds(work, 2)
    return serial_s, best_seconds(work, 2)


@one_blas_thread
def hot_loops(folder):
    """the gain from threads, and the floating-point instructions in each kernel's x86 assembly"""
    for name, work in _workloads(folder).items():
        serial_s, parallel_s = np.min([_serial_and_parallel_s(work) for _ in range(5)], axis=0)
        report(f"{name}: over the speed of one thread", f"{serial_s / parallel_s:.2f}")
    for kernel in HOT:
        counts = _count_instructions(kernel)
        packed, name = counts.total() - counts[0], f"{kernel.__module__.split('.')[-1]}.{kernel.__name__}"
        report(f"{name}: packed; scalar", f"{packed}; {counts[0]}", f"up to {max(counts, default=0)} bits")


BENCHMARKS = {"hot_loops": hot_loops}
