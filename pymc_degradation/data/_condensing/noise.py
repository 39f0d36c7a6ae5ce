"""What a long record shows of its gauge: the readings that are wild, and the noise of the rest."""

import math

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scipy import ndimage, stats

from pymc_degradation.data._condensing.record import Record
from pymc_degradation.data._strays import enclosed_strays

# A reading is set against the median of itself and so many neighbours on each side. That follows
# any lasting jump, and no burst of up to so many readings.
_NEIGHBOURS = 4
# A reading is wild if it lies so many deviations of the noise from that median.
_WILD = 5.0
# A shorter record does not show well enough what is usual.
FEWEST_READINGS = 20
# Noise may grow as a unit wears, so it is also judged from so many steps about each reading.
_NEARBY_STEPS = 41
# A step is a leap if it is so many times as large as any shortly before it.
_LEAP = 2.0
# A last reading after a gap is doubted if it lies further than this from its unit's trend.
_MAX_DEVIATIONS_OFF_TREND = 3.0
# The scatter about that trend is judged over this many stretches of the record.
_STRETCHES = 10
# Fewer successive steps than this say nothing of the noise.
_FEWEST_STEPS = 8


class NoiseEstimate(NamedTuple):
    """The standard deviation of one reading's noise, and the standard error of its log."""

    sigma: float
    log_error: float


def _robust_noise(record: Record) -> np.ndarray:
    """Return for each reading the noise of its unit, or that nearby if it is larger."""
    steps, unit = pd.Series(record.steps(record.level)), record.unit[record.stepped_to]
    deviations = (steps - steps.groupby(unit).transform("median")).abs()
    typical = deviations.groupby(unit).median().reindex(record.unit).to_numpy(copy=True)
    nearby = ndimage.median_filter(deviations.to_numpy(), _NEARBY_STEPS)
    typical[record.stepped_to] = np.maximum(typical[record.stepped_to], nearby)
    # Most steps of a gauge that rounds may be 0, and a flicker of its last digit is not wild.
    rounding = steps[steps != 0].abs().min() / math.sqrt(12)
    return np.fmax(typical / (math.sqrt(2) * stats.norm.ppf(0.75)), rounding)


def _relative_spacing(record: Record) -> np.ndarray:
    """Say how many times as far in time as is usual each reading lies from its neighbours.

    It is 1 up to twice the usual, which readings at random times often reach.
    """
    place, reach = np.arange(len(record)), np.full(len(record), np.inf)
    for before in range(_NEIGHBOURS + 1):
        start = np.maximum(np.minimum(place - before, record.last - _NEIGHBOURS), record.first)
        end = np.minimum(start + _NEIGHBOURS, record.last)
        reach = np.minimum(reach, record.time[end] - record.time[start])
    usual = pd.Series(reach).groupby(record.unit).transform("median").to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(reach / (2 * usual), 1)


def _has_leapt(record: Record, spacing: np.ndarray) -> np.ndarray:
    """Say whether one of the few steps up to each reading dwarfs all those shortly before."""
    sizes = pd.Series(np.abs(np.diff(record.level, prepend=record.level[0])) / spacing)
    before = sizes.rolling(FEWEST_READINGS - _NEIGHBOURS - 1).max().shift(_NEIGHBOURS)
    return (sizes.rolling(_NEIGHBOURS).max() > _LEAP * before).to_numpy()


def _is_off_trend(record: Record, median: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Say which last readings follow a gap, and lie far from where a random walk would be by then.

    `median` has the running median of the levels. If most such readings lie to one side, the paths
    bend, and those confirm each other.
    """
    side, gaps = np.zeros(len(record)), record.count_of_gaps
    lasts = np.unique(record.last[record.last - record.first + 1 >= FEWEST_READINGS])
    lone = lasts[gaps[lasts] > gaps[lasts - 1]]
    for last in lone:
        ends = record.first[last] + _NEIGHBOURS, last - 1 - _NEIGHBOURS
        marks = np.linspace(*ends, _STRETCHES + 1).astype(int)
        durations, growths = np.diff(record.time[marks]), np.diff(median[marks])
        if not durations.all():
            continue
        rate, wait = growths.sum() / durations.sum(), record.time[last] - record.time[marks[-1]]
        diffusion = np.sum((growths - rate * durations) ** 2 / durations) / (_STRETCHES - 1)
        variance = diffusion * wait * (1 + wait / durations.sum()) + noise[last] ** 2
        miss = record.level[last] - median[marks[-1]] - rate * wait
        side[last] = np.sign(miss) * (miss**2 > _MAX_DEVIATIONS_OFF_TREND**2 * variance)
    alike = np.where(side > 0, np.sum(side > 0), np.sum(side < 0))
    return (side != 0) & (alike <= max(len(lone) / 2, 1))


class Screened(NamedTuple):
    """The readings with the wild ones replaced; which were; and which last ones leap, but stay.

    `median` is that of the neighbours of each.
    """

    record: Record
    is_wild: np.ndarray
    is_leap: np.ndarray
    median: np.ndarray


def without_wild_readings(record: Record) -> Screened:
    """Put the median of its neighbours in the place of each wild reading.

    At the ends of a record a jump cannot yet show that it lasts. A reading there is wild only if
    it has also moved twice as far as any unit ever did for good in so few readings. The further a
    reading lies from its neighbours in time, the more the path may have moved. A short record has
    too few neighbours, so its inner readings are judged by the steps of the whole table instead.
    """
    place = np.arange(len(record))
    low, high = record.first + _NEIGHBOURS, record.last - _NEIGHBOURS
    can_judge = record.last - record.first + 1 >= FEWEST_READINGS
    centre = np.where(can_judge, place.clip(low, high), place)
    median = ndimage.median_filter(record.level, 2 * _NEIGHBOURS + 1)[centre]
    ahead = np.minimum(centre + _NEIGHBOURS, high)
    spacing, noise = _relative_spacing(record), _robust_noise(record)
    has_no_gap = can_judge & (record.count_of_gaps[ahead] == record.count_of_gaps[place])
    largest_move = np.abs(median[ahead[has_no_gap]] - median[has_no_gap]).max(initial=0.0)
    distance = can_judge * np.abs(record.level - median) / spacing
    is_wild = distance > _WILD * noise + 2 * largest_move * (centre != place)
    if not can_judge.all():
        rows, expected = enclosed_strays(record.unit, record.time, record.level)
        is_short = ~can_judge[rows]
        is_wild[rows[is_short]], median[rows[is_short]] = True, expected[is_short]
    record = replace(record, level=np.where(is_wild, median, record.level))
    is_leap = (place == record.last) & (distance > _WILD * noise) & _has_leapt(record, spacing)
    is_leap = (is_leap | _is_off_trend(record, median, noise)) & ~is_wild
    return Screened(record, is_wild, is_leap, median)


def noise_of(record: Record) -> NoiseEstimate | None:
    """Estimate the noise from how successive steps alternate, if the record can show that.

    One error enters two steps with opposite signs, so their covariance is minus its variance. A
    trend adds as much to that as to the covariance of steps further apart, which is taken off.
    """
    steps, unit = record.detrended_steps(), record.unit[record.stepped_to]
    gaps = record.count_of_gaps
    is_unbroken = gaps[record.stepped_to[:-2] - 1] == gaps[record.stepped_to[2:]]
    terms = (steps[:-2] * (steps[2:] - steps[1:-1]))[(unit[:-2] == unit[2:]) & is_unbroken]
    if len(terms) < _FEWEST_STEPS or not terms.std():
        return None
    error = terms.std() / math.sqrt(len(terms))
    variance = max(terms.mean(), error)
    return NoiseEstimate(math.sqrt(variance), float(error / (2 * variance)))
