"""The keywords of `pymc.sample`, as a fit takes them."""

import difflib
import inspect

from collections.abc import Iterable, Mapping
from typing import Any

import pymc as pm
import xarray as xr

from pymc.backends.arviz import (
    coords_and_dims_for_inferencedata,
    dict_to_dataset,
    find_observations,
)

from pymc_degradation._base import arguments
from pymc_degradation._base.pymc_internals import cache_only_if_writable
from pymc_degradation._base.threads import BUILDING

type Options = Mapping[str, Any]

# The keys of `idata_kwargs` that ask for a group, which is then computed from the finished fit.
_GROUPS = ("log_likelihood", "log_prior")
_FEWEST = {"draws": 1, "tune": 0, "chains": 1, "cores": 1}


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
