"""Mechanisms as moment tensors for GMT's `meca -Sm`."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path

from focalis.core.catalog.event import IMPORTED, Event, Solution
from focalis.core.io.catalogs import geographic
from focalis.core.io.catalogs.common import as_word
from focalis.core.io.catalogs.mechanism_columns import tensor_moment_nm
from focalis.core.source.moment_tensor import MomentTensor, moment_from_mw
from focalis.core.survey.survey import Survey

_DYNE_CM_EXPONENT = 7  # of a newton metre


def write_meca(path: Path, events: Sequence[Event], survey: Survey) -> None:
    """Write a line for each event, every one of which must have a position and a mechanism.

    The method and the quality stand in a comment above it, since GMT would print any further column beside the ball.
    """
    assert survey.geography
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("# longitude latitude depth_km mrr mtt mff mrt mrf mtf exponent_dyne_cm plot_x plot_y event\n")
        for event in events:
            solution = geographic.to_true_north(event, survey).solution
            place, mechanism = geographic.place_of(solution, survey.geography), solution.mechanism
            assert mechanism and place and place.below_sea_m is not None
            elements_nm = geographic.up_south_east(_sized_tensor(solution))
            exponent = math.floor(math.log10(max(map(abs, elements_nm))))
            mantissas = " ".join(f"{element / 10.0**exponent:9.6f}" for element in elements_nm)
            name, method = as_word(event.name), as_word(mechanism.method or IMPORTED)
            file.write(
                f"# {name} mechanism_method={method} mechanism_quality={mechanism.quality or ''}\n"
                f"{place.longitude:.8f} {place.latitude:.8f} {place.below_sea_m / 1e3:.6f} "
                f"{mantissas} {exponent + _DYNE_CM_EXPONENT} 0 0 {name}\n"
            )


def _sized_tensor(solution: Solution) -> MomentTensor:
    """Return the tensor to draw. A mechanism with no moment takes that of the event's Mw, since GMT scales by it."""
    tensor = solution.tensor
    if tensor and (solution.mw is None or tensor_moment_nm(solution)):
        return tensor
    if tensor is None:
        assert solution.mechanism and solution.mechanism.plane
        tensor = MomentTensor.from_fault(*solution.mechanism.plane, mw=0.0)
    moment_nm = math.sqrt(0.5) if solution.mw is None else moment_from_mw(solution.mw)
    return MomentTensor(*(element * moment_nm / tensor.moment_nm for element in astuple(tensor)))
