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


@jitable
def where(condition: bool, if_true: Any, if_false: Any) -> Any:
    """Choose between two floats, or two tuples of floats."""
    return if_true if condition else if_false


@jitable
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
