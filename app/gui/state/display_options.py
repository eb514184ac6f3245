"""The display options. Each is a Qt action or a group of them, shared by panel headers, menus and the action search."""

from collections.abc import Sequence

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QAction, QActionGroup

from focalis.app.design_reports import ELEMENTS


class Choice(QObject):
    """A titled set of mutually exclusive options, each of which is a checkable action. The first is the default."""

    changed = Signal()

    def __init__(self, parent: QObject, title: str, options: Sequence[str]) -> None:
        super().__init__(parent)
        self.title, self._group = title, QActionGroup(self)
        for option in options:
            self._group.addAction(option).setCheckable(True)
        self.actions[0].setChecked(True)
        self._group.triggered.connect(self.changed)

    @property
    def actions(self) -> list[QAction]:
        return self._group.actions()

    @property
    def value(self) -> str:
        """The text of the selected option."""
        return self._group.checkedAction().text()

    @property
    def index(self) -> int:
        return self.actions.index(self._group.checkedAction())

    def choose(self, option: str) -> None:
        """Select the option that has this text."""
        if option != self.value:
            next(action for action in self.actions if action.text() == option).trigger()

    def advance(self) -> None:
        """Select the next option, or the first one after the last."""
        self.actions[(self.index + 1) % len(self.actions)].trigger()

    def rename(self, options: Sequence[str]) -> None:
        """Replace the texts of all the options, in order."""
        for action, option in zip(self.actions, options, strict=True):
            action.setText(option)
        self.changed.emit()


class DisplayOptions(QObject):
    """The user's options for drawing the traces, the 3D view and the design maps of one open project."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.band = Choice(self, "Filter", ("Whole band", "Lower half", "Upper half", "Raw"))
        self.rotation = Choice(self, "Rotation", ("ZNE", "ZRT", "LQT", "As recorded"))
        self.alignment = Choice(self, "Align on", ("Origin", "P", "S"))
        self.trace_order = Choice(self, "Sort traces", ("By depth", "By distance", "By residual", "As listed"))
        self.component = Choice(self, "Show only", ("All", "Z or L", "N, R, Q or 1", "E, T or 2"))
        self.component_layout = Choice(self, "Draw components", ("Overlaid", "Separate"))
        self.overlay = Choice(self, "Overlay", ("Nothing", "Synthetic", "Residual"))
        self.residual_axis = Choice(self, "Residuals against", ("Depth", "Distance", "Azimuth"))
        self.station_magnitudes = Choice(self, "Station magnitudes from", ("Spectra", "ML"))
        self.view = Choice(self, "View from", ("Oblique", "Map", "Looking north", "Looking west"))
        self.colour_by = Choice(self, "Colour by", ("Time", "Stage", "Family", "Depth", "Fit"))
        self.relocation = Choice(self, "Relocation", ("After", "Before", "Before and after"))
        self.extent = Choice(self, "Show the extent of", ("Survey", "Events", "This event"))
        self.volume = Choice(self, "Volume", ("No volume", "Location probability", "Scan"))
        self.ellipsoids = Choice(self, "Error ellipsoids", ("Selected event", "All events", "None"))
        self.beach_balls = Choice(self, "Beach balls", ("Selected event", "All events", "None"))
        self.unresolved_dipole = Choice(
            self, "Dipole that one well misses", ("Unresolved", "Double couple", "Shear-tensile")
        )
        self.wavefield = Choice(self, "Wavefield", ("Animation", "Posterior"))
        self.design_map = Choice(self, "Map", ("Condition", "Rank", "Location", "Detection", "Resolution"))
        self.tensor_element = Choice(self, "Resolution of", ELEMENTS)
        self.tensor_frame = Choice(self, "Tensor frame", ("Geographic", "Aligned"))
        self.design_extent = Choice(self, "Show", ("Array and grid", "Grid"))
        self.model_quantity = Choice(self, "Section of", ("Vp", "Vs", "Vp/Vs", "Vp anomaly", "Vs anomaly"))
        self.model_plane = Choice(self, "Plane of the section", ("To a receiver", "At an azimuth", "Depth slice"))
        self.term_phase = Choice(self, "Station terms of", ("P", "S"))
        self.term_view = Choice(self, "Draw station terms", ("Map", "By depth"))
        self.catalogue_axis = Choice(self, "All residuals against", ("Distance", "Azimuth", "Depth"))
        self.denoised = self._toggle("Denoised", False)
        self.rays = self._toggle("Rays", True)
        self.layers = self._toggle("Layers", True)
        self.ground = self._toggle("Topography", True)
        self.fitted_plane = self._toggle("Fitted plane", False)
        self.follow_live = self._toggle("Follow", True)
        self.draw_event = self._toggle("New event", False)
        self.draw_event.setToolTip("Drag across the arrivals to create an event (or drag with Shift)")

    def _toggle(self, text: str, is_on: bool) -> QAction:
        return QAction(text, self, checkable=True, checked=is_on)

    @property
    def trace_choices(self) -> tuple[Choice, ...]:
        """The choices in the Traces menu."""
        return (
            self.band,
            self.rotation,
            self.alignment,
            self.trace_order,
            self.component,
            self.component_layout,
            self.overlay,
        )

    @property
    def view_choices(self) -> tuple[Choice, ...]:
        """The choices in the View menu that apply to the 3D view and the mechanism."""
        return (
            self.view,
            self.colour_by,
            self.extent,
            self.relocation,
            self.volume,
            self.ellipsoids,
            self.beach_balls,
            self.unresolved_dipole,
        )

    @property
    def model_choices(self) -> tuple[Choice, ...]:
        """The choices in the Model menu."""
        return self.model_quantity, self.model_plane, self.term_phase, self.term_view, self.catalogue_axis

    @property
    def design_choices(self) -> tuple[Choice, ...]:
        """The choices in the Design menu."""
        return self.design_map, self.tensor_element, self.tensor_frame, self.design_extent

    @property
    def only_channel(self) -> int | None:
        """The index of the one component to draw (0 and 1 are horizontal, 2 is Z or L), or None for all three."""
        return (None, 2, 0, 1)[self.component.index]

    @property
    def rows_per_receiver(self) -> int:
        return 3 if self.component_layout.value == "Separate" else 1

    def show_component(self, letter: str) -> None:
        """Show only the component Z, N, E or T, or all three again if that one is already shown alone.

        The rotation changes if it lacks the component: to ZRT for T, and to ZNE for N or E.
        """
        option = self.component.actions[{"Z": 1, "N": 2, "E": 3, "T": 3}[letter]].text()
        is_rotated = self.rotation.value in ("ZRT", "LQT")
        if letter == "T" and not is_rotated:
            self.rotation.choose("ZRT")
        elif letter in "NE" and is_rotated:
            self.rotation.choose("ZNE")
        elif self.component.value == option:
            option = "All"
        self.component.choose(option)
