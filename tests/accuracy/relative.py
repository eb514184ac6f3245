"""Tensors relative to similar events, and polarities by correlation with them."""

import shutil
from dataclasses import replace
from datetime import timedelta
from time import process_time

import numpy as np
import obspy
from scipy import signal
from scipy.special import ndtr

from accuracy.figures import Figure, at_least, at_most, between, measures
from focalis import core
from focalis.core.mechanisms.correlated_polarities import correlated_polarities
from focalis.core.mechanisms.relative_tensors import relative_tensors
from focalis.core.pipeline.mechanisms import find_mechanisms
from focalis.core.source.moment_tensor import kagan_angle_deg
from support.rough_earth import RoughEarth
from support.rough_jobs import RoughEvent, RoughJob, vertical_well
from support.shared import copy_of, matched, processed, scoring, true_events
from support.surveys import MEDIUM, Job, import_rows, surface_job
from support.varied_family import Cataloguer, context_of, tensor_error_deg, true_polarities, varied_family

MULTIPLETS, DIKE, ALPINE, REPEATERS = "cases/multiplets", "field/dike", "field/alpine", "field/repeaters"

_FAMILIES, _MEMBERS, _STRONG = 6, 20, 4


def _template_figures(folder, label):
    """Yield the figures of the events that templates found. The dipole that the one well misses is not scored."""
    well_m = core.open_project(folder).survey.positions_m[0]
    pairs = matched(MULTIPLETS, folder)
    found = {event.name: event.solution for event in core.read_events(folder) if event.solution.template}
    pairs = [(true, ours) for true, ours in pairs if ours["event"] in found]
    errors = np.array([scoring().tensor_angle(true, ours, well_m) for true, ours in pairs])
    methods = [found[ours["event"]].tensor_method for _, ours in pairs]
    yield Figure(f"{label}: with a tensor, of {len(pairs)} (%)", 100 * np.isfinite(errors).mean(), guard=at_least(90))
    yield Figure(f"{label}: with a relative one", methods.count("relative"))
    yield Figure(f"{label}: median tensor error (°)", np.median(np.nan_to_num(errors, nan=90)), at_most(20))
    yield Figure(f"{label}: p90 tensor error (°)", np.quantile(np.nan_to_num(errors, nan=90), 0.9))


@measures(MULTIPLETS, slow=True)
def tensors_of_template_events(folder):
    """`detect` with templates, after STA/LTA or after importing the positions and times of the 36 strong events"""
    strong = sorted(true_events(MULTIPLETS), key=lambda row: -float(row["snr"]))[:36]
    rows = [[row[name] for name in ("origin_time", "north_m", "east_m", "depth_m")] for row in strong]
    for method in ("matched", "subspace"):
        core.detect(project := copy_of(MULTIPLETS, folder / f"stalta-{method}"), method="stalta")
        core.detect(project, method=method)
        yield from _template_figures(project, f"STA/LTA, {method}")
        core.detect(project := import_rows(copy_of(MULTIPLETS, folder / method), rows), method=method)
        yield from _template_figures(project, f"imported, {method}")
    find_mechanisms(project)
    yield from _template_figures(project, "then `mechanisms`")
    find_mechanisms(project, method="relative")
    yield from _template_figures(project, "then `--method relative`")


def _families(turn_deg, interval_s, corners_m, scatter_m):
    """Return families whose events take turns, so that the first `_STRONG` of each come first."""
    random = np.random.default_rng(1)
    families = [
        varied_family(
            1 + interval_s * (number + _FAMILIES * np.arange(_MEMBERS)),
            0.0,
            turn_deg,
            number,
            random.uniform(*corners_m),
            scatter_m,
        )
        for number in range(_FAMILIES)
    ]
    return sorted((one for own in families for one in own), key=lambda one: one.origin_s)


def _in_rough_rock(folder, turn_deg, is_surface):
    """Write a project with coda, coloured noise, uneven gains and a wrong model, and return its job.

    The strong events have a signal-to-noise ratio of 300 and a lower corner frequency. The others have 10 to 80. The
    sensors in the wells have no known orientation.
    """
    if is_surface:
        receivers, box_m = surface_job(0, 0, 700).receivers, ((-300, -300, 600), (300, 300, 800))
        earth = RoughEarth(MEDIUM, 0.02, reference_hz=40.0, scatterer_box_m=((-900, -900, 0), (900, 900, 1200)))
        job = RoughJob(earth, receivers, box_m, (20, 80), 500.0, shot_count=0)
    else:
        receivers = vertical_well("A", -300, 250, 1800, 8, 40) | vertical_well("B", 380, -60, 1850, 8, 40)
        job = RoughJob(RoughEarth(MEDIUM), receivers, ((-150, -150, 1930), (150, 150, 2070)), (20, 250), 1000.0)
    interval_s = 1.6 if is_surface else 0.8
    job = replace(job, duration_s=4 + interval_s * _FAMILIES * _MEMBERS, shot_count=0)
    random, events = np.random.default_rng(2), []
    for number, one in enumerate(_families(turn_deg, interval_s, job.box_m, 1500 / job.rate_hz)):
        is_strong = number < _STRONG * _FAMILIES
        corner_hz = np.sqrt(np.prod(job.band_hz)) * (1.3 if is_strong else 2) * random.lognormal(0, 0.15)
        event = RoughEvent(one.origin_s, one.position_m, one.tensor, corner_hz)
        snr = 300 if is_strong else np.exp(random.uniform(np.log(10), np.log(80)))
        events.append(replace(event, tensor=event.tensor * snr / job.snr_of(event)))
    vars(job)["events"] = events
    if is_surface:
        vars(job)["sensor_axes"] = np.tile(np.diag([1.0, 1, -1]), (len(receivers), 1, 1))
    stream = job.stream()
    for trace in stream if is_surface else ():
        trace.stats.channel = trace.stats.channel.translate(str.maketrans("12", "NE"))
    limits_m = dict(zip(("north_m", "east_m", "depth_m"), np.transpose(job.box_m).tolist(), strict=True))
    settings = {"records": {"band_hz": list(job.band_hz)}, "grid": limits_m, "source": {"time_function": None}}
    Job(receivers, (0.98 * MEDIUM[0], 1.02 * MEDIUM[1], MEDIUM[2]), settings=settings).write(folder, stream=stream)
    return job


def _tensor_figures(folder, job, label):
    strong, weak = job.events[: _STRONG * _FAMILIES], job.events[_STRONG * _FAMILIES :]
    maker, context = Cataloguer(job.receivers, 5000 / job.rate_hz), context_of(folder)
    others = [maker.event(one) for one in weak]
    names = [event.name for event in others]
    references = {event.name: event for event in (maker.with_tensor(one, 8) for one in strong)}
    start_s = process_time()
    found = relative_tensors(context, [*references.values(), *others], names)
    yield Figure(f"{label}: processor time for an event (ms)", 1e3 * (process_time() - start_s) / len(weak))
    yield Figure(f"{label}: events of {len(weak)} with a tensor", len(found), guard=at_least(0.8 * len(weak)))
    pairs = [(found[name], one) for name, one in zip(names, weak, strict=True) if name in found]
    errors = np.array([tensor_error_deg(*pair) for pair in pairs])
    copies = [tensor_error_deg(references[own.related_events[0]].solution.mechanism, one) for own, one in pairs]
    yield Figure(f"{label}: median error of the best reference's tensor (°)", np.median(copies))
    yield Figure(f"{label}: median tensor error (°)", np.median(errors), at_most(round(np.median(copies), 1)))
    yield Figure(f"{label}: p90 tensor error (°)", np.quantile(errors, 0.9))
    covered = np.mean(errors < [own.error_deg for own, _ in pairs])
    yield Figure(f"{label}: within the stated error (%)", 100 * covered, between(55, 85), between(50, 92))
    misses = [own.tensor.mw - core.MomentTensor.from_matrix(one.tensor).mw for own, one in pairs]
    yield Figure(f"{label}: median Mw error", np.median(np.abs(misses)), guard=at_most(0.15))

    found = relative_tensors(context, [*(maker.with_plane(one, 20) for one in strong), *others], names)
    pairs = [(found[name], one) for name, one in zip(names, weak, strict=True) if name in found]
    errors = [kagan_angle_deg(core.MomentTensor.from_fault(*own.plane, 0).matrix, one.tensor) for own, one in pairs]
    yield Figure(f"{label}: from planes 20° off, median Kagan angle (°)", np.median(errors), guard=at_most(25))
    covered = np.mean(np.less(errors, [own.error_deg for own, _ in pairs]))
    yield Figure(f"{label}: from planes, within the stated error (%)", 100 * covered, guard=between(50, 95))


@measures(slow=True)
def relative_tensors_in_rough_rock(folder):
    """six families whose mechanisms vary by 10° or 30°, each with four references whose tensors are 8° off"""
    for is_surface in (False, True):
        for turn_deg in (10, 30):
            label = f"{'surface' if is_surface else 'wells'}, {turn_deg}°"
            yield from _tensor_figures(folder / label, _in_rough_rock(folder / label, turn_deg, is_surface), label)


def _calibration_figures(rows, count, label, least):
    """Yield the figures of polarities, given as rows of a stated probability and whether the sign is right."""
    stated, is_right = np.reshape(rows, (-1, 2)).T
    yield Figure(f"{label}: polarities given, of {count} (%)", 100 * len(rows) / count)
    yield Figure(f"{label}: right (%)", 100 * is_right.mean(), guard=at_least(least))
    for low, high in ((0.75, 0.9), (0.9, 0.97), (0.97, 1)):
        if (own := (stated >= low) & (stated < high)).any():
            words = f"right, of {own.sum()} that state {100 * stated[own].mean():.0f}% (%)"
            yield Figure(f"{label}: {words}", 100 * is_right[own].mean())


@measures(slow=True)
def correlated_polarities_in_rough_rock(folder):
    """the same families, whose references' polarities are right 19 times in 20"""
    for is_surface in (False, True):
        for turn_deg in (10, 30):
            label = f"{'surface' if is_surface else 'wells'}, {turn_deg}°"
            job = _in_rough_rock(folder / label, turn_deg, is_surface)
            strong, weak = job.events[: _STRONG * _FAMILIES], job.events[_STRONG * _FAMILIES :]
            maker = Cataloguer(job.receivers, 5000 / job.rate_hz)
            others = [maker.event(one) for one in weak]
            events = [*(maker.with_polarities(one, 0.95) for one in strong), *others]
            found = correlated_polarities(context_of(folder / label), events)
            rows = [
                (ndtr(1 / one.sigma), one.value == true_polarities(planted, job.receivers)[one.receiver])
                for event, planted in zip(others, weak, strict=True)
                for one in found.get(event.name, ())
            ]
            yield from _calibration_figures(rows, len(weak) * len(job.receivers), label, 90)


def _add_noisy_copies(folder, factor, later):
    """Copy each file of records to a `later` time, with noise that has `factor` times each trace's usual spectrum."""
    random = np.random.default_rng(0)
    for path in sorted((folder / "waveforms").iterdir()):
        stream = obspy.read(path)
        for trace in stream:
            frequency, power = signal.welch(trace.data, nperseg=256, average="median")
            shape = np.interp(np.fft.rfftfreq(len(trace)), frequency, np.sqrt(power / 2))
            noise = np.fft.irfft(shape * np.fft.rfft(random.standard_normal(len(trace))), len(trace))
            trace.data = (trace.data + factor * noise).astype("f4")
            trace.stats.starttime += later.total_seconds()
        stream.write(path.with_name(f"{later.days}-{path.name}"), "MSEED", encoding="FLOAT32", reclen=4096)


def _hidden_polarity_figures(folder):
    """Predict each event's clear polarities from the other events', without its picks and with noise added."""
    events = core.read_events(folder)
    copies = {factor: timedelta(days=100 * factor) for factor in (0, 3)}
    _add_noisy_copies(folder, 3, copies[3])
    context = context_of(folder)
    for factor, later in copies.items():
        rows, count = [], 0
        for event in events:
            clear = {
                pick.receiver: pick.polarity
                for pick in event.picks
                if pick.phase == "P" and pick.polarity and (pick.polarity_probability or 1) >= 0.9
            }
            solution = replace(event.solution, origin_time=event.solution.origin_time + later)
            hidden = replace(event, name="hidden", solution=solution, picks=(), amplitudes=())
            found = correlated_polarities(context, [hidden, *(one for one in events if one is not event)], ["hidden"])
            own = [one for one in found.get("hidden", ()) if one.receiver in clear]
            rows += [(ndtr(1 / one.sigma), one.value == clear[one.receiver]) for one in own]
            count += len(clear)
        yield from _calibration_figures(rows, count, f"noise × {np.hypot(1, factor):.0f}", 85)


@measures(DIKE, slow=True)
def hidden_polarities_of_dike(folder):
    """agreement with the clear automatic polarities of `run`"""
    yield from _hidden_polarity_figures(processed(DIKE, folder))


@measures(REPEATERS, slow=True)
def hidden_polarities_of_repeaters(folder):
    """agreement with the clear automatic polarities of `run`"""
    shutil.rmtree(copy_of(ALPINE, folder) / "waveforms")
    core.run(copy_of(REPEATERS, folder / "waveforms").parent)
    yield from _hidden_polarity_figures(folder)
