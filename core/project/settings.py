"""Every setting of `project.toml`, declared once with its default and its description.

The descriptions document the fields: the dialogs show them, and `docs/settings.md` is generated from them.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator

from focalis.core.registries import RunSearch
from focalis.core.registries.detectors import DETECTORS, Statistic
from focalis.core.registries.greens import GreensMethod
from focalis.core.registries.inversions import Optimiser
from focalis.core.registries.locators import MAX_FIXED_DEPTH_M, Misfit, Similarity
from focalis.core.registries.ml_curves import DEFAULT_ML_CURVE, ML_CURVES
from focalis.core.registries.pickers import OnsetMethod
from focalis.core.reprs import summary_repr
from focalis.core.source.pulse import Pulse

FORMAT = 1

Quantity = Literal["displacement", "velocity", "acceleration"]
TIME_DERIVATIVES: dict[Quantity, int] = {"displacement": 0, "velocity": 1, "acceleration": 2}
FilterKind = Literal["butterworth", "trapezoid"]
SensingKind = Literal["gaussian", "bernoulli"]
Constraint = Literal["full", "deviatoric", "double-couple", "shear-tensile"]


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the lower limit must come first: write [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _passband(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 < pair[0] < pair[1]:
        raise ValueError("a band is two rising frequencies above zero, such as [20, 250]")
    return pair


def _projected(code: int) -> int:
    from pyproj import CRS, exceptions  # slow to import

    try:
        plane = CRS.from_epsg(code)
    except exceptions.CRSError:
        raise ValueError(f"there is no EPSG code {code}") from None
    if not plane.is_projected or {axis.direction for axis in plane.axis_info[:2]} & {"west"}:
        raise ValueError(f"{plane.name} has no east and north; give a projection such as a UTM zone, or an origin")
    return code


SURVEY_FILES = ("receivers", "velocity", "shots", "channels", "wells", "wellheads", "stages", "pumping")
Range = Annotated[tuple[float, float], AfterValidator(_ordered)]
Band = Annotated[tuple[float, float], AfterValidator(_passband)]
_ONE_OR_MANY = BeforeValidator(lambda one: [one] if isinstance(one, str) else one)
Patterns = Annotated[tuple[str, ...], _ONE_OR_MANY]
Streams = Annotated[tuple[Annotated[str, StringConstraints(pattern=r"^[\w*?]+_[\w*?]+(:.+)?$")], ...], _ONE_OR_MANY]


def _option_field(detector: str, name: str) -> Any:
    """Return the field of a setting that is also a detector's option, with that option's wording and limits."""
    option = next(one for one in DETECTORS[detector].options if one.name == name)
    return Field(None, title=option.label, description=option.description, gt=option.above, lt=option.below)


class Section(BaseModel):
    """The base of every table of settings: immutable, and refusing unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Origin(Section):
    """The geographic position at which the local east and north are zero.

    Attributes:
        latitude: The WGS84 latitude in degrees.
        longitude: The WGS84 longitude in degrees.
    """

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=360)


class SurveySettings(Section):
    """The `[survey]` settings: the files of the survey's tables, and its geographic reference."""

    receivers: str = Field(description="The table of receivers, or StationXML.")
    velocity: str = Field(description="The table of layers, or a LAS log.")
    shots: str | None = Field(None, description="The table of shots.")
    channels: str | None = Field(None, description="A channel map, which overrides the records' own names.")
    wells: Patterns = Field((), description="Tables of the wells' trajectories, as positions or deviation surveys.")
    wellheads: str | None = Field(None, description="The table of wellheads, where each well's measured depth is zero.")
    stages: str | None = Field(None, description="The table of stages.")
    pumping: str | None = Field(None, description="The table of pump rate and pressure.")
    origin: Origin | None = Field(
        None,
        description="The `{ latitude, longitude }` at which east and north are zero. By default, the centre of the "
        "receivers, if their positions are geographic.",
    )
    epsg: Annotated[int, AfterValidator(_projected)] | None = Field(
        None, title="EPSG code", description="The projection that east and north are in, instead of an origin."
    )
    north: Literal["grid", "true"] = Field(
        "grid", description="The north that the tables' azimuths are measured from, if there is an EPSG code."
    )
    datum_elevation_m: float = Field(
        0.0,
        ge=-12_000,
        le=9000,
        description="The elevation above sea level of zero depth, such as the kelly bushing's.",
    )
    sensors: Literal["upright", "along-well"] | None = Field(
        None, description="How sensors in deviated wells are oriented. By default they are upright, with a warning."
    )

    @model_validator(mode="after")
    def _one_plane(self) -> Self:
        if self.origin and self.epsg:
            raise ValueError("origin and epsg each place the survey on the globe; keep one")
        return self

    def files(self) -> dict[str, tuple[str, ...]]:
        """Return the names of the survey's files, by the setting that names them."""
        named = {name: getattr(self, name) for name in SURVEY_FILES}
        return {name: (own,) if isinstance(own, str) else own for name, own in named.items() if own}


class Geophone(Section):
    """The response of a geophone.

    Attributes:
        natural_hz: Its natural frequency.
        damping: Its damping, as a fraction of critical damping.
        sensitivity_v_s_m: Its sensitivity, in volts per m/s.
    """

    natural_hz: float = Field(gt=0, title="Natural frequency (Hz)")
    damping: float = Field(gt=0, le=10)
    sensitivity_v_s_m: float = Field(gt=0, title="Sensitivity (V s/m)")


class RecordsSettings(Section):
    """The `[records]` settings: the waveform files, their units, and how they are filtered."""

    paths: Patterns = Field(
        (), title="Waveforms", description="Waveform files, folders or patterns; `**` matches any depth."
    )
    quantity: Quantity = Field("velocity", description="What the samples measure.")
    gain: float | None = Field(
        None,
        gt=0,
        description="Counts per SI unit of ground motion, or per volt of a geophone. Without a gain or a response, "
        "there is no Mw and tensors have unit norm.",
    )
    inventory: str | None = Field(
        None, description="StationXML, for the channels' orientations and responses. The responses are removed."
    )
    geophone: Geophone | None = Field(
        None,
        description="The sensor of every channel, whose response is removed: `{ natural_hz, damping, "
        "sensitivity_v_s_m }`. Damping is a fraction of critical.",
    )
    band_hz: Band | None = Field(None, description="The frequency band of the events. Every search needs it.")
    filter: FilterKind = Field(
        "butterworth",
        description="The band-pass for fitting waveforms. Onsets are always picked with a causal Butterworth filter.",
    )
    remove_hum: bool = Field(True, description="Subtract mains hum and its harmonics where they are found.")


class GridSettings(Section):
    """The `[grid]` settings: the volume that is searched for events."""

    east_m: Range = Field(description="The western and eastern limits of the search.")
    north_m: Range = Field(description="The southern and northern limits of the search.")
    depth_m: Range = Field(description="The top and bottom of the search.")
    spacing_m: float = Field(gt=0, description="The distance between the nodes of an exhaustive search.")


class GreensSettings(Section):
    """The `[greens]` settings: how the Green's functions are computed."""

    method: GreensMethod | None = Field(
        None, description="How the Green's functions are computed. By default, Focalis chooses and reports which."
    )
    free_surface: bool | None = Field(
        None,
        description="Whether the top of the first layer reflects in full waveforms. By default it does when "
        "a receiver is on the ground.",
    )
    q_reference_hz: float | None = Field(
        None, gt=0, description="The frequency at which the layers' velocities hold. By default, the band's centre."
    )


class SourceSettings(Section):
    """The `[source]` settings: the source time function, and the constraint on moment tensors."""

    time_function: Pulse | None = Field(
        None,
        title="Pulse",
        description='The moment rate: `{ kind = "gaussian", sigma_s }` or `{ kind = "brune", corner_hz, '
        "falloff = 2 }`. Estimated from the records if absent.",
    )
    constraint: Constraint = Field("full", description="The constraint on the moment tensors.")


class SearchSettings(Section):
    """The `[search]` settings: how `run` detects events and fits their waveforms."""

    method: RunSearch | None = Field(
        None,
        description="How coherently the records are summed. If absent, the most coherent method that fits the "
        "strongest events and is affordable.",
    )
    false_alarms_per_hour: float = Field(
        1.0, gt=0, le=1000, description="Sets the detection threshold. Non-stationary noise can give more."
    )
    exhaustive: bool = Field(False, description="Scan every node of the grid, instead of coarse to fine.")
    refine: bool = Field(True, description="Refine each location and origin time between the nodes and samples.")
    station_shift_s: float | None = Field(
        None,
        ge=0,
        description="The largest time shift of a station's full waveforms. By default, an eighth of a period.",
    )
    max_sources: int = Field(6, ge=1, le=20, description="The largest number of sources fitted in one window (Ns).")
    max_misfit: float | None = Field(
        None,
        gt=0,
        le=1,
        description="Drop a window's sources if they leave more than this fraction of its energy unexplained (αd).",
    )
    min_improvement: float | None = Field(
        None, gt=0, lt=1, description="The fraction of a window's energy that a further source must explain (β)."
    )


class CompressedSettings(Section):
    """The `[compressed]` settings: the random measurements of the inversion in the compressed domain."""

    measurements: int = Field(
        60, ge=2, le=1000, description="The number of random measurements for each of a source's six coefficients."
    )
    sensing: SensingKind = Field("gaussian", description="The entries of the sensing matrix: Gaussian, or ±1.")
    seed: int = Field(0, ge=0, description="The random seed of the sensing matrix.")


class WaveSettings(Section):
    """The `[waves]` settings: finite-difference modelling, waveform inversion and time reversal."""

    model: Patterns = Field(
        (), title="Gridded model", description="A `.npz`, or a SEG-Y file for each property. By default, the layers."
    )
    top_hz: float | None = Field(
        None,
        gt=0,
        title="Highest frequency (Hz)",
        description="The highest frequency simulated. Time and memory grow as its fourth power.",
    )
    optimiser: Optimiser | None = Field(
        None,
        description="The optimiser of waveform inversion. By default, Gauss-Newton where stored wavefields make it "
        "the faster.",
    )
    iterations: int = Field(60, ge=1, le=1000, description="The largest number of iterations for one event.")
    similarity: Similarity = Field("likelihood", description="How time reversal compares wavefields.")
    prior_m: float | None = Field(
        None,
        gt=0,
        title="Prior width (m)",
        description="The standard deviation of time reversal's prior around each event. By default, 1.5 S "
        "wavelengths, or three times the event's own error if that is more.",
    )


class PickingSettings(Section):
    """The `[picking]` settings: how onsets are picked, and how events are located from picks."""

    onset: OnsetMethod = Field(
        "aic", title="Picker", description="How onsets are picked where the waveforms do not fit."
    )
    model: str | None = Field(
        None,
        min_length=1,
        title="Learned picker",
        description='A SeisBench model and its weights, such as "PhaseNet:instance", or a folder that holds one. It '
        "then makes the picks, and gives the stack its onset functions. It needs the extra `learned`.",
    )
    trained_band_hz: Band | None = Field(
        None,
        title="Learned picker's band",
        description="The band of the events that the model was trained on, which the project's band is mapped on. By "
        "default, 2% to 40% of the model's sampling rate.",
    )
    min_probability: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="The lowest peak of the model's output that is a pick. By default, the model's own threshold.",
    )
    misfit: Misfit = Field(
        "l1", description="The misfit for locating from picks. L1 is robust to a wrong pick, and EDT to several."
    )
    fixed_depth_m: float | None = Field(
        None,
        gt=-MAX_FIXED_DEPTH_M,
        lt=MAX_FIXED_DEPTH_M,
        description="A depth at which events are held when they are located from picks. By default, it is solved for.",
    )


class StaLtaSettings(Section):
    """The `[stalta]` settings: the STA/LTA coincidence trigger of `detect`."""

    sta_s: float | None = _option_field("stalta", "sta_s")
    lta_s: float | None = _option_field("stalta", "lta_s")
    trigger_level: float | None = _option_field("stalta", "trigger_level")
    min_receivers: int | None = _option_field("stalta", "min_receivers")

    @model_validator(mode="after")
    def _long_window_is_longer(self) -> Self:
        if self.sta_s and self.lta_s and self.lta_s <= self.sta_s:
            raise ValueError("the long window must be longer than the short one; make lta_s several times sta_s")
        return self


class MagnitudeSettings(Section):
    """The `[magnitudes]` settings: the local magnitude scale, and the preferred type of magnitude."""

    ml_curve: Annotated[str, StringConstraints(min_length=1)] | None = Field(
        None,
        title="ML curve",
        description="The distance correction of ML: a table of log10 A0 against distance, or one of "
        f"{', '.join(f'`{name}`' for name in ML_CURVES)}. By default `{DEFAULT_ML_CURVE}`, for stations on the ground "
        "only.",
    )
    ml_terms: str | None = Field(
        None, title="ML station terms", description="A table `receiver,term`. A term is added to its station's ML."
    )
    preferred: Literal["Mw", "ML"] = Field(
        "Mw", title="Preferred type", description="The type that an event prefers if it has both."
    )

    def files(self) -> tuple[str, ...]:
        """Return the names of the tables that the settings name."""
        curve = None if (self.ml_curve or "").lower() in ML_CURVES else self.ml_curve
        return tuple(name for name in (curve, self.ml_terms) if name)


class MechanismSettings(Section):
    """The `[mechanisms]` settings: the search for double couples that fit first motions and S/P ratios."""

    velocity_models: Patterns = Field(
        (),
        description="Further tables of layers that are as plausible as the survey's. The trials take the models in "
        "turn.",
    )
    trials: int = Field(
        30, ge=1, le=1000, description="The number of trial positions and models for which the rays are drawn."
    )
    spacing_deg: float = Field(
        5.0, ge=2, le=15, title="Grid spacing (°)", description="The angle between neighbouring double couples."
    )
    ray_error_deg: float = Field(
        5.0,
        ge=0,
        le=30,
        title="Ray error (°)",
        description="The standard deviation of a ray's direction at the source, from structure that no model holds.",
    )
    ratio_error: float = Field(
        0.25,
        ge=0.02,
        le=2,
        title="S/P error (log10)",
        description="The error that two in three measured values of log10 S/P stay within. The rest may be far out.",
    )


class TemplateSettings(Section):
    """The `[templates]` settings: clustering into families, and the matched filter and subspace detectors."""

    similarity: float = Field(0.8, gt=0, lt=1, description="The correlation above which two events are in one family.")
    captured_energy: float = Field(
        0.9, gt=0, le=1, description="The fraction of a family's signal energy that its subspace must capture."
    )
    statistic: Statistic = Field(
        "sum",
        description="Sum over the array, which is more sensitive, or require a coincidence of receivers, which "
        "tolerates a different moveout.",
    )
    most: int = Field(
        100,
        ge=1,
        le=1000,
        title="Maximum templates",
        description="The largest number of templates that the matched filter uses.",
    )
    correlation_threshold: float | None = _option_field("matched", "correlation_threshold")
    subspace_threshold: float | None = _option_field("subspace", "subspace_threshold")
    dimension: int | None = _option_field("subspace", "dimension")
    min_receivers: int | None = _option_field("matched", "min_receivers")


class LiveSettings(Section):
    """The `[live]` settings: where `watch` gets its records in real time."""

    seedlink: Annotated[str, StringConstraints(min_length=1)] | None = Field(
        None, title="SeedLink", description="The server's `HOST:PORT`. If absent, `watch` follows the records' folders."
    )
    streams: Streams = Field(
        (),
        description="The streams to request, such as `XX_A01` or `XX_A01:GP?`. By default, every channel of the "
        "receivers.",
    )
    patience_s: float = Field(
        1.0, ge=0, le=3600, title="Maximum wait (s)", description="How long the search waits for a late channel."
    )


class AlarmSettings(Section):
    """The `[alarms]` settings: the thresholds of the traffic light."""

    amber_mw: float | None = Field(None, title="Amber Mw", description="An event this large turns the light amber.")
    red_mw: float | None = Field(None, title="Red Mw", description="An event this large turns the light red.")
    amber_per_hour: float | None = Field(None, gt=0, description="This rate of events turns the light amber.")
    red_per_hour: float | None = Field(None, gt=0, description="This rate of events turns the light red.")
    window_s: float = Field(
        3600.0, gt=0, description="How long an event counts towards the magnitude and rate thresholds."
    )
    stale_s: float = Field(
        30.0,
        gt=0,
        title="Stale after (s)",
        description="The light shows stale when the latest records are older than this.",
    )


class LimitsSettings(Section):
    """The `[limits]` settings: the resources that a step may use."""

    memory_gb: float = Field(4.0, gt=0, description="The most memory that the arrays of one step may take.")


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
