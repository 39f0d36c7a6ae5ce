"""Lives whose draws come from several models, and what else other folders do with a `Life`."""

import math

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_degradation._base.numpy_mode import log1mexp
from pymc_degradation.life._life import Life
from pymc_degradation.life._remarks import with_notes
from pymc_degradation.life._weighted import WeightedLives, joined


def mixed_life(lives: Sequence[Life]) -> Life:
    """Join lives of the same units, chain by chain. Each counts by its number of draws."""
    first, chains = lives[0], lives[0]._draws.sizes["chain"]
    draws = first._draws.followed_by([life._draws for life in lives[1:]])
    ends = np.cumsum([0, *(life._n_draws for life in lives)])
    order = np.hstack([x.reshape(chains, -1) for x in map(np.arange, ends[:-1], ends[1:])]).ravel()
    mixture = joined([life._mixture for life in lives])[order]
    has_mean = np.vstack([np.broadcast_to(x._has_mean, (x._n_draws, 1)) for x in lives])[order]
    mixed = Life(mixture, draws, first._time_name, first._ages, has_mean)
    mixed._cautions = list(dict.fromkeys(doubt for life in lives for doubt in life._cautions))
    return with_notes(mixed, first._notes)


def log_chance_between(life: Life, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return each unit's log predictive chance of failing after `low`, and by `high`."""

    def between(units: WeightedLives, part: slice) -> np.ndarray:
        failed = [units.log_tail(False, t[part]) for t in (high, low)]
        alive = [units.log_tail(True, t[part]) for t in (low, high)]
        larger, smaller = np.where(failed[0] < alive[0], failed, alive)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(larger > smaller, larger + log1mexp(smaller - larger), -np.inf)

    return life._by_unit(between)


def _evenly_spaced(life: Life, most_units: int) -> slice:
    return np.s_[:: math.ceil(life._n_units / most_units)]


def _predictive_quantile(by_draw: WeightedLives, risk: float) -> np.ndarray:
    return by_draw.map(lambda x: x.swapaxes(0, 1).reshape(x.shape[1], -1)).quantile(risk)


def error_of_risk(life: Life, risk: float, most_units: int) -> float:
    """Return the largest relative Monte Carlo error of that `risk`, among evenly spaced units.

    It is one standard error, were the draws independent.
    """
    by_draw = life._mixture[:, _evenly_spaced(life, most_units)]
    times = _predictive_quantile(by_draw, risk)
    risks = np.exp(by_draw.log_tail(False, times))[:, np.isfinite(times)]
    errors = risks.std(axis=0) / np.maximum(risks.mean(axis=0), risk) / math.sqrt(len(risks))
    return float(errors.max(initial=0.0))


def count_of_draws(life: Life) -> int:
    return life._n_draws


def chance_of_ever_failing(life: Life) -> float:
    """Return that of the unit which is likeliest to."""
    return float(1 - life._never().min())


def median_age_at_failure(life: Life, most_units: int = 20) -> float:
    """Return the predictive median of a new unit, or the median of those of some in service."""
    some = _evenly_spaced(life, most_units)
    ages = 0.0 if life._ages is None else life._ages.to_numpy()[some]
    return float(np.median(ages + _predictive_quantile(life._mixture[:, some], 0.5)))


def units_of(life: Life) -> pd.Index:
    """Return the names of those in service, of which a new unit's life has none."""
    return pd.Index([]) if life._ages is None else life._ages.index


def ages_of(life: Life) -> pd.Series:
    """Return those from which the times left to units in service count."""
    assert life._ages is not None
    return life._ages


def doubts_of(life: Life) -> list[str]:
    """Return the lines of a printed life that cast doubt on it."""
    return life._all_doubts()


def notes_of(life: Life) -> list[str]:
    return life._notes()


def counts_of(life: Life) -> np.ndarray:
    """Return the number of units for which each row stands."""
    return life._counts


def present_moments(life: Life) -> np.ndarray:
    """Return each unit's date, or else its age, from which its times count."""
    return life._moments
