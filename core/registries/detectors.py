"""The detectors, which add events that the catalogue lacks.

A detector's code is an `EventSearch` class (see `context/search_protocol.py`), made from a `ProcessingContext`, the
`SearchParameters` and its options. Picking, locating and storing what it detects follow without further work.
The code of one that needs templates is instead a function that chooses them (see `detection/templates/selection.py`).
"""

from typing import TYPE_CHECKING

from focalis.core.registries.base import Basis, Method, Need, Option, Registry
from focalis.core.registries.wave_solver import TOP_FREQUENCY

MAX_SUBSPACE_DIMENSION = 12
USUAL_MAX_HOURS = 2.0

TEMPLATE_STATISTICS = Registry(
    "statistic",
    Method(name="sum", label="Sum over the array", summary="It is the more sensitive."),
    Method(name="coincidence", label="Coincidence", summary="Several receivers must each detect the event."),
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
    Option(
        name="min_receivers",
        label="Minimum receivers",
        description="The number of receivers that must exceed the threshold together, if the statistic is coincidence. "
        "By default, half of those with records.",
        kind=int,
        above=0,
    ),
)
_CORRELATION_THRESHOLD = Option(
    name="correlation_threshold",
    label="Correlation threshold",
    description="The correlation coefficient, between 0 and 1, that a match with one template must exceed. By default, "
    "it follows from the noise and the false-alarm rate.",
    kind=float,
    above=0,
    below=1,
)
_SUBSPACE_OPTIONS = (
    Option(
        name="subspace_threshold",
        label="Subspace threshold",
        description="The fraction of a window's energy, between 0 and 1, that must lie in a subspace. It is the square "
        "of a correlation coefficient. By default, it follows from the noise and the false-alarm rate.",
        kind=float,
        above=0,
        below=1,
    ),
    Option(
        name="dimension",
        label="Subspace dimension",
        description=f"The number of singular vectors in each subspace, at most {MAX_SUBSPACE_DIMENSION}. A family with "
        "fewer events uses all that it has. By default, as many as capture the set fraction of the family's energy.",
        kind=int,
        above=0,
        below=MAX_SUBSPACE_DIMENSION + 1,
    ),
)
_STA_LTA_OPTIONS = (
    Option(
        name="sta_s",
        label="Short window (s)",
        description="The length of the short-term average. By default, about one period at the centre of the band, or "
        "1.5% of the travel time if that is longer.",
        kind=float,
        above=0,
    ),
    Option(
        name="lta_s",
        label="Long window (s)",
        description="The length of the long-term average, which ends where the short window starts. By default, 16 "
        "short windows.",
        kind=float,
        above=0,
    ),
    Option(
        name="trigger_level",
        label="Trigger level",
        description="The ratio of the two windows' mean energies at which a receiver triggers. By default, each "
        "receiver's follows from its noise and the false-alarm rate.",
        kind=float,
        above=1,
    ),
    Option(
        name="min_receivers",
        label="Minimum receivers",
        description="The number of receivers that must trigger together. By default, a third of those with records, "
        "and at least three.",
        kind=int,
        above=0,
    ),
)
_MAX_HOURS = Option(
    name="max_hours",
    label="Time limit (h)",
    description=f"A search that is estimated to take longer is refused. By default, {USUAL_MAX_HOURS:g} hours.",
    kind=float,
    above=0,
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
        options=_STA_LTA_OPTIONS,
        needs=(Need.RECORDS,),
        basis=Basis.ONSETS,
    ),
    Method(
        name="matched",
        label="Matched filter",
        summary="Correlates the records with known events. It misses an event that is unlike all of them.",
        source="Bestmann, 2019",
        code="detection.templates.selection:single_templates",
        options=(*_TEMPLATE_OPTIONS, _CORRELATION_THRESHOLD),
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
        options=(*_TEMPLATE_OPTIONS, *_SUBSPACE_OPTIONS),
        needs=(Need.RECORDS, Need.TEMPLATES),
        basis=Basis.DIFFERENTIAL_TIMES,
    ),
    Method(
        name="time-reversal",
        label="Time reversal",
        summary="Propagates the records back with the wave equation, and finds overlapping events where they focus. "
        "Travel times must be right to half a period, and high frequencies are expensive.",
        source="Xuan, 2009",
        code="location.time_reversal.search:TimeReversalSearch",
        options=(TOP_FREQUENCY, _MAX_HOURS),
        needs=(Need.RECORDS, Need.PULSE, Need.WAVE_SOLVER),
        basis=Basis.WAVEFORMS,
    ),
)

if TYPE_CHECKING:
    DetectMethod = str
    Statistic = str
else:
    DetectMethod = DETECTORS.literal
    Statistic = TEMPLATE_STATISTICS.literal
