"""Tables of events and picks as pandas DataFrames. pandas is slow to import, so that happens on first use."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from focalis.core.io.catalogs.csv_tables import EVENT_HEADER, PICK_COLUMNS, PICK_HEADER
from focalis.core.io.catalogs.event_table_reader import EVENT_COLUMNS

if TYPE_CHECKING:
    from pandas import DataFrame

# The kind of value in each exported column: that which an import expects, unless a narrower one is named here. A column
# that is not listed holds numbers.
_KINDS = {
    **{column.name: column.kind for column in (*EVENT_COLUMNS, *PICK_COLUMNS)},
    **dict.fromkeys(("family", "rank", "polarity", "polarity_count", "non_double_couple"), "integer"),
    **dict.fromkeys(("stage", "magnitude_remark", "mechanism_remark"), "text"),
    "manual": "boolean",
}


def frame_of_event_rows(rows: Iterable[Mapping[str, Any]]) -> "DataFrame":
    """Return the rows of `csv_tables.event_rows` as a DataFrame with the export's columns."""
    return _frame(EVENT_HEADER, rows)


def frame_of_pick_rows(rows: Iterable[Mapping[str, Any]]) -> "DataFrame":
    """Return the rows of `csv_tables.pick_rows` as a DataFrame with the export's columns."""
    return _frame(PICK_HEADER, rows)


def _frame(names: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> "DataFrame":
    """Return a DataFrame whose dtypes depend only on the column names. What a file leaves empty is missing."""
    import pandas as pd

    dtypes = {
        "number": "float64",
        "integer": "Int64",
        "boolean": "boolean",
        "text": pd.StringDtype(na_value=np.nan),
        "time": "datetime64[us, UTC]",
    }
    columns: dict[str, list[Any]] = {name: [] for name in names}
    for row in rows:
        for name, values in columns.items():
            values.append(None if (value := row.get(name)) == "" else value)
    return pd.DataFrame(
        {name: pd.Series(values, dtype=dtypes[_KINDS.get(name, "number")]) for name, values in columns.items()}
    )
