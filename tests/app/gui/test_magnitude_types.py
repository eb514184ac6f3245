"""Choosing the type of magnitude that the window shows."""

from focalis import core
from support.catalogs import at, write_project


def test_the_chosen_type_reaches_the_table_the_plots_the_filter_and_the_statistics(driver, tmp_path):
    sizes = [{"ML": 1.0}, {"ML": 2.0, "Mw": 2.4}, {"ML": 0.5}, {"Mw": 3.0}]
    events = []
    for number, own in enumerate(sizes):
        magnitudes = tuple(core.Magnitude(type=kind, value=value) for kind, value in own.items())
        solution = core.Solution(origin_time=at(number), east_m=0.0, north_m=0.0, depth_m=2e3, magnitudes=magnitudes)
        events.append(core.Event(name="", solution=solution))
    driver.open(write_project(tmp_path / "job", events=events))
    filters = driver.window.workstation.filters

    def column():
        model = driver.reveal("Events").model
        return model.columns[3].heading, [model.index(row, 3).data() for row in range(model.rowCount())]

    assert column() == ("ML", ["1.00", "2.00", "0.50", "Mw 3.00"])
    assert driver.reveal("Statistics").subtitle.toolTip().count("ML of 3, leaving out 1 Mw")
    filters.magnitude_type.setCurrentText("Mw (2)")
    assert column() == ("Mw", ["ML 1.00", "2.40", "ML 0.50", "3.00"])
    assert "2 with no Mw" in driver.reveal("Timeline").subtitle.toolTip()
    filters.limits["magnitude"][0].setText("0")
    driver.wait_until_idle()
    assert column()[1] == ["2.40", "3.00"]
    driver.choose("Process", "Statistics by stage")
    assert "are of Mw, which 2 of the 4 events have" in driver.dialog.text.toPlainText()
    driver.dialog.accept()
