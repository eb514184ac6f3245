"""The list of all measurements, and of the data sets in ../shared that have none."""

from accuracy import (
    amplitude_tensors,
    cases,
    demo,
    detectors,
    field,
    files,
    first_motions,
    joint_inversion,
    magnitudes,
    mechanisms,
    networks,
    papers,
    pick_locations,
    pulse,
    reference,
    relative,
    relocation,
    resaved,
    rough,
    single_station,
    stress,
    time_reversal,
    travel_times,
    volcano,
)
from accuracy.figures import Measurement

MEASUREMENTS = [
    one
    for module in (
        cases,
        rough,
        resaved,
        field,
        networks,
        detectors,
        magnitudes,
        mechanisms,
        first_motions,
        amplitude_tensors,
        relative,
        stress,
        travel_times,
        volcano,
        joint_inversion,
        relocation,
        time_reversal,
        single_station,
        pick_locations,
        pulse,
        files,
        reference,
        papers,
        demo,
    )
    for one in vars(module).values()
    if isinstance(one, Measurement)
]


def group_of(measurement):
    """Return the path of a measurement's data, or "papers" if it makes its own records."""
    return measurement.source or "papers"


def named(word):
    """Return the measurements that have this name, or whose data lie in this folder."""
    return [one for one in MEASUREMENTS if word == one.name or f"{group_of(one)}/".startswith(f"{word.rstrip('/')}/")]


def unmeasured(shared):
    """Return the paths of the data sets in `shared` that no measurement uses."""
    paths = [*shared.glob("cases/*/"), *shared.glob("field/*/"), *shared.glob("reference/*")]
    sources = {path.relative_to(shared).as_posix() for path in paths if path.name != "README.md"}
    return sorted(sources - {one.source for one in MEASUREMENTS})
