"""The real files in field/ that are only read: waveform formats, wells and a catalogue."""

import shutil
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from accuracy.figures import Figure, at_least, at_most, between, exactly, measures
from focalis import core
from focalis.core.io.tables.columns import DEPTH, EAST, NORTH, Column
from focalis.core.io.tables.layer_tables import read_layers
from focalis.core.io.tables.positions import CoordinateReference
from focalis.core.io.tables.table import read_table
from focalis.core.io.tables.well_tables import MEASURED_DEPTH, read_wells
from focalis.core.io.waveforms.formats import read_traces
from focalis.core.times import as_utc
from support.shared import SHARED, scoring
from support.surveys import START, Job

FORMATS, WELLS, TOC2ME = "field/formats", "field/wells", "field/toc2me"

# By the files' own DESCALING_FACTOR and MP factor.
_SCALES = {"11.dat": 2.6974e-3, "15001.dat": 3.417e-6, "453005513.2.2021.05.08.20.06.00.000.E.segd": 0.5}


def _misread(expected, folder):
    """Return the names of the properties that the reader gives differently from this row of expected.csv."""
    path = SHARED / FORMATS / expected["file"]
    if expected["first_sample_time"]:
        start = as_utc(datetime.fromisoformat(expected["first_sample_time"]))
    else:
        path = shutil.copyfile(path, folder / f"{START:%Y-%m-%d_%H.%M.%S}.bin")  # the name gives the date
        start = START + timedelta(seconds=float(expected["delay_s"]))
    traces = read_traces(path)
    peak = traces[int(expected["peak_trace"])].samples[int(expected["peak_sample"])]
    agrees = {
        "traces": len(traces) == int(expected["traces"]),
        "samples": {len(trace.samples) for trace in traces} == {int(expected["samples"])},
        "rate": {trace.rate_hz for trace in traces} == {float(expected["rate_hz"])},
        "start": traces[0].start == start,
        "peak": abs(peak / float(expected["peak_stored_value"]) / _SCALES.get(expected["file"], 1) - 1) < 1e-6,
    }
    if "SEG-D" in expected["format"]:
        channels = [[one for one in traces if one.channel == name] for name in {trace.channel for trace in traces}]
        agrees["channels"] = len(channels) == (3 if "Fairfield" in expected["format"] else 1)
        agrees["joins"] = all(
            pieces[0].start == start and all(one.end == after.start for one, after in pairwise(pieces))
            for pieces in channels
        )
    return [name for name, is_right in agrees.items() if not is_right]


@measures(FORMATS)
def formats(folder):
    """the number of values that are read differently from expected.csv"""
    for expected in scoring().rows(SHARED / FORMATS / "expected.csv"):
        wrong = _misread(expected, folder)
        yield Figure(" ".join([expected["file"], *wrong]), len(wrong), exactly(0))


@measures(WELLS)
def deviation_surveys(_):
    """the largest departure from each survey's own position columns"""
    columns = [
        Column(one.name, names=one.names + " ns" * (one is NORTH) + " ew" * (one is EAST), units=one.units)
        for one in (MEASURED_DEPTH, NORTH, EAST, DEPTH)
    ]
    # The limits are how closely minimum curvature can match them, to the digits that field/README.md gives.
    for name, within_m, digits in (
        ("Well_Surveys_Projected_to_TD", 0.05, 2),
        ("well10", 0.51, 2),
        ("Well_1515_directional", 0.005, 3),
    ):
        path, reference = SHARED / WELLS / f"{name}.csv", CoordinateReference()
        (well,) = read_wells([path], None, reference, "1")
        listed_m = np.array([list(row.values.values()) for row in read_table(path, columns)])
        worst_m = np.abs(well.position_at(listed_m[:, 0]) - listed_m[:, 1:]).max()
        yield Figure(f"{name} (m)", round(worst_m, digits), at_most(within_m))
        yield Figure(f"{name}: warnings", len(reference.notes), guard=exactly(0))


@measures(WELLS)
def logs(_):
    """LAS logs, blocked into layers"""
    for name, top_m, bottom_m, vp_m_s in (("P-135_out.LAS", 259, 939, 4971), ("F03-02.las", 305, 2146, 2185)):
        layers = read_layers(SHARED / WELLS / name)
        tops_m, velocities_m_s = np.transpose([(layer.top_m, layer.vp_m_s) for layer in layers])
        median_m_s = np.median(velocities_m_s[np.searchsorted(tops_m, np.arange(top_m + 2, bottom_m)) - 1])
        implausible = sum(
            not (1.5 < one.vp_m_s / one.vs_m_s < 4.5 and 1700 < one.density_kg_m3 < 2900) for one in layers
        )
        yield Figure(f"{name}: layers", len(layers), guard=between(4, 20))
        yield Figure(f"{name}: layers with an implausible Vp/Vs or density", implausible, exactly(0))
        yield Figure(f"{name}: the thinnest (m)", np.diff(tops_m, append=bottom_m + 1).min(), guard=at_least(10))
        yield Figure(f"{name}: first top, minus the log's (m)", tops_m[0] - top_m, guard=between(-1, 1))
        yield Figure(f"{name}: median Vp, over the log's", median_m_s / vp_m_s, guard=between(0.97, 1.03))


@measures(TOC2ME, slow=True)
def toc2me(folder):
    """`import` of the unedited catalogue"""
    (path,) = (SHARED / TOC2ME).glob("Catalog*")
    columns = {"origin_time": "Date + Time + Average P arrival (s)"}
    summary = core.import_catalog(Job(duration_s=1).write(folder), path, columns=columns)
    solutions = [event.solution for event in core.read_events(folder)]
    yield Figure("events", len(solutions), exactly(10_691))
    yield Figure("placeholders kept out of the view", sum(one.east_m is None for one in solutions), exactly(177))
    yield Figure("notes that report those 177 rows", sum("177 rows" in note for note in summary.left_out), exactly(1))
    yield Figure(
        "the westernmost event left (m)",
        min(one.east_m for one in solutions if one.east_m is not None),
        guard=at_least(-10_000),
    )
    first = solutions[0].origin_time.isoformat(), solutions[0].depth_m
    is_wrong = first != ("2016-10-26T19:02:20.193125+00:00", 4760.8)
    yield Figure("first rows with a wrong time or depth", int(is_wrong), guard=exactly(0))
