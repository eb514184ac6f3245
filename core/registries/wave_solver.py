"""The options that all methods which run the wave-equation solver share."""

from focalis.core.registries.base import Option

TOP_FREQUENCY = Option(
    name="top_hz",
    label="Highest frequency (Hz)",
    description="The highest frequency that is simulated. By default, the project's, or else it follows from the band.",
    kind=float,
    above=0,
)
WAVE_SOLVER_OPTIONS = (
    TOP_FREQUENCY,
    Option(
        name="events",
        label="Events",
        description="The events to solve, by name. By default, all that are not rejected.",
        kind=list,
        repeated_flag="--event",
    ),
)
