"""Block orthogonal matching pursuit, as modified by Vera Rodriguez (2012), over continuous records."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from focalis.core.inversion.fit import Fit, Source
from focalis.core.inversion.quality import Quality, assess
from focalis.core.inversion.search import Search

# The least share of a source's energy that the coarse lattice is taken to keep.
COARSE_SHARE = 0.55

_SUPPORT_BEYOND_LOUDEST = 0.4  # of the threshold
_MISFIT_SPREAD = 4.0  # how much worse than the project's typical event one event may fit
_LEAST_MISFIT_RATIO = 0.02


@dataclass(frozen=True)
class Rules:
    """When a source is accepted. The last three are the thesis's Ns, αd and β.

    `misfit_ratio` is the signal that the project's strong events leave unexplained, over what they explain.
    """

    threshold: float
    misfit_ratio: float = 0.0
    max_sources: int = 6
    max_misfit: float | None = None
    min_improvement: float | None = None


@dataclass(frozen=True, eq=False)
class Found:
    """A source that has been taken out of the residual. `times_s` is (receiver, mode) in the window."""

    source: Source
    times_s: np.ndarray
    quality: Quality
    information: np.ndarray
    live: np.ndarray
    window_misfit: float
    starts: np.ndarray
    synthetic: np.ndarray


class Pursuit:
    """Takes the strongest source, refits it with those that it overlaps, subtracts, and scans again nearby."""

    def __init__(self, search: Search, rules: Rules) -> None:
        self._search, self._rules, self._residual = search, rules, search.residual
        self._core_s = sum(search.residual.wavelet.core) / search.residual.rate_hz
        self._found: list[Found] = []

    def run(self, origins: range) -> list[Found]:
        """The sources with origins at about those samples of the window, in order of time."""
        search, rules = self._search, self._rules
        begin = max(origins.start, 0)
        energy = search.coarse_energy(begin, max(begin, min(origins.stop, search.origin_count)))
        floor = np.full(len(energy), COARSE_SHARE * rules.threshold)
        reach = search.space.delays[1] - search.space.delays[0] + sum(self._residual.wavelet.core)
        while len(energy) and (open_energy := np.where(energy > floor, energy, 0)).any():
            sample = int(open_energy.argmax())
            first, last = max(0, sample - reach), min(len(energy), sample + reach)
            count = len(self._found)
            needed = self._consider(search.best_source(begin + sample))
            if needed is None:
                energy[first:last] = search.coarse_energy(begin + first, begin + last)
            else:
                # The same arrivals, fitted worse, make the lesser peaks round a rejected one.
                np.maximum(floor[first:last], COARSE_SHARE * min(needed, energy[sample]), out=floor[first:last])
            if len(self._found) <= count:
                floor[max(0, sample - 2 * search.period) : sample + 2 * search.period] = np.inf
        kept = (found for found in self._found if found.window_misfit <= (rules.max_misfit or np.inf))
        return sorted(kept, key=lambda found: found.source.origin_s)

    def _consider(self, alone: Fit) -> float | None:
        """Add a source. If it is refused, return the energy that another at that time would need."""
        rules, (source,) = self._rules, alone.sources
        times_s = self._times_s(source)
        group = [found for found in self._found if self._overlap(found.times_s, times_s)]
        if alone.explained < (COARSE_SHARE if group else 1) * rules.threshold:
            return 0.0
        if len(group) >= rules.max_sources:
            return np.inf
        if any(self._is_echo(found.source, source) for found in group):
            return alone.explained
        self._lift(group)
        fit = self._search.fit([*(found.source for found in group), source]) if group else alone
        qualities = self._qualities(fit)
        weakest = int(np.argmin([quality.energy for quality in qualities]))
        needed = self._energy_needed(fit, qualities, group)
        others = [other for index, other in enumerate(fit.sources) if index != weakest]
        if qualities[-1].energy < needed or any(self._is_echo(other, fit.sources[weakest]) for other in others):
            self._lay(group)
            return needed
        self._lay(group := self._describe(fit))
        if len(group) > 1:
            self._revisit(group)
        return None

    def _energy_needed(self, fit: Fit, qualities: list[Quality], group: list[Found]) -> float:
        """What the fit's last source must explain, to be neither noise nor the remains of a stronger one."""
        rules, quality = self._rules, qualities[-1]
        if quality.without_loudest < _SUPPORT_BEYOND_LOUDEST * rules.threshold:
            return quality.energy + rules.threshold
        times_s = self._times_s(fit.sources[-1])
        shading = sum(f.quality.energy for f in [*self._found, *group] if self._in_shadow(f, times_s))
        remains = _MISFIT_SPREAD * max(rules.misfit_ratio, _LEAST_MISFIT_RATIO) * shading
        excess = max(one.excess for one in qualities)
        needed = rules.threshold + min(excess, remains)
        # Next to a source that fits well, a loud misfit is another source that is still to be found.
        if not group or excess < remains:
            needed = max(needed, min(rules.threshold * quality.noise_ratio, quality.excess + rules.threshold))
        if group and rules.min_improvement:
            needed = max(needed, rules.min_improvement * float((fit.segment.samples**2).sum()))
        return needed

    def _revisit(self, group: list[Found]) -> None:
        """The first of a group was placed while the others were still in the records: search for each again."""
        for index in range(len(group)):
            old = group[index]
            self._lift([old])
            stay = self._search.fit([old.source])
            moved = self._search.best_source(round(old.source.origin_s * self._residual.rate_hz))
            better = moved.explained > stay.explained + 1 and self._overlap(old.times_s, self._times_s(moved.sources[0]))
            group[index] = self._describe(moved)[0] if better else old
            self._lay([group[index]])
        self._lift(group)
        fit = self._search.fit([found.source for found in group])
        while len(fit.sources) > 1:
            energies = [fit.energy_of(index) for index in range(len(fit.sources))]
            if min(energies) >= self._rules.threshold:
                break
            fit = self._search.fit([s for index, s in enumerate(fit.sources) if index != np.argmin(energies)])
        self._lay(self._describe(fit))

    def _times_s(self, source: Source) -> np.ndarray:
        return source.origin_s + self._search.space.greens.tracer.arrivals(source.position_m).time_s[0]

    def _overlap(self, one_s: np.ndarray, other_s: np.ndarray) -> bool:
        return bool((np.abs(one_s[:, :, None] - other_s[:, None]) < self._core_s).any())

    def _in_shadow(self, found: Found, times_s: np.ndarray) -> bool:
        """Whether arrivals fall among a source's own or in its coda, taken to last as long as S travelled."""
        first_s, last_s = found.times_s.min() - self._core_s, found.times_s.max() + self._core_s
        return bool(times_s.max() > first_s and times_s.min() < 2 * last_s - found.source.origin_s)

    def _is_echo(self, one: Source, other: Source) -> bool:
        """A pulse of another shape than the model's leaves a like tensor at the same place, a moment apart."""
        lags_s = self._times_s(other) - self._times_s(one)
        likeness = abs(one.tensor @ other.tensor) / max(np.linalg.norm(one.tensor) * np.linalg.norm(other.tensor), 1e-300)
        return bool(likeness > 0.8 and lags_s.std() < self._search.fitter.radian_s and abs(lags_s.mean()) < self._core_s)

    def _qualities(self, fit: Fit) -> list[Quality]:
        return [assess(fit, index, self._times_s(source), self._residual) for index, source in enumerate(fit.sources)]

    def _describe(self, fit: Fit) -> list[Found]:
        information = self._search.fitter.information(fit)
        window_misfit = 1 - fit.explained / max(float((fit.segment.samples**2).sum()), 1e-300)
        live = fit.segment.valid.mean(axis=-1) > 0.3
        return [
            Found(source, self._times_s(source), quality, _marginal(information, index), live, window_misfit, fit.segment.starts, fit.synthetics[index].astype("f4"))
            for index, (source, quality) in enumerate(zip(fit.sources, self._qualities(fit), strict=True))
        ]

    def _lay(self, group: Sequence[Found]) -> None:
        for found in group:
            self._residual.subtract(found.starts, found.synthetic)
            self._found.append(found)

    def _lift(self, group: Sequence[Found]) -> None:
        for found in group:
            self._residual.subtract(found.starts, -found.synthetic)
            self._found.remove(found)


def _marginal(information: np.ndarray, index: int) -> np.ndarray:
    """The information on one source's four parameters, with the others' unknown."""
    own = np.arange(len(information)) // 4 == index
    if own.all():
        return information
    scale = 1 / np.sqrt(np.maximum(np.diag(information)[~own], 1e-300))
    cross = information[own][:, ~own] * scale
    others = information[~own][:, ~own] * np.outer(scale, scale)
    return information[own][:, own] - cross @ np.linalg.pinv(others, rcond=1e-9, hermitian=True) @ cross.T
