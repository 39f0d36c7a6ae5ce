"""A model index that is summed out, and what its conditional probabilities say."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from pytensor.graph.basic import clone_get_equiv

from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation._base.tensors import Tensor, as_plain, with_dims_of
from pymc_degradation.distributions._internal import guarded
from pymc_degradation.evidence._compare import odds_table
from pymc_degradation.sampling._internal import effective_size, kish_size, largest_rhat, mean_error

_FEWEST_DRAWS = 30


def guard(log_density: Tensor, parameters: Sequence[Tensor]) -> Tensor:
    """Keep a candidate's gradient out of `parameters` wherever its density is zero or NaN."""
    alive = log_density > -np.inf
    masked = {
        x: with_dims_of(x, guarded(alive, as_plain(x))) for x in parameters if x.dtype == "float64"
    }
    copy = clone_get_equiv(list(parameters), [log_density], False, False, memo=masked)
    return pt.switch(alive, copy[log_density], -np.inf)


def _errors(by_draw: np.ndarray, by_weight: np.ndarray) -> np.ndarray:
    sampling = [mean_error(by_draw[..., k]) for k in range(len(by_weight))]
    return np.hypot(sampling, np.linalg.norm(by_weight, axis=1))


def probability_table(
    conditional: np.ndarray,
    labels: Sequence[Hashable],
    sampled: np.ndarray,
    prior: np.ndarray,
    cure: str,
    sampled_errors: np.ndarray | float = 0.0,
) -> pd.DataFrame:
    """Average the models' conditional probabilities, a (chain, draw, model) array.

    `sampled` holds the log prior weights that the sampler used, and `prior` the wanted ones.
    `sampled_errors` are the former's standard errors, if they are estimates. `cure` is the advice
    for chains that did not move.
    """
    shares = conditional.mean(axis=(0, 1))
    with np.errstate(divide="ignore"):
        table = odds_table(labels, np.log(shares) - sampled, prior)
    probability = table.pop("probability").to_numpy()
    # The delta method: each draw's relative effect on a share, and so on each result.
    relative = conditional / np.where(shares > 0, shares, 1)
    effect = probability * (relative - (relative @ probability)[..., None])
    best = table["log_bayes_factor"].argmax()
    # Row k is the effect on result k of one standard error in each log weight.
    identity = np.eye(len(labels))
    on_probability = probability[:, None] * (identity - probability) * sampled_errors
    on_factor = (identity - identity[best]) * sampled_errors
    table.insert(0, "probability", probability)
    table.insert(1, "mcse", _errors(effect, on_probability))
    errors = _errors(relative - relative[..., [best]], on_factor)
    table.insert(3, "log_bayes_factor_mcse", np.where(shares > 0, errors, np.inf))

    doubts, rhats = [], largest_rhat(conditional)
    for k, label in enumerate(labels):
        series = relative[..., k]
        size = kish_size(series) * effective_size(series) / series.size
        if size < _FEWEST_DRAWS:
            doubts.append(f"{label!r} was visited in effect {size:.0f} times")
        elif rhats[k] > 1.05:
            doubts.append(f"the chains disagree on {label!r} (R-hat {rhats[k]:.2f})")
    if doubts:
        warn(
            f"The chains did not move freely between the models: {'; '.join(doubts)}. Do not trust "
            f"the probabilities or their errors; {cure}.",
            UnreliableEstimateWarning,
        )
    table["reliable"] = not doubts
    return table
