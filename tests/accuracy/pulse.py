"""How much of real downhole arrivals the models of the pulse explain."""

import numpy as np

from accuracy.field import DOWNHOLE
from accuracy.figures import Figure, at_least, measures
from support.pulse_models import BAND_HZ, held_out_models, percent_explained, read_arrivals
from support.shared import SHARED


def _figures(band_hz):
    events = [read_arrivals(path, band_hz) for path in sorted((SHARED / DOWNHOLE).iterdir())]
    percents = {name: percent_explained(models, events) for name, models in held_out_models(events).items()}
    band = "{:g} to {:g} Hz".format(*band_hz)
    for name, values in percents.items():
        yield Figure(f"{band}, {name}: median share explained (%)", np.median(values))
    gains = percents["full model"] - percents["single pulse"]
    yield Figure(f"{band}: arrivals that the full model fits better, of {len(gains)}", (gains > 0).sum())
    yield Figure(f"{band}: its mean gain (points)", gains.mean(), guard=at_least(0))
    yield Figure(f"{band}: the standard error of that (points)", gains.std(ddof=1) / np.sqrt(len(gains)))


@measures(DOWNHOLE, slow=True)
def downhole_pulse(_):
    """One pulse for all arrivals, against corner frequencies, Q and responses that are learned from the other event"""
    for band_hz in (BAND_HZ, (20.0, 250.0), (40.0, 700.0)):
        yield from _figures(band_hz)
