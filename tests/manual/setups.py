"""Small versions of the files and variables that each page's examples assume, made in the working folder."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

from support import designs, earth_files
from support.picked_hill import picked_hill
from support.replay import SeedLinkReplay, packets_of
from support.seg_files import segy
from support.short_demo import shorten_demo
from support.shot_jobs import write_shot_project
from support.surveys import GAIN, MEDIUM, START, WELL_A, Job, configure, family, import_planted, scatter

_DEGREE_M = np.array([110_574, 111_319])  # north and east, at the equator
_LAYERS = "top_m,vp_m_s,vs_m_s,density_kg_m3\n0,{},{},{}\n".format(*MEDIUM)


@dataclass
class ExampleSetup:
    """What one page's examples are given, and what they must produce.

    Attributes:
        expected_output: Patterns that the examples' output must match.
        names: The variables that Python blocks are given.
        values: The values of the placeholders in capitals in commands.
        files: For each other language, the file in which its block is saved before the project `survey` is checked.
            A list has a file for each block in turn.
        check: A function that makes any further assertions.
    """

    expected_output: list = field(default_factory=list)
    names: dict = field(default_factory=dict)
    values: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)
    check: Callable | None = None


def small_survey(request, **given):
    request.getfixturevalue("survey")
    return ExampleSetup(**given)


def _own_records(request):
    given = request.getfixturevalue("survey")
    for source, target in (("waveforms", "data"), ("receivers.csv", "receivers.csv"), ("velocity.csv", "layers.csv")):
        (given / source).rename(target)
    shutil.rmtree(given)
    return ExampleSetup(expected_output=["Nothing looks wrong", "Wrote [12] event"])


def _settings_to_write(_):
    Job(duration_s=3).write(Path("survey"))
    return ExampleSetup(files={"toml": "survey/project.toml"})


def _a_short_demo(request):
    """Shorten the demo to its first stage, with ten seconds of pumping and seven events."""
    shorten_demo(request.getfixturevalue("monkeypatch"), Path("resources"), pumping_s=10, event_count=7)
    return ExampleSetup(
        expected_output=[r"(?m)^2 +3 +2025-03-12 09:00", r"[1-9]\d+ picks; 3 Trace", "<StepSummary done=[3-7]>"]
    )


def _numbered_traces(_):
    job = Job({"A01": WELL_A["A0"]}, duration_s=3, settings={"survey": {"channels": "channels.csv"}})
    (job.write(Path("survey")) / "waveforms/all.mseed").write_bytes(segy(job.counts([])[0]))
    return ExampleSetup(files={"csv": "survey/channels.csv"})


def _hypodd_files(planted):
    stations_m = {f"S{n}": 3000 * np.array([np.cos(n), np.sin(n), 0]) for n in range(6)}
    times_s = [
        {name: np.linalg.norm(one.position_m - place_m) / MEDIUM[0] for name, place_m in stations_m.items()}
        for one in planted
    ]
    lines = {
        "hypoDD.inp": [f"1 {MEDIUM[0] / MEDIUM[1]}", "0.0", f"{MEDIUM[0] / 1000}"],
        "station.sel": ["{} {:.6f} {:.6f}".format(name, *at_m[:2] / _DEGREE_M) for name, at_m in stations_m.items()],
        **{name: [] for name in ("El16.pha", "dt.cc", "dt.ct")},
    }
    for number, (one, own_s) in enumerate(zip(planted, times_s, strict=True), 1):
        lines["El16.pha"] += [f"# {one.time:%Y %m %d %H %M %S.%f} 0.0 0.0 2.0 1.0 0.05 0.05 0.01 {number}"]
        lines["El16.pha"] += [f"{name} {time_s:.4f} 1.0 P" for name, time_s in own_s.items()]
    for (first, one_s), (second, other_s) in combinations(enumerate(times_s, 1), 2):
        lines["dt.cc"] += [f"# {first} {second} 0.0", *(f"{n} {one_s[n] - other_s[n]:.5f} 0.9 P" for n in one_s)]
        lines["dt.ct"] += [f"# {first} {second}", *(f"{n} {one_s[n]:.4f} {other_s[n]:.4f} 1.0 P" for n in one_s)]
    for name, own in lines.items():
        Path(name).write_text("\n".join(own) + "\n")


def _a_family(_):
    planted = family(0.8 + 0.7003 * np.arange(6), [-2.0, -2.1, -2.2, -2.1, -2.7, -2.7], (-30, 20, 1980), seed=1)
    import_planted(Job(duration_s=6).write(Path("survey"), planted), planted[:4])
    _hypodd_files(planted[:5])
    return ExampleSetup(expected_output=["Added 2 events", "Relocated 6 events", "Relocated 5 events"])


def _a_server(request):
    """Start a SeedLink server that sends records which the project has already, so nothing is left to search."""
    request.getfixturevalue("survey")
    replay = SeedLinkReplay(packets_of(obspy.read("survey/waveforms/*")[:1]), 1000)
    request.addfinalizer(replay.close)
    replay.start()
    return ExampleSetup(
        expected_output=["(?s)No more records came.*No more records came"], values={"HOST:PORT": replay.address}
    )


def _a_design(request):
    """Write the projects for the design examples, and shorten the optimiser and the synthetic test."""
    patch = request.getfixturevalue("monkeypatch").setattr
    patch("focalis.core.design.optimise._GENERATIONS", 2)
    patch("focalis.core.pipeline.synthetic_test._EVENTS", 3)
    configure(Job(duration_s=1).write(Path("survey")), grid={"spacing_m": 40})
    one_layer = designs.write(Path("one layer"), [(0, 0, 0)], ([-50, 50], [-50, 50], [1950, 2050], 25))
    return ExampleSetup(
        expected_output=["3 of 3", r"\| 30° \|"], names={"project": one_layer}, files={"toml": "survey/design.toml"}
    )


def _obspy_objects(_):
    wells_m = {"A": (140, 330), "B": (280, -190), "C": (-300, -60)}
    receivers = {f"{well}{k}": (*place_m, 1880.0 + 70 * k) for well, place_m in wells_m.items() for k in range(4)}
    response, stations = Response.from_paz([], [], GAIN, output_units="COUNTS"), []
    for name, (*plan_m, depth_m) in receivers.items():
        place, angles = plan_m / _DEGREE_M, {"N": (0, 0), "E": (90, 0), "Z": (0, -90)}
        channels = [Channel(f"GP{k}", "", *place, -depth_m, depth_m, *v, response=response) for k, v in angles.items()]
        stations.append(Station(name, *place, 0.0, channels))
    origin = obspy.core.event.Origin(time=obspy.UTCDateTime(START) + 0.8, latitude=0.0, longitude=0.0, depth=2000.0)
    Path("layers.csv").write_text(_LAYERS)
    planted = scatter([0.8, 1.9], -2.2, seed=1)
    names = {
        "stream": Job(receivers=receivers, duration_s=3).stream(planted),
        "inventory": Inventory([Network("XX", stations)]),
        "known_events": obspy.Catalog([obspy.core.event.Event(origins=[origin])]),
    }

    def check():
        for event, true in zip(names["catalog"], planted, strict=True):
            found = event.preferred_origin()
            place_m = (*_DEGREE_M * (found.latitude, found.longitude), found.depth)
            assert place_m == pytest.approx(true.position_m, abs=5)
            assert event.preferred_magnitude().mag == pytest.approx(-2.2, abs=0.1)

    return ExampleSetup(expected_output=["2 events; 36 traces of the largest"], names=names, check=check)


def _picks_to_calibrate_from(_):
    picked_hill(Path("survey"), 20, 12, noise_s=0.004)
    for name in ("events.csv", "picks.csv"):
        Path("survey", name).rename(name)
    Path("survey/catalog.sqlite").unlink()
    return ExampleSetup(expected_output=["Wrote 20 events"])


def _a_3d_earth(_):
    folder = earth_files.write_project(Path("survey"))
    earth_files.write_nonlinloc(folder / "model.P.mod.hdr")
    earth_files.write_nonlinloc(folder / "model.S.mod.hdr", lambda *place_m: earth_files.vp_m_s(*place_m) / 1.75)
    axis_m = np.arange(-2950.0, 3000, 100)
    ground_m = earth_files.elevation_m(axis_m[::-1, None], axis_m)
    for name, elevations_m in {"ground.tif": ground_m, "basement.tif": ground_m - 2150}.items():
        earth_files.write_geotiff(folder / name, elevations_m, None, -3000, 3000, 100)
    (folder / "terms.csv").write_text("receiver,p_s,s_s\nR0,0,0\n")
    files = {"toml": "survey/project.toml", "csv": ["survey/velocity.csv", "survey/terms.csv"]}
    return ExampleSetup(expected_output=["3D model: 13 × 11 × 9 nodes"], files=files)


def _shots_to_steer(_):
    write_shot_project(Path("job"))
    return ExampleSetup(expected_output=["4,?050"])


SETUPS = {
    "calibration-from-events.md": _picks_to_calibrate_from,
    "earth-models.md": _a_3d_earth,
    "raw-records.md": _shots_to_steer,
    "README.md": _own_records,
    "design.md": _a_design,
    "exchange.md": _obspy_objects,
    "families.md": _a_family,
    "long-runs.md": _a_server,
    "project.md": _settings_to_write,
    "python.md": _a_short_demo,
    "waveform-files.md": _numbered_traces,
    "waves.md": partial(small_survey, expected_output=[r"\[(300\.0*|299\.9)\d* +0\. +(750\.0*|749\.9)\d* *\]"]),
}
