"""What a user has decided for every calibration of a project: the shots to leave out, and the values to hold fixed.

A value is named by its quantity and, after a colon, by its layer (counted from 1 at the top) or its receiver:
`vp_m_s:2`, `azimuth_deg:A03`. Thomsen's parameters are common to all the layers, and have no second part.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict

from focalis.core.earth.layers import is_stable
from focalis.core.errors import InputError
from focalis.core.messages import refuse_unknown
from focalis.core.survey.survey import Survey

OF_LAYER = ("vp_m_s", "vs_m_s")
ANISOTROPY = ("epsilon", "delta", "gamma")
STATICS = ("static_p_s", "static_s_s")
AZIMUTH = "azimuth_deg"

_MIN_SHARE, _MAX_SHARE = 0.25, 4.0  # of a layer's stated velocity: a value beyond these is in another unit


class Steering(BaseModel):
    """The shots that every calibration leaves out, and the values that it holds fixed.

    Attributes:
        dropped_shots: The names of the shots that are left out.
        fixed: The fixed values by their names, such as "vp_m_s:1" or "azimuth_deg:A03". None stands for the value in
            the project's own tables.
    """

    model_config = ConfigDict(frozen=True)

    dropped_shots: tuple[str, ...] = ()
    fixed: dict[str, float | None] = {}

    def __hash__(self) -> int:
        return hash((self.dropped_shots, frozenset(self.fixed.items())))

    def applied_to(self, survey: Survey) -> Survey:
        """Return the survey with the fixed velocities, anisotropy and statics, and without the dropped shots.

        Args:
            survey: The project's survey.
        """
        shots = tuple(shot for shot in survey.shots if shot.name not in self.dropped_shots)
        values = {name: value for name, value in self.fixed.items() if value is not None}
        layers = tuple(
            replace(
                layer,
                **{one: values[name] for one in OF_LAYER if (name := f"{one}:{number}") in values},
                **{one: values[one] for one in ANISOTROPY if one in values},
            )
            for number, layer in enumerate(survey.layers, 1)
        )
        terms_s = dict(survey.earth.station_terms_s)
        for receiver in survey.receiver_numbers:
            p_name, s_name = (f"{one}:{receiver}" for one in STATICS)
            if p_name in values or s_name in values:
                p_s, s_s = terms_s.get(receiver, (0.0, 0.0))
                terms_s[receiver] = values.get(p_name, p_s), values.get(s_name, s_s)
        layers = layers if survey.earth.is_flat else survey.layers
        return replace(survey, shots=shots, earth=replace(survey.earth, layers=layers, station_terms_s=terms_s))

    def fixed_mask(self, survey: Survey) -> np.ndarray:
        """Return which parameters are fixed, in the order that `perturbed_survey` takes.

        Args:
            survey: The project's survey.
        """
        return np.array([name in self.fixed for name in _model_names(survey)])

    def azimuths_deg(self, survey: Survey) -> list[float | None]:
        """Return each receiver's fixed azimuth, or None where it is free.

        Args:
            survey: The project's survey.
        """
        values = (self.fixed.get(f"{AZIMUTH}:{one.name}", np.nan) for one in survey.receivers)
        return [
            one.azimuth_deg if value is None else None if np.isnan(value) else value % 360
            for one, value in zip(survey.receivers, values, strict=True)
        ]

    def within(self, survey: Survey) -> "Steering":
        """Return the steering without the shots, layers and receivers that the survey no longer has.

        Args:
            survey: The project's survey.
        """
        names, shots = set(fixable_names(survey)), {shot.name for shot in survey.shots}
        return Steering(
            dropped_shots=tuple(name for name in self.dropped_shots if name in shots),
            fixed={name: value for name, value in self.fixed.items() if name in names},
        )

    def changed(
        self,
        survey: Survey,
        drop: Iterable[str] = (),
        use: Iterable[str] = (),
        fix: Mapping[str, float | None] | None = None,
        free: Iterable[str] = (),
    ) -> "Steering":
        """Return the steering after these changes, or raise an `InputError` if one of them makes no sense.

        Args:
            survey: The project's survey.
            drop: The names of shots to leave out.
            use: The names of dropped shots to take back.
            fix: The values to hold, by name.
            free: The names of fixed values to solve for again.
        """
        shots, drop, use = [shot.name for shot in survey.shots], set(drop), set(use)
        for name in sorted(drop | use):
            if not shots:
                raise InputError(f"there is no shot {name!r}", cure="The project has no table of shots")
            refuse_unknown(name, shots, "shot of the project")
        dropped = tuple(name for name in shots if name in (set(self.dropped_shots) - use) | drop)
        if drop and len(dropped) == len(shots):
            cure = "Keep one, or go back to the project's own tables with `focalis calibrate --drop`"
            raise InputError("that would drop every shot", cure=cure)
        freed = {one for name in free for one in _expanded(name, survey)}
        fixed = {name: value for name, value in self.within(survey).fixed.items() if name not in freed}
        for name, value in (fix or {}).items():
            fixed |= {one: _checked(one, value, survey) for one in _expanded(name, survey)}
        steering = Steering(dropped_shots=dropped, fixed=dict(sorted(fixed.items())))
        steering.refuse_unstable(survey)
        return steering

    def refuse_unstable(self, survey: Survey) -> None:
        """Raise an `InputError` if the fixed values give a layer that no rock can have.

        Args:
            survey: The project's survey.
        """
        for number, (layer, stated) in enumerate(zip(self.applied_to(survey).layers, survey.layers, strict=True), 1):
            if layer != stated and not is_stable(layer):
                values = ", ".join(f"{name} = {getattr(layer, name):g}" for name in (*OF_LAYER, *ANISOTROPY))
                raise InputError(
                    f"no solid has {values}", place=f"layer {number}", cure="Fix other values, or free them"
                )


def _model_names(survey: Survey) -> list[str]:
    return [
        *(f"{one}:{number}" for number in range(1, len(survey.layers) + 1) for one in OF_LAYER),
        *ANISOTROPY,
        *(f"{one}:{receiver}" for receiver in survey.receiver_numbers for one in STATICS),
    ]


def fixable_names(survey: Survey) -> list[str]:
    """Return the name of every value of the survey that can be fixed."""
    return [*_model_names(survey), *(f"{AZIMUTH}:{receiver}" for receiver in survey.receiver_numbers)]


def _expanded(name: str, survey: Survey) -> list[str]:
    """Return the values that a name stands for. Without a layer or a receiver, it stands for all of them."""
    quantity, colon, owner = name.partition(":")
    refuse_unknown(quantity, (*OF_LAYER, "anisotropy", *ANISOTROPY, AZIMUTH, *STATICS), "value that can be fixed")
    parts = (one.partition(":") for one in fixable_names(survey))
    wanted = ANISOTROPY if quantity == "anisotropy" else (quantity,)
    if names := ["".join(one) for one in parts if one[0] in wanted and (not colon or one[1:] == (colon, owner))]:
        return names
    if quantity in OF_LAYER:
        cure = f"Layers are counted from the top, from 1 to {len(survey.layers)}"
        raise InputError(f"there is no layer {owner!r}", place=name, cure=cure)
    if quantity in (AZIMUTH, *STATICS):
        raise InputError(f"there is no receiver {owner!r}", place=name, cure="Use a name from the table of receivers")
    raise InputError("the anisotropy is calibrated for all the layers together", place=name, cure=f"Use {quantity}")


def _checked(name: str, value: float | None, survey: Survey) -> float | None:
    quantity, _, owner = name.partition(":")
    if value is None:
        if quantity == AZIMUTH and survey.receivers[survey.receiver_numbers[owner]].azimuth_deg is None:
            raise InputError("the table of receivers states no azimuth to keep", place=name, cure="Give the value")
        return None
    if not np.isfinite(value):
        raise InputError(f"{value} is not a finite number", place=name)
    if quantity in (*OF_LAYER, *ANISOTROPY) and not survey.earth.is_flat:
        cause = "the velocities of a 3D model are not calibrated"
        raise InputError(cause, place=name, cure="Change the project's own model instead")
    if quantity in OF_LAYER:
        stated_m_s = getattr(survey.layers[int(owner) - 1], quantity)
        if not _MIN_SHARE < value / stated_m_s < _MAX_SHARE:
            raise InputError(f"{value:g} is far from the layer's {stated_m_s:g} m/s", place=name, cure="Give it in m/s")
    if quantity in STATICS and survey.shots and abs(value) > survey.shear_time_s(survey.shots[0].position_m):
        raise InputError(f"{value:g} s is longer than the shots' travel times", place=name, cure="Give it in seconds")
    return float(value)
