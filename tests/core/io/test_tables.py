"""Reading tables and settings in the forms in which people save them, and refusing faulty ones."""

import contextlib
from datetime import UTC, datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.geodetics import gps2dist_azimuth

from focalis import core
from focalis.core.io.tables import table
from focalis.core.io.tables.cells import parse_time
from focalis.core.io.tables.columns import Column
from focalis.core.io.tables.layer_tables import read_layers
from focalis.core.project.project import read_survey
from focalis.core.project.settings import SurveySettings
from focalis.core.survey.geography import Geography
from focalis.core.survey.survey import Receiver

CLEAN = "name,east_m,north_m,depth_m\n001,304.8,-152.4,1524\n1E5,0,30.48,1828.8\n"
RECEIVERS = [("001", 304.8, -152.4, 1524), ("1E5", 0, 30.48, 1828.8)]
LAYERS = "top_m,vp_m_s,vs_m_s,density_kg_m3\n"


def write_csv(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_receivers(path, geography):
    (path.parent / "layers.csv").write_text(f"{LAYERS}0,4000,2300,2500\n")
    origin = geography and {"latitude": geography.latitude, "longitude": geography.longitude}
    survey = read_survey(path.parent, SurveySettings(receivers=path.name, velocity="layers.csv", origin=origin))
    return survey.receivers, survey.geography


def receiver_positions(path):
    return [
        (r.name, *(round(value, 6) for value in (r.east_m, r.north_m, r.depth_m)))
        for r in read_receivers(path, None)[0]
    ]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        f"Géophones, révisés\n{CLEAN}".replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        f"# a comment\n\n{CLEAN},,,\n# another\n",
        '"Depth (ft)","Note","Station","Easting [ft]","NORTHING_FT"\n'
        '"5,000.0","a, b","001",1000,-500\n6000,,1E5,0,100\n',
        "Station  Easting (km)  Northing (m)  TVD (m)\n001 0.3048 -152.4 1524\n1E5 0 30.48 1828.8\n",
    ],
)
def test_every_encoding_delimiter_and_header_gives_the_same_receivers(tmp_path, content):
    assert receiver_positions(write_csv(tmp_path, content)) == RECEIVERS


def test_a_workbook_gives_the_same_receivers(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Receivers"], [], ["Name", "East", "North", "Depth"], *RECEIVERS]:
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert receiver_positions(tmp_path / "table.xlsx") == RECEIVERS


def test_geographic_receivers_keep_their_distance_and_azimuth(tmp_path):
    path = write_csv(tmp_path, "name,lat,lon,elevation_m\nA,64.9,-16.5,700\n")
    ((receiver,), _) = read_receivers(path, Geography(64.8, -16.9))
    distance_m, azimuth_deg, _ = gps2dist_azimuth(64.8, -16.9, 64.9, -16.5)
    expected = distance_m * 1j ** (azimuth_deg / 90)
    assert receiver == Receiver("A", pytest.approx(expected.imag), pytest.approx(expected.real), -700, surface=True)


def test_receivers_across_the_date_line_are_placed_about_their_centre(tmp_path):
    receivers, _ = read_receivers(write_csv(tmp_path, "name,lat,lon,elev\nA,-17,179.99,0\nB,-17,-179.99,0\n"), None)
    assert [round(receiver.east_m) for receiver in receivers] == [-1065, 1065]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "001,1,2,3\n", "line 4.*already on line 2"),
        (CLEAN + "C,1,NaN,3\n", "line 4.*north_m.*not a number"),
        (CLEAN + "C,1,,3\n", "line 4.*no north_m"),
        (CLEAN + "C,1,5,2,3\n", "line 4.*5 values under 4"),
        (CLEAN.replace("depth_m", "depth (fathoms)"), "line 1.*unit"),
        ("name;east;north;depth\nA;1,250;0;0\n", "line 2.*could be 1.250 or 1250"),
        ("name,lat,lon,elevation,depth\nA,1,2,300,50\n", "line 2.*both a depth and an elevation"),
        ("name,lat,lon,elevation\nA,100,2,300\n", "line 2.*not on the globe"),
        ("name;east;north;depth\nA;1.250;0;0\n", "line 2.*could be 1.250 or 1250"),
        (CLEAN + "Total,304.8,-121.92,3352.8\n", "line 4.*summary"),
        (CLEAN + "#REF!,1,2,3\n", "line 4.*spreadsheet's error"),
        ("", "empty"),
        (b"\x00\x01\x02\xff" * 9, "not a text file|no column"),
    ],
)
def test_a_faulty_table_of_receivers_is_refused_with_the_line_and_the_cause(tmp_path, content, words):
    with pytest.raises(core.InputError, match=rf"table\.csv.*({words})"):
        read_receivers(write_csv(tmp_path, content), None)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (LAYERS + "0,4.0,2.3,2500\n", "km/s"),
        (LAYERS + "0,2300,4000,2500\n", "not below vp"),
        (LAYERS + "0,4000,2300,2.5\n", "g/cm"),
        (LAYERS + "100,4000,2300,2500\n0,4000,2300,2500\n", "line 3.*top down"),
        ("top,vp,vs,rho,delta\n0,4000,2300,2500,-0.6\n", "no stable solid"),
    ],
)
def test_unphysical_or_disordered_layers_are_refused(tmp_path, content, words):
    with pytest.raises(core.InputError, match=words):
        read_layers(write_csv(tmp_path, content))


def test_units_in_the_header_are_converted(tmp_path):
    (layer,) = read_layers(write_csv(tmp_path, "Top (km),vp_km_s,Vs [ft/s],rho g/cc\n1.5,4,10000,2.5\n"))
    assert (layer.top_m, layer.vp_m_s, layer.vs_m_s, layer.density_kg_m3) == (1500, 4000, 3048, 2500)


@pytest.mark.parametrize(
    "text",
    ["2024-05-31T13:00:01.5Z", "2024-05-31 13:00:01,5", "2024/05/31 15:00:01.5+02:00", "2024-05-31 1:00:01.5 PM UTC"],
)
def test_common_time_formats_are_parsed_to_utc(text):
    assert parse_time(text) == datetime(2024, 5, 31, 13, 0, 1, 500_000, UTC)


def test_day_first_dates_are_read_only_when_the_column_shows_it(tmp_path):
    columns = [Column("time", "time")]
    rows = table.read_table(write_csv(tmp_path, "time,x\n01.05.2024 12:00,\n31.05.2024 12:00,\n"), columns)
    assert [row["time"].day for row in rows] == [1, 31]
    with pytest.raises(core.InputError, match=r"line 2.*either way round"):
        table.read_table(write_csv(tmp_path, "time,x\n01/05/2024 12:00,\n"), columns)


def test_one_row_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    assert len(receiver_positions(write_csv(tmp_path, CLEAN))) == 2
    with pytest.raises(core.InputError, match="more than 2 rows"):
        receiver_positions(write_csv(tmp_path, CLEAN + "C,1,2,3\n"))


@given(st.integers(0, len(CLEAN)), st.binary(max_size=6), st.integers(0, 20))
def test_a_garbled_table_is_read_or_refused(tmp_path, place, junk, lost):
    with contextlib.suppress(core.InputError):
        assert receiver_positions(write_csv(tmp_path, CLEAN.encode()[:place] + junk + CLEAN.encode()[place + lost :]))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("band_hz", "band", r"\[records\] band: there is no such setting. Did you mean \[records\] band_hz"),
        ("[grid]", "[gird]", "Did you mean grid"),
        ("sigma_s", "sigma", "Did you mean .*sigma_s"),
        ("spacing_m = 5", "spacing_m = -5", r"\[grid\] spacing_m.*greater than 0"),
        ("[20, 250]", "[250, 20]", "band_hz.*rising"),
        ("[20, 250]", "20", "band_hz.*not a pair"),
        ("[1960, 2040]", "[2040, 1960]", r"depth_m.*\[1960, 2040\]"),
        ("format = 1", "format = 2", "Upgrade"),
        ("format = 1", "format 1", "not valid TOML.*line 1"),
        ('velocity = "velocity.csv"', "", r"\[survey\] velocity: this setting is missing"),
    ],
)
def test_faulty_settings_are_refused_with_the_cause(project, old, new, words):
    path = project / "project.toml"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(core.InputError, match=rf"project\.toml.*{words}"):
        core.open_project(project)
