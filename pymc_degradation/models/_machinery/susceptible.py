"""The share of the units that can fail at all, and how it depends on their conditions.

log odds of being susceptible = log odds at the reference + sum of coefficient_j x_j
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm

from pymc_degradation._base.exceptions import Finding, IdentifiabilityWarning
from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.data import Lifetimes
from pymc_degradation.distributions._internal import ScalarLaw, evaluate, with_odds_times
from pymc_degradation.fitting._internal import LogTimes
from pymc_degradation.parts._internal import Domain, ParamDraws, Parameter, Params
from pymc_degradation.priors._internal import Priors, PriorSpec, cut_above, support
from pymc_degradation.stress._internal import (
    History,
    StressDesign,
    Stresses,
    StressTerm,
    columns_of,
    parameter_names,
)

_SHARE = "susceptible"
_PREFIX = f"{_SHARE}_"
# The share is told apart if, but for one draw in 20, so many of those units had time to fail.
_SEEN = 0.7
# The default priors let the log odds change by about this much over one deviation of a column.
_REACH = 2.5
_MOST_GROUPS = 8

SUSCEPTIBLE = Parameter[LogTimes](_SHARE, lambda _: pm.Beta.dist(as_float(0.5), as_float(1.0)))


def checked_share(prior: PriorSpec) -> PriorSpec:
    low, high = support(prior)
    if low > 1 or low == 1 < high:
        raise ValueError(f"{_SHARE} is a share, and must be at most 1.")
    return cut_above(prior, 1.0)


def _without_prefix[T](named: Mapping[str, T]) -> dict[str, T]:
    return {x.removeprefix(_PREFIX): named[x] for x in named if str(x).startswith(_PREFIX)}


def coefficient_domains(terms: Sequence[StressTerm], priors: Priors) -> dict[str, Domain]:
    """Return the coefficients of the share that a user's `priors` may name."""
    return {_PREFIX + name: "real" for name in parameter_names(terms, _without_prefix(priors))}


class SusceptibleShare:
    """The terms of the share on one data set. The rows' `weights` set the reference."""

    def __init__(self, terms: Sequence[StressTerm], data: Lifetimes, weights: np.ndarray) -> None:
        self._data, self._columns = data, columns_of(terms)
        self._design = StressDesign(terms, data, weights)

    def priors(self, given: Priors) -> dict[str, PriorSpec]:
        own = _without_prefix(given)
        self._design.refuse_unknown(own, _PREFIX)
        defaults = self._design.default_priors(_REACH)
        return {_PREFIX + name: own.get(name, prior) for name, prior in defaults.items()}

    def add_coefficients(self, priors: Priors) -> dict[str, Tensor]:
        return {
            _PREFIX + name: self._design.add_coefficient(name, priors[_PREFIX + name], _PREFIX)
            for name in self._design.names
        }

    def meanings(self) -> dict[str, str]:
        of_terms = self._design.meanings("odds of being susceptible")
        own = {_SHARE: "share of the units that can fail at all"}
        return own | {_PREFIX + name: text for name, text in of_terms.items()}

    def _steady(self, history: History) -> dict[str, np.ndarray]:
        for column in self._columns:
            if np.ptp(history.conditions[column], axis=1).any():
                raise ValueError(
                    f"{column} changes in the schedule, but limited= has it too. A unit is "
                    "susceptible or not for good, so that takes only columns that stay."
                )
        return {column: x[history.course, 0] for column, x in history.conditions.items()}

    def at(self, stresses: Stresses, params: Params) -> Numeric:
        if not self._columns:
            return params[_SHARE]
        conditions = self._steady(stresses) if isinstance(stresses, History) else stresses
        log_ratio = self._design.design_at(conditions).log_factor(_without_prefix(params))
        return with_odds_times(params[_SHARE], log_ratio)

    def unidentified(self, priors: Priors) -> list[Finding]:
        found = self._design.unidentified(_without_prefix(priors), self._data.count > 0, "units")
        return [x.prefixed("For the susceptible share: ") for x in found]

    def _groups(self) -> list[np.ndarray]:
        """Return the rows at each set of the share's conditions, or in bands of them."""
        rows = np.flatnonzero(self._data.count > 0)
        group = self._design.groups(rows, _MOST_GROUPS)
        return [rows[group == i] for i in range(group.max() + 1)]

    def _in_group(self, rows: np.ndarray, posterior: ParamDraws) -> np.ndarray:
        return np.asarray(self.at(self._design.typical_of(rows), posterior))

    def lines(self, posterior: ParamDraws) -> list[str]:
        lines = []
        for rows in self._groups() if self._columns else []:
            low, median, high = 100 * np.quantile(
                self._in_group(rows, posterior), [0.05, 0.5, 0.95]
            )
            lines.append(
                f"At {self._design.describe_rows(rows)}, {median:.3g}% are susceptible "
                f"(90% interval: {low:.3g}% to {high:.3g}%)"
            )
        return lines

    def doubts(
        self,
        law: ScalarLaw,
        params: Sequence[Numeric],
        posterior: ParamDraws,
        life_columns: Sequence[str],
    ) -> list[Finding]:
        """Take draws of the life of a susceptible unit in each row, which has `life_columns`.

        The data fix the share that has failed so far. If failures have not yet tailed off, that may
        be all of a few short lives, or the first of many long ones. A group with a life of its own
        must show that by itself.
        """
        data, own = self._data, list(map(np.asarray, params))
        last = np.where(data.failed, data.upper, data.lower)
        log_seen = evaluate(law.log_probability, last, *own, upper=False)
        is_by_group = any(x in life_columns for x in self._design.categories)
        found = []
        for rows in self._groups() if is_by_group else [np.flatnonzero(data.count > 0)]:
            if np.exp(np.quantile(log_seen[..., rows].max(axis=-1), 0.05)) > _SEEN:
                continue
            low, high = np.quantile(self._in_group(rows, posterior), [0.05, 0.95])
            where = f" at {self._design.describe_rows(rows)}" if is_by_group else ""
            fault = (
                f"The failures{where} have not tailed off, so the data cannot tell a small "
                f"susceptible share from a long life: the share may be anything from {low:.2g} to "
                f"{high:.2g}. Failures beyond the ages seen will reflect the priors."
            )
            found.append(Finding(IdentifiabilityWarning, fault))
        return found
