"""A 3D model, the ground and station terms in the dialogs."""

from focalis import core
from support.earth_files import ground_points, vp_m_s, write_nonlinloc, write_project, write_rows


def test_dropped_earth_files_are_previewed_and_the_settings_offer_them(driver, tmp_path):
    (given := write_project(tmp_path / "given")).joinpath("project.toml").unlink()
    write_nonlinloc(given / "a.P.mod.hdr")
    write_nonlinloc(given / "a.S.mod.hdr", lambda *place: vp_m_s(*place) / 1.7)
    write_rows(given / "b.csv", "x,y,z", ground_points())
    write_rows(given / "c.csv", "station,p_ms,s_ms", [("R1", 12, 20)])
    driver.drop(given)
    dialog = driver.dialog
    for words in ("station terms for 1 receiver", "Vp/Vs 1.70", "elevation 290 to 710 m"):
        assert words in dialog.summary.toPlainText()
    dialog.folder.setText(str(tmp_path / "new"))
    driver.press("Return")
    assert core.open_project(tmp_path / "new").survey.earth.topography
    driver.press("Ctrl+,")
    driver.dialog.go_to("survey", "topography")
    driver.press("Ctrl+A", "Delete", "Return")
    earth = core.open_project(tmp_path / "new").survey.earth
    assert earth.topography is None
    assert earth.velocity_grid
    assert earth.station_terms_s == {"R1": (0.012, 0.02)}
