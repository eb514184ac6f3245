"""Short fingerprints of values, which tell whether something stored was made from the same inputs as now.

A digest is of stated values only. It does not depend on the name of a class or on the order of its fields, and a
field that has its default is left out. So a class can gain a field without invalidating what users have stored.
"""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from datetime import datetime

import numpy as np
from pydantic import BaseModel

from focalis.core.times import to_microseconds


def digest_of(*values: object) -> str:
    """Return 20 hexadecimal digits that change whenever any of the values does."""
    return hashlib.sha256(json.dumps(_as_json(values), sort_keys=True).encode()).hexdigest()[:20]


def stated_fields(instance: object) -> dict[str, object]:
    """Return the fields of a dataclass or a pydantic model that have no default, or differ from it."""
    if isinstance(instance, BaseModel):
        defaults = {
            name: field.get_default(call_default_factory=True) for name, field in type(instance).model_fields.items()
        }
    elif dataclasses.is_dataclass(instance):
        defaults = {
            field.name: field.default_factory() if callable(field.default_factory) else field.default
            for field in dataclasses.fields(instance)
        }
    else:
        raise TypeError(f"a {type(instance).__name__} has no stated values to make a digest of")
    values = {name: getattr(instance, name) for name in defaults}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray) or value != defaults[name]}


def _as_json(value: object) -> object:
    match value:
        case np.ndarray() | np.generic():
            return _as_json(value.tolist())
        case None | bool() | int() | str():
            return value
        case float():
            return int(value) if value.is_integer() else value  # 2 and 2.0 are one value, as are 0.0 and −0.0
        case bytes():
            return hashlib.sha256(value).hexdigest()
        case datetime():
            return to_microseconds(value)
        case range():
            return [value.start, value.stop, value.step]
        case tuple() | list():
            return [one if type(one) is int else _as_json(one) for one in value]  # learned delays are many integers
        case Mapping():
            return {str(key): _as_json(one) for key, one in value.items()}
    return getattr(value, "content_digest", None) or _as_json(stated_fields(value))  # large arrays hash themselves
