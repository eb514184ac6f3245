"""One made-up event for each kind of mechanism that the catalogue can hold."""

import numpy as np

from focalis import core
from focalis.core.catalog.flags import QcFlag
from focalis.core.catalog.mechanism import MechanismObservation
from focalis.core.source.moment_tensor import Axis, Plane
from support.catalogs import at

UNIT_NORM_MW = (np.log10(0.5**0.5) - 9.1) / 1.5
MECHANISMS = {
    "motions": core.Mechanism(
        method="polarities",
        plane=Plane(30.0, 40.0, 75.0),
        quality="B",
        error_deg=22.5,
        polarity_count=17,
        polarity_misfit=0.125,
        probability=0.75,
        azimuthal_gap_deg=85.0,
        amplitude_misfit=0.25,
        alternatives=(Plane(200.0, 80.0, -10.0),),
        accepted_planes=(Plane(35.0, 42.0, 70.0), Plane(25.0, 38.0, 81.0)),
        observations=(
            MechanismObservation("R 1", "polarity", 1.0, 0.5, 0.9, 120.0, 40.0),
            MechanismObservation("R2", "s_over_p", 3.0, 2.5, 1.0, 100.0, 250.0),
        ),
    ),
    "composite": core.Mechanism(
        method="composite", plane=Plane(300.0, 70.0, -120.0), quality="C", related_events=("motions", "full")
    ),
    "full": core.Mechanism(
        method="amplitudes",
        tensor=core.MomentTensor.from_fault(110, 60, -30, mw=0.6, slip_angle_deg=25),
        quality="A",
        error_deg=8.0,
        variance_reduction=0.875,
        rank=6,
        condition=4.0,
        constraint="full",
        non_double_couple_p_value=0.002,
        amplitude_misfit=0.2,
        observations=(MechanismObservation("R2", "sh_area_m_s", -2e-9, -2.5e-9, 1.0, 100.0, 250.0),),
    ),
    "shear": core.Mechanism(
        method="amplitudes",
        tensor=core.MomentTensor.from_fault(10, 50, 90, mw=0.9),
        quality="B",
        constraint="double-couple",
    ),
    "relative": core.Mechanism(
        method="relative",
        tensor=core.MomentTensor.from_fault(115, 55, -35, mw=UNIT_NORM_MW, slip_angle_deg=5),
        quality="D",
        constraint="full",
        non_double_couple_p_value=0.5,
        related_events=("full",),
    ),
    "one well": core.Mechanism(
        method="bomp",
        tensor=core.MomentTensor(2e9, 1e9, -3e9, 0.0, 4e9, -1e9),
        rank=5,
        unresolved_axis=Axis(90.0, 0.0),
    ),
    "none": None,
}
_FLAGS = {"motions": (QcFlag.TWO_MECHANISMS,), "none": (QcFlag.TOO_FEW_POLARITIES,)}


def events_of_every_kind():
    """Return an event for each of `MECHANISMS`. All have a spectral Mw of 1, which is no tensor's own."""
    return [
        core.Event(
            name=name,
            solution=core.Solution(
                origin_time=at(10 * number),
                east_m=10.0 * number,
                north_m=-15.0 * number,
                depth_m=2e3,
                mw=1.0,
                spectral_mw=1.0,
                method="picks",
                mechanism=mechanism,
                flags=_FLAGS.get(name, ()),
            ),
        )
        for number, (name, mechanism) in enumerate(MECHANISMS.items())
    ]
