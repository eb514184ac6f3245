"""A fitted source, with all that is needed to judge it, to subtract it from the records and to report it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from focalis.core.inversion.bomp.fit_quality import FitQuality, assess_fit
from focalis.core.inversion.bomp.search import SourceSearch
from focalis.core.inversion.bomp.source_fit import Fit, Source
from focalis.core.inversion.bomp.tensor_covariance import tensor_covariance
from focalis.core.project.settings import Constraint

# A channel counts as live if over this share of its samples in the segment are valid.
_LIVE_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class FittedSource:
    """One of the sources of a least-squares waveform fit, with its quality, uncertainty and synthetic.

    Attributes:
        source: Its position, origin time and tensor.
        times_s: Its arrival times in the window, as (receiver, ray).
        quality: How well it fits.
        information: The inverse covariance of its (north, east, depth, origin time), for unit noise.
        constraint: The kind of tensor that was allowed.
        tensor_covariance: A function that returns the covariance of its tensor coefficients for a given noise variance.
            It is costly, and is called only for the sources that are reported.
        live: Which channels had records, as (receiver, channel).
        window_misfit: The share of the fitted samples' energy that all the fit's sources together leave unexplained.
            This is the normalised misfit NM of Vera Rodriguez (2012, section 4.3.3).
        starts: The sample of the window at which each receiver's synthetic starts.
        synthetic: Its seismograms, as (receiver, channel, sample).
        overlap: How nearly another source of the fit could produce the same waves, from 0 to 1 (`Fit.overlap_of`), or
            None if it was fitted alone.
    """

    source: Source
    times_s: np.ndarray
    quality: FitQuality
    information: np.ndarray
    constraint: Constraint
    tensor_covariance: Callable[..., np.ndarray]
    live: np.ndarray
    window_misfit: float
    starts: np.ndarray
    synthetic: np.ndarray
    overlap: float | None

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """The times of its first and last arrivals."""
        return float(self.times_s.min()), float(self.times_s.max())


def describe_sources(fit: Fit, search: SourceSearch) -> list[FittedSource]:
    """Return each source of a fit, with its quality, uncertainty and synthetic."""
    information = search.fitter.information(fit)
    window_misfit = 1 - fit.explained / max(fit.segment.energy, 1e-300)
    live = fit.segment.valid.mean(axis=-1) > _LIVE_SHARE
    synthetics, group = search.adjusted_synthetics(fit), []
    for index, source in enumerate(fit.sources):
        times_s = source.origin_s + search.space.greens.rays.arrivals(source.position_m).time_s[0]
        quality = assess_fit(fit, synthetics, index, times_s, search.residual)
        marginal = _marginal(information, index)
        synthetic = synthetics[index].astype(np.float32)
        group.append(
            FittedSource(
                source,
                times_s,
                quality,
                marginal,
                fit.constraint,
                partial(tensor_covariance, search.fitter, fit.segment, fit.sources, fit.constraint, index),
                live,
                window_misfit,
                fit.segment.starts,
                synthetic,
                fit.overlap_of(index),
            )
        )
    return group


def _marginal(information: np.ndarray, index: int) -> np.ndarray:
    """Return the 4 × 4 inverse covariance of the position and origin time of source `index`.

    `information` is the joint inverse covariance of all the sources. The other sources' parameters are treated as
    unknown, which gives a Schur complement.
    """
    is_own = np.arange(len(information)) // 4 == index
    if is_own.all():
        return information
    scale = 1 / np.sqrt(np.maximum(np.diag(information)[~is_own], 1e-100))
    cross = information[is_own][:, ~is_own] * scale
    others = information[~is_own][:, ~is_own] * np.outer(scale, scale)
    return information[is_own][:, is_own] - cross @ np.linalg.pinv(others, rcond=1e-9, hermitian=True) @ cross.T
