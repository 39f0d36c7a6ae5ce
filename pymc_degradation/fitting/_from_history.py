"""The candidates of an average that learn from the units which have failed."""

from dataclasses import dataclass

import numpy as np

from scipy import stats

from pymc_degradation.data import Paths
from pymc_degradation.distributions._internal import evaluate
from pymc_degradation.fitting._lifetimes import LifetimeModel
from pymc_degradation.fitting._model import Posterior
from pymc_degradation.fitting._modes import Modes
from pymc_degradation.history._internal import (
    SCORES,
    FleetHistory,
    PathTemplate,
    StateRegression,
    UnitRecords,
)
from pymc_degradation.life._internal import (
    Formulas,
    Remaining,
    Stretched,
    WeightedLives,
    from_quantiles,
)
from pymc_degradation.stress._internal import StressDesign, of_rows

_NORMAL_WEIGHTS = stats.norm.pdf(SCORES) / (stats.norm.pdf(SCORES) @ SCORES**2)


@dataclass(frozen=True)
class AgeAlone:
    """A model of the `history`'s lifetimes, which answers for paths and ignores their levels."""

    history: FleetHistory
    lifetimes: LifetimeModel

    @property
    def stress(self) -> StressDesign:
        return self.lifetimes.stress

    def lives_left(self, posterior: Posterior, records: UnitRecords) -> WeightedLives:
        """Return them by draw, unit and node."""
        conditions = of_rows(records.stress.conditions, records.last_rows)
        law, params = Modes(self.lifetimes.modes, posterior).law(conditions)
        log_alive = evaluate(law.log_probability, records.age, *params, upper=True)
        log_alive = np.where(records.has_failed, -np.inf, log_alive)
        everyone = np.ones((posterior.size, len(records.age)))
        lives = WeightedLives.of(
            Remaining(Formulas(law)), [records.age, log_alive, *params], everyone
        )
        return lives.map(lambda x: x[..., None])

    def log_likelihoods(self, posterior: Posterior) -> np.ndarray:
        """Return that of each unit of the history, by draw."""
        records = self.history.records
        conditions = of_rows(records.stress.conditions, records.last_rows)
        law, params = Modes(self.lifetimes.modes, posterior).law(conditions)
        of_survivors = evaluate(law.log_probability, records.life, *params, upper=True)
        return np.where(records.has_failed, evaluate(law.logp, records.life, *params), of_survivors)


@dataclass(frozen=True)
class RegressionModel:
    """A regression of the life left, or a template, with its intervals scaled by `spread`.

    Its posterior has one standard normal variable, `shared_error`. That stands for the error which
    all units share, since they are predicted from the same failures.
    """

    regression: StateRegression | PathTemplate
    spread: float = 1.0
    other_questions = "It answers remaining_life() and lifetime(); ask the average for the rest."

    @property
    def name(self) -> str:
        return type(self.regression).__name__

    @property
    def history(self) -> FleetHistory:
        return self.regression.history

    @property
    def data(self) -> Paths:
        return self.history.records.paths

    @property
    def stress(self) -> StressDesign:
        return self.history.stress

    def predictive(self, log_lives: np.ndarray, failed: np.ndarray) -> WeightedLives:
        """Take the regression's quantiles; return each unit's law, on one axis."""
        medians = log_lives[:, [len(SCORES) // 2]]
        return from_quantiles(SCORES, medians + self.spread * (log_lives - medians), failed)

    def by_draw(
        self, posterior: Posterior, log_lives: np.ndarray, failed: np.ndarray
    ) -> WeightedLives:
        """Split the scatter of that law into the shared error and each unit's own."""
        lives, medians = self.predictive(log_lives, failed), np.exp(log_lives[:, len(SCORES) // 2])
        deviation = self.spread * (log_lives @ (SCORES * _NORMAL_WEIGHTS))
        shared = 1 / (self.history.n_failed + 1)
        targets = medians * np.exp(np.sqrt(shared) * deviation * posterior["shared_error"])
        params = targets, medians, np.sqrt(1 - shared), *lives.params
        return WeightedLives.of(Stretched(lives.law), params).map(lambda x: x[..., None])


type HistoryModel = AgeAlone | RegressionModel
