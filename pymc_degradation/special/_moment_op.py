"""The PyTensor Op that runs the filter in `_filters/moments.py`."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pymc_degradation.special._filter_op import IncrementName
from pymc_degradation.special._filters import moments
from pymc_degradation.special._source import compile_cached
from pymc_degradation.special._table_op import TableFilterOp, by_path

_DENSITIES = """
def kernel_moments(tables):
    paths = tables.copy().reshape((-1, tables.shape[-2], tables.shape[-1]))
    values, gradients = moments.log_densities(moments.{law}_step, paths)
    return values.reshape(tables.shape[:-2]), gradients.reshape(tables.shape)
"""
_LEVELS = """
def kernel_moments(monotone, rng, paths):
    return moments.draw_levels(moments.{law}_step, monotone, rng, paths)
"""


@cache
def _compile(template: str, law: str) -> Callable[..., Any]:
    return compile_cached(template.format(law=law), "kernel_moments", moments=moments)


class MomentFilterOp(TableFilterOp):
    """Each table is a path, laid out as `_filters.moments` says."""

    @property
    def kernel(self) -> Callable[..., Any]:
        return _compile(_DENSITIES, self.law)


def draw_filtered_levels(
    law: IncrementName, monotone: bool, rng: np.random.Generator, tables: np.ndarray
) -> np.ndarray:
    """Draw the true level behind each column of the tables."""
    levels = _compile(_LEVELS, law)(monotone, rng, by_path(tables))
    return levels.reshape(*tables.shape[:-2], -1)
