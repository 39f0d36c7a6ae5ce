"""The filter of `moments`, for errors that follow Student's t.

That law is a mixture of normal ones, which is summed over variances that grow by a factor of 4.
After each reading the level is a mixture of two normal laws: one if the reading was sound, and one
if it was wild. Later readings then decide between them. This is the generalised pseudo-Bayesian
filter of second order (Bar-Shalom, Li and Kirubarajan 2001, chapter 11).

A path is the same table as there, with the square of the t law's scale for a reading's variance.
Its first cell is a tilt u, which adds log E exp(u (last level - last reading)) to the log density.
Differences in u give the moments of the last level.
"""

import math

from typing import Any, NamedTuple

import numpy as np

from pymc_degradation.special._filters.moments import (
    correction,
    draw_earlier_level,
    pull_back,
    take_reading,
)
from pymc_degradation.special._kernels.scalar_math import inlined, jitable, uncounted

type Array = np.ndarray

DEGREES_OF_FREEDOM = 3

# The variances of the mixture over the square of the scale, and the logs of their weights.
_WIDENINGS = 0.5 * 4.0 ** np.arange(24)
_LOG_WEIGHTS = -DEGREES_OF_FREEDOM / 2 * (np.log(_WIDENINGS) + 1 / _WIDENINGS)
_LOG_WEIGHTS -= np.log(np.exp(_LOG_WEIGHTS).sum())
# No term has a higher log density than this, in units of the scale.
_LOG_PEAKS = _LOG_WEIGHTS - np.log(2 * np.pi * _WIDENINGS) / 2
# The errors of a sound reading come from so many of the narrowest.
_N_SOUND = 3
_LOG_SOUND = float(np.log(np.exp(_LOG_WEIGHTS[:_N_SOUND]).sum()))
# A law that cannot reach this log of a share of the largest term has one term for all of those.
_LOG_MINOR = math.log(0.25)
# A wild error hides a step's skew if it has this many times the variance.
_HIDING = 4.0
# A term is left out if it cannot reach this log of a share of the largest.
_LOG_NEGLIGIBLE = math.log(1e-3)
# The columns of a normal law in a mixture.
_MEAN, _VARIANCE, _LOG_MASS = range(3)


class _Tape(NamedTuple):
    """What the filter keeps of one path.

    `laws` has those of the start, and then the sound and the wild one after each reading. Each of
    the `terms` is a level's law too, from the earlier law and the widening in its `origins`. The
    terms of the reading i end at `ends[i]`.
    """

    laws: Array
    terms: Array
    origins: Array
    steps: Array
    ends: Array


@jitable
def _blank_tape(length: int) -> _Tape:
    count = len(_WIDENINGS) + 2 * length
    room = count * len(_WIDENINGS)
    return _Tape(
        np.empty((count, 3)),
        np.empty((room, 3)),
        np.empty((room, 2), np.int64),
        np.empty((room, 3, 4)),
        np.zeros(length, np.int64),
    )


@uncounted
def _laws_after(path: Array, i: int) -> tuple[int, int]:
    """Return the first of the tape's laws after the reading `i`, and their end."""
    if i == 0:
        return 0, len(_WIDENINGS) if path[2, 0] > 0 else 1
    return len(_WIDENINGS) + 2 * i - 2, len(_WIDENINGS) + 2 * i


@uncounted
def _add_term(step: Any, path: Array, i: int, j: int, k: int, weight: float, tape: _Tape) -> float:
    """Take the reading `i` under the law `j` and the widening `k`, which has this log `weight`."""
    laws, terms, origins, steps, ends = tape
    noise, t = _WIDENINGS[k] * path[2, i], ends[i]
    is_hidden = k >= _N_SOUND and noise > _HIDING * path[0, i]
    value, terms[t, _MEAN], terms[t, _VARIANCE] = take_reading(
        step, path, i, noise, laws[j, _MEAN], laws[j, _VARIANCE], is_hidden, steps[t]
    )
    if path[4, i] != 0:
        value += correction(path, i, noise, terms[t, _MEAN])[0]
    terms[t, _LOG_MASS] = value + laws[j, _LOG_MASS] + weight
    origins[t, 0], origins[t, 1], ends[i] = j, k, t + 1
    return float(terms[t, _LOG_MASS])


@uncounted
def _add_terms(step: Any, path: Array, i: int, tape: _Tape) -> None:
    laws, (first, end) = tape.laws, _laws_after(path, i - 1)
    tape.ends[i], largest, log_scale = tape.ends[i - 1], -math.inf, math.log(path[2, i]) / 2
    for j in range(first, end):
        log_mass = laws[j, _LOG_MASS]
        if j > first + 1:  # one of the start's wider laws
            peak = log_mass - math.log(2 * math.pi * laws[j, _VARIANCE]) / 2
            if peak < largest + _LOG_NEGLIGIBLE:
                break
        is_minor = j > first and log_mass - log_scale < largest + _LOG_MINOR
        for k in range(is_minor, len(_WIDENINGS)):
            # Both laws get a term, however unlikely, since later readings may bear either out.
            is_needed = k < _N_SOUND + (j == first)
            if not is_needed and log_mass + _LOG_PEAKS[k] - log_scale < largest + _LOG_NEGLIGIBLE:
                break
            weight = _LOG_SOUND if is_minor else _LOG_WEIGHTS[k]
            largest = max(largest, _add_term(step, path, i, j, k, weight, tape))
            if is_minor:
                break


@uncounted
def _merge_terms(path: Array, i: int, tape: _Tape) -> None:
    """Give each of the two laws the moments of its terms. Their log masses become their shares."""
    laws, terms, origins, _, ends = tape
    for is_wild in range(2):
        largest, mass, mean, square = -math.inf, 0.0, 0.0, 0.0
        centre = 0.0
        for t in range(ends[i - 1], ends[i]):
            if (origins[t, 1] >= _N_SOUND) == is_wild and terms[t, _LOG_MASS] > largest:
                largest, centre = terms[t, _LOG_MASS], terms[t, _MEAN]
        for t in range(ends[i - 1], ends[i]):
            if (origins[t, 1] >= _N_SOUND) == is_wild:
                share, apart = math.exp(terms[t, _LOG_MASS] - largest), terms[t, _MEAN] - centre
                terms[t, _LOG_MASS] = share
                mass, mean = mass + share, mean + share * apart
                square += share * (terms[t, _VARIANCE] + apart * apart)
        for t in range(ends[i - 1], ends[i]):
            if (origins[t, 1] >= _N_SOUND) == is_wild:
                terms[t, _LOG_MASS] /= mass
        j = _laws_after(path, i)[0] + is_wild
        laws[j, _MEAN], laws[j, _VARIANCE] = (
            centre + mean / mass,
            square / mass - (mean / mass) ** 2,
        )
        laws[j, _LOG_MASS] = largest + math.log(mass)


@uncounted
def _forward(step: Any, path: Array, tape: _Tape) -> int:
    """Fill in the tape, and return the place of the last reading."""
    count = _laws_after(path, 0)[1]
    for k in range(count):
        tape.laws[k, _MEAN], tape.laws[k, _VARIANCE] = path[1, 0], _WIDENINGS[k] * path[2, 0]
        tape.laws[k, _LOG_MASS] = _LOG_WEIGHTS[k] if count > 1 else 0.0
    i = 1
    while i < path.shape[1] and not path[0, i] < 0:
        _add_terms(step, path, i, tape)
        _merge_terms(path, i, tape)
        i += 1
    return i - 1


@inlined
def _as_shares(logs: Array) -> float:
    """Turn logs into shares of their sum, in place, and return the log of that sum."""
    largest, total = logs.max(), 0.0
    for j in range(len(logs)):
        logs[j] = math.exp(logs[j] - largest)
        total += logs[j]
    logs /= total
    return float(largest + math.log(total))


@inlined
def _tilted_total(path: Array, last: int, laws: Array, d_laws: Array, gradient: Array) -> float:
    """Return the log density, and start its derivatives."""
    # With no reading after it, the start's own law has no such expectation. Its narrowest stand in.
    first, end = _laws_after(path, last)
    end, tilt = min(end, first + _N_SOUND), path[0, 0]
    shares = d_laws[first:end, _LOG_MASS]
    for j in range(first, end):
        apart = laws[j, _MEAN] - path[1, last]
        shares[j - first] = laws[j, _LOG_MASS] + tilt * (apart + tilt * laws[j, _VARIANCE] / 2)
    total = _as_shares(shares)
    for j in range(first, end):
        share = d_laws[j, _LOG_MASS]
        d_laws[j, _MEAN], d_laws[j, _VARIANCE] = share * tilt, share * tilt * tilt / 2
        gradient[0, 0] += share * (laws[j, _MEAN] - path[1, last] + tilt * laws[j, _VARIANCE])
    gradient[1, last] -= tilt
    return total if last or end == 1 else total - _LOG_SOUND


@uncounted
def _pull_back_terms(path: Array, i: int, tape: _Tape, d_laws: Array, gradient: Array) -> None:
    laws, terms, origins, steps, ends = tape
    sound = _laws_after(path, i)[0]
    for t in range(ends[i - 1], ends[i]):
        j, k = origins[t, 0], origins[t, 1]
        into = sound + (k >= _N_SOUND)
        share, apart = terms[t, _LOG_MASS], terms[t, _MEAN] - laws[into, _MEAN]
        excess = terms[t, _VARIANCE] + apart * apart - laws[into, _VARIANCE]
        d_mean, d_variance = share * d_laws[into, _MEAN], share * d_laws[into, _VARIANCE]
        d_value = share * d_laws[into, _LOG_MASS] + d_mean * apart + d_variance * excess
        cotangents = d_value, d_mean + 2 * apart * d_variance, d_variance
        before = laws[j, _MEAN], laws[j, _VARIANCE]
        _, d_mean, d_variance = pull_back(
            path, i, _WIDENINGS[k], before, terms[t, _MEAN], steps[t], cotangents, gradient
        )
        d_laws[j, _MEAN] += d_mean
        d_laws[j, _VARIANCE] += d_variance
        d_laws[j, _LOG_MASS] += d_value


@jitable
def log_densities(step: Any, paths: Array) -> tuple[Array, Array]:
    """Return the log density of each path's readings given its start, and the gradient."""
    totals, gradients = np.empty(len(paths)), np.zeros(paths.shape)
    tape = _blank_tape(paths.shape[2])
    d_laws = np.empty(tape.laws.shape)
    for j in range(len(paths)):
        path, gradient = paths[j], gradients[j]
        last = _forward(step, path, tape)
        d_laws[:] = 0.0
        total = _tilted_total(path, last, tape.laws, d_laws, gradient)
        for i in range(last, 0, -1):
            _pull_back_terms(path, i, tape, d_laws, gradient)
        for k in range(_laws_after(path, 0)[1]):
            gradient[1, 0] += d_laws[k, _MEAN]
            gradient[2, 0] += _WIDENINGS[k] * d_laws[k, _VARIANCE]
        totals[j] = -math.inf if math.isnan(total) else total
    return totals, gradients


@inlined
def _draw_law(rng: Any, laws: Array, log_masses: Array) -> Array:
    _as_shares(log_masses)
    return laws[min(np.searchsorted(np.cumsum(log_masses), rng.random()), len(laws) - 1)]


@jitable
def draw_levels(step: Any, monotone: bool, rng: Any, paths: Array) -> Array:
    """Draw the true levels from the last one backwards. Padding repeats the last level."""
    drawn, tape = np.empty((len(paths), paths.shape[2])), _blank_tape(paths.shape[2])
    out = np.empty((3, 4))
    for j in range(len(paths)):
        path = paths[j]
        last = _forward(step, path, tape)
        first, end = _laws_after(path, last)
        law = _draw_law(rng, tape.laws[first:end], tape.laws[first:end, _LOG_MASS].copy())
        drawn[j, last:] = law[_MEAN] + math.sqrt(law[_VARIANCE]) * rng.standard_normal()
        for i in range(last, 0, -1):
            first, end = _laws_after(path, i - 1)
            laws, a, later = tape.laws[first:end], path[0, i], drawn[j, i]
            log_masses = laws[:, _LOG_MASS].copy()
            for k in range(len(laws) if a > 0 and len(laws) > 1 else 0):
                log_masses[k] += step(a, later - laws[k, _MEAN], laws[k, _VARIANCE], out)
            law = _draw_law(rng, laws, log_masses)
            drawn[j, i - 1] = draw_earlier_level(step, monotone, rng, a, later, law, out)
        if monotone:
            drawn[j] = np.maximum(drawn[j], drawn[j, 0])
    return drawn
