"""The product space of Carlin and Chib (1995), with the index summed out."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from scipy.special import gammaln

from pymc_degradation._base.exceptions import (
    UnreliableEstimateWarning,
    collected_warnings,
    each_once,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import BUILDING
from pymc_degradation._base.pymc_internals import cache_only_if_writable
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.evidence._atoms import require_no_atoms
from pymc_degradation.evidence._candidates import candidates_of
from pymc_degradation.evidence._compare import ModelPrior, prior_weights
from pymc_degradation.evidence._density import ModelDensity
from pymc_degradation.evidence._draws import Draws
from pymc_degradation.evidence._estimators import bridge
from pymc_degradation.evidence._fingerprint import fingerprint, require_same_data
from pymc_degradation.evidence._normal_fit import NormalFit
from pymc_degradation.evidence._priors import require_continuous, require_proper
from pymc_degradation.evidence._summed_index import guard, probability_table
from pymc_degradation.evidence._transforms import log_prior_mass
from pymc_degradation.evidence._written_priors import written_prior_doubts
from pymc_degradation.sampling._internal import Options, Sampler, SamplerHints, add_groups


@dataclass(frozen=True)
class ProductSpace:
    """The result of `product_space`.

    Attributes
    ----------
    probabilities : pandas.DataFrame
        The table of `model_probabilities`, under the prior that was asked for.
    idata : xarray.DataTree
        The joint run. Its variable `probability` is under the rebalanced weights.
    pilots : dict of xarray.DataTree
        Each model's own posterior, by label.
    """

    probabilities: pd.DataFrame
    idata: xr.DataTree
    pilots: dict[str, xr.DataTree]

    def __repr__(self) -> str:
        return repr(self.probabilities)


def _log_pseudo_prior(z: Tensor, size: int) -> Tensor:
    """Compute a Student density whose tails are a little heavier than the pilot's."""
    nu = 10 + 4 * size
    constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu * np.pi)
    return constant - (nu + size) / 2 * pt.log1p((z**2).sum() / nu)


class _Pilot(NamedTuple):
    """What a model's own run tells the joint one. The weight undoes the model's evidence."""

    density: ModelDensity
    idata: xr.DataTree
    normal: NormalFit
    log_weight: float
    doubts: list[str]

    @classmethod
    def of(
        cls, label: Hashable, density: ModelDensity, idata: xr.DataTree, rng: np.random.Generator
    ) -> Self:
        draws = Draws(idata, density)
        require_no_atoms(draws, "product_space")
        doubts = [f"in {label!r}, {doubt}" for doubt in written_prior_doubts(draws)]
        doubts += [f"in the pilot run of {label!r}, {doubt}" for doubt in draws.doubts()]
        return cls(density, idata, NormalFit.of(draws.points), -bridge(draws, rng).value, doubts)

    def log_joint(self, z: Tensor) -> Tensor:
        """Express the weighted density of the coordinates that whiten the pilot's draws."""
        logp = self.density.log_joint_at(self.normal.mean + self.normal.cholesky @ z)
        return guard(logp, [z]) + (self.normal.log_det + self.log_weight)


def _joint_model(pilots: Mapping[Hashable, _Pilot], shared: bool) -> pm.Model:
    """Models with `shared` parameters all read one point, each in its own coordinates.

    Otherwise each has a point of its own, which follows a pseudo-prior while it is not in use.
    """
    sizes = [pilot.density.size for pilot in pilots.values()]
    with pm.Model(coords={"model": list(pilots)}, model=None) as joint:
        if shared:
            z = pm.Flat("whitened", shape=sizes[0])
            odds = pt.stack([pilot.log_joint(z) for pilot in pilots.values()])
            pm.Potential("joint", pt.logsumexp(odds))
        else:
            points = [pm.Flat(f"whitened_{k}", shape=size) for k, size in enumerate(sizes)]
            pseudo = pt.stack(list(map(_log_pseudo_prior, points, sizes)))
            odds = pt.stack(list(map(_Pilot.log_joint, pilots.values(), points))) - pseudo
            pm.Potential("joint", pseudo.sum() + pt.logsumexp(odds))
        pm.Deterministic("probability", pt.special.softmax(odds, axis=0), dims="model")
    return joint


def _sample_apart(model: pm.Model, rng: np.random.Generator, options: Options) -> xr.DataTree:
    with BUILDING, cache_only_if_writable():
        return pm.sample(model=model, random_seed=rng, **options)


def _sample_shared(model: pm.Model, rng: np.random.Generator, options: Options) -> xr.DataTree:
    """Sample with code that serves the next data set too."""
    hints = SamplerHints(target_accept=0.8, hidden=())
    idata = Sampler(model, options, hints).sample(rng)
    if model.observed_RVs:
        add_groups(idata, options, model)
    return idata


def product_space(
    models: Mapping[str, pm.Model] | pm.Model,
    prior: ModelPrior = None,
    *,
    name: str | None = None,
    **sample_kwargs: Any,
) -> ProductSpace:
    """Estimate posterior model probabilities by sampling all the models together.

    A pilot run of each model gives it coordinates in which its posterior is about standard
    normal, so that the chains pass freely between the models. It also gives a weight that makes
    the models about equally probable in the joint run and is divided out afterwards, so even a
    huge Bayes factor is measured. The index is summed out, and NUTS samples the rest.

    Parameters
    ----------
    models : mapping of str to pymc.Model, or pymc.Model
        Models of the same data, or one model whose `ModelIndex` holds the candidates. The
        parameters must be continuous, and their priors proper.
    prior : mapping or sequence of float, optional
        The models' prior weights. By default they are equal, or those of the `ModelIndex`.
    name : str, optional
        Which `ModelIndex` to weigh, if the model holds several.
    **sample_kwargs
        Those of `pymc.sample`, for the pilots and for the joint run.
    """
    shared = isinstance(models, pm.Model)
    rivals: Mapping[Any, pm.Model] = models
    if shared:
        rivals, own_prior = candidates_of(models, name)
        prior = own_prior if prior is None else prior
    elif name is not None:
        raise ValueError("name chooses a ModelIndex in one model; a mapping of models takes none.")
    labels, weights = list(rivals), prior_weights(prior, list(rivals))
    densities = {label: ModelDensity(model) for label, model in rivals.items()}
    for density in densities.values():
        require_proper(density)
        require_continuous(density.model, "product_space")
    require_same_data({label: fingerprint(density) for label, density in densities.items()})
    rng = np.random.default_rng(sample_kwargs.pop("random_seed", None))
    sample = _sample_shared if shared else _sample_apart

    pilots, masses = {}, []
    with collected_warnings() as said:
        for label, density in densities.items():
            run = sample(density.model, rng, sample_kwargs)
            pilots[label] = _Pilot.of(label, density, run, rng)
            # Candidates share their priors, and so the mass of these.
            masses.append((0.0, 0.0) if shared else log_prior_mass(density, rng))
        # Initial values name the models' parameters, which the joint run does not have.
        sample_kwargs.pop("initvals", None)
        idata = sample(_joint_model(pilots, shared), rng, sample_kwargs)
    warn_of(each_once(said))

    conditional = idata["posterior"].to_dataset()["probability"].transpose("chain", "draw", ...)
    log_masses, mass_errors = np.transpose(masses)
    sampled = log_masses + [pilot.log_weight for pilot in pilots.values()]
    cure = "compare the models' marginal likelihoods instead"
    table = probability_table(conditional.to_numpy(), labels, sampled, weights, cure, mass_errors)
    doubts = [doubt for pilot in pilots.values() for doubt in pilot.doubts]
    stats = idata["sample_stats"].to_dataset()
    if "diverging" in stats and (share := float(stats["diverging"].mean())) > 0.01:
        doubts.append(f"{share:.0%} of the joint run's transitions diverged")
    if doubts:
        warn(f"Do not trust these probabilities: {'; '.join(doubts)}.", UnreliableEstimateWarning)
        table["reliable"] = False
    return ProductSpace(table, idata, {label: pilot.idata for label, pilot in pilots.items()})
