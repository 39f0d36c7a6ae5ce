"""The log of life at some stresses, as a function of the coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, overload

import numpy as np

from pymc_degradation._base.tensors import Floats, Numeric, Tensor
from pymc_degradation.distributions._internal import RegressedSteps, evaluate


@dataclass(frozen=True)
class Design:
    """What each of the coefficients `names` multiplies, in some rows, and the rest of each row."""

    names: list[str]
    matrix: np.ndarray
    offset: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return replace(self, matrix=self.matrix[rows], offset=self.offset[rows])

    @overload
    def log_factor(self, coefs: Mapping[str, np.ndarray | float]) -> np.ndarray: ...

    @overload
    def log_factor(self, coefs: Mapping[str, Numeric]) -> Tensor: ...

    def log_factor(self, coefs: Mapping[str, Numeric]) -> Numeric:
        """Return the log of each row's life over life at the reference."""
        terms = (coefs[name] * self.matrix[..., j] for j, name in enumerate(self.names))
        return sum(terms, self.offset)


@dataclass(frozen=True)
class Duty:
    """The stress that a prediction is for. A schedule's `steps` have the speed 1 at its `first`."""

    first: Design
    steps: RegressedSteps | None = None
    notes: Sequence[str] = ()

    def exposure(self, coefs: Mapping[str, np.ndarray], times: Floats) -> np.ndarray:
        """Return the times at the first stress that do as much. Take those by unit and time."""
        if self.steps is None:
            return np.asarray(times)
        own = (coefs[name][..., None] for name in self.first.names)
        return evaluate(self.steps.exposure, times, 0, *own)
