"""The methods that give a located event a magnitude.

A method's code is a function from the `EventRecords` of `core/magnitudes/event_records.py` to a `Measurement`. Every
method here is applied to every event, in this order. A moment tensor, or a template's amplitude ratio, gives a
magnitude of its own.
"""

from focalis.core.registries.base import Method, Need, Registry

MAGNITUDE_METHODS = Registry(
    "magnitude method",
    Method(
        name="spectral",
        label="Displacement spectra",
        summary="Fits an attenuated omega-squared spectrum at each station, over the recorded band. It gives Mw with "
        "no moment tensor, or a relative magnitude if the records have no gain.",
        source="Brune, 1970",
        code="magnitudes.spectral:spectral_magnitude",
        needs=(Need.RECORDS,),
    ),
    Method(
        name="wood-anderson",
        label="Wood-Anderson amplitudes",
        summary="Gives ML from simulated or imported Wood-Anderson amplitudes, a distance curve and station terms.",
        source="Richter, 1935",
        code="magnitudes.local:local_magnitude",
    ),
)
