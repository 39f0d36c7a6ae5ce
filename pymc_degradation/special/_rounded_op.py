"""The PyTensor Op that runs the filter of a rounded path, with its hand-written gradient."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pymc_degradation.special._filter_op import IncrementName
from pymc_degradation.special._filters import rounded
from pymc_degradation.special._source import compile_cached
from pymc_degradation.special._table_op import TableFilterOp, by_path

_PROBABILITIES = """
def kernel_rounded(cells):
    by_unit = cells.copy().reshape((-1, 3, cells.shape[-1]))
    values, gradients = rounded.log_probabilities({law}, by_unit)
    return values.reshape(cells.shape[:-2]), gradients.reshape(cells.shape)
"""
_POSITIONS = """
def kernel_rounded(cells, uniform):
    return rounded.positions({law}, cells, uniform)
"""


@cache
def _compile(template: str, law: str) -> Callable[..., Any]:
    functions = (f"rounded.{law}_{part}" for part in ("constant", "varying", "mass"))
    source = template.format(law=", ".join(functions))
    return compile_cached(source, "kernel_rounded", rounded=rounded)


class RoundedFilterOp(TableFilterOp):
    """Each table has the cells in which a path was read."""

    @property
    def kernel(self) -> Callable[..., Any]:
        return _compile(_PROBABILITIES, self.law)


def draw_positions(law: IncrementName, rng: np.random.Generator, cells: np.ndarray) -> np.ndarray:
    """Draw how far above the lower edge of each of its cells a path lies."""
    by_unit = by_path(cells)
    uniform = rng.random((len(by_unit), cells.shape[-1]))
    return _compile(_POSITIONS, law)(by_unit, uniform).reshape(*cells.shape[:-2], -1)
