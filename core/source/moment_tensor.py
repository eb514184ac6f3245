"""The moment tensor, its magnitude, its decomposition, and its principal axes and nodal planes.

Axes are north, east and down, and fault angles follow Aki and Richards (2002). For a tensor M in N m, the scalar moment
is M0 = ‖M‖ / √2, with the Frobenius norm, and the moment magnitude is Mw = (log10 M0 − 9.1) / 1.5.

The decomposition is that of Vavryčuk (2001). With m the eigenvalue of M that is largest in absolute value, and d_min
and d_max the deviatoric eigenvalues that are smallest and largest in absolute value:

    ISO = trace(M) / (3 |m|),   CLVD = −2 (d_min / |d_max|) (1 − |ISO|),   DC = 1 − |ISO| − |CLVD|
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

ELEMENTS = ("mnn", "mne", "mnd", "mee", "med", "mdd")
DECOMPOSITION = ("iso_percent", "dc_percent", "clvd_percent", "slip_angle_deg")
ROWS, COLUMNS = np.triu_indices(3)

# Inside the core a tensor is a vector of six coefficients, which are its `ELEMENTS` times these factors. The length of
# that vector is the tensor's Frobenius norm, so a minimum-norm solution does not depend on the coordinate axes.
COEFFICIENT_SCALE = np.where(ROWS == COLUMNS, 1.0, math.sqrt(2))


def to_coefficients(matrices: np.ndarray) -> np.ndarray:
    """Return the six coefficients, of shape (..., 6), of symmetric matrices of shape (..., 3, 3)."""
    return matrices[..., ROWS, COLUMNS] * COEFFICIENT_SCALE


def to_matrices(coefficients: np.ndarray) -> np.ndarray:
    """Return the symmetric matrices, of shape (..., 3, 3), of coefficients of shape (..., 6)."""
    return (coefficients / COEFFICIENT_SCALE)[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]


def moment_from_mw(mw: float) -> float:
    """Return the scalar moment in N m of a moment magnitude."""
    return 10 ** (1.5 * mw + 9.1)


def mw_from_moment(moment_nm: float) -> float:
    """Return the moment magnitude of a scalar moment in N m."""
    return (math.log10(moment_nm) - 9.1) / 1.5


class Axis(NamedTuple):
    """The orientation of a line, such as a principal axis, given by its downward end.

    Attributes:
        azimuth_deg: The azimuth in degrees clockwise from north, from 0 to 360, or to 180 for a horizontal line.
        plunge_deg: The angle in degrees below the horizontal, from 0 to 90.
    """

    azimuth_deg: float
    plunge_deg: float


class Plane(NamedTuple):
    """A fault plane and the direction of slip in it, in the convention of Aki and Richards (2002).

    Attributes:
        strike_deg: The strike in degrees clockwise from north, from 0 to 360. The plane dips to the right of it.
        dip_deg: The dip in degrees below the horizontal, from 0 to 90.
        rake_deg: The direction in which the hanging wall slips, in degrees from the strike direction, from −180 to 180.
            It is 0 for left-lateral slip, 90 for a thrust and −90 for a normal fault.
    """

    strike_deg: float
    dip_deg: float
    rake_deg: float


def axis_from_vector(vector: np.ndarray) -> Axis:
    """Return the axis that is parallel to a (north, east, down) vector of any length."""
    north, east, down = -vector if vector[2] < 0 else vector
    plunge_deg = math.degrees(math.atan2(down, math.hypot(north, east)))
    azimuth_deg = math.degrees(math.atan2(east, north))
    return Axis(azimuth_deg % (180 if plunge_deg < 1e-3 else 360), plunge_deg)


def vector_from_axis(axis: Axis) -> np.ndarray:
    """Return the unit (north, east, down) vector that points to the downward end of an axis."""
    azimuth, plunge = np.radians(axis)
    return np.array([np.cos(plunge) * np.cos(azimuth), np.cos(plunge) * np.sin(azimuth), np.sin(plunge)])


def fault_vectors(plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """Return the unit normal of a fault, pointing up, and its unit slip vector, both (north, east, down)."""
    strike, dip, rake = np.radians(plane)
    normal = np.array([-np.sin(dip) * np.sin(strike), np.sin(dip) * np.cos(strike), -np.cos(dip)])
    along = np.array([np.cos(strike), np.sin(strike), 0.0])
    return normal, np.cos(rake) * along + np.sin(rake) * np.cross(normal, along)


def plane_from_vectors(normal: np.ndarray, slip: np.ndarray) -> Plane:
    """Return the strike, dip and rake of a unit fault normal and a unit slip vector, both (north, east, down)."""
    if normal[2] > 0:
        normal, slip = -normal, -slip
    strike = math.atan2(-normal[0], normal[1])
    along = np.array([math.cos(strike), math.sin(strike), 0.0])
    rake = math.atan2(slip @ np.cross(normal, along), slip @ along)
    dip = math.acos(min(1.0, -normal[2]))
    return Plane(math.degrees(strike) % 360, math.degrees(dip), math.degrees(rake))


@dataclass(frozen=True)
class MomentTensor:
    """A symmetric moment tensor in north-east-down axes. Positive diagonal elements are an expansion.

    Where a solution has no `mw`, as when the records have no gain, its tensor has unit norm.

    Attributes:
        mnn: The north-north element, in N m.
        mne: The north-east element, in N m.
        mnd: The north-down element, in N m.
        mee: The east-east element, in N m.
        med: The east-down element, in N m.
        mdd: The down-down element, in N m.
    """

    mnn: float
    mne: float
    mnd: float
    mee: float
    med: float
    mdd: float

    @classmethod
    def from_matrix(cls, matrix: np.ndarray) -> "MomentTensor":
        """Make a tensor from a matrix.

        Args:
            matrix: A 3 × 3 matrix in north-east-down axes, in N m. Only its upper triangle is read.

        Returns:
            The symmetric tensor with that upper triangle.
        """
        return cls(*(float(value) for value in np.asarray(matrix)[ROWS, COLUMNS]))

    @classmethod
    def from_fault(
        cls, strike_deg: float, dip_deg: float, rake_deg: float, mw: float, slip_angle_deg: float = 0.0
    ) -> "MomentTensor":
        """Make the tensor of shear or tensile slip on a fault in a Poisson solid.

        For a unit fault normal n and a unit slip vector s, the tensor is proportional to (s · n) I + s nᵀ + n sᵀ.

        Args:
            strike_deg: The strike in degrees clockwise from north. The fault dips to the right of it.
            dip_deg: The dip in degrees below the horizontal.
            rake_deg: The rake in degrees. A rake of 90 is a thrust.
            mw: The moment magnitude.
            slip_angle_deg: The tensile angle in degrees, between the slip vector and the fault plane: 0 for pure
                shear, 90 for pure opening and −90 for pure closing.

        Returns:
            The tensor, scaled to the magnitude `mw`.
        """
        normal, shear = fault_vectors(Plane(strike_deg, dip_deg, rake_deg))
        opening = np.radians(slip_angle_deg)
        slip = np.cos(opening) * shear + np.sin(opening) * normal
        matrix = (slip @ normal) * np.eye(3) + np.outer(slip, normal) + np.outer(normal, slip)
        return cls.from_matrix(matrix * moment_from_mw(mw) * math.sqrt(2) / np.linalg.norm(matrix))

    @property
    def matrix(self) -> np.ndarray:
        """The tensor as a symmetric 3 × 3 array in north-east-down axes, in N m."""
        nn, ne, nd, ee, ed, dd = (getattr(self, name) for name in ELEMENTS)
        return np.array([[nn, ne, nd], [ne, ee, ed], [nd, ed, dd]])

    @property
    def moment_nm(self) -> float:
        """The scalar moment M0 in N m, which is the Frobenius norm divided by √2."""
        return float(np.linalg.norm(self.matrix)) / math.sqrt(2)

    @property
    def mw(self) -> float:
        """The moment magnitude, (log10 M0 − 9.1) / 1.5.

        It has no meaning for the tensor of a solution that has no `mw`, since that tensor has unit norm.
        """
        return mw_from_moment(self.moment_nm)

    @cached_property
    def _eigen(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues in ascending order, and the matching unit eigenvectors as rows."""
        values, vectors = np.linalg.eigh(self.matrix)
        return values, vectors.T

    @property
    def _deviatoric(self) -> np.ndarray | None:
        """The deviatoric eigenvalues in ascending order, or None for a purely isotropic tensor."""
        values = self._eigen[0]
        return values - values.mean() if np.ptp(values) > 1e-9 * np.abs(values).max() else None

    @property
    def iso_percent(self) -> float:
        """The isotropic component in percent (Vavryčuk, 2001), from −100 for an implosion to 100 for an explosion."""
        values = self._eigen[0]
        return float(100 * values.mean() / np.abs(values).max())

    @property
    def clvd_percent(self) -> float:
        """The compensated linear vector dipole (CLVD) component in percent, positive for an opening crack."""
        deviatoric = self._deviatoric
        if deviatoric is None:
            return 0.0
        return float(-2 * deviatoric[1] / np.abs(deviatoric).max() * (100 - abs(self.iso_percent)))

    @property
    def dc_percent(self) -> float:
        """The double-couple component in percent, which is 100 − |ISO| − |CLVD|."""
        return max(0.0, 100 - abs(self.iso_percent) - abs(self.clvd_percent))

    @property
    def slip_angle_deg(self) -> float | None:
        """The tensile angle in degrees, between the slip vector and the fault plane (Dufumier and Rivera, 1997).

        It is 0 for pure shear, 90 for pure opening, −90 for pure closing, and None for a purely isotropic tensor.
        """
        if (deviatoric := self._deviatoric) is None:
            return None
        least, _, greatest = deviatoric
        return math.degrees(math.asin(np.clip(3 * (greatest + least) / (greatest - least), -1, 1)))

    @property
    def axes(self) -> tuple[Axis, Axis, Axis] | None:
        """The pressure (P), null (B) and tension (T) axes, or None for a purely isotropic tensor."""
        if self._deviatoric is None:
            return None
        pressure, null, tension = (axis_from_vector(vector) for vector in self._eigen[1])
        return pressure, null, tension

    @property
    def planes(self) -> tuple[Plane, Plane] | None:
        """The two nodal planes of the double-couple part, the steeper first, or None for a purely isotropic tensor."""
        if self._deviatoric is None:
            return None
        pressure, _, tension = self._eigen[1]
        one = (tension + pressure) / math.sqrt(2)
        other = (tension - pressure) / math.sqrt(2)
        first, second = plane_from_vectors(one, other), plane_from_vectors(other, one)
        return (first, second) if first.dip_deg >= second.dip_deg else (second, first)


def angle_between_deg(one: MomentTensor, other: MomentTensor) -> float:
    """Return the angle between two tensors as nine-element vectors: 0° for the same mechanism, 180° for its reverse."""
    cosine = (one.matrix * other.matrix).sum() / (2 * one.moment_nm * other.moment_nm)
    return math.degrees(math.acos(np.clip(cosine, -1, 1)))


def kagan_angle_deg(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the least rotation between the double couples of two arrays of matrices (…, 3, 3), from 0° to 120°.

    This is the angle of Kagan (1991). The arrays are broadcast against each other.
    """
    first, second = np.linalg.eigh(one)[1], np.linalg.eigh(other)[1]
    handedness = np.linalg.det(first) * np.linalg.det(second)
    p, b, t = np.moveaxis((first * second).sum(axis=-2), -1, 0)
    b = b * handedness
    trace = np.maximum(np.abs(p + t) + b, np.abs(p - t) - b)
    return np.asarray(np.degrees(np.arccos(np.clip((trace - 1) / 2, -1, 1))))
