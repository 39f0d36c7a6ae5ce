"""One gamma unit's cycle when readings are noisy, by following its level on a lattice.

Every earlier reading now matters, so the law of the units still in service is carried from visit
to visit: it is convolved with the increment, and thinned by the chance of passing the inspection.
"""

from collections.abc import Callable

import numpy as np

from scipy import fft, special

from pymc_degradation.distributions._internal import Process, evaluate
from pymc_degradation.life._cycle import Cycle, Stretches, clock_to_pass, exact_cycle, first_stretch
from pymc_degradation.life._standard import RiseLaw, StandardUnits, StateFunctions

_FEWEST_POINTS, _MOST_POINTS = 96, 768
# A unit that would see more visits than this is followed at a longer interval.
_MOST_VISITS = 600
type LogCdf = Callable[[np.ndarray], np.ndarray]
_GONE = 1e-13
# A unit that slows down by more than this, as beside a bound, outgrows the lattice. It all but
# never fails, and its readings are taken as exact.
_CREEPING = 100


def _increments(a: np.ndarray, step: float, size: int) -> np.ndarray:
    """Return the lattice's weights for each advance, which keep a gamma law's first two moments.

    Rounding to the nearest point would bias the many increments that are smaller than a step.
    """
    a, x = a[:, None], step * np.arange(size + 1)
    beyond = special.gammaincc(a, x)
    term = np.exp(special.xlogy(a, x) - x - special.gammaln(a))
    partial = beyond, a * beyond + term, a * (a + 1) * beyond + (a + 1 + x) * term
    mass, first, second = (-np.diff(moment) for moment in partial)
    x = x[:-1]
    offset = (first - x * mass) / step
    bend = ((second - 2 * x * first + x**2 * mass) / step**2 - offset) / 2
    weights = mass - offset + bend
    weights[:, 1:] += (offset - 2 * bend)[:, :-1]
    weights[:, 2:] += bend[:, :-2]
    return weights


def _passing(
    process: Process, log_cdf: LogCdf, unit: StandardUnits, rises: np.ndarray
) -> np.ndarray:
    """Return the chance of a reading below each cut, by cut and point."""
    sigma, *theta = unit.user_values
    growths = evaluate(StateFunctions(process).growth, rises, *theta)
    # A gauge finer than the lattice is blurred, so that a cut can lie between two points.
    blurred = np.maximum(sigma, 0.3 * np.gradient(growths))
    return np.exp(log_cdf((unit.marks[:, None] - growths) / blurred))


def _lattice_size(unit: StandardUnits) -> int:
    """Return enough points for the gauge, and for the fall of the risk with the gap."""
    wanted = max(unit.limit / unit.noise, min(1.5 * unit.limit, 14 * np.sqrt(unit.limit)))
    return int(np.clip(wanted, _FEWEST_POINTS, _MOST_POINTS))


def noisy_cycle(
    process: Process,
    log_cdf: LogCdf,
    unit: StandardUnits,
    intervals: np.ndarray,
    discounts: np.ndarray,
    fineness: float = 1.0,
) -> Cycle:
    """Follow a cycle on a lattice. A `fineness` below 1 serves to estimate the error."""
    law = RiseLaw(process.increments)
    if unit.limit > _CREEPING * unit.size:
        return exact_cycle(law, unit, intervals, discounts)
    size = fft.next_fast_len(int(fineness * _lattice_size(unit)), real=True)
    step = float(unit.limit) / (size - 0.5)
    levels = step * np.arange(size)
    passing = _passing(process, log_cdf, unit, levels)
    followed = np.maximum(intervals, unit.clock.age_at(unit.limit + 1) / (fineness * _MOST_VISITS))
    totals = np.repeat(first_stretch(law, unit, followed, discounts), len(unit.cuts), axis=-1)
    counts = np.minimum(
        unit.clock.age_at(clock_to_pass(unit.limit)) / followed + 1, 10 * _MOST_VISITS
    )
    ends = np.append(0, counts.astype(int).cumsum())
    width = np.repeat(followed, np.diff(ends))
    begin = width * (np.arange(ends[-1]) + 1 - np.repeat(ends[:-1], np.diff(ends)))
    rates = np.repeat(discounts, np.diff(ends))
    stretches = Stretches(law, unit, unit.limit - levels, begin, begin + width, rates)

    for i, interval in enumerate(followed):
        serving = _increments(unit.clock.at(interval[None]), step, size) * passing
        lowest = 0
        for first in range(ends[i], ends[i + 1], 32):
            rows = np.arange(first, min(first + 32, ends[i + 1]))
            distinct, back = np.unique(
                stretches.advance[rows].astype("float32"), return_inverse=True
            )
            spectra = fft.rfft(_increments(distinct.astype(float), step, size), 2 * size)
            risk, time, at_start, at_failure = stretches.outcomes(rows, np.arange(size))
            # Next to the threshold the risk is far from smooth, and the lattice's own is used.
            lattice_risk = 1 - fft.irfft(spectra)[:, :size].cumsum(axis=1)[back, ::-1]
            risk[:, -3:] = lattice_risk[:, -3:]
            yields = np.stack([at_start, time, risk * at_failure], axis=1)
            for spectrum, gain in zip(spectra[back], yields, strict=True):
                gained = gain @ serving.T
                totals[:, i, lowest:] += gained
                done = int((np.abs(gained[0]) < _GONE).cumprod().sum())
                lowest += done
                moved = fft.irfft(fft.rfft(serving[done:], 2 * size) * spectrum)
                serving = moved[:, :size] * passing[lowest:]
            if not len(serving):
                break
    totals[0] = 1 + (totals[0] - 1) * (followed / intervals)[:, None]
    return Cycle(totals[0], totals[1], totals[2].clip(0, 1))
