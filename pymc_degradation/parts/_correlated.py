"""A population in which a unit's parameters, or their logs, are jointly normal."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from pymc_degradation._base.exceptions import ExtrapolationWarning, warn
from pymc_degradation.parts._population import ParamDraws, Population

_MAX_DEVIATIONS = 4.0


def correlation_name(first: str, second: str) -> str:
    return f"{first}_{second}_correlation"


class CorrelatedPopulation(Population):
    """Each of the `varying` has its `_loc` and `_scale`, as in the other populations.

    The correlation of two is partial, given those that come before both. So any values between -1
    and 1 make a valid law (Lewandowski, Kurowicka and Joe 2009).
    """

    describes_new_units = True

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

    def cholesky(self, params: Mapping[str, Any]) -> list[list[Any]]:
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

    def from_scores(self, params: ParamDraws, scores: Iterable[np.ndarray]) -> ParamDraws:
        listed, values = list(scores), {}
        for i, name in enumerate(self.varying):
            mean, deviation = self.conditional(i, params, listed[:i])
            values[name] = self.natural_form(name, mean + deviation * listed[i])
        return values

    def given(self, params: ParamDraws, known: ParamDraws) -> dict[str, np.ndarray]:
        """Move the other parameters along their regressions on the known one."""
        moved = {**params, **known}
        rows = dict(zip(self.varying, self.cholesky(params), strict=True))
        for name in known.keys() & rows.keys():
            value = self.normal_form(name, known[name])
            change = value - self.normal_form(name, params[name])
            variance = sum(a**2 for a in rows[name])
            centre = self.normal_form(name, params[f"{name}_loc"])
            apart = np.abs(value - centre) / np.sqrt(variance)
            if len(rows) > 1 and np.median(apart) > _MAX_DEVIATIONS:
                warn(
                    f"That {name} lies far outside the population, and the other parameters are "
                    "taken to follow it there by their correlations.",
                    ExtrapolationWarning,
                )
            for other in rows.keys() - {name}:
                slope = sum(a * b for a, b in zip(rows[name], rows[other], strict=False)) / variance
                shifted = self.normal_form(other, moved[other]) + slope * change
                moved[other] = self.natural_form(other, shifted)
        return moved

    def conditional(
        self, index: int, params: Mapping[str, Any], scores: list[Any]
    ) -> tuple[Any, Any]:
        """Return the mean and deviation of one parameter, given the `scores` of those before it."""
        *earlier, deviation = self.cholesky(params)[index]
        shift = sum(a * z for a, z in zip(earlier, scores, strict=True))
        return self.means(params)[index] + shift, deviation

    def scores(self, params: ParamDraws) -> dict[str, np.ndarray]:
        """Invert `from_scores`."""
        scores: list[np.ndarray] = []
        for i, name in enumerate(self.varying):
            mean, deviation = self.conditional(i, params, scores)
            scores.append((self.normal_form(name, params[name]) - mean) / deviation)
        return dict(zip(self.varying, scores, strict=True))
