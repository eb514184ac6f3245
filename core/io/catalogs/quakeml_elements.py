"""Writing the parts that many QuakeML elements have in common: values, uncertainties, methods and stations."""

import math
import re
from datetime import datetime
from typing import Any
from xml.sax.saxutils import escape

from focalis.core.io.catalogs.quakeml import (
    METHOD,
)
from focalis.core.times import format_time

_CODE_LENGTH, TYPE_LENGTH, _AUTHOR_LENGTH = 8, 32, 128  # the limits of the schema
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def xml_text(value: Any) -> str:
    """Return a value as XML text. The items of a tuple are separated by spaces."""
    if isinstance(value, str):
        return escape(_NOT_XML.sub("\ufffd", value), {'"': "&quot;", "\r": "&#13;"})
    if isinstance(value, datetime):
        return format_time(value)
    return " ".join(map(xml_text, value)) if isinstance(value, tuple) else str(value)


def leaves(prefix: str = "", /, **values: Any) -> str:
    """Return an element for each value that is known, named by its keyword."""
    return "".join(
        f"<{prefix}{name}>{xml_text(value)}</{prefix}{name}>"
        for name, value in values.items()
        if value is not None and (not isinstance(value, float) or math.isfinite(value))
    )


def own_leaves(**values: Any) -> str:
    """Return `leaves` in Focalis's own namespace."""
    return leaves("focalis:", **values)


def element(name: str, *children: str, key: str = "") -> str:
    """Return an element with its children. With no `key`, its public identifier, an empty one is left out."""
    if key:
        return f'<{name} publicID="{key}">{"".join(children)}</{name}>\n'
    return f"<{name}>{''.join(children)}</{name}>" if any(children) else ""


def quantity(name: str, value: Any, sigma: float | None = None) -> str:
    """Return a value with its uncertainty, or nothing if the value is not known."""
    return "" if value is None else element(name, leaves(value=value, uncertainty=sigma))


def made_by(author: str | None) -> str:
    return element("creationInfo", leaves(author=author and author[:_AUTHOR_LENGTH]))


def in_identifier(method: str) -> str:
    """Return a name with only the characters that a resource identifier allows."""
    return re.sub(r"[^A-Za-z0-9-]", "_", method)


def method_id(method: str | None) -> str:
    return leaves(methodID=METHOD + in_identifier(method)) if method else ""


def own_method(method: str | None) -> str:
    """Return the method's name as an element of its own, if an identifier cannot hold it as it is."""
    return own_leaves(method=method) if method and method != in_identifier(method) else ""


def waveform_id(receiver: str, channel: str | None) -> str:
    code = f' channelCode="{xml_text(_channel_code(channel))}"' if channel else ""
    return f'<waveformID networkCode="" stationCode="{xml_text(receiver[:_CODE_LENGTH])}"{code}/>'


def _channel_code(channel: str) -> str:
    return channel.rpartition(".")[2][:_CODE_LENGTH]


def own_waveform_id(receiver: str, channel: str | None) -> str:
    """Return the names of the receiver and the channel, where QuakeML's codes cannot hold them."""
    return own_leaves(
        receiver=receiver if len(receiver) > _CODE_LENGTH else None,
        channel=channel if channel and channel != _channel_code(channel) else None,
    )


def evaluation_mode(is_automatic: bool) -> str:
    return "automatic" if is_automatic else "manual"
