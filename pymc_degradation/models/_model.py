"""What every model class shares."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    IdentifiabilityWarning,
    UnreliableEstimateWarning,
    warn,
)
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.evidence._internal import Fingerprint
from pymc_degradation.life import Life
from pymc_degradation.models._report import Report
from pymc_degradation.priors._internal import Priors, PriorSpec, as_positive, checked_priors
from pymc_degradation.sampling._internal import Hints, Sampler, add_groups, check_against_model
from pymc_degradation.stress._internal import StressDesign

if TYPE_CHECKING:
    from pymc_degradation.models._fit import Fit


class Posterior(dict[str, np.ndarray]):
    """Every parameter, fixed ones too, as an array of draws by units (or by 1)."""

    def __init__(self, dataset: xr.Dataset, priors: Priors) -> None:
        self.coords = xr.Coordinates({dim: dataset[dim].to_numpy() for dim in ("chain", "draw")})
        self.size = dataset.sizes["chain"] * dataset.sizes["draw"]
        for name, prior in priors.items():
            if isinstance(prior, float):
                self[name] = np.full((self.size, 1), prior)
        for key, draws in dataset.data_vars.items():
            self[str(key)] = draws.transpose("chain", "draw", ...).to_numpy().reshape(self.size, -1)

    def evenly_spaced(self, count: int) -> np.ndarray:
        """Return the positions of `count` draws, which repeat if there are fewer."""
        return np.linspace(0, self.size, count, endpoint=False).astype(int)

    def take(self, draws: Any) -> dict[str, np.ndarray]:
        return {name: values[draws] for name, values in self.items()}

    def label(self, values: np.ndarray, name: str, **coords: Any) -> xr.DataArray:
        """Label an array whose first axis is the draws."""
        shape = (self.coords.sizes["chain"], self.coords.sizes["draw"], *values.shape[1:])
        array = xr.DataArray(values.reshape(shape), dims=["chain", "draw", *coords], name=name)
        return array.assign_coords(self.coords).assign_coords(
            {k: np.asarray(v) for k, v in coords.items()}
        )


class Problem(ABC):
    """A model on one data set, with its default priors worked out."""

    data: Paths | Lifetimes
    stress: StressDesign
    priors: dict[str, PriorSpec]

    @abstractmethod
    def build(self) -> pm.Model: ...

    @abstractmethod
    def lifetime(
        self, posterior: Posterior, threshold: float | None, at: Any, level: float | None
    ) -> Life: ...

    @abstractmethod
    def unidentified(self) -> list[str]:
        """Say what bears on life that these data cannot tell."""

    def warn_of_unidentified(self) -> None:
        for text in self.unidentified():
            warn(text, IdentifiabilityWarning)

    def warn_about_design(self) -> None:
        """Warn of all that is known to be amiss before sampling."""
        self.warn_of_unidentified()

    def doubts_after(self, posterior: Posterior) -> list[Warning]:
        """Say what these data turned out not to tell."""
        return []

    def posterior(self, draws: xr.Dataset) -> Posterior:
        """Arrange a sampler's draws for predictions."""
        return Posterior(draws, self.priors)

    def check_fit(self, posterior: Posterior) -> Report:
        """Compare the data with those that the posterior would produce."""
        return Report(skipped=["whether the model fits"])

    def initvals(self) -> dict[str, Any]:
        """Return starting values that are better than the priors' own."""
        return {}

    def fingerprint(self) -> Fingerprint:
        """Digest the data in a form that does not depend on the model."""
        return {}

    def sampler_of(self, model: pm.Model, options: Mapping[str, Any]) -> Sampler:
        # These posteriors are nearly normal once whitened, so they allow longer steps.
        return Sampler(model, options, Hints(self.initvals(), dense=True, target_accept=0.8))

    def sample(
        self, model: pm.Model, rng: np.random.Generator, options: Mapping[str, Any]
    ) -> xr.DataTree:
        return self.sampler_of(model, options).sample(rng)


class Model(ABC):
    """The base of the model classes. Each takes `priors`, and has `build` and `fit`."""

    def __init__(
        self, priors: Mapping[str, Any] | None, positive: list[str], real: list[str]
    ) -> None:
        given = checked_priors(arguments.mapping("priors", priors), positive + real)
        self.priors = {n: as_positive(n, p) if n in positive else p for n, p in given.items()}

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """Return the keywords, besides `priors`, that recreate the model."""

    @abstractmethod
    def _problem(self, data: Any) -> Problem: ...

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self._settings().items())
        return f"{type(self).__name__}({settings})"

    def _require(self, data: Any, kind: type, reader: str) -> None:
        if not isinstance(data, kind):
            raise TypeError(
                f"data must be the {kind.__name__} that dg.{reader} returns, and not a "
                f"{type(data).__name__}, for {type(self).__name__}."
            )

    def build(self, data: Paths | Lifetimes) -> pm.Model:
        """Return the PyMC model of `data`."""
        problem = self._problem(data)
        problem.warn_about_design()
        return problem.build()

    def fit(self, data: Paths | Lifetimes, **sample_kwargs: Any) -> "Fit":
        """Sample the posterior, and warn if the result should not be trusted.

        By default nutpie runs 4 chains of 1000 draws at a `target_accept` of 0.9, or 0.8 for
        failure times and 0.98 for very few. If that diverges it runs again at 0.99, and if it
        mixes poorly, for four times as long.

        Parameters
        ----------
        data : Paths or Lifetimes
            The data.
        **sample_kwargs
            Those of `pymc.sample`, such as `draws`, `random_seed` and `progressbar`.
        """
        from pymc_degradation.models._fit import Fit

        problem = self._problem(data)
        problem.warn_about_design()
        model = problem.build()
        if not model.free_RVs:
            raise ValueError("Every parameter is fixed, so there is nothing to fit.")
        check_against_model(sample_kwargs, model)
        rng = arguments.generator(sample_kwargs.get("random_seed"))
        idata = problem.sample(model, rng, sample_kwargs)
        add_groups(idata, sample_kwargs, model)
        fit = Fit(self, problem, idata, model)
        if fit.problems:
            warn(
                f"Do not trust this fit yet: {'; and '.join(fit.problems)}.",
                UnreliableEstimateWarning,
            )
        for doubt in problem.doubts_after(fit._posterior):
            warn(str(doubt), type(doubt))
        return fit
