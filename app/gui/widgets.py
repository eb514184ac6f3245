"""Small widgets and layout helpers that the panels and dialogs share."""

from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from itertools import zip_longest
from pathlib import Path

from PySide6.QtCore import QEvent, QSize, Qt, QUrl
from PySide6.QtGui import QAction, QDesktopServices, QDropEvent, QKeyEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QGridLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QMenu,
    QPushButton,
    QToolButton,
    QWidget,
)

from focalis.app.gui.theme import icon

STRETCH = None

_MAX_MESSAGE_LENGTH = 700

Part = QWidget | QLayout | None | tuple[QWidget | QLayout, int]
FollowUps = Mapping[str, Callable[[], object]]  # the actions suggested after a message, by their buttons' text


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    """Return a label that shows plain text, so that nothing a user typed is interpreted as markup.

    `role` selects a rule of the style sheet, such as "muted", "title" or "error".
    """
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setProperty("role", role)
    widget.setWordWrap(wrap)
    return widget


def plain_tooltip(text: str) -> str:
    """Return `text` escaped for use as a tooltip, where Qt would otherwise guess whether it is markup."""
    return f"<qt>{escape(text).replace(chr(10), '<br>')}</qt>" if text else ""


class ElidedLabel(QLabel):
    """A one-line label that shortens its text when space is short, and has the full text as its tooltip."""

    def __init__(self, role: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("role", role)

    def setText(self, text: str) -> None:
        super().setText(text)
        self.setToolTip(plain_tooltip(text))

    def minimumSizeHint(self) -> QSize:
        return QSize(0, super().minimumSizeHint().height())

    def sizeHint(self) -> QSize:
        return super().sizeHint() + QSize(2, 0)  # without this, rounding shortens a text that just fits

    def paintEvent(self, _: QPaintEvent) -> None:
        with QPainter(self) as painter:
            text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.contentsRect().width())
            painter.drawText(self.contentsRect(), self.alignment(), text)


class FactGrid(QWidget):
    """Named values that fill columns of `rows` lines each. `stretches` are the columns' shares of spare width."""

    def __init__(self, rows: int, stretches: tuple[int, ...] = (1,)) -> None:
        super().__init__()
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(1)
        grid.setHorizontalSpacing(8)
        self.cells = [(label(role="muted"), ElidedLabel()) for _ in range(rows * len(stretches))]
        for number, (name, value) in enumerate(self.cells):
            grid.addWidget(name, number % rows, number // rows * 2)
            grid.addWidget(value, number % rows, number // rows * 2 + 1)
        for number, stretch in enumerate(stretches):
            grid.setColumnStretch(2 * number + 1, stretch)

    @property
    def shown(self) -> dict[str, str]:
        return {name.text(): value.text() for name, value in self.cells if name.text()}

    def show_facts(self, facts: Mapping[str, str]) -> None:
        """Show the values by their names, in order, and hide the lines that are left over."""
        for widgets, texts in zip_longest(self.cells, facts.items()):
            for widget, text in zip(widgets, texts or ("", ""), strict=True):
                widget.setText(text)
                widget.setVisible(bool(texts))


class TextField(QLineEdit):
    """A line edit that gives up the keyboard focus on Enter or Esc, so that the review shortcuts work again."""

    def __init__(self, placeholder: str) -> None:
        super().__init__(placeholderText=placeholder)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)

    def event(self, event: QEvent) -> bool:
        ending = (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Escape)
        if isinstance(event, QKeyEvent) and event.key() in ending:
            if event.type() == QEvent.Type.KeyPress:
                self.clearFocus()
            elif event.modifiers() & Qt.KeyboardModifier.ControlModifier:
                self.clearFocus()
                return False
            event.accept()
            return True
        return super().event(event)


def _box(direction: QBoxLayout.Direction, parts: tuple[Part, ...], margin: int, spacing: int) -> QBoxLayout:
    layout = QBoxLayout(direction)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(spacing)
    for part in parts:
        item, stretch = part if isinstance(part, tuple) else (part, 0)
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QWidget):
            layout.addWidget(item, stretch)
        else:
            layout.addLayout(item, stretch)
    return layout


def row(*parts: Part, margin: int = 0, spacing: int = 6) -> QBoxLayout:
    """Return a horizontal layout of `parts`.

    Each part is a widget, a layout, a pair of either with its stretch factor, or `STRETCH` for expanding space.
    """
    return _box(QBoxLayout.Direction.LeftToRight, parts, margin, spacing)


def column(*parts: Part, margin: int = 0, spacing: int = 6) -> QBoxLayout:
    """Return a vertical layout of `parts`, which are given as for `row`."""
    return _box(QBoxLayout.Direction.TopToBottom, parts, margin, spacing)


def container(layout: QLayout, name: str = "") -> QWidget:
    """Return a plain widget that holds `layout`. `name` is its object name, for the style sheet."""
    widget = QWidget()
    widget.setObjectName(name)
    widget.setLayout(layout)
    return widget


def button(text: str, pressed: Callable[[], object], default: bool = False) -> QPushButton:
    """Return a push button that calls `pressed`. In a dialog, Enter presses the `default` button."""
    widget = QPushButton(text)
    widget.setAutoDefault(False)
    widget.setDefault(default)
    widget.clicked.connect(lambda: pressed())
    return widget


def tool_button(action: QAction, with_text: bool = False) -> QToolButton:
    """Return a tool button for `action`.

    The button never takes the keyboard focus, because it would then capture the Space and Enter keys that set picks.
    """
    widget = QToolButton()
    widget.setDefaultAction(action)
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    if with_text:
        widget.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    return widget


def menu_button(text: str = "", icon_name: str = "", tooltip: str = "") -> QToolButton:
    """Return a tool button with an empty drop-down menu, for the caller to fill."""
    widget = QToolButton()
    widget.setText(text)
    widget.setToolTip(tooltip)
    widget.setMenu(QMenu(widget))
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    widget.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    if icon_name:
        widget.setIcon(icon(icon_name))
    else:
        widget.setProperty("role", "choice")
    return widget


class FollowUpButtons(QWidget):
    """A row of buttons for the actions that are suggested after a message."""

    def __init__(self, role: str = "") -> None:
        super().__init__()
        self._role, self._row = role, row()
        self.buttons: dict[str, QPushButton] = {}
        self.setLayout(self._row)

    def show_follow_ups(self, follow_ups: FollowUps) -> None:
        for old in self.buttons.values():
            old.hide()
            old.deleteLater()
        self.buttons = {text: button(text, act) for text, act in follow_ups.items()}
        for one in self.buttons.values():
            one.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            one.setProperty("role", self._role)
            self._row.addWidget(one)


def file_follow_ups(file: Path) -> FollowUps:
    """Return the actions for a file that was just written: open it (if it is a document) or its folder."""
    places = {"Open the file": file} if file.suffix.lower() in (".pdf", ".html", ".png", ".xlsx") else {}
    return {
        text: partial(QDesktopServices.openUrl, QUrl.fromLocalFile(str(path)))
        for text, path in (places | {"Show the folder": file.parent}).items()
    }


class Banner(QWidget):
    """A strip at the top of the window that shows an error or a warning until it is dismissed.

    Unlike a message box, it does not take the keyboard focus or block the window.
    """

    def __init__(self) -> None:
        super().__init__()
        self.text, self.follow_ups = label(wrap=True), FollowUpButtons()
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setContentsMargins(10, 0, 0, 0)
        self._frame = container(row((self.text, 1), self.follow_ups, margin=5), "banner")
        self.setLayout(row(self._frame, margin=5))

    def announce(self, message: str, follow_ups: FollowUps | None = None, is_failure: bool = True) -> None:
        """Show `message` as an error, or as a warning if `is_failure` is false, with a button for each follow-up."""
        self.text.setText(message if len(message) < _MAX_MESSAGE_LENGTH else f"{message[:_MAX_MESSAGE_LENGTH]}…")
        self.follow_ups.show_follow_ups({**(follow_ups or {}), "Dismiss": self.hide})
        for one in self.follow_ups.buttons.values():
            one.clicked.connect(self.hide)
        self._frame.setProperty("role", "error" if is_failure else "warning")
        self._frame.style().polish(self._frame)
        self.show()


def dropped_paths(event: QDropEvent) -> list[Path]:
    """Return the local files and folders of a drag-and-drop event."""
    return [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
