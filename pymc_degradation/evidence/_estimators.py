"""Estimators of the log integral of a model's density, from its posterior draws."""

from typing import NamedTuple

import numpy as np

from scipy import optimize, special, stats

from pymc_degradation.evidence._draws import Draws
from pymc_degradation.evidence._normal_fit import NormalFit
from pymc_degradation.evidence._smc_start import start_doubts
from pymc_degradation.evidence._transforms import within_transforms
from pymc_degradation.sampling._internal import effective_size, log_mean_exp

_PRIOR_DRAWS = 100_000
_BLOCKS = 20


class Estimate(NamedTuple):
    value: float
    error: float
    doubts: list[str]


def bridge(draws: Draws, rng: np.random.Generator) -> Estimate:
    """Run optimal bridge sampling (Meng and Wong 1996) under warp III (Meng and Schilling 2002).

    The first half of each chain fits the proposal, and the second enters the estimate. The error
    is that of Frühwirth-Schnatter (2004), with the chains' effective size.
    """
    first, second = draws.halves(draws.points)
    normal, log_joint = NormalFit.of(first), draws.density.log_joint

    def log_ratio(z: np.ndarray, direct: np.ndarray) -> np.ndarray:
        # Averaging the posterior with its mirror image removes its skew and keeps its integral.
        return (
            np.logaddexp(direct, log_joint(normal.colour(-z))) - np.log(2) - normal.log_density(z)
        )

    z = normal.whiten(second.reshape(-1, second.shape[-1]))
    posterior = log_ratio(z, draws.halves(draws.log_joint)[1].ravel()).reshape(second.shape[:2])
    z = rng.standard_normal(z.shape)
    proposal = log_ratio(z, log_joint(normal.colour(z)))
    if not np.isfinite(proposal).any():
        return Estimate(np.nan, np.inf, ["no proposed point has positive density"])
    log_odds = np.log(effective_size(posterior) / len(proposal))

    def log_terms(value: float) -> tuple[np.ndarray, np.ndarray]:
        shift = value - log_odds
        return special.log_expit(proposal - shift), special.log_expit(shift - posterior)

    def imbalance(value: float) -> float:
        above, below = map(special.logsumexp, log_terms(value))
        return float(above - below - log_odds)

    ends = np.concatenate([posterior.ravel(), proposal[np.isfinite(proposal)]])
    value = optimize.brentq(imbalance, ends.min() - 50, ends.max() + 50, xtol=1e-10, maxiter=2000)
    above, below = log_terms(value)
    _, proposal_error, few_proposed = log_mean_exp(above[None], independent=True)
    _, posterior_error, few_sampled = log_mean_exp(below)
    overlap = [f"the proposal fits the posterior badly: {d}" for d in few_proposed or few_sampled]
    return Estimate(value, float(np.hypot(proposal_error, posterior_error)), overlap)


def gelfand_dey(draws: Draws, rng: np.random.Generator) -> Estimate:
    """Average a normal density over the posterior's, inside an ellipsoid (Geweke 1999)."""
    first, second = draws.halves(draws.points)
    normal, share = NormalFit.of(first), 0.9
    radius = stats.chi2.ppf(share, len(normal.mean))
    z = normal.whiten(second.reshape(-1, second.shape[-1]))
    terms = normal.log_density(z) - np.log(share) - draws.halves(draws.log_joint)[1].ravel()
    inside = np.where((z**2).sum(axis=1) < radius, terms, -np.inf)
    value, error, doubts = log_mean_exp(inside.reshape(second.shape[:2]))
    # The identity fails where the ellipsoid holds points that the posterior all but excludes.
    z = rng.standard_normal((1000, len(normal.mean)))
    z = z[(z**2).sum(axis=1) < radius]
    unseen = np.mean(
        normal.log_density(z) - draws.density.log_joint(normal.colour(z)) > inside.max()
    )
    if unseen > max(0.01, 2 * error):
        doubts.append(f"the posterior does not cover {unseen:.0%} of the weighting density")
    return Estimate(-value, error, doubts)


def harmonic_mean(draws: Draws, rng: np.random.Generator) -> Estimate:
    value, error, _ = log_mean_exp(-draws.log_likelihood)
    doubt = "the harmonic mean usually has infinite variance, and overstates the evidence"
    return Estimate(-value, error, [doubt])


def aitkin(draws: Draws, rng: np.random.Generator) -> Estimate:
    return Estimate(*log_mean_exp(draws.log_likelihood))


def prior_mc(draws: Draws, rng: np.random.Generator) -> Estimate:
    density = draws.density
    values = density.draw_prior(min(_PRIOR_DRAWS, 200 * _PRIOR_DRAWS // density.size), rng)
    priors, likelihood = density.log_priors_and_likelihood(values)
    terms = np.where(within_transforms(density, values), likelihood, -np.inf)
    value, error, doubts = log_mean_exp(terms[None], independent=True)
    for name, prior in priors.items():
        # Such draws come of invalid parameters or of underflow, which cannot be told apart.
        impossible = np.where(np.isneginf(prior), terms, -np.inf)
        if np.isfinite(value) and np.exp(impossible - value).mean() > error:
            doubts.append(f"draws of {name!r} that count have zero density under their own prior")
    if terms.max() < np.median(draws.log_likelihood):
        doubts.append("no draw from the prior came near the posterior")
    return Estimate(value, error, doubts)


def _beside_bridge(value: float, error: float, draws: Draws, rng: np.random.Generator) -> Estimate:
    """Count an approximation's bias, which more draws would not shrink, in its error."""
    exact = bridge(draws, rng)
    bias = abs(value - exact.value)
    doubts = list(exact.doubts)
    if not bias < 0.1 + 2 * exact.error:
        doubts.append(f"the posterior is not normal: bridge sampling differs by {bias:.2f}")
    return Estimate(value, float(np.sqrt(error**2 + bias**2 + exact.error**2)), doubts)


def laplace_metropolis(draws: Draws, rng: np.random.Generator) -> Estimate:
    """Use the draws' mean and covariance (Lewis and Raftery 1997), on the parameters' own scale.

    A simplex has no density there, so a model with one is taken on the unconstrained scale.
    """
    density = draws.density
    own = np.hstack([x.reshape(len(x), -1) for x in draws.values.values()])
    on_own_scale = own.shape == draws.points.shape
    points = own if on_own_scale else draws.points
    blocks = np.arange(len(points)) * _BLOCKS // len(points)
    subsets = [points] + [points[blocks != block] for block in range(_BLOCKS)]
    means = np.array([subset.mean(axis=0) for subset in subsets])
    if on_own_scale:
        values = {
            k: means[:, density.columns[k]].reshape(-1, *s) for k, s in density.shapes.items()
        }
        height = np.add(*density.log_prior_and_likelihood(values))
    else:
        height = density.log_joint(means)
    if not np.isfinite(height).all():
        return Estimate(float(height[0]), np.inf, ["the posterior mean has zero density"])
    volume = [np.linalg.slogdet(2 * np.pi * np.atleast_2d(np.cov(s.T)))[1] / 2 for s in subsets]
    value, *jackknife = height + volume
    return _beside_bridge(value, np.std(jackknife) * np.sqrt(_BLOCKS - 1), draws, rng)


def laplace(draws: Draws, rng: np.random.Generator) -> Estimate:
    """Use the mode and the curvature there, on the unconstrained scale.

    The derivatives are central differences in coordinates whitened by the draws.
    """
    normal = NormalFit.of(draws.points)
    steps = 1e-2 * np.eye(len(normal.mean))

    def gradient(z: np.ndarray) -> np.ndarray:
        nudged = z[..., None, None, :] + np.array([steps, -steps]) / 10
        values = draws.density.log_joint(normal.colour(nudged.reshape(-1, len(steps))))
        with np.errstate(invalid="ignore"):
            return -np.diff(values.reshape(nudged.shape[:-1]), axis=-2)[..., 0, :] / 2e-3

    mode = optimize.minimize(
        lambda z: -draws.density.log_joint(normal.colour(z[None]))[0],
        normal.whiten(draws.points[None, draws.log_joint.argmax()])[0],
        jac=lambda z: -np.nan_to_num(gradient(z), posinf=0, neginf=0),
        method="L-BFGS-B",
        options={"ftol": 1e-14, "gtol": 1e-6},
    )
    with np.errstate(invalid="ignore"):
        curvature = np.array([gradient(mode.x - s) - gradient(mode.x + s) for s in steps]) / 2e-2
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
        return Estimate(np.nan, np.inf, ["the posterior has no smooth interior mode"])
    value = -mode.fun + normal.log_det - np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2
    return _beside_bridge(value, 0.0, draws, rng)


def smc(draws: Draws, rng: np.random.Generator) -> Estimate:
    """Read the estimates that `pm.sample_smc` stored, which are unbiased on the linear scale."""
    if "log_marginal_likelihood" not in draws.stats:
        raise ValueError("method='smc' needs the result of pm.sample_smc.")
    stored = draws.stats["log_marginal_likelihood"].to_numpy()
    # Chains that took equally many stages fill a table; otherwise each holds a list.
    cells = np.concatenate([np.ravel(cell) for cell in stored.ravel()]).astype(float)
    finals = cells[~np.isnan(cells)]
    if len(finals) != draws.shape[0]:
        raise ValueError("A chain of pm.sample_smc has no final marginal likelihood.")
    n = len(finals)
    value = float(special.logsumexp(finals) - np.log(n))
    doubts = [f"the error rests on {n} chain(s); run at least 4"] if n < 4 else []
    doubts += start_doubts(draws.density, rng)
    # Student's quantile widens the error so that two of them still cover 95 %.
    error = stats.sem(finals) * stats.t.ppf(stats.norm.cdf(2), n - 1) / 2 if n > 1 else np.inf
    return Estimate(value, float(error), doubts)
