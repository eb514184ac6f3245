"""The Layers panel: the layers as a table to type in, with the buttons that apply or discard the edits."""

from typing import Any

from PySide6.QtCore import QAbstractTableModel, QEvent, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QFont, QKeyEvent
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView, QWidget

from focalis.app.gui import formatting
from focalis.app.gui.panels.panel import Panel
from focalis.app.gui.state.layer_editor import LayerEditor
from focalis.app.gui.state.workspace import Workspace
from focalis.app.gui.theme import colour, theme
from focalis.app.gui.widgets import button, column, container, label, row, tool_button
from focalis.core.earth.layers import Layer

Index = QModelIndex | QPersistentModelIndex

_TITLES = {"top_m": "Top (m)", "vp_m_s": "Vp (m/s)", "vs_m_s": "Vs (m/s)", "ratio": "Vp/Vs"}
_TITLES |= {"density_kg_m3": "ρ (kg/m³)", "qp": "Qp", "qs": "Qs", "epsilon": "ε", "delta": "δ", "gamma": "γ"}
_DECIMALS = {"top_m": 1, "ratio": 3, "epsilon": 3, "delta": 3, "gamma": 3}
_OPTIONAL = (("qp", "qs"), ("epsilon", "delta", "gamma"))
_CORNER_STYLE = "QTableCornerButton::section { background: transparent; border: none; }"
_NO_PARENT = QModelIndex()


def _text(layer: Layer, name: str) -> str:
    value = layer.vp_m_s / layer.vs_m_s if name == "ratio" else getattr(layer, name)
    return formatting.number(value, _DECIMALS.get(name, 0)).removesuffix(".0")


class _LayerModel(QAbstractTableModel):
    """Edited values are bold. A calibrated velocity has its error, or is grey if it is not resolved."""

    def __init__(self, parent: QWidget, editor: LayerEditor, workspace: Workspace) -> None:
        super().__init__(parent)
        self._editor, self._workspace = editor, workspace
        self._trial, self._in_use, self._calibration = editor.layers, editor.in_use, workspace.snapshot.calibration
        self.names: list[str] = []

    def refresh(self, with_all_columns: bool) -> None:
        trial = self._editor.layers
        unused = [
            name
            for group in _OPTIONAL
            if not (with_all_columns or any(getattr(layer, name) for layer in trial.layers for name in group))
            for name in group
        ]
        names = [name for name in _TITLES if name not in unused]
        if is_reshaped := (names, len(trial.layers)) != (self.names, self.rowCount()):
            self.beginResetModel()
        self._trial, self.names = trial, names
        self._in_use, self._calibration = self._editor.in_use, self._workspace.snapshot.calibration
        if is_reshaped:
            self.endResetModel()
        self.dataChanged.emit(self.index(0, 0), self.index(self.rowCount() - 1, len(names) - 1))

    def rowCount(self, parent: Index = _NO_PARENT) -> int:
        return 0 if parent.isValid() else len(self._trial.layers)

    def columnCount(self, parent: Index = _NO_PARENT) -> int:
        return 0 if parent.isValid() else len(self.names)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.DisplayRole:
            return _TITLES[self.names[section]] if orientation == Qt.Orientation.Horizontal else f" {section + 1} "
        return None

    def _follows_horizon(self, index: Index) -> bool:
        return self.names[index.column()] == "top_m" and index.row() in self._trial.in_place_of(self._in_use).horizons

    def flags(self, index: Index) -> Qt.ItemFlag:
        flags = super().flags(index)
        return flags if not index.isValid() or self._follows_horizon(index) else flags | Qt.ItemFlag.ItemIsEditable

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        roles, name, source = Qt.ItemDataRole, self.names[index.column()], self._trial.rows[index.row()]
        text = _text(self._trial.layers[index.row()], name)
        before = _text(self._in_use.layers[min(source, len(self._in_use.layers) - 1)], name)
        suffix, remark, is_open = "", f"In use: {before or 'none'}" if text != before else "", False
        if self._follows_horizon(index):
            text, remark = "horizon", "This top dips or follows a horizon. Its shape is changed in the table's file."
        elif text == before and name in ("vp_m_s", "vs_m_s"):
            suffix, remark, is_open = self._calibrated(source, name == "vs_m_s")
        elif name == "ratio":
            remark = "Typing a ratio changes Vs."
        if role == roles.FontRole and text not in (before, "horizon"):
            font = QFont()
            font.setBold(True)
            return font
        shade = theme().muted if is_open or text == "horizon" else theme().accent if text != before else theme().text
        answers: dict[int, Any] = {
            roles.DisplayRole: text + suffix,
            roles.EditRole: text.replace("−", "-"),
            roles.ToolTipRole: remark or None,
            roles.ForegroundRole: colour(shade),
            roles.TextAlignmentRole: Qt.AlignmentFlag.AlignCenter,
        }
        return answers.get(role)

    def _calibrated(self, number: int, is_shear: bool) -> tuple[str, str, bool]:
        """Return what follows a calibrated velocity, its tooltip, and whether it is unresolved."""
        calibration = self._calibration
        if not calibration or (calibration.events and not calibration.events.has_fitted_layers):
            return "", "", False
        layer = calibration.layers[min(number, len(calibration.layers) - 1)]
        error = f" ± {layer.vs_error_m_s if is_shear else layer.vp_error_m_s:.0f}"
        if layer.resolved is None:
            return error, "The standard error, from the shots.", False
        if (resolved := layer.resolved[is_shear]).is_fixed:
            return " fixed", "This value was fixed for the calibration.", False
        evidence = f"{resolved.rays:,} rays, resolution {resolved.resolution:.2f}"
        if resolved.is_resolved:
            return error, f"The standard error. {evidence}.", False
        return (
            " ?",
            f"Not resolved, so it owes more to its start and its neighbours than to the picks: {evidence}.",
            True,
        )

    def setData(self, index: Index, value: Any, role: int = Qt.ItemDataRole.EditRole) -> bool:
        name, number, text = self.names[index.column()], index.row(), str(value).strip().replace("−", "-")
        if text == self.data(index, Qt.ItemDataRole.EditRole):
            return False
        title = _TITLES[name].split(" (")[0].replace("Top", "the top").replace("ρ", "the density")
        try:
            typed = None if not text and name in ("qp", "qs") else float(text)
            values = (
                {"vs_m_s": self._trial.layers[number].vp_m_s / typed} if name == "ratio" and typed else {name: typed}
            )
            if "ratio" in values:
                raise ValueError
        except ValueError:
            self._workspace.message_posted.emit(f"Not changed: {text!r} is no value for {title}. Write it as 1234.5.")
            return False
        self._editor.edit(f"Change {title} of layer {number + 1}", lambda trial: trial.changed(number, **values))
        return True


class _LayerTable(QTableView):
    def event(self, event: QEvent) -> bool:
        """Keep the keys that move about a table and type in it from the review's shortcuts."""
        is_plain_key = isinstance(event, QKeyEvent) and not event.modifiers() & Qt.KeyboardModifier.ControlModifier
        if is_plain_key and event.type() == QEvent.Type.ShortcutOverride:
            event.accept()
            return True
        return super().event(event)


class LayersPanel(Panel):
    """A table of the layers. Below it a line says whether they are in use or on trial."""

    TITLE = "Layers"

    def build(self) -> QWidget:
        editor, actions = self.state.layer_editor, self.state.actions
        self.view = _LayerTable(showGrid=False, wordWrap=False, cornerButtonEnabled=False)
        self.model = _LayerModel(self.view, editor, self.workspace)
        self.view.setModel(self.model)
        self.view.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.view.setStyleSheet(f"QLineEdit {{ padding: 0 2px; border-radius: 0; }} {_CORNER_STYLE}")
        self.view.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.view.verticalHeader().setMinimumSectionSize(height := self.fontMetrics().height() + 4)
        self.view.verticalHeader().setDefaultSectionSize(height)
        self.view.verticalHeader().setStyleSheet("QHeaderView::section { border: none; padding: 0 3px; }")
        self.view.horizontalHeader().setHighlightSections(False)
        self.view.selectionModel().currentRowChanged.connect(self._select_layer)
        for name in ("add-layer", "split-layer", "remove-layer"):
            self.controls.addWidget(tool_button(actions[name]))
        self._all_columns = self.menu.addAction("Show Q and anisotropy")
        self._all_columns.setCheckable(True)
        self.state_line = label(wrap=True)
        self.buttons = {"Discard": button("Discard", editor.discard), "Apply": button("Apply", editor.apply, True)}
        for one, name in zip(self.buttons.values(), ("discard-layers", "apply-layers"), strict=True):
            one.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            one.setToolTip(actions[name].toolTip())
        self.subscribe(self._show, editor.changed, self._all_columns.toggled, self.workspace.events_changed)
        self.subscribe(self._show_selection, editor.changed, editor.selection_changed)
        return container(column((self.view, 1), row((self.state_line, 1), *self.buttons.values(), margin=6), spacing=0))

    def _select_layer(self, index: QModelIndex) -> None:
        if index.isValid():
            self.state.layer_editor.select(index.row())

    def _show(self) -> None:
        editor, name = self.state.layer_editor, self.workspace.project.settings.survey.velocity
        self.model.refresh(self._all_columns.isChecked())
        modes = QHeaderView.ResizeMode
        self.view.horizontalHeader().setSectionResizeMode(
            modes.Stretch if len(self.model.names) <= 5 else modes.ResizeToContents
        )
        calibration = self.workspace.snapshot.calibration
        self.subtitle.setText(name.rsplit("/", 1)[-1])
        if editor.trial:
            text = f"On trial: kept, but not used until you apply it as a new table. {editor.consequences}"
        elif calibration:
            text = f"In use, as calibrated from the {'events' if calibration.events else 'shots'}."
            text += " A ? marks what is not resolved." * bool(
                calibration.events and calibration.events.has_fitted_layers
            )
        else:
            text = "In use. Type in a cell to try another value."
        self.state_line.setText(text)
        self.state_line.setProperty("role", "warning" if editor.trial else "muted")
        self.state_line.style().polish(self.state_line)
        for one in self.buttons.values():
            one.setVisible(bool(editor.trial))

    def _show_selection(self) -> None:
        current, selected = self.view.currentIndex(), self.state.layer_editor.selected
        if current.row() != selected:
            self.view.setCurrentIndex(self.model.index(selected, max(current.column(), 0)))
