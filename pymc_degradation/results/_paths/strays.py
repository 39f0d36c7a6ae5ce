"""The readings of a fleet that are out of line under a fit."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import Finding
from pymc_degradation.data._internal import (
    Scatter,
    Steps,
    Strays,
    named_rows,
    stray_table,
    with_wild_readings,
)
from pymc_degradation.fitting._internal import MixedPosterior, Mixture, PathModel, Posterior
from pymc_degradation.parts._internal import (
    STUDENT_NOISE,
    Fleet,
    ParamDraws,
)
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._questions import Report, misfit

# Wrong readings spoil a fit that takes them at their word, if they make this share of the scatter.
HARMFUL_SHARE = 0.3
_SUBJECT = "stray readings"


def strays_under(fleet: Fleet, draws: ParamDraws, scatter: Scatter | None = None) -> Strays:
    """Judge the readings at the medians of the `draws`, by their own `scatter` or another's."""
    params = {name: np.median(x, axis=0, keepdims=True) for name, x in draws.items()}
    readings = fleet.readings.one_by_one()
    steps = Steps(*np.empty((3, 0)))
    if len(readings.time):
        steps = fleet.gauge.steps(readings, fleet.unit_parameters(params), params)
    return readings.strays(steps, scatter)


def table_of(fleet: Fleet, strays: Strays) -> pd.DataFrame:
    """Tabulate them, along with any that condensing has met."""
    sign, levels = fleet.readings.sign, fleet.data.level[strays.rows]
    expected = sign * fleet.gauge.less_error(sign * levels, strays.excess)
    return with_wild_readings(stray_table(fleet.data, strays.rows, expected), fleet.data)


def check_strays(
    report: Report,
    fleet: Fleet,
    strays: Strays,
    other_outliers: Callable[[], Finding | None],
    possible: bool,
) -> bool:
    """Add the check to the `report`, and say whether wrong readings have spoilt the fit."""

    def check() -> Finding | None:
        if fleet.noise == STUDENT_NOISE:
            return None
        if strays.share <= HARMFUL_SHARE:
            return other_outliers()
        return misfit(
            f"the reading in {named_rows(fleet.data, strays.rows)} makes {strays.share:.0%} of all "
            "the scatter",
            "mend it, or pass noise='student'",
        )

    is_spoilt = report.run(_SUBJECT, check, possible)
    if len(strays.rows) and _SUBJECT in report.passed:
        report.passed.remove(_SUBJECT)
    return is_spoilt


@questions.stray_readings.answered_for(PathModel)
def stray_readings(model: PathModel, posterior: Posterior) -> pd.DataFrame:
    return table_of(model.fleet, strays_under(model.fleet, posterior))


@questions.stray_readings.answered_for(Mixture)
def _of_average(mixture: Mixture, posterior: MixedPosterior) -> pd.DataFrame:
    return stray_readings(mixture.heaviest, posterior.candidates[next(iter(mixture.path_models))])
