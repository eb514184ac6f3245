"""Planes through the earth model, and what the panels of the Model layout share in drawing them."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF
from PySide6.QtGui import QPainter, QPolygonF

from focalis.app.gui.state.workspace import Workspace
from focalis.app.gui.theme import colour, pen, theme
from focalis.app.gui.view3d.catalogue_scenes import with_summit
from focalis.app.gui.view3d.scene import Box
from focalis.core.catalog.event_table import EventTable
from focalis.core.project.project import Project, grid_of
from focalis.core.statistics.cloud import without_outliers


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane whose point (x, y) is `origin_m + x across + y up`. `axes` holds across, up and the normal as rows."""

    origin_m: np.ndarray
    axes: np.ndarray

    @classmethod
    def vertical(cls, through_m: np.ndarray, azimuth_deg: float) -> "Plane":
        """Return the section in which x is the distance from `through_m` along the azimuth, and y is depth."""
        cos, sin = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
        return cls(np.append(through_m[:2], 0), np.array([[cos, sin, 0], [0, 0, 1], [-sin, cos, 0]]))

    @classmethod
    def level(cls, depth_m: float) -> "Plane":
        """Return the slice in which x is east and y is north."""
        return cls(np.array([0, 0, depth_m]), np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 1]]))

    @property
    def is_level(self) -> bool:
        return bool(self.axes[2, 2])

    def project(self, positions_m: np.ndarray) -> np.ndarray:
        """Return x, y and the distance from the plane, as (3, …)."""
        return np.moveaxis((positions_m - self.origin_m) @ self.axes.T, -1, 0)

    def positions_m(self, x_m: np.ndarray, y_m: np.ndarray) -> np.ndarray:
        """Return the (north, east, depth) of a lattice of points in the plane, as (x, y, 3)."""
        return self.origin_m + x_m[:, None, None] * self.axes[0] + y_m[:, None] * self.axes[1]


def shown_events(workspace: Workspace) -> EventTable:
    """Return the events that pass the filter. Rejected ones count only if the filter selects them alone."""
    table = workspace.filtered
    return table.taken((table["status"] != "rejected") | (workspace.filter.statuses == ("rejected",)))


def points_of_interest_m(project: Project, table: EventTable) -> np.ndarray:
    """Return the receivers, the shots and the corners of the search grid, or of the events if there is no grid."""
    survey = project.survey
    target_m = grid_of(project).sample(2) if project.settings.grid else without_outliers(table.positions_m)
    return np.vstack([survey.positions_m, target_m, *(shot.position_m for shot in survey.shots)])


def model_box(project: Project, table: EventTable) -> Box:
    """Return the box that the rays run in, with the ground above it if that is near."""
    points_m = with_summit(points_of_interest_m(project, table), project.survey)
    margin_m = np.maximum(0.04 * np.ptp(points_m, axis=0), 1.0)
    return points_m.min(axis=0) - margin_m, points_m.max(axis=0) + margin_m


def depth_span_m(project: Project, table: EventTable) -> tuple[float, float]:
    """Return the depths that a profile shows: those of the rays, and the tops of layers that are not far beyond."""
    top_m, bottom_m = (float(corner_m[2]) for corner_m in model_box(project, table))
    reach_m, tops_m = bottom_m - top_m, np.array(project.survey.earth.interface_depths_m)
    near_m = tops_m[np.abs(tops_m - (top_m + bottom_m) / 2) < reach_m]
    return float((near_m - 0.06 * reach_m).min(initial=top_m)), float((near_m + 0.06 * reach_m).max(initial=bottom_m))


def draw_receivers(painter: QPainter, x: np.ndarray, y: np.ndarray, shade: str = "", size_px: float = 4) -> None:
    """Draw receivers as triangles at pixel positions."""
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(pen(theme().panel, 0.8))
    painter.setBrush(colour(shade or theme().text))
    corners = [QPointF(-size_px, -0.8 * size_px), QPointF(size_px, -0.8 * size_px), QPointF(0, size_px)]
    for place in zip(x.tolist(), y.tolist(), strict=True):
        painter.drawPolygon(QPolygonF([QPointF(*place) + corner for corner in corners]))
