"""A population in which a unit's parameters, or their logs, are jointly normal."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from scipy import stats

from pymc_degradation._base.exceptions import ExtrapolationWarning, warn
from pymc_degradation.parts._population import ParamDraws, Population

_FARTHEST = 4.0


def correlation_name(first: str, second: str) -> str:
    return f"{first}_{second}_correlation"


class CorrelatedPopulation(Population):
    """Each of the `varying` has its `_loc` and `_scale`, as in the other populations.

    The correlation of two is partial, given those that come before both. So any values between -1
    and 1 make a valid law (Lewandowski, Kurowicka and Joe 2009).
    """

    @property
    def describes_new_units(self) -> bool:
        return True

    @property
    def correlations(self) -> list[str]:
        return [correlation_name(*pair) for pair in combinations(self.varying, 2)]

    def normal_form(self, name: str, x: Any) -> Any:
        """Return a parameter on the scale on which it is normal."""
        return x if name in self.signed else np.log(x)

    def natural_form(self, name: str, x: Any) -> Any:
        return x if name in self.signed else np.exp(x)

    def means(self, params: Mapping[str, Any]) -> list[Any]:
        return [self.normal_form(name, params[f"{name}_loc"]) for name in self.varying]

    def root(self, params: Mapping[str, Any]) -> list[list[Any]]:
        """Return the rows of the lower Cholesky factor, from arrays or tensors."""
        rows = []
        for i, name in enumerate(self.varying):
            left, row = params[f"{name}_scale"], []
            for earlier in self.varying[:i]:
                correlation = params[correlation_name(earlier, name)]
                row.append(left * correlation)
                left = left * np.sqrt(1 - correlation**2)
            rows.append([*row, left])
        return rows

    def from_scores(
        self, params: ParamDraws, scores: Iterable[np.ndarray]
    ) -> dict[str, np.ndarray]:
        listed = list(scores)
        return {
            name: self.natural_form(
                name, mean + sum(a * z for a, z in zip(row, listed, strict=False))
            )
            for name, mean, row in zip(
                self.varying, self.means(params), self.root(params), strict=True
            )
        }

    def given(self, params: ParamDraws, known: ParamDraws) -> dict[str, np.ndarray]:
        """Move the other parameters along their regressions on the known one."""
        moved, rows = {**params, **known}, dict(zip(self.varying, self.root(params), strict=True))
        for name in known.keys() & rows.keys():
            value = self.normal_form(name, known[name])
            change, variance = (
                value - self.normal_form(name, params[name]),
                sum(a**2 for a in rows[name]),
            )
            apart = np.abs(value - self.normal_form(name, params[f"{name}_loc"])) / np.sqrt(
                variance
            )
            if len(rows) > 1 and np.median(apart) > _FARTHEST:
                warn(
                    f"That {name} lies far outside the population, and the other parameters are "
                    "taken to follow it there by their correlations.",
                    ExtrapolationWarning,
                )
            for other in rows.keys() - {name}:
                slope = sum(a * b for a, b in zip(rows[name], rows[other], strict=False)) / variance
                own = self.normal_form(other, moved[other]) + slope * change
                moved[other] = self.natural_form(other, own)
        return moved

    def conditionals(self, params: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any, list[Any]]]:
        """Yield each name, its mean and deviation given those before, and the scores of those.

        It is looked up in `params` only when the next one is asked for.
        """
        scores: list[Any] = []
        for name, mean, row in zip(
            self.varying, self.means(params), self.root(params), strict=True
        ):
            centre = mean + sum(a * z for a, z in zip(row, scores, strict=False))
            yield name, centre, row[-1], scores
            scores.append((self.normal_form(name, params[name]) - centre) / row[-1])

    def scores(self, params: ParamDraws) -> dict[str, np.ndarray]:
        """Invert `from_scores`."""
        return {
            name: (self.normal_form(name, params[name]) - centre) / width
            for name, centre, width, _ in self.conditionals(params)
        }

    def log_density(self, params: ParamDraws) -> np.ndarray | float:
        total = 0.0
        for name, centre, width, _ in self.conditionals(params):
            x = self.normal_form(name, params[name])
            total = total + stats.norm.logpdf(x, centre, width) - (0 if name in self.signed else x)
        return total
