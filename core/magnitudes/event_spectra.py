"""The spectra behind an event's magnitude, with their fitted models, for drawing."""

from dataclasses import dataclass

import numpy as np

from focalis.core.catalog.event import PHASES, Event, Phase
from focalis.core.catalog.store import Store
from focalis.core.context.processing_context import ProcessingContext, open_context
from focalis.core.location.origins import equivalent_position
from focalis.core.magnitudes.brune_fit import brune_spectrum
from focalis.core.magnitudes.event_records import EventRecords
from focalis.core.magnitudes.spectral import fitted_spectra
from focalis.core.progress import Progress
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.reprs import summary_repr
from focalis.core.waveforms.window import Window


@dataclass(frozen=True, eq=False, kw_only=True)
class StationSpectrum:
    """The spectrum of one phase at one receiver, corrected for the instrument, the radiation and the spreading.

    The amplitudes are those of the moment rate in N m, so the plateau is the seismic moment. If the records have no
    gain, one count is taken for 1 nm, 1 nm/s or 1 nm/s².

    Attributes:
        receiver: The name of the receiver.
        phase: "P" or "S".
        frequency_hz: The frequencies, a third of an octave apart.
        signal: The amplitude of the phase together with its noise.
        noise: The amplitude of the noise before P, or NaN if none was recorded.
        model: The fitted model with its attenuation, or NaN at the frequencies that were not fitted.
    """

    receiver: str
    phase: Phase
    frequency_hz: np.ndarray
    signal: np.ndarray
    noise: np.ndarray
    model: np.ndarray

    __repr__ = summary_repr


def event_spectra(project: ProjectLike, event: str) -> list[StationSpectrum]:
    """Compute the spectra from which an event's spectral magnitude is measured.

    Args:
        project: The project, or its folder.
        event: The event's name.

    Returns:
        The spectra of P and of S at each receiver that recorded them. There are none without records or a position.
    """
    context = open_context(open_project(project), Progress())
    with Store(context.project.catalog_path) as store:
        store.id_of(event)
        found = next((one for one in store.events() if one.name == event), None)
    return spectra_in(context, found) if found else []


def spectra_in(context: ProcessingContext, event: Event, processed: Window | None = None) -> list[StationSpectrum]:
    """Return what `event_spectra` does, in an opened project. `processed` is as for `EventRecords`."""
    if (position_m := equivalent_position(event.solution, context.survey, context.grid)) is None:
        return []
    records = EventRecords(
        context, event.solution, position_m, event.picks, processed=processed, excluded=event.excluded
    )
    records.open()
    if (found := fitted_spectra(records)) is None:
        return []
    spectra, fits = found
    models = np.full(spectra.signal.shape, np.nan)
    parameters = (np.exp(fits.log_moments), fits.corners_hz, fits.t_stars_s)
    fitted = brune_spectrum(spectra.frequency_hz, *(values[:, None] for values in parameters))
    models[fits.rows] = np.where(fits.is_used, fitted, np.nan)
    noise = np.where(spectra.has_noise[:, None], spectra.noise, np.nan)
    return [
        StationSpectrum(
            receiver=context.survey.receivers[spectra.receivers[row]].name,
            phase=PHASES[spectra.phases[row]],
            frequency_hz=spectra.frequency_hz[is_recorded],
            signal=np.sqrt(spectra.signal[row, is_recorded]),
            noise=np.sqrt(noise[row, is_recorded]),
            model=models[row, is_recorded],
        )
        for row, is_recorded in enumerate(spectra.is_recorded)
        if is_recorded.any()
    ]
