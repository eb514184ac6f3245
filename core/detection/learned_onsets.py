"""A network's probabilities of P and S as the onset functions of the stack.

The onset function is o(t) = 3 p(t), where p is the probability. Like a logarithmic STA/LTA ratio, it is then about 0 in
noise, and from 1 to 3 at the onsets that the network would pick.
"""

import numpy as np

from focalis.core.detection.onset_functions import Onsets
from focalis.core.waveforms.phase_probabilities import PhaseProbabilities

_CERTAIN_ONSET = 3.0


def learned_onsets(probabilities: PhaseProbabilities, samples: range | None = None) -> Onsets:
    """Return the onset functions that correspond to a window's probabilities, or to those at its `samples`."""
    span = slice(samples.start, samples.stop) if samples else slice(None)
    valid = np.repeat(probabilities.valid[:, None, span], 2, axis=1)
    return Onsets(_CERTAIN_ONSET * probabilities.values[..., span], valid)
