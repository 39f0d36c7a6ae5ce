"""Weigh the candidates by how well their mixture predicts the lives of held-out units.

The models of paths are stacked among themselves first, since they answer some questions alone.
Their mixture is then stacked with the candidates that learn from the failed units. With few of
those, the weights lean towards the ones that the early readings give. If the mixture does
not plainly beat age alone, the weight goes to that.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from numpy.random import Generator

from pymc_degradation._base.exceptions import collected_warnings
from pymc_degradation.data import Paths
from pymc_degradation.fitting._internal import AgeAlone, LifetimeModel, RegressionModel
from pymc_degradation.history._internal import (
    MIXTURE,
    SKILL_COLUMNS,
    FleetHistory,
    HeldOut,
    JointTemplate,
    PathTemplate,
    Stacking,
    StateRegression,
)
from pymc_degradation.models._accelerated_life import AcceleratedLife
from pymc_degradation.results import AveragedFit, Fit
from pymc_degradation.results._internal import RegressionFit, cdf_by_age, cdf_by_state, unjudged_fit
from pymc_degradation.sampling._internal import Options

AGE_ALONE = "age alone"
# The names that a history brings to the table of skill.
TAKEN_NAMES = (AGE_ALONE, StateRegression.title, PathTemplate.title, JointTemplate.title, MIXTURE)
# A regression needs two failed units besides the one that is held out.
MIN_FAILED = 3
# From this many failed units on, the weights come from them alone.
_ENOUGH_FAILED = 6
# The models of paths keep this much weight, and with it their proportions.
_MIN_WEIGHT_OF_PATHS = 0.002
# A learner's own intervals count for this many held-out units, if those find them too narrow.
_UNITS_TO_WIDEN = 4


def trust_in(history: FleetHistory) -> float:
    """Return the share of the weights that its failed units set."""
    return float(
        np.clip((history.n_failed + 1 - MIN_FAILED) / (_ENOUGH_FAILED + 1 - MIN_FAILED), 0, 1)
    )


class Learnt(NamedTuple):
    """The candidates that learn from a history, with their predictions for the `held` units."""

    history: FleetHistory
    held: HeldOut
    fits: dict[str, Fit | RegressionFit]
    cdfs: dict[str, np.ndarray]


def _calibrated(model: RegressionModel, held: HeldOut) -> tuple[RegressionModel, np.ndarray]:
    """Scale its intervals towards the scatter of the held-out lives; return its cdfs of those."""
    log_lives, count = model.regression.predict(held.cases).log_lives, held.n_failed_units
    dispersion = held.dispersion(cdf_by_state(model, log_lives, held))
    prior_units = _UNITS_TO_WIDEN if dispersion > 1 else model.regression.units_to_narrow
    model = replace(model, spread=dispersion ** (count / (count + prior_units)))
    return model, cdf_by_state(model, log_lives, held)


def learn_from(history: FleetHistory, options: Options, rng: Generator) -> Learnt | None:
    """Return nothing if the history has too few failed units to hold any out."""
    if history.n_failed < MIN_FAILED:
        return None
    lives = AcceleratedLife("lognormal", history.terms)
    quiet = {**options, "progressbar": False, "random_seed": rng}
    with collected_warnings():  # The average gives them, if this candidate has a say.
        by_age = unjudged_fit(lives._given(history.lifetimes()), quiet)
    posterior, records = by_age._posterior, history.records
    typical = {name: float(np.median(posterior[name])) for name in history.stress.names}
    log_factors = records.stress.rows[records.last_rows].log_factor(typical)
    if (held := HeldOut.of(history, np.exp(log_factors))) is None:
        return None

    age_alone, sizes = AgeAlone(history, cast(LifetimeModel, by_age._model)), posterior.coords.sizes
    fits: dict[str, Fit | RegressionFit] = {AGE_ALONE: by_age}
    cdfs = {AGE_ALONE: cdf_by_age(age_alone, posterior, held)}
    learners: list[StateRegression | PathTemplate]
    learners = [StateRegression(history, rng), PathTemplate(history, typical)]
    if JointTemplate.count_of_contrasts(history):
        learners.append(JointTemplate(history, typical))
    for learner in learners:
        model, cdfs[learner.title] = _calibrated(RegressionModel(learner), held)
        fits[learner.title] = RegressionFit.with_draws(model, sizes["chain"], sizes["draw"], rng)
    return Learnt(history, held, fits, cdfs)


def cases_for_paths(held: HeldOut, per_unit: int | None) -> Paths:
    with collected_warnings():  # They would be of readings that are no unit's latest.
        return held.cases.paths if per_unit is None else held.cases.paths.condensed(per_unit)


def stacked(
    learnt: Learnt, of_paths: AveragedFit, cdfs_of_paths: Mapping[str, np.ndarray]
) -> AveragedFit:
    """Take the average that the early readings give, and the predictions of its candidates."""
    held, trust = learnt.held, trust_in(learnt.history)
    early, tried = pd.Series(of_paths.weights), list(cdfs_of_paths)
    within = (1 - trust) * early if tried else early
    cdfs = {**cdfs_of_paths, **learnt.cdfs}

    def mixture(weights: pd.Series) -> np.ndarray:
        known = weights[weights.index.isin(list(cdfs))] + 1e-12
        return np.average([cdfs[name] for name in known.index], axis=0, weights=known)

    if tried:
        within[tried] += trust * held.stacking_weights(list(cdfs_of_paths.values()))
        groups = trust * held.stacking_weights([*learnt.cdfs.values(), mixture(within)])
    else:
        groups = trust * np.append(held.stacking_weights(list(learnt.cdfs.values())), 0.0)
    of_history = groups[:-1] * min(1, (1 - _MIN_WEIGHT_OF_PATHS) / max(groups[:-1].sum(), 1e-12))
    weights = pd.concat([pd.Series(of_history, list(learnt.cdfs)), (1 - of_history.sum()) * within])

    credit = held.credit(mixture(weights), cdfs[AGE_ALONE])
    of_age = min(trust, 1 - _MIN_WEIGHT_OF_PATHS)
    fallback = ((1 - of_age) * within).reindex(weights.index, fill_value=0.0)
    fallback[AGE_ALONE] = of_age
    weights = credit * weights + (1 - credit) * fallback

    widening = held.least_widening(mixture(weights))
    cdfs[MIXTURE] = held.widened(mixture(weights), widening)
    baseline = held.crps(cdfs[AGE_ALONE])
    rows = {name: (held.crps(cdf) / baseline, held.coverage(cdf)) for name, cdf in cdfs.items()}
    scores = pd.DataFrame.from_dict(rows, "index", columns=SKILL_COLUMNS)
    stacking = Stacking(learnt.history, scores, held.n_failed_units, trust, widening)
    fits = {**of_paths.fits, **learnt.fits}
    return AveragedFit(fits, weights.to_dict(), of_paths._notes, stacking)
