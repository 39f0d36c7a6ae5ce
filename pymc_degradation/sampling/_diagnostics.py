"""Judge a sampler's run by its divergences, R-hat and effective sample size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from arviz_stats.base import array_stats

from pymc_degradation._base.exceptions import Finding, UnreliableEstimateWarning

# Variables with this prefix serve the sampler. They are not judged, and seldom kept.
LATENT = "latent_"
CAUTIOUS_TARGET = 0.99
# A run that mixes poorly is repeated for this many times as long.
LENGTHENING = 4
_TRIED = "tried_"


def effective_size(series: np.ndarray) -> float:
    """Return the effective sample size for the mean of a (chain, draw) array, at most its size."""
    spread = np.ptp(series)
    if spread == 0:
        return float(series.size)
    return float(min(array_stats.ess((series - series.min()) / spread, method="mean"), series.size))


def mean_error(series: np.ndarray) -> float:
    """Return the standard error of the mean of a (chain, draw) array."""
    return float(series.std() / np.sqrt(effective_size(series)))


def largest_rhat(draws: np.ndarray) -> np.ndarray:
    """Return the rank R-hat of each column of a (chain, draw, column) array.

    A single chain is compared with itself, in halves.
    """
    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(
            array_stats.rhat(draws, chain_axis=0, draw_axis=1), nan=1.0, posinf=np.inf
        )


def kish_size(weights: np.ndarray) -> float:
    """Return how many equal weights would be worth as much as these."""
    if not weights.any():
        return 0.0
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled**2).sum())


def log_mean_exp(terms: np.ndarray, independent: bool = False) -> tuple[float, float, list[str]]:
    """Average exp(terms) over a (chain, draw) array; return the log, its error and any doubts."""
    peak = terms.max()
    if not np.isfinite(peak):
        return float(peak), np.inf, ["no draw has a finite positive weight"]
    weights = np.exp(terms - peak)
    error = weights.std() / np.sqrt(weights.size) if independent else mean_error(weights)
    size, doubts = kish_size(weights), []
    if size < 100:
        doubts.append(f"the average rests on about {size:.0f} of {weights.size} draws")
    return float(peak + np.log(weights.mean())), float(error / weights.mean()), doubts


def record_tried(idata: xr.DataTree, options: Mapping[str, Any]) -> None:
    """Note how a run was made, so that advice on it starts from there."""
    tried = {_TRIED + name: options[name] for name in ("target_accept", "draws") if name in options}
    idata["sample_stats"].attrs |= tried


def divergences(idata: xr.DataTree) -> int:
    stats = idata["sample_stats"].to_dataset() if "sample_stats" in idata else {}
    return int(stats["diverging"].sum()) if "diverging" in stats else 0


def _tried(idata: xr.DataTree, option: str, default: float) -> float:
    attrs = idata["sample_stats"].attrs if "sample_stats" in idata else {}
    return attrs.get(_TRIED + option, default)


def diagnose(idata: xr.DataTree, names: list[str], lenient: bool = False) -> list[Finding]:
    """Describe in plain words what is wrong with the draws of the variables `names`.

    `lenient` suits draws that only feed one average.
    """
    problems = poor_mixing(idata, names, lenient)
    if diverged := divergences(idata):
        cure = "give more informative priors, or fix a parameter that the data cannot tell"
        # A run that does not say how it was made may have been the cautious one.
        if _tried(idata, "target_accept", CAUTIOUS_TARGET) < CAUTIOUS_TARGET:
            cure = f"try target_accept={CAUTIOUS_TARGET}, or {cure}"
        fault = (
            f"{diverged} transition(s) diverged, so the sampler may have missed part of the "
            "posterior"
        )
        problems.insert(0, Finding(UnreliableEstimateWarning, fault, cure))
    return problems


def _too_short(fault: str, remedy: str) -> Finding:
    # An average takes the options of the sampler itself.
    return Finding(UnreliableEstimateWarning, fault, remedy, remedy)


def poor_mixing(idata: xr.DataTree, names: list[str], lenient: bool) -> list[Finding]:
    most, least = (1.05, 100) if lenient else (1.01, 400)
    posterior = idata["posterior"].to_dataset()
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    if draws < 8:
        return [_too_short(f"{draws} draws a chain are too few to judge", "take more draws")]
    longer = f"try draws={max(LENGTHENING * int(_tried(idata, 'draws', draws)), 1000)}"
    problems = []
    arrays = {
        n: posterior[n].transpose("chain", "draw", ...).to_numpy().reshape(chains, draws, -1)
        for n in names
        if not n.startswith(LATENT)
    }
    if not arrays:
        return []
    rhats = {name: largest_rhat(x).max() for name, x in arrays.items()}
    sizes = {
        name: np.nan_to_num(array_stats.ess(x, chain_axis=0, draw_axis=1)).min()
        for name, x in arrays.items()
    }
    # By chance alone, the largest of many R-hats exceeds 1 by more, as the log of their number.
    limits = {
        name: 1 + (most - 1) * (max(np.log10(x.shape[-1]), 1) if lenient else 1)
        for name, x in arrays.items()
    }
    worst = max(rhats, key=lambda name: rhats[name] - limits[name])
    fewest = min(sizes, key=sizes.__getitem__)
    if rhats[worst] > limits[worst]:
        size = f"R-hat {rhats[worst]:.3f}, above {limits[worst]:.3g}"
        fault = f"the chains disagree about {worst} ({size})"
        problems.append(_too_short(fault, f"{longer}, and as many tuning steps"))
    if sizes[fewest] < least:
        fault = (
            f"the draws of {fewest} are worth only {sizes[fewest]:.0f} independent ones ({least} "
            "effective draws are wanted)"
        )
        problems.append(_too_short(fault, longer))
    return problems
