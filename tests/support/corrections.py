"""Learned corrections that are written out in full, so that a test need not learn them."""

import numpy as np

from focalis import core
from focalis.core.catalog.store import Store
from focalis.core.context.stored_corrections import StoredCorrections, store_corrections
from focalis.core.earth.random_medium import usual_roughness
from focalis.core.earth.source_terms import SourceTerms
from focalis.core.survey.corrections import HeldOutTest, LearnedChannel, LearnedSensor, TimedSource
from support.surveys import WELL_A, WELL_B

NAMES = tuple(WELL_A | WELL_B)
FREQUENCIES_HZ = np.arange(0, 501, 5.0)


def ringing(frequency_hz):
    """Return the response of a clamp that resonates at 150 Hz with a damping of 0.2, and so peaks at 2.55 at 144 Hz."""
    ratio = frequency_hz / 150
    return 1 / (1 - ratio**2 + 0.4j * ratio)


def channel(gain=1.05, polarity=1, rings=False):
    response = ringing(FREQUENCIES_HZ) if rings else np.ones(len(FREQUENCIES_HZ))
    amplitudes, phases_rad = np.abs(response).tolist(), np.unwrap(np.angle(response)).tolist()
    return LearnedChannel(gain=gain, polarity=polarity, amplitudes=amplitudes, phases_rad=phases_rad)


def example_corrections():
    """Return corrections for the receivers of a `Job`, in which Q was not kept.

    A0's first horizontal rings, A1's vertical is reversed, A2's second horizontal has a gain of 0.3, A3 is tilted by
    13°, and A4 is dead. At every receiver, P is delayed by 1 ms per 100 m east, and S by 2 ms everywhere.
    """
    usual = channel()
    channels = {
        "A0": (channel(rings=True), usual, usual),
        "A1": (usual, usual, channel(polarity=-1)),
        "A2": (usual, channel(0.3), usual),
        "A4": (channel(1),) * 3,
    }
    delays_us = np.full((2, 2, 2, len(NAMES), 2), 2000.0)
    delays_us[:, 0, ..., 0], delays_us[:, 1, ..., 0] = -600, 600
    box = {"low_m": (-60, -60, 1960), "high_m": (60, 60, 2040), "shape": (2, 2, 2)}
    return core.Corrections(
        event_count=30,
        tests=(
            HeldOutTest(part="attenuation", before=0.3, after=0.299, is_kept=False),
            HeldOutTest(part="sensors", before=0.3, after=0.12, is_kept=True),
            HeldOutTest(part="delays", before=0.0009, after=0.0002, is_kept=True),
        ),
        source_terms=SourceTerms(receivers=NAMES, delays_us=delays_us.ravel().tolist(), **box),
        sensors=tuple(
            LearnedSensor(
                name=name,
                rotation_deg=(5, 12, -2) if name == "A3" else (0, 0, 0),
                channels=channels.get(name, (usual,) * 3),
            )
            for name in NAMES
        ),
        frequencies_hz=FREQUENCIES_HZ.tolist(),
        pulse=core.GaussianPulse(sigma_s=0.002),
        roughness=usual_roughness(420),
        timed_sources=tuple(
            TimedSource(position_m=(0, east_m, 2000), is_shot=False, errors_s=(1e-4,) * (2 * len(NAMES)))
            for east_m in (-50, 50)
        ),
    )


def store(folder, corrections, recorded_s=10.0):
    """Store corrections as `run` would. None says that it found too few events to learn from."""
    project = core.open_project(folder)
    with Store(project.catalog_path, create=True) as opened:
        store_corrections(opened, project, None, StoredCorrections(corrections, bool(corrections), recorded_s))
    return folder
