"""The digests that catalogues of format 1 hold, so that their calibrations and finished chunks stay valid.

Those digests were hashes of Python's `repr` of some classes. This module spells the same text from the values, and
must never change. A field that a class has gained since is spelled only where it differs from its default: the
digest then rightly fails to match.
"""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

from focalis.core.context.search_parameters import SearchParameters
from focalis.core.digests import stated_fields
from focalis.core.project.settings import Settings
from focalis.core.survey.survey import Survey
from focalis.core.waveforms.archive.channels import Channel

_FIELDS = {
    "Receiver": "name east_m north_m depth_m well azimuth_deg surface statics_s tilt_deg north_deg",
    "Layer": "top_m vp_m_s vs_m_s density_kg_m3 qp qs epsilon delta gamma",
    "Shot": "name time east_m north_m depth_m",
    "Channel": "name receiver component polarity gain muted inventory",
    "Chunk": "own searched read",
}
_SETTINGS = {
    "records": "quantity gain inventory geophone band_hz filter remove_hum",
    "grid": "east_m north_m depth_m spacing_m",
    "greens": "method free_surface q_reference_hz",
    "source": "time_function constraint",
    "search": "method false_alarms_per_hour exhaustive refine station_shift_s max_sources max_misfit min_improvement",
    "picking": "onset misfit",
}
_PARAMETERS = (
    "method reason greens pulse pulse_origin noise_shape coherent reflections misfit_ratio mean_unexplained "
    "noise_excess onset_histogram strong_events"
)


class _Verbatim(str):
    """Text whose `repr` is the text itself."""

    __repr__ = str.__str__


def of_calibration(survey: Survey, channel_map: bytes | None) -> str:
    """Return the digest of the tables that a calibration was made from."""
    return of_values(_receivers(survey), _layers(survey), _all("Shot", survey.shots), channel_map)


def of_context(settings: Settings, survey: Survey, channels: Iterable[Channel], axes: list, rate_hz: float) -> str:
    """Return the digest of all that a search depends on, apart from the samples."""
    sections: dict[str, Any] = {"format": 1}
    for name, keys in _SETTINGS.items():
        section = getattr(settings, name)
        values = section.model_dump(mode="json")
        sections[name] = {key: values[key] for key in _names(keys, section) if key != "paths"}
    spelled = sorted(map(str, _all("Channel", channels)))
    return of_values(sections, _receivers(survey), _layers(survey), spelled, axes, rate_hz)


def of_search(context_digest: str, parameters: SearchParameters) -> str:
    """Return the digest of a context together with the search parameters that were estimated in it."""
    parts = (parameters.model_dump_json(include={name})[1:-1] for name in _names(_PARAMETERS, parameters))
    return of_values(context_digest, f"{{{','.join(parts)}}}")


def of_records(chunk: object, spans: Sequence[tuple], checksums: Sequence[int]) -> str:
    """Return the digest of the records that a chunk reads."""
    return of_values(_spelled("Chunk", chunk), spans, checksums)


def of_values(*values: object) -> str:
    """Return the digest of built-in values, such as other digests."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]


def _names(format_1: str, instance: object) -> list[str]:
    return list(dict.fromkeys([*format_1.split(), *stated_fields(instance)]))


def _spelled(kind: str, instance: object, **moved: object) -> _Verbatim:
    values = {
        name: moved[name] if name in moved else getattr(instance, name) for name in _names(_FIELDS[kind], instance)
    }
    return _Verbatim(f"{kind}({', '.join(f'{name}={value!r}' for name, value in values.items())})")


def _all(kind: str, instances: Iterable[object]) -> tuple[_Verbatim, ...]:
    return tuple(_spelled(kind, one) for one in instances)


def _layers(survey: Survey) -> tuple[str, ...]:
    return _all("Layer", survey.earth.layers) + (() if survey.earth.is_flat else (survey.earth.name,))


def _receivers(survey: Survey) -> tuple[_Verbatim, ...]:
    terms_s = survey.earth.station_terms_s
    return tuple(_spelled("Receiver", one, statics_s=terms_s.get(one.name, (0.0, 0.0))) for one in survey.receivers)
