"""What the catalogue as a whole shows to be wrong with each station's polarities and amplitudes."""

from pydantic import BaseModel, ConfigDict

from focalis.core.catalog.processing_store import ProcessingStore

_ESTIMATE = "mechanism-stations"


class StationCorrections(BaseModel):
    """Corrections that are applied to every event's observations before a mechanism is fitted to them.

    Attributes:
        reversed: The receivers whose polarities keep contradicting the others. Their signs are flipped.
        ratio_terms: By receiver, the amount by which its log10 S/P reads too high.
        gains: By receiver, the factor by which its amplitudes read too high.
    """

    model_config = ConfigDict(frozen=True)

    reversed: tuple[str, ...] = ()
    ratio_terms: dict[str, float] = {}
    gains: dict[str, float] = {}


def stored_station_corrections(store: ProcessingStore) -> StationCorrections:
    """Return the corrections that were last estimated for the project. They are empty if there are none."""
    return StationCorrections.model_validate_json(store.estimate(_ESTIMATE) or "{}")


def store_station_corrections(store: ProcessingStore, corrections: StationCorrections) -> None:
    """Store the corrections, in place of any earlier ones."""
    store.put_estimate(_ESTIMATE, corrections.model_dump_json())
