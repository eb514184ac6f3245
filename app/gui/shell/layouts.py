"""The default arrangement of the panels in each layout."""

from collections.abc import Mapping
from itertools import pairwise

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow

# A layout is a list of columns, each (percent of the width, cells). A cell is (percent of the height, titles of the
# panels that are tabbed in it).
Layout = list[tuple[int, list[tuple[int, tuple[str, ...]]]]]

LAYOUTS: dict[str, Layout] = {
    "Review": [
        (31, [(56, ("Events",)), (44, ("Source", "Residuals", "Magnitudes", "Solutions"))]),
        (40, [(100, ("Traces",))]),
        (29, [(62, ("3D view", "Mechanism")), (38, ("Hodogram", "Time-frequency", "Amplitudes", "Tensor"))]),
    ],
    "Monitor": [
        (62, [(57, ("Records",)), (43, ("Timeline",))]),
        (38, [(51, ("3D view",)), (49, ("Statistics", "Live", "Jobs", "Events"))]),
    ],
    "Design": [
        (23, [(100, ("Layout", "Assumptions"))]),
        (47, [(56, ("Slices",)), (44, ("At the point", "Comparison"))]),
        (30, [(48, ("Design in 3D",)), (52, ("Coverage", "Jobs"))]),
    ],
    "Families": [
        (30, [(100, ("Similarity",))]),
        (36, [(100, ("Family", "Traces", "Relocation"))]),
        (34, [(60, ("3D view",)), (40, ("Events", "Jobs"))]),
    ],
    "Waves": [
        (42, [(68, ("Wavefield",)), (32, ("Iterations",))]),
        (30, [(100, ("Wave fit", "Traces"))]),
        (28, [(55, ("3D view",)), (45, ("Events", "Jobs"))]),
    ],
    "Interpret": [
        (68, [(100, ("Stress",))]),
        (32, [(50, ("3D view",)), (50, ("Events", "Statistics", "Jobs"))]),
    ],
    "Model": [
        (32, [(56, ("Velocities",)), (44, ("Layers",))]),
        (39, [(56, ("Section", "Shots")), (44, ("Event fit", "Events", "Jobs"))]),
        (29, [(48, ("Station terms", "Orientations", "3D view")), (52, ("All residuals", "Wadati"))]),
    ],
}


def titles_in(layout: Layout) -> list[str]:
    """Return the titles of all the panels of a layout."""
    return [title for _, cells in layout for _, titles in cells for title in titles]


def arrange(window: QMainWindow, panels: Mapping[str, QDockWidget], layout: Layout) -> None:
    """Dock the panels in `window` as `layout` says, and hide those that it does not name."""
    for panel in panels.values():
        panel.setFloating(False)
        window.removeDockWidget(panel)
    top_panels = [panels[cells[0][1][0]] for _, cells in layout]
    for head in top_panels:
        window.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, head, Qt.Orientation.Horizontal)
        head.show()
    for _, cells in layout:
        front_panels = [panels[titles[0]] for _, titles in cells]
        for above, below in pairwise(front_panels):
            window.splitDockWidget(above, below, Qt.Orientation.Vertical)
            below.show()
        for front, (_, titles) in zip(front_panels, cells, strict=True):
            for title in titles[1:]:
                window.tabifyDockWidget(front, panels[title])
                panels[title].show()
            front.raise_()
    window.resizeDocks(top_panels, [window.width() * share // 100 for share, _ in layout], Qt.Orientation.Horizontal)
    for _, cells in layout:
        heights = [window.height() * share // 100 for share, _ in cells]
        window.resizeDocks([panels[titles[0]] for _, titles in cells], heights, Qt.Orientation.Vertical)


def add_new_panels(window: QMainWindow, panels: Mapping[str, QDockWidget], layout: Layout, stored: QByteArray) -> None:
    """Tab into their cells the panels of `layout` that did not exist yet when the user's arrangement was `stored`."""
    for titles in (titles for _, cells in layout for _, titles in cells):
        for title in titles[1:]:
            front = panels[titles[0]]
            if title.encode("utf-16-be") not in bytes(stored.data()) and not (front.isHidden() or front.isFloating()):
                window.tabifyDockWidget(front, panels[title])
                panels[title].show()
                front.raise_()
