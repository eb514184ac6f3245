"""The formats that a catalogue is exported to, by extension."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from focalis.core.catalog.event import Event, position_of
from focalis.core.io.catalogs import csv_tables, geojson, hypodd, meca, nonlinloc, quakeml_writer, vtk
from focalis.core.survey.survey import Survey

NEEDS: dict[str, Callable[[Event], object]] = {
    "position": lambda event: np.isfinite(position_of(event.solution)).all(),
    "mechanism": lambda event: event.solution.mechanism,
    "picks": lambda event: event.picks,
}


@dataclass(frozen=True)
class Format:
    """A format of export.

    Attributes:
        name: What messages call it.
        write: The function that writes events to a file.
        is_geographic: Whether it needs latitudes and longitudes.
        needs: The keys of `NEEDS` for what an event must have to be written.
    """

    name: str
    write: Callable[[Path, Sequence[Event], Survey], None]
    is_geographic: bool = False
    needs: tuple[str, ...] = ()


def _write_table(path: Path, events: Sequence[Event], survey: Survey) -> None:
    csv_tables.write_events(path, events, survey.geography, survey.positions_m)


TABLES = (".csv", ".xlsx")
FORMATS = {
    **dict.fromkeys(TABLES, Format("a table", _write_table)),
    **dict.fromkeys((".xml", ".qml", ".quakeml"), Format("QuakeML", quakeml_writer.write_quakeml, True)),
    ".meca": Format("GMT meca", meca.write_meca, True, ("position", "mechanism")),
    ".obs": Format("a NonLinLoc phase file", nonlinloc.write_phases, needs=("picks",)),
    ".pha": Format("a hypoDD phase file", hypodd.write_phase_file, True, ("position",)),
    **dict.fromkeys((".geojson", ".json"), Format("GeoJSON", geojson.write_geojson, True)),
    ".vtk": Format("VTK", vtk.write_points, needs=("position",)),
}
