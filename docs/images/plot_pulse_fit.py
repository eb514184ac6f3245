"""Plot how much of the real arrivals in ../shared/field/downhole the single pulse and the full model explain.

Run it with `tests` on the path. It writes `pulse-fit.png` beside itself, with the shares alone, since the records may
not be copied into the repository. Given a file name, it writes there instead, and adds some traces with both fits.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from support.pulse_models import BAND_HZ, COMPONENTS, held_out_models, percent_explained, read_arrivals
from support.shared import SHARED

COLOURS = {"single pulse": "tab:orange", "full model": "tab:blue"}
QUANTILES = (0.1, 0.35, 0.65, 0.9)  # of the gain, so that the traces show losses as well as gains


def arrival_indices(events):
    """Return the (event, receiver, phase) of each picked arrival, in the order of `percent_explained`."""
    return np.argwhere([one.energies > 0 for one in events])


def draw_shares(figure, events, percents):
    pairs, summary = figure.subplots(1, 2, width_ratios=(1, 1.15))
    numbers, _, phases = arrival_indices(events).T
    pairs.plot([0, 100], [0, 100], color="0.6", linewidth=0.8)
    for number, phase in np.ndindex(len(events), 2):
        old, new = (percents[name][(numbers == number) & (phases == phase)] for name in COLOURS)
        style = {
            "marker": "os"[phase],
            "color": ("tab:purple", "tab:green")[number],
            "fillstyle": ("full", "none")[phase],
        }
        pairs.plot(old, new, linestyle="", markersize=5, label=f"Event {number + 1}, {'PS'[phase]}", **style)
    pairs.set(xlabel="Explained by the single pulse (%)", ylabel="Explained by the full model (%)", aspect=1)
    pairs.set(xlim=(0, 100), ylim=(0, 100), title="Each arrival, at {:g} to {:g} Hz".format(*BAND_HZ))
    pairs.legend(frameon=False)
    labels = [f"{name.replace(' ', chr(10), 1)}\n{np.median(values):.0f}%" for name, values in percents.items()]
    summary.boxplot(list(percents.values()), whis=(0, 100), medianprops={"color": "black"})
    summary.set(xticklabels=labels, ylim=(0, 100), ylabel="Explained (%)", title="Median, quartiles and range")


def draw_traces(figure, events, models, percents):
    order = np.argsort(percents["full model"] - percents["single pulse"])
    for axes, quantile in zip(figure.subplots(2, 2, sharex=True).flat, QUANTILES, strict=True):
        arrival = order[int(quantile * len(order))]
        number, receiver, phase = arrival_indices(events)[arrival]
        event, frame = events[number], events[number].frame
        times_ms = 1e3 * (np.arange(frame.length) - frame.lead) / frame.rate_hz
        recorded = frame.samples_of(event.spectra[receiver, phase])
        channel = (recorded**2).sum(axis=1).argmax()
        axes.plot(times_ms, recorded[channel], color="black", linewidth=2, label="record")
        for name, colour in COLOURS.items():
            synthetic = frame.samples_of(models[name][number].fit(event)[receiver, phase, channel])
            axes.plot(times_ms, synthetic, color=colour, label=f"{name}, {percents[name][arrival]:.0f}%")
        where = f"Event {number + 1}, {'PS'[phase]} on {event.receivers[receiver]} {COMPONENTS[channel]}"
        axes.set(title=f"{where}: percentile {100 * quantile:.0f} of the gain", yticks=[])
        axes.title.set_fontsize("medium")
        axes.legend(frameon=False, fontsize="small", loc="upper left")
    figure.supxlabel("Time after the pick (ms). The percentages are for all three channels.", fontsize="medium")


def main(output=None):
    events = [read_arrivals(path) for path in sorted((SHARED / "field/downhole").iterdir())]
    models = held_out_models(events)
    percents = {name: percent_explained(pair, events) for name, pair in models.items()}
    figure = Figure((10, 9.5 if output else 4.5), layout="constrained")
    if output:
        above, below = figure.subfigures(2)
        draw_traces(above, events, models, percents)
    draw_shares(below if output else figure, events, percents)
    figure.savefig(output or Path(__file__).with_name("pulse-fit.png"), dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
