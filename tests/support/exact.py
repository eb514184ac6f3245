"""The exact wavefield of a point source in a full space: Aki and Richards (2002), equation 4.29.

It shares nothing with the product's forward model, and has the near field that rays lack.
"""

import numpy as np


def gaussian(sigma_s):
    return lambda omega: np.exp(-0.5 * (omega * sigma_s) ** 2)


def brune(corner_hz):
    return lambda omega: 1 / (1 + 1j * omega / (2 * np.pi * corner_hz)) ** 2


def velocity(offset_m, tensor, medium, pulse, origin_s, rate_hz, length, far_field_only=False):
    """(north, east, down) × samples, for a receiver at `offset_m` from the source. The trace is periodic."""
    vp, vs, density = medium
    distance = np.linalg.norm(offset_m)
    ray = np.asarray(offset_m) / distance
    radial, traction, trace = ray * (ray @ tensor @ ray), tensor @ ray, ray * np.trace(tensor)
    omega = 2 * np.pi * np.fft.rfftfreq(length, 1 / rate_hz)[1:]
    p, s = (np.exp(-1j * omega * distance / speed) for speed in (vp, vs))
    terms = [(radial / (vp**3 * distance), 1j * omega * p), ((traction - radial) / (vs**3 * distance), 1j * omega * s)]
    if not far_field_only:
        between = (s * (1 + 1j * omega * distance / vs) - p * (1 + 1j * omega * distance / vp)) / omega**2
        terms += [
            ((15 * radial - 3 * trace - 6 * traction) / distance**4, between),
            ((6 * radial - trace - 2 * traction) / (vp * distance) ** 2, p),
            (-(6 * radial - trace - 3 * traction) / (vs * distance) ** 2, s),
        ]
    spectrum = sum(np.outer(pattern, shape) for pattern, shape in terms) / (4 * np.pi * density)
    spectrum *= pulse(omega) * np.exp(-1j * omega * origin_s)
    motion = rate_hz * np.fft.irfft(np.pad(spectrum, ((0, 0), (1, 0))), length)
    # Zero frequency was left out. The ground is still for most of the trace, which gives the level back.
    return motion - np.median(motion, axis=1, keepdims=True)


def random_tensor(random, mw):
    tensor = random.standard_normal((3, 3))
    tensor += tensor.T
    return tensor * np.sqrt(2) * 10 ** (1.5 * mw + 9.1) / np.linalg.norm(tensor)


def angle_deg(one, other):
    return np.degrees(np.arccos(np.clip((one * other).sum() / np.linalg.norm(one) / np.linalg.norm(other), -1, 1)))
