"""Reading a project's earth model from the files that `[survey]` names."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from focalis.core.earth.model import EarthModel
from focalis.core.io.earth.horizons import read_horizons
from focalis.core.io.earth.model_files import companion_files, model_paths
from focalis.core.io.earth.site import Site
from focalis.core.io.earth.surfaces import read_topography
from focalis.core.io.earth.velocity_grids import read_velocity_grid
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.layer_tables import horizon_paths, layer_from_row, layer_rows
from focalis.core.io.tables.station_terms import read_station_terms
from focalis.core.project.settings import SurveySettings
from focalis.core.survey.survey import Receiver


def read_earth(
    folder: Path, tables: SurveySettings, table: Callable[[str], Table], receivers: Sequence[Receiver], site: Site
) -> tuple[EarthModel, tuple[Path, ...]]:
    """Return the earth model, and the further files that it was read from: horizons, for instance.

    `table` gives the table that a name in the settings stands for.
    """
    rows = layer_rows(table(tables.velocity), site.reference)
    earth = EarthModel(tuple(map(layer_from_row, rows)), horizons=read_horizons(rows, site))
    if paths := model_paths(folder, tables.velocity_grid):
        earth = replace(earth, velocity_grid=read_velocity_grid(paths, earth, site))
    if tables.topography:
        is_on_ground = np.array([one.surface for one in receivers])
        earth = replace(earth, topography=read_topography(table(tables.topography), site, is_on_ground))
    if tables.station_terms:
        # Without a search grid, the events may be as far from the receivers as zero depth is.
        span_m = max(site.size_m, float(np.abs(site.box_m[:, 2]).max()))
        crossing_s = span_m / float(np.median([one.vs_m_s for one in earth.layers]))
        names, notes = [one.name for one in receivers], site.reference.notes
        earth = replace(
            earth, station_terms_s=read_station_terms(table(tables.station_terms), names, crossing_s, notes)
        )
    horizons = list(horizon_paths(rows).values())
    named = [*paths, *horizons, *([folder / tables.topography] if tables.topography else [])]
    return earth, (*paths, *horizons, *(file for path in named for file in companion_files(path)))
