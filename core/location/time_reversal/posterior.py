"""The posterior probability of a source's position and origin time, from time reversal (Xuan, 2009, chapter 3).

    posterior(x, t0) ∝ prior(x, t0) × likelihood(x, t0)        (eq. 3.17)

By default the likelihood is

    likelihood(x, t0) = exp(E(x, t0) / (2 v)).

E is the energy, in units of the noise variance, that a source at position x and time t0 explains. The variance factor v
widens the posterior to allow for errors of the model. It is 1 in a `WaveExperiment`, and comes from the event's misfit
in a project (`variance_inflation`).

With one of the measures in `similarity`, the likelihood of a position is instead exp(k s(x)), where s says how alike
the reconstructed and the predicted wavefields are, and k is calibrated on random noise. The distribution of origin
times at each position still follows E.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from focalis.core.arrays import highest_density_level
from focalis.core.inversion.bomp.source_fit import Source
from focalis.core.inversion.waveform.spectra import SpectralWindow, energy_of, inner
from focalis.core.location.covariance import covariance_with_grid_prior
from focalis.core.location.time_reversal.reconstruction import LogPrior, Reconstruction, receiver_responses
from focalis.core.location.time_reversal.similarity import MEASURES
from focalis.core.registries.locators import Similarity
from focalis.core.reprs import summary_repr
from focalis.core.survey.grid import mesh

# The posterior's grid reaches this many standard deviations, and to where the log density has fallen by this much.
_SIGMAS, _MAX_LOG_DROP = 4.0, 8.0
_NODES_PER_AXIS = {2: 51, 3: 17}  # by the number of dimensions
_MAX_TIMES = 400
_WIDER_FOR_IMAGES = 1.5
_PATCH_NODES_PER_AXIS = {2: 11, 3: 5}
_PATCH_TIMES = 7
_NOISE_DRAWS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """The probability of one source's position and origin time, on a grid around it.

    Attributes:
        north_m: The grid's north coordinates, in metres.
        east_m: The grid's east coordinates, in metres.
        depth_m: The grid's depths, in metres.
        time_s: The trial origin times, in seconds. They count from the first sample in a `WaveExperiment`, and from the
            estimated origin time in a `WaveStudy`.
        probability: The marginal probability of each node, as (north, east, depth). It sums to 1.
        time_probability: The marginal probability of each of `time_s`. It sums to 1.
        position_m: The mean (north, east, depth) of the most probable mode, in metres.
        origin_s: The mean origin time of that mode, in seconds, counted like `time_s`.
        covariance: The 4 × 4 covariance of (north, east, depth, origin time) about those means, in metres and seconds.
            It includes every mode.
    """

    north_m: np.ndarray
    east_m: np.ndarray
    depth_m: np.ndarray
    time_s: np.ndarray
    probability: np.ndarray
    time_probability: np.ndarray
    position_m: np.ndarray
    origin_s: float
    covariance: np.ndarray

    __repr__ = summary_repr

    def level(self, share: float = 0.68) -> float:
        """Return the contour level of `probability` that bounds a credible region.

        Args:
            share: The probability that the region holds, between 0 and 1.

        Returns:
            The level. The smallest such region is made of the nodes whose `probability` is at least this.
        """
        return highest_density_level(self.probability, share)

    def holds(self, position_m: np.ndarray, share: float = 0.68) -> bool:
        """Return whether a position lies in a credible region.

        Args:
            position_m: The (north, east, depth) to test, in metres.
            share: The probability that the region holds, between 0 and 1.

        Returns:
            True if the position is inside the smallest region that holds that probability.
        """
        axes_m = self.north_m, self.east_m, self.depth_m
        places = [
            np.interp(at, own, np.arange(len(own)), -9, -9) if len(own) > 1 else 0
            for at, own in zip(position_m, axes_m, strict=True)
        ]
        logs = np.log(self.probability + 1e-30)
        return bool(
            ndimage.map_coordinates(logs, np.reshape(places, (3, 1)), order=1, cval=-99)[0] >= np.log(self.level(share))
        )


def posterior_of(
    window: SpectralWindow,
    observed: np.ndarray,
    source: Source,
    times_s: np.ndarray,
    log_prior: LogPrior,
    similarity: Similarity,
    variance_factor: float = 1.0,
) -> Posterior:
    """Return the posterior around a fitted source.

    `observed` holds the records' spectra in units of the noise, with all other sources subtracted. `times_s` are the
    origin times to consider, and `variance_factor` multiplies the noise variance, to allow for errors of the model.
    """
    axes_m, times_s = _posterior_axes(
        window, observed, source, times_s, log_prior, variance_factor, similarity != "likelihood"
    )
    field = Reconstruction.of(window, observed, axes_m)
    energies = field.energies(times_s).astype(float)
    prior = log_prior(field.nodes_m, times_s)
    logs = energies / (2 * variance_factor)
    if similarity != "likelihood":
        best_s = times_s[energies.argmax(axis=1)]
        by_node = _log_similarity(field, observed, source, best_s, similarity, variance_factor)
        logs += (by_node - special.logsumexp(logs, axis=1))[:, None]
    joint = special.softmax(logs + prior)
    probability = joint.sum(axis=1).reshape([len(axis) for axis in axes_m])
    modes = ndimage.label(probability >= highest_density_level(probability, 0.95), np.ones((3, 3, 3)))[0].ravel()
    main = joint * (modes == modes[probability.argmax()])[:, None]
    position_m = field.window.simulated.box.clip(main.sum(axis=1) @ field.nodes_m / main.sum())
    origin_s = main.sum(axis=0) @ times_s / main.sum()
    apart_m = field.nodes_m - position_m
    later_s = times_s - origin_s
    covariance = np.empty((4, 4))
    covariance[:3, :3] = apart_m.T * probability.ravel() @ apart_m
    covariance[3, 3] = joint.sum(axis=0) @ later_s**2
    covariance[3, :3] = covariance[:3, 3] = apart_m.T @ joint @ later_s
    cells = [np.ptp(axis) / max(len(axis) - 1, 1) for axis in (*axes_m, times_s)]
    # Each node peaks at its own origin time, so without smoothing the marginal would look like a comb.
    blur_s = 0.6 * np.abs(np.linalg.pinv(covariance[:3, :3]) @ covariance[:3, 3] * cells[:3]).max()
    return Posterior(
        **dict(zip(("north_m", "east_m", "depth_m"), axes_m, strict=True)),
        time_s=times_s,
        probability=probability,
        time_probability=ndimage.gaussian_filter1d(joint.sum(axis=0), max(blur_s / cells[3], 0.1)),
        position_m=position_m,
        origin_s=float(origin_s),
        covariance=covariance + np.diag(np.square(cells)) / 12,
    )


def _posterior_axes(
    window: SpectralWindow,
    observed: np.ndarray,
    source: Source,
    times_s: np.ndarray,
    log_prior: LogPrior,
    variance_factor: float,
    for_images: bool,
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return the north, east and depth axes, and the origin times, of the grid on which to evaluate the posterior.

    They cover the peak at `source`, and any other peak in the search volume that is nearly as high. `for_images` widens
    them by half, for use with a similarity measure.
    """
    box = window.simulated.box
    rows = window.jacobian(source)[0]
    information = inner(rows, rows) / np.outer(window.units, window.units) / variance_factor
    reach = (
        _SIGMAS
        * (_WIDER_FOR_IMAGES if for_images else 1)
        * np.sqrt(np.diag(covariance_with_grid_prior(box, information)))
    )
    centre = np.append(source.position_m, source.origin_s)
    whole = Reconstruction.of(window, observed, window.simulated.lattice())
    logs = whole.energies(times_s) / (2 * variance_factor) + log_prior(whole.nodes_m, times_s)
    energy = energy_of(window.predicted(source)) / variance_factor
    peak = max(logs.max(), energy / 2 + log_prior(centre[None, :3], centre[3:])[0, 0])
    nodes, samples = np.nonzero(logs > peak - _MAX_LOG_DROP)
    points = np.vstack([centre - reach, centre + reach, np.column_stack([whole.nodes_m[nodes], times_s[samples]])])
    low, high = points.min(axis=0), points.max(axis=0)
    count = _NODES_PER_AXIS[window.simulated.solver.mesh.dimensions]
    axes_m = box.axes_within(low[:3], high[:3], count)
    first_s, last_s = np.clip([low[3], high[3]], min(times_s[0], centre[3]), max(times_s[-1], centre[3]))
    needed = (last_s - first_s) * np.sqrt(max(energy, 4)) / window.radian_s
    return axes_m, np.linspace(first_s, last_s, int(np.clip(needed, 21, _MAX_TIMES)))


def _log_similarity(
    field: Reconstruction,
    observed: np.ndarray,
    source: Source,
    best_s: np.ndarray,
    similarity: str,
    variance_factor: float,
) -> np.ndarray:
    """Return each node's log-likelihood, from how alike the observed and the predicted back-propagated wavefields are.

    Each node's prediction is for a source there, at its best origin time `best_s` and with its best tensor. The
    wavefields are compared by the measure named `similarity`, over a wavelength and a period around `source`. Xuan
    (2009, eq. 3.19) assumes how fast the probability falls with similarity. Here that rate is calibrated on random
    draws of noise, so that the 68% region holds the source that often.
    """
    window, nodes_m = field.window, field.nodes_m
    box = window.simulated.box
    half_m = np.pi * window.radian_m
    half_s = np.pi * window.radian_s
    count = _PATCH_NODES_PER_AXIS[window.simulated.solver.mesh.dimensions]
    patch_m = box.axes_within(source.position_m - half_m, source.position_m + half_m, count)
    delays = window.delays(best_s)
    tensors = np.einsum("nkf,nf,nkj->nj", field.spectra, delays.conj(), field.factors).real
    # These two are (frequency, node, receiver × channel).
    patch_responses = _predictions(
        window, patch_m, np.broadcast_to(source.tensor, (len(mesh(*patch_m)), len(source.tensor)))
    )
    candidates = _predictions(window, field.axes_m, tensors) * delays.T[..., None].astype(np.complex64)
    waves = window.delays(source.origin_s + np.linspace(-half_s, half_s, _PATCH_TIMES)).conj().astype(np.complex64)

    def images(records: np.ndarray) -> np.ndarray:
        """Return the wavefields (record, voxel) that records (frequency, record, receiver × channel) reconstruct."""
        spectra = records.astype(np.complex64) @ patch_responses.conj().swapaxes(1, 2)
        return np.tensordot(spectra, waves, (0, 1)).real.reshape(records.shape[1], -1)

    measure = MEASURES[similarity](np.concatenate([images(own) for own in np.array_split(candidates, 8, axis=1)]))
    similarities = measure(images(observed.reshape(-1, 1, observed.shape[-1]).T)[0])
    true = int(np.linalg.norm(nodes_m - source.position_m, axis=1).argmin())
    noise = np.random.default_rng(0).standard_normal((len(candidates), _NOISE_DRAWS, 2 * candidates.shape[2]))
    draws = [measure(one) for one in images(candidates[:, true, None] + np.sqrt(variance_factor) * noise.view(complex))]
    drop = np.quantile([one.max() - one[true] for one in draws], 0.68)
    below = similarities.max() - similarities
    drop = max(drop, np.partition(below, 2)[2], 1e-12) if len(below) > 2 else 1.0
    rates = np.geomspace(0.2, 30, 60) / drop
    inside = special.softmax(-np.outer(rates, below), axis=1)[:, below <= drop].sum(axis=1)
    return -rates[np.abs(inside - 0.68).argmin()] * below


def _predictions(window: SpectralWindow, axes_m: tuple[np.ndarray, ...], tensors: np.ndarray) -> np.ndarray:
    """Return the spectra of a source at each node with its own tensor, as (frequency, node, receiver × channel)."""
    each = []
    for receiver, axes in enumerate(window.axes):
        waves, unit = receiver_responses(window, receiver, axes_m)
        motion = ((unit * tensors * np.abs(axes).max()).astype("f4")[:, None, None] @ waves.view("f4"))[:, :, 0]
        each.append(((axes / max(np.abs(axes).max(), 1e-300)).astype("f4") @ motion).view(np.complex64))
    return np.ascontiguousarray(np.concatenate(each, axis=1).transpose(2, 0, 1))
