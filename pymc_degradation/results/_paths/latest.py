"""Say what hangs on a unit's latest reading, if that is out of line.

No later reading shows yet whether it is wrong or real. So the unit's readings are taken in again
with the expected level in its place, and the life left is worked out from that and from its own.

Heavy-tailed noise can also pass over a real jump that later readings have confirmed. Those agree
with their neighbours, and show only by their distance from the true level that the fit has drawn.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import collected_warnings
from pymc_degradation.data._internal import (
    last_rows,
    latest_among,
    marks_of,
    of_units,
    stray_table,
    with_level_at,
)
from pymc_degradation.fitting._internal import PathModel, Posterior
from pymc_degradation.life._internal import WeightedLives
from pymc_degradation.parts._internal import Fleet, ParamDraws
from pymc_degradation.results._paths.service import taken_in
from pymc_degradation.results._paths.strays import strays_under, table_of
from pymc_degradation.results._questions import ServiceQuery

# The lives left to a fleet under some draws, from the units' true levels or from given ones.
type LivesLeft = Callable[[Fleet, ParamDraws, np.ndarray | None], WeightedLives]

_DRAWS = 200
# Only so many units get a sentence each.
_MOST_TOLD = 8
# A reading is not believed by the fit if it lies this many times sigma from the true level.
_MOST_SIGMAS = 5.0
_IF_ALONE = "Read it again."
_IF_CONFIRMED = (
    "It agrees with the reading before it, so it is probably real, and yet the model takes it for "
    "an error. Do not trust the model's answer for this unit."
)


def _latest_strays(
    model: PathModel, fitted: Posterior, fleet: Fleet, own: Posterior
) -> pd.DataFrame:
    """Judge by the scatter of the fitted table, since a later one may have a single unit."""
    scatter = None if fleet is model.fleet else strays_under(model.fleet, fitted).scatter
    return latest_among(table_of(fleet, strays_under(fleet, own, scatter)), fleet.data)


def _disbelieved(fleet: Fleet, own: Posterior) -> pd.DataFrame:
    """Tabulate the latest readings that lie far from their unit's true level, as strays."""
    readings, rows, params = fleet.readings, last_rows(fleet.data), own.evenly_spaced(_DRAWS)
    true, is_far = readings.last_level, np.zeros(readings.n_units, bool)
    if fleet.gauge.has_noise:
        drawn = fleet.true_levels(params, fleet.spans(params)[1], fleet.unit_parameters(params))[0]
        true = np.broadcast_to(np.median(drawn, axis=0), readings.n_units)
        error = _MOST_SIGMAS * np.median(params["sigma"])
        low, high = (fleet.gauge.less_error(true, x) for x in (error, -error))
        is_far = (readings.last_level < low) | (readings.last_level > high)
        is_far &= (readings.counts > 1) & (marks_of(fleet.data).bound[rows] == 0)
    strays = stray_table(fleet.data, rows[is_far], readings.sign * true[is_far])
    return latest_among(strays, fleet.data)


def _with_latest(fleet: Fleet, levels: pd.Series) -> Fleet:
    """Take other latest readings, by the position of their unit."""
    sign = fleet.readings.sign
    readable = sign * fleet.gauge.next_readings(sign * levels.to_numpy() - fleet.gauge.half_step)
    return fleet.on(with_level_at(fleet.data, last_rows(fleet.data)[levels.index], readable))


def _taken_in_again(
    model: PathModel, posterior: Posterior, fleet: Fleet, units: np.ndarray
) -> ParamDraws:
    """Draw the own parameters and the true levels of some `units` anew."""
    params, by_unit = dict(posterior.items()), (posterior.size, fleet.readings.n_units)
    own = params.keys() & {*fleet.unit_names, "level"}
    params |= {name: np.broadcast_to(params[name], by_unit).copy() for name in own}
    if fleet.population.describes_new_units:
        some, rng = fleet.on(of_units(fleet.data, units)), np.random.default_rng(0)
        again = taken_in(model, posterior, some, rng, ServiceQuery())[0]
        for name in own:
            params[name][:, units] = again[name]
    elif "level" in params:
        params["level"][:, units] = fleet.readings.sign * fleet.readings.last_level[units]
    return params


def _medians(lives: WeightedLives, units: np.ndarray) -> np.ndarray:
    return lives.map(lambda x: x[:, units].swapaxes(0, 1).reshape(len(units), -1)).quantile(0.5)


def _either_way(
    model: PathModel, posterior: Posterior, fleet: Fleet, strays: pd.DataFrame, lives: LivesLeft
) -> tuple[np.ndarray, np.ndarray]:
    """Return the median lives left if the `strays` are real, and if they are wrong."""
    units, sign = strays.index.to_numpy(), fleet.readings.sign
    mended = _with_latest(fleet, strays["expected"])
    params = _taken_in_again(model, posterior.thinned(_DRAWS), mended, units)
    levels = fleet.readings.last_level.copy()
    levels[units] = sign * strays["level"]
    if_real = lives(fleet if fleet.gauge.exact else mended, params, levels)
    return _medians(if_real, units), _medians(lives(mended, params, None), units)


def doubts_of_latest(
    model: PathModel, fitted: Posterior, fleet: Fleet, own: Posterior, lives: LivesLeft | None
) -> list[str]:
    """Take the `fitted` posterior, and that of the units of `fleet`. A forecast has no `lives`."""
    lone, data = _latest_strays(model, fitted, fleet, own), fleet.data
    far = _disbelieved(fleet, own).drop(lone.index, errors="ignore")
    strays = pd.concat([far, lone]) if len(far) else lone
    told, others = strays[:_MOST_TOLD], strays[_MOST_TOLD:]
    outcomes = [""] * len(told)
    if lives is not None and len(told):
        unit = arguments.unit_of_time(data.time_name)
        with collected_warnings():  # The answer itself gives them.
            outcomes = [
                f" If it is real, the median life left is {real:.3g}{f' {unit}' if unit else ''}; "
                f"if it is wrong, {wrong:.3g}."
                for real, wrong in zip(*_either_way(model, own, fleet, told, lives), strict=True)
            ]
    rows = last_rows(data)[far.index]
    is_confirmed = (
        abs(data.level[rows] - data.level[rows - 1]) < abs(far["level"] - far["expected"]) / 2
    )
    advice = [_IF_CONFIRMED if x else _IF_ALONE for x in is_confirmed] + [_IF_ALONE] * len(lone)
    doubts = [
        f"The latest reading of {data.unit_name} {x.unit}, in row {x.row}, is out of line: "
        f"{x.level:.4g}, where about {x.expected:.4g} was expected.{outcome} {remedy}"
        for x, outcome, remedy in zip(told.itertuples(), outcomes, advice, strict=False)
    ]
    if len(others):
        names = ", ".join(map(str, others["unit"]))
        doubts.append(f"So are the latest readings of {data.unit_name} {names}.")
    return doubts
