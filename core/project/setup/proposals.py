"""Proposals of a frequency band and a search grid for a new project."""

import math

import numpy as np
from scipy import fft, ndimage

from focalis.core.project.settings import GridSettings
from focalis.core.survey.grid import Grid
from focalis.core.survey.survey import Survey, ground_of
from focalis.core.waveforms.archive.reader import WaveformArchive

_FRAME_SAMPLES, _MIN_FRAMES = 256, 10
_MAX_CORNER_RATIO = 15
_MAX_SAMPLES = 6_000_000
_MAX_NODES = 1e6
# A small network locates events well beyond its edge and as deep as it is wide. A large one is laid out around its
# events, which are in the crust, so the generous margin and depth stop growing at these sizes.
_MAX_WIDE_MARGIN_M = 8e3
_CRUSTAL_DEPTH_M = 20e3


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _round_number(value: float) -> float:
    """Return the nearest of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return min((digit * power for digit in (1, 2, 5, 10)), key=lambda near: abs(math.log(near / value)))


def propose_band(records: WaveformArchive) -> tuple[float, float]:
    """Return the band in Hz in which transients stand furthest above the noise, in a sample of the early records.

    The measure is the mean power of short frames over their median power, at each frequency. If the sample is too short
    or has no transients, the band is from 1/50 to 1/4 of the sampling rate. It stays low enough for nine channels in
    ten, since those that are sampled too slowly for the band are not used.
    """
    rate_hz = records.clock.rate_hz
    rates_hz = {entry.channel: entry.rate_hz for entry in records.entries}
    slow_rate_hz = min(rate_hz, float(np.quantile(list(rates_hz.values()), 0.1, method="lower")))
    default_band_hz = _two_digits(slow_rate_hz / 50), _two_digits(slow_rate_hz / 4)
    if not (excesses := _transient_excesses(records)):
        return default_band_hz
    frequency_hz = fft.rfftfreq(_FRAME_SAMPLES, 1 / rate_hz)
    # The median keeps the notch that a line of hum makes from ending the band.
    excess = ndimage.median_filter(np.mean(excesses, axis=0), 9, mode="nearest")
    excess = np.convolve(excess, np.ones(5) / 5, "same") * (frequency_hz <= 0.4 * slow_rate_hz)
    if excess.max() < 0.05:
        return default_band_hz
    peak = int(excess.argmax())
    low_excess = np.flatnonzero(excess < 0.25 * excess.max())
    high_hz = min(frequency_hz[low_excess[low_excess > peak].min()], 0.4 * slow_rate_hz)
    low_hz = min(frequency_hz[low_excess[low_excess < peak].max(initial=0)], high_hz / 3)
    if high_hz > _MAX_CORNER_RATIO * low_hz:
        # The part with the most excess in each octave is kept. The frames do not resolve their lowest frequencies.
        lowest_hz = min(max(low_hz, 3 * frequency_hz[1]), high_hz / _MAX_CORNER_RATIO)
        bands_hz = np.outer(
            np.geomspace(high_hz / _MAX_CORNER_RATIO, lowest_hz, 12), np.geomspace(1, _MAX_CORNER_RATIO)
        )
        low_hz, high_hz = bands_hz[np.interp(bands_hz, frequency_hz, excess).sum(axis=1).argmax(), [0, -1]]
    return _two_digits(low_hz), _two_digits(high_hz)


def _transient_excesses(records: WaveformArchive) -> list[np.ndarray]:
    """Return ln(mean power / noise power) by frequency, for each channel in each of the longest early records."""
    excesses, frames_left = [], _MAX_SAMPLES // (3 * len(records.axes) * _FRAME_SAMPLES)
    for span in sorted(records.spans[:20], key=lambda span: span[0] - span[1]):
        first, last = map(records.clock.sample_at, span)
        if (frames := min((last - first) // _FRAME_SAMPLES, frames_left)) < _MIN_FRAMES:
            break
        frames_left -= frames
        window = records.read(first, frames * _FRAME_SAMPLES, despike=True)
        framed = (array.reshape(-1, frames, _FRAME_SAMPLES) for array in (window.samples, window.valid))
        for samples, valid in zip(*framed, strict=True):
            complete = samples[valid.all(axis=1)].astype(float)
            power = (
                np.abs(fft.rfft((complete - complete.mean(axis=1, keepdims=True)) * np.hanning(_FRAME_SAMPLES))) ** 2
            )
            if len(power) >= _MIN_FRAMES and (noise := np.median(power, axis=0) / np.log(2)).all():
                excesses.append(np.log(np.maximum(power.mean(axis=0) / noise, 1e-3)))
    return excesses


def band_for_geometry(survey: Survey) -> tuple[float, float]:
    """Return a band in Hz for a project without records: 4 to 40 cycles in the time that S takes to cross the array."""
    size_m = max(float(np.linalg.norm(np.ptp(survey.positions_m, axis=0))), 10.0)
    below_array_m = np.append(survey.positions_m[:, :2].mean(axis=0), survey.positions_m[:, 2].max() + size_m / 4)
    time_s = size_m / survey.earth.velocities_at(below_array_m).vs_m_s
    return _two_digits(4 / time_s), _two_digits(40 / time_s)


def propose_grid(survey: Survey, band_hz: tuple[float, float], recorded: np.ndarray | None = None) -> GridSettings:
    """Return a grid around the stages and shots if there are any, and otherwise one scaled to the array's size.

    The grid reaches no higher than the topography, or without that the highest receiver on the ground. The spacing is
    about half the shortest S wavelength, or wider if that would give over a million nodes or so. `recorded` is a mask
    of the receivers that have records. The others show where the ground is, but do not count towards the array's size.
    """
    if recorded is None or not recorded.any():
        recorded = np.ones(len(survey.receivers), bool)
    wells = {well.name: well for well in survey.wells}
    targets_m = [shot.position_m for shot in survey.shots] + [
        wells[stage.well].position_at(md_m)
        for stage in survey.stages
        if stage.well in wells
        for md_m in (stage.top_md_m, stage.bottom_md_m)
    ]
    ground = ground_of(survey)
    top_m = float(survey.positions_m[:, 2].min()) if len(ground.stations_m) else ground.summit_depth_m
    if targets_m:
        distance_m = np.median(np.linalg.norm(survey.positions_m[recorded] - np.mean(targets_m, axis=0), axis=1))
        margin_m = distance_m * np.array([0.5, 0.5, 0.25])
        low_m, high_m = np.min(targets_m, axis=0) - margin_m, np.max(targets_m, axis=0) + margin_m
        top_m = min(top_m, *(target_m[2] for target_m in targets_m))
    else:
        low_m, high_m = _box_around_array(survey, recorded, band_hz)
        if np.isinf(top_m):
            top_m = low_m[2]  # a flat network may be on the ground although its table does not say so
    if ground.topography:
        top_m = float(ground.min_depth_m(Grid(low_m, high_m, 1.0).sample(61)).min())
        if not targets_m and any(one.surface for one in survey.receivers):
            low_m[2] = top_m
        top_m = min(top_m, high_m[2])
    low_m[2] = max(low_m[2], top_m)
    half_wavelength_m = survey.earth.velocities_at((low_m + high_m) / 2).vs_m_s / band_hz[1] / 2
    spacing_m = _round_number(max(half_wavelength_m, (np.prod(high_m - low_m) / _MAX_NODES) ** (1 / 3)))
    north_m, east_m, depth_m = (
        (round(math.floor(low / spacing_m) * spacing_m, 6), round(math.ceil(high / spacing_m) * spacing_m, 6))
        for low, high in zip(low_m, high_m, strict=True)
    )
    if depth_m[0] < top_m:
        step_m = min(1.0, spacing_m)
        depth_m = round(math.ceil(top_m / step_m) * step_m, 6) + 0.0, depth_m[1]
    return GridSettings(east_m=east_m, north_m=north_m, depth_m=depth_m, spacing_m=spacing_m)


def _box_around_array(
    survey: Survey, recorded: np.ndarray, band_hz: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest (north, east, depth) of the volume in which the receivers can locate events.

    That volume is below a network that is flat or on the ground, and around an array in wells or in a mine. A survey
    with both kinds of receivers gets both volumes.
    """
    receivers_m = survey.positions_m[recorded]
    on_ground = np.array([receiver.surface for receiver in survey.receivers])[recorded]
    low_m, high_m = receivers_m.min(axis=0), receivers_m.max(axis=0)
    min_aperture_m = 4 * survey.earth.velocities_at(high_m).vs_m_s / band_hz[1]
    height_m = high_m[2] - low_m[2]
    is_flat = height_m < 0.2 * max(float(np.linalg.norm(high_m - low_m)), min_aperture_m)
    corners_m = []
    if is_flat or on_ground.any():
        network_m = receivers_m if is_flat else receivers_m[on_ground]
        aperture_m = max(float(np.linalg.norm(np.ptp(network_m, axis=0))), min_aperture_m)
        margin_m = max(0.1 * aperture_m, min(0.35 * aperture_m, _MAX_WIDE_MARGIN_M))
        depth_m = max(0.5 * aperture_m, min(aperture_m, _CRUSTAL_DEPTH_M))
        corners_m += [
            network_m.min(axis=0) - np.array([margin_m, margin_m, 0]),
            network_m.max(axis=0) + np.array([margin_m, margin_m, depth_m]),
        ]
    if not is_flat and not on_ground.all():
        corners_m += [
            corner_m + sign * height_m * np.array([2, 2, 0.4]) for corner_m, sign in ((low_m, -1), (high_m, 1))
        ]
    return np.min(corners_m, axis=0), np.max(corners_m, axis=0)
