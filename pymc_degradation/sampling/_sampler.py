"""Check the options of NUTS, run it on a model, and run it again where that would help."""

import copy
import difflib
import inspect
import signal
import textwrap
import threading

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc.backends.arviz import (
    coords_and_dims_for_inferencedata,
    dict_to_dataset,
    find_observations,
)

from pymc_degradation._base import arguments, pymc_internals
from pymc_degradation._base.exceptions import FallbackWarning, Finding, warn_of
from pymc_degradation._base.jobs import BUILDING
from pymc_degradation._base.pymc_internals import cache_only_if_writable
from pymc_degradation.sampling._diagnostics import (
    CAUTIOUS_TARGET,
    LATENT,
    LENGTHENING,
    divergences,
    poor_mixing,
    record_tried,
)
from pymc_degradation.sampling._whitening import whitening

if TYPE_CHECKING:
    from pymc_degradation.sampling._machine_code.model import CompiledModel

type Options = Mapping[str, Any]

# The keys of `idata_kwargs` that ask for a group, which is then computed from the finished fit.
_GROUPS = ("log_likelihood", "log_prior")
_FEWEST = {"draws": 1, "tune": 0, "chains": 1, "cores": 1}

type Data = Mapping[str, np.ndarray]

_COMPILED_OPTIONS = {"draws", "tune", "chains", "cores", "progressbar", "target_accept"}
# These change what is shown or how the work is shared out, and never the draws.
_INCIDENTAL = {"cores", "progressbar", "progressbar_theme", "quiet", "blas_cores", "mp_ctx"}


def _is_default(name: str, value: object) -> bool:
    parameter = inspect.signature(pm.sample).parameters.get(name)
    plain = isinstance(value, bool | str)
    return value is None or (plain and parameter is not None and value == parameter.default)


def _refuse_misspelt(names: Iterable[str]) -> None:
    """Refuse near misses of PyMC's keywords, which some of its versions would ignore."""
    of_nuts = ["target_accept", "nuts", "nuts_sampler_kwargs"]
    known = [*inspect.signature(pm.sample).parameters, *of_nuts]
    for name in names:
        if name not in known and (meant := difflib.get_close_matches(name, known, 1, 0.8)):
            raise TypeError(f"There is no option {name!r}; did you mean {meant[0]!r}?")


def sampler_options(given: Options) -> dict[str, Any]:
    """Give each setting one spelling, and refuse those that cannot work."""
    options = {name: value for name, value in given.items() if not _is_default(name, value)}
    _refuse_misspelt(options)
    # The caller seeds the run, judges it, and keeps every parameter.
    for name in ("random_seed", "compute_convergence_checks", "var_names"):
        options.pop(name, None)
    if "model" in options:
        raise ValueError("A fit builds its own model; leave out model=.")
    if not options.pop("return_inferencedata", True):
        raise ValueError("A fit needs return_inferencedata=True.")
    samplers = ("nutpie", "pymc", "numpyro", "blackjax")
    sampler = arguments.choice("nuts_sampler", options.pop("nuts_sampler", "nutpie"), samplers)
    if sampler != "nutpie":
        options["nuts_sampler"] = sampler
    if arguments.flag("quiet", options.get("quiet", False)):
        options["progressbar"] = False
    for name in _FEWEST.keys() & options.keys():
        options[name] = arguments.whole_number(name, options[name], _FEWEST[name])

    nuts: dict[str, Any] = {}
    for name in ("nuts_sampler_kwargs", "nuts"):
        nuts |= arguments.mapping(name, options.pop(name, {}))
    if "target_accept" in nuts:
        inner = nuts.pop("target_accept")
        if options.setdefault("target_accept", inner) != inner:
            raise ValueError("target_accept was given twice, with different values.")
    if "target_accept" in options:
        options["target_accept"] = arguments.share("target_accept", options["target_accept"])
    stored = arguments.mapping("idata_kwargs", options.pop("idata_kwargs", {}))
    stored = {key: value for key, value in stored.items() if key not in _GROUPS}
    return options | {name: x for name, x in [("nuts", nuts), ("idata_kwargs", stored)] if x}


def shows_progress(given: Options) -> bool:
    return bool(sampler_options(given).get("progressbar", True))


def _wanted_groups(given: Options) -> dict[str, list[str] | None]:
    """Return the variables of each group that was asked for, or None for all of them."""
    asked = {group: (given.get("idata_kwargs") or {}).get(group) for group in _GROUPS}
    return {
        group: None if names is True else arguments.names(f"idata_kwargs[{group!r}]", names)
        for group, names in asked.items()
        if names
    }


def check_against_model(given: Options, model: pm.Model) -> None:
    """Refuse, before any sampling, what would fail after it."""
    sampler_options(given)
    free = [rv.name for rv in model.free_RVs]
    if given.get("var_names") is not None:
        kept = arguments.names("var_names", given["var_names"])
        if missing := [name for name in free if name not in kept]:
            raise ValueError(
                f"var_names leaves out {missing}, but a fit predicts from every parameter. Leave "
                "it out here, and pass it to fit.summary."
            )
    known = {"log_likelihood": [rv.name for rv in model.observed_RVs], "log_prior": free}
    for group, names in _wanted_groups(given).items():
        for name in names or ():
            arguments.choice(f"idata_kwargs[{group!r}]", name, known[group])


def add_groups(idata: xr.DataTree, given: Options, model: pm.Model) -> None:
    """Add the observed data and the groups asked for. `model` need not be the one sampled."""
    coords, dims = coords_and_dims_for_inferencedata(model)
    observed = find_observations(model)
    idata["observed_data"] = dict_to_dataset(observed, coords=coords, dims=dims, sample_dims=[])
    compute = {
        "log_likelihood": pm.stats.compute_log_likelihood,
        "log_prior": pm.stats.compute_log_prior,
    }
    for group, names in _wanted_groups(given).items():
        with BUILDING, cache_only_if_writable():
            compute[group](idata, var_names=names, model=model, progressbar=False)


@dataclass(frozen=True)
class SamplerHints:
    """What a model's author knows of its posterior. The user's options come first.

    `dense` suits a few parameters, whose mode says something of their correlations. A longer run
    of a `large` model is a wait that the user should choose. `hidden` has the prefixes of the
    variables to leave out of the result.
    """

    initvals: Mapping[str, float] = field(default_factory=dict)
    dense: bool = False
    target_accept: float = 0.9
    large: bool = False
    hidden: tuple[str, ...] = (LATENT,)


class _NoStartError(RuntimeError):
    """No route could sample this model."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """Pass on a Ctrl-C, which the samplers take for a request to return what they have."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    interruptions = []

    def handler(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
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

    The usual options go straight to nutpie, through `CompiledModel`. Any other sends the call
    through `pm.sample`. So does a model or library version that does not suit that route, with a
    warning.
    """

    def __init__(self, model: pm.Model, options: Options, hints: SamplerHints) -> None:
        self._model, self._hints = model, hints
        self._options = {"chains": 4} | sampler_options(options)
        given = self._options.pop("initvals", {})
        self._initvals = {**hints.initvals, **given} if isinstance(given, dict) else given
        self._may_shorten_steps = not {"target_accept", "step"} & set(self._options)
        self.may_lengthen = not hints.large and set(self._options) <= {"chains", *_INCIDENTAL}
        variables = (*model.free_RVs, *model.deterministics)
        self._shown = [x for x in variables if not x.name.startswith(hints.hidden)]
        self._fallback: Finding | None = None

    def sample(self, rng: np.random.Generator, data: Data | None = None) -> xr.DataTree:
        """Sample, and try once more where the user left the cure open.

        Divergences call for smaller steps, and poor mixing for a longer run, which is then thinned.
        `data` has other values for the model's `pm.Data`. Such a refit is judged leniently.
        """
        idata = self._run(rng, data or {}, {})
        changes: dict[str, float] = {}
        if divergences(idata) and self._may_shorten_steps:
            changes["target_accept"] = CAUTIOUS_TARGET
        names = [x.name for x in self._shown]
        if self.may_lengthen and poor_mixing(idata, names, lenient=bool(data)):
            changes |= {"tune": 1000, "draws": 1000 * LENGTHENING}
        if changes:
            idata = self._run(rng, data or {}, changes)
        # Only now is it known that the fault was the route's, and not the model's.
        if self._fallback is not None:
            warn_of([self._fallback])
        return _thinned(idata) if "draws" in changes else idata

    @cached_property
    def compiled(self) -> "CompiledModel":
        assert isinstance(self._initvals, dict)
        with BUILDING, pymc_internals.cache_only_if_writable():
            # It imports parts of the libraries that another version may lack.
            from pymc_degradation.sampling._machine_code.model import CompiledModel

            model = CompiledModel(self._model, self._shown, self._initvals)
        if not self._hints.dense:
            return model
        return model.centred(*whitening(model.density(), model.size))

    def _run(self, rng: np.random.Generator, data: Data, changes: Options) -> xr.DataTree:
        options, idata = self._options | dict(changes), None
        if self._may_shorten_steps:
            options.setdefault("target_accept", self._hints.target_accept)
        nuts: Any = options.get("nuts", {})
        is_usual = set(options) - {"nuts"} <= _COMPILED_OPTIONS | _INCIDENTAL
        is_usual &= set(nuts) <= {"maxdepth"} and isinstance(self._initvals, dict)
        if is_usual and self._fallback is None:
            try:
                idata = self._run_compiled(rng, data, options)
            except _NoStartError:
                raise
            except Exception as error:
                self._fallback = _fallback_after(error)
        if idata is None:
            idata = self._run_pymc(rng, data, options)
        record_tried(idata, options)
        return idata

    def _run_compiled(
        self, rng: np.random.Generator, data: Data, options: dict[str, Any]
    ) -> xr.DataTree:
        compiled = self.compiled
        with BUILDING:
            model = compiled.with_data(data)
        if not model.can_start():
            raise _NoStartError(
                "Sampling cannot start: the density or its gradient is not finite near the "
                "starting values. Check the fixed values, the priors and any function of your own."
            )
        own = {name: options[name] for name in _COMPILED_OPTIONS & set(options)}
        with _interruptible():
            draws = model.sample(int(rng.integers(2**31)), **own, **options.get("nuts", {}))
        return _result(*draws)

    def _run_pymc(self, rng: np.random.Generator, data: Data, options: Options) -> xr.DataTree:
        # PyMC writes into the dictionaries that it is given.
        own = {k: copy.copy(v) if isinstance(v, dict) else v for k, v in options.items()}
        own["compute_convergence_checks"] = False
        with BUILDING, _interruptible(), pymc_internals.cache_only_if_writable():
            pm.set_data(data, model=self._model)
            idata = pm.sample(model=self._model, initvals=self._initvals, random_seed=rng, **own)
        posterior = idata["posterior"].to_dataset()
        shown = [name for name in posterior.data_vars if not name.startswith(self._hints.hidden)]
        return _result(posterior[shown], idata)


def _fallback_after(error: Exception) -> Finding:
    reason = textwrap.shorten(str(error), 160, placeholder=" ...") or type(error).__name__
    return Finding(
        FallbackWarning,
        f"The package's compiled route cannot take this model ({reason}), so it falls back on "
        "pm.sample. The posterior is the same, but each fit takes longer to compile.",
    )


def _result(posterior: xr.Dataset, run: xr.DataTree) -> xr.DataTree:
    stats = run["sample_stats"].to_dataset() if "sample_stats" in run else xr.Dataset()
    numeric = stats.drop_vars([name for name, x in stats.items() if x.dtype.kind == "O"])
    others = {name: node.to_dataset() for name, node in run.children.items()}
    return xr.DataTree.from_dict(others | {"posterior": posterior, "sample_stats": numeric})


def _thinned(idata: xr.DataTree) -> xr.DataTree:
    posterior, stats = (idata[group].to_dataset() for group in ("posterior", "sample_stats"))
    kept = {"draw": slice(None, None, LENGTHENING)}
    # A divergence among the dropped draws still counts.
    diverged = stats["diverging"].coarsen(draw=LENGTHENING).max().to_numpy().astype(bool)
    stats = stats.isel(kept).assign(diverging=(stats["diverging"].dims, diverged))
    for group, dataset in {"posterior": posterior.isel(kept), "sample_stats": stats}.items():
        idata[group] = dataset.assign_coords(draw=range(dataset.sizes["draw"]))
    return idata
