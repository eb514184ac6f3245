"""The publications' own experiments, on records that are made here."""

from itertools import product
from typing import get_args

import numpy as np

from accuracy.figures import Figure, Limit, at_least, at_most, exactly, measures
from focalis import core
from focalis.core.registries.locators import Similarity
from support import arrivals, wave_papers
from support.three_sources import three_sources
from support.wave_papers import FIVE_LAYERS, SHALE, SINGLE_SOURCE, TRIAL, TRUE, WAVELENGTH_M, errors_m, shale_experiment


@measures(slow=True)
def denoising(_):
    """arrivals that peak at 5 standard deviations of the noise, compared with the best band-pass filter"""
    for shape, guard in ((arrivals.ricker, None), (arrivals.ringing, at_least(7.5))):
        clean, noisy = arrivals.three_component(shape, 120)
        denoised, band_passed = core.denoise_samples(noisy, arrivals.RATE_HZ), arrivals.best_band_pass(clean, noisy)
        band_passed_deg, denoised_deg = (arrivals.azimuth_error_deg(clean, one) for one in (band_passed, denoised))
        smaller = Limit(f"under {band_passed_deg:.3g}", high=np.nextafter(band_passed_deg, 0))
        yield Figure(
            f"{shape.__name__}: less error by (dB)", arrivals.gain_db(clean, band_passed, denoised), at_least(8), guard
        )
        yield Figure(f"{shape.__name__}: azimuth error (°)", denoised_deg, smaller)


@measures(slow=True)
def lasso_paper(folder):
    """three simultaneous sources at 15 dB, in 10 trials. As in the paper, one within a cell's diagonal is found"""
    for where, off_m in (("on", 0), ("off", 10)):
        apart_m = np.array([three_sources(folder / f"{where}-{seed}", off_m, seed) for seed in range(10)])
        yield Figure(f"{where} the grid: sources found", (apart_m < 20 * np.sqrt(3)).sum(), exactly(apart_m.size))
        yield Figure(f"{where} the grid: median position error (m)", np.median(apart_m))


@measures(slow=True)
def shale_examples(_):
    """Jarillo Michel (2015), from 54 m off: iterations to come within 0.1 m, of at most 60"""
    for name, model in (("one shale", SHALE), ("five layers", FIVE_LAYERS)):
        experiment = shale_experiment(model)
        records = experiment.model([TRUE], 600)
        for optimiser, time in product(("gauss-newton", "conjugate-gradient", "constant-step"), ("fixed", "free")):
            ten_m, sixty_m = (
                errors_m(
                    experiment.invert(records, TRIAL, optimiser=optimiser, iterations=count, hold_time=time == "fixed")
                )
                for count in (10, 60)
            )
            what, is_default = f"{name}, {optimiser}, the time {time}", optimiser == "gauss-newton"
            yield Figure(f"{what}: after 10 (m)", ten_m[-1], at_most(0.1) if is_default else None)
            yield Figure(f"{what}: iterations", np.argmax(sixty_m < 0.1) if sixty_m[-1] < 0.1 else np.inf)


@measures(slow=True)
def steam_examples(_):
    """Xuan (2009), with 2% random velocity variations and 100 noise realisations. Its lowest snr is 0.05"""
    experiment, earth, near_m = wave_papers.steam_experiment(), wave_papers.steam_experiment(0.02), WAVELENGTH_M / 5
    trials = [(snr, "likelihood", earth) for snr in (0.185, 0.013)] + [(0.05, "likelihood", experiment)]
    for snr, similarity, truth in trials + [(0.05, one, earth) for one in get_args(Similarity)]:
        apart_m, is_in_region = wave_papers.locate_single_source(
            experiment, truth.model([SINGLE_SOURCE], 400), snr, 100, similarity
        )
        what = f"snr {snr}, {similarity}{'' if truth is earth else ', smooth'}"
        yield Figure(f"{what}: median error (m)", np.median(apart_m), at_most(near_m) if snr >= 0.05 else None)
        yield Figure(f"{what}: within {near_m:g} m (%)", 100 * np.mean(apart_m < near_m))
        yield Figure(f"{what}: in the 68% region (%)", 100 * is_in_region.mean())
    for seed in range(3):
        apart_m, count = wave_papers.locate_overlapping_sources(experiment, earth, seed)
        yield Figure(f"overlapping events within {near_m:g} m, draw {seed + 1}", (apart_m < near_m).sum(), exactly(20))
        yield Figure(f"overlapping events reported, draw {seed + 1}", count)
