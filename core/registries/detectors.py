"""The detectors, which add events that the catalogue lacks.

A detector's code is an `EventSearch` class (see `context/search_protocol.py`), made from a `ProcessingContext`, the
`SearchParameters` and its options. Picking, locating and storing what it detects follow without further work.
The code of one that needs templates is instead a function that chooses them (see `detection/templates/selection.py`).
"""

from typing import TYPE_CHECKING

from focalis.core.registries.base import Basis, Method, Need, Option, Registry

TEMPLATE_STATISTICS = Registry(
    "statistic",
    Method(name="sum", label="Sum over the array", summary="It is the more sensitive."),
    Method(name="coincidence", label="Coincidence", summary="Half of the receivers must agree."),
)

_TEMPLATE_OPTIONS = (
    Option(
        name="templates",
        label="Templates",
        description="The events to use as templates. By default, all that have a high signal-to-noise ratio.",
        kind=list,
    ),
    Option(
        name="statistic",
        label="Statistic",
        description="The sum over the array is the more sensitive, and coincidence tolerates a different moveout. "
        "By default, the project's.",
        kind=TEMPLATE_STATISTICS,
    ),
)

DETECTORS = Registry(
    "detector",
    Method(
        name="stack",
        label="Onset stack",
        summary="Stacks onset functions along travel times. It misses an event that no single receiver shows.",
        source="Drew and others, 2013",
        code="detection.onset_search:OnsetStackSearch",
        needs=(Need.RECORDS,),
        basis=Basis.ONSETS,
    ),
    Method(
        name="stalta",
        label="STA/LTA",
        summary="Looks for coincident triggers, which needs no velocity model. It is less sensitive than the onset "
        "stack.",
        source="Allen, 1978",
        code="detection.sta_lta_search:StaLtaSearch",
        needs=(Need.RECORDS,),
        basis=Basis.ONSETS,
    ),
    Method(
        name="matched",
        label="Matched filter",
        summary="Correlates the records with known events. It misses an event that is unlike all of them.",
        source="Bestmann, 2019",
        code="detection.templates.selection:single_templates",
        options=_TEMPLATE_OPTIONS,
        needs=(Need.RECORDS, Need.TEMPLATES),
        basis=Basis.DIFFERENTIAL_TIMES,
    ),
    Method(
        name="subspace",
        label="Subspace detector",
        summary="Projects the records onto each family's singular vectors. It misses an event that is unlike every "
        "family.",
        source="Harris, 2006",
        code="detection.templates.selection:family_templates",
        options=_TEMPLATE_OPTIONS,
        needs=(Need.RECORDS, Need.TEMPLATES),
        basis=Basis.DIFFERENTIAL_TIMES,
    ),
)

if TYPE_CHECKING:
    DetectMethod = str
    Statistic = str
else:
    DetectMethod = DETECTORS.literal
    Statistic = TEMPLATE_STATISTICS.literal
