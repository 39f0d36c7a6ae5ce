"""Say what hangs on a unit's latest reading, if that is out of line.

No later reading shows yet whether it is wrong or real. So the unit's readings are taken in again
with the expected level in its place, and the life left is worked out from that and from its own.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import collected_warnings
from pymc_degradation.data._internal import last_rows, latest_among, of_units, with_level_at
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


def _latest_strays(
    model: PathModel, fitted: Posterior, fleet: Fleet, own: Posterior
) -> pd.DataFrame:
    """Judge by the scatter of the fitted table, since a later one may have a single unit."""
    scatter = None if fleet is model.fleet else strays_under(model.fleet, fitted).scatter
    return latest_among(table_of(fleet, strays_under(fleet, own, scatter)), fleet.data)


def _with_latest(fleet: Fleet, levels: pd.Series) -> Fleet:
    """Take other latest readings, by the position of their unit."""
    sign = fleet.readings.sign
    readable = sign * fleet.gauge.next_readings(sign * levels.to_numpy() - fleet.gauge.half_step)
    return fleet.on(with_level_at(fleet.data, last_rows(fleet.data)[levels.index], readable))


def _taken_in_again(
    model: PathModel, posterior: Posterior, fleet: Fleet, units: np.ndarray
) -> ParamDraws:
    """Draw the own parameters and the true levels of some `units` anew."""
    params = {name: np.array(x) for name, x in posterior.items()}
    if fleet.population.describes_new_units:
        some, rng = fleet.on(of_units(fleet.data, units)), np.random.default_rng(0)
        again = taken_in(model, posterior, some, rng, ServiceQuery())[0]
        for name in params.keys() & {*fleet.unit_names, "level"}:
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
    strays, data = _latest_strays(model, fitted, fleet, own), fleet.data
    told, others = strays[:_MOST_TOLD], strays[_MOST_TOLD:]
    outcomes = [""] * len(told)
    if lives is not None and len(told):
        with collected_warnings():  # The answer itself gives them.
            outcomes = [
                f" If it is real, the median life left is {real:.3g}; if it is wrong, {wrong:.3g}."
                for real, wrong in zip(*_either_way(model, own, fleet, told, lives), strict=True)
            ]
    doubts = [
        f"The latest reading of {data.unit_name} {x.unit}, in row {x.row}, is out of line: "
        f"{x.level:.4g}, where about {x.expected:.4g} was expected.{outcome} Read it again."
        for x, outcome in zip(told.itertuples(), outcomes, strict=True)
    ]
    if len(others):
        names = ", ".join(map(str, others["unit"]))
        doubts.append(f"So are the latest readings of {data.unit_name} {names}.")
    return doubts
