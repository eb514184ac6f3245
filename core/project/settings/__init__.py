"""Every setting of `project.toml`, declared once with its default and its description.

The descriptions document the fields: the dialogs show them, and `docs/settings.md` is generated from them.
"""

from pydantic import Field

from focalis.core.project.settings.inputs import (
    TIME_DERIVATIVES,
    FilterKind,
    Geophone,
    GridSettings,
    Quantity,
    RecordsSettings,
    SurveySettings,
)
from focalis.core.project.settings.methods import (
    CompressedSettings,
    Constraint,
    GreensSettings,
    MagnitudeSettings,
    MechanismSettings,
    PickingSettings,
    SearchSettings,
    SensingKind,
    SourceSettings,
    StaLtaSettings,
    TemplateSettings,
    WaveSettings,
)
from focalis.core.project.settings.operation import AlarmSettings, LimitsSettings, LiveSettings
from focalis.core.project.settings.section import Band, Range, Section
from focalis.core.reprs import summary_repr

__all__ = [
    "FORMAT",
    "TIME_DERIVATIVES",
    "AlarmSettings",
    "Band",
    "CompressedSettings",
    "Constraint",
    "FilterKind",
    "Geophone",
    "GreensSettings",
    "GridSettings",
    "LimitsSettings",
    "LiveSettings",
    "MagnitudeSettings",
    "MechanismSettings",
    "PickingSettings",
    "Quantity",
    "Range",
    "RecordsSettings",
    "SearchSettings",
    "Section",
    "SensingKind",
    "Settings",
    "SourceSettings",
    "StaLtaSettings",
    "SurveySettings",
    "TemplateSettings",
    "WaveSettings",
]

FORMAT = 1


class Settings(Section):
    """The content of `project.toml`. Each table is an attribute, whose fields describe its keys.

    Attributes:
        format: The version of the file's format.
        survey: The survey's tables and geographic reference.
        records: The waveform files, their units and their filtering.
        grid: The volume that is searched, or None if none is set.
        greens: How the Green's functions are computed.
        source: The source time function, and the constraint on moment tensors.
        search: How events are detected and fitted.
        compressed: The inversion in the compressed domain.
        waves: Finite-difference modelling, waveform inversion and time reversal.
        picking: Picking, and location from picks.
        stalta: The STA/LTA trigger.
        magnitudes: The local magnitude scale, and the preferred type of magnitude.
        mechanisms: Mechanisms from first motions and S/P ratios.
        templates: Families, and detection with templates.
        live: Real-time monitoring.
        alarms: The traffic light.
        limits: The resources that a step may use.
    """

    format: int = Field(description="The version of this file's format.")
    survey: SurveySettings
    records: RecordsSettings = RecordsSettings()
    grid: GridSettings | None = None
    greens: GreensSettings = GreensSettings()
    source: SourceSettings = SourceSettings()
    search: SearchSettings = SearchSettings()
    compressed: CompressedSettings = CompressedSettings()
    waves: WaveSettings = WaveSettings()
    picking: PickingSettings = PickingSettings()
    stalta: StaLtaSettings = StaLtaSettings()
    magnitudes: MagnitudeSettings = MagnitudeSettings()
    mechanisms: MechanismSettings = MechanismSettings()
    templates: TemplateSettings = TemplateSettings()
    live: LiveSettings = LiveSettings()
    alarms: AlarmSettings = AlarmSettings()
    limits: LimitsSettings = LimitsSettings()

    __repr__ = __str__ = summary_repr
