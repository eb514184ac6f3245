"""A project's local magnitude scale: a distance correction and station terms.

A Wood-Anderson amplitude A in mm, at the hypocentral distance r, has the magnitude (Richter, 1935)

    ML = log10 A − log10 A0(r) + the station's term.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from focalis.core.io.tables.magnitude_tables import read_ml_curve, read_ml_terms
from focalis.core.project.project import Project, setting_error, table_of
from focalis.core.registries.ml_curves import DEFAULT_ML_CURVE, ML_CURVES, PublishedCurve

_MAX_PUBLISHED_DISTANCE_M = 1e6
_MAX_DISTANCE_BEYOND_TABLE = 1.05  # as a ratio, since the authors' distances may leave out the stations' heights


@dataclass(frozen=True, eq=False)
class LocalScale:
    """The distance correction and the station terms of ML.

    Attributes:
        curve: A published curve, or a table's distances in metres and its log10 A0 at each.
        terms: The station terms, by the receiver's name.
    """

    curve: PublishedCurve | tuple[np.ndarray, np.ndarray]
    terms: Mapping[str, float]

    def log10_a0(self, distances_m: np.ndarray) -> np.ndarray:
        """Return the correction at those hypocentral distances, with NaN beyond the curve's far end.

        A table is interpolated linearly. Nearer than its first distance, it keeps its first value.
        """
        curve = self.curve
        if isinstance(curve, PublishedCurve):
            km = distances_m / 1e3
            near = curve.near_source * np.exp(-curve.near_source_decay_per_km * km)
            values = -(curve.spreading * np.log10(km) + curve.attenuation_per_km * km + curve.constant + near)
            return np.where(distances_m <= _MAX_PUBLISHED_DISTANCE_M, values, np.nan)
        is_covered = distances_m <= _MAX_DISTANCE_BEYOND_TABLE * curve[0][-1]
        return np.where(is_covered, np.interp(distances_m, *curve), np.nan)


def local_scale(project: Project) -> LocalScale:
    """Read the scale that the project's `[magnitudes]` settings name."""
    settings = project.settings.magnitudes
    name = settings.ml_curve or DEFAULT_ML_CURVE
    curve: PublishedCurve | tuple[np.ndarray, np.ndarray] | None = ML_CURVES.get(name.lower())
    if curve is None and "." not in name and not (project.folder / name).exists():
        cure = f"Name a table, or one of {', '.join(ML_CURVES)}"
        raise setting_error(project, "[magnitudes] ml_curve", f"there is no curve {name!r}", cure)
    terms = read_ml_terms(table_of(project, settings.ml_terms)) if settings.ml_terms else {}
    receivers = {receiver.name.upper(): receiver.name for receiver in project.survey.receivers}
    exact = project.survey.receiver_numbers
    terms = {own if own in exact else receivers.get(own.upper(), own): term for own, term in terms.items()}
    if terms and not terms.keys() & exact.keys():
        cause = f"none of its stations ({', '.join(list(terms)[:4])}, …) is a receiver"
        raise setting_error(project, "[magnitudes] ml_terms", cause, "Use the names in the table of receivers")
    return LocalScale(curve or read_ml_curve(table_of(project, name)), terms)
