"""The life that some failure modes give together, under each draw of a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_degradation._base import arguments
from pymc_degradation.data._internal import as_label, positions_of
from pymc_degradation.distributions._internal import (
    TANH_SINH,
    FirstLaw,
    ScalarLaw,
    ShiftedLaw,
    evaluate,
)
from pymc_degradation.fitting._lifetimes import FailureMode
from pymc_degradation.parts._internal import ParamDraws
from pymc_degradation.stress._internal import Conditions, History, Stresses

type LawDraws = tuple[ScalarLaw, list[np.ndarray]]


def prefix_of(mode: str) -> str:
    """Return what the names of a mode's parameters start with, as in a nested PyMC model."""
    return f"{mode.replace('/', '_').replace(':', '_')}::" if mode else ""


def within[T](mode: str, named: Mapping[str, T]) -> dict[str, T]:
    """Return the entries of one mode, by their plain names."""
    prefix = prefix_of(mode)
    return {name.removeprefix(prefix): x for name, x in named.items() if name.startswith(prefix)}


def _first(laws: Sequence[LawDraws]) -> LawDraws:
    return laws[0] if len(laws) == 1 else FirstLaw.of(laws)


@dataclass(frozen=True)
class Modes:
    """Conditions have a value for each row, and the arrays returned are by draw and row."""

    by_name: Mapping[str, FailureMode]
    posterior: ParamDraws

    def only(self, names: object) -> Self:
        listed, known = np.atleast_1d(np.asarray(names, object)).ravel(), list(self.by_name)
        chosen = [
            arguments.choice("modes", as_label(name) if i < 0 else known[i], known)
            for name, i in zip(listed, positions_of(listed, known), strict=True)
        ]
        if not chosen:
            arguments.refuse("modes", f"one or more of {list(self.by_name)}", names)
        return type(self)({n: x for n, x in self.by_name.items() if n in chosen}, self.posterior)

    def warn_of_slips(self, conditions: Sequence[Mapping[str, float]]) -> None:
        for name, mode in self.by_name.items():
            own = [{column: at[column] for column in mode.stress.conditions} for at in conditions]
            mode.stress.warn_of_slips(within(name, self.posterior), own)

    def log_factors(self, at: Conditions | Mapping[str, float]) -> list[np.ndarray]:
        """Return for each mode the log of its life over that at the reference."""
        return [
            mode.stress.design_at(at).log_factor(within(name, self.posterior))
            for name, mode in self.by_name.items()
        ]

    def each(self, at: Stresses, before: Stresses | None = None) -> list[LawDraws]:
        """Return the law that each mode would have alone, in units that began at `before`."""
        laws = (
            mode.law_under(at, within(name, self.posterior), before)
            for name, mode in self.by_name.items()
        )
        return [(law, list(map(np.asarray, params))) for law, params in laws]

    def law(self, at: Stresses) -> LawDraws:
        return _first(self.each(at))

    def exposures(self, ages: np.ndarray, at: Stresses) -> list[np.ndarray]:
        """Return for each mode the ages at the reference that would have done as much."""
        if not isinstance(at, History):
            return [ages * np.exp(-x) for x in self.log_factors(at)]
        return [
            evaluate(steps.exposure, ages, *own)
            for name, mode in self.by_name.items()
            for steps, own in [mode.steps_in(at, within(name, self.posterior))]
        ]

    def moved(
        self, ages: np.ndarray, before: Stresses, after: Stresses
    ) -> tuple[np.ndarray, LawDraws]:
        """Return the ages and the law of units whose stress changes now, by cumulative exposure."""
        exposures, laws = self.exposures(ages, before), self.each(after, before)
        if isinstance(after, History):
            pairs = zip(laws, exposures, strict=True)
            return 0 * ages, _first([(law, [x, *params[1:]]) for (law, params), x in pairs])
        factors = self.log_factors(after)
        equivalent = [x * np.exp(factor) for x, factor in zip(exposures, factors, strict=True)]
        if len(laws) == 1:
            return equivalent[0], laws[0]
        # Each mode has aged at its own pace. Its clock is shifted to run on from the youngest's.
        least = np.min(np.broadcast_arrays(*equivalent), axis=0)
        return least, _first(
            [
                (ShiftedLaw(law), [least - age, *params])
                for (law, params), age in zip(laws, equivalent, strict=True)
            ]
        )

    def probabilities(self, at: Stresses, time: float) -> np.ndarray:
        """Return the chance of having failed by each mode by `time`, by draw and mode.

        A mode's chance is the mean, over its own lives up to then, of the survival of the others.
        """
        (nodes, weights), laws, chances = TANH_SINH, self.each(at), []
        for k, (law, params) in enumerate(laws):
            log_struck = evaluate(law.log_probability, time, *params, upper=False)
            log_probs = np.minimum(log_struck + np.log(nodes), log_struck - 1e-14)
            lives = evaluate(law.quantile, log_probs, *params, upper=False)
            log_others = sum(
                evaluate(other.log_probability, lives, *own, upper=True)
                for other, own in laws[:k] + laws[k + 1 :]
            )
            chances.append(np.exp(log_struck + log_others) @ weights)
        return np.stack(np.broadcast_arrays(*chances), axis=-1)

    def shares(self, at: Stresses, time: float) -> np.ndarray:
        """Return each mode's share of those failures."""
        chances = self.probabilities(at, time)
        return chances / chances.sum(axis=1, keepdims=True)
