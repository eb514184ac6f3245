"""Reading SEISAN's Nordic files, in the old and the new format, through ObsPy."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from focalis.core.errors import InputError
from focalis.core.io.catalogs.common import ImportedCatalog
from focalis.core.io.catalogs.quakeml import OWN
from focalis.core.io.catalogs.quakeml_reader import read_obspy_catalog
from focalis.core.io.tables.text import read_bytes
from focalis.core.survey.survey import Survey

_WIDTH = 80
_HEADER = re.compile(r" [12]\d{3} [ \d]{4}.[ \d]{4} [ \d.]{4}.[A-Z ]")
_NO_WEIGHT = ("4", "9")  # 9 keeps only the difference of S and P


def is_nordic(path: Path) -> bool:
    """Return whether the file has a Nordic header line near its start."""
    with suppress(OSError), path.open("rb") as file:
        lines = [one.rstrip().decode("latin-1").ljust(_WIDTH) for one in file.read(2000).splitlines() if one.strip()]
        return any(_is_header(line) and (line[-1] == "1" or line is lines[0]) for line in lines)
    return False


def _is_header(line: str) -> bool:
    return len(line) == _WIDTH and line[-1] in "1 " and _HEADER.match(line) is not None


def _blocks(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each event's first line, with its lines. Columns count bytes, whatever the encoding."""
    lines = [line.rstrip().decode("latin-1").ljust(_WIDTH) for line in read_bytes(path).rstrip(b"\x1a").splitlines()]
    numbered = list(enumerate(lines, start=1))
    if all(_is_header(line) for line in lines if line.strip()) and all(map(str.strip, lines[:-1])):
        yield from ((number, [line]) for number, line in numbered if line.strip())  # a compact file
        return
    for is_filled, group in groupby(numbered, key=lambda one: bool(one[1].strip())):
        if is_filled:
            block = list(group)
            yield block[0][0], [line for _, line in block]


def read_nordic(path: Path, survey: Survey) -> ImportedCatalog:
    """Read the events of a Nordic file, without their amplitudes and station magnitudes."""
    from obspy import Catalog  # slow to import

    events, unscaled = [], 0
    for number, lines in _blocks(path):
        event = _event_in(lines, path, number)
        unscaled += _scale_tensors(event, lines)
        _grade_fault_planes(event, lines)
        for pick in event.picks:
            if pick.get("extra", {}).get("nordic_pick_weight", {}).get("value") in _NO_WEIGHT:
                pick.evaluation_status = "rejected"
        if name := re.search(r"ID:(\d{14})", "".join(line for line in lines if line[-1] == "I")):
            event.resource_id = f"smi:local/{name[1]}"
        event.comments, event.amplitudes, event.station_magnitudes = [], [], []
        events.append(event)
    reading = read_obspy_catalog(Catalog(events), survey, path)
    if unscaled:
        reading.omitted["Tensors that are not in spherical axes with an exponent"] = unscaled
    return reading


def _event_in(lines: list[str], path: Path, number: int) -> Any:
    from obspy.io.nordic.core import read_nordic

    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):  # ObsPy prints warnings
            warnings.simplefilter("ignore")
            return read_nordic(io.StringIO("\n".join(lines) + "\n"))[0]
    except Exception as error:  # ObsPy's readers raise anything at a damaged file
        cause = f"the event that begins here is not valid Nordic ({' '.join(str(error).split())[:200]})"
        raise InputError(cause, file=path, place=f"line {number}", cure="Mend it or remove it") from None


def _grade_fault_planes(event: Any, lines: list[str]) -> None:
    """Give each fault-plane solution the quality on its line, which ObsPy ignores."""
    for mechanism, line in zip(event.focal_mechanisms, (one for one in lines if one[-1] == "F"), strict=False):
        mechanism.creation_info = None  # ObsPy fills it with something that is no text
        mechanism.extra = {"quality": {"value": line[77], "namespace": OWN}}


def _scale_tensors(event: Any, lines: list[str]) -> int:
    """Apply each tensor's exponent, which ObsPy ignores, and return the number of tensors that had to be dropped.

    A tensor is dropped if it has no exponent or is not in spherical axes, which ObsPy does not check.
    """
    mechanisms = [one for one in event.focal_mechanisms if one.moment_tensor and one.moment_tensor.tensor]
    dropped = 0
    for mechanism, line in zip(mechanisms, (one for one in lines if one[1:3] + one[-1] == "MTM"), strict=False):
        tensor = mechanism.moment_tensor.tensor
        exponent = line[49:51].strip()
        if line[48] == "S" and re.fullmatch(r"-?[0-9]+", exponent):
            for name in ("m_rr", "m_tt", "m_pp", "m_rt", "m_rp", "m_tp"):
                tensor[name] *= 10.0 ** int(exponent)
        else:
            mechanism.moment_tensor = None
            dropped = dropped + 1
    return dropped
