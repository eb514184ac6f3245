"""Learning Q and the shape of the source spectrum from the shapes of the direct arrivals' spectra.

The recorded spectrum of an arrival is the modelled one times exp(Σ p_j φ_j(f)), for small changes p_j. Two of those
belong to the arrival alone, its amplitude and its time, and one to its event, the corner frequency. They are
eliminated. What is left is 1/Q of P and of S, for which φ = T (2i f ln(f / f0) − π f) with the travel time T, and the
fall-off n of the source spectrum. So Q comes from how the spectra of P and S of one event differ, and from how they
change with distance, as in the spectral ratio method (Båth, 1974). The levels of the spectra play no part.

Whatever all sensors have in common, such as an anti-alias filter, looks like attenuation near the source. It can be
allowed for as a further unknown.
"""

from collections.abc import Sequence

import numpy as np

from focalis.core.learning.sensors import coupling_covariance
from focalis.core.learning.training import TrainingEvent
from focalis.core.source.pulse import BrunePulse, corner_hz_of, with_scaled_corner
from focalis.core.survey.corrections import Corrections
from focalis.core.threads import map_threads

_Q_RANGE = (8.0, 5000.0)
# The priors. Dry rock has a Qp of up to 9/4 of Qs, and fluids bring it down to about Qs. Brune's (1970) fall-off is 2.
_INVERSE_Q_SIGMA, _QS_OVER_QP, _RATIO_SIGMA = 0.03, 0.7, 0.15
_FALLOFF, _FALLOFF_SIGMA, _FALLOFF_RANGE = 2.0, 0.3, (1.5, 6.0)
_COMMON_SHARE = 0.5  # the response that all channels share, as a share of the standard deviation of one channel's
# Neighbouring receivers and similar events share their errors, so the data count for this much of their number.
_INDEPENDENT_SHARE = 0.1
_MIN_CORNER_SPREAD, _SPREAD_ALLOWANCE = 0.03, 1.3
_STEP = 1e-3


def with_attenuation(corrections: Corrections, events: Sequence[TrainingEvent], learns_falloff: bool) -> Corrections:
    """Return the corrections after one Gauss-Newton step on Q and, if asked, on the fall-off of a Brune pulse.

    If the sensors have responses, a change of what they share is an unknown too, which `with_sensors` then takes up.
    """
    model = events[0].fit.model
    frame, pulse = model.frame, model.frame.wavelet.pulse
    count = len(frame.omega)
    information, slope = np.zeros((3 + 2 * count,) * 2), np.zeros(3 + 2 * count)
    for products in map_threads(_event_products, events):
        products *= _INDEPENDENT_SHARE
        information += products[:-1, :-1]
        slope += products[:-1, -1]
    rays = events[0].fit.rays
    inverse_q = (rays.tstars_s[:, 0] / rays.times_s).reshape(-1, 2).mean(axis=0)
    is_free = learns_falloff and isinstance(pulse, BrunePulse)
    falloff = pulse.falloff if isinstance(pulse, BrunePulse) else _FALLOFF
    ratio = np.array([1, -_QS_OVER_QP]) / (_RATIO_SIGMA * max(inverse_q[1], 0.01))
    prior = np.zeros_like(information)
    prior[:2, :2] = np.outer(ratio, ratio) + np.eye(2) / _INVERSE_Q_SIGMA**2
    prior[2, 2] = _FALLOFF_SIGMA**-2 if is_free else 1e12
    common = (
        np.log(corrections.responses(frame.frequencies_hz)).mean(axis=(0, 1))
        if corrections.sensors
        else np.zeros(count)
    )
    prior[3:, 3:] = (
        np.kron(np.eye(2), np.linalg.inv(coupling_covariance(frame.frequencies_hz)))
        / (_COMMON_SHARE if corrections.sensors else 1e-4) ** 2
    )
    present = np.array([*inverse_q, (falloff - _FALLOFF) * is_free, *common.real, *common.imag])
    step = np.linalg.solve(information + prior, slope - prior @ present)
    qp, qs = (1 / np.clip(inverse_q + step[:2], 1 / _Q_RANGE[1], 1 / _Q_RANGE[0])).tolist()
    if is_free:
        pulse = pulse.model_copy(update={"falloff": round(float(np.clip(falloff + step[2], *_FALLOFF_RANGE)), 2)})
    return corrections.model_copy(update={"qp": float(f"{qp:.3g}"), "qs": float(f"{qs:.3g}"), "pulse": pulse})


def _event_products(event: TrainingEvent) -> np.ndarray:
    """Return the inner products of the shared unknowns' derivatives and the residual, which comes last.

    The unknowns are 1/Qp, 1/Qs, the fall-off, and the real and then the imaginary logarithm of a common response.
    """
    fit, frame = event.fit, event.fit.model.frame
    synthetics, count = fit.synthetics(), len(frame.omega)
    powers = (np.abs(synthetics) ** 2).sum(axis=1)
    sizes = np.sqrt(powers * fit.weights[:, None])
    by_corner = (frame.pulse(fit.log_corner + _STEP) / frame.pulse(fit.log_corner) - 1) / _STEP
    by_falloff = -np.log(1 + 1j * frame.frequencies_hz / (corner_hz_of(frame.wavelet.pulse) * np.exp(fit.log_corner)))
    shapes = np.zeros((len(powers), 7 + 2 * count, count), complex)
    shapes[:, 0], shapes[:, 1], shapes[:, 2], shapes[:, 5] = (
        1,
        -1j * frame.omega / frame.omega[-1],
        np.nan_to_num(by_corner),
        by_falloff,
    )
    for phase in range(2):
        shapes[phase::2, 3 + phase] = fit.rays.times_s[phase::2, None] * frame.attenuation
    shapes[:, 6:-1] = np.vstack([np.eye(count), 1j * np.eye(count)])
    shapes[:, -1] = (synthetics.conj() * fit.windows.spectra).sum(axis=1) / np.maximum(powers, 1e-30) - 1
    columns = (shapes * sizes[:, None]).view(float)
    own, rest = columns[:, :2], columns[:, 2:]
    cross = own @ rest.transpose(0, 2, 1)
    rest = rest - np.linalg.solve(own @ own.transpose(0, 2, 1) + 1e-6 * np.eye(2), cross).transpose(0, 2, 1) @ own
    rows = rest.transpose(1, 0, 2).reshape(rest.shape[1], -1)
    products = rows @ rows.T
    return products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:]) / (products[0, 0] + 1)


def with_typical_corner(corrections: Corrections, events: Sequence[TrainingEvent], is_given: bool) -> Corrections:
    """Return the corrections with the spread of the events' corner frequencies, and a pulse for the typical event.

    Small events have high corners and are the hardest to detect, so the pulse is that of the weaker half. A pulse that
    the user has given is kept.
    """
    fits = sorted((one.fit for one in events if not one.is_shot), key=lambda fit: float(fit.tensor @ fit.tensor))
    log_corners, pulse = np.array([fit.log_corner for fit in fits]), fits[0].model.frame.wavelet.pulse
    centre = 0.0 if is_given else float(np.median(log_corners[: (len(fits) + 1) // 2]))
    spread = max(_SPREAD_ALLOWANCE * float(np.sqrt(np.mean((log_corners - centre) ** 2))), _MIN_CORNER_SPREAD)
    return corrections.model_copy(
        update={"pulse": with_scaled_corner(pulse, float(np.exp(centre))), "corner_spread": round(spread, 3)}
    )
