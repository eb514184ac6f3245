"""The traffic light: recent magnitudes and event rates, compared with the limits under `[alarms]`."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from focalis.core.catalog.event_table import EventTable
from focalis.core.catalog.magnitude import RELATIVE, UNSPECIFIED, with_limit_sign
from focalis.core.project.live_status import LiveStatus
from focalis.core.project.settings import AlarmSettings
from focalis.core.statistics.selection import counted_events

Colour = Literal["green", "amber", "red", "stale", "unknown"]

_NOT_ABSOLUTE = {"", RELATIVE, UNSPECIFIED}  # the types of magnitude that cannot be compared with a limit


@dataclass(frozen=True)
class Light:
    """The state of the traffic light.

    Attributes:
        colour: "red" or "amber" if a limit is reached, and "stale" if the records are not being searched up to the
            present. It is "green" only if limits are set and every recent event has a magnitude to compare with
            them that is not a mere lower limit, and otherwise "unknown".
        reason: The explanation, in words.
    """

    colour: Colour
    reason: str


def evaluate_alarms(table: EventTable, limits: AlarmSettings, status: LiveStatus | None, now: datetime) -> Light:
    """Return the state of the traffic light. Red and amber outrank stale, since past events are still known.

    Each event's preferred magnitude is compared with the limits, and the reason names its type. No absolute type is
    left out, because the largest event of a catalogue is often the only one of its type.
    """
    end_s = (status.searched if status and status.searched else now).timestamp()
    recent = counted_events(table.taken(np.arange(np.searchsorted(table.times_s, end_s - limits.window_s), len(table))))
    types, values = recent["preferred_type"], recent["preferred_magnitude"]
    largest = {kind: float(values[types == kind].max()) for kind in sorted(set(types) - _NOT_ABSOLUTE)}
    is_lower_limit = recent["is_lower_limit"] == 1
    named = {}
    for kind, value in largest.items():
        may_be_larger = bool(is_lower_limit[(types == kind) & (values == value)].any())
        named[kind] = f"{kind} {with_limit_sign(f'{value:.1f}', may_be_larger)}"
    per_hour = len(recent) * 3600 / limits.window_s
    stale = _why_stale(limits, status, now)
    levels: tuple[tuple[Colour, float | None, float | None], ...] = (
        ("red", limits.red_mw, limits.red_per_hour),
        ("amber", limits.amber_mw, limits.amber_per_hour),
    )
    for colour, mw, rate in levels:
        reasons = [
            f"{named[kind]} reaches the limit of {mw:g}."
            for kind, value in largest.items()
            if mw is not None and value >= mw
        ]
        if rate and per_hour >= rate:
            reasons.append(f"{per_hour:,.0f} events an hour reach the limit of {rate:g}.")
        if reasons:
            return Light(colour, " ".join([*reasons, stale]).strip())
    if stale:
        return Light("stale", stale)
    if all(limit is None for _, *own in levels for limit in own):
        return Light("unknown", "No limits are set under [alarms].")
    if any(mw is not None for _, mw, _ in levels):
        if without_magnitude := sum(kind in _NOT_ABSOLUTE for kind in types):
            reason = f"{without_magnitude:,} of the recent events have no Mw, ML or other absolute magnitude."
            return Light("unknown", reason)
        if clipped := int(is_lower_limit.sum()):
            return Light("unknown", f"The magnitudes of {clipped:,} of the recent events are only lower limits.")
    sizes = " and ".join(named.values())
    return Light("green", f"{per_hour:,.0f} events an hour{sizes and f', up to {sizes}'}.")


def _why_stale(limits: AlarmSettings, status: LiveStatus | None, now: datetime) -> str:
    """Return the reason why the search of the records is not up to date, or an empty string if it is."""
    if status is None or not status.is_alive(now):
        return "Nothing is watching the records."
    if status.searched is None:
        return "No records have been searched yet."
    age_s = (now - status.searched).total_seconds()
    if age_s > limits.stale_s:
        return f"The records are searched only up to {status.searched:%Y-%m-%d %H:%M:%S} UTC."
    if age_s < -limits.stale_s:
        return "The records' clock is ahead of this one."
    if 2 * sum(fault in ("silent", "dead") for fault in status.faults.values()) >= max(len(status.faults), 1):
        return "Half of the channels or more are dead or have stopped sending data."
    return ""
