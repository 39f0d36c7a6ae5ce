"""Lives by draw, unit and node, with the labels and the calendar that their answers need."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable
from pymc_degradation._base.exceptions import (
    Finding,
    UnreliableEstimateWarning,
    warn,
)
from pymc_degradation._base.jobs import in_threads
from pymc_degradation._base.timeline import Timeline, as_dates, written
from pymc_degradation.distributions._internal import blocks
from pymc_degradation.life._draw_coords import DrawCoords
from pymc_degradation.life._service import LastSeen
from pymc_degradation.life._weighted import WeightedLives

_FEWEST_BEYOND = 2
_SECOND = np.timedelta64(1, "s")
# The name of a time whose unit is not known.
ANY_TIME = "time"


class LabelledLives(Displayable):
    """The state of a `Life`, and the ways of going through it by draw or by unit."""

    def __init__(
        self,
        mixture: WeightedLives,
        draws: DrawCoords,
        time_name: str,
        ages: pd.Series | None = None,
        has_mean: np.ndarray | bool = True,
        dim: str | None = "unit",
        counts: np.ndarray | None = None,
    ) -> None:
        # The mixture's axes are posterior draws, units, and nodes of a population.
        self._mixture = mixture
        self._draws = draws
        self._time_name = time_name
        self._ages = ages
        self._has_mean = has_mean
        self._dim = dim
        self._notes: Callable[[], list[str]] = list
        # The faults of the fit, which go with the life wherever it is shown.
        self._doubts: Callable[[], list[str]] = list
        # The doubts of this answer itself.
        self._cautions: list[str] = []
        self._last_seen: LastSeen | None = None
        self._doubts_of_counts: Sequence[Finding] = ()
        self._n_draws, self._n_units, self._n_nodes = mixture.weights.shape
        # The number of identical units for which each of those stands.
        self._counts = np.ones(self._n_units, int) if counts is None else counts

    def __getstate__(self) -> dict[str, object]:
        """Keep the doubts themselves, and not the fit that works them out."""
        return vars(self) | {"_doubts": partial(list, self._doubts())}

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    @property
    def _present_ages(self) -> np.ndarray:
        """Those from which the times count."""
        return np.zeros(1) if self._ages is None else self._ages.to_numpy()

    @property
    def _names(self) -> pd.Index:
        return pd.Index(["new"]) if self._ages is None else self._ages.index

    @property
    def _timeline(self) -> Timeline | None:
        return self._last_seen and self._last_seen.timeline

    @property
    def _moments(self) -> np.ndarray:
        """The dates, or else the ages, from which the times count."""
        return (
            self._last_seen.moments(self._present_ages) if self._last_seen else self._present_ages
        )

    @property
    def _is_new(self) -> bool:
        return self._ages is None or not self._ages.any()

    @property
    def _unit_of_time(self) -> str:
        return arguments.duration_label(self._time_name)

    @property
    def _time_label(self) -> str:
        return self._time_name if self._is_new else f"further {self._unit_of_time}"

    def _waits_until(self, name: str, value: object) -> tuple[np.ndarray, np.ndarray] | None:
        """If `value` holds dates, return them, and the time until each by date and unit."""
        if self._timeline is None or (dates := as_dates(name, value)) is None:
            return None
        return dates, self._timeline.ages_at(dates.reshape(-1, 1)) - self._present_ages

    def _refuse_past(self, name: str, moments: np.ndarray) -> None:
        """Refuse a date before an `as_of`, since what happened when before that is not kept."""
        if moments.dtype.kind != "M" or self._last_seen is None:
            return
        is_later = self._present_ages > self._last_seen.age
        if is_later.any() and moments.min() < (now := self._moments[is_later].min()) - _SECOND:
            raise ValueError(
                f"{name} has a date before {written(now)}, from which this life counts. Ask for "
                "one with an earlier as_of, or with none."
            )

    def _times(self, times: ArrayLike, largest: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels of `times`, and the times from now by unit, or 1, and label."""
        if (dated := self._waits_until("times", times)) is not None:
            return dated[0], np.maximum(dated[1].T, 0)
        waits = arguments.times("times", times, self._time_name, largest)
        return waits, waits.reshape(1, -1)

    def _name_units(self, array: xr.DataArray) -> xr.DataArray:
        """Label the axis "unit", or drop it if there is none to speak of."""
        if self._ages is None or self._dim is None:
            return array.squeeze("unit")
        return array.assign_coords(unit=self._ages.index.to_numpy()).rename(unit=self._dim)

    def _blocks_of_draws(self, cost: int) -> list[WeightedLives]:
        parts = blocks(self._n_draws, cost * self._n_units * self._n_nodes)
        return [self._mixture[part] for part in parts]

    def _by_draw(self, function: Callable[[WeightedLives], np.ndarray], cost: int) -> np.ndarray:
        return np.concatenate(in_threads(function, self._blocks_of_draws(cost), "Predicting"))

    def _by_unit(self, function: Callable[[WeightedLives, slice], np.ndarray]) -> np.ndarray:
        """Apply `function` to the predictive laws of a few units at a time."""

        def of_some(part: slice) -> np.ndarray:
            units = self._mixture[:, part].map(lambda x: x.swapaxes(0, 1).reshape(x.shape[1], -1))
            return function(units, part)

        parts = blocks(self._n_units, self._n_draws * self._n_nodes, 200_000)
        return np.concatenate(in_threads(of_some, parts, "Predicting"))

    def _per_unit(self, values: np.ndarray, name: str) -> xr.DataArray:
        return self._name_units(xr.DataArray(values, dims="unit", name=name))

    def _label(self, values: np.ndarray, name: str, **axis: np.ndarray) -> xr.DataArray:
        """Label an array of draws, units and at most one more axis."""
        shape = (self._draws.sizes["chain"], self._draws.sizes["draw"], *values.shape[1:])
        array = xr.DataArray(
            values.reshape(shape), dims=["chain", "draw", "unit", *axis], name=name
        )
        array = array.assign_coords(self._draws)
        for dim, points in axis.items():
            array = array.assign_coords({dim: np.atleast_1d(points)})
            array = array if points.ndim else array.squeeze(dim)
        return self._name_units(array)

    def _quantiles(self, p: float) -> np.ndarray:
        if self._mixture.law.is_certain and 0 < min(p, 1 - p) * self._n_draws < _FEWEST_BEYOND:
            warn(
                f"The quantile {p:g} rests on the last few of {self._n_draws} draws, each of which "
                "gives one life, so the real one may lie further out. Use more draws.",
                UnreliableEstimateWarning,
            )
        return self._by_unit(lambda units, _: units.quantile(p))

    def _never(self) -> np.ndarray:
        # A law that may never fail has an atom at infinity.
        return self._by_unit(lambda units, _: np.exp(units.log_density(np.inf)))
