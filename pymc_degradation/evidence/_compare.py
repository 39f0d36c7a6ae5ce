"""Bayes factors and model probabilities."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scipy.special import softmax

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import UnreliableEstimateWarning, warn
from pymc_degradation.evidence._fingerprint import require_same_data
from pymc_degradation.evidence._marginal_likelihood import Evidence

type ModelPrior = Mapping[Any, float] | Sequence[float] | None

# Kass and Raftery (1995), section 3.2, by twice the log Bayes factor.
_STRENGTHS = {
    10: "very strong",
    6: "strong",
    2: "positive",
    0: "not worth more than a bare mention",
}


def prior_weights(prior: ModelPrior, labels: Sequence[Hashable]) -> np.ndarray:
    """Resolve the models' prior probabilities, which are equal by default."""
    if len(labels) < 2:
        raise ValueError("At least two models are needed.")
    if isinstance(prior, Mapping | pd.Series):
        if set(prior.keys()) != set(labels):
            raise ValueError(
                f"prior names {list(prior.keys())}, but the models are {list(labels)}."
            )
        prior = [prior[label] for label in labels]
    weights = np.ones(len(labels)) if prior is None else arguments.number_list("prior", prior)
    if weights.shape != (len(labels),) or not np.all((weights > 0) & (weights < np.inf)):
        raise ValueError(f"prior must give each of {list(labels)} a positive weight, not {prior}.")
    return weights / weights.sum()


def odds_table(
    labels: Sequence[Hashable], log_evidence: np.ndarray, prior: np.ndarray
) -> pd.DataFrame:
    """Tabulate each model against the one with the highest evidence."""
    factors = log_evidence - log_evidence.max()
    strength = [next(word for edge, word in _STRENGTHS.items() if -2 * f >= edge) for f in factors]
    strength[int(factors.argmax())] = "best"
    return pd.DataFrame(
        {
            "log_bayes_factor": factors,
            "probability": softmax(factors + np.log(prior)),
            "strength": strength,
        },
        index=pd.Index(labels, name="model"),
    )


def compare_evidence(
    evidences: Mapping[str, Evidence], prior: ModelPrior = None, *, check_data: bool = True
) -> pd.DataFrame:
    """Compare models by their marginal likelihoods.

    Parameters
    ----------
    evidences : mapping of str to Evidence
        The estimates, by model name.
    prior : mapping or sequence of float, optional
        The models' prior weights; equal by default.
    check_data : bool, default True
        Refuse models whose observed values differ. Turn it off only if they are the same data in
        another form with a unit Jacobian, such as levels and their increments.

    Returns
    -------
    pandas.DataFrame
        By name, most probable first: `log_evidence`, `mcse`, `log_bayes_factor` against the model
        of highest evidence, `probability`, `strength` of the evidence against each model in the
        words of Kass and Raftery, and `reliable`.

    Examples
    --------
    >>> first, second = (dg.Evidence(value, 0.01, True, "bridge") for value in (-7.1, -4.8))
    >>> dg.compare_evidence({"log": first, "odds": second})["strength"].to_dict()
    {'odds': 'best', 'log': 'positive'}
    """
    evidences = arguments.mapping("evidences", evidences)
    names = list(evidences)
    weights = prior_weights(prior, names)
    for name, evidence in evidences.items():
        if not isinstance(evidence, Evidence):
            raise TypeError(f"{name!r} is a {type(evidence).__name__}, and not an Evidence.")
        if not np.isfinite(evidence.log_evidence):
            raise ValueError(
                f"The evidence of {name!r} is {evidence.log_evidence}: {evidence.reason}."
            )
    aitkin = [name for name in names if evidences[name].method == "aitkin"]
    if 0 < len(aitkin) < len(names):
        raise ValueError(f"The Aitkin values of {aitkin} cannot be compared with true evidence.")
    if arguments.flag("check_data", check_data):
        require_same_data({name: evidence._data for name, evidence in evidences.items()})
    for name, evidence in evidences.items():
        if not evidence.reliable:
            warn(
                f"The evidence of {name!r} is not reliable: {evidence.reason}.",
                UnreliableEstimateWarning,
            )

    table = odds_table(names, np.array([e.log_evidence for e in evidences.values()]), weights)
    table.insert(0, "log_evidence", [e.log_evidence for e in evidences.values()])
    table.insert(1, "mcse", [e.mcse for e in evidences.values()])
    table["reliable"] = [e.reliable for e in evidences.values()]
    return table.sort_values("probability", ascending=False, kind="stable")
