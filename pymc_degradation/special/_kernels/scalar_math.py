"""The elementary functions and control flow that kernels use under Numba."""

import math

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from numba.extending import register_jitable

type Namespace = Any


def jitable[F: Callable[..., Any]](function: F) -> F:
    """Let Numba compile `function` with IEEE arithmetic, and leave it callable from Python."""
    return cast(F, register_jitable(fastmath=False, error_model="numpy")(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Do as `jitable`, and have the code stand in line wherever it is called."""
    options = {"fastmath": False, "error_model": "numpy", "forceinline": True}
    return cast(F, register_jitable(**options)(function))


def uncounted[F: Callable[..., Any]](function: F) -> F:
    """Do as `inlined` for a function that makes no array, and count no references to its arrays.

    In a short loop that counting takes longer than the arithmetic.
    """
    options = {"fastmath": False, "error_model": "numpy", "forceinline": True, "_nrt": False}
    return cast(F, register_jitable(**options)(function))


def vectorisable[F: Callable[..., Any]](function: F) -> F:
    """Do as `jitable`, but let sums be reordered so that a loop can use vector instructions."""
    options = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "forceinline": True}
    return cast(F, register_jitable(**options)(function))


_RECIPROCAL_FACTORIALS = np.array([1 / math.factorial(k) for k in range(11)])


@vectorisable
def _small_expm1(x: float) -> float:
    total = 0.0
    for k in range(10, 0, -1):
        total = (total + _RECIPROCAL_FACTORIALS[k]) * x
    return total


@vectorisable
def moderate_expm1(x: float) -> float:
    """Compute expm1(x) for -40 < x < 8 by arithmetic alone, which a library call is not."""
    value = _small_expm1(x * (1 / 32))
    for _ in range(5):
        value *= 2 + value
    return value


@vectorisable
def decay(x: float) -> float:
    """Compute exp(x) for -150 < x <= 0 to an absolute error of 1e-14, by arithmetic alone."""
    value = 1 + _small_expm1(x * (1 / 64))
    for _ in range(6):
        value *= value
    return value


erf = math.erf
erfc = math.erfc
exp = math.exp
expm1 = math.expm1
hypot = math.hypot
lgamma = math.lgamma
log = math.log
log1p = math.log1p
logical_not = np.logical_not
maximum = np.maximum
minimum = np.minimum
sqrt = math.sqrt


@inlined
def where(condition: bool, if_true: Any, if_false: Any) -> Any:
    """Choose between two floats, or two tuples of floats."""
    return if_true if condition else if_false


@inlined
def branch(condition: bool, if_true: Any, if_false: Any, args: tuple[Any, ...]) -> Any:
    """Call one of two functions on `args`."""
    if condition:
        return if_true(*args)
    return if_false(*args)


@jitable
def loop(step: Any, state: tuple[Any, ...], args: tuple[Any, ...]) -> tuple[Any, ...]:
    """Repeat ``state = step(state, *args)`` while ``state[0]`` is true."""
    while state[0]:
        state = step(state, *args)
    return state
