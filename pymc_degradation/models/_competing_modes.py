"""The model of independent failure modes.

life = the least of the modes' own lives, and the mode seen is the one that gave it
each mode's own life follows an `AcceleratedLife`
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pymc as pm

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import DataError, Finding
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Lifetimes
from pymc_degradation.data._internal import (
    as_label,
    final_ages,
    hint_of_near_miss,
    positions_of_distinct,
    row_names,
)
from pymc_degradation.fitting._internal import (
    Description,
    FailureMode,
    LifetimeModel,
    ModelInputs,
    Modes,
    Posterior,
    failure_weights,
    prefix_of,
    within,
)
from pymc_degradation.models._accelerated_life import AcceleratedLife
from pymc_degradation.models._machinery.lifetimes import FailureTimeModel
from pymc_degradation.priors._internal import Priors
from pymc_degradation.sampling._internal import SamplerHints
from pymc_degradation.stress._internal import StressDesign


def _seen_alone(data: Lifetimes, mode: str) -> Lifetimes:
    """Count the other failures as survivors. That only sets priors, coordinates and checks."""
    other = data.failed & (data.mode != mode)
    ages = np.where(other, final_ages(data), data.lower)
    return replace(data, lower=ages, upper=np.where(other, np.inf, data.upper))


class _CompetingModel(LifetimeModel):
    paper = "weibull"

    def __init__(
        self, given: ModelInputs[Lifetimes], models: Mapping[str, AcceleratedLife]
    ) -> None:
        super().__init__(given)
        data, weights = given.data, failure_weights(given.data)
        self._modes: dict[str, FailureMode] = {}
        self._given_priors = [prefix_of(n) + name for n, x in models.items() for name in x.priors]
        for name, model in models.items():
            own = ModelInputs(
                model, _seen_alone(data, name), {**within(name, given.priors), **model.priors}
            )
            self._modes[name] = model._apply(own, weights)
        terms = dict.fromkeys(term for model in models.values() for term in model.stress)
        of_shares = [term for mode in self._modes.values() for term in mode.share_terms]
        self.stress = StressDesign(list(terms), data, weights, of_shares)
        self.priors = {
            prefix_of(mode) + name: prior
            for mode, applied in self._modes.items()
            for name, prior in applied.priors.items()
        }

    @property
    def modes(self) -> Mapping[str, FailureMode]:
        return self._modes

    def add_lives(self) -> Mapping[Hashable, Tensor]:
        lives: dict[Hashable, Tensor] = {}
        for name, mode in self._modes.items():
            with pm.Model(name=prefix_of(name).removesuffix("::")):
                lives[name] = mode.add_lives()
        return lives

    def hints(self) -> SamplerHints:
        each = [mode.hints() for mode in self._modes.values()]
        target = max(0.9, *(x.target_accept for x in each))
        return SamplerHints(dense=all(x.dense for x in each), target_accept=target)

    def unidentified(self) -> list[Finding]:
        return [_of(name, x) for name, mode in self._modes.items() for x in mode.unidentified()]

    def doubts_after(self, posterior: Posterior) -> list[Finding]:
        return [
            _of(name, doubt)
            for name, mode in self._modes.items()
            for doubt in mode.doubts_after(posterior.within(prefix_of(name)))
        ]

    def notes(self, posterior: Posterior) -> list[str]:
        modes = Modes(self._modes, posterior.thinned(200))
        shares = modes.shares(self.stress.reference, np.inf).mean(axis=0)
        told = ", ".join(f"{n} {x:.0%}" for n, x in zip(self._modes, shares, strict=True))
        return [f"Shares of all failures, if every unit ran until it failed: {told}"] + [
            f"For the mode {name}: {line}"
            for name, mode in self._modes.items()
            for line in mode.notes(posterior.within(prefix_of(name)))
        ]

    def meanings(self) -> dict[str, str]:
        return {
            prefix_of(name) + parameter: text
            for name, mode in self._modes.items()
            for parameter, text in mode.meanings().items()
        }

    def description(self) -> Description:
        return replace(super().description(), given_priors=self._given_priors)


def _of(mode: str, doubt: Finding) -> Finding:
    return doubt.prefixed(f"For the mode {mode}: ")


def _with_priors(model: AcceleratedLife, priors: Priors) -> AcceleratedLife:
    return AcceleratedLife._restored(model._stored(), {**model.priors, **priors})


class CompetingModes(FailureTimeModel):
    """Units that fail by the first of several independent modes.

    It takes `Lifetimes` that were read with ``mode=``. A failure of unknown mode counts for all of
    them, by their chances. A parameter's name starts with its mode, as in ``wear::alpha``.

    Parameters
    ----------
    model : AcceleratedLife, or a mapping from modes to them
        The life that each mode would give alone. With one model, each mode in the data gets its
        own copy, and so its own parameters.
    priors : mapping, optional
        Priors by a parameter's full name, which come before those in `model`.

    Examples
    --------
    >>> table = pd.DataFrame({"time": [3, 5, 8, 9], "mode": ["surge", "wear", "wear", "surge"]})
    >>> lives = dg.read_lifetimes(table, mode="mode")
    >>> [rv.name for rv in dg.CompetingModes(dg.AcceleratedLife()).build(lives).free_RVs]
    ['surge::alpha', 'surge::beta', 'wear::alpha', 'wear::beta']
    """

    def __init__(
        self,
        model: AcceleratedLife | Mapping[Hashable, AcceleratedLife],
        priors: Priors | None = None,
    ) -> None:
        several = isinstance(model, Mapping)
        each = list(model.values()) if isinstance(model, Mapping) else [model]
        if not all(isinstance(x, AcceleratedLife) for x in each) or (several and len(each) < 2):
            arguments.refuse("model", "an AcceleratedLife, or one for each of several modes", model)
        self.model: AcceleratedLife | dict[str, AcceleratedLife]
        if isinstance(model, Mapping):
            self.model = {as_label(name): x for name, x in model.items()}
            _refuse_twins(list(map(as_label, model)))
        else:
            self.model = model
        # Each mode's model checks its own, once the data have named the modes.
        self.priors = arguments.mapping("priors", priors)

    def _models(self, data: Lifetimes) -> dict[str, AcceleratedLife]:
        if data.mode is None:
            raise DataError("CompetingModes needs the failures' modes; pass mode= to the reader.")
        labels, seen = data.mode, sorted(set(data.mode[data.count > 0]) - {""})
        if isinstance(self.model, dict):
            found = zip(
                self.model.items(), positions_of_distinct(list(self.model), seen), strict=True
            )
            models = {name if i < 0 else seen[i]: model for (name, model), i in found}
        else:
            models = dict.fromkeys(seen, self.model)
        if len(models) < 2:
            raise DataError(f"The failures have the mode(s) {seen}; use AcceleratedLife for one.")
        _refuse_twins(models)
        refuse_rows(
            ~np.isin(labels, ["", *models]),
            lambda i: (
                f"the mode is {labels[i]!r}, and there are models for {list(models)}"
                f"{hint_of_near_miss(labels[i], models)}"
            ),
            row_names(data),
        )
        for name in self.priors:
            if not str(name).startswith(tuple(map(prefix_of, models))):
                example = f"{prefix_of(next(iter(models)))}alpha"
                raise ValueError(f"priors has {name!r}, but names start with a mode: {example!r}.")
        return {
            name: _with_priors(models[name], within(name, self.priors)) for name in sorted(models)
        }

    def _apply(self, given: ModelInputs[Lifetimes]) -> LifetimeModel:
        return _CompetingModel(given, self._models(given.data))

    def _stored(self) -> dict[str, object]:
        named = self.model if isinstance(self.model, dict) else {None: self.model}
        return {"model": tuple((name, tuple(x._stored().items())) for name, x in named.items())}

    @classmethod
    def _restored(cls, stored: Mapping[str, Any], priors: Priors) -> Self:
        models = {name: AcceleratedLife._restored(dict(x), {}) for name, x in stored["model"]}
        return cls(models.get(None, models), priors)


def _refuse_twins(modes: Iterable[str]) -> None:
    prefixes = list(map(prefix_of, modes))
    if "" in prefixes or len(set(prefixes)) < len(prefixes):
        raise ValueError(f"The modes of model need names that differ, and have {list(modes)}.")
