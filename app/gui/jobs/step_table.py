"""The processing steps that the menus start, each of which calls the same function of the core as a command does."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, Literal

from focalis import core
from focalis.app import reports, shot_reports
from focalis.app.gui.jobs import step_options
from focalis.app.gui.jobs.runner import backend
from focalis.app.magnitude_reports import of_magnitudes
from focalis.app.mechanism_reports import of_mechanisms
from focalis.app.reports import Report
from focalis.core.project.settings import Section
from focalis.core.registries import DETECTORS, INVERSIONS, LOCATORS, RELOCATORS
from focalis.core.registries.base import Method, Need, Registry
from focalis.core.registries.mechanisms import OBSERVATION_METHODS
from focalis.core.report.corrections import corrections_headline
from focalis.core.survey.calibration import Calibration, CalibrationSource

Outcome = Literal["new events", "relocation", "corrections", "calibration"] | None


@dataclass(frozen=True)
class Step:
    """One processing step.

    Attributes:
        title: The title of its job and its dialogs.
        work: Runs the step and returns its report. It is given the project's folder, the validated options and the
            progress.
        options: The model of the options to ask for, if there are any.
        takes_marked: Whether `work` is given the names of the marked events in place of options.
        takes_magnitude_type: Whether `work` is given the type of magnitude that the window shows, if one was chosen.
        takes_event: Whether `work` is given the pair (name of the selected event, options).
        columns: For an import, returns the proposed column mapping from the folder and the options. `work` is then
            given the pair (options, the user's changes to the mapping).
        cost: For a long step, returns its estimated cost from the folder and the options, for the user to confirm.
        writes: The name of the option that holds its output file.
        verb: The text of the button that starts it. By default, the first word of the title.
        outcome: What the step does to the catalogue, which decides what the window offers afterwards.
    """

    title: str
    work: Callable[[Path, Any, core.Progress], Report]
    options: type[Section] | None = None
    takes_marked: bool = False
    takes_magnitude_type: bool = False
    takes_event: bool = False
    columns: Callable[[Path, Any], "core.TableColumns | None"] | None = None
    cost: Callable[[Path, Any], object] | None = None
    writes: str = ""
    verb: str = ""
    outcome: Outcome = None


def _with_paths(folder: Path, options: Section) -> dict[str, Any]:
    """Return the options as a dictionary, with relative file names resolved against the project's folder."""
    files = ("file", "picks", "amplitudes", "events", "records", "output", "pareto", "tables")
    return {name: folder / Path(value).expanduser() if name in files and value else value for name, value in options}


def _run(redo: bool) -> Callable[[Path, Any, core.Progress], Report]:
    def work(folder: Path, options: step_options.Run | None, progress: core.Progress) -> Report:
        began = perf_counter()
        return reports.of_run(
            core.run(folder, redo=redo, **dict(options or {}), progress=progress), perf_counter() - began, folder
        )

    return work


def _detect(folder: Path, **arguments: Any) -> Report:
    return reports.of_detection(core.detect(folder, **arguments))


def _invert(folder: Path, **arguments: Any) -> Report:
    began = perf_counter()
    return reports.of_run(core.invert(folder, **arguments), perf_counter() - began, folder)


def _locate(folder: Path, **arguments: Any) -> Report:
    return reports.of_locating(core.locate_events(folder, **arguments))


def _relocate(folder: Path, **arguments: Any) -> Report:
    return reports.of_relocation(core.relocate(folder, **arguments))


def _mechanisms(folder: Path, **arguments: Any) -> Report:
    return of_mechanisms(core.find_mechanisms(folder, **arguments))


def _solve_by_waves(folder: Path, **arguments: Any) -> Report:
    return reports.of_waves(core.solve_by_waves(folder, **arguments))


def _method_step(method: Method, call: Callable[..., Report], outcome: Outcome) -> Step:
    """Return the step that runs one method. One that needs the wave solver first states its cost."""

    def arguments(options: Section | None) -> dict[str, Any]:
        return {"method": method.name, **(options.model_dump(exclude_none=True) if options else {})}

    is_long = Need.WAVE_SOLVER in method.needs
    searches = is_long and call is _detect
    run = _solve_by_waves if is_long and not searches else call
    costed: dict[str, Any] = {"detect": True} if searches else {}
    return Step(
        method.label,
        lambda folder, options, progress: run(folder, **arguments(options), progress=progress),
        step_options.options_model(method, step_options.Stretch if searches else Section),
        cost=(lambda folder, options: core.wave_cost(folder, **arguments(options), **costed)) if is_long else None,
        verb="Start",
        outcome=outcome,
    )


def _method_steps(
    command: str, registry: Registry, call: Callable[..., Report], outcome: Outcome = None
) -> dict[str, Step]:
    return {f"{command}-{name}": _method_step(method, call, outcome) for name, method in registry.items()}


def _check(folder: Path, options: step_options.Check, progress: core.Progress) -> Report:
    content = reports.checked(folder, options.coherence, progress)
    return reports.check_verdict(content) + reports.check_content(content)


def _calibrate(
    source: CalibrationSource, folder: Path, options: step_options.CalibrateFromEvents | None, progress: core.Progress
) -> Report:
    report = _calibration_report(folder, core.calibrate(folder, source=source, progress=progress))
    return report + _write_calibration(folder, options) if options and options.tables else report


def _write_calibration(folder: Path, options: Section, *_: object) -> Report:
    layers, terms = backend().write_calibration(folder, _with_paths(folder, options)["tables"])
    return [f"Wrote {layers} and {terms.name}."]


def _calibration_report(folder: Path, calibration: Calibration | None) -> Report:
    return reports.of_calibration(calibration) + shot_reports.of_shots(calibration, folder)


def _drop_calibration(folder: Path, *_: object) -> Report:
    core.drop_calibration(folder)
    return ["The project's own tables are in use again. Run (Ctrl+R) solves the events with them."]


def _learn(folder: Path, _: object, progress: core.Progress) -> Report:
    headline = corrections_headline(core.learn(folder, progress=progress))
    return ["Run (Ctrl+R) solves the events again.", headline]


def _drop_corrections(folder: Path, *_: object) -> Report:
    core.drop_corrections(folder)
    return ["The learned corrections are discarded. Run (Ctrl+R) solves the events without them."]


def _statistics(folder: Path, magnitude_type: str | None, _: object) -> Report:
    whole = core.catalog_statistics(folder, magnitude_type=magnitude_type)
    return reports.of_statistics(whole, core.stage_statistics(folder, magnitude_type=magnitude_type))


def _import(folder: Path, mapped: tuple[step_options.Import, dict[str, str]], _: object) -> Report:
    return reports.of_import(core.import_catalog(folder, **_with_paths(folder, mapped[0]), columns=mapped[1]))


def _magnitudes(folder: Path, options: step_options.StationTerms | None, progress: core.Progress) -> Report:
    terms = _with_paths(folder, options)["output"] if options else None
    return of_magnitudes(core.measure_magnitudes(folder, fit_terms_to=terms, progress=progress), terms)


def _report(folder: Path, options: step_options.Report, progress: core.Progress) -> Report:
    core.write_report(folder, **(given := _with_paths(folder, options)), progress=progress)
    return [f"Wrote {given['file']}."]


def _export(folder: Path, options: step_options.Export, progress: core.Progress) -> Report:
    written = core.export_catalog(folder, **(given := _with_paths(folder, options)), progress=progress)
    return [f"Wrote {reports.count(written, 'event')} to {given['file']}."]


def _export_waveforms(
    folder: Path, chosen: tuple[str, step_options.ExportWaveforms], progress: core.Progress
) -> Report:
    event, options = chosen
    return [reports.of_files(core.export_waveforms(folder, event, **_with_paths(folder, options), progress=progress))]


def _model(folder: Path, options: step_options.Model, progress: core.Progress) -> Report:
    core.model_records(folder, **(given := _with_paths(folder, options)), progress=progress)
    return [f"Wrote {given['output']}."]


def _pick_file(folder: Path, options: step_options.PickFile, progress: core.Progress) -> Report:
    given = _with_paths(folder, options)
    if options.model and (folder / options.model).exists():
        given["model"] = folder / options.model
    return reports.of_picked_records(core.pick_records(**given, progress=progress), given["output"])


def _denoise(folder: Path, options: step_options.Denoise, progress: core.Progress) -> Report:
    given = _with_paths(folder, options)
    return [f"Wrote {reports.count(core.denoise_records(**given, progress=progress), 'trace')} to {given['output']}."]


STEPS = {
    "run": Step("Run", _run(redo=False), outcome="new events"),
    "run-part": Step("Run a time range", _run(redo=False), step_options.Run, outcome="new events"),
    "run-anew": Step("Run from scratch", _run(redo=True), outcome="new events"),
    "check": Step("Check the project", _check, step_options.Check),
    "calibrate": Step("Calibrate", partial(_calibrate, "shots"), outcome="calibration"),
    "calibrate-events": Step(
        "Calibrate from the events",
        partial(_calibrate, "events"),
        step_options.CalibrateFromEvents,
        outcome="calibration",
    ),
    "write-calibration": Step("Write the calibration", _write_calibration, step_options.CalibrationTables),
    "show-calibration": Step(
        "Calibration", lambda folder, *_: _calibration_report(folder, core.read_calibration(folder))
    ),
    "drop-calibration": Step("Discard the calibration", _drop_calibration),
    "learn": Step("Learn corrections", _learn, outcome="corrections"),
    "drop-corrections": Step("Discard the corrections", _drop_corrections),
    **_method_steps("detect", DETECTORS, _detect, "new events"),
    "more-like-this": Step(
        "Find similar events",
        lambda folder, names, progress: reports.of_detection(
            core.detect(folder, method="matched", templates=names, progress=progress)
        ),
        takes_marked=True,
    ),
    **_method_steps("invert", INVERSIONS, _invert, "new events"),
    **_method_steps("locate", LOCATORS, _locate),
    **_method_steps("relocate", RELOCATORS, _relocate, "relocation"),
    "pick": Step("Pick", lambda folder, _, progress: reports.of_picking(core.pick_events(folder, progress=progress))),
    "magnitudes": Step("Measure the magnitudes", _magnitudes),
    "ml-terms": Step("Fit station terms of ML", _magnitudes, step_options.StationTerms, writes="output"),
    "mechanisms": Step("Find the mechanisms", lambda folder, _, progress: _mechanisms(folder, progress=progress)),
    **_method_steps("mechanisms", OBSERVATION_METHODS, _mechanisms),
    "stats": Step("Statistics by stage", _statistics, takes_magnitude_type=True),
    "import": Step(
        "Import",
        _import,
        step_options.Import,
        columns=lambda folder, options: core.propose_columns(_with_paths(folder, options)["file"]),
    ),
    "report": Step("Write a report", _report, step_options.Report, writes="file"),
    "export": Step("Export", _export, step_options.Export, writes="file"),
    "export-waveforms": Step(
        "Export the waveforms", _export_waveforms, step_options.ExportWaveforms, takes_event=True, writes="file"
    ),
    "model": Step("Model synthetic records", _model, step_options.Model, writes="output"),
    "pick-file": Step("Pick a file", _pick_file, step_options.PickFile, writes="output"),
    "denoise": Step("Denoise a file", _denoise, step_options.Denoise, writes="output"),
}
