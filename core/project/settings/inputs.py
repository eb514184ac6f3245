"""The settings that describe the data: the survey, the records and the volume that is searched."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from focalis.core.project.settings.section import Band, Patterns, Range, Section

Quantity = Literal["displacement", "velocity", "acceleration"]
TIME_DERIVATIVES: dict[Quantity, int] = {"displacement": 0, "velocity": 1, "acceleration": 2}
FilterKind = Literal["butterworth", "trapezoid"]
SURVEY_FILES = (
    "receivers",
    "velocity",
    "velocity_grid",
    "topography",
    "station_terms",
    "sonic_log",
    "shots",
    "channels",
    "wells",
    "wellheads",
    "stages",
    "pumping",
)


def _projected(code: int) -> int:
    from pyproj import CRS, exceptions  # slow to import

    try:
        plane = CRS.from_epsg(code)
    except exceptions.CRSError:
        raise ValueError(f"there is no EPSG code {code}") from None
    if not plane.is_projected or {axis.direction for axis in plane.axis_info[:2]} & {"west"}:
        raise ValueError(f"{plane.name} has no east and north; give a projection such as a UTM zone, or an origin")
    return code


class Origin(Section):
    """The geographic position at which the local east and north are zero.

    Attributes:
        latitude: The WGS84 latitude in degrees.
        longitude: The WGS84 longitude in degrees.
    """

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=360)


class SurveySettings(Section):
    """The `[survey]` settings: the files of the survey's tables, and its geographic reference."""

    receivers: str = Field(description="The table of receivers, or StationXML.")
    velocity: str = Field(description="The table of layers, or a LAS log.")
    velocity_grid: Patterns = Field(
        (),
        title="3D model",
        description="A 3D model: NonLinLoc's `.hdr` files for P and S, a `.npz` archive, or SEG-Y. The layers then "
        "serve only where it does not reach.",
    )
    topography: str | None = Field(None, description="The ground's elevation: a GeoTIFF, or a table of points.")
    station_terms: str | None = Field(
        None, description="The table of each receiver's P and S delays, which are added to the predicted times."
    )
    sonic_log: str | None = Field(None, description="A LAS log, which is only drawn beside the layers.")
    shots: str | None = Field(None, description="The table of shots.")
    channels: str | None = Field(None, description="A channel map, which overrides the records' own names.")
    wells: Patterns = Field((), description="Tables of the wells' trajectories, as positions or deviation surveys.")
    wellheads: str | None = Field(None, description="The table of wellheads, where each well's measured depth is zero.")
    stages: str | None = Field(None, description="The table of stages.")
    pumping: str | None = Field(None, description="The table of pump rate and pressure.")
    origin: Origin | None = Field(
        None,
        description="The `{ latitude, longitude }` at which east and north are zero. By default, the centre of the "
        "receivers, if their positions are geographic.",
    )
    epsg: Annotated[int, AfterValidator(_projected)] | None = Field(
        None, title="EPSG code", description="The projection that east and north are in, instead of an origin."
    )
    north: Literal["grid", "true"] = Field(
        "grid", description="The north that the tables' azimuths are measured from, if there is an EPSG code."
    )
    datum_elevation_m: float = Field(
        0.0,
        ge=-12_000,
        le=9000,
        description="The elevation above sea level of zero depth, such as the kelly bushing's.",
    )
    sensors: Literal["upright", "along-well"] | None = Field(
        None, description="How sensors in deviated wells are oriented. By default they are upright, with a warning."
    )

    @model_validator(mode="after")
    def _one_plane(self) -> Self:
        if self.origin and self.epsg:
            raise ValueError("origin and epsg each place the survey on the globe; keep one")
        return self

    def files(self) -> dict[str, tuple[str, ...]]:
        """Return the names of the survey's files, by the setting that names them."""
        named = {name: getattr(self, name) for name in SURVEY_FILES}
        return {name: (own,) if isinstance(own, str) else own for name, own in named.items() if own}


class Geophone(Section):
    """The response of a geophone.

    Attributes:
        natural_hz: Its natural frequency.
        damping: Its damping, as a fraction of critical damping.
        sensitivity_v_s_m: Its sensitivity, in volts per m/s.
    """

    natural_hz: float = Field(gt=0, title="Natural frequency (Hz)")
    damping: float = Field(gt=0, le=10)
    sensitivity_v_s_m: float = Field(gt=0, title="Sensitivity (V s/m)")


class RecordsSettings(Section):
    """The `[records]` settings: the waveform files, their units, and how they are filtered."""

    paths: Patterns = Field(
        (), title="Waveforms", description="Waveform files, folders or patterns; `**` matches any depth."
    )
    quantity: Quantity = Field("velocity", description="What the samples measure.")
    gain: float | None = Field(
        None,
        gt=0,
        description="Counts per SI unit of ground motion, or per volt of a geophone. Without a gain or a response, "
        "there is no Mw and tensors have unit norm.",
    )
    inventory: str | None = Field(
        None, description="StationXML, for the channels' orientations and responses. The responses are removed."
    )
    geophone: Geophone | None = Field(
        None,
        description="The sensor of every channel, whose response is removed: `{ natural_hz, damping, "
        "sensitivity_v_s_m }`. Damping is a fraction of critical.",
    )
    band_hz: Band | None = Field(None, description="The frequency band of the events. Every search needs it.")
    filter: FilterKind = Field(
        "butterworth",
        description="The band-pass for fitting waveforms. Onsets are always picked with a causal Butterworth filter.",
    )
    remove_hum: bool = Field(True, description="Subtract mains hum and its harmonics where they are found.")


class GridSettings(Section):
    """The `[grid]` settings: the volume that is searched for events."""

    east_m: Range = Field(description="The western and eastern limits of the search.")
    north_m: Range = Field(description="The southern and northern limits of the search.")
    depth_m: Range = Field(description="The top and bottom of the search.")
    spacing_m: float = Field(gt=0, description="The distance between the nodes of an exhaustive search.")
    travel_time_spacing_m: float | None = Field(
        None,
        gt=0,
        description="The greatest horizontal spacing of the tables of travel times in a 3D model. By default it is "
        "derived.",
    )
