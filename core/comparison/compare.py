"""Scoring a project's catalogue against a reference catalogue.

With M matched events, N that only the reference has and X that only the project has,

    precision = M / (M + X),    recall = M / (M + N),    F1 = 2 M / (2 M + N + X),

as Bestmann (2019, chapter 5) scores detectors.
"""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from focalis.core.catalog.event import Event, position_of
from focalis.core.catalog.matching import tolerance_near
from focalis.core.catalog.queries import read_events
from focalis.core.comparison.association import pair_events
from focalis.core.comparison.differences import compare_picks, event_pair
from focalis.core.comparison.pair_table import write_pairs
from focalis.core.comparison.reference import is_project, read_reference
from focalis.core.comparison.results import Comparison, EventPair, summarise
from focalis.core.errors import InputError
from focalis.core.files import PathName
from focalis.core.io.catalogs.exporting import extension_of
from focalis.core.io.catalogs.formats import TABLES
from focalis.core.project.project import Project, ProjectLike, open_project, refuse_to_replace_input
from focalis.core.times import as_utc

if TYPE_CHECKING:
    from obspy import Catalog
    from pandas import DataFrame

_MAX_TOLERANCE_S = 1e9

_Pair = tuple[Event | None, Event | None]  # the project's event and the reference's


def compare(
    project: ProjectLike,
    reference: "ProjectLike | Catalog | DataFrame",
    *,
    picks: "PathName | DataFrame | None" = None,
    tolerance_s: float | None = None,
    tolerance_m: float | None = None,
    pick_offset_s: float = 0.0,
    start: datetime | None = None,
    end: datetime | None = None,
    pairs: PathName | None = None,
    columns: Mapping[str, str] | None = None,
    pick_columns: Mapping[str, str] | None = None,
) -> Comparison:
    """Compare a project's catalogue with a reference, and change neither.

    Rejected events and those marked as noise take no part. A shot can be matched, but is never missed or extra.

    Args:
        project: The project, or its folder.
        reference: Another project or its folder, or anything that `import_catalog` reads as events.
        picks: A table of the reference's picks, as a file or a DataFrame. By default, those that it holds itself.
        tolerance_s: The largest difference of origin times in a match. By default, 30% of the S travel time from the
            reference's events to the receivers.
        tolerance_m: The largest distance between the epicentres in a match. By default there is no limit, so that a
            mislocated event counts as an error of location and not of detection.
        pick_offset_s: A time that is added to the reference's picks, if they are known to be that much early.
        start: The earliest origin time to compare. For a matched pair, the reference's time counts.
        end: The latest origin time to compare.
        pairs: A .csv or .xlsx file, to which every matched, missed and extra event is written.
        columns: For a table of events, the column to take each value from, where `propose_columns` has it wrong.
        pick_columns: The same for the table of picks.

    Returns:
        The numbers of matched, missed and extra events, the scores, the differences and the pairs.
    """
    project = open_project(project)
    _refuse_bad_limits(tolerance_s, tolerance_m, pick_offset_s, start, end)
    if pairs is not None:
        _refuse_bad_output(Path(pairs), project, reference, picks)
    theirs, notes = read_reference(reference, project.survey, picks, columns, pick_columns)
    ours, theirs = (
        [one for one in events if one.status != "rejected" and one.type != "noise"]
        for events in (read_events(project), theirs)
    )
    centre_m = _centre_m(theirs or ours, project)
    tolerance_s = tolerance_s or float(f"{tolerance_near(project.survey, centre_m).time_s:.2g}")
    vs_m_s = project.survey.earth.velocities_at(centre_m).vs_m_s
    own, other = ([one.solution for one in side] for side in (ours, theirs))
    matches = pair_events(own, other, tolerance_s, tolerance_m, vs_m_s)
    result = _scored(_listed(ours, theirs, matches, start, end), tolerance_s, tolerance_m, pick_offset_s, notes)
    if pairs is not None:
        write_pairs(Path(pairs), result.pairs)
    return result


def _refuse_bad_limits(
    tolerance_s: float | None, tolerance_m: float | None, offset_s: float, start: datetime | None, end: datetime | None
) -> None:
    if tolerance_s is not None and not 0 < tolerance_s < _MAX_TOLERANCE_S:
        raise InputError(f"tolerance_s is {tolerance_s:g}", cure="Give a positive number of seconds")
    if tolerance_m is not None and not 0 < tolerance_m < math.inf:
        raise InputError(f"tolerance_m is {tolerance_m:g}", cure="Give a positive number of metres, or leave it out")
    if not math.isfinite(offset_s):
        raise InputError(f"pick_offset_s is {offset_s:g}", cure="Give a number of seconds")
    if start and end and as_utc(end) <= as_utc(start):
        raise InputError("the end is not after the start", cure="Exchange them")


def _refuse_bad_output(output: Path, project: Project, reference: object, picks: object) -> None:
    extension_of(output, TABLES, "pairs")
    refuse_to_replace_input(
        project, output, *(Path(one) for one in (reference, picks) if isinstance(one, str | os.PathLike))
    )
    if isinstance(reference, str | os.PathLike | Project) and is_project(reference):
        refuse_to_replace_input(open_project(reference), output)


def _centre_m(events: Sequence[Event], project: Project) -> np.ndarray:
    """Return the events' median position. A coordinate that none has is taken from the receivers."""
    positions_m = np.ma.masked_invalid(np.reshape([position_of(one.solution) for one in events], (-1, 3)))
    fallback_m = project.survey.positions_m.mean(axis=0)
    return np.ma.filled(np.ma.median(positions_m, axis=0), fallback_m) if events else fallback_m


def _listed(
    ours: list[Event], theirs: list[Event], matches: dict[int, int], start: datetime | None, end: datetime | None
) -> list[_Pair]:
    """Return the matched, missed and extra events that lie between two times, in order of time."""
    taken = set(matches.values())
    timed: list[tuple[Event, _Pair]] = [
        *((theirs[other], (ours[own], theirs[other])) for own, other in matches.items()),
        *((one, (None, one)) for number, one in enumerate(theirs) if number not in taken and one.type != "shot"),
        *((one, (one, None)) for number, one in enumerate(ours) if number not in matches and one.type != "shot"),
    ]
    return [
        pair
        for event, pair in sorted(timed, key=lambda one: one[0].solution.origin_time)
        if (not start or as_utc(start) <= event.solution.origin_time)
        and (not end or event.solution.origin_time <= as_utc(end))
    ]


def _scored(
    events: list[_Pair], tolerance_s: float, tolerance_m: float | None, pick_offset_s: float, notes: list[str]
) -> Comparison:
    pairs = tuple(event_pair(*pair) for pair in events)
    counts = Counter(pair.outcome for pair in pairs)
    matched, missed, extra = counts["matched"], counts["missed"], counts["extra"]
    inside = [pair.in_95_region for pair in pairs if pair.in_95_region is not None]
    kinds = Counter(kind for pair in pairs for kind in pair.magnitude_differences)
    by_kind = {kind: summarise(one.magnitude_differences.get(kind) for one in pairs) for kind, _ in kinds.most_common()}
    picks, swapped = compare_picks([(ours, theirs) for ours, theirs in events if ours and theirs], pick_offset_s)
    return Comparison(
        matched=matched,
        missed=missed,
        extra=extra,
        precision=_share(matched, matched + extra),
        recall=_share(matched, matched + missed),
        f1=_share(2 * matched, 2 * matched + missed + extra),
        tolerance_s=tolerance_s,
        tolerance_m=tolerance_m,
        origin_time_s=summarise(pair.time_difference_s for pair in pairs),
        east_m=summarise(pair.east_difference_m for pair in pairs),
        north_m=summarise(pair.north_difference_m for pair in pairs),
        depth_m=summarise(pair.depth_difference_m for pair in pairs),
        epicentre_m=summarise(pair.epicentre_distance_m for pair in pairs),
        hypocentre_m=summarise(pair.hypocentre_distance_m for pair in pairs),
        in_95_region=_share(sum(inside), len(inside)),
        with_region=len(inside),
        magnitudes={kind: differences for kind, differences in by_kind.items() if differences},
        picks=picks,
        phases_swapped=swapped,
        pairs=pairs,
        notes=(*notes, *_near_misses(pairs, tolerance_s)),
    )


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None


def _near_misses(pairs: Sequence[EventPair], tolerance_s: float) -> list[str]:
    """Return a sentence about missed events that a wider tolerance might match with extra ones, if there are any."""
    missed_s, extra_s = (
        np.sort([pair.origin_time.timestamp() for pair in pairs if pair.outcome == outcome])
        for outcome in ("missed", "extra")
    )
    if not (len(missed_s) and len(extra_s)):
        return []
    after = np.searchsorted(extra_s, missed_s)
    apart_s = np.abs(extra_s.take([after - 1, after], mode="clip") - missed_s).min(axis=0)
    if near := int((apart_s <= 3 * tolerance_s).sum()):
        return [f"Missed events within {3 * tolerance_s:g} s of an extra one, which may be the same: {near:,}."]
    if all(pair.outcome != "matched" for pair in pairs):
        nearest = f"The nearest event to one of the reference's is a median {np.median(apart_s):,.1f} s away."
        return [f"{nearest} Check that the reference covers these records, and that its times are UTC."]
    return []
