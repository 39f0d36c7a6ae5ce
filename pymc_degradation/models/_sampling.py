"""Run NUTS on a model, and judge the run."""

import os
import threading

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from arviz_stats.base import array_stats
from pymc.backends.arviz import (
    coords_and_dims_for_inferencedata,
    dict_to_dataset,
    find_observations,
)

from pymc_degradation._numpy_mode import NUMPY_MODE
from pymc_degradation.evidence._statistics import largest_rhat
from pymc_degradation.models._preconditioning import preconditioned, whitening

# Variables with this prefix serve the sampler only, and are dropped from the result.
LATENT = "latent_"
CAUTIOUS = 0.99

_DIRECT = {
    "draws",
    "tune",
    "chains",
    "cores",
    "random_seed",
    "progressbar",
    "target_accept",
    "initvals",
}
_STORED_AT_ONCE = 20_000_000
_COMPILING = threading.Lock()


class Sampler:
    """A model with its sampling options, compiled at most once.

    The usual options go straight to nutpie, which saves the seconds that `pm.sample` spends on
    choosing a step method. Any other option sends the call through `pm.sample`. `dense` suits
    a model with a few parameters, whose mode says something of their correlations.
    """

    def __init__(
        self, model: pm.Model, initvals: Mapping[str, Any], options: Mapping[str, Any], dense: bool
    ) -> None:
        self.model = model
        self.options = {"chains": 4, **options}
        given = self.options.pop("initvals", None) or {}
        self.initvals = {**initvals, **given} if isinstance(given, dict) else given
        self.options.pop("random_seed", None)
        if self.options.get("nuts_sampler") == "nutpie":
            del self.options["nuts_sampler"]
        if not self.options.pop("return_inferencedata", True):
            raise ValueError("A fit needs return_inferencedata=True.")
        self.adapts = not {"target_accept", "nuts", "step"} & set(options)
        self._dense = dense

    @cached_property
    def _compiled(self) -> Any:
        import nutpie

        # Shapes and starting points are computed a few times only, so they need no compiler.
        with pytensor.config.change_flags(mode=NUMPY_MODE):
            if not self._dense:
                return nutpie.compile_pymc_model(self.model, initial_points=self.initvals)
            wrapper = preconditioned(self.model, self.initvals, LATENT)
            compiled = nutpie.compile_pymc_model(wrapper)
        mode, basis = whitening(compiled.logp_func, compiled.n_dim)
        origin = wrapper[f"{LATENT}origin"].get_value() + mode
        return compiled.with_data(**{f"{LATENT}origin": origin, f"{LATENT}basis": basis})

    @property
    def _data(self) -> set[str]:
        """The names of the data that the compiled model uses."""
        return {variable.name for variable in self._compiled.shared_var_keys}

    def run(
        self, rng: np.random.Generator, target_accept: float = 0.9, **data: np.ndarray
    ) -> xr.DataTree:
        """Sample, with new values for the model's `pm.Data` if there are any."""
        options = {"target_accept": target_accept} if self.adapts else {}
        options |= self.options
        if set(options) <= _DIRECT and isinstance(self.initvals, dict):
            return self._nutpie(rng, data, **options)
        with _COMPILING:
            pm.set_data(data, model=self.model)
            options.setdefault("compute_convergence_checks", False)
            return _tidy(
                pm.sample(model=self.model, initvals=self.initvals, random_seed=rng, **options)
            )

    def _nutpie(
        self,
        rng: np.random.Generator,
        data: dict[str, np.ndarray],
        chains: int,
        draws: int = 1000,
        tune: int | None = None,
        cores: int | None = None,
        progressbar: Any = True,
        **options: Any,
    ) -> xr.DataTree:
        import nutpie

        with _COMPILING:
            compiled = self._compiled.with_data(
                **{k: x for k, x in data.items() if k in self._data}
            )
        cores = cores or min(chains, os.cpu_count() or 1)
        # A long latent path is dropped as each batch of chains ends, which bounds the memory.
        at_once = max(min(cores, 2), _STORED_AT_ONCE // (compiled.n_dim * draws))
        runs = [
            _tidy(
                nutpie.sample(
                    compiled,
                    draws=draws,
                    tune=None if tune is None else max(tune, 1),
                    chains=min(at_once, chains - first),
                    cores=cores,
                    seed=int(rng.integers(2**31)),
                    save_warmup=False,
                    progress_bar=bool(progressbar),
                    **options,
                )
            )
            for first in range(0, chains, at_once)
        ]
        groups = {
            group: xr.concat([run[group].to_dataset() for run in runs], "chain").assign_coords(
                chain=range(chains)
            )
            for group in ("posterior", "sample_stats")
        }
        return xr.DataTree.from_dict(groups)


def _tidy(idata: xr.DataTree) -> xr.DataTree:
    """Keep the user's variables only, in arrays of their own."""
    posterior = idata["posterior"].to_dataset()
    kept = [
        name for name in posterior.data_vars if not (name.startswith(LATENT) or name.endswith("__"))
    ]
    groups = {
        name: node.to_dataset()
        for name, node in idata.children.items()
        if not name.startswith("warmup")
    }
    stats = groups.get("sample_stats", xr.Dataset())
    groups["sample_stats"] = stats.drop_vars([n for n, x in stats.items() if x.dtype.kind == "O"])
    return xr.DataTree.from_dict(groups | {"posterior": posterior[kept].copy(deep=True)})


def observed_data(model: pm.Model) -> xr.Dataset:
    coords, dims = coords_and_dims_for_inferencedata(model)
    return dict_to_dataset(find_observations(model), coords=coords, dims=dims, sample_dims=[])


def divergences(idata: xr.DataTree) -> int:
    stats = idata["sample_stats"].to_dataset() if "sample_stats" in idata else {}
    return int(stats["diverging"].sum()) if "diverging" in stats else 0


def diagnose(idata: xr.DataTree, names: list[str], lenient: bool = False) -> list[str]:
    """Describe in plain words what is wrong with the draws of the variables `names`.

    `lenient` suits draws that only feed one average.
    """
    most, least = (1.05, 100) if lenient else (1.01, 400)
    posterior = idata["posterior"].to_dataset()
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    problems = []
    if diverged := divergences(idata):
        problems.append(
            f"{diverged} of {chains * draws} transitions diverged, so the sampler may have missed "
            "part of the posterior; try target_accept=0.99 or more informative priors"
        )
    if draws < 8:
        return [*problems, f"{draws} draws a chain are too few to judge; take more draws"]
    arrays = {
        n: posterior[n].transpose("chain", "draw", ...).to_numpy().reshape(chains, draws, -1)
        for n in names
    }
    rhats = {name: largest_rhat(x).max() for name, x in arrays.items()}
    sizes = {
        name: np.nan_to_num(array_stats.ess(x, chain_axis=0, draw_axis=1)).min()
        for name, x in arrays.items()
    }
    worst, fewest = max(rhats, key=rhats.__getitem__), min(sizes, key=sizes.__getitem__)
    if rhats[worst] > most:
        problems.append(
            f"the chains disagree about {worst} (R-hat {rhats[worst]:.3f}, above {most}); take more "
            "draws and tuning steps"
        )
    if sizes[fewest] < least:
        problems.append(
            f"the draws of {fewest} are worth only {sizes[fewest]:.0f} independent ones ({least} "
            "effective draws are wanted); take more draws"
        )
    return problems


def sample_with_retry(
    sampler: Sampler, rng: np.random.Generator, **data: np.ndarray
) -> xr.DataTree:
    """Sample, and once more with smaller steps if that diverged and the user set no step."""
    idata = sampler.run(rng, **data)
    return sampler.run(rng, CAUTIOUS, **data) if divergences(idata) and sampler.adapts else idata
