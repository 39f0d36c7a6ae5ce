"""What the ends of the predictive life mean for a decision.

The earliest failures decide it when failures are costly, so thinning must keep them. The longest
lives must not decide it, however long they are.
"""

import numpy as np

from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation.life._weighted import WeightedLives

# Costs count lives only up to the age that all but this share of them stay under.
NEGLIGIBLE = 1e-7
# Advice is checked against what would be best if this share of lives were cut short.
RARE = 1e-2
_REGRET = 1.1


def pooled(lives: WeightedLives, weights: np.ndarray) -> WeightedLives:
    """Return the predictive life, as one row, of draws with these weights."""
    by_node = lives.weights / lives.weights.sum(axis=-1, keepdims=True) * weights[:, None]
    return WeightedLives(lives.law, lives.params, by_node).map(lambda x: x.reshape(1, -1))


def horizon_of(predictive: WeightedLives) -> float:
    """Return the age beyond which the law itself counts no life in a decision; often infinite."""
    multiple = predictive.law.horizon
    return multiple if multiple == np.inf else multiple * predictive.quantile(1 - RARE).item()


def tail_risks(lives: WeightedLives) -> list[np.ndarray]:
    """Return each draw's chance of a life in each of several tails of the predictive law."""
    early = lives.span(1e-6, 1e-3)
    late = lives.span(1 - 1e-4)
    return [np.exp(lives.log_tail(False, age)) for age in early] + [
        np.exp(lives.log_tail(True, age)) for age in late
    ]


def thin(risks: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return about `count` draws and their weights, favouring those that hold any of the `risks`.

    The sample is systematic, in the order of the draws' claims, so it needs no random numbers.
    """
    shares = [risk / risk.sum() for risk in risks if risk.any()]
    claim = np.mean(shares, axis=0) + 0.7 / len(risks[0])
    order = np.argsort(claim, kind="stable")
    chance = claim[order]
    for _ in range(20):
        chance = np.minimum(chance * count / chance.sum(), 1)
    taken = np.diff(np.floor(chance.cumsum() + 0.5), prepend=0) > 0
    weights = 1 / chance[taken]
    return order[taken], weights / weights.sum()


def warn_if_long_lives_decide(rate: float, advised: float, best: float, other: str) -> None:
    """Warn if advice with this cost `rate` is poor but for the longest lives.

    `advised` is its cost rate with those lives cut short, and `best` that of the `other` advice.
    """
    if advised > _REGRET * best:
        warn(
            f"This advice rests on the longest {100 * RARE:g} % of lives, which may be endless. "
            f"With those cut short it costs {advised:.4g}, and it is better to {other}, at "
            f"{best:.4g}.",
            UnreliableEstimateWarning,
        )
    elif rate == 0 and best > 0:
        warn(
            "Running to failure seems free only because some units never fail, and one endless "
            "life outweighs all others. Give a prior that keeps the bound above the threshold, or "
            "if all units share one bound, pass uncertainty='shared'.",
            UnreliableEstimateWarning,
        )
