"""The Families layout."""

import numpy as np
import pytest
from pyqtgraph import ScatterPlotItem

from focalis import core
from focalis.core.review import edits
from support.multiplets import two_families


@pytest.fixture
def families(driver, tmp_path):
    """A window that shows the Families layout of a project with two families of five events."""
    two_families(tmp_path / "job")
    driver.open(tmp_path / "job").press("Ctrl+4")
    return driver


def test_dragging_the_similarity_threshold_regroups_the_families_and_saves_the_setting(families, tmp_path):
    panel = families.panel("Similarity")
    assert panel.image.image.shape == (10, 10)
    assert sorted(families.state.workspace.table["family"]) == [1] * 5 + [2] * 5
    assert "5 events" in families.panel("Family").subtitle.text()
    lowest = panel.dendrogram_plot.viewRange()[1][0]
    families.drag(
        families.point_in_plot(panel.dendrogram_plot.vb, 2.2, 0.8),
        families.point_in_plot(panel.dendrogram_plot.vb, 2.2, lowest + 0.03),
    )
    assert set(families.state.workspace.table["family"]) == {1}
    assert core.open_project(tmp_path / "job").settings.templates.similarity < 0.6
    assert "10 events" in families.panel("Family").subtitle.text()
    families.click(families.point_in_plot(panel.matrix.vb, 7.5, 2))
    assert families.state.workspace.selected_name == panel._names[7]


def test_similar_events_are_found_and_relocated_and_the_relocation_can_be_shown_and_undone(families):
    families.press("Ctrl+L")
    table, view_3d = families.state.workspace.table, families.panel("3D view")
    assert (len(table), (table["family"] == table["family"][0]).sum()) == (15, 10)
    assert "outdated" in families.panel("Similarity").subtitle.text()
    families.choose("Process", "Relocate", "Double difference")
    assert set(families.state.workspace.table["method"]) == {"double-difference"}
    families.click_follow_up("Show the shifts")
    families.state.display.fitted_plane.trigger()
    families.wait_until_idle()
    (shifts,) = view_3d._parts["events"].lines
    assert shifts.ends_m[:, 0] == pytest.approx(table.positions_m)
    assert view_3d.subtitle.text().startswith("Family")
    families.run_action("undo the relocation")
    assert families.state.workspace.table.positions_m == pytest.approx(table.positions_m)
    families.press("Ctrl+Z")
    assert set(families.state.workspace.table["method"]) == {"double-difference"}
    families.press("Ctrl+2")
    assert "matched" in families.panel("Records").detection.curves


def test_relocation_asks_about_accepted_events_is_judged_in_its_panel_and_is_one_undo(families):
    workspace = families.state.workspace
    assert "no relocation" in families.reveal("Relocation").message
    families.state.editor.history.make(lambda store: edits.set_status(store, [1], "accepted"))
    workspace.refresh()
    families.wait_until_idle()
    before_m = workspace.table.positions_m
    families.choose("Process", "Relocate", "Double difference")
    assert (workspace.table.positions_m == before_m).all()
    families.dialog.hold.click()
    families.press("Return")
    assert (workspace.table.positions_m == before_m).all(axis=1).tolist() == [True] + [False] * 9
    families.click_follow_up("Judge it")
    panel = families.panel("Relocation")
    (points,) = (one for one in panel.plots[-1].items if isinstance(one, ScatterPlotItem) and len(one.data) == 9)
    x, y = points.getData()
    shifts_m = np.linalg.norm(workspace.table.positions_m - before_m, axis=1)
    assert np.hypot(x, y) == pytest.approx(shifts_m[1:], rel=0.01)
    families.click(families.point_in_plot(panel.plots[-1].vb, x[y.argmax()], y.max()))
    assert workspace.selected_name == workspace.table["name"][1 + y.argmax()]
    families.press("Ctrl+Z")
    assert (workspace.table.positions_m == before_m).all()
    assert "no longer in use" in panel.subtitle.text()
    families.press("Ctrl+Shift+Z")
    assert (workspace.table["method"] == "double-difference").sum() == 9
