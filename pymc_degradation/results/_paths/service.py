"""The units that a question is about, with the fit brought up to date for each of them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from numpy.random import Generator
from scipy import special, stats

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    DataError,
    DataWarning,
    Finding,
    MisfitWarning,
    UnreliableEstimateWarning,
    summed_up,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import in_threads, progress, results_of
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    ages_last_seen,
    condensation_of,
    ends_of,
    in_service,
    named_units,
    of_units,
    positions_of,
    require_paths,
    with_earlier_readings,
)
from pymc_degradation.distributions._internal import blocks
from pymc_degradation.fitting._internal import PathModel, Posterior
from pymc_degradation.life import Life
from pymc_degradation.life._internal import (
    ages_of,
    count_of_draws,
    error_of_risk,
    outlasting,
    with_cautions,
)
from pymc_degradation.parts._internal import Fleet, ParamDraws, units_by_length
from pymc_degradation.results._paths import updating
from pymc_degradation.results._paths.misfit import check_readings
from pymc_degradation.results._paths.updating import Updated
from pymc_degradation.results._questions import ServiceQuery, misfit

_MIN_DRAWS = 100
# Units are updated in chunks of this many draws times readings.
_CHUNK_SIZE = 800_000
# A unit contradicts the fit if its own parameter is this many deviations out in its population.
_MAX_UNIT_Z_SCORE = 4.5
# It does so too if its readings are impossible under more than this share of the draws.
_MAX_IMPOSSIBLE_SHARE = 0.05
# In standard deviations of the posterior.
_MOST_SHIFT = 1.0
_CHECKED_UNITS = 80
# An answer from thinned draws is checked at this risk.
_SMALL_RISK = 0.01
# It is doubted if two standard errors exceed this share of the risk.
_MAX_RELATIVE_ERROR = 0.2


class Chosen(NamedTuple):
    """Some units, and the position of each among those that were fitted, or -1."""

    fleet: Fleet
    positions: np.ndarray


def _named(paths: Paths, units: object) -> np.ndarray:
    names = np.atleast_1d(np.asarray(units, object))
    serving = in_service(paths)
    found = positions_of(names.ravel(), paths.units[serving])
    if names.ndim > 1 or not len(found) or (found < 0).any():
        wanted = f"names of units in service, such as {paths.units[serving].tolist()[0]!r}"
        arguments.refuse("units", wanted, units)
    return serving[np.unique(found)]


def chosen_units(fleet: Fleet, service: ServiceQuery) -> Chosen:
    paths, positions = fleet.data, np.arange(len(fleet.data.units))
    if service.data is not None:
        require_paths("data", service.data)
        assert isinstance(service.data, Paths)
        paths, positions = with_earlier_readings(
            service.data,
            paths,
            fleet.stress.conditions,
            fleet.stress.categories,
            fleet.conventions.per_unit,
        )
    kept = in_service(paths) if service.units is None else _named(paths, service.units)
    if len(kept) < len(paths.units):
        paths = of_units(paths, kept)
    return Chosen(fleet if paths is fleet.data else fleet.on(paths), positions[kept])


def draws_for(fleet: Fleet) -> int:
    """Return about how many draws to keep, when these units' readings are taken in."""
    return max(fleet.gauge.update_budget // len(fleet.data), _MIN_DRAWS)


def with_error_of_few_draws(life: Life) -> Life:
    """Warn, and say in the printed life, if the draws that were kept leave a small risk vague."""
    error = 2 * error_of_risk(life, _SMALL_RISK, _CHECKED_UNITS)
    if error <= _MAX_RELATIVE_ERROR:
        return life
    doubt = (
        f"So many readings are taken in under only {count_of_draws(life)} draws, so a unit's risk "
        f"of {_SMALL_RISK:.0%} may be off by {error:.0%} of itself. Ask again with only the "
        "urgent units in data=."
    )
    return with_cautions(life, UnreliableEstimateWarning, [doubt])


def with_doubts_of_latest(life: Life, data: object) -> Life:
    """Warn, and say in the printed life, if condensing met a latest reading that may be wild."""
    condensation = condensation_of(data) if isinstance(data, Paths) else None
    return with_cautions(life, DataWarning, condensation.doubts if condensation else ())


def with_unread_failures(life: Life, data: object) -> Life:
    """Warn, and say in a new unit's printed life, if it rests on only some of the failures."""
    if not isinstance(data, Paths) or not (count := ends_of(data).unread["has_failed"].sum()):
        return life
    doubt = (
        f"{count} failed unit(s) had no readings, and have no part in this life. If they failed "
        "before their first inspection, it is too long; fit dg.AcceleratedLife to all the ages."
    )
    return with_cautions(life, DataWarning, [doubt])


def with_later_survival(life: Life, fitted: object, later: object) -> Life:
    """Let no unit fail before the age at which a table of failures says that it was running."""
    if not isinstance(fitted, Paths):
        return life
    seen = ages_last_seen(later if isinstance(later, Paths) else fitted, fitted)
    if seen is None:
        return life
    return outlasting(life, np.maximum(seen - ages_of(life).to_numpy(), 0))


def _chunks(fleet: Fleet, draws: int) -> tuple[list[Fleet], np.ndarray]:
    """Split the units; also return each one's position when the chunks are put end to end."""
    chunks = [
        units[part]
        for units in units_by_length(fleet)
        for part in blocks(
            len(units), draws * int(fleet.readings.counts[units].max() + 1), _CHUNK_SIZE
        )
    ]
    return [fleet.on(of_units(fleet.data, x)) for x in chunks], np.argsort(np.concatenate(chunks))


def _run[R](jobs: list[Callable[[], R]], service: ServiceQuery) -> list[R]:
    if service.executor is None:
        return in_threads(lambda job: job(), jobs, "Taking in readings")
    with results_of(jobs, service.executor) as results:
        return [next(results) for _ in progress(jobs, "Taking in readings")]


def _contradictions(fleet: Fleet, updated: Updated) -> list[Finding]:
    impossible, found = 1 - updated.is_possible.mean(axis=0), []
    names = partial(named_units, fleet.data)
    if (impossible == 1).any():
        raise DataError(f"The fitted model cannot give the readings of {names(impossible == 1)}.")
    if (rare := impossible > _MAX_IMPOSSIBLE_SHARE).any():
        found.append(f"{impossible.max():.0%} of its draws cannot give those of {names(rare)}")
    for name, z in zip(fleet.unit_names, np.moveaxis(updated.scores, -1, 0), strict=True):
        if (far := np.abs(np.median(z, axis=0)) > _MAX_UNIT_Z_SCORE).any():
            found.append(f"the {name} of {names(far)} lies far outside the population")
    return list(map(misfit, found))


def _largest_shift(shared: ParamDraws, gain: np.ndarray, growth: float) -> tuple[str, float]:
    """Say which parameter a refit would move most, and by how many standard deviations.

    `gain` is the log-likelihood of the new readings, which add the share `growth` to the data.
    """
    kept, shifts = np.isfinite(gain), {"": 0.0}
    for name, draws in shared.items():
        if kept.sum() >= _MIN_DRAWS / 2 and np.ptp(values := draws[kept, 0]):
            scores = special.ndtri((stats.rankdata(values) - 0.5) / len(values))
            shifts[name] = abs(np.cov(scores, gain[kept])[0, 1]) / (1 + growth)
    return max(shifts.items(), key=lambda item: item[1])


def _warn_of_shift(
    fitted: Fleet, chosen: Chosen, shared: ParamDraws, updated: Updated, service: ServiceQuery
) -> None:
    gain, new_readings = updated.log_likelihood.copy(), len(chosen.fleet.data)
    if len(known := np.flatnonzero(chosen.positions >= 0)):
        known = known[np.argsort(chosen.positions[known])]
        before = fitted.on(of_units(fitted.data, chosen.positions[known]))
        chunks, order = _chunks(before, len(gain))
        jobs = [partial(updating.log_likelihoods, x, shared) for x in chunks]
        with np.errstate(invalid="ignore"):
            gain[:, known] -= np.hstack(_run(list(jobs), service))[:, order]
        new_readings -= len(before.data)
    name, shift = _largest_shift(shared, np.nansum(gain, axis=1), new_readings / len(fitted.data))
    if shift > _MOST_SHIFT:
        size = f"about {shift:.2g}" if shift < 10 else "many"
        warn(
            f"The new readings would move {name} by {size} of its standard deviations, "
            "and these answers leave the shared parameters as they are. Fit all the data again.",
            UnreliableEstimateWarning,
        )


def shared_draws(model: PathModel, posterior: Posterior) -> ParamDraws:
    return {name: posterior[name] for name in model.priors if name in posterior}


def taken_in(
    model: PathModel, posterior: Posterior, fleet: Fleet, rng: Generator, service: ServiceQuery
) -> tuple[Posterior, Updated]:
    """Give each draw the effects and the true levels of the units of another `fleet`."""
    shared = shared_draws(model, posterior)
    chunks, order = _chunks(fleet, posterior.size)
    jobs = [partial(updating.update, x, shared, rng.spawn(1)[0]) for x in chunks]
    by_field = zip(*_run(list(jobs), service), strict=True)
    updated = Updated(*(np.hstack(parts)[:, order] for parts in by_field))
    draws = fleet.effects_at(shared, updated.scores) | {
        "level": fleet.readings.sign * updated.level
    }
    labelled = {name: posterior.label(x, name, unit=fleet.data.units) for name, x in draws.items()}
    return posterior.with_units(xr.Dataset(labelled)), updated


def _updated_posterior(
    model: PathModel, posterior: Posterior, chosen: Chosen, service: ServiceQuery
) -> Posterior:
    fleet = chosen.fleet
    if not fleet.population.describes_new_units:
        raise ValueError("Without pooling, new data need a new fit; or use pooling='partial'.")
    reached = fleet.stress.reached(fleet.stress.conditions)
    model.fleet.stress.warn_of_slips(posterior, reached)
    few, rng = posterior.thinned(draws_for(fleet)), np.random.default_rng(0)
    theirs, updated = taken_in(model, few, fleet, rng, service)
    shared, found = shared_draws(model, few), _contradictions(fleet, updated)
    # A draw that cannot give the readings, as with a bound below one, has no weight left.
    if 0.5 < (possible := updated.is_possible.all(axis=1)).mean() < 1:
        stand_ins = rng.choice(np.flatnonzero(possible), few.size)
        theirs = theirs.resampled(np.where(possible, np.arange(few.size), stand_ins))
    if updated.is_stuck.any():
        warn(
            f"Do not trust the answer for {named_units(fleet.data, updated.is_stuck[0])}: those "
            "readings could not be taken in accurately. Fit all the data again.",
            UnreliableEstimateWarning,
        )
    if service.is_checked:
        if len(fleet.readings.time):
            found += check_readings(model, fleet, theirs, _CHECKED_UNITS).biases
        _warn_of_shift(model.fleet, chosen, shared, updated, service)
    if found:
        warn_of([summed_up(MisfitWarning, "The new readings contradict the fit", found)])
    return theirs


def units_in_service(
    model: PathModel, posterior: Posterior, service: ServiceQuery
) -> tuple[Fleet, Posterior]:
    chosen = chosen_units(model.fleet, service)
    if service.data is not None:
        return chosen.fleet, _updated_posterior(model, posterior, chosen, service)
    if chosen.fleet is model.fleet:
        return model.fleet, posterior
    return chosen.fleet, posterior.of_units(chosen.positions)
