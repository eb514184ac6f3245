"""The shear-tensile constraint in the waveform inversions, in rock whose Lamé ratio is far from 1."""

import numpy as np
import pytest

from focalis import core
from support import exact
from support.pulse_areas import DENSITY_KG_M3, LAME_RATIO, VP_M_S, VS_M_S, dislocation
from support.surveys import WELL_A, Job, Planted


@pytest.mark.parametrize("method", ["bomp", "semi-coherent", "stack"])
def test_an_opening_fault_is_recovered_from_one_well(tmp_path, method):
    true = dislocation(np.random.default_rng(3), 20, 1e7)
    settings = {"source": {"constraint": "shear-tensile"}, "search": {"method": method}}
    job = Job(WELL_A, (VP_M_S, VS_M_S, DENSITY_KG_M3), duration_s=3, far_field_only=True, settings=settings)
    core.run(job.write(tmp_path, [Planted(1.5, np.array([10, -20, 2005]), true)]))
    (event,) = core.read_events(tmp_path)
    mechanism = event.solution.mechanism
    assert (mechanism.rank, mechanism.constraint) == (5, "shear-tensile") and mechanism.non_double_couple_p_value < 0.1
    assert exact.angle_deg(mechanism.tensor.matrix, true) < (10 if method == "semi-coherent" else 5)
    least, middle, greatest = np.linalg.eigvalsh(mechanism.tensor.matrix)
    assert 2 * middle / (greatest + least - 2 * middle) == pytest.approx(LAME_RATIO)
