"""The options of each processing step, as pydantic models from which their dialogs are generated."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import Field, StringConstraints, create_model

from focalis.app.gui.dialogs.inputs import Output
from focalis.core.project.settings import Band, Section
from focalis.core.registries.base import Method, Option, Registry
from focalis.core.registries.denoisers import DenoiseMethod
from focalis.core.registries.pickers import OnsetMethod

_TABLE, _MINISEED = Output((("Table", ".csv"),)), Output((("miniSEED", ".mseed"),))
_TABLES = (("Table", ".csv"), ("Excel", ".xlsx"))
_CATALOGS = (
    *_TABLES,
    *(("QuakeML", ".xml"), ("GMT meca", ".meca"), ("NonLinLoc", ".obs"), ("hypoDD", ".pha")),
    *(("GeoJSON", ".geojson"), ("VTK", ".vtk")),
)


class Check(Section):
    coherence: bool = Field(False, description="Also measure the dictionary's coherence, which takes a while.")


class Stretch(Section):
    start: datetime | None = Field(None, description="The earliest origin time. By default, the records' start.")
    end: datetime | None = Field(None, description="The latest origin time. By default, the records' end.")


class Run(Stretch):
    workers: int | None = Field(None, ge=1, description="The number of local Dask workers. By default, none.")
    scheduler: Annotated[str, StringConstraints(min_length=1)] | None = Field(
        None, description="The address of a Dask scheduler, to use instead of local workers."
    )


def options_model(method: Method, base: type[Section] = Section) -> type[Section] | None:
    """Return the model of a method's options, after those of `base`, or None if there are none."""
    fields: dict[str, Any] = {
        one.name: (
            _field_type(one) | None,
            Field(None, title=one.label, description=one.description, gt=one.above, lt=one.below),
        )
        for one in method.options
    }
    return create_model("Options", __base__=base, **fields) if fields or base.model_fields else None


def _field_type(option: Option) -> Any:
    if isinstance(option.kind, Registry):
        return option.kind.literal
    return tuple[Annotated[str, StringConstraints(min_length=1)], ...] if option.kind is list else option.kind


class Import(Section):
    file: str = Field(
        title="Events",
        description="A table with origin times and positions, QuakeML, Nordic, NonLinLoc's .hyp, or hypoDD's .pha, "
        "event.dat, dt.ct or dt.cc.",
    )
    picks: str | None = Field(None, description="A table of their picks.")
    amplitudes: str | None = Field(None, description="A table of their polarities and amplitudes.")


_FolderName = Annotated[str, StringConstraints(min_length=1)]


class CalibrateFromEvents(Section):
    tables: _FolderName | None = Field(
        None,
        title="Folder for tables",
        description="Also write the layers and the station terms there. A relative name starts from the project.",
    )


class CalibrationTables(Section):
    tables: _FolderName = Field(
        "calibrated",
        title="Folder",
        description="Where the layers and the station terms go. A relative name starts from the project.",
    )


class StationTerms(Section):
    output: Annotated[str, Output((("Table", ".csv"),))] = Field(
        "terms.csv", description="Where the terms go. To use them, name this table under Settings › Magnitudes."
    )


class Compare(Section):
    reference: str = Field(description="Any file of events that can be imported, or another project's project.toml.")
    picks: str | None = Field(None, description="A table of the reference's picks.")
    tolerance_s: float | None = Field(
        None, gt=0, title="Time tolerance (s)", description="By default, 30% of the S travel time to the receivers."
    )
    tolerance_m: float | None = Field(
        None, gt=0, title="Distance tolerance (m)", description="Between the epicentres. By default, any distance."
    )
    pick_offset_s: float = Field(0.0, description="A time that is added to the reference's picks.")
    start: datetime | None = Field(None, description="The earliest origin time to compare.")
    end: datetime | None = Field(None, description="The latest origin time to compare.")
    pairs: Annotated[str | None, Output(_TABLES)] = Field(
        None, title="Table of pairs", description="A table to write every matched, missed and extra event to."
    )


class Report(Section):
    file: Annotated[str, Output((("PDF", ".pdf"), ("Web page", ".html")))] = "report.pdf"
    title: Annotated[str, StringConstraints(max_length=200)] | None = Field(
        None, description="By default, the project's name."
    )
    magnitude_type: Annotated[str, StringConstraints(max_length=32)] | None = Field(
        None, description="The one type to use, such as Mw or ML. By default, the one that most events prefer."
    )


class Export(Section):
    file: Annotated[str, Output(_CATALOGS)] = Field(
        "events.csv", title="Events", description="Every event that is not rejected."
    )
    picks: Annotated[str | None, Output(_TABLES)] = Field(None, description="A table of their picks.")
    amplitudes: Annotated[str | None, Output(_TABLES)] = Field(
        None, description="A table of their polarities and amplitudes."
    )


class ExportWaveforms(Section):
    file: Annotated[str, Output((("miniSEED", ".mseed"), ("SAC", ".sac"), ("SEG-Y", ".sgy")))] = Field(
        "event.mseed", title="Waveforms", description="The waveforms are unfiltered. SAC needs one file per channel."
    )
    before_s: float | None = Field(None, description="Time before the origin. By default, enough to show the noise.")
    after_s: float | None = Field(None, description="Time after the origin. By default, to the end of the S coda.")


class Model(Section):
    events: str = Field(description="A table of origin times, positions and moment tensors.")
    output: Annotated[str, _MINISEED] = Field(description="The records to write.")
    rate_hz: float = Field(1000.0, gt=0, title="Sampling rate (Hz)")
    noise_counts: float = Field(0.0, ge=0, description="The standard deviation of added white noise.")
    seed: int = Field(0, ge=0, description="The seed of the random noise.")
    start: datetime | None = Field(None, description="By default, a little before the first event.")
    end: datetime | None = Field(None, description="By default, a little after the last.")


class PickFile(Section):
    records: str = Field(description="A file of triggered records.")
    output: Annotated[str, _TABLE] = Field(description="The table of picks to write.")
    band_hz: Band | None = Field(
        None, description="By default, 2% to 40% of the sampling rate, or lower for an oversampled event."
    )
    onset: OnsetMethod = Field("aic", title="Picker", description="The method that times each onset.")
    model: str | None = Field(
        None,
        title="Learned picker",
        description='To use instead: a SeisBench model, such as "PhaseNet:instance", or a folder that holds one.',
    )


class Denoise(Section):
    records: str = Field(description="A waveform file, which is not changed.")
    output: Annotated[str, _MINISEED] = Field(description="The denoised records.")
    band_hz: Band | None = Field(
        None, description="The range of the wavelets' peak frequencies. By default, 1% to 25% of the sampling rate."
    )
    method: DenoiseMethod = Field("group", description="The penalty on the wavelet coefficients.")
    strength: float = Field(1.0, gt=0, description="A factor on the trade-off parameter that the noise level suggests.")
    pareto: Annotated[str | None, _TABLE] = Field(
        None, title="Pareto curve", description="A table for the first sensor's Pareto curve."
    )
