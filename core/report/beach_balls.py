"""Drawing and labelling beach balls in a report's pictures."""

from matplotlib.axes import Axes
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.magnitude import with_limit_sign
from focalis.core.report.formatting import format_fixed
from focalis.core.report.style import INK
from focalis.core.source.beach_ball import compression_outlines
from focalis.core.source.moment_tensor import MomentTensor


def draw_beach_ball(
    plot: Axes, tensor: MomentTensor, centre: tuple[float, float], colour: str, radius: float = 1, rim_pt: float = 0.7
) -> None:
    """Draw a beach ball in the plot's data coordinates, with compressions filled in `colour`."""
    plot.add_artist(Circle(centre, radius, facecolor="white", linewidth=0, zorder=2))
    if outlines := compression_outlines(tensor):
        path = Path.make_compound_path(*(Path(radius * outline + centre, closed=True) for outline in outlines))
        plot.add_artist(PathPatch(path, facecolor=colour, linewidth=0, zorder=2))
    plot.add_artist(Circle(centre, radius, fill=False, edgecolor=INK, linewidth=rim_pt, zorder=2))


def magnitude_label(events: EventTable, row: int) -> str:
    """Return an event's preferred magnitude with its type, or "" if it has none."""
    magnitude = with_limit_sign(format_fixed(events["preferred_magnitude"][row], 2), events["is_lower_limit"][row])
    return f"{events['preferred_type'][row]} {magnitude}" if magnitude else ""
