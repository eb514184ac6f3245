"""Every kind of mechanism, and the polarities and amplitudes behind it, through exports and imports."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest
from lxml import etree
from obspy.core import event as q
from obspy.imaging.beachball import aux_plane
from obspy.io.quakeml.core import _validate
from scipy.special import ndtr

from focalis import core
from focalis.app.cli.main import main
from support.catalogs import ORIGIN, UTM, assert_same, at, write_project
from support.mechanism_kinds import MECHANISMS, events_of_every_kind

OBSPY_IO = Path(obspy.__file__).parent / "io"
PLACE = "2024-03-09T06:00:01Z,1,2,2000"


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    return write_project(tmp_path_factory.mktemp("kinds"), ORIGIN, events_of_every_kind())


def exported(project, name):
    core.export_catalog(project, project / name)
    return project / name


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def imported(folder, header, *rows, **options):
    lines = [f"event,time,east_m,north_m,depth_m,{header}", *(f"a,{PLACE},{row}" for row in rows)]
    (folder / "given.csv").write_text("\n".join(lines), "utf-8")
    core.import_catalog(write_project(folder / "job"), folder / "given.csv", **options)
    return core.read_events(folder / "job")[0]


def test_a_table_says_how_each_mechanism_was_found_or_why_there_is_none(kinds):
    rows = {row["event"]: row for row in rows_of(exported(kinds, "events.csv"))}

    def column(name):
        return [row[name] for row in rows.values()]

    methods = ["polarities", "composite", "amplitudes", "amplitudes", "relative", "bomp", ""]
    assert (column("mechanism_method"), column("mechanism_quality")) == (methods, [*"BCABD", "", ""])
    assert column("non_double_couple") == ["", "", "1", "", "0", "", ""]
    assert (set(column("mw")), column("tensor_mw")[:5]) == ({"1.0"}, ["", "", "0.6", "0.9", ""])
    assert "too few polarities" in rows["none"]["mechanism_remark"]
    motions = rows["motions"]
    planes = [float(motions[f"{name}{number}_deg"]) for number in (1, 2) for name in ("strike", "dip", "rake")]
    assert planes == pytest.approx([*aux_plane(30, 40, 75), 30, 40, 75], abs=0.01)
    assert (motions["mnn"], motions["dc_percent"], motions["alternative_dip_deg"]) == ("", "", "80.0")
    assert motions["t_plunge_deg"] and motions["mechanism_error_deg"] == "22.5"
    assert core.events_frame(kinds).polarity_count[0] == 17


def test_a_tensor_from_one_well_is_given_in_the_frame_of_the_well_too(tmp_path):
    project = write_project(tmp_path, {}, events_of_every_kind())
    (project / "receivers.csv").write_text("name,east_m,north_m,depth_m\nA,50,300,1900\nB,50,300,2100\n")
    frame, tensor = core.events_frame(project).set_index("event"), MECHANISMS["one well"].tensor
    aligned = frame.loc["one well", [f"well_m{pair}" for pair in (11, 12, 13, 22, 23, 33)]].tolist()
    # The well stands due north of the event, so its frame is north, east and down.
    assert aligned == pytest.approx([tensor.mnn, tensor.mne, tensor.mnd, np.nan, tensor.med, tensor.mdd], nan_ok=True)
    assert frame.well_m11.count() == 1


def test_a_table_is_exported_the_same_after_it_is_imported(kinds, tmp_path):
    core.import_catalog(write_project(tmp_path), exported(kinds, "events.csv"))
    for now, then in zip(rows_of(exported(tmp_path, "again.csv")), rows_of(kinds / "events.csv"), strict=True):
        for name in (name for name in then if now[name] != then[name]):
            assert float(now[name]) == pytest.approx(float(then[name]), rel=1e-6, abs=0.03), (then["event"], name)


@pytest.mark.parametrize("through", ["file", "obspy"])
def test_quakeml_keeps_every_field_of_every_kind(tmp_path, through):
    one, two = write_project(tmp_path / "one", UTM, events_of_every_kind()), write_project(tmp_path / "two", UTM)
    core.import_catalog(two, exported(one, "events.xml") if through == "file" else core.to_obspy_catalog(one))
    assert_same(*([event.solution for event in core.read_events(own)] for own in (two, one)), rel=1e-9, abs=1e-5)


def test_obspy_reads_the_mechanisms_from_valid_quakeml(kinds):
    path = exported(kinds, "events.xml")
    assert _validate(str(path), verbose=True)
    etree.XMLSchema(file=OBSPY_IO / "quakeml/data/QuakeML-1.2.xsd").assertValid(etree.parse(path))
    motions, _, full, shear, relative, _, none = obspy.read_events(path, "QUAKEML")
    first, second = motions.focal_mechanisms
    assert motions.preferred_focal_mechanism() is first and first.method_id.id.endswith("/polarities")
    assert (first.station_polarity_count, first.misfit, first.azimuthal_gap) == (17, 0.125, 85)
    assert (first.extra.quality.value, first.comments[0].text[:9], first.moment_tensor) == ("B", "Quality B", None)
    assert second.nodal_planes.nodal_plane_2.dip == pytest.approx(80, abs=0.01) and not none.focal_mechanisms
    tensor, held, unit = (one.preferred_focal_mechanism().moment_tensor for one in (full, shear, relative))
    assert (tensor.inversion_type, held.inversion_type) == ("general", "double couple")
    assert (tensor.data_used[0].wave_type, tensor.data_used[0].station_count) == ("body waves", 1)
    assert tensor.scalar_moment == pytest.approx(1e10) and full.preferred_magnitude().mag == 1
    assert (tensor.moment_magnitude_id, unit.scalar_moment) == (None, None)


def test_meca_draws_planes_too_and_sizes_what_has_no_moment_by_the_events_mw(kinds):
    path = exported(kinds, "events.meca")
    table = np.loadtxt(path, usecols=range(3, 10))
    moments_nm = np.sqrt(table[:, :6] ** 2 @ [0.5, 0.5, 0.5, 1, 1, 1]) * 10 ** (table[:, 6] - 7)
    assert (np.log10(moments_nm[:5]) - 9.1) / 1.5 == pytest.approx([1, 1, 0.6, 0.9, 1], abs=1e-5)
    mrr = np.sin(np.radians(2 * 40)) * np.sin(np.radians(75))  # Aki and Richards (2002), box 4.4
    assert table[0, 0] * 10 ** (table[0, 6] - 7) / moments_nm[0] == pytest.approx(mrr, abs=1e-5)
    assert "# motions mechanism_method=polarities mechanism_quality=B\n" in path.read_text("utf-8")


def test_geojson_and_vtk_have_the_method_the_quality_and_the_planes(kinds):
    features = json.loads(exported(kinds, "events.geojson").read_text("utf-8"))["features"]
    motions, none = features[0]["properties"], features[-1]["properties"]
    assert [motions[name] for name in ("mechanism_method", "mechanism_quality", "mnn")] == ["polarities", "B", None]
    assert motions["dip_deg"] == pytest.approx(aux_plane(30, 40, 75)[1]) and motions.keys() == none.keys()
    content = exported(kinds, "events.vtk").read_bytes()

    def array(name, width=1):
        heading = f"\n{name} {width} 7 double\n".encode()
        return np.frombuffer(content, ">f8", 7 * width, content.index(heading) + len(heading))

    assert array("mechanism_method") == pytest.approx([1, 2, 3, 3, 4, 5, np.nan], nan_ok=True)
    assert array("mechanism_quality")[:5].tolist() == [2, 3, 1, 2, 4]
    # The thrust 10/50/90 has its P axis 5° below the horizontal, towards its dip at an azimuth of 100°.
    east, north, up = array("p_axis", 3)[9:12]
    assert np.degrees([np.arctan2(east, north), np.arcsin(up)]) == pytest.approx([100, -5])


@pytest.mark.parametrize(
    ("header", "cells", "plane"),
    [
        ("strike_deg,dip_deg,rake_deg", "10,60,-120", (10, 60, -120)),
        ("Strike,Dip (deg),RAKE", "-20,60,240", (340, 60, -120)),
        ("strike1,dip1,rake1", "10,60,180", (10, 60, 180)),
        ("strike,dip,rake", "-999,-999,-999", None),
        ("strike,dip,rake", "NaN,NaN,NaN", None),
        ("strike,dip", "10,160", None),
    ],
)
def test_a_tables_fault_plane_gives_a_mechanism_with_no_tensor(tmp_path, header, cells, plane):
    solution = imported(tmp_path, header, cells).solution
    assert (solution.mechanism and solution.mechanism.plane, solution.tensor) == (plane, None)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("10,,30,A,0", "lacks dip_deg"),
        ("10,120,30,A,0", "10/120/30 is not a strike, dip and rake"),
        ("10,20,30,good,0", "mechanism_quality is 'good'"),
        ("10,20,30,A,12", "polarity_misfit is 12. Give a fraction"),
    ],
)
def test_a_wrong_mechanism_is_refused_with_its_line(tmp_path, cells, words):
    with pytest.raises(core.InputError, match=f"line 2.*{words}"):
        imported(tmp_path, "strike,dip,rake,mechanism_quality,polarity_misfit", cells)


def test_another_programs_first_motions_give_no_tensor(tmp_path):
    planes = q.NodalPlanes(nodal_plane_1=q.NodalPlane(strike=10, dip=80, rake=20))
    theirs = q.FocalMechanism(nodal_planes=planes, station_polarity_count=21, misfit=0.1, azimuthal_gap=70)
    origin = q.Origin(time=obspy.UTCDateTime(at(1)), depth=2000, **ORIGIN["origin"])
    core.import_catalog(write_project(tmp_path), obspy.Catalog([q.Event(origins=[origin], focal_mechanisms=[theirs])]))
    ours = core.read_events(tmp_path)[0].preferred_mechanism
    assert (ours.tensor, ours.polarity_count, ours.polarity_misfit, ours.azimuthal_gap_deg) == (None, 21, 0.1, 70)
    assert (*ours.plane, core.events_frame(tmp_path).mechanism_method[0]) == pytest.approx((10, 80, 20, "import"))


def test_a_nordic_fault_plane_keeps_its_program_and_quality(tmp_path):
    first, *rest = (OBSPY_IO / "nordic/tests/data/01-0411-15L.S201309").read_text("latin-1").splitlines()
    line = f"{'      93.2      74.8     -48.2':45}  0.1  0.6{'':11}BER HASH   B F"
    (tmp_path / "given").write_text("\n".join([first, line, *rest]), "latin-1")
    core.import_catalog(write_project(tmp_path / "job"), tmp_path / "given")
    ours = core.read_events(tmp_path / "job")[0].preferred_mechanism
    assert (ours.method, ours.quality, ours.tensor, ours.plane[1:]) == ("HASH", "B", None, (74.8, -48.2))


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    picks = (
        core.Pick(receiver="A0", phase="P", time=at(1), polarity=1, polarity_probability=0.99),
        core.Pick(receiver="A1", phase="P", time=at(1), polarity=1, author="Ann"),
        core.Pick(receiver="A2", phase="P", time=at(1), polarity=1, polarity_probability=0.8),
        core.Pick(receiver="A3", phase="P", time=at(1), polarity=1),
    )
    amplitudes = (
        *(core.Amplitude(receiver=f"A{n}", type="polarity", value=-1, sigma=0.5, phase="P") for n in range(3)),
        core.Amplitude(receiver="A3", type="polarity", value=0, phase="P", method="review", author="Ann", manual=True),
        core.Amplitude(receiver="A0", type="p_ray_area_m_s", value=2e-11, sigma=1e-12, phase="P"),
        core.Amplitude(receiver="A0", type="sh_area_m_s", value=-3e-10, sigma=2e-12, phase="S"),
        core.Amplitude(receiver="A0", type="sv_area_m_s", value=9e-10, phase="S", clipped=True),
    )
    event = replace(events_of_every_kind()[0], picks=picks, amplitudes=amplitudes)
    return write_project(tmp_path_factory.mktemp("measured"), ORIGIN, [event])


def test_the_table_of_amplitudes_has_the_polarities_that_count_and_can_be_imported(measured, tmp_path):
    events, amplitudes = str(tmp_path / "events.csv"), tmp_path / "amplitudes.csv"
    assert main(["export", str(measured), events, "--amplitudes", str(amplitudes)]) == 0
    polarities = [(row["receiver"], row["polarity"], row["polarity_probability"][:5]) for row in rows_of(amplitudes)]
    assert [one for one in polarities if one[1]] == [("A0", "1", "0.99"), ("A1", "1", ""), ("A2", "-1", "0.977")]
    core.import_catalog(write_project(tmp_path / "two"), events, amplitudes=amplitudes)
    now, then = (core.read_events(project)[0].amplitudes for project in (tmp_path / "two", measured))
    assert {one for one in now if "area" in one.type} == {one for one in then if "area" in one.type}
    signs = {one.receiver: one for one in now if one.type == "polarity"}
    assert (ndtr(1 / signs["A0"].sigma), signs["A2"].sigma) == pytest.approx((0.99, 0.5), rel=1e-5)
    assert (signs["A1"].manual, signs["A2"].manual) == (True, False)
    with pytest.raises(core.InputError, match="the picks and the amplitudes would go to one file"):
        core.export_catalog(measured, events, picks=amplitudes, amplitudes=amplitudes)


def test_quakeml_has_the_areas_and_the_probabilities(measured, tmp_path):
    path = exported(measured, "events.xml")
    assert _validate(str(path), verbose=True)
    (event,) = obspy.read_events(path, "QUAKEML")
    area = next(one for one in event.amplitudes if one.type == "sh_area_m_s")
    assert (area.generic_amplitude, area.unit, area.category) == (-3e-10, "m*s", "integral")
    assert event.picks[0].extra.polarity_probability.value == "0.99"
    core.import_catalog(write_project(tmp_path), path)
    assert core.read_events(tmp_path)[0].amplitudes == core.read_events(measured)[0].amplitudes


@pytest.mark.parametrize("probability", ["0.3", "90"])
def test_a_probability_of_something_else_is_refused(tmp_path, probability):
    (table := tmp_path / "signs.csv").write_text(f"event,receiver,polarity,polarity_probability\na,A0,1,{probability}")
    with pytest.raises(core.InputError, match=r"line 2: polarity_probability is .* from 0\.5 to 1"):
        imported(tmp_path, "mw", "1", amplitudes=table)
