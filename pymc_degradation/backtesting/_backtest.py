"""Cut paths short, refit, and set the predicted remaining lives against the real ones."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    DataError,
    DataWarning,
    UnreliableEstimateWarning,
    warn,
)
from pymc_degradation._base.jobs import Bar, check_executor, outcome_of, run_named
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.backtesting._result import (
    CROSSED,
    FAILED,
    NOT_CROSSED,
    QUANTILES,
    Backtest,
    scored,
)
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    crossings_to_test,
    cut_at,
    find_column,
    has_failures,
    recorded_ends,
    refuse_marks,
    require_paths,
    row_names,
)
from pymc_degradation.life._internal import ages_of, log_chance_between
from pymc_degradation.models import ModelAverage
from pymc_degradation.models._internal import ProcessModel
from pymc_degradation.sampling._internal import Options, shows_progress

# A reading at the very age of a cut is kept, whichever way the product is rounded.
_ROUNDING = 1e-12
_USUAL_CUTS = (0.4, 0.7)
# A recorded failure is scored by the chance of a stretch of this share of the median life.
_BIN = 0.02
# The CRPS is twice the mean pinball loss over all quantiles. This is the midpoint rule for that.
_CRPS_LEVELS = (np.arange(20) + 0.5) / 20


def _statuses(crossings: pd.DataFrame, whole: float) -> np.ndarray:
    if not 0 <= arguments.number("whole", whole) < 1:
        arguments.refuse("whole", "a share from 0 to below 1", whole)
    is_whole = np.diff(np.floor(np.arange(len(crossings) + 1) * whole + _ROUNDING)) > 0
    statuses = np.select(
        [is_whole, crossings["earliest"].isna(), crossings["real"].isna()],
        ["whole", "crossed at first", NOT_CROSSED],
        CROSSED,
    )
    if CROSSED not in statuses:
        raise DataError(f"whole={whole:g} leaves every unit that reached the threshold uncut.")
    if is_whole.any() and crossings["real"][is_whole].isna().all():
        doubt = f"None of the units that whole={whole:g} leaves uncut has reached the threshold"
        warn(f"{doubt}, so the fits learn of no failure from them.", DataWarning)
    return statuses


def _statuses_at_age(crossings: pd.DataFrame, statuses: np.ndarray, age: float) -> np.ndarray:
    """Set aside the units of which a cut at this age hides nothing, or would leave nothing."""
    is_cut, age = np.isin(statuses, [CROSSED, NOT_CROSSED]), age * (1 + _ROUNDING)
    reasons = {
        "crossed before": crossings["latest"] <= age,
        "ended before": crossings["end"] <= age,
        "first read later": crossings["first"] > age,
    }
    return np.select([is_cut & x for x in reasons.values()], list(reasons), statuses)


def _checked_cuts(cuts: ArrayLike, ages: ArrayLike | None) -> list[float]:
    if ages is None:
        shares = np.unique(arguments.number_list("cuts", cuts, 0, 1))
        return [arguments.share("cuts", x) for x in shares]
    if cuts is not _USUAL_CUTS:
        raise ValueError("Give either cuts, which are shares of each life, or ages, but not both.")
    return [
        arguments.positive("ages", x) for x in np.unique(arguments.number_list("ages", ages, 0))
    ]


def _real_rows(early: Paths, crossings: pd.DataFrame, statuses: np.ndarray) -> pd.DataFrame:
    """Return what became of each unit, in time from its last reading among the `early` ones."""
    age = pd.Series(early.time).groupby(early.unit_index).max()
    left = crossings[["real", "earliest", "latest"]].sub(age, axis=0)
    left[~np.isin(statuses, [CROSSED, NOT_CROSSED])] = np.nan
    return pd.concat([pd.DataFrame({"status": statuses, "age": age}), left], axis=1)


def _refuse_later_changes(paths: Paths, ages: np.ndarray, stresses: list[str]) -> None:
    is_later = (paths.time > ages[paths.unit_index]) & (np.roll(paths.time, 1) > 0)
    for column in stresses:
        cells = paths.covariates[find_column(paths.covariates, column)].to_numpy()
        refuse_rows(
            is_later & (cells != np.roll(cells, 1)),
            f"{column} changes after the cut, and a prediction assumes that it stays; cut later",
            row_names(paths),
        )


def _predicted_rows(
    model: ProcessModel | ModelAverage,
    paths: Paths,
    early: Paths,
    threshold: float | None,
    real: pd.DataFrame,
    options: Options,
) -> pd.DataFrame:
    if isinstance(model, ModelAverage):
        options = {**options, "threshold": threshold}
    fit = model.fit(early, **options)
    scored_from = real["age"].where(real["earliest"].notna(), np.inf)
    _refuse_later_changes(paths, scored_from.to_numpy(), list(fit.reference))
    life = fit.remaining_life(threshold)
    # A failed unit has no life left, and a health index may lack a unit's last readings.
    real = real.iloc[early.units.get_indexer(ages_of(life).index)]
    lags = real["age"] - ages_of(life).to_numpy()

    def quantile(p: float) -> pd.Series:
        return life.next_inspection(p).to_numpy() - lags

    rows = pd.DataFrame({name: quantile(p) for name, p in QUANTILES.items()})
    low, high = (real[name].fillna(0.0) for name in ("earliest", "latest"))
    if threshold is None:
        width = _BIN * paths.failures.median()
        low = low.mask(real["real"].notna(), low // width * width)
        high = high.mask(real["real"].notna(), low + width)
    rows["log_score"] = log_chance_between(life, (low + lags).to_numpy(), (high + lags).to_numpy())
    misses = [real["real"] - quantile(p) for p in _CRPS_LEVELS]
    losses = [miss * (p - (miss < 0)) for miss, p in zip(misses, _CRPS_LEVELS, strict=True)]
    rows["crps"] = 2 * np.mean(losses, axis=0)
    return rows.mask(real["earliest"].isna(), axis=0)


def backtest(
    model: ProcessModel | ModelAverage,
    paths: Paths,
    threshold: float | None = None,
    cuts: ArrayLike = _USUAL_CUTS,
    whole: float = 0.0,
    executor: Executor | None = None,
    *,
    ages: ArrayLike | None = None,
    **sample_kwargs: Any,
) -> Backtest:
    """See whether a model's remaining lives would have come true on your own paths.

    Each unit is cut at a fixed age or at a share of its life, the model is fitted to what is left,
    and its predictions are set against what happened. An average is given the threshold, and so
    learns from the units that are seen to fail.

    Parameters
    ----------
    model : a model of paths, or ModelAverage
        The model, not yet fitted.
    paths : Paths
        The whole records.
    threshold : float, optional
        The failure level. If no unit has reached it, the error names one that can be tested.
        Without one, the recorded failures of `paths` are the real lives, and `whole` or `ages` must
        leave some of them to learn from.
    cuts : float or sequence of float, default (0.4, 0.7)
        The shares of life at which to cut. Each takes one fit. A unit that never reached the
        threshold is cut at that share of its record.
    whole : float, default 0
        The share of the units that stay uncut and unscored, as if they had been run to the end
        before. They are spread evenly: 0.5 leaves every second one whole.
    executor : concurrent.futures.Executor, optional
        Where to run the fits.
    ages : float or sequence of float, optional
        The ages at which to cut, in place of `cuts`. This is the fairer test, since such a cut says
        nothing of a unit's own life.
    **sample_kwargs
        For the fits, as in `fit`.

    Examples
    --------
    >>> model, liners = dg.GammaProcess(), dg.datasets.liner_wear()
    >>> test = dg.backtest(model, liners, 2.0, cuts=0.7, progressbar=False, random_seed=1)
    >>> test.summary().index.tolist()
    [0.7]
    """
    if not isinstance(model, ProcessModel | ModelAverage):
        arguments.refuse("model", "a model of paths, such as dg.GammaProcess()", model)
    is_recorded = threshold is None and isinstance(paths, Paths) and has_failures(paths)
    require_paths("paths", paths, several_measures=is_recorded and isinstance(model, ModelAverage))
    refuse_marks(paths, "A back-test needs whole lives, and")
    if "lifetimes" in sample_kwargs:
        raise TypeError("A back-test is of the paths alone, and takes no lifetimes=.")
    if not is_recorded:
        threshold = arguments.number(
            "threshold", threshold, "a number, unless failures are recorded"
        )
    points = _checked_cuts(cuts, ages)
    check_executor(executor)
    bar = Bar(shows_progress(sample_kwargs))
    rng = arguments.generator(sample_kwargs.get("random_seed"))

    crossings = recorded_ends(paths) if threshold is None else crossings_to_test(paths, threshold)
    statuses = _statuses(crossings, whole)
    lengths = crossings["real"].fillna(crossings["end"]) if ages is None else 1.0
    lengths = np.where(statuses == "whole", np.inf, lengths)
    real, jobs = {}, {}
    for cut in points:
        early = cut_at(paths, cut * lengths * (1 + _ROUNDING))
        at_cut = statuses if ages is None else _statuses_at_age(crossings, statuses, cut)
        if not np.isin(at_cut, [CROSSED, NOT_CROSSED]).any():
            raise DataError(f"No unit is running at the age {cut:g} and is read again after it.")
        if is_recorded and not has_failures(early):
            raise DataError(
                f"The cut at {cut:g} leaves no failure to learn from. Leave some units uncut, as "
                "with whole=0.5."
            )
        real[cut] = _real_rows(early, crossings, at_cut)
        options = sample_kwargs | {"progressbar": False, "random_seed": rng.spawn(1)[0]}
        job = partial(_predicted_rows, model, paths, early, threshold, real[cut], options)
        jobs[cut] = partial(outcome_of, job)
    with bar:
        outcomes = run_named(jobs, executor, bar.steps("Back-testing cut", points))

    errors = {cut: x.error for cut, x in outcomes.items() if x.error is not None}
    if len(errors) == len(points):
        error = errors[points[-1]]
        error.add_note(f"This was in the back-test's fit to the paths cut at {points[-1]:g}.")
        raise error
    remarks = {cut: list(dict.fromkeys(map(str, x.warnings))) for cut, x in outcomes.items()}
    for cut, error in errors.items():
        remarks[cut].append(f"The fit failed: {error}")
        real[cut]["status"] = real[cut]["status"].replace([CROSSED, NOT_CROSSED], FAILED)
        warn(f"The fit at the cut {cut:g} failed: {error}", UnreliableEstimateWarning)
    units = paths.units.rename(paths.unit_name)
    tables = {
        cut: pd.concat([real[cut], outcomes[cut].result], axis=1).set_axis(units) for cut in points
    }
    table = scored(pd.concat(tables, names=["cut"]))
    subject = f"{model!r} to {'the recorded failures' if is_recorded else format(threshold, 'g')}"
    return Backtest(table, remarks, subject, paths.time_name, ages is not None)
