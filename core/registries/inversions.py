"""The inversions, which fit position, origin time and moment tensor to the waveforms together.

An inversion's code is an `EventSearch` class (see `context/search_protocol.py`), as a detector's is. The code of one
that needs the wave solver is instead a function from a `WaveWindow` and a threshold to that window's solutions.
"""

from typing import TYPE_CHECKING

from focalis.core.registries.base import Basis, Method, Need, Option, Registry
from focalis.core.registries.wave_solver import WAVE_SOLVER_OPTIONS

SEMI_COHERENT = "semi-coherent"

OPTIMISERS = Registry(
    "optimiser",
    Method(name="gauss-newton", label="Gauss-Newton"),
    Method(name="conjugate-gradient", label="Conjugate gradients"),
    Method(name="constant-step", label="Gradient descent with a constant step"),
)

INVERSIONS = Registry(
    "inversion method",
    Method(
        name="bomp",
        label="Waveform fit (BOMP)",
        summary="Fits position, origin time and moment tensor together. Travel times must be right to half a period.",
        source="Vera Rodriguez, 2012",
        code="inversion.dictionary_search:BompSearch",
        needs=(Need.RECORDS, Need.PULSE),
        basis=Basis.WAVEFORMS,
    ),
    Method(
        name=SEMI_COHERENT,
        label="Semi-coherent waveform fit",
        summary="Sums waveforms within groups of receivers, and lets each arrival shift as far as the rock is rough. "
        "It models direct waves only, and counts the coda as noise.",
        code="inversion.semicoherent.search:SemiCoherentSearch",
        needs=(Need.RECORDS,),
        basis=Basis.WAVEFORMS,
    ),
    Method(
        name="compressed",
        label="Compressed-domain waveform fit",
        summary="Searches random projections of the records, which suits full waveforms at hundreds of receivers. It "
        "loses the weakest events.",
        source="Vera Rodriguez, 2012",
        code="inversion.dictionary_search:CompressedSearch",
        options=(
            Option(
                name="measurements",
                label="Measurements",
                description="Random projections for each moment-tensor coefficient. By default, the project's.",
                kind=int,
                above=1,
            ),
        ),
        needs=(Need.RECORDS, Need.PULSE),
        basis=Basis.WAVEFORMS,
    ),
    Method(
        name="lasso",
        label="Blind waveform fit (LASSO)",
        summary="Needs no source time function, and separates simultaneous events whose pulses differ. It is less "
        "sensitive than BOMP.",
        source="Jamali-Rad and others, 2015",
        code="inversion.dictionary_search:LassoSearch",
        needs=(Need.RECORDS,),
        basis=Basis.WAVEFORMS,
    ),
    Method(
        name="waveform",
        label="Wave-equation inversion",
        summary="Refines known events in a layered or 3D model. It must start within about a wavelength.",
        source="Jarillo Michel, 2015",
        code="inversion.waveform.joint_solution:WaveWindow.invert_waveforms",
        options=(
            Option(
                name="optimiser",
                label="Optimiser",
                description="How the misfit is minimised. By default, the project's.",
                kind=OPTIMISERS,
            ),
            *WAVE_SOLVER_OPTIONS,
        ),
        needs=(Need.RECORDS, Need.PULSE, Need.WAVE_SOLVER),
        basis=Basis.WAVEFORMS,
    ),
)
SEARCHING_INVERSIONS = INVERSIONS.without(Need.WAVE_SOLVER)

if TYPE_CHECKING:
    InvertMethod = str
    Optimiser = str
else:
    InvertMethod = SEARCHING_INVERSIONS.literal
    Optimiser = OPTIMISERS.literal
