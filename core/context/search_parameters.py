"""The parameters of a search, which are estimated once for a whole project and stored in its catalogue."""

import json
from typing import Literal

from pydantic import BaseModel, ConfigDict

from focalis.core.catalog.store import Store
from focalis.core.project.project import Project
from focalis.core.project.settings import Settings
from focalis.core.registries import RUN_SEARCHES, RunSearch
from focalis.core.registries.greens import GreensMethod
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.source.pulse import Pulse, pulse_for_band


class SearchParameters(BaseModel):
    """What `run` estimated from the first records. Every chunk uses the same values, so none depends on another.

    Attributes:
        method: The search that was chosen.
        reason: Why it was chosen, for the user to read.
        greens: The kind of Green's function that is fitted.
        pulse: The moment-rate function that all events are taken to share.
        pulse_origin: Whether the pulse was given in the settings, estimated from the records, or assumed from the band.
        noise_shape: The noise's amplitude spectrum, at frequencies that are evenly spaced in their logarithm.
        coherent: Whether modelled waveforms fit the strong events across the whole array, if need be with shifts.
        reflections: Whether reflected rays are modelled as well as direct ones.
        misfit_ratio: The signal energy that the model typically leaves unexplained, divided by what it explains.
        mean_unexplained: The mean share of the strong events' energy that the model leaves unexplained.
        noise_excess: The factor by which real noise raises the detection threshold above that for Gaussian noise.
        onset_histogram: No search reads it. The digests of chunks that the first release finished include it.
        strong_events: The number of events that the estimates rest on.
        shifted_fits: Whether the onset stack's detections are solved by the semi-coherent fit.
        clear_events_m: The (north, east, depth) of clear events, near which the onset stack expects others.
    """

    model_config = ConfigDict(frozen=True)

    method: RunSearch
    reason: str
    greens: GreensMethod = "ray"
    pulse: Pulse
    pulse_origin: Literal["given", "estimated", "assumed"]
    noise_shape: tuple[float, ...]
    coherent: bool = False
    reflections: bool = False
    misfit_ratio: float = 0.0
    mean_unexplained: float = 0.0
    noise_excess: float = 1.0
    onset_histogram: tuple[int, ...] = ()
    strong_events: int = 0
    shifted_fits: bool = False
    clear_events_m: tuple[tuple[float, float, float], ...] = ()

    @property
    def is_tolerant(self) -> bool:
        """Whether events are solved by the semi-coherent fit, whichever search detects them."""
        return self.method == SEMI_COHERENT or self.shifted_fits


def last_parameters(project: Project) -> SearchParameters | None:
    """Return the parameters of the last search, even if the settings have changed since, or None before any search."""
    with Store(project.catalog_path) as store:
        kept = next(filter(None, map(store.estimate, ("run", *RUN_SEARCHES))), None)
    return SearchParameters.model_validate(json.loads(kept)["estimates"]) if kept else None


def greens_in_use(project: Project) -> GreensMethod:
    """Return the kind of Green's function that the settings name, or else the one that the last search chose."""
    return project.settings.greens.method or (kept.greens if (kept := last_parameters(project)) else "ray")


def initial_parameters(settings: Settings, band_hz: tuple[float, float]) -> SearchParameters:
    """Return the parameters that follow from the settings alone, before any record has been read."""
    given = settings.source.time_function
    pulse = given or pulse_for_band(band_hz)
    return SearchParameters(
        method="bomp",
        reason="",
        pulse=pulse,
        pulse_origin="given" if given else "assumed",
        noise_shape=(1.0, 1.0),
        greens=settings.greens.method or "ray",
    )
