"""The product space of Carlin and Chib (1995), for models with different parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from scipy.special import gammaln

from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._base.pymc_internals import cache_only_if_writable
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.evidence._atoms import require_no_atoms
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


@cache_only_if_writable()
def product_space(
    models: Mapping[str, pm.Model], prior: ModelPrior = None, **sample_kwargs: Any
) -> ProductSpace:
    """Estimate posterior model probabilities by sampling all the models together.

    A pilot run of each model gives its pseudo-prior. It also gives a weight that makes the models
    about equally probable in the joint run and is divided out afterwards, so even a huge Bayes
    factor is measured. The index is summed out, and NUTS samples the rest.

    Parameters
    ----------
    models : mapping of str to pymc.Model
        Models of the same data, with continuous parameters and proper priors.
    prior : mapping or sequence of float, optional
        The models' prior weights; equal by default.
    **sample_kwargs
        Passed to `pymc.sample`, for the pilots and for the joint run.
    """
    labels, weights = list(models), prior_weights(prior, list(models))
    densities = {label: ModelDensity(model) for label, model in models.items()}
    for density in densities.values():
        require_proper(density)
        require_continuous(density.model, "product_space")
    require_same_data({label: fingerprint(density) for label, density in densities.items()})
    rng = np.random.default_rng(sample_kwargs.pop("random_seed", None))

    pilots, normals, log_weights, masses, doubts = {}, [], [], [], []
    for label, density in densities.items():
        pilots[label] = pm.sample(model=density.model, random_seed=rng, **sample_kwargs)
        draws = Draws(pilots[label], density)
        require_no_atoms(draws, "product_space")
        doubts += [f"in {label!r}, {doubt}" for doubt in written_prior_doubts(draws)]
        doubts += [f"in the pilot run of {label!r}, {doubt}" for doubt in draws.doubts()]
        normals.append(NormalFit.of(draws.points))
        log_weights.append(-bridge(draws, rng).value)
        masses.append(log_prior_mass(density, rng))

    with pm.Model(coords={"model": labels}, model=None) as joint:
        pseudo, odds = [], []
        for k, (density, normal) in enumerate(zip(densities.values(), normals, strict=True)):
            z = pm.Flat(f"whitened_{k}", shape=density.size)
            logp = density.log_joint_at(normal.mean + normal.cholesky @ z)
            pseudo.append(_log_pseudo_prior(z, density.size))
            odds.append(guard(logp, [z]) + normal.log_det + log_weights[k] - pseudo[k])
        pm.Potential("joint", pt.add(*pseudo) + pt.logsumexp(pt.stack(odds)))
        pm.Deterministic("probability", pt.special.softmax(pt.stack(odds), axis=0), dims="model")
    idata = pm.sample(model=joint, random_seed=rng, **sample_kwargs)

    conditional = idata["posterior"].to_dataset()["probability"].transpose("chain", "draw", ...)
    log_masses, mass_errors = np.transpose(masses)
    table = probability_table(
        conditional.to_numpy(), labels, log_weights + log_masses, weights, mass_errors
    )
    stats = idata["sample_stats"].to_dataset()
    if "diverging" in stats and (share := float(stats["diverging"].mean())) > 0.01:
        doubts.append(f"{share:.0%} of the joint run's transitions diverged")
    if doubts:
        warn(f"Do not trust these probabilities: {'; '.join(doubts)}.", UnreliableEstimateWarning)
        table["reliable"] = False
    return ProductSpace(table, idata, pilots)
