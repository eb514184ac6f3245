"""Reading a long table of numbers, such as the points of an elevation model, as arrays."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from focalis.core.errors import InputError
from focalis.core.io.tables.columns import Column
from focalis.core.io.tables.data_frames import Table
from focalis.core.io.tables.header_matching import match_header
from focalis.core.io.tables.table import Row, columns_named_in, read_table
from focalis.core.io.tables.text import read_bytes


def read_numbers(table: Table, columns: Sequence[Column], cure: str) -> dict[str, np.ndarray]:
    """Return those of the `columns` that have values, with NaN for an empty cell. `cure` says what the header needs."""
    if isinstance(table, Path) and (plain := _read_plain(table, columns)):
        return plain
    if not columns_named_in(table, columns):
        raise InputError("the table has no header that names its columns", file=str(table), cure=cure)
    rows = read_table(table, columns)
    numbers = {name: np.array([row[name] for row in rows], float) for name in rows[0].values}
    return {name: values for name, values in numbers.items() if not np.isnan(values).all()}


def _read_plain(path: Path, columns: Sequence[Column]) -> dict[str, np.ndarray] | None:
    """Read a header and then nothing but plain numbers, many times faster than `read_table`. None if it is not so."""
    header, _, body = read_bytes(path).partition(b"\n")
    delimiter = "," if b"," in header else None
    if not body.strip():
        return None
    try:
        cells = [cell.strip() for cell in header.decode("utf-8-sig").split(delimiter)]
        headings = match_header(cells, columns, {}, Row(path, 1, {}).error)
        values = np.loadtxt(io.BytesIO(body), delimiter=delimiter, comments=None, ndmin=2)
    except (ValueError, InputError):
        return None
    if values.shape[1] != len(cells) or np.isinf(values).any():
        return None
    return {heading.column.name: values[:, index] * (heading.factor or 1.0) for index, heading in headings}
