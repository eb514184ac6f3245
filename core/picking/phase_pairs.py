"""Deciding which of the onsets on one receiver's record are the P and the S of its largest event.

An onset cannot be named alone: a weak one may be P or an earlier event, and a strong one may be P or S. So every rise
of energy up to the record's peak is tried as P, with every later rise as its S, and with no S. Each pair gets the score

    score = Σ w_k x_k,

where x_k are the measures in `EVIDENCE_WEIGHTS`, and the pair with the highest score is taken. This is a conditional
logit model (McFadden, 1974), so a difference of scores is the logarithm of the odds. The measures are logarithms of
ratios, which depend on neither the records' unit nor their rate. `make accuracy ONLY=pair_weights` fits the weights to
analysts' picks, and measures them on records that were left out of the fit.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # `scipy.ndimage` is slow to import, and this way is loaded on first use

from focalis.core.picking.octave_energies import OctaveEnergies, running_mean

BLOCKS_PER_PERIOD = 3  # all lengths in this module are in blocks

EVIDENCE_WEIGHTS = {
    # P is a rise of energy: at once on the vertical, and lasting on all channels.
    "p_short_vertical_rise": 1.2,
    "p_medium_rise": 1.1,
    "p_long_rise": 0.8,
    # It comes out of noise, and not out of energy that is already growing.
    "snr_before_p": -0.7,
    "growth_before_p": -1.3,
    # It belongs to the record's peak, so it is neither far weaker nor far earlier.
    "peak_over_p": -0.9,
    "time_to_peak": -1.1,
    # S is a second rise, well above the noise, that lasts on the horizontals and changes the polarisation.
    "s_medium_rise": 1.5,
    "s_snr": 1.3,
    "s_lasting_gain": 2.0,
    "polarisation_change": 1.7,
    # It is not a later cycle of P, and comes about a third of the way from P to the end of the coda.
    "s_minus_p": 1.2,
    "duration_misfit": -1.5,
    # Energy that dies away between two onsets suggests two events.
    "decay_before_s": -0.7,
}

_SCALES = (12, 4), (36, 12), (100, 36)  # short, medium and long: the lengths compared before and after an onset
_CANDIDATES_PER_SCALE = 5
_MIN_NOISE_BLOCKS, _MIN_SIGNAL_BLOCKS = 6, 4
_MIN_S_DELAY_BLOCKS = 5
# Log-likelihood ratios, summed over the channels. Gaussian noise stays below the first, with 1, 2 or 3 channels.
_MIN_EVENT_RISE = {1: 13.0, 2: 16.0, 3: 19.0}
_MIN_P_SIGNIFICANCE = 0.55  # as a share of that. Noise reaches it in a few records of a hundred.
_MIN_S_RISE = 3.0
_MIN_EVENT_SNR, _MIN_S_SNR = 5.0, 3.0  # in energy


@dataclass(frozen=True, eq=False)
class PhasePair:
    """One reading of a record.

    Attributes:
        p, s: The blocks at which P and S start.
        evidence: The measures in `EVIDENCE_WEIGHTS`, of which those for S are absent if there is no S.
    """

    p: int
    s: int | None
    evidence: dict[str, float]

    @property
    def score(self) -> float:
        return sum(EVIDENCE_WEIGHTS[name] * value for name, value in self.evidence.items())


def candidate_pairs(energies: OctaveEnergies) -> list[PhasePair]:
    """Return every plausible reading of a record. There is none if the record shows no event."""
    rises = [energies.rise(*scale) for scale in _SCALES]
    log_envelope, log_peaks = (np.log(running_mean(energies.envelope, length)) for length in (16, 8))
    peak = int(log_peaks.argmax())
    significance = np.sum(rises, axis=1).max(axis=0) / _MIN_EVENT_RISE[len(rises[0])]
    if significance[_MIN_NOISE_BLOCKS:].max(initial=0) < 1 or log_peaks[peak] < np.log(_MIN_EVENT_SNR):
        return []
    coda_end = peak + int(np.append(log_envelope[peak:] < max(log_peaks[peak] - 4, np.log(3)), True).argmax())
    curves = [rise[energies.vertical].mean(axis=0) + rise[energies.horizontal].mean(axis=0) / 2 for rise in rises]
    pairs = []
    for p in _highest_peaks(curves, _MIN_NOISE_BLOCKS, peak + 2):
        before, long_before, after = energies.log_snr(p - np.array([12, 50, 0]), p + np.array([0, 0, 6]))
        evidence = {
            "p_short_vertical_rise": np.log1p(rises[0][energies.vertical, p].mean()),
            "p_medium_rise": np.log1p(rises[1][:, p].mean()),
            "p_long_rise": np.log1p(rises[2][:, p].mean()),
            "snr_before_p": before,
            "growth_before_p": before - long_before,
            "peak_over_p": max(log_peaks[peak] - after, 0),
            "time_to_peak": np.log1p(max(peak - p, 0) / 10),
        }
        readings = [(None, {}), *_s_candidates(energies, p, log_envelope, coda_end).items()]
        pairs += [PhasePair(p, s, evidence | own) for s, own in readings]
    return pairs


def is_p_significant(energies: OctaveEnergies, pair: PhasePair) -> bool:
    """Return whether the energy rises at P by more than noise does, without the help of S.

    If it does not, P is lost in the noise, and the pair says only that its second onset is an S.
    """
    before, after = np.transpose(_SCALES)
    at = np.full(len(_SCALES), pair.p)
    rises = energies.rise_between(at - before, at, np.minimum(at + after, (pair.s or energies.count) - 1))
    return bool(rises.sum(axis=0).max() > _MIN_P_SIGNIFICANCE * _MIN_EVENT_RISE[len(rises)])


def _s_candidates(
    energies: OctaveEnergies, p: int, log_envelope: np.ndarray, coda_end: int
) -> dict[int, dict[str, float]]:
    """Return the measures for each block at which S may start, if P starts at block `p`."""
    rises = [energies.rise(*scale, earliest=p) for scale in _SCALES]
    curves = [rise[energies.horizontal].mean(axis=0) + rise[energies.vertical].mean(axis=0) / 3 for rise in rises]
    s = np.array(_highest_peaks(curves, p + _MIN_S_DELAY_BLOCKS, energies.count), int)
    s = s[np.max([rise[:, s].sum(axis=0) for rise in rises], axis=0) > _MIN_S_RISE]
    s = s[energies.log_snr(s, s + 10) > np.log(_MIN_S_SNR)]
    half = np.maximum((s - p) // 2, _MIN_S_DELAY_BLOCKS)
    gain = energies.log_horizontal_energy(s, s + half) - energies.log_horizontal_energy(s - half, s)
    decay = np.maximum.accumulate(log_envelope[p:]) - log_envelope[p:]
    measures = {
        "s_medium_rise": np.log1p(rises[1][:, s].mean(axis=0)),
        "s_snr": np.minimum(energies.log_snr(s, s + 10, energies.horizontal), 3),
        "s_lasting_gain": np.clip(gain, -1, 2),
        "polarisation_change": 1 - (energies.covariances(s, s + 6) * energies.covariances(p, p + 4)).sum(axis=(1, 2)),
        "s_minus_p": np.log(s - p),
        "duration_misfit": np.abs(np.log(3 * (s - p) / max(coda_end - p, 8))),
        "decay_before_s": np.maximum.accumulate(decay)[s - p - 1],
    }
    return {block: {name: own[k] for name, own in measures.items()} for k, block in enumerate(s.tolist())}


def _highest_peaks(curves: list[np.ndarray], first: int, last: int) -> list[int]:
    """Return the blocks from `first` to `last` at which the curves, one for each scale, have their highest peaks."""
    found: list[int] = []
    for curve, (_, after) in zip(curves, _SCALES, strict=True):
        peaks = np.flatnonzero((curve == scipy.ndimage.maximum_filter1d(curve, min(after, 12) + 1)) & (curve > 1))
        peaks = peaks[(peaks >= first) & (peaks <= min(last, len(curve) - _MIN_SIGNAL_BLOCKS))]
        highest = peaks[np.argsort(-curve[peaks], kind="stable")[:_CANDIDATES_PER_SCALE]].tolist()
        found += [one for one in highest if all(abs(one - other) > 2 for other in found)]
    return found
