"""The report's section on how the catalogue was made: the methods, the earth model and the settings."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, get_args

import numpy as np
from matplotlib.figure import FigureBase
from pydantic import BaseModel

from focalis.core.catalog.event import IMPORTED
from focalis.core.catalog.mechanism import FROM_NODAL_PLANE
from focalis.core.context.search_parameters import SearchParameters, greens_in_use, last_parameters
from focalis.core.context.stored_calibration import read_calibration
from focalis.core.context.stored_corrections import read_corrections
from focalis.core.earth.layers import Layer
from focalis.core.registries import (
    DETECTORS,
    GREENS_FUNCTIONS,
    INVERSIONS,
    LOCATORS,
    MECHANISM_METHODS,
    label_of,
    origin_method,
)
from focalis.core.registries.base import Method
from focalis.core.registries.inversions import SEMI_COHERENT
from focalis.core.report.blocks import Block, Picture, Table, Text
from focalis.core.report.corrections import (
    TEST_HEADER,
    corrections_headline,
    held_out_rows,
    learned_values,
    odd_sensors,
    why_no_corrections,
)
from focalis.core.report.earth import earth_in_words, medium_in_words
from focalis.core.report.formatting import count, format_fixed, format_rounded, sentences, shortened
from focalis.core.report.report_data import ReportData
from focalis.core.report.style import ACCENT, WARM
from focalis.core.statistics.mechanism_counts import mechanism_counts
from focalis.core.survey.calibration import THOMSEN, Calibration, calibrated_survey
from focalis.core.survey.corrections import Corrections, corrected_survey

_LAYER_COLUMNS = {"Top (m)": "top_m", "Vp (m/s)": "vp_m_s", "Vs (m/s)": "vs_m_s", "Density (kg/m³)": "density_kg_m3"}
_LAYER_COLUMNS |= {"Qp": "qp", "Qs": "qs"}
_MAX_LISTED_LAYERS = 15
_ALWAYS_SHOWN = ("records", "grid", "greens", "source", "search", "picking")
_NEVER_SHOWN = ("survey", "limits")


def methods_section(data: ReportData) -> list[Block]:
    project, blocks = data.project, list[Block]()
    are_relocated = np.isin(data.events["event_id"], data.totals.relocated).tolist()
    if used := Counter(zip(data.events["method"], are_relocated, strict=True)).most_common():
        rows = [[*_label_and_summary(origin_method(*key)), f"{number:,}"] for key, number in used]
        header: tuple[str, ...] = ("Located by", "What the method does", "Events")
        blocks.append(Table("", header, rows, header[:2]))
    if searches := _searches_used(data):
        header = ("Detected by", "What the method does")
        blocks.append(Table("", header, [_label_and_summary(method) for method in searches], header))
    located_by = set(data.events["method"]) - {IMPORTED}  # a fit that gave the mechanism too is described above
    if names := [name for name in mechanism_counts(data.events) if name not in located_by]:
        header = ("Mechanism by", "What the method does")
        blocks.append(Table("", header, [_label_and_summary(mechanism_method(name)) for name in names], header))
    corrections = read_corrections(project)
    if parameters := last_parameters(project):
        blocks.append(Text(_modelling_in_words(data, parameters, corrections)))
    if calibration := read_calibration(project):
        blocks.append(Text(_calibration_in_words(calibration)))
    survey = calibrated_survey(data.survey, calibration) if calibration else data.survey
    title = "Layers, as calibrated" if calibration else "Layers"
    if corrections:
        survey = corrected_survey(survey, corrections)
        title += ", with the learned Q" if corrections.qp or corrections.qs else ""
        blocks += _corrections(corrections)
    elif SEMI_COHERENT in data.events["method"]:
        blocks.append(Text(why_no_corrections(project)))
    if words := earth_in_words(survey):
        blocks.append(Text(words))
    others = {name: number for name, number in data.totals.earth_models.items() if name != survey.earth.name}
    if others and (corrections or not survey.earth.is_flat or SEMI_COHERENT in data.events["method"]):
        blocks.append(
            Text(
                f"The layers and corrections here are those now in use. Another earth model, such as an earlier one, "
                f"was used to locate {count(sum(others.values()), 'event')}."
            )
        )
    return [*blocks, _layers(survey.layers, title), *_settings(data)]


def _calibration_in_words(calibration: Calibration) -> str:
    before, after = (format_rounded(1e3 * one) for one in (calibration.residual_before_s, calibration.residual_after_s))
    change = f"took their time residuals from {before} ms to {after} ms"
    if (events := calibration.events) is None:
        return f"Calibration on {count(len(calibration.shots), 'shot')} {change}."
    fitted = "Layers and station terms" if events.has_fitted_layers else "Station terms"
    picked = count(events.event_count, "event")
    return f"{fitted} were fitted to the picks of {picked} (Kissling and others, 1994), which {change}."


def mechanism_method(name: str) -> Method:
    """Return the method that a mechanism names. One that is in no registry was imported."""
    if family := next((one for one in (MECHANISM_METHODS, INVERSIONS, LOCATORS) if name in one), None):
        return family[name]
    label = "Imported" if name == IMPORTED else "Imported fault plane" if name == FROM_NODAL_PLANE else name
    return Method(name=name, label=label, summary="Determined elsewhere and imported.")


def _modelling_in_words(data: ReportData, parameters: SearchParameters, corrections: Corrections | None) -> str:
    """Return how the waves and the source were modelled by the last search, and by any semi-coherent fits."""
    greens = GREENS_FUNCTIONS[greens_in_use(data.project)].label.lower()
    medium = medium_in_words(data.survey.earth)
    is_semi_coherent = parameters.method == SEMI_COHERENT
    is_learned = is_semi_coherent and corrections and corrections.pulse and parameters.pulse_origin != "given"
    return sentences(
        "" if is_semi_coherent else f"Waves were modelled as {greens} in {medium}.",
        "" if is_learned else f"The source pulse was {parameters.pulse_origin}: {parameters.pulse}.",
        f"The semi-coherent fit modelled direct P and S rays in {medium}. It gave each event its own corner "
        "frequency, and let each arrival shift in time, under a prior in which neighbouring rays shift together. "
        "Tube waves and electrical bursts that its search recognised were counted as noise."
        if is_semi_coherent or SEMI_COHERENT in data.events["method"]
        else "",
    )


def _corrections(corrections: Corrections) -> list[Block]:
    """Return what was learned from the strong events, with its tests and the sensors that stand out."""
    method = (
        "Each kind of correction was first learned without some of the strong events, "
        "and was kept only if it improved the fit of those held-out events."
    )
    sensors = "Waveforms were corrected for each channel's gain, polarity and coupling, and each sensor's orientation."
    return [
        Text(sentences(corrections_headline(corrections), method)),
        Table("Learned corrections", TEST_HEADER, held_out_rows(corrections), (*TEST_HEADER[:2], TEST_HEADER[-1])),
        Text(
            sentences(*learned_values(corrections), sensors if corrections.sensors else "", *odd_sensors(corrections))
        ),
    ]


def _searches_used(data: ReportData) -> list[Method]:
    """Return the detectors and inversions whose searches of the records gave the preferred solutions."""
    names = {settings.get("method") for settings in data.totals.settings}
    return [method for name, method in {**DETECTORS, **INVERSIONS}.items() if name in names]


def _label_and_summary(method: Method) -> list[str]:
    return [
        shortened(method.label, 40),
        f"{method.summary} After {method.source}." if method.source else method.summary,
    ]


def _layers(layers: Sequence[Layer], title: str) -> Block:
    if len(layers) > _MAX_LISTED_LAYERS:
        return Picture(partial(_draw_layers, layers), 2.8, f"{title}: the vertical velocities in all {len(layers):,}.")
    rows = [
        [format_fixed(getattr(layer, name), 0) for name in _LAYER_COLUMNS.values()]
        + [format_fixed(getattr(layer, name) or None, 3) for name in THOMSEN]
        for layer in layers
    ]
    return Table(title, (*_LAYER_COLUMNS, *map(str.title, THOMSEN)), rows).without_empty_columns()


def _draw_layers(layers: Sequence[Layer], figure: FigureBase) -> None:
    plot = figure.subplots()
    tops_m = [layer.top_m for layer in layers]
    edges_m = [*tops_m, tops_m[-1] + 0.05 * (tops_m[-1] - tops_m[0])]
    for name, label, colour in (("vp_m_s", "P", ACCENT), ("vs_m_s", "S", WARM)):
        velocities = [getattr(layer, name) for layer in layers]
        plot.stairs(velocities, edges_m, orientation="horizontal", baseline=None, color=colour, label=label)
    plot.set(xlabel="Velocity (m/s)", ylabel="Depth (m)", title="Layers")
    plot.invert_yaxis()
    plot.legend()
    plot.grid()


def _settings(data: ReportData) -> list[Block]:
    """Return the table of the present settings, beside any other values that events were solved with."""
    rows = []
    for name, section in data.project.settings:
        if not isinstance(section, BaseModel) or name in _NEVER_SHOWN:
            continue
        recorded = [one.get("project", {}).get(name) or {} for one in data.totals.settings]
        for key, value in section.model_dump(mode="json").items():
            others = sorted({_spelled(one[key]) for one in recorded if one.get(key, value) != value})
            is_wanted = key in section.model_fields_set or (name in _ALWAYS_SHOWN and value is not None)
            if (others or is_wanted) and not _may_name_files(type(section).model_fields[key].annotation):
                rows.append([f"{name}.{key}", _spelled(value), "; ".join(others)])
    header = ("Setting", "Value", "Some events were solved with")
    words = sentences(
        "The settings are the project's as they stand. Those not listed have their defaults, or name files.",
        "Some have changed since events were solved." if any(row[2] for row in rows) else "",
    )
    return [Table("Settings", header, rows, header).without_empty_columns(), Text(words)]


def _may_name_files(annotation: Any) -> bool:
    """Return whether a setting holds free text. It could then hold a local path, which a report must not reveal."""
    is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    parts = [field.annotation for field in annotation.model_fields.values()] if is_model else get_args(annotation)
    return annotation is str or any(map(_may_name_files, parts))


def _spelled(value: Any) -> str:
    match value:
        case None:
            return "not set"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.9g}"
        case list():
            return " to ".join(map(_spelled, value))
        case dict():
            return ", ".join(f"{key} {_spelled(one)}" for key, one in value.items())
    return label_of(str(value)) or str(value)
