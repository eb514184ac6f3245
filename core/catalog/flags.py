"""The quality-control flags that a method can raise on its own solution."""

from enum import StrEnum


class QcFlag(StrEnum):
    """A known weakness of a solution. The value is what catalogues store, and `wording` is what people read."""

    POOR_FIT = "poor-fit"
    ON_GRID_EDGE = "on-grid-edge"
    MIRROR_AMBIGUITY = "mirror-ambiguity"
    SECOND_LOCATION = "second-location"
    AMBIGUOUS_PHASES = "ambiguous-phases"
    MARGINAL_DETECTION = "marginal-detection"
    NO_AZIMUTH = "no-azimuth"
    RELATIVE_ERRORS = "relative-errors"
    TOO_FEW_ARRIVALS_FOR_TENSOR = "too-few-arrivals-for-tensor"
    NO_TENSOR_FITS = "no-tensor-fits"
    TOO_FEW_POLARITIES = "too-few-polarities"
    UNCONSTRAINED_MECHANISM = "unconstrained-mechanism"
    TWO_MECHANISMS = "two-mechanisms"
    UNKNOWN_PULSE_SHAPE = "unknown-pulse-shape"
    REVERSED_TEMPLATE = "reversed-template"
    VP_VS_MISMATCH = "vp-vs-mismatch"
    FIXED_DEPTH = "fixed-depth"
    FOUND_IN_RESIDUALS = "found-in-residuals"
    PLACEHOLDER_POSITION = "placeholder-position"
    INHERITED_MECHANISM = "inherited-mechanism"
    INHERITED_MAGNITUDE = "inherited-magnitude"
    CLIPPED = "clipped"
    MAGNITUDE_NEAR_NOISE = "magnitude-near-noise"
    NO_SPECTRAL_PLATEAU = "no-spectral-plateau"
    NO_POSITION_FOR_MAGNITUDE = "no-position-for-magnitude"
    NO_DATA_FOR_MAGNITUDE = "no-data-for-magnitude"

    @property
    def wording(self) -> str:
        """The phrase that stands for the flag among a solution's remarks."""
        return _WORDING[self]


_WORDING = {
    QcFlag.POOR_FIT: "poor fit",
    QcFlag.ON_GRID_EDGE: "on the edge of the grid",
    QcFlag.MIRROR_AMBIGUITY: "its mirror image across the wells fits as well",
    QcFlag.SECOND_LOCATION: "another place fits nearly as well, which its errors allow for",
    QcFlag.AMBIGUOUS_PHASES: "another labelling of P and S fits nearly as well, which its errors allow for",
    QcFlag.MARGINAL_DETECTION: "below the detection threshold, but the likeliest source in its triggered record",
    QcFlag.NO_AZIMUTH: "times alone give no azimuth from one well",
    QcFlag.RELATIVE_ERRORS: "its errors are relative to its neighbours",
    QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR: "too few clear arrivals for a tensor",
    QcFlag.NO_TENSOR_FITS: "no tensor fits the arrivals",
    QcFlag.TOO_FEW_POLARITIES: "no mechanism: it has too few polarities and amplitudes",
    QcFlag.UNCONSTRAINED_MECHANISM: "no mechanism: its polarities and amplitudes do not single one out",
    QcFlag.TWO_MECHANISMS: "a distinct second mechanism fits too",
    QcFlag.UNKNOWN_PULSE_SHAPE: "its pulse is of no simple kind, so the tensor's size and sign are not known",
    QcFlag.REVERSED_TEMPLATE: "the reverse of its template",
    QcFlag.VP_VS_MISMATCH: "its picks give another Vp/Vs than the velocity model, which its errors allow for",
    QcFlag.FIXED_DEPTH: "its depth was fixed",
    QcFlag.FOUND_IN_RESIDUALS: "found where the residuals focus",
    QcFlag.PLACEHOLDER_POSITION: "its position in the table was a placeholder",
    QcFlag.INHERITED_MECHANISM: "the mechanism is from an earlier location",
    QcFlag.INHERITED_MAGNITUDE: "a magnitude is from an earlier location",
    QcFlag.CLIPPED: "its records are clipped, so its size is a lower limit",
    QcFlag.MAGNITUDE_NEAR_NOISE: "no station stands clear of its noise, so the magnitude is rough",
    QcFlag.NO_SPECTRAL_PLATEAU: "the spectra's plateau lies below the usable band, so the magnitude is extrapolated",
    QcFlag.NO_POSITION_FOR_MAGNITUDE: "no magnitude: it has no position to measure distances from",
    QcFlag.NO_DATA_FOR_MAGNITUDE: "no magnitude: no station has records of its P or S, or an amplitude that ML can use",
}
_BY_VALUE = {flag.value: flag for flag in QcFlag}

# The flags that concern the mechanism or the magnitudes. All others concern the origin.
MECHANISM_FLAGS = frozenset(
    {
        QcFlag.TOO_FEW_ARRIVALS_FOR_TENSOR,
        QcFlag.NO_TENSOR_FITS,
        QcFlag.TOO_FEW_POLARITIES,
        QcFlag.UNCONSTRAINED_MECHANISM,
        QcFlag.TWO_MECHANISMS,
        QcFlag.UNKNOWN_PULSE_SHAPE,
        QcFlag.INHERITED_MECHANISM,
    }
)
NO_MECHANISM_FLAGS = frozenset({QcFlag.TOO_FEW_POLARITIES, QcFlag.UNCONSTRAINED_MECHANISM})
NO_MAGNITUDE_FLAGS = frozenset({QcFlag.NO_POSITION_FOR_MAGNITUDE, QcFlag.NO_DATA_FOR_MAGNITUDE})
MEASUREMENT_FLAGS = NO_MAGNITUDE_FLAGS | {QcFlag.MAGNITUDE_NEAR_NOISE, QcFlag.NO_SPECTRAL_PLATEAU}
SOURCE_FLAGS = MECHANISM_FLAGS | MEASUREMENT_FLAGS | {QcFlag.INHERITED_MAGNITUDE, QcFlag.CLIPPED}


def flags_named(text: str) -> tuple[QcFlag, ...]:
    """Return the flags whose values the text lists, separated by spaces. Those of a later Focalis are left out."""
    return tuple(_BY_VALUE[word] for word in text.split() if word in _BY_VALUE)
