"""The synthetic test of a layout: it processes modelled records, and compares the errors with the predicted ones."""

import tempfile
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from focalis.core.catalog.event import Solution, position_of
from focalis.core.catalog.queries import read_events
from focalis.core.context.search_parameters import greens_in_use
from focalis.core.design.array_response import ArrayResponse
from focalis.core.design.plan import Assumptions
from focalis.core.design.study import DesignStudy
from focalis.core.greens.base import make_greens
from focalis.core.greens.rays import RayGreens
from focalis.core.greens.wavelet import Wavelet
from focalis.core.io.waveforms.formats import write_miniseed
from focalis.core.pipeline.design import LayoutLike, layout_receivers, open_study
from focalis.core.pipeline.run import run
from focalis.core.progress import Progress
from focalis.core.project.project import Project, ProjectLike, open_project
from focalis.core.project.settings import FORMAT, Settings
from focalis.core.reprs import summary_repr
from focalis.core.source.moment_tensor import MomentTensor, angle_between_deg
from focalis.core.survey.survey import Survey
from focalis.core.synthetic.records import Recorder, anti_alias
from focalis.core.traveltimes.base import ray_tracer_in, travel_times_in
from focalis.core.waveforms.window import Clock

_START = datetime(2000, 1, 1, tzinfo=UTC)
_EVENTS = 30  # this many at the assumed Mw, and as many again around the minimum detectable Mw
_MW_HALF_RANGE = 0.4  # the second group's magnitudes reach this far to each side of the predicted minimum


@dataclass(frozen=True, kw_only=True)
class Rehearsal:
    """The result of a synthetic test of a layout, beside the design study's predictions.

    One group of events has the assumed Mw, and gives the errors. A second group has magnitudes around the predicted
    minimum detectable Mw, and gives the limit of detection. A value is None if the test did not determine it.

    Attributes:
        mw: The moment magnitude of the first group.
        method: The search method that `run` used.
        velocity_error: The relative difference between the records' velocities and those that the run used.
        planted: The number of events in the first group.
        found: How many of those were detected.
        false: The number of detections that match no event of either group.
        predicted_error_m: The median predicted location error.
        error_m: The median achieved location error.
        worst_error_m: The largest achieved location error.
        predicted_limit_mw: The median predicted minimum detectable Mw.
        limit_mw: The achieved minimum detectable Mw, at which half of the events were detected.
        tensor_error_deg: The median angle between the true and the recovered moment tensors.
    """

    mw: float
    method: str
    velocity_error: float
    planted: int
    found: int
    false: int
    predicted_error_m: float | None
    error_m: float | None
    worst_error_m: float | None
    predicted_limit_mw: float | None
    limit_mw: float | None
    tensor_error_deg: float | None

    __repr__ = summary_repr


def rehearse(
    project: ProjectLike,
    layout: LayoutLike = None,
    *,
    assumptions: Assumptions | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Rehearsal:
    """Test a layout on synthetic records: model random double couples in the target, add noise, and process them.

    The records go through `run` in a temporary project, so the project itself is not changed. With a velocity error,
    the true P velocities are that much higher than the model's, and the true S velocities that much lower.

    Args:
        project: The project, or its folder.
        layout: A layout, or the name of one in `design.toml`. By default, the project's own receivers.
        assumptions: The study's assumptions. By default, those of `design.toml`.
        seed: The seed of the random events and noise.
        progress: Receives progress and notes, and can cancel the work.

    Returns:
        The achieved errors and limit of detection, with the predicted ones.
    """
    project = open_project(project)
    progress = progress or Progress()
    random = np.random.default_rng(abs(seed))
    study = open_study(project, assumptions, progress)
    receivers = layout_receivers(project, layout, study, progress)
    survey = study.with_receivers(
        tuple(replace(one, name=f"R{n}", azimuth_deg=None) for n, one in enumerate(receivers))
    )
    positions_m = study.grid.clip(
        random.choice(study.target_nodes_m(2000), 2 * _EVENTS)
        + study.grid.spacing_m * random.uniform(-0.5, 0.5, (2 * _EVENTS, 3))
    )
    errors_m, limits_mw = ArrayResponse(survey, positions_m, study.parameters).errors_and_detectable_mw(positions_m)
    mw_offsets = np.linspace(-_MW_HALF_RANGE, _MW_HALF_RANGE, _EVENTS)
    magnitudes = np.append(
        np.full(_EVENTS, study.parameters.mw), np.nan_to_num(limits_mw[_EVENTS:], nan=study.parameters.mw) + mw_offsets
    )
    interval_s = (
        3 * travel_times_in(survey).direct_rays(study.grid.sample(2)).time_s.max()
        + 6 / study.parameters.signal.band_hz[0]
    )
    planted = [
        Solution(
            origin_time=_START + timedelta(seconds=interval_s * (1 + slot + 0.2 * random.random())),
            **dict(zip(("north_m", "east_m", "depth_m"), at_m, strict=True)),
            tensor=MomentTensor.from_fault(
                random.uniform(0, 360), np.degrees(np.arccos(random.random())), random.uniform(-180, 180), mw
            ),
        )
        for slot, at_m, mw in zip(
            random.permutation(2 * _EVENTS).tolist(), positions_m.tolist(), magnitudes.tolist(), strict=True
        )
    ]
    with tempfile.TemporaryDirectory(prefix="focalis-rehearsal-") as folder:
        trial = _trial_project(Path(folder), study, survey)
        _write_records(trial, study, planted, interval_s * (2 * _EVENTS + 2), abs(seed), progress)
        method = run(trial, progress=progress).method
        events = [event.solution for event in read_events(trial)]
    pairs = [
        (true, min(events, key=lambda one: abs(one.origin_time - true.origin_time), default=None)) for true in planted
    ]
    is_found = np.array(
        [
            one is not None and abs(one.origin_time - true.origin_time).total_seconds() < interval_s / 8
            for true, one in pairs
        ]
    )
    found_at_mw = [(true, one) for (true, one), found in zip(pairs[:_EVENTS], is_found, strict=False) if found and one]
    distances_m = np.array([np.linalg.norm(position_of(true) - position_of(one)) for true, one in found_at_mw])
    angles_deg = [angle_between_deg(true.tensor, one.tensor) for true, one in found_at_mw if true.tensor and one.tensor]
    predicted_mw = _finite_or_none(np.median(limits_mw[_EVENTS:]))
    shift = detection_limit(mw_offsets, is_found[_EVENTS:])
    return Rehearsal(
        mw=study.parameters.mw,
        method=method,
        velocity_error=study.parameters.velocity_error,
        planted=_EVENTS,
        found=len(found_at_mw),
        false=len(events) - int(is_found.sum()),
        predicted_error_m=_median(errors_m[:_EVENTS][is_found[:_EVENTS]] if found_at_mw else errors_m[:_EVENTS]),
        error_m=_median(distances_m),
        worst_error_m=_finite_or_none(distances_m.max()) if found_at_mw else None,
        predicted_limit_mw=predicted_mw,
        limit_mw=None if predicted_mw is None or shift is None else predicted_mw + shift,
        tensor_error_deg=_median(np.array(angles_deg)),
    )


def detection_limit(values: np.ndarray, is_found: np.ndarray) -> float | None:
    """Return the magnitude, or other measure of size, that divides the missed events from the detected ones.

    `values` holds that measure for each event, and `is_found` whether it was detected. The limit is the value below
    which there are as many events as were missed. It is None if all or none were detected.
    """
    ordered, missed = np.sort(values), int((~is_found).sum())
    return float(ordered[missed - 1 : missed + 1].mean()) if 0 < missed < len(values) else None


def _finite_or_none(value: float | np.floating) -> float | None:
    return float(value) if np.isfinite(value) else None


def _median(values: np.ndarray) -> float | None:
    return _finite_or_none(np.median(values)) if len(values) else None


def _trial_project(folder: Path, study: DesignStudy, survey: Survey) -> Project:
    """Return a project in `folder` with the study's grid and settings and the survey's receivers and earth model."""
    content: dict[str, Any] = study.project.settings.model_dump(include={"grid", "search", "picking", "limits"}) | {
        "format": FORMAT,
        "survey": {"receivers": "receivers.csv", "velocity": "velocity.csv"},
        "records": {
            "paths": ["records.mseed"],
            "gain": 1 / study.parameters.noise,
            "band_hz": study.parameters.signal.band_hz,
        },
        "source": {"time_function": study.parameters.signal.pulse_at(study.parameters.mw)},
        "greens": study.project.settings.greens.model_dump() | {"method": greens_in_use(study.project)},
    }
    if (model := study.project.settings.picking.model) and (study.project.folder / model).exists():
        content["picking"]["model"] = str((study.project.folder / model).resolve())
    return Project(folder, Settings.model_validate(content), Survey(survey.receivers, survey.earth))


def _write_records(
    trial: Project, study: DesignStudy, planted: list[Solution], length_s: float, seed: int, progress: Progress
) -> None:
    """Write the trial project's records: the planted events in the true earth model, with the assumed noise."""
    parameters, (low_hz, high_hz) = study.parameters, study.parameters.signal.band_hz
    clock, error = Clock(float(f"{4.2 * high_hz:.2g}")), parameters.velocity_error
    earth = trial.survey.earth.with_scaled_velocities(1 + error, 1 - error)
    tracer = ray_tracer_in(replace(trial.survey, earth=earth), trial.survey, progress)
    tstars_s = tracer.direct_rays(study.grid.sample()).tstar_s
    response = partial(anti_alias, clock.rate_hz)
    pulse = parameters.signal.pulse_at(parameters.mw)
    wavelet = Wavelet(
        pulse,
        "velocity",
        response,
        clock.rate_hz,
        trial.settings.greens.q_reference_hz or (low_hz + high_hz) / 2,
        float(np.median(tstars_s)),
        1.2 * float(tstars_s.max()),
    )
    levels = np.array(
        [parameters.surface_noise / parameters.noise if one.surface else 1.0 for one in trial.survey.receivers]
    )
    counts = (levels * np.sqrt(clock.rate_hz / 2 / (high_hz - low_hz)))[:, None, None].astype(np.float32)
    recorder = Recorder(trial.survey.receivers, clock, 1 / parameters.noise, counts, seed)
    samples = range(clock.sample_at(_START), clock.sample_at(_START + timedelta(seconds=length_s)))
    greens = make_greens(greens_in_use(trial), trial, RayGreens(tracer, wavelet), study.grid, progress)
    write_miniseed(trial.folder / "records.mseed", recorder.pieces(greens, planted, samples, progress))
