"""The registries that list every method by family, and the thresholds by which `run` chooses between methods.

Commands, menus, settings and the report all read these registries, so a new method is one file and one row here.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING

from focalis.core.registries.base import Basis, Method, Need, Registry
from focalis.core.registries.denoisers import DENOISERS
from focalis.core.registries.detectors import DETECTORS, TEMPLATE_STATISTICS
from focalis.core.registries.greens import GREENS_FUNCTIONS
from focalis.core.registries.inversions import INVERSIONS, OPTIMISERS, SEMI_COHERENT
from focalis.core.registries.locators import LOCATORS, MISFITS, RELOCATORS, SIMILARITIES
from focalis.core.registries.magnitudes import MAGNITUDE_METHODS
from focalis.core.registries.mechanisms import MECHANISM_METHODS
from focalis.core.registries.pickers import PICKERS

# Those that `run` chooses between, from the most coherent to the least.
RUN_SEARCHES = Registry("search", INVERSIONS["bomp"], INVERSIONS[SEMI_COHERENT], DETECTORS["stack"])
WAVE_METHODS = Registry(
    "wave-equation method",
    *(method for method in (*INVERSIONS.values(), *LOCATORS.values()) if Need.WAVE_SOLVER in method.needs),
)

if TYPE_CHECKING:
    RunSearch = str
    WaveMethod = str
else:
    RunSearch = RUN_SEARCHES.literal
    WaveMethod = WAVE_METHODS.literal

_NOT_LOCATED_HERE = Registry(
    "origin",
    Method(name="import", label="Imported", summary="Located elsewhere and imported."),
    Method(name="window", label="Not located", summary="Marked by an analyst in the continuous records."),
)
_ORIGIN_FAMILIES = (INVERSIONS, LOCATORS, DETECTORS, RELOCATORS, _NOT_LOCATED_HERE)
FAMILIES = (
    *_ORIGIN_FAMILIES,
    *(RUN_SEARCHES, PICKERS, MECHANISM_METHODS, MAGNITUDE_METHODS, GREENS_FUNCTIONS),
    *(MISFITS, OPTIMISERS, SIMILARITIES, TEMPLATE_STATISTICS, DENOISERS),
)


def origin_method(name: str, is_relocation: bool = False) -> Method:
    """Return the method that a solution names. Another program's is made up from its name alone."""
    families = (RELOCATORS, *_ORIGIN_FAMILIES) if is_relocation else _ORIGIN_FAMILIES
    return next((family[name] for family in families if name in family), None) or Method(name=name, label=name)


def fits_waveforms(name: str) -> bool:
    """Return whether the named method finds an origin by fitting modelled waveforms to the records."""
    return origin_method(name).basis is Basis.WAVEFORMS


def label_of(key: str, among: Collection[str] = ()) -> str | None:
    """Return the label of a method's key, or None if it is no method's.

    Two families can share a key, as "l1" is both a misfit and a denoiser. The other keys that it is offered `among`
    then tell which is meant.
    """
    return next((family[key].label for family in FAMILIES if {key, *among} <= family.keys()), None)
