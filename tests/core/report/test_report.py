import contextlib
import html
import re
from dataclasses import replace
from datetime import timedelta

import matplotlib
import numpy as np
import pypdfium2 as pdfium
import pytest
from matplotlib.figure import Figure
from pypdf import PdfReader

from focalis import core
from focalis.app.cli.main import main
from focalis.core.catalog.event import Event, Pick, Solution
from focalis.core.catalog.pick_corrections import ChannelState, PickCorrections
from focalis.core.catalog.review_store import Change, ReviewStore
from focalis.core.mechanisms.station_corrections import StationCorrections, store_station_corrections
from focalis.core.report import blocks
from focalis.core.report.beach_balls import draw_beach_ball
from focalis.core.report.mechanisms import mechanisms_section
from focalis.core.report.pdf import write_pdf
from focalis.core.report.report_data import read_report_data
from focalis.core.report.source_types import source_types_section
from focalis.core.report.style import report_style
from focalis.core.report.write import compose, write_report
from focalis.core.source.moment_tensor import MomentTensor
from support.corrections import example_corrections
from support.corrections import store as store_corrections
from support.mechanism_kinds import events_of_every_kind
from support.surveys import BOX, START, WELL_A, WELL_B, configure

TYPED = r"<b>$\nope{$ & co"
A4_PT = (595.3, 841.9)
OPENING = MomentTensor(3, 0, 0, 1, 0, 1)


def event(number, **fields):
    random = np.random.default_rng(number)
    own = {name: fields.pop(name) for name in ("name", "type", "status", "comment", "picks") if name in fields}
    given = dict(zip(("north_m", "east_m", "depth_m"), random.normal((0, 0, 2000), (40, 8, 12)), strict=True))
    given |= dict.fromkeys(("sigma_north_m", "sigma_east_m", "sigma_depth_m"), 2.0)
    given |= {"mw": -2.5 + random.exponential(0.43), "origin_time": START + timedelta(seconds=10 + number)}
    return Event(**{"name": f"E{number}"} | own, solution=Solution(**given | fields))


def survey(folder, events=(), stages=(), shift_m=(0, 0)):
    """With no records and no grid. Stages last 100 s each."""
    north_m, east_m = shift_m
    rows = "".join(f"{name},{n + north_m},{e + east_m},{d}\n" for name, (n, e, d) in (WELL_A | WELL_B).items())
    tables = {"receivers": f"name,north_m,east_m,depth_m\n{rows}"}
    tables["velocity"] = "top_m,vp_m_s,vs_m_s,density_kg_m3\n0,4000,2300,2500\n"
    if stages:
        times = [(START + timedelta(seconds=100 * number)).isoformat() for number in range(len(stages) + 1)]
        rows = "".join(
            f"{name},T,{40 * n + 50},{40 * n + 70},{times[n]},{times[n + 1]}\n" for n, name in enumerate(stages)
        )
        tables["stages"] = f"stage,well,top_md_m,bottom_md_m,start,end\n{rows}"
        path = f"T,0,{north_m},{east_m - 80},2000\nT,2000,{north_m},{east_m + 1920},2000\n"
        tables["wells"] = f"well,md_m,north_m,east_m,depth_m\n{path}"
        tables["pumping"] = f"time,rate (m3/min),pressure (MPa)\n{times[0]},6,40\n{times[1]},12,55\n"
    folder.mkdir(exist_ok=True)
    for name, content in tables.items():
        (folder / f"{name}.csv").write_text(content, "utf-8")
    (folder / "project.toml").write_text("format = 1\n[survey]\n" + "".join(f'{one} = "{one}.csv"\n' for one in tables))
    with ReviewStore(folder / "catalog.sqlite", create=True) as store, store.transaction():
        for one in events:
            store.add_event(one)
    return folder


def sections(folder):
    return {one.title: one.blocks for one in compose(core.open_project(folder), None, core.Progress()).sections}


def of_kind(section, kind):
    return [block for block in section if isinstance(block, kind)]


def words(section):
    return " ".join(block.text for block in of_kind(section, blocks.Text | blocks.Note))


def table(section, number=0):
    own = of_kind(section, blocks.Table)[number]
    return [dict(zip(own.header, row, strict=True)) for row in own.rows]


def plots(section, number=0):
    with report_style():
        of_kind(section, blocks.Picture)[number].draw(figure := Figure())
    return figure.axes


def dots_of(plot):
    return np.asarray(plot.collections[-1].get_offsets())


class Notes(core.Progress):
    def __init__(self):
        super().__init__()
        self.notes = []

    def on_note(self, message):
        self.notes.append(message)


def page_texts(path):
    with pdfium.PdfDocument(path) as document:
        return [page.get_textpage().get_text_range().replace("\r\n", "\n") for page in document]


def text_boxes(path):
    """The (left, bottom, right, top) of every run of text, as fractions of an A4 page."""
    with pdfium.PdfDocument(path) as document:
        assert all(page.get_size() == pytest.approx(A4_PT, abs=0.1) for page in document)
        texts = [page.get_textpage() for page in document]
        return np.array([text.get_rect(n) for text in texts for n in range(text.count_rects())]) / np.tile(A4_PT, 2)


def write_blocks(path, *content, title="Title"):
    """Write one section of these blocks and a picture, and return the notes for the user."""
    picture = blocks.Picture(lambda figure: figure.text(0, 0, "corner", va="bottom"), 1.0, "A caption.")
    sections = [blocks.Section("First", content), blocks.Section("Last", [picture])]
    with report_style():
        write_pdf(blocks.Report(title, "Byline", sections), path, progress := Notes())
    return progress.notes


def test_shots_noise_and_rejected_events_are_in_no_statistic(tmp_path):
    counted = [event(number) for number in range(150)]
    others = [
        event(20, name=f"X{number}", mw=3.0, east_m=70.0, **why)
        for number, why in enumerate(({"type": "shot"}, {"type": "noise"}, {"status": "rejected"}))
    ]
    clean = sections(survey(tmp_path / "clean", counted, ["a", "b"]))
    mixed = sections(survey(tmp_path / "mixed", counted + others, ["a", "b"]))
    assert "1 rejected event, 1 shot, 1 noise trigger" in words(mixed["Summary"])
    assert mixed["Summary"][0] == clean["Summary"][0]
    assert (mixed["Stages"], mixed["Largest events"]) == (clean["Stages"], clean["Largest events"])
    law = core.catalog_statistics(tmp_path / "mixed").magnitudes
    assert f"b-value of {law.b_value:.2f} ± {law.b_error:.2f}" in words(mixed["Magnitudes"])
    assert [(row["Stage"], row["Events"]) for row in table(mixed["Stages"])] == [("a", "91"), ("b", "59")]
    ranked = sorted(counted, key=lambda one: -one.solution.mw)
    assert [row["Event"] for row in table(mixed["Largest events"])] == [one.name for one in ranked[:15]]
    assert table(mixed["Uncertainties and fit"])[0]["Median"] == "3.5"
    plan, section = plots(mixed["Map and sections"], 1)[:2]
    assert dots_of(plan) == pytest.approx(np.array([(one.solution.east_m, one.solution.north_m) for one in counted]))
    assert section.yaxis_inverted()
    curves = {plot.get_ylabel(): plot.lines for plot in plots(mixed["Events in time"])}
    assert curves["Rate (m³/min)"][0].get_ydata() == pytest.approx([6, 12])
    assert curves["Pressure (MPa)"][0].get_ydata() == pytest.approx([40, 55])


def test_an_empty_catalogue_gives_reasons_and_only_the_array(tmp_path):
    (survey(tmp_path) / "catalog.sqlite").unlink()
    found = sections(tmp_path)
    assert [name for name, own in found.items() if of_kind(own, blocks.Picture)] == ["Map and sections"]
    assert [name for name, own in found.items() if not of_kind(own, blocks.Note)] == [
        "Map and sections",
        "Methods and settings",
    ]
    write_report(tmp_path, tmp_path / "r.pdf")
    assert "There are no events to report." in page_texts(tmp_path / "r.pdf")[0].splitlines()
    assert not (tmp_path / "catalog.sqlite").exists()


def test_one_event_with_no_gain_and_no_azimuth(tmp_path):
    unknown = dict.fromkeys(("mw", "east_m", "north_m", "sigma_east_m", "sigma_north_m"))
    survey(tmp_path, [event(0, **unknown, relative_magnitude=1.25, well_distance_m=310.0, depth_m=2010.0)])
    write_report(tmp_path, tmp_path / "r.html")
    page, found = re.sub(r'src="[^"]*"', "", (tmp_path / "r.html").read_text("utf-8")), sections(tmp_path)
    assert "Mw" not in page
    assert "no b-value" in page
    assert "No event has a moment tensor" in page
    assert plots(found["Magnitudes"])[0].get_xlabel() == "Relative magnitude"
    assert dots_of(plots(found["Map and sections"], 1)[0]).tolist() == [[310, 2010]]
    (row,) = table(found["Largest events"])
    assert (row["Relative magnitude"], row["From well (m)"], "East (m)" in row) == ("1.25", "310", False)


def test_placeholder_positions_are_reported_and_kept_out_of_the_frame(tmp_path):
    events = [
        *map(event, range(20)),
        event(20, east_m=-9e4, mw=1.0),
        event(21, east_m=None, north_m=None, depth_m=None),
    ]
    found = sections(survey(tmp_path, events))
    maps = found["Map and sections"]
    assert [row["Event"] for row in table(found["Largest events"]) if "*" in row["Event"]] == ["E20 *"]
    assert "1 event far from all the others and 1 event with no position" in words(maps)
    assert plots(maps, 1)[0].get_xlim()[0] > -100


def test_source_types_fall_where_hudson_has_them_and_short_ranks_are_set_apart(tmp_path):
    shear = MomentTensor.from_fault(30, 60, 10, -2)
    events = [
        event(0, tensor=OPENING, mw=-1.0),
        event(1, tensor=shear, mw=-2.0),
        event(2, tensor=shear, rank=5),
        event(3),
    ]
    section = sections(survey(tmp_path, events))["Source types"]
    assert "3 of 4 events. For 1 of them the source type is not determined" in words(section)
    assert "of the others is 50%" in words(section)
    assert dots_of(plots(section)[0]) == pytest.approx(np.array([(-4 / 9, 5 / 9), (0, 0)]), abs=1e-9)


def test_mechanisms_of_every_kind_are_counted_and_drawn(tmp_path):
    with ReviewStore(survey(tmp_path, events_of_every_kind()) / "catalog.sqlite", create=True) as store:
        store_station_corrections(store, StationCorrections(reversed=("A1", "B2")))
    data = read_report_data(core.open_project(tmp_path))
    section, types = mechanisms_section(data), source_types_section(data)
    for said in ("6 of 7 events", "and amplitudes (1 event)", "For 1, a distinct second", "at A1 and B2 keep"):
        assert said in words(section)
    amplitudes = table(section)[0]
    assert [amplitudes[name] for name in ("Events", "Quality A", "Quality B", "Quality C")] == ["2", "1", "1", ""]
    ball_map, axes = plots(section)
    assert len(ball_map.patches) == 3 * 6
    # The thrust 10/50/90 has a P axis that plunges 5° towards an azimuth of 100°.
    expected = np.sqrt(2) * np.sin(np.radians(85 / 2)) * np.array([np.sin(np.radians(100)), np.cos(np.radians(100))])
    assert np.linalg.norm(axes.collections[1].get_offsets() - expected, axis=1).min() < 1e-6
    assert "tensor for 3 of 7 events. Left out: 3 mechanisms" in words(types)
    assert "5% level for 1 of the 2 that were tested" in words(types)


def test_a_beach_ball_fills_the_tension_axis():
    draw_beach_ball(plot := Figure().subplots(), MomentTensor.from_fault(0, 45, 30, 0), (0, 0), "black")
    filled = plot.patches[1].get_path()
    pressure, _, tension = MomentTensor.from_fault(0, 45, 30, 0).axes
    for (azimuth_deg, plunge_deg), is_filled in ((tension, True), (pressure, False)):
        radius, azimuth = np.sqrt(2) * np.sin(np.radians(90 - plunge_deg) / 2), np.radians(azimuth_deg)
        assert filled.contains_point(radius * np.array([np.sin(azimuth), np.cos(azimuth)])) == is_filled


def test_the_review_says_who_did_what(tmp_path):
    pick = Pick(receiver="A0", phase="P", time=START)
    survey(tmp_path, [event(0, picks=(pick,)), event(1, comment="pump noise"), event(2)])
    own = (
        replace(pick, author="ana"),
        replace(pick, phase="S", author="ana"),
        replace(pick, receiver="A1", author="ana"),
    )
    corrections = PickCorrections(own, frozenset({("A2", "P"), ("A3", "S")}), frozenset({"B0"}))
    changes = {1: {"status": "accepted", "status_author": "ana", "corrections": corrections, "stale": True}}
    changes[2] = {"status": "rejected", "status_author": "ben"}
    with ReviewStore(tmp_path / "catalog.sqlite") as store:
        store.apply(Change("", changes, {"A4.Z": ChannelState(muted=True)}))
    review = sections(tmp_path)["Review"]
    assert [list(row.values()) for row in table(review)] == [["ana", "1", "0", "1", "2"], ["ben", "0", "1", "0", "0"]]
    assert table(review, 1) == [{"Event": "E1", "Type": "event", "Status": "rejected", "Comment": "pump noise"}]
    for fact in (
        "Still automatic: 1",
        "deleted 2 picks",
        "1 time",
        "solved again: 1 event",
        "muted for the whole project: A4.Z",
    ):
        assert fact in words(review)


def test_typed_words_stay_text_and_the_html_needs_no_other_file(tmp_path, monkeypatch, capsys):
    survey(tmp_path, [event(0, name=TYPED, comment=TYPED, tensor=OPENING), event(1)], [TYPED])
    configure(tmp_path, records={"paths": [str(tmp_path / "away/*")]}, waves={"model": str(tmp_path / "model.npz")})
    monkeypatch.setattr(core, "write_report", write_report, raising=False)
    assert main(["report", str(tmp_path), str(tmp_path / "r.html"), f"--title={TYPED}"]) == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "r.html" in capsys.readouterr().out
    assert f"<h1>{html.escape(TYPED)}</h1>" in page
    assert page.count(f">{html.escape(TYPED)}</td>") == 6
    assert TYPED not in page
    assert str(tmp_path) not in page
    assert {link[:8] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:ima", "#section"}


def test_a_crowd_at_utm_coordinates_gives_a_small_pdf_with_every_word_on_its_page(tmp_path):
    random, tensor = np.random.default_rng(0), MomentTensor.from_fault(30, 60, 10, -2)
    events = [
        event(
            n,
            north_m=6_021_000 + north_m,
            east_m=512_000 + east_m,
            tensor=tensor,
            comment=f"{TYPED} {'w' * 150}" * (n < 51),
        )
        for n, (north_m, east_m) in enumerate(random.normal(0, 50, (3000, 2)))
    ]
    survey(tmp_path, events, [TYPED, "井"], (6_021_000, 512_000))
    write_report(tmp_path, tmp_path / "r.pdf", title="A long title " * 9, progress=(progress := Notes()))
    pages, boxes = page_texts(tmp_path / "r.pdf"), text_boxes(tmp_path / "r.pdf")
    text = "\n".join(pages)
    assert boxes.min() > 0.02
    assert boxes.max() < 0.98
    assert {"3,000", "6021000", "512000", "E49"} <= set(text.split())
    assert {TYPED, "Not listed: 1 later comment."} <= set(text.splitlines())
    assert text.splitlines().count("Event Type Status Comment") > 1
    assert all(f"{number} of {len(pages)}" in page for number, page in enumerate(pages, 1))
    assert "font lacks" in progress.notes[0]
    content = (tmp_path / "r.pdf").read_bytes()
    assert len(re.findall(rb"/Type /Page\b", content)) == len(pages)
    assert len(content) < 900_000
    for folder in (str(tmp_path), matplotlib.get_data_path()):
        assert folder not in text + content.decode("latin-1") + repr(PdfReader(tmp_path / "r.pdf").metadata)


def test_markup_stays_text_in_every_part_of_a_pdf(tmp_path):
    Figure((1, 1)).savefig(tmp_path / "a.png")
    typed = '<img src="a.png"/><a href="#a">&amp;<b>'
    with contextlib.chdir(tmp_path):
        write_blocks(
            path := tmp_path / "r.pdf",
            blocks.Text(typed),
            blocks.Note(typed),
            blocks.KeyFigures([("1", typed)]),
            blocks.Table(typed, [typed], [[typed]]),
            blocks.Picture(lambda figure: None, 1.0, typed),
            title=typed,
        )
    assert " ".join(page_texts(path)[0].split()).count(typed) == 9  # the title is in the footer too
    (page,) = PdfReader(path).pages
    assert not page.images
    assert not page.annotations


def test_a_pdf_embeds_its_fonts_and_says_what_they_cannot_show(tmp_path):
    names = "Ζάκυνθος Łódź Ключи −5 ms"
    content = (blocks.Text(names), blocks.Note(names), blocks.Table(names, ["Name"], [[names]]))
    path = tmp_path / "r.pdf"
    assert write_blocks(path, *content) == []
    assert page_texts(path)[0].count(names) == 4
    with pdfium.PdfDocument(path) as document:
        fonts = [one.get_font() for one in document[0].get_objects([pdfium.raw.FPDF_PAGEOBJ_TEXT])]
        assert {pdfium.raw.FPDFFont_GetIsEmbedded(font) for font in fonts} == {1}
    (note,) = write_blocks(path, blocks.Text("well 井\x00"))
    assert "font lacks" in note
    assert "well ��" in page_texts(path)[0]
    (note,) = write_blocks(path, blocks.Table("", ["Name"], [["באר"]]))
    assert "left to right" in note


@pytest.mark.parametrize("space_in", [7.6, 7.9, 8.2, 8.5])
@pytest.mark.parametrize("row_count", [4, 7, 55])
def test_a_table_breaks_with_its_header_and_at_least_three_rows_on_each_page(tmp_path, space_in, row_count):
    rows = [[f"row{number}", "1"] for number in range(row_count)]
    filler = blocks.Picture(lambda figure: None, space_in, "Filler.")
    write_blocks(tmp_path / "r.pdf", filler, blocks.Table("Listing", ["Name", "Count"], rows))
    pages = [page for page in page_texts(tmp_path / "r.pdf") if re.search("row|Listing|Name Count", page)]
    assert re.findall(r"row\d+", " ".join(pages)) == [name for name, _ in rows]
    assert all(page.count("Name Count") == 1 and page.count("row") >= 3 for page in pages)


def test_a_paragraph_or_a_cell_longer_than_a_page_is_printed_whole(tmp_path):
    long = "word " * 3000
    write_blocks(tmp_path / "r.pdf", blocks.Text(long), blocks.Table("", ["Name", "Value"], [["a", long], ["b", "1"]]))
    assert " ".join(page_texts(tmp_path / "r.pdf")).count("word") == 6000
    assert all("word" in page for page in page_texts(tmp_path / "r.pdf")[:-1])
    assert text_boxes(tmp_path / "r.pdf").min() > 0.02


def test_a_picture_is_vector_graphics_just_above_its_caption(tmp_path):
    write_blocks(tmp_path / "r.pdf", blocks.Text("word " * 1500))
    with pdfium.PdfDocument(tmp_path / "r.pdf") as document:
        text = document[len(document) - 1].get_textpage()
        corner, caption = (text.get_charbox(text.search(one).get_next()[0]) for one in ("corner", "A caption"))
    assert corner[0] == pytest.approx(caption[0], abs=1)
    assert 0 < corner[1] - caption[3] < 8


def test_design_maps_say_what_they_assume_or_why_there_are_none(tmp_path):
    configure(survey(tmp_path), grid=BOX | {"spacing_m": 20}, records={"band_hz": [20, 250]})
    section = sections(tmp_path)["Array resolution"]
    assert "1e-08 m/s at depth (assumed)" in words(section)
    rank = core.design_maps(tmp_path).rank
    assert np.array_equal(plots(section)[0].collections[0].get_array(), rank[:, :, 2])
    (tmp_path / "design.toml").write_text("format = 1\nnonsense = 2\n")
    report = compose(core.open_project(tmp_path), None, progress := Notes())
    assert "design.toml" in progress.notes[0]
    assert "cannot be used" in repr(report.sections[-2])
    assert str(tmp_path) not in repr(report.sections[-2])


def test_a_planned_well_is_set_beside_the_installed_ones(tmp_path):
    configure(survey(tmp_path), grid=BOX | {"spacing_m": 50}, records={"band_hz": [20, 250]})
    well = core.PlannedWell(name="W", east_m=300, top_md_m=1900, count=6)
    core.write_design(tmp_path, core.Design(layouts=[core.Layout(name="One well", wells=[well])]))
    section = sections(tmp_path)["Planned layouts"]
    assert list(table(section)[0].values()) == ["Share with rank 6", "100%", "0%"]
    assert re.search(
        r"“One well” is predicted to give errors [\d.]+ times larger.* in 0% of the target instead of 100%",
        words(section),
    )


def test_a_regional_catalogue_is_in_kilometres_and_degrees_with_its_errors(tmp_path):
    covariance = np.diag([400.0**2, 100.0**2, 1.0, 1.0]).tolist()
    events = [
        event(number, north_m=11_120.0 * number, east_m=0.0, mw=None, covariance=covariance) for number in range(3)
    ]
    found = sections(configure(survey(tmp_path, events), survey={"origin": {"latitude": -43.0, "longitude": 170.0}}))
    assert sorted(row["Latitude (°)"][:6] for row in table(found["Largest events"])) == ["−42.79", "−42.89", "−43.00"]
    plan = plots(found["Map and sections"], 1)[0]
    assert (plan.get_ylabel(), plan.yaxis.get_major_formatter()(20_000)) == ("North (km)", "20")
    assert plan.collections[0].get_segments()[0].max(axis=0) == pytest.approx([151, 604], abs=1)
    assert "Stages" not in found


def test_settings_that_changed_since_the_events_were_solved_are_shown(tmp_path):
    survey(tmp_path, [event(0, method="picks", settings={"project": {"records": {"band_hz": [10.0, 90.0]}}})])
    section = sections(configure(tmp_path, records={"band_hz": [20, 250]}))["Methods and settings"]
    changed = [list(row.values()) for row in table(section, 2) if row["Some events were solved with"]]
    assert changed == [["records.band_hz", "20 to 250", "10 to 90"]]
    method, summary, events = table(section)[0].values()
    assert (method, summary.endswith("After Geiger, 1912."), events) == ("Location from picks", True, "1")


def test_the_methods_say_what_was_learned_and_which_events_were_located_without_it(tmp_path):
    name = core.open_project(survey(tmp_path)).survey.earth.name
    folder = survey(tmp_path, [event(number, method="semi-coherent", earth_model=name) for number in range(3)])
    store_corrections(folder, example_corrections().model_copy(update={"qp": 80, "qs": 60}))
    methods = sections(folder)["Methods and settings"]
    for said in ("sensor responses and delays", "Reversed polarity: A1 Z", "was used to locate 3 events"):
        assert said in words(methods)
    assert [row["Result"][:8] for row in table(methods, 1)] == ["not kept", "kept", "kept"]
    assert (table(methods, 2)[0]["Qp"], table(methods, 2)[0]["Qs"]) == ("80", "60")
    core.drop_corrections(configure(folder, grid=BOX))
    said = words(sections(folder)["Methods and settings"])
    assert "they were discarded" in said
    assert "Another earth model" not in said


@pytest.mark.parametrize("name", ["r.pdf", "r.html"])
def test_a_cancelled_report_leaves_the_earlier_one(tmp_path, name):
    class Impatient(core.Progress):
        def on_step(self, label, done, total):
            if label == "Drawing":
                self.cancel()

    (survey(tmp_path, [event(0)]) / name).write_text("earlier")
    before = set(tmp_path.iterdir())
    with pytest.raises(core.Cancelled):
        write_report(tmp_path, tmp_path / name, progress=Impatient())
    assert ((tmp_path / name).read_text(), set(tmp_path.iterdir())) == ("earlier", before)


def test_other_formats_and_inputs_are_refused(tmp_path):
    (survey(tmp_path) / "receivers.csv").rename(tmp_path / "receivers.html")
    with pytest.raises(core.InputError, match="is an input"):
        write_report(configure(tmp_path, survey={"receivers": "receivers.html"}), tmp_path / "receivers.html")
    with pytest.raises(core.InputError, match=r"r\.docx: \.docx is not a format for a report\. Use \.pdf or \.html"):
        write_report(tmp_path, tmp_path / "r.docx")


def test_the_largest_tensors_are_listed_with_their_errors(tmp_path):
    tensor = MomentTensor.from_fault(30, 70, 50, mw=-1.5)
    covariance = tuple(map(tuple, np.eye(6) * (0.1 * tensor.moment_nm) ** 2))
    mechanism = core.Mechanism(tensor=tensor, covariance=covariance, error_deg=9.0, variance_reduction=0.997)
    report = sections(survey(tmp_path, [event(0, mechanism=mechanism, mw=-1.5, signal_explained=1.0), event(1)]))
    first, second = table(report["Source types"])
    assert (first["Mw"], first["Dip (°)"], second["Event"]) == ("−1.50 ± 0.03", "70 ± 4", "")
    medians = {row["Measure"]: row["Median"] for row in table(report["Uncertainties and fit"])}
    assert (medians["Variance reduction (%)"], medians["Mechanism error (°)"]) == ("99", "9.0")
