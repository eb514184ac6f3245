"""The base of every table of settings, and the types of value that several tables use."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the lower limit must come first: write [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _passband(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 < pair[0] < pair[1]:
        raise ValueError("a band is two rising frequencies above zero, such as [20, 250]")
    return pair


Range = Annotated[tuple[float, float], AfterValidator(_ordered)]
Band = Annotated[tuple[float, float], AfterValidator(_passband)]
ONE_OR_MANY = BeforeValidator(lambda one: [one] if isinstance(one, str) else one)
Patterns = Annotated[tuple[str, ...], ONE_OR_MANY]


class Section(BaseModel):
    """The base of every table of settings: immutable, and refusing unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
