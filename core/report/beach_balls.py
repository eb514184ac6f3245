"""Drawing and labelling beach balls in a report's pictures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.magnitude import with_limit_sign
from focalis.core.report.formatting import format_fixed
from focalis.core.report.style import INK
from focalis.core.source.beach_ball import compression_outlines
from focalis.core.source.moment_tensor import MomentTensor

_TURN_PER_POINT_RAD = np.radians(6)


def draw_beach_ball(
    plot: Axes, tensor: MomentTensor, centre: tuple[float, float], colour: str, radius: float = 1, rim_pt: float = 0.7
) -> None:
    """Draw a beach ball in the plot's data coordinates, with compressions filled in `colour`."""
    plot.add_artist(Circle(centre, radius, facecolor="white", linewidth=0, zorder=2))
    if outlines := compression_outlines(tensor):
        path = Path.make_compound_path(*(Path(radius * _thinned(one) + centre, closed=True) for one in outlines))
        plot.add_artist(PathPatch(path, facecolor=colour, linewidth=0, zorder=2))
    plot.add_artist(Circle(centre, radius, fill=False, edgecolor=INK, linewidth=rim_pt, zorder=2))


def _thinned(outline: np.ndarray) -> np.ndarray:
    """Return a closed outline with only the points at which it has turned noticeably, which keeps a PDF small."""
    steps = np.diff(outline, axis=0)
    turned_rad = np.cumsum(np.abs(np.diff(np.unwrap(np.arctan2(steps[:, 1], steps[:, 0])))))
    is_kept = np.diff(turned_rad // _TURN_PER_POINT_RAD, prepend=0) > 0
    return outline[np.concatenate([[True], is_kept, [True]])]


def magnitude_label(events: EventTable, row: int) -> str:
    """Return an event's preferred magnitude with its type, or "" if it has none."""
    magnitude = with_limit_sign(format_fixed(events["preferred_magnitude"][row], 2), events["is_lower_limit"][row])
    return f"{events['preferred_type'][row]} {magnitude}" if magnitude else ""
