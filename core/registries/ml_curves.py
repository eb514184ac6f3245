"""The published distance corrections of the local magnitude, by the names that `[magnitudes] ml_curve` takes.

Each has the form

    −log10 A0 = a log10(r) + b r + c + d exp(−e r),

for a Wood-Anderson amplitude in mm and the hypocentral distance r in km. Regional curves read too high within a few
kilometres of the source, and the last term is the correction of Luckett and others (2019) for that.
"""

import math
from typing import NamedTuple


class PublishedCurve(NamedTuple):
    """A published curve: where it holds, whom to credit, and the coefficients a to e of the module's equation."""

    region: str
    source: str
    spreading: float
    attenuation_per_km: float
    constant: float
    near_source: float = 0.0
    near_source_decay_per_km: float = 0.0


def _anchored(region: str, source: str, a: float, b: float, distance_km: float, magnitude: float) -> PublishedCurve:
    """Return a curve that is published as the magnitude which an amplitude of 1 mm has at a reference distance."""
    return PublishedCurve(region, source, a, b, magnitude - a * math.log10(distance_km) - b * distance_km)


# IASPEI's constant of −2.09 is for ground motion in nm, which the Wood-Anderson magnifies 2080 times.
_IASPEI_CONSTANT = -2.09 + math.log10(1e6 / 2080)

ML_CURVES = {
    "luckett-2019": PublishedCurve(
        "The United Kingdom, with a near-source term",
        "Luckett and others, 2019",
        1.11,
        0.00189,
        _IASPEI_CONSTANT,
        -1.16,
        0.2,
    ),
    "iaspei": PublishedCurve(
        "IASPEI's standard, from Southern California", "Hutton and Boore, 1987", 1.11, 0.00189, _IASPEI_CONSTANT
    ),
    "hutton-boore-1987": _anchored("Southern California", "Hutton and Boore, 1987", 1.11, 0.00189, 100, 3),
    "bakun-joyner-1984": _anchored("Central California", "Bakun and Joyner, 1984", 1.0, 0.00301, 100, 3),
    "langston-1998": _anchored("Tanzania", "Langston and others, 1998", 0.776, 0.000902, 17, 2),
    "keir-2006": _anchored("The Main Ethiopian Rift", "Keir and others, 2006", 1.196997, 0.001066, 17, 2),
}
DEFAULT_ML_CURVE = "luckett-2019"
