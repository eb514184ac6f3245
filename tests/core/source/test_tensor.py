import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.imaging import beachball

from focalis.core import BrunePulse, GaussianPulse, MomentTensor


@given(st.floats(1, 359), st.floats(5, 85), st.floats(-179, 179))
def test_planes_are_the_fault_and_obspys_auxiliary_plane(strike, dip, rake):
    tensor = MomentTensor.from_fault(strike, dip, rake, mw=-1.5)
    assert any(np.allclose(plane, (strike, dip, rake), atol=1e-5) for plane in tensor.planes)
    for plane in tensor.planes:
        np.testing.assert_allclose(
            MomentTensor.from_fault(*plane, mw=-1.5).matrix, tensor.matrix, atol=1e-6 * tensor.moment_nm
        )
    assert (tensor.mw, tensor.dc_percent, tensor.slip_angle_deg) == pytest.approx((-1.5, 100, 0), abs=1e-6)


def test_planes_and_axes_match_obspy():
    tensor = MomentTensor(-2.836, -1.067, 1.033, 3.458, 1.066, -0.304)
    theirs = beachball.MomentTensor(tensor.mdd, tensor.mnn, tensor.mee, tensor.mnd, -tensor.med, -tensor.mne, 0)
    plane = beachball.mt2plane(theirs)
    assert any(np.allclose(ours, (plane.strike, plane.dip, plane.rake - 360), atol=1e-3) for ours in tensor.planes)
    for ours, axis in zip(tensor.axes, beachball.mt2axes(theirs)[::-1], strict=True):
        assert ours == pytest.approx((axis.strike, axis.dip), abs=1e-3)


def test_an_opening_crack_in_a_poisson_solid():
    crack = MomentTensor(1, 0, 0, 3, 0, 1)
    assert (crack.iso_percent, crack.clvd_percent, crack.dc_percent) == pytest.approx((500 / 9, 400 / 9, 0), abs=1e-9)
    assert crack.slip_angle_deg == pytest.approx(90)
    assert MomentTensor(-1, 0, 0, -3, 0, -1).clvd_percent == pytest.approx(-400 / 9)


def test_the_slip_angle_comes_back():
    assert MomentTensor.from_fault(40, 70, 20, 0, slip_angle_deg=35).slip_angle_deg == pytest.approx(35)


def test_an_explosion_has_no_planes():
    explosion = MomentTensor(2, 0, 0, 2, 0, 2)
    assert (explosion.iso_percent, explosion.planes, explosion.axes, explosion.slip_angle_deg) == (
        100,
        None,
        None,
        None,
    )


def test_pulses_are_their_textbook_shapes():
    time_s = np.fft.fftfreq(8192, 1 / 8192) / 1e4
    frequency_hz = np.fft.rfftfreq(8192, 1e-4)
    brune, bell = (
        1e4 * np.fft.irfft(p.spectrum(frequency_hz)) for p in (BrunePulse(corner_hz=10), GaussianPulse(sigma_s=0.01))
    )
    corner = 2 * np.pi * 10
    np.testing.assert_allclose(brune, np.maximum(time_s, 0) * corner**2 * np.exp(-corner * np.abs(time_s)), atol=0.05)
    np.testing.assert_allclose(bell, np.exp(-0.5 * (time_s / 0.01) ** 2) / (0.01 * np.sqrt(2 * np.pi)), atol=1e-6)
