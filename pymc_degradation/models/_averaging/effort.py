"""How long the candidates are sampled. The package's own get a budget of gradients."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_degradation.data import Paths
from pymc_degradation.sampling._internal import Options

# A record is long if it has more than its unit's share of this many readings.
_READINGS_IN_ALL = 1000
# That share is kept within these limits.
_MIN_PER_UNIT = 6
_MAX_PER_UNIT = 30
# Long records are condensed to this many readings a unit.
_CONDENSED_PER_UNIT = 8
# A small fleet keeps more a unit, up to this many readings in all.
_CONDENSED_IN_ALL = 200
# Runs are shortened once a gradient costs more than this many exact readings.
_MAX_COST_OF_FULL_RUN = 600
_MIN_SHARE_OF_RUN = 0.25
# Shortened runs share a budget for this many candidates, so more of them get shorter runs each.
_BUDGETED_CANDIDATES = 3
# A fleet counts for a few units in the weights, so this many score the candidates well enough.
_MOST_EARLY_UNITS = 48
_SCORED_BESIDE_HISTORY = 2


def readings_per_unit(paths: Paths) -> int:
    """Return how many readings of a unit the candidates may see.

    A real path is smoother over short steps than a process that wanders as far over long ones.
    Long steps measure the volatility on the scale of a forecast, and so give more honest intervals.
    """
    n_units = len(paths.units)
    most = int(np.clip(_READINGS_IN_ALL // n_units, _MIN_PER_UNIT, _MAX_PER_UNIT))
    if np.bincount(paths.unit_index).max() <= most:
        return most
    return min(most, max(_CONDENSED_IN_ALL // n_units, _CONDENSED_PER_UNIT))


@dataclass(frozen=True)
class Effort:
    """The options of three kinds of run.

    The `early` readings have to give only three quantiles of each forecast. The `first` run is on
    all the readings, and a candidate that has a say and has sampled poorly gets a `second`. If the
    runs are `costly`, a candidate whose forecasts have ruled it out gets none but the early one.
    """

    early: Options
    first: Options
    second: Options
    costly: bool = False
    most_early_units: int | None = None
    # Of the candidates whose forecasts were scored, only so many of the best get a first run.
    most_scored: int | None = None

    @classmethod
    def unlimited(cls) -> Self:
        early = {"chains": 2, "tune": 300, "draws": 400, "target_accept": 0.8}
        return cls(early, {"draws": 500}, {"draws": 2000, "tune": 1000})

    @classmethod
    def within_budget(cls, cost: float, n_candidates: int) -> Self:
        """Take the cost of a gradient, in exact readings.

        A trajectory of depth d has under 2^d gradients, so a model that is plainly wrong, and whose
        posterior is therefore hard, cannot hold up the others.
        """
        costly, share = cost > _MAX_COST_OF_FULL_RUN, 1.0
        if costly:
            crowding = max(n_candidates / _BUDGETED_CANDIDATES, 1)
            share = max(_MAX_COST_OF_FULL_RUN / cost / crowding, _MIN_SHARE_OF_RUN)

        def run(tune: int, draws: int, target_accept: float, depth: int) -> Options:
            lengths = {"tune": round(share * tune), "draws": round(share * draws)}
            return lengths | {"target_accept": target_accept, "nuts": {"maxdepth": depth}}

        return cls(
            early={"chains": 2, **run(160, 400, 0.8, 4 if costly else 5)},
            first=run(200, 500, 0.8 if costly else 0.9, 4 if costly else 6),
            second=run(300, 1000, 0.9, 5) if costly else run(400, 1200, 0.99, 7),
            costly=costly,
            most_early_units=_MOST_EARLY_UNITS,
        )

    def beside_history(self) -> Self:
        """Leave time for the spline, and for the test on held-out units."""
        if self.costly:
            return replace(self, most_scored=_SCORED_BESIDE_HISTORY)
        short = {"tune": 200, "nuts": {"maxdepth": 5}}
        first = {**self.first, **short, "draws": 300}
        second = {**short, "draws": 600, "target_accept": 0.97}
        return replace(
            self, first=first, second=second, costly=True, most_scored=_SCORED_BESIDE_HISTORY
        )
