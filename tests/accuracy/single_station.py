"""`pick` on bare files, one station at a time, against analysts' picks: as recorded, and with the records degraded."""

from collections import defaultdict
from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np
import obspy
from scipy.optimize import minimize
from scipy.special import softmax

from accuracy.figures import Figure, at_least, at_most, measures
from focalis import core
from focalis.core.io.waveforms.streams import gapless_traces
from focalis.core.picking.phase_pairs import EVIDENCE_WEIGHTS, candidate_pairs
from focalis.core.picking.triggered import dominant_period, receiver_energies
from focalis.core.pipeline.without_project import conditioned_traces
from focalis.core.waveforms.hum import without_hum
from focalis.core.waveforms.short_records import without_filled_gaps
from focalis.core.waveforms.triggered_records import assemble_records
from support.shared import SHARED, scoring

# For each network: the tolerances of P and S, and how long before the first motion the analysts' picks stand, in s.
NETWORKS = {"alpine": (0.1, 0.2, 0.11), "corinth": (0.1, 0.3, 0), "coso": (0.03, 0.06, 0), "elk": (0.02, 0.05, 0)}


@dataclass(frozen=True)
class Example:
    """One station's record of one event, with the analysts' times and the tolerances in seconds, both by phase."""

    stream: obspy.Stream
    times: dict[str, obspy.UTCDateTime]
    tolerances_s: dict[str, float]


def _analysts_times(path, offset_s=0):
    times = defaultdict(dict)
    for row in scoring().rows(path):
        times[row.get("event"), row["receiver"]][row["phase"]] = obspy.UTCDateTime(row["time"]) + offset_s
    return times


def california_examples():
    stream = obspy.read(SHARED / "field/california/records.mseed")
    for trace in stream:
        trace.data = trace.data.astype(float)
    return [
        Example(stream.select(station=station), times, {"P": 0.1, "S": 0.2})
        for (_, station), times in _analysts_times(SHARED / "field/california/analyst-picks.csv").items()
    ]


def network_examples(name):
    """Return each picked station's record from 10 s before its first pick to 20 s after it, or as much as there is."""
    *tolerances_s, offset_s = NETWORKS[name]
    stream = obspy.read(SHARED / "field" / name / "waveforms/*")
    examples = []
    for (_, station), times in _analysts_times(SHARED / "field" / name / "truth/picks.csv", offset_s).items():
        first = min(times.values())
        if own := stream.select(station=station).slice(first - 10, first + 20):
            examples.append(Example(own, times, dict(zip("PS", tolerances_s, strict=True))))
    return examples


def _vertical_first(stream):
    return sorted(stream, key=lambda trace: trace.stats.channel, reverse=True)


def _noise_before_p(example, trace):
    noise = trace.slice(endtime=example.times["P"] - 0.5).data
    return noise - noise.mean()


def _rms_above_2_hz(samples):
    return obspy.Trace(samples.copy(), {"sampling_rate": 100}).filter("highpass", freq=2).data[100:].std()


def with_noise(examples, level, random):
    """Add to each record the noise that precedes P in another, at `level` times the amplitude of its own noise."""
    donors = [one for one in examples if len(one.stream) == 3]
    for example in examples:
        stream, donor = example.stream.copy(), donors[random.integers(len(donors))]
        for trace, other in zip(_vertical_first(stream), _vertical_first(donor.stream), strict=False):
            noise = _noise_before_p(donor, other)
            gain = level * _rms_above_2_hz(_noise_before_p(example, trace)) / _rms_above_2_hz(noise)
            trace.data += gain * np.pad(noise, (0, len(trace) - len(noise)), "reflect")
        yield replace(example, stream=stream)


def after_a_smaller_event(examples, random):
    """Add to each record a copy of itself, 5 to 20 times weaker, whose S comes 1 to 4 s before the record's P."""
    for example in examples:
        stream, gain = example.stream.copy(), 1 / random.uniform(5, 20)
        shift = round(100 * (example.times["S"] - example.times["P"] + random.uniform(1, 4)))
        for trace in stream:
            trace.data[:-shift] += gain * (trace.data[shift:] - trace.data[-1]) * (shift < 800)
        yield replace(example, stream=stream)


def cropped(examples, random):
    """Keep from 0.5 to 4 s before P until 1 to 6 s after S."""
    for one in examples:
        start, end = one.times["P"] - random.uniform(0.5, 4), one.times["S"] + random.uniform(1, 6)
        yield replace(one, stream=one.stream.slice(start, end))


def with_padding(examples, random):
    """Put zeros in place of the first 1 to 3 s, as archives do where data are missing."""
    for example in examples:
        stream, count = example.stream.copy(), random.integers(100, 300)
        for trace in stream:
            trace.data[:count] = 0
        yield replace(example, stream=stream)


def _changed(examples, change):
    return (replace(one, stream=change(one.stream.copy())) for one in examples)


def degraded(examples, seed=0):
    """Return the examples in each degraded form, by the description of that form."""
    random = np.random.default_rng(seed)
    forms = {
        "with other records' noise, as strong as their own": with_noise(examples, 1, random),
        "with other records' noise, three times as strong": with_noise(examples, 3, random),
        "after a smaller event": after_a_smaller_event(examples, random),
        "cropped": cropped(examples, random),
        "padded with zeros": with_padding(examples, random),
        "verticals only": _changed(examples, lambda stream: stream.select(component="Z")),
        "differentiated": _changed(examples, lambda stream: stream.differentiate()),
        "at 50 Hz": _changed(examples, lambda stream: stream.detrend().resample(50, window=("tukey", 0.2))),
        "at 250 Hz": _changed(examples, lambda stream: stream.detrend().resample(250, window=("tukey", 0.2))),
    }
    return {description: list(form) for description, form in forms.items()}


def shares_matched(examples):
    """Return the percentage of the analysts' picks that `pick` matches, and their number, for each phase."""
    matches = defaultdict(list)
    for example in examples:
        ours = {pick.phase: pick.time for record in core.pick_records(example.stream) for pick in record.picks}
        for phase, time in example.times.items():
            error_s = abs(obspy.UTCDateTime(ours[phase]) - time) if phase in ours else np.inf
            matches[phase].append(round(error_s, 6) <= example.tolerances_s[phase])
    return {phase: (100 * np.mean(matches[phase]), len(matches[phase])) for phase in "PS"}


def _figures(description, examples, p_guard, s_guard):
    for (phase, (share, count)), guard in zip(shares_matched(examples).items(), (p_guard, s_guard), strict=True):
        yield Figure(f"{description}: of {count} {phase} (%)", share, guard=at_least(guard))


@measures("field/california", slow=True)
def california_degraded(_):
    """`pick` on degraded records: the share of P within 0.1 s and of S within 0.2 s of the analysts'"""
    examples = california_examples()
    for description, form in degraded(examples, seed=1).items():
        yield from _figures(description, form, 80 if "three" in description or "event" in description else 88, 60)
    noise = [one.stream.slice(endtime=one.times["P"] - 0.5) for one in examples]
    picked = sum(any(record.picks for record in core.pick_records(stream)) for stream in noise)
    yield Figure("records that get a pick when they end before P", picked)


@measures("field/alpine", slow=True)
def single_stations(_):
    """`pick` on each station of four networks alone: the share of the analysts' picks that it matches"""
    for name, (p_s, s_s, _) in NETWORKS.items():
        yield from _figures(f"{name}, within {p_s} and {s_s} s", network_examples(name), 60, 50)


@measures("field/elk")
def elk_triggered(_):
    """`pick` on the whole file, in which the nearest sensors have under 0.1 s before P"""
    times = _analysts_times(SHARED / "field/elk/truth/picks.csv")
    for band_hz in (None, (5, 100)):
        (record,) = core.pick_records(SHARED / "field/elk/waveforms/event_1.mseed", band_hz=band_hz)
        ours = {pick.receiver: obspy.UTCDateTime(pick.time) for pick in record.picks if pick.phase == "P"}
        errors_ms = [1e3 * abs(ours[station] - own["P"]) for (_, station), own in times.items()]
        band = "5 to 100 Hz" if band_hz else "default band"
        yield Figure(f"{band}: sensors with a P pick, of 15", len(ours), guard=at_least(15))
        yield Figure(f"{band}: largest difference from the analyst's P (ms)", max(errors_ms), guard=at_most(25))


def pulse_examples(count=100):
    """Return synthetic records like those in a borehole: P and S pulses from any direction, with little or no coda."""
    random, examples = np.random.default_rng(1), []
    for number in range(count):
        length, frequency_hz = random.integers(800, 2500), 25 * 8 ** random.random()
        p = random.integers(80, length // 2)
        s = p + int(max(35 * (length / 88) ** random.random(), 2000 / frequency_hz))
        ray, across = np.linalg.qr(random.normal(size=(3, 2)))[0].T
        p_peak, coda = 7 * 30 ** random.random(), random.choice([0, 0, 0.05, 0.15])
        samples = random.normal(size=(3, length))
        for at, motion in ((p, p_peak * ray), (s, max(p_peak * 30 ** random.random() / 2, 8) * across)):
            cycles = np.maximum(np.arange(length) - at, 0) * frequency_hz / 1000
            pulse = np.sin(2 * np.pi * cycles) * np.exp(-1.5 * cycles)
            scattered = np.array([np.convolve(random.normal(size=length), pulse[at:])[:length] for _ in range(3)])
            envelope = coda * np.linalg.norm(motion) * np.exp(-cycles / 6) * (1 - np.exp(-cycles))
            samples += np.outer(motion, pulse / pulse.max()) + envelope * scattered / scattered.std()
        headers = [{"station": "A", "channel": f"GP{letter}", "sampling_rate": 1000} for letter in "ZNE"]
        stream = obspy.Stream(list(map(obspy.Trace, samples, headers)))[: 3 if number % 5 else 1]
        times = {"P": obspy.UTCDateTime(p / 1000), "S": obspy.UTCDateTime(s / 1000)}
        examples.append(Example(stream, times, {"P": 0.005, "S": 0.008}))
    return examples


def _readings(example):
    """Return the measures of each candidate pair, and whether its P, and both its P and its S, are the analysts'."""
    (record, *_) = assemble_records(gapless_traces(example.stream), despike=True)
    traces, band_hz = conditioned_traces(without_hum(without_filled_gaps(record.window)), None)
    energies, span = receiver_energies(traces, 0, band_hz)
    pairs, period_s = candidate_pairs(energies), dominant_period(band_hz, traces.rate_hz) / traces.rate_hz

    def agrees(phase, block):
        if phase not in example.times or block is None:
            return phase not in example.times
        time = obspy.UTCDateTime(traces.window.time_at((span.start + block * energies.block) / traces.rate_hz))
        return abs(time - example.times[phase]) <= 1.5 * max(example.tolerances_s[phase], period_s)

    evidence = np.array([[pair.evidence.get(name, 0) for name in EVIDENCE_WEIGHTS] for pair in pairs])
    return evidence, np.array([[(p := agrees("P", pair.p)), p and agrees("S", pair.s)] for pair in pairs])


def _fitted_weights(readings):
    """Return the weights under which the analysts' picks are most probable, allowing for 1% that no pair matches."""

    def cost(weights):
        total, gradient = 2 * weights @ weights, 4 * weights
        for evidence, is_right in readings:
            probabilities = softmax(evidence @ weights)
            right = probabilities @ is_right
            total -= np.log(right + 0.01).sum()
            gradient -= probabilities * ((is_right - right) / (right + 0.01)).sum(axis=1) @ evidence
        return total, gradient

    start = np.full(len(EVIDENCE_WEIGHTS), 0.1)
    return dict(zip(EVIDENCE_WEIGHTS, minimize(cost, start, jac=True, method="L-BFGS-B").x, strict=True))


@measures("field/california", slow=True)
def pair_weights(_):
    """The weights that choose P and S, fitted to all the records, and then without the records that are scored"""
    california = california_examples()
    forms = [california, *degraded(california).values()]
    others = [pulse_examples(), *map(network_examples, NETWORKS)]
    readings = [[_readings(one) for one in examples] for examples in (*forms, *others)]

    def fitted(sets, rows=slice(None)):
        return _fitted_weights([one for own in sets for one in own[rows] if len(one[0])])

    for name, weight in fitted(readings).items():
        yield Figure(f"{name}, which is {EVIDENCE_WEIGHTS[name]:g} in the code", weight)
    for half in (0, 1):
        with patch.dict(EVIDENCE_WEIGHTS, fitted(readings, slice(1 - half, None, 2))):
            yield from _figures(f"california's half {half + 1}, fitted to the other half", california[half::2], 88, 75)
    with patch.dict(EVIDENCE_WEIGHTS, fitted(readings[len(forms) :])):
        yield from _figures("california, fitted to the other sets alone", california, 88, 75)
