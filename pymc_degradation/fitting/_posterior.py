"""A sampler's draws, arranged for predictions."""

from typing import Self

import numpy as np
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation.life._internal import DrawCoords
from pymc_degradation.priors._internal import Priors


class Posterior(dict[str, np.ndarray]):
    """Every parameter, fixed ones too, as an array of draws by units (or by 1).

    A posterior that is derived from another gets `coords`, which say where its draws come from.
    """

    def __init__(
        self, dataset: xr.Dataset, priors: Priors, coords: DrawCoords | None = None
    ) -> None:
        self._dataset, self._priors = dataset, priors
        self.coords = DrawCoords.of(dataset) if coords is None else coords
        self.size = dataset.sizes["chain"] * dataset.sizes["draw"]
        for name, prior in priors.items():
            if isinstance(prior, float):
                self[name] = np.full((self.size, 1), prior)
        for key, draws in dataset.data_vars.items():
            self[str(key)] = draws.transpose("chain", "draw", ...).to_numpy().reshape(self.size, -1)

    def evenly_spaced(self, count: int) -> np.ndarray:
        """Return the positions of `count` draws, which repeat if there are fewer."""
        return np.linspace(0, self.size, count, endpoint=False).astype(int)

    def thinned(self, count: int) -> Self:
        """Keep evenly spaced draws of each chain, `count` or a few more in all."""
        step = max(1, self.size // count)
        return self.of_each_chain(slice(None, None, step))

    def of_each_chain(self, draws: np.ndarray | slice) -> Self:
        coords = self.coords.of_each_chain(draws)
        return type(self)(self._dataset.isel(draw=draws), self._priors, coords)

    def under(self, coords: DrawCoords) -> Self:
        """Give the same draws other labels."""
        return type(self)(self._dataset.assign_coords(coords), self._priors, coords)

    def resampled(self, draws: np.ndarray) -> Self:
        """Fill the place of each draw with the one at that position among all the chains'."""
        places = np.divmod(draws.reshape(self.coords.sizes["chain"], -1), self.coords.sizes["draw"])
        chain, draw = (xr.Variable(("chain", "draw"), x) for x in places)
        picked = self._dataset.drop_vars(["chain", "draw"]).isel(chain=chain, draw=draw)
        coords = self.coords.resampled(draws)
        return type(self)(picked.assign_coords(coords), self._priors, coords)

    def of_units(self, positions: np.ndarray) -> Self:
        some = self._dataset.isel(unit=positions, missing_dims="ignore")
        return type(self)(some, self._priors, self.coords)

    def with_units(self, own: xr.Dataset) -> Self:
        """Keep the shared parameters, and take those of other units."""
        shared = [name for name, x in self._dataset.data_vars.items() if x.ndim == 2]
        return type(self)(own.assign(self._dataset[shared]), self._priors, self.coords)

    def within(self, prefix: str) -> Self:
        """Keep the parameters whose names start with `prefix`, without it."""
        names = {x: x.removeprefix(prefix) for x in self if x.startswith(prefix)}
        drawn = {old: new for old, new in names.items() if old in self._dataset}
        priors = {new: self._priors[old] for old, new in names.items() if old not in drawn}
        own = self._dataset[list(drawn)].assign_coords(self.coords).rename(drawn)
        return type(self)(own, priors, self.coords)

    def take(self, draws: np.ndarray | slice) -> dict[str, np.ndarray]:
        return {name: values[draws] for name, values in self.items()}

    def label(self, values: np.ndarray, name: str, **coords: ArrayLike) -> xr.DataArray:
        """Label an array whose first axis is the draws."""
        shape = (self.coords.sizes["chain"], self.coords.sizes["draw"], *values.shape[1:])
        array = xr.DataArray(values.reshape(shape), dims=["chain", "draw", *coords], name=name)
        return array.assign_coords(self.coords).assign_coords(
            {k: np.asarray(v) for k, v in coords.items()}
        )
