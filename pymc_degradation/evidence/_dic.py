"""The deviance information criterion."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr

from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation.evidence._atoms import require_no_atoms
from pymc_degradation.evidence._density import ModelDensity
from pymc_degradation.evidence._draws import Draws
from pymc_degradation.evidence._likelihood import require_separable
from pymc_degradation.evidence._priors import require_continuous
from pymc_degradation.sampling._internal import mean_error


@dataclass(frozen=True)
class DIC:
    """The deviance information criterion; lower is better.

    Attributes
    ----------
    dic : float
        ``mean_deviance + p_d``.
    p_d : float
        The effective number of parameters: the mean deviance less the deviance at the mean.
    mean_deviance : float
        The posterior mean of -2 times the log-likelihood.
    mcse : float
        The Monte Carlo error of `dic` that comes from the mean deviance.
    """

    dic: float
    p_d: float
    mean_deviance: float
    mcse: float


def dic(idata: xr.DataTree, model: pm.Model | None = None) -> DIC:
    """Compute the DIC of Spiegelhalter et al. (2002), at the mean on the parameters' own scale.

    It warns if `p_d` is negative, which happens when the mean is a poor summary of the posterior.

    Parameters
    ----------
    idata : xarray.DataTree
        The posterior draws.
    model : pymc.Model, optional
        The model that was sampled; by default, the one in context.
    """
    density = ModelDensity(pm.modelcontext(model))
    require_continuous(density.model, "the DIC")
    require_separable(density.model, "the DIC")
    draws = Draws(idata, density)
    require_no_atoms(draws, "the DIC")
    draws.verify()
    deviance = -2 * draws.log_likelihood
    centre = {name: x.mean(axis=0, keepdims=True) for name, x in draws.values.items()}
    p_d = float(deviance.mean() + 2 * density.log_prior_and_likelihood(centre)[1][0])
    doubts = draws.doubts()
    if not 0 <= p_d < np.inf:
        doubts.insert(0, f"p_d is negative ({p_d:.2f}), so the posterior mean fits the data badly")
    if doubts:
        warn(f"Do not trust this DIC: {'; '.join(doubts)}.", UnreliableEstimateWarning)
    return DIC(float(deviance.mean()) + p_d, p_d, float(deviance.mean()), 2 * mean_error(deviance))
