"""What a project says about the tables of travel times that a 3D model needs."""

from dataclasses import dataclass
from pathlib import Path

Corner = tuple[float, float, float]


@dataclass(frozen=True)
class TableOptions:
    """Where the tables must be accurate, how large they may be, and where they are kept.

    Attributes:
        box_m: The low and the high (north, east, depth) corner of the search grid. With None, the tables cover the
            rock around and under the receivers.
        spacing_m: The greatest horizontal distance between nodes inside the box, or None to derive it.
        memory_bytes: The project's memory limit.
        folder: The folder in which the tables are cached, or None to keep them only in memory.
    """

    box_m: tuple[Corner, Corner] | None = None
    spacing_m: float | None = None
    memory_bytes: float = 4e9
    folder: Path | None = None
