"""The model of an accelerated destructive degradation test (Escobar et al. 2003).

typical level at the age t = curve(t / exp(sum of coefficient_j x_j))
a specimen's level, or its log ~ Normal(typical level or its log + effect of its batch, sigma)
effect of a batch ~ Normal(0, batch_sigma)
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import Finding, IdentifiabilityWarning
from pymc_degradation._base.jobs import BUILDING
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.distributions._internal import NormalLaw, make_rv
from pymc_degradation.fitting._internal import (
    Description,
    ModelInputs,
    ModelOnData,
    ModelSpec,
    Posterior,
    SpecimenModel,
)
from pymc_degradation.models._curves.parameters import CurveParameters
from pymc_degradation.models._curves.rough_fit import Rows
from pymc_degradation.models._curves.settings import (
    CurveChoice,
    CurveLayout,
    CurveSetting,
    PathLike,
    Transform,
    pivot_notes,
)
from pymc_degradation.parts._internal import (
    NORMAL_NOISE,
    CorrelatedPopulation,
    Direction,
    Params,
    Specimens,
    censored,
    limits_of,
    prior_domains,
    stress_of_specimens,
)
from pymc_degradation.priors._internal import Priors
from pymc_degradation.results import Fit
from pymc_degradation.results._internal import judged_fit
from pymc_degradation.sampling._internal import Options, Sampler, SamplerHints, add_centred
from pymc_degradation.stress._internal import StressTerm, as_terms


class _DestructiveModel(SpecimenModel):
    def __init__(
        self,
        given: ModelInputs[Paths],
        specimens: Specimens,
        setting: CurveSetting,
        doubts: list[Finding],
    ) -> None:
        super().__init__(given)
        data, stress = given.data, specimens.stress
        self.specimens, self.stress = specimens, stress
        self._layout, self._doubts = setting.layout, doubts
        as_one_unit = Rows(
            data.time, data.level, stress.rows, np.zeros(len(data), int), 1, specimens.sides
        )
        alike = CorrelatedPopulation()
        of_batches = ["batch_sigma"] if len(specimens.batches) else []
        self._parameters = CurveParameters(
            given, setting, alike, stress, as_one_unit, specimens.centres, of_batches
        )
        self.priors = self._parameters.priors

    def _add_batches(self, params: Params, rows: np.ndarray, centres: Tensor) -> Tensor:
        """Add their effects, in the deviations that they have given all else."""
        specimens, spread, size = self.specimens, params["batch_sigma"], len(self.specimens.batches)
        batch, sign = specimens.batch[rows], specimens.dynamics.curve.sign
        sums = pt.zeros(size)[batch].inc(sign * (specimens.scaled[rows] - centres))
        variance = 1 / (spread**-2 + np.bincount(batch, minlength=size) / params["sigma"] ** 2)
        prior = make_rv(0.0, spread, law=NormalLaw(), size=(size,))
        centre = variance * sums / params["sigma"] ** 2
        return sign * add_centred("batch", prior, centre, pt.sqrt(variance), "batch_name")[batch]

    def _build(self, rows: np.ndarray) -> pm.Model:
        specimens = self.specimens
        coords = {"batch_name": specimens.batches} if len(specimens.batches) else {}
        with pm.Model(coords=coords, model=None) as model:
            params = self._parameters.add_shared()
            centres = specimens.centres(params, rows)
            if coords:
                centres += self._add_batches(params, rows, centres)
            levels = specimens.dynamics.readings(centres, params["sigma"], NORMAL_NOISE)
            levels = censored(levels, limits_of(self.data, rows))
            model.register_rv(levels, "readings", observed=self.data.level[rows])
        return model

    def build(self) -> pm.Model:
        return self._build(np.arange(len(self.data)))

    @property
    def _hints(self) -> SamplerHints:
        return SamplerHints(self._parameters.initvals(), target_accept=0.95)

    def sample(self, model: pm.Model, rng: np.random.Generator, options: Options) -> xr.DataTree:
        return Sampler(model, options, self._hints).sample(rng)

    def refit(self, rows: np.ndarray, rng: np.random.Generator, options: Options) -> xr.DataTree:
        with BUILDING:
            sampler = Sampler(self._build(rows), options, self._hints)
        return sampler.sample(rng)

    def doubts_before(self) -> list[Finding]:
        specimens, stress, found = self.specimens, self.stress, []
        if stress.terms:
            found += stress.unidentified(self.priors, specimens.aged, "aged specimens")
        cells = np.unique(np.column_stack([self.data.time, *stress.nominal.values()]), axis=0)
        if not found and len(cells) < len(free := self._parameters.shared):
            fault = (
                f"Specimens at {len(cells)} combination(s) of age and stress cannot identify "
                f"{free}. Other levels will reflect the priors."
            )
            found.append(Finding(IdentifiabilityWarning, fault, "Fix one, or take a simpler path."))
        return self._doubts + found

    def notes(self, posterior: Posterior) -> list[str]:
        n_batches = len(self.specimens.batches)
        batches = f", in {n_batches} batches" if n_batches else ""
        pivot = pivot_notes(self.specimens.dynamics.curve, self.priors)
        return [f"Each reading is of another specimen{batches}", *pivot]

    def description(self) -> Description:
        return replace(super().description(), conventions={"layout": asdict(self._layout)})


class DestructiveTest(CurveChoice, ModelSpec[Paths]):
    """Specimens that are each aged under a stress, and then measured once.

    It takes `Paths` in which every row is another specimen, whatever its unit; read them with
    ``unit=None``. The stress of an unaged specimen is not used. The scatter is taken to be real, so
    `Fit.lifetime` gives the ages by which each share of the specimens has passed a threshold.

    Parameters
    ----------
    path, stress, priors, direction
        As in `GeneralPath`. No parameter of the curve varies.
    transform : {None, "log"}
        Whether the scatter `sigma` is that of the level or of its log.
    batch : str or sequence of str, optional
        The column, or the columns together, that name the specimens which share an error. That has
        the deviation `batch_sigma`, and a life is that of a specimen from a new batch.

    Examples
    --------
    >>> table = pd.DataFrame({"time": [0, 0, 5, 5, 9, 9], "level": [80, 84, 61, 66, 52, 47]})
    >>> model = dg.DestructiveTest("exponential").build(dg.read_paths(table, unit=None))
    >>> [rv.name for rv in model.free_RVs]
    ['initial', 'rate', 'sigma']
    """

    _takes = Paths

    def __init__(
        self,
        path: PathLike,
        stress: StressTerm | Sequence[StressTerm] = (),
        priors: Priors | None = None,
        *,
        transform: Transform = None,
        batch: str | Sequence[str] | None = None,
        direction: Direction = None,
    ) -> None:
        self.stress, curve = as_terms(stress), self._set_curve(path, transform, direction)
        self.batch = () if batch is None else tuple(arguments.names("batch", batch))
        domains = prior_domains(curve.parameters)
        for name in ("sigma", "batch_sigma") if self.batch else ("sigma",):
            domains[name] = "positive"
        super().__init__(priors, domains, self.stress)

    def fit(self, data: Paths | Lifetimes, **sample_kwargs: Any) -> Fit:
        """Sample the posterior as `GammaProcess.fit` does, at a `target_accept` of 0.95.

        The keywords are those of `pymc.sample`, such as `draws`, `random_seed` and `progressbar`.
        """
        return judged_fit(self._given(data), sample_kwargs)

    def _apply(self, given: ModelInputs[Paths]) -> ModelOnData[Paths]:
        data, stress = given.data, stress_of_specimens(self.stress, given.data)
        if given.conventions is None:
            nominal = np.column_stack([data.time > 0, *stress.nominal.values()])
            group = np.unique(nominal, axis=0, return_inverse=True)[1]
            table = pd.DataFrame({"group": group, "time": data.time, "level": data.level})
            initial = self.priors.get("initial")
            start = initial if isinstance(initial, float) else None
            layout, doubts = self._layout(table, start, self.priors, data.level_name)
        else:
            layout, doubts = CurveLayout(**given.conventions["layout"]), []
        setting = self._setting(layout, self.priors)
        specimens = Specimens(data, setting.dynamics, stress, self.batch)
        return _DestructiveModel(given, specimens, setting, doubts)
