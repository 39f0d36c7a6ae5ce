"""Simulate a planned test many times, and fit each as its user would."""

from collections import Counter
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import Finding, UnreliableEstimateWarning, collected_warnings
from pymc_degradation._base.jobs import Bar, outcome_of, run_named
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import pooled
from pymc_degradation.fitting._internal import ModelInputs, ModelSpec
from pymc_degradation.planning._experiment import Goal
from pymc_degradation.planning._plan import Plan
from pymc_degradation.planning._source import Source
from pymc_degradation.results._internal import NewUnit, questions, unjudged_fit
from pymc_degradation.sampling._internal import Options, shows_progress

_SHORT_RUN = {"chains": 2, "draws": 500}
# A few poorly sampled fits hardly move the scatter.
_MOST_POOR = 0.1


def _estimate(given: ModelInputs[Any], goal: Goal, options: Options) -> dict[str, float]:
    fit = unjudged_fit(given, options)
    life = questions.lifetime(fit._model, fit._posterior, goal.threshold, NewUnit(goal.at))
    ages = life.quantile(goal.quantile)
    low, median, high = np.quantile(ages, [0.05, 0.5, 0.95], method="inverted_cdf")
    is_poor = bool(fit._sampling_faults(lenient=True))
    return {"estimate": median, "low": low, "high": high, "is_poor": is_poor}


def _inputs(source: Source, data: Paths | Lifetimes) -> ModelInputs[Any]:
    spec: ModelSpec[Any] = source.model._spec
    if source.fit is None:
        return spec._given(data)
    given = spec._given(pooled(source.fit.data, data))
    return replace(given, failures=source.model.description().failures)


def simulated_fits(
    source: Source, plan: Plan, goal: Goal, count: int, executor: Executor | None, options: Options
) -> tuple[pd.DataFrame, list[Finding]]:
    """Return a row for each test that could be fitted, and any doubts."""
    rng, points, jobs = arguments.generator(options.get("random_seed")), [], {}
    for i, own in enumerate(rng.spawn(count), 1):
        point, truth = source.truth(own)
        given = _inputs(source, source.experiment.simulate(truth, plan, own))
        quiet = {**_SHORT_RUN, **options, "progressbar": False, "random_seed": own.spawn(1)[0]}
        jobs[i] = partial(outcome_of, partial(_estimate, given, goal, quiet))
        points.append(point)
    with Bar(shows_progress(options)) as bar:
        outcomes = run_named(jobs, executor, bar.steps("Simulated test", list(jobs)))

    errors = [x.error for x in outcomes.values() if x.error is not None]
    if len(errors) == count:
        errors[0].add_note("This was in the fit of a simulated test.")
        raise errors[0]
    fits = pd.DataFrame.from_dict({i: x.result for i, x in outcomes.items() if x.result}, "index")
    with collected_warnings():
        truths = np.exp(source.experiment.log_goal(np.vstack(points), goal))
    fits.insert(0, "truth", truths[fits.index - 1])
    faults = []
    if errors:
        [(commonest, _)] = Counter(map(str, errors)).most_common(1)
        faults.append(f"{len(errors)} of them could not be fitted, and are left out ({commonest})")
    if (poor := fits.pop("is_poor").mean()) > _MOST_POOR:
        faults.append(f"{poor:.0%} of the fits were poorly sampled; try a larger draws=")
    doubts = [Finding(UnreliableEstimateWarning, f"Of the simulated tests, {x}.") for x in faults]
    return fits.rename_axis("test"), doubts
