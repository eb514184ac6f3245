"""The migration of a catalogue from format 1 to format 2.

This module is frozen. It describes two released formats, so it imports nothing from the rest of Focalis and must not
follow later changes to the data model. The picks, which can number millions, are not rewritten.
"""

import json
import math
import sqlite3
from collections.abc import Iterator
from typing import Any

# Format 1 had no QC flags, only these remarks. They also stand in the tables and the QuakeML that it exported.
FLAGS_BY_REMARK = {
    "poor fit": "poor-fit",
    "on the edge of the grid": "on-grid-edge",
    "its mirror image across the wells fits as well": "mirror-ambiguity",
    "times alone give no azimuth from one well": "no-azimuth",
    "its errors are relative to its neighbours": "relative-errors",
    "too few clear arrivals for a tensor": "too-few-arrivals-for-tensor",
    "no tensor fits the arrivals": "no-tensor-fits",
    "its pulse is of no simple kind, so the tensor's size and sign are not known": "unknown-pulse-shape",
    "the reverse of its template": "reversed-template",
    "found where the residuals focus": "found-in-residuals",
    "its position in the table was a placeholder": "placeholder-position",
}
_INHERITED_REMARK, _INHERITED = "with no records, the magnitude is the earlier one", "inherited-magnitude"
_SOURCE_FLAGS = {"too-few-arrivals-for-tensor", "no-tensor-fits", "unknown-pulse-shape", _INHERITED}

_NEW_TABLES = """
CREATE TABLE origins (
    id INTEGER PRIMARY KEY,
    event_id INTEGER NOT NULL REFERENCES events (id),
    author TEXT NOT NULL,
    method TEXT NOT NULL,
    step TEXT,
    earth_model TEXT,
    settings_id INTEGER NOT NULL REFERENCES settings (id),
    origin_us INTEGER NOT NULL,
    east_m REAL, north_m REAL, depth_m REAL,
    sigma_east_m REAL, sigma_north_m REAL, sigma_depth_m REAL, sigma_time_s REAL,
    relative_sigma_m REAL, well_distance_m REAL,
    template TEXT, correlation REAL,
    snr REAL, signal_explained REAL, residual_rms_s REAL, overlap REAL, station_shift_s REAL,
    origin_flags TEXT NOT NULL,
    covariance_json TEXT
);
CREATE TABLE arrivals (
    origin_id INTEGER PRIMARY KEY REFERENCES origins (id),
    json TEXT NOT NULL
);
CREATE TABLE new_solutions (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    event_id INTEGER NOT NULL REFERENCES events (id),
    origin_id INTEGER NOT NULL REFERENCES origins (id),
    created_us INTEGER NOT NULL,
    mw REAL, spectral_mw REAL, relative_magnitude REAL, corner_hz REAL,
    source_flags TEXT NOT NULL,
    remarks_json TEXT NOT NULL,
    pulse_json TEXT
);
CREATE TABLE magnitudes (
    solution_id INTEGER NOT NULL REFERENCES solutions (id),
    number INTEGER NOT NULL,
    type TEXT NOT NULL,
    value REAL NOT NULL,
    method TEXT,
    sigma REAL,
    is_lower_limit INTEGER NOT NULL DEFAULT 0,
    inherited INTEGER NOT NULL DEFAULT 0,
    author TEXT,
    PRIMARY KEY (solution_id, number)
) WITHOUT ROWID;
CREATE TABLE station_magnitudes (
    solution_id INTEGER NOT NULL,
    number INTEGER NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (solution_id, number),
    FOREIGN KEY (solution_id, number) REFERENCES magnitudes (solution_id, number)
);
CREATE TABLE mechanisms (
    solution_id INTEGER PRIMARY KEY REFERENCES solutions (id),
    method TEXT,
    mnn REAL, mne REAL, mnd REAL, mee REAL, med REAL, mdd REAL,
    variance_reduction REAL, rank INTEGER, condition REAL, unresolved_azimuth_deg REAL, unresolved_plunge_deg REAL,
    strike_deg REAL, dip_deg REAL, rake_deg REAL,
    quality TEXT, error_deg REAL, polarity_count INTEGER, polarity_misfit REAL,
    inherited INTEGER NOT NULL DEFAULT 0,
    author TEXT,
    alternatives_json TEXT,
    covariance_json TEXT,
    probability REAL, azimuthal_gap_deg REAL, amplitude_misfit REAL, source_constraint TEXT,
    non_double_couple_p_value REAL,
    accepted_planes_json TEXT,
    related_events_json TEXT,
    observations_json TEXT
);
CREATE TABLE pending_mechanisms (
    event_id INTEGER PRIMARY KEY REFERENCES events (id)
);
CREATE TABLE amplitudes (
    event_id INTEGER NOT NULL REFERENCES events (id),
    receiver TEXT NOT NULL,
    type TEXT NOT NULL,
    phase TEXT NOT NULL,
    channel TEXT NOT NULL,
    made_by INTEGER NOT NULL,
    value REAL NOT NULL,
    sigma REAL,
    time_us INTEGER,
    period_s REAL,
    snr REAL,
    clipped INTEGER NOT NULL,
    method TEXT,
    author TEXT NOT NULL,
    PRIMARY KEY (event_id, receiver, type, phase, channel, made_by)
) WITHOUT ROWID;
CREATE TEMP TABLE steps (settings_id INTEGER PRIMARY KEY, step TEXT);
CREATE TEMP TABLE notes (solution_id INTEGER PRIMARY KEY, origin_flags TEXT, source_flags TEXT, remarks TEXT)
"""

# Each solution becomes an origin, a solution and perhaps a mechanism, all with its id.
_CONVERSION = """
INSERT INTO origins SELECT
    id, event_id, author, method, step, NULL, settings_id, origin_us, east_m, north_m, depth_m,
    sigma_east_m, sigma_north_m, sigma_depth_m, sigma_time_s, relative_sigma_m, well_distance_m, template, correlation,
    snr, signal_explained, residual_rms_s, overlap, station_shift_s, coalesce(origin_flags, ''), covariance_json
    FROM solutions LEFT JOIN steps USING (settings_id) LEFT JOIN notes ON solution_id = id;
INSERT INTO arrivals SELECT id, residuals_json FROM solutions WHERE residuals_json != '[]';
INSERT INTO new_solutions SELECT
    id, event_id, id, created_us, mw, spectral_mw, relative_magnitude, corner_hz,
    coalesce(source_flags, ''), coalesce(remarks, '[]'), pulse_json
    FROM solutions LEFT JOIN notes ON solution_id = id;
INSERT INTO mechanisms (
    solution_id, method, mnn, mne, mnd, mee, med, mdd,
    variance_reduction, rank, condition, unresolved_azimuth_deg, unresolved_plunge_deg
) SELECT
    id, tensor_method, mnn, mne, mnd, mee, med, mdd,
    variance_reduction, rank, condition, unresolved_azimuth_deg, unresolved_plunge_deg
    FROM solutions
    WHERE coalesce(tensor_method, mnn, variance_reduction, rank, condition, unresolved_azimuth_deg) NOTNULL;
DROP TABLE steps;
DROP TABLE notes;
DROP TABLE solutions;
ALTER TABLE new_solutions RENAME TO solutions;
CREATE INDEX solutions_by_event ON solutions (event_id);
CREATE INDEX origins_by_time ON origins (origin_us);
ALTER TABLE picks RENAME COLUMN manual TO made_by;
ALTER TABLE picks ADD COLUMN polarity_probability REAL;
ALTER TABLE picks ADD COLUMN channel TEXT;
ALTER TABLE picks ADD COLUMN method TEXT;
ALTER TABLE picks ADD COLUMN probability REAL
"""


def migrate(sql: sqlite3.Connection) -> None:
    """Convert the catalogue, inside the caller's transaction and with foreign keys not enforced."""
    for statement in _NEW_TABLES.split(";"):
        sql.execute(statement)
    sql.executemany("INSERT INTO steps VALUES (?, ?)", _steps(sql))
    sql.executemany("INSERT INTO notes VALUES (?, ?, ?, ?)", _flags_and_remarks(sql))
    sql.executemany(
        "INSERT INTO magnitudes (solution_id, number, type, value, method, inherited) VALUES (?, ?, ?, ?, ?, ?)",
        _magnitudes(sql),
    )
    for statement in _CONVERSION.split(";"):
        sql.execute(statement)


def _steps(sql: sqlite3.Connection) -> Iterator[tuple[int, str]]:
    for settings_id, text in sql.execute("SELECT id, json FROM settings"):
        if isinstance(step := json.loads(text).get("step"), str):
            yield settings_id, step


def _flags_and_remarks(sql: sqlite3.Connection) -> Iterator[tuple[int, str, str, str]]:
    query = "SELECT id, remarks_json, coalesce(mw, spectral_mw, relative_magnitude) NOTNULL FROM solutions"
    converted: dict[tuple[str, bool], tuple[str, str, str]] = {}
    for solution_id, text, has_magnitude in sql.execute(f"{query} WHERE remarks_json != '[]'"):
        if (text, has_magnitude) not in converted:
            known = FLAGS_BY_REMARK | ({_INHERITED_REMARK: _INHERITED} if has_magnitude else {})
            remarks = json.loads(text)
            flags = dict.fromkeys(known[remark] for remark in remarks if remark in known)
            converted[text, has_magnitude] = (
                " ".join(flag for flag in flags if flag not in _SOURCE_FLAGS),
                " ".join(flag for flag in flags if flag in _SOURCE_FLAGS),
                json.dumps([known.get(remark, remark) for remark in remarks]),
            )
        yield solution_id, *converted[text, has_magnitude]


def _magnitudes(sql: sqlite3.Connection) -> Iterator[tuple[Any, ...]]:
    """Yield each solution's Mw, spectral Mw and relative magnitude, in that order of preference."""
    imported = set()
    for (
        solution_id,
        event_id,
        method,
        template,
        remarks,
        mw,
        spectral_mw,
        relative,
        tensor_method,
        *tensor,
    ) in sql.execute(
        "SELECT id, event_id, method, template, remarks_json, mw, spectral_mw, relative_magnitude, "
        "tensor_method, mnn, mee, mdd, mne, mnd, med FROM solutions ORDER BY id"
    ):
        usual_method = "template" if template else None
        magnitudes = []
        if mw is not None and mw != spectral_mw:
            is_of_tensor = tensor_method != "nodal plane" and _has_mw(tensor, mw)
            magnitudes.append(("Mw", mw, "tensor" if is_of_tensor else usual_method))
        if spectral_mw is not None:
            magnitudes.append(("Mw", spectral_mw, "spectral"))
        if relative is not None:
            # Format 1 did not keep the type of an imported magnitude, which a relocation then copied.
            if method == "import":
                imported.add((event_id, relative))
            magnitudes.append(("M" if (event_id, relative) in imported else "Mrel", relative, usual_method))
        for number, magnitude in enumerate(magnitudes):
            yield solution_id, number, *magnitude, f'"{_INHERITED_REMARK}"' in remarks


def _has_mw(tensor: list[Any], mw: float) -> bool:
    """Return whether the tensor, given with its diagonal first, has that moment magnitude."""
    if None in tensor:
        return False
    moment_nm = math.hypot(*tensor, *tensor[3:]) / math.sqrt(2)
    return moment_nm > 0 and abs((math.log10(moment_nm) - 9.1) / 1.5 - mw) < 0.005
