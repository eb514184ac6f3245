"""Reading the parts that many QuakeML elements have in common: uncertainties, methods and stations."""

from statistics import NormalDist

from focalis.core.catalog.event import PHASES, Phase
from focalis.core.io.catalogs.xml_nodes import Node


def preferred_first(event: Node, tag: str) -> list[Node]:
    """Return the event's children with that tag, the preferred one first. An absent node ends the list."""
    key = event.text(f"preferred{tag[0].upper()}{tag[1:]}ID")
    return [*sorted(event.children(tag), key=lambda one: one.attribute("publicID") != key), event.child("absent")]


def confidence_level(node: Node) -> float | None:
    """Return the node's confidence level as a fraction, if it states one."""
    percent = node.number("confidenceLevel")
    return percent / 100 if percent is not None and 1 < percent < 100 else None


def standard_deviation(quantity: Node, unit: float = 1.0) -> float | None:
    """Return a quantity's standard deviation, multiplied by `unit`.

    An uncertainty with no confidence level is taken as one standard deviation, and a negative one as unknown.
    """
    if (size := quantity.number("uncertainty")) is None:
        lower, upper = quantity.number("lowerUncertainty"), quantity.number("upperUncertainty")
        size = None if lower is None or upper is None else (lower + upper) / 2
    if size is None or size < 0:
        return None
    share = confidence_level(quantity)
    return size * unit / (NormalDist().inv_cdf(0.5 + min(share, 0.9999) / 2) if share else 1.0)


def last_part(identifier: str | None) -> str | None:
    """Return what follows the last slash of a resource identifier."""
    return identifier and (identifier.rstrip("/").rpartition("/")[2] or None)


def method_name(node: Node) -> str | None:
    """Return the name of the method that an element states, if it states one."""
    return node.verbatim("own_method") or last_part(node.text("methodID"))


def receiver_name(node: Node) -> str:
    """Return the receiver that an element belongs to, or an empty string if it names none."""
    return node.verbatim("own_receiver") or node.child("waveformID").attribute("stationCode")


def channel_name(node: Node) -> str | None:
    """Return the channel that an element belongs to, if it names one."""
    return node.verbatim("own_channel") or node.child("waveformID").attribute("channelCode") or None


def measured_phase(node: Node) -> Phase | None:
    """Return the phase that Focalis measured for an amplitude or a station magnitude, if it is stated."""
    return next((phase for phase in PHASES if phase == node.text("own_phase")), None)
