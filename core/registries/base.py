"""What a registry holds of each method: its name, its label, its options and what it needs.

This package imports nothing slow, since `--help` and the menus read it. A method's code is named by its path, and is
imported when the method is first used.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from math import isfinite
from numbers import Integral, Real
from pkgutil import resolve_name
from typing import Any, Literal

from focalis.core.errors import InputError
from focalis.core.messages import refuse_unknown


class Need(Enum):
    """What a method must be given, beside the survey."""

    RECORDS = auto()
    PICKS = auto()
    TEMPLATES = auto()  # events of the catalogue whose waveforms are searched for
    FAMILIES = auto()
    WAVE_SOLVER = auto()
    PULSE = auto()  # one source time function that holds for all events


class Basis(Enum):
    """The kind of observation that a method's origins are fitted to."""

    WAVEFORMS = auto()
    ONSETS = auto()
    PICKS = auto()
    DIFFERENTIAL_TIMES = auto()


@dataclass(frozen=True, kw_only=True)
class Option:
    """A value that the user may give a method. Python, the command line and the window all offer it.

    Attributes:
        name: The keyword argument, which ends in its unit.
        label: What a form calls it.
        description: What it does, and what happens without it.
        kind: `int` or `float` for a number, `list` for names of events, or the registry of its choices.
        above: A number must be greater than this.
        below: A number must be less than this.
        repeated_flag: A command-line flag that is given once for each event, as in `--event A --event B`. Without
            one, the flag is made from `name`.
    """

    name: str
    label: str
    description: str
    kind: "type | Registry"
    above: float | None = None
    below: float | None = None
    repeated_flag: str = ""

    @property
    def flag(self) -> str:
        return self.repeated_flag or f"--{self.name.replace('_', '-')}"

    def check(self, value: Any) -> None:
        """Raise an `InputError` if the option cannot have that value."""
        if isinstance(self.kind, Registry):
            self.kind.named(value)
        elif self.kind is list:
            return
        elif not isinstance(value, Integral if self.kind is int else Real):
            raise InputError(f"{self.name} must be a {'whole ' * (self.kind is int)}number, and is {value!r}")
        elif self.above is not None and not float(value) > self.above:
            raise InputError(f"{self.name} must be more than {self.above:g}, and is {value:g}")
        elif self.below is not None and not float(value) < self.below:
            raise InputError(f"{self.name} must be less than {self.below:g}, and is {value:g}")
        elif not isfinite(value):
            raise InputError(f"{self.name} must be finite, and is {value:g}")


@dataclass(frozen=True, kw_only=True)
class Method:
    """One row of a registry.

    Attributes:
        name: The key that commands, settings and the catalogue use. It never changes once it is released.
        label: What people read in its place.
        summary: What the method does and what limits it, in a sentence or two.
        source: The authors and the year to credit.
        code: Its class or function as "module:name", counted from `focalis.core`. The registry says what that must
            do. It is empty for a variant that its caller carries out itself.
        options: What the user may set.
        needs: What the method must be given.
        basis: What its origins are fitted to, if it gives any.
    """

    name: str
    label: str
    summary: str = ""
    source: str = ""
    code: str = ""
    options: tuple[Option, ...] = ()
    needs: tuple[Need, ...] = ()
    basis: Basis | None = None

    def load(self) -> Any:
        """Import and return the method's class or function."""
        return _imported(self.code)


class Registry(Mapping[str, Method]):
    """The methods of one family, by name. The first is the default, and `noun` names a member in messages."""

    def __init__(self, noun: str, *methods: Method) -> None:
        self.noun = noun
        self._methods = {method.name: method for method in methods}
        self.default = methods[0].name

    def __getitem__(self, name: str) -> Method:
        return self._methods[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._methods)

    def __len__(self) -> int:
        return len(self._methods)

    def named(self, name: str) -> Method:
        """Return the method that a user asked for, or raise an `InputError` that lists the known ones."""
        refuse_unknown(name, self, self.noun)
        return self[name]

    def without(self, need: Need) -> "Registry":
        """Return the registry of those methods that can do without something."""
        return Registry(self.noun, *(method for method in self.values() if need not in method.needs))

    @property
    def literal(self) -> Any:
        """The names as a `Literal` type, for signatures and settings."""
        return Literal.__getitem__(tuple(self))

    @property
    def options(self) -> dict[str, Option]:
        """Every option that any of the methods takes, by name."""
        return {option.name: option for method in self.values() for option in method.options}

    def taking(self, option: str) -> list[str]:
        """Return the names of the methods that take the named option."""
        return [name for name, method in self.items() if any(one.name == option for one in method.options)]

    def checked_options(self, name: str, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values that were given, or raise an `InputError` if the named method cannot take one."""
        own = {option.name: option for option in self.named(name).options}
        given = {key: value for key, value in values.items() if not _is_absent(value)}
        for key, value in given.items():
            if key not in own:
                others = " or ".join(self.taking(key))
                raise InputError(
                    f"{name} takes no {key}", cure=f"Use the method {others}" if others else "Leave it out"
                )
            own[key].check(value)
        return given


def _is_absent(value: object) -> bool:
    return value is None or (isinstance(value, tuple | list | set) and not value)


@cache
def _imported(code: str) -> Any:
    return resolve_name(f"focalis.core.{code}")
