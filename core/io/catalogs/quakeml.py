"""The names and conventions that the QuakeML writer and reader share (QuakeML 1.2, Basic Event Description)."""

import numpy as np

from focalis.core.catalog.amplitude import AREAS
from focalis.core.io.catalogs.flat_records import FIT_FIELDS
from focalis.core.io.catalogs.geographic import clockwise

BED = "http://quakeml.org/xmlns/bed/1.2"
OWN = "urn:focalis:quakeml:1"  # the namespace of what QuakeML has no element for
ID = "smi:local/focalis"
METHOD = f"{ID}/method/"

TENSOR_TAGS = ("Mrr", "Mtt", "Mpp", "Mrt", "Mrp", "Mtp")
FIXED_DEPTH_TYPE = "operator assigned"
EVENT_TYPES = {"event": "earthquake", "shot": "controlled explosion", "noise": "not existing"}
POLARITIES = {1: "positive", -1: "negative"}
OWN_WORDS = ("method", "tensor_method", "template", "earth_model")
OWN_NUMBERS = (*FIT_FIELDS, "corner_hz", "well_distance_m", "relative_sigma_m")
OWN_STATION_NUMBERS = ("distance_m", "corner_hz", "t_star_s")
OWN_MECHANISM_NUMBERS = ("error_deg", "probability", "amplitude_misfit", "non_double_couple_p_value")
INVERSION_TYPES = {"full": "general", "deviatoric": "zero trace", "double-couple": "double couple"}
# For the types of amplitude that Focalis defines: QuakeML's unit, and the value of Focalis's unit in it.
AMPLITUDE_UNITS = {
    "wood_anderson_mm": ("m", 1e-3),
    **dict.fromkeys(AREAS, ("m*s", 1.0)),
    "s_over_p": ("dimensionless", 1.0),
    "polarity": ("dimensionless", 1.0),
}


def ellipsoid_axes(azimuth_deg: float, plunge_deg: float, rotation_deg: float) -> np.ndarray:
    """Return the major, minor and intermediate axes as columns of (north, east, down), from the Tait-Bryan angles."""
    plunge = clockwise(plunge_deg)[np.ix_([0, 2, 1], [0, 2, 1])]
    bank = clockwise(rotation_deg)[np.ix_([2, 0, 1], [2, 0, 1])]
    return clockwise(azimuth_deg) @ plunge @ bank
