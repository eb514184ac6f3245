"""Arrivals, amplitudes, typed magnitudes, mechanisms and the makers of picks, through exports and imports."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import obspy
import pytest
from lxml import etree
from obspy.core import event as q
from obspy.io.quakeml.core import _validate

from focalis import core
from focalis.core.catalog.store import Store
from support import catalogs
from support.catalogs import ORIGIN, UTM, assert_same, write_project

EXAMPLES = Path(obspy.__file__).parent / "io"
PLACE = "2024-03-09T06:00:01Z,1,2,2000"


def details():
    return [catalogs.detailed_event(), catalogs.first_motion_event()]


def sizes(solution):
    return [(one.type, one.value) for one in solution.magnitudes]


def imported(folder, text, **options):
    (folder / "given.csv").write_text(text, "utf-8")
    core.import_catalog(write_project(folder / "job"), folder / "given.csv", **options)
    return core.read_events(folder / "job")[0]


@pytest.mark.parametrize("placing", [ORIGIN, UTM], ids=["origin", "utm"])
def test_quakeml_keeps_every_detail(tmp_path, placing):
    one, two = write_project(tmp_path / "one", placing, details()), write_project(tmp_path / "two", placing)
    core.export_catalog(one, tmp_path / "events.xml")
    for _ in range(2):
        core.import_catalog(two, tmp_path / "events.xml")
    then = [replace(event, author="import") for event in core.read_events(one)]
    assert_same(core.read_events(two), then, rel=1e-9, abs=1e-6)
    assert len(core.read_solutions(two, "detailed")) == 1


def test_obspy_reads_the_details_from_valid_quakeml(tmp_path):
    core.export_catalog(write_project(tmp_path / "job", ORIGIN, details()), path := tmp_path / "events.xml")
    assert _validate(str(path), verbose=True)
    etree.XMLSchema(file=EXAMPLES / "quakeml/data/QuakeML-1.2.xsd").assertValid(etree.parse(path))
    event, first_motions = obspy.read_events(path, "QUAKEML")
    assert [(one.magnitude_type, one.mag) for one in event.magnitudes] == [("ML", -0.8), ("Mw", -1.5), ("Mw", -1.3)]
    assert event.preferred_magnitude().magnitude_type == "ML"
    assert event.focal_mechanisms[0].moment_tensor.moment_magnitude_id.get_referred_object().mag == -1.5
    contributions = event.magnitudes[2].station_magnitude_contributions
    stations = [(one.station_magnitude_id.get_referred_object().mag, one.weight) for one in contributions]
    assert (stations, event.magnitudes[2].station_count) == ([(-1.3, 0.5), (0.9, 0)], 1)
    arrival = event.preferred_origin().arrivals[0]
    assert (arrival.takeoff_angle, arrival.time_weight) == (110, 0.8)
    assert (arrival.azimuth, arrival.distance) == pytest.approx((200, 300 / 111_195), rel=1e-3)
    assert (event.amplitudes[1].generic_amplitude, event.amplitudes[1].unit) == (pytest.approx(2e-5), "m")
    assert [(one.evaluation_mode, one.waveform_id.channel_code) for one in event.picks] == [
        ("automatic", "GPZ"),
        ("automatic", "GPN"),
    ]
    mechanism = first_motions.preferred_focal_mechanism()
    assert (mechanism.moment_tensor, mechanism.nodal_planes.nodal_plane_1.dip) == (None, pytest.approx(60))


def test_tables_keep_the_magnitude_types_flags_and_picks(tmp_path):
    one, two = write_project(tmp_path / "one", ORIGIN, details()), write_project(tmp_path / "two")
    core.export_catalog(one, tmp_path / "events.csv", picks=tmp_path / "picks.csv")
    row, first_motions = csv.DictReader((tmp_path / "events.csv").read_text("utf-8").splitlines())
    assert [row[name] for name in ("magnitude", "magnitude_type", "ml", "mw")] == ["-0.8", "ML", "-0.8", "-1.5"]
    assert row["flags"] == "mirror-ambiguity inherited-mechanism inherited-magnitude"
    assert [first_motions[name] for name in ("strike1_deg", "dip1_deg", "mnn")] == ["30.0", "60.0", ""]
    core.import_catalog(two, tmp_path / "events.csv", picks=tmp_path / "picks.csv")
    now, then = core.read_events(two)[0], core.read_events(one)[0]
    assert (now.picks, sizes(now.solution)) == (then.picks, sizes(then.solution))
    for name in ("flags", "remarks", "earth_model", "mw", "spectral_mw", "relative_magnitude"):
        assert getattr(now.solution, name) == getattr(then.solution, name)


@pytest.mark.parametrize(
    ("header", "cells", "expected", "mw", "relative"),
    [
        ("ML", "1.2", [("ML", 1.2)], None, 1.2),
        ("md", "1.2", [("Md", 1.2)], None, 1.2),
        ("mag", "1.2", [("M", 1.2)], None, 1.2),
        ("relative_magnitude", "1.2", [("Mrel", 1.2)], None, 1.2),
        ("mag,magType", "1.2,ml", [("ML", 1.2)], None, 1.2),
        ("mag,magType", "3.2,mww", [("mww", 3.2)], 3.2, None),
        ("ml,mag", "1.2,1.5", [("M", 1.5), ("ML", 1.2)], None, 1.5),
        ("mw,ml,md,mag", "2,1.4,1.2,1.2", [("Mw", 2), ("Md", 1.2), ("ML", 1.4)], 2, 1.2),
        ("mag,ML", "1.5,NaN", [("M", 1.5)], None, 1.5),
        ("magnitude,MD", "1.5,2300", [("M", 1.5)], None, 1.5),
        ("mw,ml", "1.5,1.2", [("Mw", 1.5), ("ML", 1.2)], 1.5, 1.2),
        ("mw,ml", "1.2,1.2", [("Mw", 1.2), ("ML", 1.2)], 1.2, 1.2),
        ("mw,magnitude", "1.5,1.5", [("Mw", 1.5)], 1.5, None),
        ("mw,magnitude,magnitude_type", "1.5,1.2,mb", [("mb", 1.2), ("Mw", 1.5)], 1.5, 1.2),
        ("mw,spectral_mw", "-1.2346,-1.234567", [("Mw", -1.234567)], -1.234567, None),
    ],
)
def test_a_tables_magnitudes_keep_their_stated_types(tmp_path, header, cells, expected, mw, relative):
    solution = imported(tmp_path, f"time,east_m,north_m,depth_m,{header}\n{PLACE},{cells}").solution
    assert (sizes(solution), solution.mw, solution.relative_magnitude) == (expected, mw, relative)


def test_mapping_the_relative_magnitude_to_nothing_leaves_it_empty(tmp_path):
    text = f"time,east_m,north_m,depth_m,mag,ML\n{PLACE},1.5,1.2"
    assert imported(tmp_path, text, columns={"relative_magnitude": ""}).solution.magnitudes == ()


def test_the_remarks_of_an_old_export_give_its_flags(tmp_path):
    solution = imported(tmp_path, f"time,east_m,north_m,depth_m,remarks\n{PLACE},poor fit; a note").solution
    assert (solution.flags, solution.remarks) == ((core.QcFlag.POOR_FIT,), ("poor fit", "a note"))


def test_a_pick_is_an_analysts_unless_the_table_says_otherwise(tmp_path):
    rows = [f"a,A{number},P,2024-03-09T06:00:02Z,{word}" for number, word in enumerate(("", "1", "no", "automatic"))]
    (picks := tmp_path / "picks.csv").write_text("\n".join(["event,receiver,phase,time,manual", *rows]))
    event = imported(tmp_path, f"event,time,east_m,north_m,depth_m\na,{PLACE}", picks=picks)
    assert {pick.receiver: pick.manual for pick in event.picks} == {"A0": True, "A1": True, "A2": False, "A3": False}
    picks.write_text(f"event,receiver,phase,time,manual\n{rows[0]}perhaps\n{rows[1]}")
    with pytest.raises(core.InputError, match="line 2: manual is 'perhaps'"):
        core.import_catalog(tmp_path / "job", tmp_path / "given.csv", picks=picks)


def test_columns_of_picks_that_only_share_a_name_are_ignored(tmp_path):
    picks = tmp_path / "picks.csv"
    picks.write_text("event,receiver,phase,time,manual,probability\na,A0,P,2024-03-09T06:00:02Z,JS,high")
    (pick,) = imported(tmp_path, f"event,time,east_m,north_m,depth_m\na,{PLACE}", picks=picks).picks
    assert (pick.manual, pick.probability) == (True, None)
    with pytest.raises(core.InputError, match="line 2: manual is 'JS'"):
        core.import_catalog(tmp_path / "job", tmp_path / "given.csv", picks=picks, pick_columns={"manual": "manual"})


def test_quakeml_says_who_picked_and_which_magnitude_is_preferred(tmp_path):
    time = obspy.UTCDateTime(catalogs.at(1))
    picks = [
        q.Pick(time=time + 1, phase_hint="P", waveform_id=q.WaveformStreamID("XX", name), evaluation_mode=mode)
        for name, mode in (("A0", "automatic"), ("A1", "manual"), ("A2", None))
    ]
    magnitudes = [q.Magnitude(mag=1.5, magnitude_type="MW"), q.Magnitude(mag=1.2, magnitude_type="Ml")]
    origin = q.Origin(time=time, depth=2000, **ORIGIN["origin"])
    given = q.Event(origins=[origin], picks=picks, magnitudes=magnitudes)
    given.preferred_magnitude_id = magnitudes[1].resource_id
    core.import_catalog(write_project(tmp_path), obspy.Catalog([given]))
    (event,) = core.read_events(tmp_path)
    assert {pick.receiver: pick.manual for pick in event.picks} == {"A0": False, "A1": True, "A2": True}
    solution = event.solution
    assert (sizes(solution), solution.mw, solution.relative_magnitude) == ([("ML", 1.2), ("Mw", 1.5)], 1.5, 1.2)
    assert core.to_obspy_catalog(tmp_path)[0].preferred_magnitude().magnitude_type == "ML"


def test_nordic_nonlinloc_and_hypodd_keep_their_types(tmp_path):
    hypocentre = (EXAMPLES / "nlloc/tests/data/nlloc.hyp").read_text()
    files = {
        "nordic": (EXAMPLES / "nordic/tests/data/01-0411-15L.S201309").read_text("latin-1"),
        "nonlinloc": re.sub("Mamp.*", "Mamp 1.20 3 Mdur 1.40 3", hypocentre),
        "hypodd": "# 2024 3 9 6 0 1.0 64.8 -16.9 2.0 1.2 0 0 0 7\n",
    }
    found = {}
    for name, text in files.items():
        (tmp_path / "given").write_text(text, "latin-1")
        core.import_catalog(write_project(tmp_path / name), tmp_path / "given")
        found[name] = sizes(core.read_events(tmp_path / name)[0].solution)
    assert {kind for kind, _ in found.pop("nordic")} == {"ML", "Mw"}
    assert found == {"nonlinloc": [("ML", 1.2), ("Md", 1.4)], "hypodd": [("M", 1.2)]}


def test_another_programs_pick_keeps_the_polarisation_measured_there(tmp_path):
    polarisation = core.Polarisation(
        azimuth_deg=30.0,
        incidence_deg=70.0,
        linearity=0.9,
        azimuth_error_deg=2.0,
        incidence_error_deg=3.0,
        linearity_error=0.1,
    )
    pick = core.Pick(receiver="A0", phase="P", time=catalogs.at(2), polarisation=polarisation)
    solution = core.Solution(origin_time=catalogs.at(1), east_m=1.0, north_m=2.0, depth_m=2000.0)
    project = write_project(tmp_path / "job", ORIGIN, [core.Event(name="a", solution=solution, picks=(pick,))])
    (picks := tmp_path / "picks.csv").write_text(f"event,receiver,phase,time,manual\na,A0,P,{catalogs.at(2.01)},0")
    core.export_catalog(project, tmp_path / "events.csv")
    for _ in range(2):
        core.import_catalog(project, tmp_path / "events.csv", picks=picks)
        (now,) = core.read_events(project)[0].picks
        assert (now.time, now.manual, now.polarisation) == (catalogs.at(2.01), False, polarisation)


@pytest.mark.parametrize("has_moved", [False, True])
def test_a_repeated_import_adds_its_details_but_displaces_no_later_solution(tmp_path, has_moved):
    event = imported(tmp_path, f"time,east_m,north_m,depth_m,mag\n{PLACE},1.2")
    if has_moved:
        with Store(core.open_project(tmp_path / "job").catalog_path, create=True) as store:
            store.add_solution(store.id_of(event.name), replace(event.solution, depth_m=2001.0))
    (tmp_path / "given.csv").write_text(f"time,east_m,north_m,depth_m,ML\n{PLACE},1.2")
    core.import_catalog(tmp_path / "job", tmp_path / "given.csv")
    now = core.read_events(tmp_path / "job")[0].solution
    assert (now.depth_m, now.magnitude_type) == ((2001, "M") if has_moved else (2000, "ML"))


def with_errors():
    event = catalogs.detailed_event()
    magnitudes = tuple(replace(one, sigma=0.07) if one.method == "tensor" else one for one in event.solution.magnitudes)
    return replace(event, solution=replace(event.solution, magnitudes=magnitudes))


def test_tables_keep_the_errors_of_the_tensor(tmp_path):
    event = with_errors()
    one, two = write_project(tmp_path / "one", ORIGIN, [event]), write_project(tmp_path / "two")
    row, errors = core.events_frame(one).iloc[0], event.solution.mechanism.errors
    assert (row.sigma_mw, row.mechanism_error_deg, row.sigma_mnn, row.cov_mne_mdd) == pytest.approx(
        (0.07, 21.5, 1.25e12**0.5, 0.25e12)
    )
    assert (row.sigma_dc_percent, row.sigma_rake2_deg) == pytest.approx(
        (errors.dc_percent, errors.planes[1].rake_deg), abs=0.01
    )
    core.export_catalog(one, tmp_path / "events.csv")
    core.import_catalog(two, tmp_path / "events.csv")
    solution = core.read_events(two)[0].solution
    assert (solution.sigma_mw, solution.mechanism.error_deg) == (0.07, 21.5)
    assert_same(solution.mechanism.covariance, event.solution.mechanism.covariance, rel=1e-6)


def test_a_table_may_give_only_the_error_of_mw(tmp_path):
    header = "origin_time,east_m,north_m,depth_m,mw,sigma_mw"
    assert imported(tmp_path, f"{header}\n{PLACE},-1.2,0.1\n").solution.sigma_mw == 0.1
    with pytest.raises(core.InputError, match="negative"):
        imported(tmp_path, f"{header}\n{PLACE},-1.2,-0.1\n")


def test_obspy_reads_the_errors_of_the_tensor(tmp_path):
    core.export_catalog(write_project(tmp_path / "job", ORIGIN, [event := with_errors()]), tmp_path / "events.xml")
    (theirs,) = obspy.read_events(tmp_path / "events.xml", "QUAKEML")
    mechanism, errors = theirs.preferred_focal_mechanism(), event.solution.mechanism.errors
    assert theirs.magnitudes[1].mag_errors.uncertainty == 0.07
    assert mechanism.moment_tensor.tensor.m_rp_errors.uncertainty == pytest.approx(5.25e12**0.5, rel=1e-3)
    assert mechanism.nodal_planes.nodal_plane_2.dip_errors.uncertainty == pytest.approx(errors.planes[1].dip_deg, 1e-2)


def test_station_magnitudes_are_found_without_contributions_and_through_their_amplitudes(tmp_path):
    origin = q.Origin(time=obspy.UTCDateTime(catalogs.at(1)), depth=2000, **ORIGIN["origin"])
    amplitude = q.Amplitude(generic_amplitude=1e-6, type="AML", waveform_id=q.WaveformStreamID("XX", "A1", "", "GPN"))
    at_a0 = {"waveform_id": q.WaveformStreamID("XX", "A0")}
    stations = [
        q.StationMagnitude(origin_id=origin.resource_id, mag=1.1, station_magnitude_type="Ml", **at_a0),
        q.StationMagnitude(
            origin_id=origin.resource_id, mag=1.3, station_magnitude_type="ML", amplitude_id=amplitude.resource_id
        ),
        q.StationMagnitude(origin_id="smi:local/earlier", mag=0.4, station_magnitude_type="ML", **at_a0),
        q.StationMagnitude(origin_id=origin.resource_id, mag=2.0, station_magnitude_type="Md", **at_a0),
    ]
    magnitude = q.Magnitude(mag=1.2, magnitude_type="ML", origin_id=origin.resource_id)
    given = q.Event(origins=[origin], magnitudes=[magnitude], station_magnitudes=stations, amplitudes=[amplitude])
    core.import_catalog(write_project(tmp_path), obspy.Catalog([given]))
    read = core.read_events(tmp_path)[0].preferred_magnitude.stations
    assert [(one.receiver, one.channel, one.value) for one in read] == [("A0", None, 1.1), ("A1", "GPN", 1.3)]


def test_a_stations_ml_refers_to_its_wood_anderson_amplitude(tmp_path):
    event = catalogs.detailed_event()
    local = replace(event.preferred_magnitude, stations=(core.StationMagnitude(receiver="A0", value=-0.8),))
    event = replace(event, solution=replace(event.solution, magnitudes=(local, *event.solution.magnitudes[1:])))
    core.export_catalog(write_project(tmp_path / "job", ORIGIN, [event]), path := tmp_path / "events.xml")
    assert _validate(str(path), verbose=True)
    (read,) = obspy.read_events(path, "QUAKEML")
    assert [one.amplitude_id for one in read.station_magnitudes] == [read.amplitudes[1].resource_id, None, None]
    assert read.amplitudes[1].magnitude_hint == "ML"
