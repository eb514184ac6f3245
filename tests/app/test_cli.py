"""The commands, as a user types them."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import obspy
import pytest

from focalis import core
from focalis.app.cli.main import main
from support import surveys
from support.seg_files import segy
from support.short_demo import shorten_demo
from support.surveys import GAIN, Job, configure, errors


@pytest.fixture
def focalis(capsys):
    """A function that runs a command and checks its exit status. It returns the output, or the error message."""

    def call(*words, status=0):
        assert main([str(word) for word in words]) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return call


def test_init_check_run_and_export_turn_raw_files_into_a_catalogue(focalis, project, planted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = ("--receivers", "job/receivers.csv", "--velocity", "job/velocity.csv")
    focalis("init", "my survey", "--records", "job/waveforms/*.mseed", *tables, "--gain", GAIN)
    settings = core.open_project("my survey").settings
    assert settings.records.paths == ("../job/waveforms/*.mseed",)
    assert settings.records.band_hz[0] < 50 and 130 < settings.records.band_hz[1] <= 400
    assert "Nothing looks wrong" in focalis("check", "my survey")
    assert "6 new events" in focalis("run", "my survey")
    assert np.median(errors(core.read_events("my survey"), planted)[0]) < 5
    assert "Wrote 6 events" in focalis("export", "my survey", "events.csv", "--picks", "picks.csv")
    assert "6 more were in the catalogue already" in focalis(
        "import", "my survey", "events.csv", "--picks", "picks.csv"
    )
    assert "a project here already" in focalis("init", "my survey", "--records", "job/waveforms", *tables, status=2)


def test_the_json_of_check_does_not_depend_on_paths_units_or_encoding(focalis, project, tmp_path):
    other = shutil.copytree(project, tmp_path / "elsewhere")
    (other / "waveforms/all.mseed").rename(other / "waveforms/renamed")
    (other / "velocity.csv").write_text("Top (ft);Vp km/s;Vs km/s;Density g/cc\r\n0;4,0;2,3;2,5\r\n", "utf-16")
    report = focalis("check", project, "--json")
    assert report == focalis("check", other, "--json")
    assert [len(json.loads(report)[name]) for name in ("receivers", "layers", "channels")] == [12, 1, 36]


def test_check_shows_gaps_dead_channels_and_missing_stations(focalis, tmp_path):
    job = Job()
    stream = job.stream([]).select(station="A?")
    stream[0].data[:] = 7
    start = stream[0].stats.starttime
    report = json.loads(focalis("check", job.write(tmp_path, stream=stream.cutout(start + 2, start + 3)), "--json"))
    assert report["channels"][1]["gaps"] == [["2024-03-09T06:00:02.001000Z", "2024-03-09T06:00:03.000000Z"]]
    assert re.search(r"no records.*B0.*Dead channels: XX\.A0\.\.GPN", " ".join(report["warnings"]))


def test_model_gives_the_exact_far_field(focalis, project, planted, tmp_path):
    lines = ["origin_time,north_m,east_m,depth_m,mnn,mne,mnd,mee,med,mdd"]
    lines += [",".join(map(str, [e.time, *e.position_m, *e.tensor[np.triu_indices(3)]])) for e in planted]
    (tmp_path / "events.csv").write_text("\n".join(lines))
    span = ("--start", "2024-03-09T06:00:00", "--end", "2024-03-09T06:00:10Z")
    focalis("model", project, tmp_path / "events.csv", tmp_path / "clean.mseed", "--rate", 1000, *span)
    focalis("model", project, tmp_path / "events.csv", tmp_path / "noisy.mseed", "--rate", 1000, "--noise", 9, *span)
    expected = np.array([trace.data for trace in Job(noise=0, far_field_only=True).stream(planted).sort()])
    clean, noisy = (
        np.array([t.data for t in obspy.read(tmp_path / name).sort()]) for name in ("clean.mseed", "noisy.mseed")
    )
    assert np.linalg.norm(clean - expected) < 3e-3 * np.linalg.norm(expected)
    assert (noisy - clean).std() == pytest.approx(9, rel=0.01)
    # Records with no noise at all can be searched too.
    (tmp_path / "clean.mseed").replace(project / "waveforms/all.mseed")
    focalis("run", project)
    assert errors(core.read_events(project), planted)[0].max() < 0.05


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"records": {"band_hz": [20, 600]}}, r"\[records\] band_hz.*Nyquist.*400 Hz"),
        ({"records": {"paths": ["nowhere/*"]}}, r"\[records\] paths: no file matches"),
        ({"records": {"band_hz": None}}, "no band is set"),
        ({"grid": {"east_m": [500_000, 500_100]}}, r"\[grid\].*east -90 to 330"),
        ({"grid": {"spacing_m": 0.01}, "search": {"exhaustive": True}}, "memory_gb.*would take"),
        ({"survey": {"velocity": "absent.csv"}}, r"absent\.csv: cannot be read"),
        ({"source": {"time_function": {"kind": "gaussian", "sigma_s": 2.0}}}, "nothing is left in the band"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_catalogue_unchanged(focalis, processed, sections, words):
    before = (processed / "catalog.sqlite").read_bytes()
    message = focalis("run", configure(processed, **sections), status=2)
    assert re.search(words, message) and message.count("\n") == 1
    assert (processed / "catalog.sqlite").read_bytes() == before


def test_an_output_never_replaces_an_input(focalis, processed):
    before = {path: path.read_bytes() for path in processed.rglob("*") if path.is_file()}
    events = processed.parent / "events.csv"
    focalis("export", processed, events)
    assert "is an input" in focalis("export", processed, processed / "receivers.csv", status=2)
    assert "is an input" in focalis(
        "model", processed, events, processed / "waveforms/all.mseed", "--rate", 500, status=2
    )
    assert "is an input" in focalis("model", processed, events, events, "--rate", 500, status=2)
    assert "neither empty nor a demo" in focalis("demo", processed, status=2)
    assert before == {path: path.read_bytes() for path in processed.rglob("*") if path.is_file()}


def test_the_demo_finds_its_true_events_and_is_not_searched_twice(focalis, tmp_path, monkeypatch):
    shorten_demo(monkeypatch, tmp_path / "resources", pumping_s=20, event_count=20)
    printed = focalis("demo", tmp_path / "demo", "--no-gui")
    found, planted, false = map(int, re.search(r"Found (\d+) of the (\d+).* (\d+) false", printed).groups())
    assert planted == 20 and found >= 16 and false <= 1, printed
    assert [event.type for event in core.read_events(tmp_path / "demo")].count("shot") == 2
    assert "searched already" in focalis("demo", tmp_path / "demo", "--no-gui")


def test_printing_the_version_does_not_import_numpy():
    script = "import sys; from focalis.app.cli.main import main; main(['--version']); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_the_wheel_holds_every_file(tmp_path):
    root = Path(__file__).parents[2]
    folders = ("app", "core", "kernels", "resources")
    for name in folders:
        shutil.copytree(root / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {f"focalis/{path.relative_to(tmp_path).as_posix()}" for path in tmp_path.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(root / name, tmp_path)
    script = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == expected


def test_the_single_step_commands_work_and_refuse_bad_input(focalis, project, tmp_path):
    added = int(re.search(r"Added (\d+)", focalis("detect", project, "--method", "stalta"))[1])
    assert added >= 4
    assert f"Picked {added} events" in focalis("pick", project)
    assert f"Located {added} events" in focalis("locate", project, "--method", "picks", "--misfit", "l2")
    assert "no shots" in focalis("calibrate", project, status=2)
    records = project / "waveforms/all.mseed"
    assert "Add --output" in focalis("pick", records, status=2)
    assert "no band for records" in focalis(
        "pick", records, "--output", tmp_path / "p.csv", "--band", 20, 900, status=2
    )
    assert "Wrote 36 traces" in focalis("denoise", records, tmp_path / "clean.mseed", "--method", "damped")


def test_the_commands_alone_turn_a_contractors_files_into_quakeml_and_a_report(tmp_path, planted, monkeypatch):
    """The files are SEG-Y with numbered traces, receivers in feet of measured depth, deviation surveys and a log."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw é").mkdir()
    counts = surveys.Job().counts(planted).reshape(36, 5, -1).astype("f4")
    for number in range(5):
        (tmp_path / f"raw é/{number}.sgy").write_bytes(
            segy(counts[:, number], surveys.START + timedelta(seconds=2 * number))
        )
    files = {
        "tools.csv": "Station,Well,MD (ft),Azimuth\n"
        + "".join(f"{name},{name[0]},{at[2] / 0.3048},0\n" for name, at in surveys.Job().receivers.items()),
        **dict.fromkeys(("A.csv", "B.csv"), "MD (m),Inc,Azi\n0,0,0\n2500,0,0\n"),
        "heads.csv": "Well,Easting,Northing,Elevation\nA,500330,6000140,900\nB,499910,6000380,900\n",
        "sonic.las": "~V\nVERS. 2.0:\nWRAP. NO:\n"
        "~C\nDEPT.m:\nDT.us/ft:\nDTS.us/ft:\n~A\n1700 76.2 132.52\n2300 76.2 132.52\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    given = "--receivers tools.csv --velocity sonic.las --wells A.csv B.csv --wellheads heads.csv --epsg 32611"
    assert (
        main(["init", "job", "--records", "raw é", *given.split(), "--datum-elevation-m", "900", "--gain", "1e10"]) == 0
    )
    surveys.configure(
        tmp_path / "job", grid=surveys.BOX | {"east_m": [499_940, 500_060], "north_m": [5_999_940, 6_000_060]}
    )
    assert [main(words.split()) for words in ("run job", "export job e.xml", "report job r.html")] == [0, 0, 0]
    found_m = np.array([surveys.position_of(event) for event in core.read_events("job")]) - [6e6, 5e5, 0]
    assert found_m == pytest.approx(np.array([one.position_m for one in planted]), abs=5)
    assert obspy.read_events("e.xml")[0].origins[0].depth == pytest.approx(planted[0].position_m[2] - 900, abs=3)
