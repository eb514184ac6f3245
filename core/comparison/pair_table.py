"""Writing the matched, missed and extra events of a comparison as a table."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from focalis.core.comparison.results import EventPair
from focalis.core.io.tables.table import write_table


def write_pairs(path: Path, pairs: Sequence[EventPair]) -> None:
    """Write a row for each pair, with a column for each field and one for each kind of magnitude difference."""
    kinds = sorted({kind for pair in pairs for kind in pair.magnitude_differences})
    columns = {kind: f"{kind.replace(' - ', '_minus_')}_difference" for kind in kinds}
    names = [one.name for one in fields(EventPair) if one.name != "magnitude_differences"]
    rows = (
        {name: round(value, 6) if isinstance(value, float) else value for name, value in vars(pair).items()}
        | {"in_95_region": None if pair.in_95_region is None else int(pair.in_95_region)}
        | {columns[kind]: value for kind, value in pair.magnitude_differences.items()}
        for pair in pairs
    )
    write_table(path, [*names, *columns.values()], rows)
