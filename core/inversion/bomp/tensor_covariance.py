"""The covariance of a tensor that was fitted to waveforms, with its trade-offs with the location and the pulse.

For noise of variance s², the covariance of the six coefficients m is

    C = s² H⁺ + S C_x Sᵀ + δ² v vᵀ.

H is the Gram matrix of the Green's functions of all the sources that were fitted together. C_x is the covariance of
their positions and origin times x, and S = dm/dx is the change of the least-squares tensors as the sources move. This
much is the usual linearised covariance.

The last term is Focalis's own. An event whose corner frequency differs from that of the project's pulse by a few
percent still fits almost perfectly, but with a moment that is wrong by several times as much. δ is the logarithm of the
ratio of the two corner frequencies, and v = dm/dδ. δ² is estimated from the residual, less the part due to noise.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.linalg import block_diag

from focalis.core.inversion.bomp.source_fit import Fit, Source, SourceFitter
from focalis.core.location.covariance import covariance_with_grid_prior
from focalis.core.mechanisms.constraints import pseudo_inverse
from focalis.core.project.settings import Constraint
from focalis.core.source.pulse import Pulse
from focalis.core.waveforms.residual import Segment
from focalis.kernels import linear

_CORNER_STEP = 1e-4
_CORNER_PRIOR = 0.5  # the standard deviation of δ where the records do not constrain it
_MIN_WAVELET_SHARE = 1e-3  # frequencies at which the wavelet has less of its peak amplitude are left out


def tensor_covariance(
    fitter: SourceFitter,
    segment: Segment,
    sources: Sequence[Source],
    constraint: Constraint,
    index: int,
    noise_variance: float,
    own_pulse: Pulse | None = None,
) -> np.ndarray:
    """Return the 6 × 6 covariance of the tensor coefficients of source `index`, among `sources` fitted to `segment`.

    `own_pulse` is the pulse that was recovered for this source, if its time function was fitted too. The uncertainty
    of its corner frequency then counts in full.
    """
    # The method of the base class keeps the sources' time functions, which a blind fitter would fit again.
    fit = SourceFitter.solve(fitter, segment, sources, constraint)
    own_grams = np.einsum("sisj->sij", fit.gram.reshape(len(sources), 6, -1, 6))
    root = block_diag(
        *(
            fitter.allowed(constraint, one).covariance_root(one.tensor, gram)
            for one, gram in zip(fit.sources, own_grams, strict=True)
        )
    )
    at_fixed_positions = noise_variance * root.T @ pseudo_inverse(root @ fit.gram @ root.T) @ root

    by_location = fitter.jacobian(fit) / np.tile(fitter.units, len(sources))[:, None]
    by_corner = _corner_derivative(fitter, fit, index, own_pulse or fitter.greens.wavelet.pulse)
    jacobian = np.vstack([by_location, by_corner])
    cross = fit.atoms.reshape(len(fit.gram), -1) @ jacobian.T / noise_variance
    trade_offs = at_fixed_positions @ cross
    information = linear.gram_matrix(jacobian) / noise_variance - cross.T @ trade_offs
    of_locations = covariance_with_grid_prior(fitter.grid, information[:-1, :-1])

    # A change of the corner frequency moves the origin time and the position too.
    change = np.append(-of_locations @ information[:-1, -1], 1.0)
    corner_variance = 1 / (max(change @ information[-1], 0) + _CORNER_PRIOR**-2)
    corner_error = corner_variance * change @ jacobian @ fit.misfit.ravel() / noise_variance
    mean_square = corner_variance if own_pulse else max(corner_error**2 - corner_variance, 0)

    covariance = at_fixed_positions + trade_offs[:, :-1] @ of_locations @ trade_offs[:, :-1].T
    covariance += mean_square * np.outer(trade_offs @ change, trade_offs @ change)
    return covariance[6 * index : 6 * index + 6, 6 * index : 6 * index + 6]


def _corner_derivative(fitter: SourceFitter, fit: Fit, index: int, pulse: Pulse) -> np.ndarray:
    """Return the derivative of a source's flattened synthetic with respect to the logarithm of its corner frequency."""
    length = fit.segment.length
    size = fft.next_fast_len(2 * length, real=True)
    frequency_hz = fft.rfftfreq(size, 1 / fitter.rate_hz)
    amplitude, spectrum = np.abs(fitter.greens.wavelet.spectrum(frequency_hz)), pulse.spectrum(frequency_hz)
    in_band = (amplitude > _MIN_WAVELET_SHARE * amplitude.max()) & (np.abs(spectrum) > _MIN_WAVELET_SHARE**2)
    gain = np.zeros_like(spectrum)
    gain[in_band] = (pulse.spectrum(frequency_hz[in_band] * (1 - _CORNER_STEP)) / spectrum[in_band] - 1) / _CORNER_STEP
    return (fft.irfft(fft.rfft(fit.synthetics[index], size) * gain, size)[..., :length] * fit.segment.valid).ravel()
