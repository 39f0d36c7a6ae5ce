"""Evaluate the laws on NumPy arrays, in chunks and without compiling."""

import math

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import lru_cache
from types import MethodType
from typing import Any

import numpy as np
import pytensor.tensor as pt

from numpy.typing import ArrayLike

from pymc_degradation._base.jobs import BUILDING
from pymc_degradation._base.numpy_mode import ArrayFunction, numpy_function
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.numerics import only_where
from pymc_degradation.distributions._machinery.process import Process
from pymc_degradation.distributions._machinery.process_laws import previous

type Formula = Callable[..., Tensor]

# Small enough that the arrays of a formula stay in the processor's cache.
_CHUNK = 16_384
_INTEGRALS = ("mean", "quick_mean", "variance")


@lru_cache(maxsize=128)
def _function(
    formula: Formula, owner: Hashable, leading: tuple[bool, ...], n_arrays: int
) -> ArrayFunction:
    """Take a method apart from its `owner`, so that equal laws share one function."""
    with BUILDING:
        inputs = [pt.dvector() for _ in range(n_arrays)]
        return numpy_function(inputs, formula(owner, *leading, *inputs))


def evaluate(method: Formula, *arrays: ArrayLike, upper: bool | None = None) -> np.ndarray:
    """Call a law's bound `method`, which takes tensors, on arrays that broadcast together."""
    assert isinstance(method, MethodType)
    leading = () if upper is None else (upper,)
    function = _function(method.__func__, method.__self__, leading, len(arrays))
    wide = np.broadcast_arrays(*(np.asarray(x, "float64") for x in arrays))
    size = _CHUNK // 8 if method.__name__ in _INTEGRALS else _CHUNK
    operands: Any = [*wide, None]
    modes: Any = [["readonly"]] * len(wide) + [["writeonly", "allocate"]]
    chunks = np.nditer(
        operands,
        flags=["external_loop", "buffered", "zerosize_ok"],
        op_flags=modes,
        buffersize=size,
        order="C",
    )
    with chunks, np.errstate(all="ignore"):
        for *inputs, output in chunks:
            output[...] = function(*inputs)
        return chunks.operands[-1]


def blocks(length: int, cost: int, budget: int = 2_000_000) -> Iterator[slice]:
    """Split range(length) into slices of about `budget` elements, at `cost` elements an item."""
    size = max(1, budget // max(cost, 1))
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


@lru_cache(maxsize=64)
def _function_of_paths(
    formula: Callable[..., Sequence[Tensor]], owner: Hashable, n_tables: int, n_columns: int
) -> ArrayFunction:
    with BUILDING:
        inputs = [
            *(pt.dmatrix() for _ in range(n_tables)),
            *(pt.dvector() for _ in range(n_columns)),
        ]
        return numpy_function(inputs, list(formula(owner, *inputs)))


def evaluate_on_paths(
    method: Callable[..., Sequence[Tensor]], n_tables: int, *arrays: ArrayLike
) -> list[np.ndarray]:
    """Call a bound `method` on arrays of paths that broadcast together.

    The first `n_tables` have time on a last axis, and the others one value for each path.
    """
    assert isinstance(method, MethodType)
    by_path = (np.expand_dims(x, -1) for x in arrays[n_tables:])
    wide = np.broadcast_arrays(*arrays[:n_tables], *by_path)
    *shape, length = wide[0].shape
    tables = [np.asarray(x, "float64").reshape(-1, length) for x in wide[:n_tables]]
    columns = [np.asarray(x[..., 0], "float64").ravel() for x in wide[n_tables:]]
    function = _function_of_paths(method.__func__, method.__self__, n_tables, len(columns))
    with np.errstate(all="ignore"):
        return [x.reshape(*shape, *x.shape[1:]) for x in function(*tables, *columns)]


@lru_cache(maxsize=32)
def _onward(process: Process, n_params: int) -> ArrayFunction:
    rng, times = pt.random.rng(), pt.dmatrix()
    start, level, *params = (pt.dcol() for _ in range(2 + n_params))
    before = pt.maximum(previous(times), start)
    a = only_where(times > before, process.clock(*params).advance, (before, times - before), 1.0)
    _, rises = process.increments.draw(rng, a.shape, a)
    total = pt.cumsum(rises * (times > before), axis=-1)
    levels = pt.switch(times < start, np.nan, level + process.state(*params).growth(level, total))
    return numpy_function([rng, times, start, level, *params], levels)


def draw_onward(
    process: Process, rng: np.random.Generator, times: np.ndarray, *state: ArrayLike
) -> np.ndarray:
    """Draw levels at rising `times`, given start, level and the process's parameters.

    Those broadcast against all but the last axis of `times`. An age before `start` gives NaN.
    """
    *wide, _ = np.broadcast_arrays(*state, np.empty(times.shape[:-1]))
    shape = (*wide[0].shape, times.shape[-1])
    rows = np.broadcast_to(times, shape).reshape(math.prod(shape[:-1]), -1)
    columns = [np.asarray(x, "float64").reshape(-1, 1) for x in wide]
    with BUILDING:
        onward = _onward(process, len(state) - 2)
    with np.errstate(all="ignore"):
        levels = onward(rng.spawn(1)[0], rows, *columns)
    return levels.reshape(shape)


@lru_cache(maxsize=32)
def _between(process: Process, n_params: int) -> ArrayFunction:
    rng, inputs = pt.random.rng(), [pt.dvector() for _ in range(5 + n_params)]
    time, start, level, end, end_level, *params = inputs
    clock, state = process.clock(*params), process.state(*params)
    before, after = clock.advance(start, time - start), clock.advance(time, end - time)
    rise = process.increments.draw_bridge(rng, before, after, state.rise(level, end_level - level))
    return numpy_function([rng, *inputs], level + state.growth(level, rise[1]))


def draw_between(process: Process, rng: np.random.Generator, *vectors: np.ndarray) -> np.ndarray:
    """Draw levels at ages that lie strictly between two at which they are known.

    The vectors are those ages, the earlier ages and levels, the later ones, and the parameters.
    """
    with BUILDING:
        between = _between(process, len(vectors) - 5)
    with np.errstate(all="ignore"):
        return between(rng.spawn(1)[0], *vectors)
