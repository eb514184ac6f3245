"""Keeping trial layers on disk, and writing them as new tables for the project. The user's own tables never change."""

import json
import re
from dataclasses import asdict
from itertools import count
from pathlib import Path

import numpy as np

from focalis.core.earth.layers import Layer
from focalis.core.earth.model import EarthModel
from focalis.core.errors import InputError
from focalis.core.files import atomic_write
from focalis.core.io.tables import hypodd_survey
from focalis.core.io.tables.columns import Column
from focalis.core.io.tables.las_logs import is_las_log, read_sonic_log
from focalis.core.io.tables.layer_tables import LAYER_COLUMNS, layer_rows
from focalis.core.io.tables.positions import CoordinateReference
from focalis.core.io.tables.station_terms import write_station_terms
from focalis.core.io.tables.table import proposed_mapping, read_table, write_table
from focalis.core.project.project import Project
from focalis.core.review.trial_layers import TrialLayers
from focalis.core.survey.calibration import THOMSEN

_TRIAL_NAME = ".trial-layers.json"  # hidden, so that no pattern of waveform files matches it


def keep_trial(project: Project, trial: TrialLayers | None) -> None:
    """Keep the trial layers in the project's folder for the next time it is opened. None removes them."""
    path = project.folder / _TRIAL_NAME
    if trial is None:
        path.unlink(missing_ok=True)
        return
    with atomic_write(path) as scratch:
        scratch.write_text(json.dumps(asdict(trial) | {"table_tops_m": project.survey.earth.interface_depths_m}))


def kept_trial(project: Project) -> TrialLayers | None:
    """Return the trial layers that were kept, or None if there are none that can be read."""
    try:
        kept = json.loads((project.folder / _TRIAL_NAME).read_text())
        layers = tuple(Layer(**layer) for layer in kept["layers"])
        trial = TrialLayers(layers, tuple(kept["rows"]), tuple(kept["has_own_top"]))
        is_same_table = kept["table_tops_m"] == project.survey.earth.interface_depths_m
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return trial if is_same_table else matched_to_table(trial, project.survey.earth)


def matched_to_table(trial: TrialLayers, earth: EarthModel) -> TrialLayers:
    """Return trial layers that came from another table, with each given the row of `earth` that holds its top."""
    tops_m = [layer.top_m for layer in trial.layers]
    rows = np.searchsorted(earth.interface_depths_m, tops_m, side="right").tolist()
    has_own_top = [earth.layers[row].top_m == top_m for row, top_m in zip(rows, tops_m, strict=True)]
    return TrialLayers(trial.layers, tuple(rows), tuple(has_own_top))


def write_trial_tables(project: Project, trial: TrialLayers, in_use: EarthModel) -> dict[str, str]:
    """Write the trial layers as a new table beside the project's, and return the `[survey]` settings that name it.

    The table's other columns are carried over. If the model `in_use` is calibrated, its station terms are written too,
    since the calibration will not apply to the new table.
    """
    name = Path(project.settings.survey.velocity)
    table, unknown = layer_rows(project.folder / name), _unknown_cells(project.folder / name)
    rows = []
    for number, (layer, row) in enumerate(zip(trial.layers, trial.rows, strict=True)):
        shape_of_top = table[row].values if trial.has_own_top[number] else {}
        values = {key: value and round(value, 6 if key in THOMSEN else 3) for key, value in asdict(layer).items()}
        rows.append({**shape_of_top, **values, **(unknown[row] if unknown else {})})
    used = [one.name for one in LAYER_COLUMNS if one.required or any(_is_given(one.name, row) for row in rows)]
    settings = {"velocity": _unused_name(project.folder, name)}
    write_table(project.folder / settings["velocity"], [*used, *(unknown[0] if unknown else ())], rows)
    if is_las_log(project.folder / name) and not project.settings.survey.sonic_log:
        settings["sonic_log"] = name.as_posix()
    if in_use.is_calibrated and in_use.terms_of(in_use.station_terms_s).any():
        settings["station_terms"] = _unused_name(project.folder, name.with_name("station_terms.csv"))
        write_station_terms(project.folder / settings["station_terms"], in_use.station_terms_s)
    return settings


def _is_given(name: str, row: dict[str, object]) -> bool:
    return bool(row[name]) if name in THOMSEN else row.get(name) is not None


def _unused_name(folder: Path, name: Path) -> str:
    stem = re.sub(r"-edited(-\d+)?$", "", name.stem)
    names = (name.with_name(f"{stem}-edited{f'-{number}' * (number > 1)}.csv") for number in count(1))
    return next(one for one in names if not (folder / one).exists()).as_posix()


def _unknown_cells(path: Path) -> list[dict[str, str | None]]:
    """Return, for each row of a table of layers, the text in the columns that Focalis does not read, by header."""
    if is_las_log(path) or hypodd_survey.is_control_file(path):
        return []
    recognised, header = proposed_mapping(path, LAYER_COLUMNS)
    unknown = {f"other{'x' * at}": text for at, text in enumerate(header) if text not in recognised.values()}
    if len(set(unknown.values())) < len(unknown):
        raise InputError("two columns have the same name", file=path, cure="Rename one, so that both can be kept")
    columns = [*LAYER_COLUMNS, *(Column(key, "text", required=False) for key in unknown)]
    return [{text: row[key] for key, text in unknown.items()} for row in read_table(path, columns, mapping=unknown)]


def sonic_log_of(project: Project) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Return the depths, Vp and Vs of the project's sonic log, or of the log that its layers were blocked from."""
    tables, survey = project.settings.survey, project.survey
    path = project.folder / (tables.sonic_log or tables.velocity)
    if not (tables.sonic_log or is_las_log(path)):
        return None
    return read_sonic_log(path, CoordinateReference(survey.geography, survey.datum_elevation_m, tables.north))
