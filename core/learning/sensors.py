"""Learning each channel's gain, polarity and coupling response, and each sensor's tilt and azimuth.

A channel records H(f) u(f), where u is the modelled ground motion along it. With the events' fits held fixed,

    Ĥ(f) = Σ u* d / Σ |u|²,

summed over all arrivals with their weights, as in surface-consistent deconvolution (Taner and Koehler, 1981). H is then
smoothed by a prior: a gain that is the same at all frequencies, plus a part that grows with frequency, since a clamp or
a spike follows the ground at low frequencies and rings at high ones (Krohn, 1984). No shape of resonance is assumed.

The gains trade with the events' moments, so the geometric mean of all but the odd ones is held at 1.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from focalis.core.learning.training import TrainingEvent
from focalis.core.survey.corrections import Corrections, LearnedChannel, LearnedSensor

# The priors' standard deviations: of a gain, of the coupling response at the highest frequency, and of the rotations.
_GAIN_SIGMA, _COUPLING_SIGMA, _ROTATION_SIGMAS_DEG = 0.3, 1.0, np.array([3.0, 3.0, 8.0])
_COUPLING_POWER, _COUPLING_WIDTH = 1.5, 0.12  # how the response grows with frequency, and its correlation length
_INDEPENDENT_SHARE = 0.5  # similar events share their codas, so the data count for this much of their number
_REVERSAL_SIGMAS = 4.0
_AMPLITUDE_RANGE = (0.1, 10.0)
_CODA_SAMPLES = 18  # about the independent samples of coda after an arrival, on its three channels
_AMPLITUDE_ERROR_RANGE = (0.02, 0.5)


def coupling_covariance(frequencies_hz: np.ndarray) -> np.ndarray:
    """Return the prior covariance of the real part of a coupling response, and likewise of its imaginary part."""
    shares = frequencies_hz / frequencies_hz[-1]
    sigmas = _COUPLING_SIGMA * shares**_COUPLING_POWER
    return np.outer(sigmas, sigmas) * (
        np.exp(-0.5 * (np.subtract.outer(shares, shares) / _COUPLING_WIDTH) ** 2) + 1e-4 * np.eye(len(shares))
    )


def with_sensors(corrections: Corrections, events: Sequence[TrainingEvent]) -> Corrections:
    """Return the corrections with every sensor estimated again from the events' present fits."""
    model = events[0].fit.model
    frequencies_hz = model.frame.frequencies_hz
    sensors = corrections.sensors or tuple(LearnedSensor(name=name) for name in model.context.survey.receiver_numbers)
    synthetics = np.array([one.unit_response_synthetics() for one in events])
    recorded = np.array([one.recorded.spectra for one in events])
    weights = _INDEPENDENT_SHARE * np.array([one.fit.weights for one in events])[..., None, None]

    def by_channel(values: np.ndarray) -> np.ndarray:
        return (weights * values).sum(axis=0).reshape(len(sensors), 2, 3, -1).sum(axis=1)

    products, powers = by_channel(synthetics.conj() * recorded), by_channel(np.abs(synthetics) ** 2)
    low = slice(max(2, len(frequencies_hz) // 2))
    is_reversed = products[..., low].real.sum(axis=-1) < -_REVERSAL_SIGMAS * np.sqrt(powers[..., low].sum(axis=-1))
    responses = _smoothed(np.where(is_reversed[..., None], -products, products), powers, frequencies_hz)
    amplitudes = np.clip(np.abs(responses), *_AMPLITUDE_RANGE)
    gains = amplitudes[..., 0].copy()
    amplitudes /= gains[..., None]
    is_live = powers.any(axis=-1)
    logs = np.log(gains[is_live])
    gains[is_live] /= np.exp(logs[np.abs(logs - np.quantile(logs, 0.5, method="lower")) < 2 * _GAIN_SIGMA].mean())
    phases = np.unwrap(np.angle(responses))
    rotations_deg = _rotations_deg(events, np.array([one.rotation_deg for one in sensors]))
    reversed_slots = model.context.records.reversed_slots
    learned = tuple(
        LearnedSensor(
            name=sensor.name,
            rotation_deg=tuple(rotations_deg[r].round(2).tolist()),
            channels=tuple(
                LearnedChannel(
                    gain=round(gains[r, c], 4),
                    polarity=-old.polarity if is_reversed[r, c] else old.polarity,
                    was_reversed=(r, c) in reversed_slots,
                    amplitudes=amplitudes[r, c].round(4).tolist(),
                    phases_rad=phases[r, c].round(4).tolist(),
                )
                for c, old in enumerate(sensor.channels)
            ),
        )
        for r, sensor in enumerate(sensors)
    )
    return corrections.model_copy(update={"sensors": learned, "frequencies_hz": tuple(frequencies_hz.tolist())})


def _smoothed(products: np.ndarray, powers: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """Return the posterior mean of each response, whose least-squares value is `products` over `powers`."""
    coupling = coupling_covariance(frequencies_hz)

    def departure(covariance: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        system = covariance * powers[..., None, :] + np.eye(len(covariance))
        return np.linalg.solve(system, (slopes @ covariance)[..., None])[..., 0]

    return 1 + departure(coupling + _GAIN_SIGMA**2, products.real - powers) + 1j * departure(coupling, products.imag)


def _rotations_deg(events: Sequence[TrainingEvent], present_deg: np.ndarray) -> np.ndarray:
    """Return each sensor's rotation vector (receiver, axis) after one Gauss-Newton step from `present_deg`."""
    information, slope = np.zeros((2 * len(present_deg), 3, 3)), np.zeros((2 * len(present_deg), 3))
    for fit in (event.fit for event in events):
        motion = (fit.rays.motions[..., 0, :] @ fit.tensor).transpose(0, 2, 1) @ (
            fit.placed_paths() * fit.model.frame.pulse(fit.log_corner)
        )
        # A channel along a, turned by the small rotation ω, records ω · (a × u) more of the motion u.
        turned = np.cross(np.eye(3)[:, None], fit.windows.axes[:, None]) @ motion[:, None] * np.radians(1)
        columns = np.ascontiguousarray(turned).reshape(len(turned), 3, -1).view(float)
        residual = (fit.windows.spectra - fit.windows.axes @ motion).reshape(len(turned), -1, 1)[..., 0].view(float)
        weights = _INDEPENDENT_SHARE * fit.weights[:, None]
        information += columns @ columns.transpose(0, 2, 1) * weights[..., None]
        slope += (columns @ residual[..., None])[..., 0] * weights
    information, slope = information[0::2] + information[1::2], slope[0::2] + slope[1::2]
    precisions = _ROTATION_SIGMAS_DEG**-2
    steps_deg = np.linalg.solve(information + np.diag(precisions), (slope - precisions * present_deg)[..., None])[
        ..., 0
    ]
    return (Rotation.from_rotvec(steps_deg, degrees=True) * Rotation.from_rotvec(present_deg, degrees=True)).as_rotvec(
        degrees=True
    )


def amplitude_error(events: Sequence[TrainingEvent]) -> float:
    """Return the standard deviation of an arrival's amplitude on one channel about the modelled one.

    It is a share of the root of the window's signal energy, and is the median over the events. Their fits absorb a part
    of the error, so it is taken to be at least what the coda in the rest of the window would cause.
    """
    shares = []
    for fit in (event.fit for event in events):
        shapes = fit.placed_paths()[:, 0] * fit.model.frame.pulse(fit.log_corner)
        shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
        errors = ((fit.windows.spectra - fit.synthetics()) * shapes.conj()[:, None]).real.sum(axis=-1)
        is_live = fit.windows.axes.any(axis=-1)
        noise = (np.abs(shapes[:, None] * fit.model.response_scales / fit.model.arrival_responses) ** 2).sum(
            axis=-1
        ) * fit.windows.interference[:, None]
        shares.append(((errors**2 - noise) * is_live).sum() / max(is_live.sum(axis=1) @ fit.signals, 1e-30))
    of_coda = np.mean([event.unexplained_share() for event in events]) / _CODA_SAMPLES
    return round(float(np.clip(np.sqrt(max(np.median(shares), of_coda)), *_AMPLITUDE_ERROR_RANGE)), 3)
