"""The predicted time of each pick in a perturbed earth model, and its derivatives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from focalis.core.calibration.pick_table import PickTable
from focalis.core.earth.layers import Layer, stiffness_per_density
from focalis.core.survey.calibration import THOMSEN, perturbed_survey
from focalis.core.survey.survey import Survey
from focalis.core.threads import map_slices
from focalis.core.traveltimes.base import travel_times_in
from focalis.kernels.layer_derivatives import times_and_derivatives

_STEP = 1e-6


class Predicted(NamedTuple):
    """What a model predicts for each pick.

    Attributes:
        travel_s: The travel times, with the station terms.
        gradients_s_m: Their derivatives with respect to the source's position, as (pick, axis).
        by_layer_s: Those with respect to ln vp and ln vs of each layer and to ε, δ and γ, if they were asked for.
    """

    travel_s: np.ndarray
    gradients_s_m: np.ndarray
    by_layer_s: np.ndarray


class PickTimes:
    """Predicts picks in the survey's model plus a perturbation, which is laid out as `perturbed_survey` takes it.

    A model that is not flat keeps its velocities, and only its station terms change.
    """

    def __init__(self, survey: Survey, is_anisotropic: bool) -> None:
        self.survey, self.is_anisotropic = survey, is_anisotropic
        self.layer_unknowns = 2 * len(survey.layers) + len(THOMSEN)
        self.unknowns = self.layer_unknowns + 2 * len(survey.receivers)
        self._terms_s = survey.earth.terms_of(survey.receiver_numbers).ravel()
        self._tops_m = np.array([layer.top_m for layer in survey.layers], float)
        self._last_media = b"", np.empty(0)
        self._times = None if survey.earth.is_flat else travel_times_in(survey)

    def _media_of(self, perturbation: np.ndarray, by_layer: bool) -> np.ndarray:
        """Return the perturbed layers as the kernel takes them. Many calls in a row are for one model."""
        if (key := perturbation.tobytes() + bytes(by_layer)) != self._last_media[0]:
            variants = (6 if self.is_anisotropic else 3) if by_layer else 1
            media = [_media(layer, variants) for layer in perturbed_survey(self.survey, perturbation).layers]
            self._last_media = key, np.array(media).transpose(1, 0, 2).copy()
        return self._last_media[1]

    def predict(
        self, perturbation: np.ndarray, picks: PickTable, positions_m: np.ndarray, by_layer: bool = False
    ) -> Predicted:
        """Return the picks' times from sources at `positions_m`, with the derivatives by layer if `by_layer`."""
        terms_s = perturbation[self.layer_unknowns :]
        if self._times:
            travel_s = self._times.times_s(positions_m).reshape(len(positions_m), -1) + terms_s
            gradients = self._times.gradients_s_m(positions_m).reshape(len(positions_m), -1, 3)
            rows = picks.sources, picks.columns
            return Predicted(travel_s[rows], gradients[rows], np.zeros((len(picks.sources), self.layer_unknowns)))
        media = self._media_of(perturbation, by_layer)
        # A shot is picked near its direct arrival, even where a head wave comes first.
        pairs = (
            positions_m[picks.sources],
            self.survey.positions_m[picks.columns // 2],
            picks.columns % 2 == 1,
            picks.is_shot[picks.sources],
        )
        parts = map_slices(
            lambda rows: times_and_derivatives(self._tops_m, media, *(one[rows] for one in pairs)),
            len(picks.sources),
            2048,
        )
        travel_s, gradients, changes_s = map(np.concatenate, zip(*parts, strict=True))
        return Predicted(travel_s + (self._terms_s + terms_s)[picks.columns], gradients, changes_s / _STEP)


def _media(layer: Layer, count: int) -> list[tuple[float, ...]]:
    """Return the first `count` of the layer's medium and those with vp, vs, ε, δ and γ changed."""
    changes = {name: getattr(layer, name) * (1 + _STEP) for name in ("vp_m_s", "vs_m_s")}
    changes |= {name: getattr(layer, name) + _STEP for name in THOMSEN}
    changed = (replace(layer, **{name: value}) for name, value in list(changes.items())[: count - 1])
    return [(*stiffness_per_density(one), one.density_kg_m3, 0.0, 0.0) for one in (layer, *changed)]
