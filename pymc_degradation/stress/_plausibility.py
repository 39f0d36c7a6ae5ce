"""Stresses that were probably given in another unit than the one declared."""

import numpy as np

from scipy import constants

_UNITS = ("C", "K", "F")
# In kelvin. Climatic tests end at -65 C, and few ovens go beyond 300 C.
_COLDEST, _FREEZING, _HOTTEST = 205.0, 273.0, 575.0
# Tests at 0 to 225 C, written in kelvin.
_KELVIN_LIKE = 273.0, 500.0
_HOTTER_THAN_TESTED = 25.0
# A share written as a percentage, or volts as kilovolts, is further off than this.
_OTHER_UNIT = 30.0
# Life over that at the mildest test. An activation energy of 1.1 eV from 200 C to 10 C gives 7e7.
_LONGEST = 1e9
# Life over that at the harshest test.
_SHORTEST = 1e-4


def _kelvin(values: np.ndarray, unit: str) -> np.ndarray:
    return constants.convert_temperature(values, unit, "K")


def _span(values: np.ndarray) -> str:
    return f"{values.min():.4g}" + (f" to {values.max():.4g}" if np.ptp(values) else "")


def _likely_unit(values: np.ndarray, unit: str) -> str | None:
    """Return the first other unit in which the temperatures are ordinary."""
    readings = {other: _kelvin(values, other) for other in _UNITS if other != unit}
    ordinary = (u for u, k in readings.items() if k.min() >= _COLDEST and k.max() <= _HOTTEST)
    return next(ordinary, None)


def _described(column: str, values: np.ndarray, unit: str) -> str:
    celsius = (
        "" if unit == "C" else f" ({_span(constants.convert_temperature(values, unit, 'C'))} C)"
    )
    return f"{column} is {_span(values)} {unit}{celsius}"


def doubt_tested_temperatures(column: str, values: np.ndarray, unit: str) -> str | None:
    too_cold = _kelvin(values, unit).min() < _COLDEST
    kelvin_like = unit == "C" and _KELVIN_LIKE[0] <= values.min() <= values.max() <= _KELVIN_LIKE[1]
    if not (too_cold or kelvin_like):
        return None
    meant = _likely_unit(values, unit)
    cure = (
        f"if it is in {meant}, pass unit={meant!r}" if meant else "check that all share that unit"
    )
    return f"{_described(column, values, unit)}, which few tests are; {cure}"


def doubt_temperature(column: str, value: np.ndarray, unit: str, tested: np.ndarray) -> str | None:
    kelvin, meant = _kelvin(value, unit)[0], _likely_unit(value, unit)
    too_hot = value[0] >= _FREEZING and kelvin > _kelvin(tested, unit).max() + _HOTTER_THAN_TESTED
    if not (kelvin < _COLDEST or too_hot):
        return None
    doubt = f"{_described(column, value, unit)}, and the data are at {_span(tested)} {unit}"
    if meant is None:
        return doubt
    converted = constants.convert_temperature(value, meant, unit)
    return f"{doubt}; if you meant {_span(value)} {meant}, give {_span(converted)}"


def doubt_magnitude(column: str, value: np.ndarray, tested: np.ndarray) -> str | None:
    size, sizes = abs(value[0]), np.abs(tested)
    if not (0 < size < sizes.min() / _OTHER_UNIT or size > sizes.max() * _OTHER_UNIT > 0):
        return None
    return f"{column} is {_span(value)}, and the data are at {_span(tested)}; check its unit"


def doubt_factor(log_life: float, tested: np.ndarray, where: str) -> str | None:
    """Take the log of life `where` it is asked for, and at the `tested` conditions."""
    if (excess := log_life - tested.max()) > np.log(_LONGEST):
        comparison = "longer than at the mildest"
    elif (excess := log_life - tested.min()) < np.log(_SHORTEST):
        comparison = "shorter than at the harshest"
    else:
        return None
    return (
        f"life at {where} comes out 1e{abs(excess) / np.log(10):.0f} times {comparison} stress in "
        "the data; check that each stress is in the unit of its column"
    )
