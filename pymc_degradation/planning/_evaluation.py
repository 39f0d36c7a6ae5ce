"""How well a given plan will estimate a quantile of life."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from scipy import special

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.display import Displayable, number_in_table
from pymc_degradation._base.exceptions import (
    Finding,
    IdentifiabilityWarning,
    UnreliableEstimateWarning,
    collected_warnings,
    warn_of,
)
from pymc_degradation._base.jobs import check_executor
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.fitting._internal import LifetimeModel
from pymc_degradation.planning._assumed import Assumed
from pymc_degradation.planning._experiment import Goal
from pymc_degradation.planning._plan import Plan, read_plan, row_of_plan
from pymc_degradation.planning._simulated_fits import simulated_fits
from pymc_degradation.planning._source import Outlook, Source, left_open
from pymc_degradation.results import Fit
from pymc_degradation.sampling._internal import sampler_options

_FEWEST_FAILURES = 4
_DRAWS_OF_FAILURES = 200


@dataclass(frozen=True, repr=False)
class Evaluation(Displayable):
    """How well a test will estimate a quantile of life. `evaluate` makes it.

    Attributes
    ----------
    error : float
        The large-sample standard error of the log of the quantile. From a fit, it counts what that
        has shown already, and is the root of the variance averaged over the posterior.
    error_alone : float
        The same from the new test alone. It is infinite if that cannot identify the quantile.
    life : float
        The quantile under the assumed values, or its posterior median.
    table : pandas.DataFrame
        The plan, with the `expected_failures` of each group by its end. For paths and specimens,
        those are the units that will have passed the threshold.
    fits : pandas.DataFrame or None
        For each simulated test: the `truth`, and the `estimate` with its 90 % interval from `low`
        to `high`.
    """

    error: float
    error_alone: float
    life: float
    table: pd.DataFrame
    fits: pd.DataFrame | None
    _goal: str
    _present_error: float | None
    _doubts: list[str] = field(default_factory=list)

    @property
    def factor(self) -> float:
        """The 90 % interval will reach from the estimate over this to the estimate times this."""
        with np.errstate(over="ignore"):
            return float(np.exp(special.ndtri(0.95) * self.error))

    @property
    def _misses(self) -> pd.Series:
        fits = pd.DataFrame({"estimate": [], "truth": []}) if self.fits is None else self.fits
        return np.log(fits["estimate"] / fits["truth"])

    @property
    def scatter(self) -> float:
        """The standard deviation of the simulated fits' errors in the log; NaN without any."""
        return float(self._misses.std())

    @property
    def bias(self) -> float:
        """The mean error of the simulated fits in the log. Above 0, lives come out too long."""
        return float(self._misses.mean())

    def _lines_on_fits(self) -> list[str]:
        if self.fits is None:
            return []
        count, fits = len(self.fits), self.fits
        inside = fits["truth"].between(fits["low"], fits["high"]).mean()
        return [
            f"In {count} simulated tests, the log of the estimate scatters by {self.scatter:.3g} "
            f"(± {self._misses.sem() / 2**0.5:.2g}), with a bias of {self.bias:+.2g} "
            f"(± {self._misses.sem():.2g}); {inside:.0%} of the 90% intervals hold the truth"
        ]

    def _lines(self) -> list[str]:
        lines = [
            f"A test to estimate {self._goal}, which is about {number_in_table(self.life)}",
            f"The standard error of its log will be {self.error:.4g}, so its 90% interval will "
            f"reach a factor of {self.factor:.3g} either way",
        ]
        if self._present_error is None:
            lines.append("That is for the new test alone, if the assumed values are true")
        else:
            lines.append(
                "That counts what the fit has shown already, and is averaged over its posterior. "
                f"Without the new test the error is {self._present_error:.4g}, and from that alone "
                f"it would be {self.error_alone:.4g}"
            )
        return lines + self._lines_on_fits() + self._doubts

    def _table(self) -> pd.DataFrame:
        return self.table


def _expected_failures(source: Source, plan: Plan, goal: Goal) -> np.ndarray:
    points, stress = source.evenly_spaced(_DRAWS_OF_FAILURES), source.model.stress
    with collected_warnings():
        lives = (
            source.experiment.life(points, stress.as_given(plan.at(i)), goal.threshold)
            for i in range(len(plan))
        )
        pairs = zip(lives, plan.duration, strict=True)
        return plan.units * [life.failure_probability(end).item() for life, end in pairs]


def _doubt_few_failures(source: Source, plan: Plan, failures: np.ndarray) -> list[Finding]:
    if not isinstance(source.model, LifetimeModel):
        return []
    levels = [source.model.stress.describe(plan.at(i), 4) for i in range(len(plan))]
    by_level = pd.Series(failures, levels)[plan.units > 0].groupby(level=0, sort=False).sum()
    few = [f"{x:.2g}{at and ' at '}{at}" for at, x in by_level.items() if x < _FEWEST_FAILURES]
    fault = (
        f"The plan expects under {_FEWEST_FAILURES} failures at a level: {'; '.join(few)}. The "
        "test may give none there, and the large-sample error may be too hopeful."
    )
    remedy = "Add units or time, or check with simulations=."
    return [Finding(UnreliableEstimateWarning, fault, remedy)] if few else []


def _doubt_identity(names: list[str], goal: Goal, error: float) -> list[Finding]:
    if not names:
        return []
    outcome = f"{goal.name} does not depend on that."
    if error == np.inf:
        outcome = f"So it cannot estimate {goal.name}."
    fault = f"The plan cannot identify the model: it leaves {names} open. {outcome}"
    remedy = "Add a level of stress, an age or readings, or fix a parameter." * (error == np.inf)
    return [Finding(IdentifiabilityWarning, fault, remedy)]


def evaluated(source: Source, plan: Plan, goal: Goal) -> Evaluation:
    """Warn of any doubts, and keep them for the printed result."""
    model, experiment = source.model, source.experiment
    outlook = Outlook(source, goal, max(experiment.draws, 3 * len(experiment.coordinates)))
    used = np.flatnonzero(plan.units > 0)
    with collected_warnings() as doubts:
        by_group = experiment.information(outlook.points, plan[used]).of(plan.units[used])
    refuse_rows(
        ~np.isfinite(by_group).all(axis=(0, 2, 3)),
        "levels run away or leave the model's range within this duration; shorten it",
        lambda i: row_of_plan(used[i]),
    )
    information, failures = by_group.sum(axis=1), _expected_failures(source, plan, goal)
    error = outlook.error(information + outlook.before)
    names = np.array(experiment.coordinates.names)[left_open(information)].tolist()
    doubts, lines = doubts + _doubt_few_failures(source, plan, failures), []
    if source.fit is None:
        doubts = _doubt_identity(names, goal, error) + doubts
    else:
        lines = [f"By itself the new test leaves {names} open"] * bool(names) + source.fit._doubts()
    warn_of(doubts)
    where = model.stress.describe(model.stress.checked("at", goal.at))
    return Evaluation(
        error,
        outlook.error(information),
        float(np.exp(np.median(outlook.present_log_goal))),
        plan.as_table(model).assign(expected_failures=failures),
        None,
        goal.name + (where and f" at {where}"),
        None if source.fit is None else float(outlook.present_log_goal.std(ddof=1)),
        [*lines, *(f"CAUTION: {x}" for x in doubts)],
    )


def evaluate(
    source: Fit | Assumed,
    plan: pd.DataFrame,
    *,
    quantile: float = 0.1,
    at: Any = None,
    threshold: Any = None,
    simulations: int = 0,
    executor: Executor | None = None,
    **sample_kwargs: Any,
) -> Evaluation:
    """Say how well a test will estimate a quantile of life.

    Parameters
    ----------
    source : Fit or Assumed
        What is known so far. From a fit, the precision is averaged over its posterior, and counts
        what its data have shown.
    plan : pandas.DataFrame
        A row for each group: its `units`, its `duration` and its stresses. Paths also take the
        number of `readings`, which are evenly spaced and end at the duration. Specimens are
        measured at their duration, which is 0 if they are unaged, and each row is one batch.
        Only a simulation needs whole units.
    quantile : float, default 0.1
        The share of the units that have failed by the age to be estimated: 0.1 gives B10.
    at, threshold : optional
        The stress in use and the failure level, as in `Fit.lifetime`.
    simulations : int, default 0
        Also simulate so many tests, and fit each. From a fit, each has its truth from one draw, and
        is fitted together with the earlier data.
    executor : concurrent.futures.Executor, optional
        Where to run those fits.
    **sample_kwargs
        For those fits, as in `fit`; by default 2 chains of 500 draws. `random_seed` also seeds the
        tests.

    Examples
    --------
    >>> guess = dg.planning.assume(dg.AcceleratedLife(), {"alpha": 2, "beta": 900})
    >>> plan = pd.DataFrame({"units": [30], "duration": [600]})
    >>> round(dg.planning.evaluate(guess, plan).error, 2)
    0.25
    """
    known, count = (
        Source.of(source, threshold),
        arguments.whole_number("simulations", simulations, 0),
    )
    if count == 1:
        arguments.refuse("simulations", "0, or at least 2 to show a scatter", simulations)
    check_executor(executor)
    sampler_options(sample_kwargs)
    arguments.generator(sample_kwargs.get("random_seed"))
    groups, goal = read_plan(plan, known.model), known.goal(quantile, at, threshold)
    known.warn_of_slips(groups)
    known = known.scaled_for(groups[groups.units > 0])
    result = evaluated(known, groups, goal)
    if not count:
        return result
    fits, doubts = simulated_fits(known, groups, goal, count, executor, sample_kwargs)
    warn_of(doubts)
    return replace(result, fits=fits, _doubts=[*result._doubts, *(f"CAUTION: {x}" for x in doubts)])


def simulate(
    source: Fit | Assumed, plan: pd.DataFrame, random_seed: RandomSeed = None
) -> Paths | Lifetimes:
    """Return the data that a test might give. From a fit, one of its draws is the truth.

    The arguments are those of `evaluate`. Paths go on to the end, past any threshold.
    """
    known, rng = Source.of(source), arguments.generator(random_seed)
    return known.experiment.simulate(known.truth(rng)[1], read_plan(plan, known.model), rng)
