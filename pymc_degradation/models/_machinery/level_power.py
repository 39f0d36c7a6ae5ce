"""What a model takes from its data when growth depends on the level."""

import numpy as np
import pytensor.tensor as pt

from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Numeric, Tensor
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import row_names
from pymc_degradation.models._machinery.process import PathScales
from pymc_degradation.parts._internal import Fleet, Parameter
from pymc_degradation.priors._internal import (
    DefaultPrior,
    Priors,
    add_parameter,
    cut_above,
    support,
)

NAME = "level_power"
# The default prior lets the log of the rate change by about this much over the levels seen.
_PRIOR_LOG_RATE_CHANGE = 1.5
_PRIOR_WIDTH_LIMITS = (1.0, 5.0)


def typical_level(data: Paths) -> float:
    """Return the geometric mean of the readings' sizes. A saved fit's `mu` may refer to it."""
    sizes = np.abs(data.level[data.level != 0])
    return float(np.exp(np.log(sizes.clip(sizes.max() / 100)).mean())) if len(sizes) else 1.0


def _default_prior(scales: PathScales) -> DefaultPrior:
    readings = scales.fleet.inspections
    moved = readings.last_time > readings.start.time
    ends = np.abs([np.median(x[moved]) for x in (readings.start.level, readings.last_level)])
    span = np.log(ends.max() / ends.min()) if ends.all() else np.inf
    width = float(np.clip(_PRIOR_LOG_RATE_CHANGE / max(span, 1e-9), *_PRIOR_WIDTH_LIMITS))
    return DefaultPrior(0.0, width, positive=False)


LEVEL_POWER = Parameter(NAME, _default_prior, "real", may_vary=True)


def _meets_zero(fleet: Fleet) -> np.ndarray:
    """Say for each row whether its unit has certainly started from 0, or gone beyond it."""
    data, gauge, start = fleet.data, fleet.gauge, fleet.readings.start
    side = 1.0 if np.median(start.level) >= 0 else -1.0
    from_zero = side * start.level <= start.inherited(gauge.half_step)
    beyond = side * start.sign * data.level + gauge.half_step <= 0
    return from_zero[data.unit_index] | (beyond & (gauge.exact or gauge.half_step > 0))


def with_possible_level_power(fleet: Fleet, priors: Priors) -> Priors:
    """Keep `level_power` to where the map can take the readings, or refuse them."""
    data, readings, at_zero = fleet.data, fleet.readings, _meets_zero(fleet)
    if fleet.gauge.exact:
        problem = (
            f"{data.level_name} is exactly 0, where a rate that follows a power of the level "
            "has no density; give resolution= or noise=True"
        )
        refuse_rows(readings.level == 0, problem, readings.row_name)
    if not at_zero.any():
        return priors
    if NAME in fleet.population.varying:
        cure = "a level_power that varies by unit may be 1 or more; let the units share it"
    elif support(priors[NAME])[0] >= 1:
        cure = "level_power is 1 or more; give one below 1, or None"
    else:
        return {**priors, NAME: cut_above(priors[NAME], 1.0)}
    refuse_rows(
        at_zero,
        f"the unit starts from 0 or passes it, which no path can do if its rate is "
        f"proportional to the level or to a higher power, and {cure}. If {data.level_name} is "
        "a change, add the size that the unit had when new",
        row_names(data),
    )
    return priors


def add_level_power(fleet: Fleet, priors: Priors) -> tuple[dict[str, Tensor], Numeric]:
    """Add `level_power` to the model in context, and its population if it has one.

    Also return the rate at the typical level over `mu`. The default priors are for that rate.
    """
    params = {name: add_parameter(name, x) for name, x in priors.items() if name.startswith(NAME)}
    if NAME in fleet.population.varying:
        return params | {NAME: fleet.population.add_varying(NAME, priors, params)}, 1.0
    return params, pt.exp(params[NAME] * np.log(typical_level(fleet.data)))
