"""What a calibration from events adds to a `Calibration`: how well it resolves each value, and how it was tested."""

from pydantic import BaseModel, ConfigDict

from focalis.core.reprs import summary_repr

_MIN_RESOLUTION = 0.5


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)

    __repr__ = __str__ = summary_repr


class Resolved(_Frozen):
    """How well the picks determine one velocity or one station term.

    Attributes:
        resolution: The share of the value's prior variance that the picks remove, from 0 to 1.
        rays: The number of rays that cross the layer, or that end at the receiver.
        is_fixed: Whether the user has fixed the value.
    """

    resolution: float
    rays: int
    is_fixed: bool = False

    @property
    def is_resolved(self) -> bool:
        """Whether the value owes more to the picks than to its prior."""
        return self.resolution >= _MIN_RESOLUTION


class ModelTrial(_Frozen):
    """One starting model, and where the inversion led from it. Each velocity is given by layer, from the top down.

    Attributes:
        name: How the start differs from the project's table.
        start_vp_m_s: The starting P velocities.
        start_vs_m_s: The starting S velocities.
        vp_m_s: The P velocities at the end.
        vs_m_s: The S velocities at the end.
        residual_s: The median over the events of their RMS residual at the end, in seconds.
        is_chosen: Whether this is the result that was kept.
    """

    name: str
    start_vp_m_s: tuple[float, ...]
    start_vs_m_s: tuple[float, ...]
    vp_m_s: tuple[float, ...]
    vs_m_s: tuple[float, ...]
    residual_s: float
    is_chosen: bool = False


class CrossValidation(_Frozen):
    """The fit of events that were left out of the inversion, and then located in its result.

    Each residual is the median over those events of their RMS residual, in seconds.

    Attributes:
        event_count: The number of events that were left out, each in its turn.
        before_s: The residual in the project's own model.
        after_s: The residual with the layers and station terms that the other events gave.
        improved_count: The number of events whose residual fell.
        pick_residuals_s: The median absolute residual of their picks before and after, which wrong picks hardly change.
        with_source_terms_s: The residual with source-specific terms too, or None if there were too few events for them.
        has_source_terms: Whether those terms lowered the residuals enough to be kept.
    """

    event_count: int
    before_s: float
    after_s: float
    improved_count: int
    pick_residuals_s: tuple[float, float]
    with_source_terms_s: float | None = None
    has_source_terms: bool = False


class EventCalibration(_Frozen):
    """The course of a joint inversion of the events' picks for layers, station terms and hypocentres.

    Attributes:
        event_count: The number of events that were inverted.
        usable_count: The number that had enough picks. The best of a large catalogue are chosen.
        pick_count: The number of picks that were inverted.
        outlier_count: The number of those that lie so far from the fit that they had almost no weight.
        pick_errors_s: The typical scatter of a P and of an S pick about the fit in seconds, or None without such.
        median_shift_m: The median distance by which the new model moves an event.
        has_fitted_layers: False if the model is not one of flat layers, so that only the terms were fitted.
        trials: The starting models, with the project's own first, and their results. A 3D model has none.
        cross_validation: The test on events that were left out.
        shot_count: The number of shots that were inverted with the events.
        shot_residual_s: The RMS residual of their picks in the result, in seconds, or None without shots.
    """

    event_count: int
    usable_count: int
    pick_count: int
    outlier_count: int
    pick_errors_s: tuple[float | None, float | None]
    median_shift_m: float
    has_fitted_layers: bool
    trials: tuple[ModelTrial, ...]
    cross_validation: CrossValidation
    shot_count: int = 0
    shot_residual_s: float | None = None
