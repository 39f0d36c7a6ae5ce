"""The marginal likelihood of any PyMC model, from draws that already exist."""

import math

from dataclasses import dataclass, field

import pymc as pm
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.display import Displayable
from pymc_degradation.evidence import _estimators
from pymc_degradation.evidence._atoms import require_no_atoms
from pymc_degradation.evidence._density import ModelDensity
from pymc_degradation.evidence._draws import Draws
from pymc_degradation.evidence._fingerprint import Fingerprint, fingerprint
from pymc_degradation.evidence._likelihood import require_separable
from pymc_degradation.evidence._priors import require_continuous, require_proper
from pymc_degradation.evidence._smc_start import require_plain_parameters
from pymc_degradation.evidence._transforms import log_prior_mass, restricted
from pymc_degradation.evidence._written_priors import written_prior_doubts

_CONTINUOUS = ("bridge", "gelfand_dey", "laplace", "laplace_metropolis")
_METHODS = {
    "bridge": _estimators.bridge,
    "gelfand_dey": _estimators.gelfand_dey,
    "laplace": _estimators.laplace,
    "laplace_metropolis": _estimators.laplace_metropolis,
    "harmonic_mean": _estimators.harmonic_mean,
    "prior_mc": _estimators.prior_mc,
    "smc": _estimators.smc,
    "aitkin": _estimators.aitkin,
}
_LARGEST_ERROR = 0.3


@dataclass(frozen=True, repr=False)
class Evidence(Displayable):
    """An estimate of a model's log marginal likelihood.

    Attributes
    ----------
    log_evidence : float
        The estimate.
    mcse : float
        Its Monte Carlo standard error. That of a Laplace method includes its measured bias.
    reliable : bool
        False if the estimate or its error should not be trusted.
    method : str
        The estimator. The value of ``"aitkin"`` is no true evidence.
    reason : str
        Why it is or is not reliable.
    """

    log_evidence: float
    mcse: float
    reliable: bool
    method: str
    reason: str = ""
    _data: Fingerprint = field(default_factory=dict, compare=False, kw_only=True)

    def _lines(self) -> list[str]:
        title = "Log evidence"
        if self.method == "aitkin":
            title = "Log posterior mean likelihood (no true evidence)"
        return [
            f"{title}: {self.log_evidence:.3f} ± {self.mcse:.3f} ({self.method})",
            f"{'Reliable' if self.reliable else 'NOT RELIABLE'}: {self.reason}",
        ]


def _require_suitable(draws: Draws, method: str) -> None:
    model, label = draws.density.model, f"method={method!r}"
    if method != "aitkin":
        require_proper(draws.density)
    if method in _CONTINUOUS:
        require_continuous(model, label)
    else:
        require_separable(model, label)
    if method != "prior_mc":
        require_no_atoms(draws, label)
    if method == "smc":
        require_plain_parameters(model)


def estimate(
    draws: Draws,
    method: str,
    random_seed: RandomSeed,
    verify: bool = True,
    digests: Fingerprint | None = None,
) -> Evidence:
    """Estimate the evidence. `digests` tell the data apart better than the model's own can."""
    arguments.choice("method", method, _METHODS)
    # A stream of its own, in case the same seed produced the draws.
    model, rng = draws.density.model, arguments.generator(random_seed).spawn(1)[0]
    _require_suitable(draws, method)
    if verify:
        draws.verify()

    value, error, doubts = _METHODS[method](draws, rng)
    notes = []
    if method in (*_CONTINUOUS, "prior_mc"):
        log_mass, mass_error = log_prior_mass(draws.density, rng)
        value, error = value - log_mass, math.hypot(error, mass_error)
        if log_mass:
            cut = [rv.name for rv in restricted(model)]
            notes.append(f"the prior of {cut} was normalised, which added {-log_mass:.3f}")
    if method in (*_CONTINUOUS, "smc"):
        doubts += written_prior_doubts(draws)
    if method not in ("prior_mc", "smc"):
        doubts += draws.doubts()
    if not doubts and not error < _LARGEST_ERROR:
        doubts.append("the error is too large to be trusted itself; take more draws")
    reason = "; ".join((doubts or ["the diagnostics found no fault"]) + notes)
    data = (digests or {}) | fingerprint(draws.density)
    return Evidence(float(value), error, not doubts, method, reason, _data=data)


def marginal_likelihood(
    idata: xr.DataTree,
    model: pm.Model | None = None,
    method: str = "bridge",
    random_seed: RandomSeed = None,
) -> Evidence:
    """Estimate a model's log marginal likelihood from its posterior draws.

    Potentials count as part of the likelihood. A prior that a transform restricts, such as an
    ordered one, is normalised over what remains.

    Parameters
    ----------
    idata : xarray.DataTree
        The result of any of PyMC's samplers.
    model : pymc.Model, optional
        The model that was sampled; by default, the one in context.
    method : str, default "bridge"
        ``"bridge"``, ``"gelfand_dey"``, ``"laplace"``, ``"laplace_metropolis"``, ``"prior_mc"``,
        ``"harmonic_mean"``, ``"smc"`` (for the result of `pymc.sample_smc`) or ``"aitkin"``.
    random_seed : int or numpy.random.Generator, optional
        Seed of the estimator's own draws.

    Raises
    ------
    ValueError
        If a prior is improper, a transform changes its dimension, the likelihood is that of a
        minibatch, the method cannot take a parameter, or the draws belong to another model.

    Examples
    --------
    >>> with pm.Model():
    ...     _ = pm.Binomial("k", 10, pm.Uniform("p", 0, 1), observed=2)
    ...     evidence = dg.marginal_likelihood(pm.sample(progressbar=False))
    >>> round(1 / np.exp(evidence.log_evidence).item())
    11
    """
    return estimate(Draws(idata, ModelDensity(pm.modelcontext(model))), method, random_seed)
