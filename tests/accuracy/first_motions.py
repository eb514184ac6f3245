"""Mechanisms from first motions and S/P ratios: against HASH and SKHASH, and against synthetic truth."""

from dataclasses import replace

import numpy as np

from accuracy.figures import Figure, at_least, at_most, between, exactly, measures
from focalis import core
from focalis.core.mechanisms.composite import composite_mechanism
from focalis.core.mechanisms.first_motions import first_motion_mechanism
from focalis.core.mechanisms.station_corrections import StationCorrections
from focalis.core.mechanisms.station_errors import station_corrections_from
from focalis.core.project.settings import MechanismSettings
from focalis.core.source.moment_tensor import Plane
from support.first_motions import GLACIER, VOLCANO, Network, imported, kagan_deg, plane_near, random_plane
from support.shared import SHARED, scoring

NORTHRIDGE, GEYSERS = "field/northridge", "field/geysers"
SETTINGS = MechanismSettings()
TWO_IN_THREE = between(58, 78)


def _angles_to_reference_deg(case, folder, amplitudes, reference):
    """Run `mechanisms --method polarities`, and return the Kagan angles to the reference's events of quality A or B."""
    project, _ = imported(case, folder, amplitudes)
    core.find_mechanisms(project, method="polarities")
    ours = {event.name: event.solution.mechanism for event in core.read_events(project)}
    return [
        kagan_deg(ours[row["event"]].plane, [float(row[f"{name}_deg"]) for name in ("strike", "dip", "rake")])
        for row in scoring().rows(SHARED / case / "truth" / reference)
        if row.get("quality", "A") in "AB"
    ]


@measures(NORTHRIDGE, slow=True)
def northridge_first_motions(folder):
    """`mechanisms --method polarities`, compared with HASH"""
    angles_deg = _angles_to_reference_deg(NORTHRIDGE, folder, "amplitudes.csv", "events.csv")
    yield Figure(f"median Kagan angle of {len(angles_deg)} events (°)", np.median(angles_deg), at_most(10))
    yield Figure("p90 Kagan angle (°)", np.percentile(angles_deg, 90), at_most(25))


@measures(GEYSERS, slow=True)
def geysers_first_motions(folder):
    """`mechanisms --method polarities` on the signs alone, compared with SKHASH's events of quality A and B"""
    angles_deg = _angles_to_reference_deg(GEYSERS, folder, "polarities.csv", "first_motions.csv")
    yield Figure(f"median Kagan angle of {len(angles_deg)} events (°)", np.median(angles_deg), at_most(10))


def _reversal_figures(case, folder, amplitudes, least_percent):
    project, by_name = imported(case, folder, amplitudes)
    events = list(by_name.values())
    counts = np.sum([one.polarities != 0 for one in events], axis=0)
    names = [receiver.name for receiver, count in zip(project.survey.receivers, counts, strict=True) if count >= 8]

    def reported(*flipped):
        changed = [one.corrected(StationCorrections(reversed=flipped)) for one in events]
        return set(station_corrections_from(changed, SETTINGS).reversed)

    reports = {name: reported(name) for name in names}
    found = 100 * np.mean([name in own for name, own in reports.items()])
    yield Figure("stations reported with none flipped", len(reported()), exactly(0))
    yield Figure(f"flipped stations reported, of {len(names)} (%)", found, guard=at_least(least_percent))
    yield Figure("other stations reported then", sum(len(own - {name}) for name, own in reports.items()), exactly(0))


@measures(NORTHRIDGE, slow=True)
def northridge_reversals(folder):
    """Each station with eight or more polarities is flipped in turn. The events are few and alike."""
    yield from _reversal_figures(NORTHRIDGE, folder, "amplitudes.csv", 55)


@measures(GEYSERS, slow=True)
def geysers_reversals(folder):
    """Each station is flipped in turn"""
    yield from _reversal_figures(GEYSERS, folder, "polarities.csv", 80)


def _errors_deg(faults, results):
    """Return the true and the stated errors of those results that are mechanisms, and their qualities."""
    pairs = [(fault, one) for fault, one in zip(faults, results, strict=True) if isinstance(one, core.Mechanism)]
    rows = [(kagan_deg(fault, one.plane), one.error_deg, one.quality) for fault, one in pairs]
    return tuple(map(np.array, zip(*rows, strict=True)))


def _trial(network, count=400, like=None, **options):
    random = np.random.default_rng(18)
    faults = [plane_near(like, 15, random) if like else random_plane(random) for _ in range(count)]
    events = [network.observe(fault, random, **options) for fault in faults]
    return _errors_deg(faults, [first_motion_mechanism(one, SETTINGS) for one in events])


def _covered(label, true_deg, stated_deg, target=None):
    return Figure(f"{label}: truth within the stated error (%)", 100 * np.mean(true_deg <= stated_deg), target)


@measures(slow=True)
def eight_stations(_):
    """400 random faults under eight stations, with a tenth of the polarities wrong and S/P off by 0.25 in log10"""
    signs, both = _trial(Network(), has_ratios=False), _trial(Network())
    yield Figure("polarities: median error (°)", np.median(signs[0]))
    yield Figure("with S/P: median error (°)", np.median(both[0]), at_most(round(0.6 * np.median(signs[0]))))
    yield _covered("polarities", *signs[:2], TWO_IN_THREE)
    yield _covered("with S/P", *both[:2], TWO_IN_THREE)
    for scatter in (0.1, 0.4):
        yield _covered(f"with S/P off by {scatter}", *_trial(Network(ratio_scatter=scatter), 200)[:2])
    true_deg, _, qualities = map(np.concatenate, zip(signs, both, strict=True))
    for quality in "ABCD":
        own_deg = true_deg[qualities == quality]
        yield Figure(f"quality {quality}: median error of {len(own_deg)} events (°)", np.median(own_deg))


@measures(slow=True)
def sparse_first_motions(_):
    """Synthetic basal icequakes with 4 polarities and 10 ratios, and volcanic events with 8 polarities alone"""
    trials = {
        "glacier": (_trial(GLACIER, 200, like=Plane(0, 5, 90), polarities=4), 30),
        "volcano": (_trial(VOLCANO, 200, polarities=8, has_ratios=False), 70),
    }
    for label, ((true_deg, stated_deg, _), least_percent) in trials.items():
        yield Figure(f"{label}: events with a mechanism (%)", len(true_deg) / 2, at_least(least_percent))
        yield Figure(f"{label}: median error (°)", np.median(true_deg))
        yield _covered(label, true_deg, stated_deg, TWO_IN_THREE)


@measures(slow=True)
def composite_mechanisms(_):
    """100 clusters of 20 events with 4 polarities and 10 ratios. Each path has its own error of 0.18 in log10 S/P."""
    random, network = np.random.default_rng(18), replace(GLACIER, spread=0.03, ratio_scatter=0.18)
    faults, results = [random_plane(random) for _ in range(100)], []
    for fault in faults:
        paths = 10 ** random.normal(0, 0.18, network.stations)
        events = [network.observe(plane_near(fault, 10, random), random, polarities=4) for _ in range(20)]
        results.append(composite_mechanism([replace(one, s_over_p=one.s_over_p * paths) for one in events], SETTINGS))
    true_deg, stated_deg, _ = _errors_deg(faults, results)
    yield Figure("median error (°)", np.median(true_deg))
    yield _covered("composite", true_deg, stated_deg, TWO_IN_THREE)
