"""The view box of a velocity profile, in which layers' tops and velocities are dragged."""

import math
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt

from focalis.app.gui.panels.model.profile_curves import RATIO, VP, layer_values
from focalis.app.gui.plots.plot import PixelTransform
from focalis.app.gui.state.layer_editor import LayerEditor
from focalis.core.review.trial_layers import TrialLayers

_GRAB_RADIUS_PX = 5
_TOP = 3  # the part of a layer that is dragged, after its three quantities
_NAMES = ("Vp", "Vs", "Vp/Vs", "the top")


def _rounded(value: float, pixel: float) -> float:
    """Round a value to the power of ten below the size of a pixel, since the mouse can mean no more than that."""
    return round(float(value), -math.floor(math.log10(abs(pixel))))


class LayerViewBox(pg.ViewBox):
    """Shows some `quantities` against depth. A click selects a layer, and a double click splits it."""

    def __init__(self, editor: LayerEditor, quantities: tuple[int, ...]) -> None:
        super().__init__(enableMenu=False, invertY=True)
        self._editor, self.quantities = editor, quantities
        self._held: tuple[int, int] | None = None
        self.setMouseEnabled(x=False, y=True)

    def _layer_at(self, place: QPointF) -> int:
        depth_m = PixelTransform.from_view(self).data_y(place.y())
        return int(np.searchsorted([one.top_m for one in self._editor.layers.layers[1:]], depth_m))

    def _grab(self, place: QPointF) -> tuple[int, int] | None:
        """Return the number and the part of the layer that is within reach of a place, if any."""
        pixels, earth, number = PixelTransform.from_view(self), self._editor.shown, self._layer_at(place)
        values = layer_values(earth.layers)[number]
        away_px = {(number, one): abs(pixels.x(values[one]) - place.x()) for one in self.quantities}
        if not any(one <= _GRAB_RADIUS_PX for one in away_px.values()):
            tops = ((at, layer) for at, layer in enumerate(earth.layers) if at and at not in earth.horizons)
            away_px |= {(at, _TOP): abs(pixels.y(layer.top_m) - place.y()) for at, layer in tops}
        nearest = min(away_px, key=away_px.__getitem__)
        return nearest if away_px[nearest] <= _GRAB_RADIUS_PX else None

    def hoverEvent(self, event: Any) -> None:
        held = None if event.isExit() else self._held or self._grab(event.pos())
        shapes = Qt.CursorShape
        self.setCursor(
            shapes.ArrowCursor if held is None else shapes.SizeVerCursor if held[1] == _TOP else shapes.SizeHorCursor
        )

    def mouseClickEvent(self, event: Any) -> None:
        event.accept()
        pixels, number = PixelTransform.from_view(self), self._layer_at(event.pos())
        if event.double():
            self._editor.split(number, _rounded(pixels.data_y(event.pos().y()), 1 / pixels.pixels_per_y))
        else:
            self._editor.select(number)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if event.isStart():
            is_left = event.button() == Qt.MouseButton.LeftButton
            self._held = self._grab(event.buttonDownPos()) if axis is None and is_left else None
        if self._held is None:
            super().mouseDragEvent(event, axis)
            return
        event.accept()
        (number, part), pixels, moved = self._held, PixelTransform.from_view(self), event.pos() - event.buttonDownPos()
        pixel = 1 / pixels.pixels_per_y if part == _TOP else pixels.data_x(1) - pixels.data_x(0)
        keeps_ratio = bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
        self._editor.select(number)
        if pixel_count := moved.y() if part == _TOP else moved.x():
            self._editor.preview(partial(_moved, number, part, pixel_count * pixel, pixel, keeps_ratio))
        if event.isFinish():
            self._held = None
            self._editor.settle(f"Change {_NAMES[part]} of layer {number + 1}")


def _moved(number: int, part: int, change: float, pixel: float, keeps_ratio: bool, trial: TrialLayers) -> TrialLayers:
    layer = trial.layers[number]
    if part == _TOP:
        return trial.changed(number, top_m=_rounded(layer.top_m + change, pixel))
    old = layer_values([layer])[0, part]
    new = _rounded(old + change, pixel)
    if part == RATIO:
        return trial.changed(number, vs_m_s=float(round(layer.vp_m_s / max(new, 1))))
    own, other = ("vp_m_s", "vs_m_s") if part == VP else ("vs_m_s", "vp_m_s")
    scaled = {other: float(round(getattr(layer, other) * new / old))} if keeps_ratio else {}
    return trial.changed(number, **{own: new}, **scaled)
