"""The locators, which locate known events again, and the relocators, which place them relative to one another.

A locator's code is a class like `PickLocator`, made from a `ProcessingContext` and its options. The code of one that
needs the wave solver is instead a function from a `WaveWindow` and a threshold to that window's solutions.

A relocator's code is a function from a `RelocationCluster` to the differential times that link its events, and the
numbers of the events that are held fixed.
"""

from typing import TYPE_CHECKING

from focalis.core.registries.base import Basis, Method, Need, Option, Registry
from focalis.core.registries.wave_solver import WAVE_SOLVER_OPTIONS

MAX_FIXED_DEPTH_M = 1e6

MISFITS = Registry(
    "misfit",
    Method(name="l1", label="Least absolute residuals (L1)"),
    Method(name="l2", label="Least squares (L2)"),
    Method(name="edt", label="Equal differential times (EDT)", source="Lomax, 2005"),
)
SIMILARITIES = Registry(
    "similarity measure",
    Method(name="likelihood", label="Gaussian likelihood"),
    Method(name="correlation", label="Cross-correlation"),
    Method(name="difference", label="Difference"),
    Method(name="ratio", label="Ratio"),
    Method(name="information", label="Mutual information"),
)

LOCATORS = Registry(
    "location method",
    Method(
        name="picks",
        label="Location from picks",
        summary="Fits arrival times and the polarisations of P and S. One well gives no azimuth unless its "
        "sensors are oriented.",
        source="Geiger, 1912",
        code="location.pick_locator:PickLocator",
        options=(
            Option(
                name="misfit",
                label="Misfit",
                description="L1 is little affected by a wrong pick, and EDT by several. By default, the project's.",
                kind=MISFITS,
            ),
            Option(
                name="fixed_depth_m",
                label="Fixed depth (m)",
                description="Hold every event at this depth. By default, the project's, which is usually none.",
                kind=float,
                above=-MAX_FIXED_DEPTH_M,
                below=MAX_FIXED_DEPTH_M,
            ),
        ),
        needs=(Need.PICKS,),
        basis=Basis.PICKS,
    ),
    Method(
        name="time-reversal",
        label="Time reversal",
        summary="Locates overlapping or unpickable events, with a probability. Travel times must be right to half a "
        "period.",
        source="Xuan, 2009",
        code="inversion.waveform.joint_solution:WaveWindow.locate_by_time_reversal",
        options=(
            Option(
                name="similarity",
                label="Similarity measure",
                description="How the reconstructed and the predicted wavefields are compared. By default, the "
                "project's.",
                kind=SIMILARITIES,
            ),
            *WAVE_SOLVER_OPTIONS,
        ),
        needs=(Need.RECORDS, Need.PULSE, Need.WAVE_SOLVER),
        basis=Basis.WAVEFORMS,
    ),
)
PICK_LOCATORS = LOCATORS.without(Need.WAVE_SOLVER)

RELOCATORS = Registry(
    "relocation method",
    Method(
        name="double-difference",
        label="Double difference",
        summary="Sharpens a cluster by differential times between neighbours. It cannot move the cluster as a whole.",
        source="Waldhauser and Ellsworth, 2000",
        code="location.relative.cluster:RelocationCluster.link_neighbours",
        basis=Basis.DIFFERENTIAL_TIMES,
    ),
    Method(
        name="master",
        label="Master event",
        summary="Places each family relative to its best event, whose position must be well known.",
        source="Bestmann, 2019",
        code="location.relative.cluster:RelocationCluster.link_to_masters",
        needs=(Need.RECORDS, Need.FAMILIES),
        basis=Basis.DIFFERENTIAL_TIMES,
    ),
    Method(
        name="subspace",
        label="Singular vector",
        summary="Places each family relative to its first singular vector, for when no one event is strong enough.",
        source="Bestmann, 2019",
        code="pipeline.relocate:link_to_singular_vectors",
        needs=(Need.RECORDS, Need.FAMILIES),
        basis=Basis.DIFFERENTIAL_TIMES,
    ),
)

if TYPE_CHECKING:
    LocateMethod = str
    RelocateMethod = str
    Misfit = str
    Similarity = str
else:
    LocateMethod = PICK_LOCATORS.literal
    RelocateMethod = RELOCATORS.literal
    Misfit = MISFITS.literal
    Similarity = SIMILARITIES.literal
