"""Channel quality control: finding channels that are dead, weak, noisy, spiky or clipped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from focalis.core.arrays import background_rms, robust_sigma
from focalis.core.messages import warning_with_names
from focalis.core.waveforms.filters import causally_filtered, is_noise_free
from focalis.core.waveforms.window import Window

_WEAK_RATIO, _NOISY_RATIO = 1 / 6, 4.0  # relative to the level of the neighbouring channels
_MAX_SPIKE_RATE = 2e-3  # spikes for each sample
_NEIGHBOUR_RECEIVERS = 5  # few, since noise and signal both change along a well


@dataclass(frozen=True, eq=False)
class ChannelHealth:
    """The faults found on a window's channels.

    `faults` maps each of "dead", "weak", "noisy", "spiky" and "clipped" to a mask of shape (receiver, channel).
    """

    faults: dict[str, np.ndarray]

    def channels_by_fault(self, names: np.ndarray) -> dict[str, list[str]]:
        """Return the names of the channels with each fault that occurs. `names` has shape (receiver, channel)."""
        return {fault: sorted(names[flags].tolist()) for fault, flags in self.faults.items() if flags.any()}

    def warnings(self, names: np.ndarray) -> list[str]:
        """Return one warning for each fault that occurs. `names` has shape (receiver, channel)."""
        return health_warnings(self.channels_by_fault(names))


def health_warnings(faults: dict[str, list[str]]) -> list[str]:
    """Return one warning for each fault, listing the channels that have it."""
    return [line for fault, own in faults.items() for line in warning_with_names(f"{fault.title()} channels", own)]


def assess_health(window: Window, band_hz: tuple[float, float], groups: Sequence[str | None]) -> ChannelHealth:
    """Find the faulty channels of an unfiltered window.

    A channel is weak or noisy by comparison with the nearest receivers of its group, such as a well. `groups` gives
    each receiver's group. Where a receiver has none, or the group has fewer than three, a channel is compared with the
    channels of its own receiver. Amplitudes are measured from two octaves below the band, where a poorly coupled sensor
    shows first.
    """
    band_passed = causally_filtered(window, (max(band_hz[0] / 4, 20 * window.rate_hz / window.length), band_hz[1]))
    background, robust, rms = np.full((3, *window.valid.shape[:2]), np.nan)
    spike_rate = np.zeros(rms.shape)
    for channel in zip(*np.nonzero(band_passed.valid.sum(axis=-1) > 30), strict=True):
        samples = band_passed.samples[channel][band_passed.valid[channel]]
        background[channel] = background_rms(samples)
        robust[channel] = robust_sigma(samples)
        rms[channel] = samples.std(dtype=float)
        steps = np.diff(window.samples[channel][window.valid[channel]])
        spike_rate[channel] = _count_spikes(steps, background_rms(steps)) / max(len(steps), 1000)
    noisy = (background > _NOISY_RATIO * _neighbour_median(background, groups)) | (
        robust > _NOISY_RATIO * _neighbour_median(robust, groups)
    )
    return ChannelHealth(
        {
            "dead": (window.valid.sum(axis=-1) > 30) & (np.ptp(window.samples, axis=-1) == 0),
            "weak": (rms < _WEAK_RATIO * _neighbour_median(rms, groups))
            & (background < 2 * _WEAK_RATIO * _neighbour_median(background, groups)),
            "noisy": noisy & (not is_noise_free(window)),
            "spiky": spike_rate > _MAX_SPIKE_RATE,
            "clipped": np.zeros_like(noisy) if window.clipped is None else window.clipped.sum(axis=-1) > 0,
        }
    )


def _count_spikes(steps: np.ndarray, noise: float) -> int:
    """Count the spikes in a channel's first differences.

    A spike is a large step with only small steps a few samples before and after it, which ground motion does not
    produce.
    """
    size = np.abs(steps)
    large = np.flatnonzero(size[12:-12] > 8 * max(noise, 1e-30)) + 12
    around = size[large[:, None] + np.r_[-12:-4, 5:13]].max(axis=1, initial=0)
    isolated = large[around < size[large] / 5]
    return int((np.diff(isolated, prepend=-9) > 4).sum())


def _neighbour_median(levels: np.ndarray, groups: Sequence[str | None]) -> np.ndarray:
    """Return the median level of the channels that each receiver is compared with, shape (receiver, 1)."""
    levels_known = np.ma.masked_invalid(levels)
    medians = np.ma.median(levels_known, axis=1).filled(np.nan)
    for group in set(groups) - {None}:
        members = np.flatnonzero([one == group for one in groups])
        for order, receiver in enumerate(members if len(members) >= 3 else ()):
            nearest = members[np.argsort(np.abs(np.arange(len(members)) - order), kind="stable")[:_NEIGHBOUR_RECEIVERS]]
            medians[receiver] = np.ma.median(levels_known[nearest]) if levels_known[nearest].count() else np.nan
    return medians[:, None]
