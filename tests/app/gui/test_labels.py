"""Dialogs and forms show labels, and never the keys that files and scripts use."""

import re

from PySide6.QtWidgets import QAbstractButton, QComboBox, QLabel, QLineEdit, QListWidget, QTextBrowser, QWidget

from focalis import core
from focalis.app.gui.dialogs.labels import column_label, option_label
from focalis.app.gui.dialogs.mappings import ColumnsDialog
from focalis.app.gui.jobs.step_table import STEPS
from focalis.app.gui.shell.actions import MENUS
from focalis.app.gui.shell.command import commands_in

SNAKE_CASE = r"[a-z]+(?:_[a-z0-9]+)+"
ABBREVIATED = "[Aa]ic|[Bb]omp|[Ll]asso|[Ss]talta|[Ss]nr|l[12]|gauss-newton|[Mm](?:nn|ne|nd|ee|dd)"
RAW_KEY = re.compile(rf"\b(?:{SNAKE_CASE}|{ABBREVIATED})\b")
PATH = re.compile(r"\S*[/\\]\S*")  # a folder's name is the user's own
OPEN_A_FILE_CHOOSER = ("open", "pumping", "sonic-log")


def raw_keys_in(parent):
    """Return the keys in any text of a widget or its children, and the drop-down options that have no label."""
    texts, options = [parent.windowTitle()], []
    for widget in parent.findChildren(QWidget):
        texts.append(widget.toolTip())
        if isinstance(widget, QLabel | QAbstractButton):
            texts.append(widget.text())
        elif isinstance(widget, QLineEdit):
            texts.append(widget.placeholderText())
        elif isinstance(widget, QTextBrowser):
            texts.append(widget.toPlainText())
        elif isinstance(widget, QListWidget):
            texts += [widget.item(row).text() for row in range(widget.count())]
        elif isinstance(widget, QComboBox) and not widget.isEditable():  # an editable one lists the user's own columns
            options += [widget.itemText(row) for row in range(widget.count())]
    unlabelled = [one for one in options if re.fullmatch(r"[a-z][\w-]*", one)]
    return [*unlabelled, *(key for text in (*texts, *options) for key in RAW_KEY.findall(PATH.sub("", text)))]


def test_no_dialog_of_the_menus_shows_a_raw_key(review):
    actions, found = review.state.actions, {}
    commands = [command for entries in MENUS.values() for command in commands_in(entries)]
    names = [one.name for one in commands if one.text.endswith("…") and one.name not in OPEN_A_FILE_CHOOSER]
    assert set(names) >= {"new", "settings", "find-well", *(name for name, step in STEPS.items() if step.options)}
    for name in (*names, "keys"):
        if not actions[name].isEnabled():
            review.press("Ctrl+1" if review.window.workstation.is_designing else "Ctrl+3")
        actions[name].trigger()
        review.wait_until_idle()
        found[name] = raw_keys_in(review.dialog)
        review.press("Esc")
    assert {name: keys for name, keys in found.items() if keys} == {}


def test_no_design_form_shows_a_raw_key(driver, project):
    driver.open(project).press("Ctrl+3")
    assert raw_keys_in(driver.reveal("Assumptions")) == []
    for kind in ("Deviated well", "Well through points", "Star", "Receiver"):
        driver.choose("Design", "Add", kind)
        assert raw_keys_in(driver.reveal("Layout").form) == [], kind


def test_the_column_mapping_has_a_distinct_label_for_every_importable_field(driver, tmp_path):
    (tmp_path / "events.csv").write_text("time,x,y,z\n")
    fields = core.propose_columns(tmp_path / "events.csv").proposed
    dialog = ColumnsDialog(driver.window, dict.fromkeys(fields, "x"), ["x"], print)
    assert set(dialog.boxes) == set(fields)
    assert raw_keys_in(dialog) == []
    assert len(set(map(column_label, fields))) == len(fields)
    assert column_label("mne") == "Moment tensor, north–east (N m)"


def test_a_key_that_two_lists_share_is_labelled_by_its_list():
    assert option_label("grid", ["grid", "true"]) == "Grid north"
    assert option_label("grid", ["line", "star", "grid"]) == "Grid"
    assert option_label("l1", ["l1", "l2"]) != option_label("l1", ["group", "l1", "damped"])
