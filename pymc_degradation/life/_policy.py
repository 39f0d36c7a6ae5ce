"""Set up the search for an inspection policy."""

import math

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_degradation.life._grid import Choices
from pymc_degradation.life._inspection import InspectionPolicy, inspection_policy
from pymc_degradation.life._new_units import GaugeResponse, NewUnits
from pymc_degradation.life._replacement import Uncertainty, check_costs
from pymc_degradation.life._surface import Cohort, Costing, Prices
from pymc_degradation.life._tails import tail_risks, thin

# The most draws times nodes that are costed, and the fewest draws.
_MEMBERS, _DRAWS = 36_000, 200


@dataclass(frozen=True)
class InspectedUnits:
    """New units, and the gauge that reads them. Levels are the user's times `sign`.

    `under` gives the units under some of the draws. Among several models, `share` is the weight of
    this one.
    """

    under: Callable[[np.ndarray], NewUnits]
    threshold: float
    sign: float
    gauge: GaugeResponse
    time_name: str
    level_name: str
    share: float = 1.0


def _telling_draws(units: InspectedUnits) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws to cost, and their weights."""
    size, limit = len(units.gauge.noise), units.threshold
    if size < _DRAWS:  # Each repeat of a draw has other nodes.
        kept = np.repeat(np.arange(size), math.ceil(2 * _DRAWS / size))
        return kept, np.full(len(kept), 1 / len(kept))
    # Inspections miss a unit that fails early, and one that covers a short way very quickly.
    new = units.under(np.arange(size))
    risks = tail_risks(new.lives(limit))
    risks += tail_risks(new.lives(new.start + (limit - new.start) / 4))[:2]
    return thin(risks, max(int(units.share * _MEMBERS) // new.weights.shape[1], _DRAWS))


def _cohort(units: InspectedUnits) -> Cohort:
    kept, weights = _telling_draws(units)
    gauge = units.gauge._replace(noise=units.gauge.noise[kept])
    return Cohort(units.under(kept), gauge, units.threshold, units.share * weights)


def best_policy(
    models: Sequence[InspectedUnits],
    prices: Prices,
    intervals: np.ndarray | None,
    levels: np.ndarray | None,
    uncertainty: Uncertainty,
) -> InspectionPolicy:
    """Find the best of the user's `intervals` and `levels`, or of default ones."""
    units = models[0]
    check_costs(uncertainty, **{f"{name}_cost": x for name, x in prices._asdict().items()})
    spans = None if intervals is None else np.unique(intervals)
    if spans is not None and not spans[0] > 0:
        raise ValueError(f"intervals must be positive, and not {spans[0]:g}.")
    limits = None if levels is None else np.unique(units.sign * levels)
    if limits is not None and limits[-1] > units.threshold:
        raise ValueError(
            f"The preventive levels {levels} must not lie beyond the threshold "
            f"{units.sign * units.threshold:g}."
        )

    costing = Costing(list(map(_cohort, models)), prices, uncertainty)
    lowest = min(x.units.lowest_level(x.gauge) for x in costing.cohorts)
    (median,) = costing.lives.span(0.5)
    choices = Choices(spans, limits, median, lowest, units.threshold, units.gauge.readable)
    return inspection_policy(costing, choices, units.sign, units.time_name, units.level_name)
