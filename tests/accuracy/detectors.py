"""The STA/LTA trigger on the real networks, and what the template detectors add to a finished catalogue."""

import numpy as np

from accuracy.figures import Figure, at_least, at_most, exactly, measures
from focalis import core
from support.shared import SHARED, copy_of, processed

# For each data set, the tolerance of origin times in seconds, and how many of its events the trigger must find.
_TRIGGERED = {"ruhr": (0.5, 3), "coso": (0.5, 1), "corinth": (1, 2), "elk": (0.3, 1), "unterhaching": (2, 3)}
_TRIGGERED |= {"alpine": (1.5, 14)}


@measures("field/ruhr", slow=True)
def sta_lta_on_networks(folder):
    """`detect --method stalta` on six real networks, with their own settings and with those that `init` proposes"""
    for name, (tolerance_s, needed) in _TRIGGERED.items():
        source = SHARED / "field" / name
        reference = copy_of(f"field/{name}", folder / name / "reference")
        core.import_catalog(reference, source / "truth/events.csv")
        tables = {table: source / f"{table}.csv" for table in ("receivers", "velocity")}
        proposed = core.create_project(folder / name / "init", records=[source / "waveforms"], **tables)
        for label, project in ((name, copy_of(f"field/{name}", folder / name / "own")), (f"{name}, init", proposed)):
            core.detect(project, method="stalta")
            found = core.compare(project, reference, tolerance_s=tolerance_s)
            yield Figure(f"{label}: events found, of {found.matched + found.missed}", found.matched, at_least(needed))
            yield Figure(f"{label}: events that the reference lacks", found.extra)


def _shared_picks(folder):
    """Return how many picks of template detections lie within a period of another event's pick at that receiver."""
    period_s = np.prod(core.open_project(folder).settings.records.band_hz) ** -0.5
    picks, events = core.picks_frame(folder), core.events_frame(folder)
    pairs = picks[picks.event.isin(events.event[events.template.notna()])].merge(picks, on="receiver")
    is_near = (pairs.time_x - pairs.time_y).dt.total_seconds().abs() < period_s
    return int((is_near & (pairs.event_x != pairs.event_y)).sum())


@measures("cases/rough-two-wells", slow=True)
def templates_among_tube_waves(folder):
    """`detect --method matched` after `run`, in two wells with tube waves and electrical bursts"""
    truth = SHARED / "cases/rough-two-wells/truth/events.csv"
    before = core.compare(processed("cases/rough-two-wells", folder), truth, tolerance_s=0.1)
    core.detect(folder, method="matched")
    after = core.compare(folder, truth, tolerance_s=0.1)
    yield Figure("true events added", after.matched - before.matched)
    yield Figure("false events added", after.extra - before.extra, exactly(0))
    yield Figure("their picks that another event has too", _shared_picks(folder), guard=at_most(2))


@measures("field/dike", slow=True)
def templates_in_a_swarm(folder):
    """`detect --method matched` after `run`, where events follow one another within seconds"""
    yield Figure("events added", core.detect(processed("field/dike", folder), method="matched").added)
    yield Figure("their picks that another event has too", _shared_picks(folder), exactly(0))
