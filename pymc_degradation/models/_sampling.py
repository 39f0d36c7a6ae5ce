"""Run NUTS on a model, and judge the run."""

import copy
import signal
import threading

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from arviz_stats.base import array_stats
from pymc.backends.arviz import (
    coords_and_dims_for_inferencedata,
    dict_to_dataset,
    find_observations,
)
from pymc.initial_point import make_initial_point_fn

from pymc_degradation._base import pymc_internals
from pymc_degradation.evidence._internal import largest_rhat
from pymc_degradation.models._native import NativeModel
from pymc_degradation.models._options import sampler_options
from pymc_degradation.models._preconditioning import whitening

# Variables with this prefix serve the sampler only, and are left out of the result.
LATENT = "latent_"
# PyTensor does not build graphs safely in two threads.
BUILDING = threading.RLock()

_CAUTIOUS = 0.99
_THINNING = 4
_TRIED = "tried_"
_NATIVE_OPTIONS = {"draws", "tune", "chains", "cores", "progressbar", "target_accept"}
# These change what is shown or how the work is shared out, and never the draws.
_INCIDENTAL = {"cores", "progressbar", "progressbar_theme", "quiet", "blas_cores", "mp_ctx"}


@contextmanager
def _interruptible() -> Iterator[None]:
    """Pass on a Ctrl-C, which the samplers take for a request to return what they have."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    interruptions = []

    def handler(*args: Any) -> None:
        try:
            previous(*args)
        except KeyboardInterrupt as interruption:
            interruptions.append(interruption)
            raise

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if interruptions:
            raise interruptions[0]


class Sampler:
    """A model with its sampling options, compiled at most once.

    The usual options go straight to nutpie. Any other sends the call through `pm.sample`.
    `dense` suits a model with a few parameters, whose mode says something of their correlations.
    """

    def __init__(
        self,
        model: pm.Model,
        initvals: Mapping[str, Any],
        options: Mapping[str, Any],
        dense: bool,
        target_accept: float = 0.9,
    ) -> None:
        self.model, self._dense, self._target_accept = model, dense, target_accept
        self.options = {"chains": 4} | sampler_options(options)
        given = self.options.pop("initvals", {})
        self.initvals = {**initvals, **given} if isinstance(given, dict) else given
        self.adapts = not {"target_accept", "step"} & set(self.options)
        # A longer run of a large model is a wait that the user should choose.
        small = len(model.coords.get("unit") or ()) <= 100
        self.may_lengthen = small and set(self.options) <= {"chains", *_INCIDENTAL}

    @cached_property
    def _can_run_native(self) -> bool:
        with BUILDING:
            return pymc_internals.nutpie_takes_c_functions()

    @cached_property
    @pymc_internals.cache_only_if_writable()
    def native(self) -> NativeModel:
        model = self.model
        point = make_initial_point_fn(model=model, overrides=self.initvals, jitter_rvs=set())(0)
        start = np.concatenate([np.ravel(point[value.name]) for value in model.value_vars])
        shown = [
            x for x in (*model.free_RVs, *model.deterministics) if not x.name.startswith(LATENT)
        ]
        native = NativeModel(model, shown, start, self._dense)
        if not self._dense:
            return native
        mode, basis = whitening(native.logp_and_gradient, native.size)
        return native.changed(origin=start + mode, basis=basis)

    def run(
        self, rng: np.random.Generator, changes: Mapping[str, Any] = {}, **data: np.ndarray
    ) -> xr.DataTree:
        """Sample, with `changes` to the options and new values for the model's `pm.Data`."""
        options = {
            **({"target_accept": self._target_accept} if self.adapts else {}),
            **self.options,
            **changes,
        }
        if (
            set(options) <= _NATIVE_OPTIONS | _INCIDENTAL
            and isinstance(self.initvals, dict)
            and self._can_run_native
        ):
            own = {name: options[name] for name in _NATIVE_OPTIONS & set(options)}
            idata = self._run_native(rng, data, **own)
        else:
            idata = self._run_pymc(rng, data, options)
        # Advice on a poor run starts from what has been tried.
        idata["sample_stats"].attrs |= {
            _TRIED + name: options[name] for name in ("target_accept", "draws") if name in options
        }
        return idata

    def _run_pymc(
        self, rng: np.random.Generator, data: dict[str, np.ndarray], options: Mapping[str, Any]
    ) -> xr.DataTree:
        # PyMC writes into the dictionaries that it is given.
        own = {k: copy.copy(v) if isinstance(v, dict) else v for k, v in options.items()}
        own["compute_convergence_checks"] = False
        with BUILDING, _interruptible(), pymc_internals.cache_only_if_writable():
            pm.set_data(data, model=self.model)
            idata = pm.sample(model=self.model, initvals=self.initvals, random_seed=rng, **own)
        posterior = idata["posterior"].to_dataset()
        return _result(
            posterior[[n for n in posterior.data_vars if not n.startswith(LATENT)]], idata
        )

    def _run_native(
        self,
        rng: np.random.Generator,
        data: dict[str, np.ndarray],
        progressbar: Any = True,
        **options: Any,
    ) -> xr.DataTree:
        import nutpie

        with BUILDING:
            native = self.native.changed(data)
        if options.get("tune") == 0:
            options["tune"] = 1  # the fewest that nutpie takes
        seed = int(rng.integers(2**31))
        with _interruptible():
            run = nutpie.sample(
                native.for_nutpie(),
                seed=seed,
                save_warmup=False,
                progress_bar=bool(progressbar),
                **options,
            )
        return _result(native.posterior(run["posterior"].to_dataset()["values"]), run)


def _result(posterior: xr.Dataset, run: xr.DataTree) -> xr.DataTree:
    stats = run["sample_stats"].to_dataset() if "sample_stats" in run else xr.Dataset()
    numeric = stats.drop_vars([name for name, x in stats.items() if x.dtype.kind == "O"])
    others = {name: node.to_dataset() for name, node in run.children.items()}
    return xr.DataTree.from_dict(others | {"posterior": posterior, "sample_stats": numeric})


def observed_data(model: pm.Model) -> xr.Dataset:
    coords, dims = coords_and_dims_for_inferencedata(model)
    return dict_to_dataset(find_observations(model), coords=coords, dims=dims, sample_dims=[])


def divergences(idata: xr.DataTree) -> int:
    stats = idata["sample_stats"].to_dataset() if "sample_stats" in idata else {}
    return int(stats["diverging"].sum()) if "diverging" in stats else 0


def _tried(idata: xr.DataTree, option: str, default: float) -> float:
    attrs = idata["sample_stats"].attrs if "sample_stats" in idata else {}
    return attrs.get(_TRIED + option, default)


def diagnose(idata: xr.DataTree, names: list[str], lenient: bool = False) -> list[str]:
    """Describe in plain words what is wrong with the draws of the variables `names`.

    `lenient` suits draws that only feed one average.
    """
    problems = _mixing(idata, names, lenient)
    if diverged := divergences(idata):
        cure = "give more informative priors, or fix a parameter that the data cannot tell"
        # A run that does not say how it was made may have been the cautious one.
        if _tried(idata, "target_accept", _CAUTIOUS) < _CAUTIOUS:
            cure = f"try target_accept={_CAUTIOUS}, or {cure}"
        problems.insert(
            0,
            f"{diverged} transition(s) diverged, so the sampler may have missed part of the "
            f"posterior; {cure}",
        )
    return problems


def _mixing(idata: xr.DataTree, names: list[str], lenient: bool) -> list[str]:
    most, least = (1.05, 100) if lenient else (1.01, 400)
    posterior = idata["posterior"].to_dataset()
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    if draws < 8:
        return [f"{draws} draws a chain are too few to judge; take more draws"]
    longer = f"try draws={max(_THINNING * int(_tried(idata, 'draws', draws)), 1000)}"
    problems = []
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
            f"the chains disagree about {worst} (R-hat {rhats[worst]:.3f}, above {most}); "
            f"{longer}, and as many tuning steps"
        )
    if sizes[fewest] < least:
        problems.append(
            f"the draws of {fewest} are worth only {sizes[fewest]:.0f} independent ones ({least} "
            f"effective draws are wanted); {longer}"
        )
    return problems


def sample_with_retry(
    sampler: Sampler, rng: np.random.Generator, **data: np.ndarray
) -> xr.DataTree:
    """Sample, and try once more where the user left the cure open.

    Divergences call for smaller steps, and poor mixing for a longer run, which is then thinned.
    """
    idata = sampler.run(rng, {}, **data)
    changes: dict[str, Any] = {}
    if divergences(idata) and sampler.adapts:
        changes["target_accept"] = _CAUTIOUS
    if sampler.may_lengthen and _mixing(
        idata, [str(n) for n in idata["posterior"].data_vars], lenient=bool(data)
    ):
        changes |= {"tune": 1000, "draws": 1000 * _THINNING}
    if not changes:
        return idata
    idata = sampler.run(rng, changes, **data)
    return _thinned(idata) if "draws" in changes else idata


def _thinned(idata: xr.DataTree) -> xr.DataTree:
    posterior, stats = (idata[group].to_dataset() for group in ("posterior", "sample_stats"))
    kept = {"draw": slice(None, None, _THINNING)}
    # A divergence among the dropped draws still counts.
    diverged = stats["diverging"].coarsen(draw=_THINNING).max().to_numpy().astype(bool)
    stats = stats.isel(kept).assign(diverging=(stats["diverging"].dims, diverged))
    for group, dataset in {"posterior": posterior.isel(kept), "sample_stats": stats}.items():
        idata[group] = dataset.assign_coords(draw=range(dataset.sizes["draw"]))
    return idata
