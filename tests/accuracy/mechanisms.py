"""The mechanisms that `run` gives untended, on real networks and on a synthetic ice stream."""

from itertools import combinations

import numpy as np

from accuracy.figures import Figure, at_least, at_most, between, exactly, measures
from focalis import core
from focalis.core.source.moment_tensor import kagan_angle_deg
from support import glacier
from support.shared import processed
from support.surveys import configure

_SIMILAR = 0.6  # the correlation over the whole network above which two events should have one mechanism


def _share_with_mechanism(events, target=None, which="events"):
    share = 100 * np.mean([event.solution.mechanism is not None for event in events])
    return Figure(f"of {len(events)} {which}, those with a mechanism (%)", share, target)


def _polarity_count(event):
    return sum(pick.polarity is not None for pick in event.picks)


def _agreement(folder, families, of):
    """Yield the Kagan angles between the mechanisms of similar events, and between those of the other pairs."""
    matrices = {
        event.name: core.MomentTensor.from_fault(*mechanism.planes[0], 0).matrix
        for event in core.read_events(folder)
        if (mechanism := event.solution.mechanism) and (of == "all" or mechanism.method == of)
    }
    angles_deg = {True: [], False: []}
    for (i, one), (j, other) in combinations(enumerate(families.clear), 2):
        if one in matrices and other in matrices:
            angles_deg[bool(families.similarity[i, j] > _SIMILAR)].append(
                kagan_angle_deg(matrices[one], matrices[other])
            )
    for is_similar, own in angles_deg.items():
        if own:
            label = f"{of}: median Kagan angle of {len(own)} {'similar' if is_similar else 'other'} pairs (°)"
            yield Figure(label, np.median(own), guard=at_most(30 if of == "all" else 50) if is_similar else None)


def _untended(source, folder):
    events = core.read_events(processed(source, folder))
    yield _share_with_mechanism(events)
    well_read = [event for event in events if _polarity_count(event) >= 8]
    yield _share_with_mechanism(well_read, at_least(70), "events with eight polarities or more")
    families = core.find_families(folder)
    yield from _agreement(folder, families, "all")
    # A relative tensor leans on its neighbours, so only those from first motions are an independent test.
    core.find_mechanisms(folder, method="polarities")
    yield from _agreement(folder, families, "polarities")


@measures("field/dike", slow=True)
def dike_mechanisms(folder):
    """`run` with no tending"""
    yield from _untended("field/dike", folder)


@measures("field/corinth", slow=True)
def corinth_mechanisms(folder):
    """`run` with no tending"""
    yield from _untended("field/corinth", folder)


@measures(slow=True)
def ice_stream(folder):
    """The onset stack on 100 weak basal events under ten stations, one of which is reversed"""
    random = np.random.default_rng(1)
    quakes = glacier.icequakes(100, random, least_mw=-2.1)
    configure(glacier.write_survey(folder, quakes, random, reversed_station="G2"), search={"method": "stack"})
    summary = core.run(folder).mechanisms
    events = core.read_events(folder)
    yield _share_with_mechanism(events, at_least(30))
    yield Figure(
        "the reversed station, and no other, is reported", summary.reversed_receivers == ("G2",), guard=exactly(1)
    )
    yield Figure(
        "median Kagan angle to the truth (°)", np.median(glacier.errors_deg(events, quakes)), guard=at_most(25)
    )
    covered = [
        angle_deg <= event.solution.mechanism.error_deg
        for event in events
        for angle_deg in glacier.errors_deg([event], quakes)
    ]
    yield Figure("those within their stated error (%)", 100 * np.mean(covered), guard=between(50, 100))
