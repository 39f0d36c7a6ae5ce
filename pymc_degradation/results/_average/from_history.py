"""The answers of the candidates that learn from failed units, and the fit of the regression."""

from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from numpy.random import Generator
from scipy import special

from pymc_degradation._base.display import lines_of
from pymc_degradation._base.exceptions import DataWarning, ExtrapolationWarning, Finding
from pymc_degradation.data._internal import has_repairs, named_units
from pymc_degradation.fitting._internal import AgeAlone, HistoryModel, Posterior, RegressionModel
from pymc_degradation.history._internal import FleetHistory, UnitRecords
from pymc_degradation.life import Life
from pymc_degradation.life._internal import WeightedLives
from pymc_degradation.parts._internal import AskedThreshold
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._fit import Fit
from pymc_degradation.results._paths.service import with_cautions
from pymc_degradation.results._predictor import Predictor
from pymc_degradation.results._questions import NewUnit, Report, ServiceQuery
from pymc_degradation.results._reach import LevelReach, with_reach
from pymc_degradation.results._storage import stored_regression
from pymc_degradation.stress._internal import Stresses


def _with_reach(life: Life, history: FleetHistory, stresses: Stresses) -> Life:
    records, stress = history.records, history.stress
    failed = f"{records.has_failed.sum()} of {len(records.age)} units"
    reach = LevelReach(True, f"{failed} have {history.fate}")
    return with_reach(life, reach, stress.beyond(stress.reached(stresses)), records.age.max())


def _life_of(
    records: UnitRecords, lives: WeightedLives, posterior: Posterior, history: FleetHistory
) -> Life:
    life = Life(lives, posterior.coords, records.paths.time_name, records.ages_by_name)
    life = _with_reach(life, history, records.stress.conditions)
    if not records.has_come_back.any():
        return life
    doubt = (
        f"The level of {named_units(records.paths, records.has_come_back)} has reached "
        f"{history.threshold:.10g} and come back. The history counts that as a failure, and the "
        "models of paths do not. Delete the reading if it is wrong, or mark a renewal."
    )
    return with_cautions(life, DataWarning, [doubt])


@questions.remaining_life.answered_for(AgeAlone)
def _remaining_life_by_age(
    model: AgeAlone, posterior: Posterior, threshold: AskedThreshold, service: ServiceQuery
) -> Life:
    records = model.history.in_service(service.data)
    return _life_of(records, model.lives_left(posterior, records), posterior, model.history)


@questions.lifetime.answered_for(AgeAlone)
def _lifetime_by_age(
    model: AgeAlone, posterior: Posterior, threshold: AskedThreshold, unit: NewUnit
) -> Life:
    return questions.lifetime(model.lifetimes, posterior, None, unit)


def can_answer(model: HistoryModel, threshold: object, units: object) -> bool:
    """Say whether the history tells the life of these units, up to this threshold."""
    if threshold != model.history.threshold:
        return False
    if isinstance(units, ServiceQuery):
        return units.at is None and units.units is None and not has_repairs(units.data)
    is_usual = isinstance(units, NewUnit) and units.level is None
    return is_usual and (isinstance(model, AgeAlone) or not model.stress.terms)


def _require_own_question(model: RegressionModel, threshold: AskedThreshold, units: object) -> None:
    if not can_answer(model, model.history.threshold if threshold is None else threshold, units):
        raise ValueError(
            f"The {model.regression.title} knows only of units that {model.history.fate}, and "
            "went on as the fleet's own did. Ask the average."
        )


@questions.remaining_life.answered_for(RegressionModel)
def _remaining_life_by_state(
    model: RegressionModel, posterior: Posterior, threshold: AskedThreshold, service: ServiceQuery
) -> Life:
    _require_own_question(model, threshold, service)
    records = model.history.in_service(service.data)
    log_lives, found = model.regression.predict(records)
    lives = model.by_draw(posterior, log_lives, records.has_failed)
    of_running = {doubt: holds & ~records.has_failed for doubt, holds in found.items()}
    doubts = [x.format(named_units(records.paths, of)) for x, of in of_running.items() if of.any()]
    life = _life_of(records, lives, posterior, model.history)
    return with_cautions(life, ExtrapolationWarning, doubts)


@questions.lifetime.answered_for(RegressionModel)
def _lifetime_by_state(
    model: RegressionModel, posterior: Posterior, threshold: AskedThreshold, unit: NewUnit
) -> Life:
    _require_own_question(model, threshold, unit)
    stresses = model.stress.planned("at", unit.at)
    lives = model.by_draw(posterior, model.regression.of_new_unit(), np.zeros(1, bool))
    return _with_reach(Life(lives, posterior.coords, model.data.time_name), model.history, stresses)


@Fit.register
class RegressionFit(Predictor):
    """A candidate of an average: the regression of the life left, or the template of a path.

    It has no likelihood, and so no PyMC `model`. It is saved with its average.
    """

    _model: RegressionModel
    model = None

    def __init__(self, model: RegressionModel, idata: xr.DataTree) -> None:
        self._model, self.idata = model, idata
        self.problems: list[str] = []

    @classmethod
    def with_draws(cls, model: RegressionModel, chains: int, draws: int, rng: Generator) -> Self:
        # Each chain has one value from each of equally likely stretches.
        scores = special.ndtri((np.arange(draws) + 0.5) / draws)
        errors = ("chain", "draw"), rng.permuted(np.tile(scores, (chains, 1)), axis=1)
        posterior = xr.Dataset(
            {"shared_error": errors}, {"chain": range(chains), "draw": range(draws)}
        )
        return cls(model, xr.DataTree.from_dict({"posterior": posterior}))

    @property
    def _posterior(self) -> Posterior:
        return Posterior(self.idata["posterior"].to_dataset(), {})

    @cached_property
    def _report(self) -> Report:
        return Report(passed=["the lives of held-out units"])

    def _with_misfits[T](self, prediction: T, threshold: AskedThreshold = None) -> T:
        return prediction

    def _sampling_faults(self, lenient: bool = False) -> list[Finding]:
        return []

    def _stored(self) -> xr.DataTree:
        return stored_regression(self._model, self.idata)

    def _lines(self) -> list[str]:
        history = self._model.history
        return [
            f"The {self._model.regression.title} from {history.n_failed} units that {history.fate}",
            *lines_of(self.data),
        ]
