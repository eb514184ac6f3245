"""The settings of the methods that detect, locate and size events and find their mechanisms."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from focalis.core.project.settings.section import Band, Patterns, Section
from focalis.core.registries import RunSearch
from focalis.core.registries.detectors import DETECTORS, Statistic
from focalis.core.registries.greens import GreensMethod
from focalis.core.registries.inversions import Optimiser
from focalis.core.registries.locators import MAX_FIXED_DEPTH_M, Misfit, Similarity
from focalis.core.registries.ml_curves import DEFAULT_ML_CURVE, ML_CURVES
from focalis.core.registries.pickers import OnsetMethod
from focalis.core.source.pulse import Pulse

SensingKind = Literal["gaussian", "bernoulli"]
Constraint = Literal["full", "deviatoric", "double-couple", "shear-tensile"]


def _option_field(detector: str, name: str) -> Any:
    """Return the field of a setting that is also a detector's option, with that option's wording and limits."""
    option = next(one for one in DETECTORS[detector].options if one.name == name)
    return Field(None, title=option.label, description=option.description, gt=option.above, lt=option.below)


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
        (),
        title="Gridded model",
        description="A `.npz`, or a SEG-Y file for each property. By default, the project's earth model.",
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
