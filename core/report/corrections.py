"""The learned corrections in words and in a few numbers, for the report, the command line and the workstation."""

from typing import NamedTuple

import numpy as np

from focalis.core.catalog.store import Store
from focalis.core.context.stored_calibration import stored_calibration
from focalis.core.context.stored_corrections import stored_corrections
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.report.formatting import count, format_fixed, format_length, format_rounded, listed, sentences
from focalis.core.survey.corrections import Corrections, HeldOutTest, LearnedChannel, LearnedSensor, with_delays_of

COMPONENTS = ("H1", "H2", "Z")
TEST_HEADER = ("Correction", "Misfit of the held-out events", "Without", "With", "Result")
MIN_RESONANCE = 1.2  # a lower peak of a coupling response is not reported

# Beyond these, a sensor is worth inspecting: a gain or its inverse, a resonance peak, and a rotation.
_ODD_GAIN, _ODD_RESONANCE, _ODD_ROTATION_DEG = 2.0, 2.0, 10.0
_MAX_LISTED = 12
_PARTS = {"attenuation": "Q", "sensors": "sensor responses", "delays": "delays"}


class Resonance(NamedTuple):
    """The peak of a channel's coupling response: its amplitude over that at low frequencies, and its frequency."""

    amplitude: float
    frequency_hz: float

    def __str__(self) -> str:
        return f"×{self.amplitude:.1f} at {format_rounded(self.frequency_hz)} Hz"


def why_no_corrections(project: ProjectLike) -> str:
    """Return a sentence that says why a project has no learned corrections in use."""
    project = open_project(project)
    with Store(project.catalog_path) as store:
        stored = stored_corrections(store, project, stored_calibration(store, project)[1])
    if stored.is_final:
        return "No corrections are in use, because they were discarded."
    if stored.recorded_s:
        return "No corrections were learned, because the records have too few strong events that direct waves fit."
    return "No corrections have been learned for the present tables, calibration and settings."


def corrections_headline(corrections: Corrections) -> str:
    """Return what was learned and kept, and what was not, in a sentence or two."""
    if corrections.picked_count:
        of_picks = f"The delays are source-specific terms, from the picks of {corrections.picked_count:,} events."
        rest = with_delays_of(Corrections(), corrections)
        return sentences(corrections_headline(rest) if rest and rest.tests else "", of_picks)
    sources = f"{corrections.event_count:,} strong events" + " and shots" * any(
        one.is_shot for one in corrections.timed_sources
    )
    kept = [_PARTS[test.part] for test in corrections.tests if test.is_kept]
    rejected = [_PARTS[test.part] for test in corrections.tests if not test.is_kept]
    if not kept:
        return f"No correction learned from {sources} improved the fit of held-out events enough to be kept."
    others = f" Not kept, for too little gain on held-out events: {listed(rejected)}." if rejected else ""
    return f"Learned from {sources}: {listed(kept)}.{others}"


def held_out_rows(corrections: Corrections) -> list[list[str]]:
    """Return a row of the columns `TEST_HEADER` for each kind of correction."""
    tests = {test.part: test for test in corrections.tests}
    untested = ["", "", "", "not tested: too few events have clear arrivals"]
    return [
        [name[0].upper() + name[1:], *(_test_cells(tests[part]) if part in tests else untested)]
        for part, name in _PARTS.items()
        if part in tests or corrections.event_count or not corrections.picked_count
    ]


def _test_cells(test: HeldOutTest) -> list[str]:
    scale, unit, misfit = (
        (1e3, " ms", "RMS travel-time residual") if test.part == "delays" else (100, "%", "unexplained energy")
    )
    why_not = "the gain is too small" if test.after < test.before else "the fit is no better"
    values = (f"{scale * one:.3g}{unit}" for one in (test.before, test.after))
    return [misfit, *values, "kept" if test.is_kept else f"not kept: {why_not}"]


def learned_values(corrections: Corrections) -> list[str]:
    """Return a sentence on each of Q, the pulse, the roughness and the delays, as far as they were learned."""
    words = []
    if qualities := [f"{name} {q:,.0f}" for name, q in (("Qp", corrections.qp), ("Qs", corrections.qs)) if q]:
        words.append(f"Attenuation: {listed(qualities)}, in every layer.")
    if corrections.pulse:
        factor = np.exp(corrections.corner_spread)
        words.append(
            f"Typical pulse: {corrections.pulse}. Each event's own corner frequency is sought about it, "
            f"with a standard deviation of a factor of {factor:.1f}."
        )
    if rough := corrections.roughness:
        words.append(
            "Roughness: structure that the layers lack changes travel times by "
            f"{format_rounded(100 * rough.delay_share)}%, and is correlated over {format_length(rough.horizontal_m)} "
            f"horizontally and {format_length(rough.vertical_m)} vertically."
        )
    if len(delays_s := delays_at_sources_s(corrections)):
        (p, s), (p_varying, s_varying) = (
            map(format_rounded, 1e3 * np.sqrt(np.mean(one**2, axis=(0, 1))))
            for one in (delays_s, delays_s - delays_s.mean(axis=0))
        )
        words.append(
            f"Delays at the {'picked' if corrections.picked_count else 'strong'} events: "
            f"{p} ms RMS for P and {s} ms for S. "
            f"The part that varies with the source's position is {p_varying} and {s_varying} ms."
        )
    return words


def delays_at_sources_s(corrections: Corrections) -> np.ndarray:
    """Return any delays at the sources that they were learned from, as (source, receiver, P or S)."""
    if not (corrections.source_terms and corrections.timed_sources):
        return np.zeros((0, 0, 2))
    return corrections.source_terms.delays_s(np.array([one.position_m for one in corrections.timed_sources]))


def is_measured(channel: LearnedChannel) -> bool:
    """Return whether a channel recorded the strong events. One that is dead or absent keeps a response of exactly 1."""
    return channel.gain != 1 or any(channel.phases_rad) or any(one != 1 for one in channel.amplitudes)


def resonance(corrections: Corrections, channel: LearnedChannel) -> Resonance | None:
    """Return the peak of a channel's coupling response, or None if that is below `MIN_RESONANCE`."""
    peak = max(map(Resonance, channel.amplitudes, corrections.frequencies_hz), default=None)
    return peak if peak and peak.amplitude >= MIN_RESONANCE else None


def tilt_deg(sensor: LearnedSensor) -> float:
    """Return the angle between a sensor's learned vertical and its assumed one."""
    return float(np.hypot(*sensor.rotation_deg[:2]))


def odd_sensors(corrections: Corrections) -> list[str]:
    """Return a sentence for each kind of fault that the sensors have, such as reversed channels, with their names."""
    sensors = corrections.sensors
    channels = {
        f"{sensor.name} {component}": channel
        for sensor in sensors
        for component, channel in zip(COMPONENTS, sensor.channels, strict=True)
    }
    peaks = {name: resonance(corrections, one) for name, one in channels.items()}
    faults = {
        "Reversed polarity": [name for name, one in channels.items() if one.polarity < 0],
        "Gain far from the array's": [
            f"{name} (×{one.gain:.2g})" for name, one in channels.items() if not 1 / _ODD_GAIN <= one.gain <= _ODD_GAIN
        ],
        "Strong resonance, as from poor coupling": [
            f"{name} ({peak})" for name, peak in peaks.items() if peak and peak.amplitude > _ODD_RESONANCE
        ],
        "Large tilt": [f"{one.name} ({tilt_deg(one):.0f}°)" for one in sensors if tilt_deg(one) > _ODD_ROTATION_DEG],
        "Large change of azimuth": [
            f"{one.name} ({format_fixed(one.rotation_deg[2])}°)"
            for one in sensors
            if abs(one.rotation_deg[2]) > _ODD_ROTATION_DEG
        ],
    }
    return [
        f"{fault}: {listed([*names[:_MAX_LISTED], *[count(more, 'other')] * (more > 0)])}."
        for fault, names in faults.items()
        if names
        for more in [len(names) - _MAX_LISTED]
    ]
