"""A model's posterior on one data set, and how it is made."""

import os

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import arviz as az
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.display import MEANING, lines_of
from pymc_degradation._base.exceptions import (
    DataWarning,
    Finding,
    UnreliableEstimateWarning,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import BUILDING
from pymc_degradation.evidence import Evidence
from pymc_degradation.evidence._internal import Draws, ModelDensity, estimate
from pymc_degradation.fitting._internal import ModelInputs, ModelOnData, Posterior
from pymc_degradation.results._predictor import Predictor
from pymc_degradation.results._storage import stored_fit, write_fit
from pymc_degradation.sampling._internal import (
    LATENT,
    Options,
    add_groups,
    check_against_model,
    diagnose,
    sampler_options,
)


def is_caution(doubt: Finding) -> bool:
    """Say whether a doubt stays with a fit. Those about the table are settled by fitting it."""
    return doubt.bears_on_life and doubt.kind is not DataWarning


class Fit(Predictor):
    """A model's posterior on one data set. A model's `fit`, or `load`, makes one.

    Where a method takes `at`, it maps each stress column to a value in that column's units, or is a
    schedule: a table of steps with their `start` and their stresses. For units in service, that
    counts from now. Where a method takes `level`, that is a new unit's level at age 0; by default
    it starts as those in the data did. Times are numbers in the unit of the data, or durations if
    the table had dates or durations.

    Attributes
    ----------
    idata : xarray.DataTree
        The ArviZ result. Parameters have their distribution's keywords and the user's units.
    model : pymc.Model
        The PyMC model.
    """

    _model: ModelOnData[Any]

    def __init__(self, applied: ModelOnData[Any], idata: xr.DataTree, model: pm.Model) -> None:
        self._model = applied
        self.idata, self.model = idata, model

    def _sampling_faults(self, lenient: bool = False) -> list[Finding]:
        """If `lenient`, keep to those that would spoil even an average over the draws."""
        return diagnose(self.idata, [rv.name for rv in self.model.free_RVs], lenient)

    @cached_property
    def problems(self) -> list[str]:
        """What is wrong with the sampling, in plain words; empty if nothing was found."""
        return list(map(str, self._sampling_faults()))

    def _cautions(self) -> list[Finding]:
        doubts = self._model.doubts_before() + self._model.doubts_after(self._posterior)
        return list(filter(is_caution, doubts))

    @property
    def _posterior(self) -> Posterior:
        return Posterior(self.idata["posterior"].to_dataset(), self._model.priors)

    def summary(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate the posterior, unrounded. The keywords are those of `arviz.summary`."""
        shown = [x for x in self.idata["posterior"].data_vars if not str(x).startswith(LATENT)]
        return az.summary(self.idata, **{"round_to": "none", "var_names": shown, **kwargs})

    @cached_property
    def _density(self) -> ModelDensity:
        return ModelDensity(self._model.fastest_form(self.model))

    def evidence(self, method: str = "bridge", random_seed: RandomSeed = None) -> Evidence:
        """Estimate the log marginal likelihood, as `marginal_likelihood` does."""
        idata, digests = self.idata, self._model.fingerprint()
        if self._density.model is not self.model:  # it arranges the same data in another way
            idata = idata.drop_nodes("observed_data", errors="ignore")
        draws = Draws(idata, self._density)
        return estimate(draws, method, random_seed, verify=False, digests=digests)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, for `load` or ArviZ. A failure leaves any old file whole."""
        path = arguments.file_path("path", path)
        write_fit(path, self._stored())

    def _stored(self) -> xr.DataTree:
        return stored_fit(self._model.description(), self.data, self.idata, self.model)

    def _lines(self) -> list[str]:
        sizes = self.idata["posterior"].sizes
        title = f"{self._model.name} fit: {sizes['chain']} chains of {sizes['draw']} draws"
        lines = [title, *lines_of(self.data)]
        if self.reference:
            stress = self._model.stress
            lines.append(f"Parameters are at {stress.describe(stress.reference, 5)}")
        lines += self._model.notes(self._posterior)
        if not self.problems:
            lines.append("Sampling found no fault")
        return lines + self._doubts() + self._lines_on_strays() + self._report.lines()

    def _table(self) -> pd.DataFrame:
        draws = self.idata["posterior"].to_dataset()
        shared = [name for name, x in draws.data_vars.items() if x.ndim == 2]
        table = self.summary(var_names=shared or None, kind="stats", ci_prob=0.9, ci_kind="eti")
        meanings = self._model.meanings()
        return table.set_axis(["mean", "sd", "5%", "95%"], axis=1).assign(
            **{MEANING: [meanings.get(name.partition("[")[0], "") for name in table.index]}
        )


def unjudged_fit(given: ModelInputs[Any], sample_kwargs: Options) -> Fit:
    """Sample a model, and leave it to the caller to warn of what comes out."""
    sampler_options(sample_kwargs)
    rng = arguments.generator(sample_kwargs.get("random_seed"))
    with BUILDING:
        applied = given.spec._apply(given)
        warn_of(applied.doubts_before())
        model = applied.build()
    if not model.free_RVs:
        raise ValueError("Every parameter is fixed, so there is nothing to fit.")
    check_against_model(sample_kwargs, model)
    idata = applied.sample(model, rng, sample_kwargs)
    add_groups(idata, sample_kwargs, model)
    return Fit(applied, idata, model)


def warn_after_sampling(problems: Sequence[str], fits: Iterable[Fit]) -> None:
    """Warn of `problems` in sampling, and of what the data cannot tell the models of `fits`."""
    if problems:
        warn(f"Do not trust this fit yet: {'; and '.join(problems)}.", UnreliableEstimateWarning)
    for fit in fits:
        warn_of(fit._model.doubts_after(fit._posterior))


def judged_fit(given: ModelInputs[Any], sample_kwargs: Options) -> Fit:
    fit = unjudged_fit(given, sample_kwargs)
    warn_after_sampling(fit.problems, [fit])
    return fit
