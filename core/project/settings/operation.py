"""The settings of real-time monitoring, of its alarms, and of the resources that a step may use."""

from typing import Annotated

from pydantic import Field, StringConstraints

from focalis.core.project.settings.section import ONE_OR_MANY, Section

Streams = Annotated[tuple[Annotated[str, StringConstraints(pattern=r"^[\w*?]+_[\w*?]+(:.+)?$")], ...], ONE_OR_MANY]


class LiveSettings(Section):
    """The `[live]` settings: where `watch` gets its records in real time."""

    seedlink: Annotated[str, StringConstraints(min_length=1)] | None = Field(
        None, title="SeedLink", description="The server's `HOST:PORT`. If absent, `watch` follows the records' folders."
    )
    streams: Streams = Field(
        (),
        description="The streams to request, such as `XX_A01` or `XX_A01:GP?`. By default, every channel of the "
        "receivers.",
    )
    patience_s: float = Field(
        1.0, ge=0, le=3600, title="Maximum wait (s)", description="How long the search waits for a late channel."
    )


class AlarmSettings(Section):
    """The `[alarms]` settings: the thresholds of the traffic light."""

    amber_mw: float | None = Field(None, title="Amber Mw", description="An event this large turns the light amber.")
    red_mw: float | None = Field(None, title="Red Mw", description="An event this large turns the light red.")
    amber_per_hour: float | None = Field(None, gt=0, description="This rate of events turns the light amber.")
    red_per_hour: float | None = Field(None, gt=0, description="This rate of events turns the light red.")
    window_s: float = Field(
        3600.0, gt=0, description="How long an event counts towards the magnitude and rate thresholds."
    )
    stale_s: float = Field(
        30.0,
        gt=0,
        title="Stale after (s)",
        description="The light shows stale when the latest records are older than this.",
    )


class LimitsSettings(Section):
    """The `[limits]` settings: the resources that a step may use."""

    memory_gb: float = Field(4.0, gt=0, description="The most memory that the arrays of one step may take.")
