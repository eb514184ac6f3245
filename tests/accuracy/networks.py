"""`run` on the real networks in field/, with each project's own settings and with those that `init` proposes."""

from datetime import timedelta
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure as Plot

from accuracy.figures import Figure, at_least, at_most, error, exactly, found, measures
from focalis import core
from focalis.core.context.conditioned_window import ConditionedWindow
from focalis.core.context.processing_context import open_context
from support.shared import copy_with_settings, matched, score, scoring

# For each set: the tolerance of origin times in seconds, the events to find, and the limit of the median epicentre.
NETWORKS = {
    "ruhr": (0.5, exactly(3), at_most(400)),
    "corinth": (1, exactly(2), at_most(1000)),
    "coso": (0.5, exactly(1), at_most(300)),
    "elk": (0.3, exactly(1), at_most(150)),
    "unterhaching": (2, exactly(3), at_most(600)),
    "icequakes": (0.3, exactly(3), None),
    "dike": (1, at_least(24), None),
    "alpine": (1.5, at_least(17), None),
}
ALPINE_PICK_OFFSET_S = 0.11  # the analysts' picks lie this long before the first motion
_CHI_SQUARE_95 = 5.99
_PLOTS = Path(__file__).parents[2] / "build/unmatched"


def _is_in_95_region(true, ours, solution):
    offset_m = (scoring().values(ours, scoring().POSITION) - scoring().values(true, scoring().POSITION))[:2]
    covariance = solution.covariance and np.array(solution.covariance)[:2, :2]
    return covariance is not None and offset_m @ np.linalg.solve(covariance, offset_m) < _CHI_SQUARE_95


def _plot(folder, events, path):
    """Draw each event's filtered records, nearest receiver first, with its P picks in red and its S picks in blue."""
    context, columns = open_context(core.open_project(folder), core.Progress()), min(len(events), 4)
    plot = Plot((4.5 * columns, 4 * -(-len(events) // columns)), layout="constrained")
    for number, event in enumerate(events, start=1):
        solution, axes = event.solution, plot.add_subplot(-(-len(events) // columns), columns, number)
        travel_s = context.first_arrivals_s(np.array([solution.north_m, solution.east_m, solution.depth_m]))
        span_s = 1.6 * np.quantile(travel_s[:, 1], 0.7)
        first = context.records.clock.sample_at(solution.origin_time - timedelta(seconds=10 * span_s))
        window = ConditionedWindow(
            context, context.records.read(first, round(20 * span_s * context.rate_hz))
        ).prewhitened
        times_s = np.arange(window.length) / window.rate_hz - window.seconds_at(solution.origin_time)
        shown = (times_s > -0.2 * span_s) & (times_s < span_s)
        order = [receiver for receiver in np.argsort(travel_s[:, 0]) if window.valid[receiver][:, shown].any()]
        names = [context.survey.receivers[receiver].name for receiver in order]
        for row, samples in enumerate(window.samples[order][..., shown]):
            for trace, colour in zip(samples, ("0.6", "0.6", "k"), strict=True):
                axes.plot(times_s[shown], row - 0.5 * trace / np.abs(samples).max(), colour, linewidth=0.4)
        for pick in (one for one in event.picks if one.receiver in names):
            time_s, row = (pick.time - solution.origin_time).total_seconds(), names.index(pick.receiver)
            axes.plot([time_s] * 2, [row - 0.4, row + 0.4], "r" if pick.phase == "P" else "b")
        axes.set(title=f"{solution.origin_time:%F %T}", xlabel="Time after the origin (s)", ylim=(len(names), -1))
        axes.set_yticks(range(len(names)), names, fontsize=7)
    path.parent.mkdir(parents=True, exist_ok=True)
    plot.savefig(path)


def _figures(folder, is_proposed):
    inside, swapped = [], []
    for name, (tolerance_s, events_target, epicentre_target) in NETWORKS.items():
        case, own, is_alpine = f"field/{name}", folder / name, name == "alpine"
        method = core.run(copy_with_settings(case, own, is_proposed)).method
        yield Figure(f"{name}: waveform searches chosen, where none fits", int(method != "stack"), guard=exactly(0))
        scores = score(case, own, tolerance_s=tolerance_s, pick_offset_s=ALPINE_PICK_OFFSET_S * is_alpine)
        yield found(scores, events_target, which=f" in {name}")
        yield Figure(f"{name}: unmatched events", scores["unmatched"], at_most(6) if is_alpine else None)
        yield error(scores, "epicentre_m", epicentre_target, of=f"{name}: ")
        if is_alpine:
            yield error(scores, "epicentre_m", at_most(4000), statistic="p90", of=f"{name}: ")
            yield error(scores, "P_pick_ms", at_most(30), of=f"{name}: ")
            yield error(scores, "S_pick_ms", at_most(60), of=f"{name}: ")
        events = {event.name: event for event in core.read_events(own)}
        pairs = matched(case, own, tolerance_s)
        own_inside = [_is_in_95_region(true, ours, events.pop(ours["event"]).solution) for true, ours in pairs]
        yield Figure(f"{name}: epicentres in the 95% region", sum(own_inside))
        inside += own_inside
        swapped.append(scores["phases_swapped"] or 0)
        if events:
            _plot(own, list(events.values()), _PLOTS / f"{name}{'-init' * is_proposed}.png")
    yield Figure("phases swapped, in the worst set (%)", 100 * max(swapped), at_most(3))
    yield Figure(f"of {len(inside)} epicentres, in the 95% region (%)", 100 * np.mean(inside), at_least(80))


@measures("field", slow=True)
def networks(folder):
    """`run` on eight real networks. The unmatched events are drawn in build/unmatched"""
    yield from _figures(folder, is_proposed=False)


@measures("field", slow=True)
def networks_from_init(folder):
    """The same with the band and the grid that `init` proposes"""
    yield from _figures(folder, is_proposed=True)
