"""Reading, checking and writing the table of layers."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from focalis.core.earth.layers import Layer, is_stable
from focalis.core.io.tables import hypodd_survey
from focalis.core.io.tables.columns import ANGLE, DENSITY, LENGTH, VELOCITY, Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.las_logs import is_las_log, layer_rows_from_log
from focalis.core.io.tables.positions import CoordinateReference
from focalis.core.io.tables.table import Row, read_table, write_table

_ROCK_COLUMNS = (
    Column("top_m", names="top topdepth depth tvd", units=LENGTH),
    Column("vp_m_s", names="vp pvelocity", units=VELOCITY),
    Column("vs_m_s", names="vs svelocity", units=VELOCITY),
    Column("density_kg_m3", names="density rho rhob dens", units=DENSITY),
    *(Column(name, required=False) for name in ("qp", "qs", "epsilon", "delta", "gamma")),
)
_TOP_COLUMNS = (
    Column("dip_deg", names="dip", units=ANGLE, required=False),
    Column("dip_azimuth_deg", names="dipazimuth dipdirection dipdir", units=ANGLE, required=False),
    Column("top_east_m", names="topeast", units=LENGTH, required=False),
    Column("top_north_m", names="topnorth", units=LENGTH, required=False),
    Column("horizon_file", "text", required=False),
)
LAYER_COLUMNS = (*_ROCK_COLUMNS, *_TOP_COLUMNS)


def read_layers(table: Table, reference: CoordinateReference | None = None) -> tuple[Layer, ...]:
    """Read a layered velocity model as flat layers, each at its `top_m`."""
    return tuple(map(layer_from_row, layer_rows(table, reference)))


def layer_rows(table: Table, reference: CoordinateReference | None = None) -> list[Row]:
    """Read the rows of the layers from a table, from a LAS log or from a hypoDD control file."""
    if isinstance(table, Path) and is_las_log(table):
        rows = layer_rows_from_log(table, reference or CoordinateReference())
    elif isinstance(table, Path) and hypodd_survey.is_control_file(table):
        rows = hypodd_survey.layer_rows(table)
    else:
        rows = read_table(table, LAYER_COLUMNS)
    for above, row in pairwise(rows):
        if row["top_m"] <= above["top_m"]:
            cause = f"the top, {row['top_m']:g} m, is not below the one before, {above['top_m']:g} m"
            raise row.error(cause, "List the layers from the top down")
    return rows


def layer_from_row(row: Row) -> Layer:
    """Build a layer from its row, refusing unphysical values and those that seem to be in the wrong unit."""
    layer = Layer(**{one.name: row[one.name] for one in _ROCK_COLUMNS if row[one.name] is not None})
    for name, velocity in (("vp", layer.vp_m_s), ("vs", layer.vs_m_s)):
        if velocity <= 0:
            raise row.error(f"{name} is {velocity:g} m/s", "Velocities must be positive; fluids are not modelled")
        if velocity < 20:
            raise row.error(f"{name} of {velocity:g} m/s looks like km/s", f"Name the column {name}_km_s")
    if layer.vp_m_s > 15_000:
        raise row.error(f"vp of {layer.vp_m_s:g} m/s is faster than rock", "If in feet, name it vp_ft_s")
    if layer.vs_m_s >= layer.vp_m_s:
        raise row.error(f"vs, {layer.vs_m_s:g} m/s, is not below vp, {layer.vp_m_s:g} m/s", "Are they swapped?")
    if layer.density_kg_m3 < 100:
        cause = f"a density of {layer.density_kg_m3:g} kg/m³ is too low"
        raise row.error(cause, "If it is in g/cm³, name the column density_g_cc")
    if any(q is not None and q <= 0 for q in (layer.qp, layer.qs)):
        raise row.error("Q must be positive", "Leave it empty for no attenuation")
    if not is_stable(layer):
        raise row.error("no stable solid has these velocities and anisotropy", "Check vs, epsilon, delta and gamma")
    return layer


def horizon_paths(layer_rows: Sequence[Row]) -> dict[int, Path]:
    """Return the files that the table of layers names, by the layer's number. Their names are relative to the table."""
    return {
        number: (row.file.parent if isinstance(row.file, Path) else Path()) / row["horizon_file"]
        for number, row in enumerate(layer_rows)
        if row["horizon_file"]
    }


def write_layers(path: Path, layers: Sequence[Layer], like: Table | None = None) -> None:
    """Write layers as `[survey] velocity` takes them.

    `like` is the table that they came from. If any of its layers dips or follows a horizon, the same ones do so here.
    """
    rows = layer_rows(like) if like else []
    horizons = {
        number: Path(os.path.relpath(file.resolve(), path.resolve().parent)).as_posix()
        for number, file in horizon_paths(rows).items()
    }
    write_table(path, *_table_of(layers, rows, horizons))


def layer_table_text(
    layers: Sequence[Layer], rows: Sequence[Row] = (), horizons: Mapping[int, str] | None = None
) -> str:
    """Return the layers as CSV, with the dips in their `rows` and the files of their `horizons`, by number."""
    names, values = _table_of(layers, rows, horizons or {})
    writer = csv.DictWriter(text := io.StringIO(), names, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(values)
    return text.getvalue()


def _table_of(
    layers: Sequence[Layer], rows: Sequence[Row], horizons: Mapping[int, str]
) -> tuple[list[str], list[dict[str, object]]]:
    """Return the names of the columns that have any value, and each layer's values."""
    values = [{one.name: getattr(layer, one.name) for one in _ROCK_COLUMNS} for layer in layers]
    if shaped := [row for number, row in enumerate(rows) if row["dip_deg"] or number in horizons]:
        if len(rows) != len(layers):
            cause = f"this layer is not flat, and {len(layers)} layers cannot take the shapes of these {len(rows)}"
            raise shaped[0].error(cause, "Add or remove layers in this table itself")
        for number, (own, row) in enumerate(zip(values, rows, strict=True)):
            own |= {one.name: row[one.name] for one in _TOP_COLUMNS} | {"horizon_file": horizons.get(number)}
    names = [one.name for one in _ROCK_COLUMNS if one.required or any(own[one.name] for own in values)]
    names += [one.name for one in _TOP_COLUMNS if any(own.get(one.name) is not None for own in values)]
    return names, [{name: _plain(value) for name, value in own.items()} for own in values]


def _plain(value: object) -> object:
    """Return a number without the noise of its last digits, and a whole one without its point."""
    if not isinstance(value, float):
        return value
    return int(rounded) if (rounded := float(f"{value:.10g}")).is_integer() else rounded
