"""The learned corrections of a stored project stay valid and readable. `make.py` shows how they were stored."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from focalis import core


def test_stored_corrections_are_still_in_use_and_read_the_same(tmp_path):
    found = core.read_corrections(shutil.copytree(Path(__file__).with_name("settings-1-catalog-2"), tmp_path / "job"))
    assert found.event_count == 30 and found.pulse == core.GaussianPulse(sigma_s=0.002)
    assert [(test.part, test.is_kept) for test in found.tests] == [
        ("attenuation", False),
        ("sensors", True),
        ("delays", True),
    ]
    assert found.source_terms.delays_s(np.array([0.0, 50, 2000]))[0, 7] == pytest.approx([0.0005, 0.002])
    _, reversed_vertical, weak, tilted, *_ = found.sensors
    assert (reversed_vertical.channels[2].polarity, weak.channels[1].gain, tilted.rotation_deg) == (
        -1,
        0.3,
        (5, 12, -2),
    )
    assert found.responses(np.array([150.0]))[0, 0, 0] == pytest.approx(1.05 / 0.4j, abs=1e-5)
    assert (found.roughness.horizontal_m, found.timed_sources[1].position_m) == (140, (0, 50, 2000))
