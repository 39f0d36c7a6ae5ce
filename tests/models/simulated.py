"""Small data sets whose truth is known. They are simulated in NumPy, without the package."""

from functools import cache

import numpy as np
import pandas as pd

from scipy import stats

import pymc_degradation as dg

from tests.helpers import paths_of

TIMES = np.arange(1.0, 9)
HEAT, LOAD = dg.Arrhenius("kelvin", unit="K"), dg.InversePower("load")
DUTY = {"start": [0, 4], "load": [1, 2]}


def speed(kelvin):
    """An activation energy of 0.3 eV, and the speed 1 at 350 K."""
    return np.exp(0.3 * 11604.518 * (1 / 350 - 1 / kelvin))


def damage(rng, ages, process="gamma"):
    """Return paths with mu = 1 and nu = 0.4, at these ages by unit."""
    use = np.diff(ages, prepend=0)
    if process == "wiener":
        return rng.normal(use, 0.4 * np.sqrt(use)).cumsum(axis=-1)
    if process == "inverse gaussian":
        return rng.wald(use, (use / 0.4) ** 2).cumsum(axis=-1)
    return rng.gamma(use / 0.4**2, 0.4**2).cumsum(axis=-1)


@cache
def wear(process="gamma", *, units=6, spread=0, noise=0, step=None, heated=False, shape=None):
    """Read such paths. Rates differ by `spread`, and `shape` turns the damage into the level."""
    rng, kelvin = np.random.default_rng(0), np.resize([335.0, 350, 365], units)
    ages = np.outer(speed(kelvin) if heated else np.ones(units), TIMES)
    levels = damage(rng, ages, process) * rng.lognormal(0, spread, (units, 1))
    levels = rng.normal(levels if shape is None else shape(levels), noise)
    levels = levels if step is None else step * np.round(levels / step)
    return paths_of(levels, TIMES, **({"kelvin": kelvin} if heated else {}))


@cache
def sensors(process="gamma", *, shape=None):
    """Read such paths 160 times, with a noise of 0.3, and condense them."""
    rng, times = np.random.default_rng(0), np.linspace(0.05, TIMES[-1], 160)
    levels = damage(rng, np.tile(times, (6, 1)), process)
    return paths_of(rng.normal(levels if shape is None else shape(levels), 0.3), times).condensed(8)


def levelling(damage):
    """The bound is 12."""
    return 12 * damage / (5 + damage)


def growing(damage):
    """From the level 1, the rate is 0.15 times the level."""
    return np.exp(0.15 * damage)


@cache
def wear_under_steps(units=6):
    """The speed is the load, which changes between readings."""
    rng = np.random.default_rng(0)
    loads = rng.choice([0.5, 1, 1.5], (units, len(TIMES)))
    table = paths_of(damage(rng, loads.cumsum(axis=1)), TIMES).to_frame()
    return dg.read_paths(table.assign(load=loads.ravel()))


@cache
def curves(*, units=6, levels_off=False, heated=False):
    """Straight lines, or curves that level off near 12, read with a noise of 0.1."""
    rng, kelvin = np.random.default_rng(0), np.resize([335.0, 350, 365], units)
    levels = np.outer(rng.normal(1, 0.15, units) * (speed(kelvin) if heated else 1), TIMES)
    if levels_off:
        levels = -rng.normal(12, 0.5, (units, 1)) * np.expm1(-levels / 6)
    return paths_of(rng.normal(levels, 0.1), TIMES, **({"kelvin": kelvin} if heated else {}))


@cache
def specimens():
    """Strength decays from 80 at the rate 0.1, and scatters by 5 %. Each cell is a lot."""
    cells = [(np.nan, 0)] + [(k, t) for k in (335, 350, 365) for t in (1, 2, 4, 8)]
    table = pd.DataFrame(cells, columns=["kelvin", "time"]).reset_index(names="lot")
    table = table.loc[table.index.repeat(4)].reset_index(drop=True)
    loss = 0.1 * speed(table["kelvin"].fillna(350)) * table["time"]
    levels = 80 * np.random.default_rng(0).lognormal(-loss, 0.05)
    return dg.read_paths(table.assign(level=levels), None)


def stopped_at(end, lives, **columns):
    return pd.DataFrame({"time": np.minimum(lives, end), "failed": lives < end, **columns})


@cache
def lives(*, units=40, heated=False, susceptible=1):
    """Weibull lives with the shape 3 and the scale 10, in a test that stops before all fail."""
    rng, kelvin = np.random.default_rng(0), np.resize([335.0, 350, 365], units)
    ages = 10 * rng.weibull(3, units) / (speed(kelvin) if heated else 1)
    ages = np.where(rng.random(units) < susceptible, ages, np.inf)
    table = stopped_at(16 if heated or susceptible < 1 else 12, ages)
    return dg.read_lifetimes(table.assign(kelvin=kelvin) if heated else table, failed="failed")


@cache
def lives_under_steps(units=40):
    """The same Weibull lives, where half the units follow `DUTY` and the speed is the load."""
    worn = 10 * np.random.default_rng(0).weibull(3, units)
    plan = np.resize(["steady", "stepped"], units)
    ages = np.where(plan == "stepped", np.minimum(worn, 2 + worn / 2), worn)
    plans = {"plan": ["steady", "stepped", "stepped"], "start": [0, 0, 4], "load": [1, 1, 2]}
    table = stopped_at(12, ages, plan=plan)
    return dg.read_lifetimes(table, failed="failed", schedule=pd.DataFrame(plans))


@cache
def lives_by_mode(units=60):
    """Units wear out as in `lives`, unless a surge comes first, at the rate 0.05."""
    rng = np.random.default_rng(0)
    worn, surge = 10 * rng.weibull(3, units), rng.exponential(20, units)
    table = stopped_at(11, np.minimum(worn, surge))
    modes = np.where(table["failed"], np.where(worn < surge, "wear", "surge"), "")
    return dg.read_lifetimes(table.assign(mode=modes), failed="failed", mode="mode")


# A path 6 t^(1 / x) reaches 20 at the age (20 / 6)^x, and x differs between units.
EXPONENTS = stats.fisk(9, scale=1.2)


@cache
def lives_of_power_paths(units=40):
    ages = (20 / 6) ** EXPONENTS.rvs(units, np.random.default_rng(0))
    return dg.read_lifetimes(stopped_at(6, ages), failed="failed")


def knee(share):
    """A curve with a running-in, a plateau and a knee, which reaches 10 at 1."""
    return 2 * np.tanh(5 * share) + 2 * share + 6 * share**5


def over_a_knee(seed, units, *, running=0.5, heated=False):
    """Return a table, and each unit's life to the level 10, whose median is 100.

    Each unit wanders about `knee`, at its own pace. A share of them are still `running`, at ages
    that say nothing of their lives. The others are read until they have failed.
    """
    rng, kelvin = np.random.default_rng(seed), np.resize([335.0, 350, 365], units)
    speeds = speed(kelvin) if heated else np.ones(units)
    times = np.outer(1 / speeds, np.arange(0, 250, 0.5))
    curve = knee(times * (speeds * rng.lognormal(0, 0.2, units))[:, None] / 100)
    steps = np.diff(curve, prepend=0)
    true = rng.normal(steps, 0.1 * np.sqrt(steps)).cumsum(axis=1)
    lives = times[range(units), np.argmax(true >= 10, axis=1)]
    ends = np.where(rng.random(units) < running, rng.uniform(30, 80, units) / speeds, np.inf)
    ends = np.where(ends < lives, ends, lives + 8 / speeds)
    unit, step = np.nonzero((times < ends[:, None]) & (np.arange(times.shape[1]) % 16 == 0))
    columns = {"time": times[unit, step], "level": rng.normal(true[unit, step], 0.03)}
    table = pd.DataFrame({"unit": unit, **columns})
    return (table.assign(kelvin=kelvin[unit]) if heated else table), lives


@cache
def knees(*, units=16, running=0.3, heated=False):
    return dg.read_paths(over_a_knee(0, units, running=running, heated=heated)[0])


def to_failure(seed, units, *, noise=0, spread=0, read_at_failure=False, by_age=False):
    """Return a table, the failures seen and all the lives, of units that fail near the level 10.

    Each has a normal threshold with the deviation 1.2, unless it fails `by_age`. Paths are as in
    `damage`, and are read at each whole time up to a random one.
    """
    rng, times = np.random.default_rng(seed), np.arange(3001) / 100
    true = damage(rng, np.tile(times, (units, 1))) * rng.lognormal(0, spread, (units, 1))
    limits = rng.normal(10, 1.2, (units, 1))
    ends = np.argmax((times if by_age else true) >= limits, axis=1)[:, None]
    steps, stops = np.arange(len(times)), 100 * rng.integers(4, 17, (units, 1))
    is_read = (steps % 100 == 0) & (steps < ends) | (steps == ends) & read_at_failure
    unit, step = np.nonzero(is_read & (steps <= stops))
    levels = rng.normal(true[unit, step], noise * (step > 0))
    lives = pd.Series(times[ends[:, 0]])
    table = pd.DataFrame({"unit": unit, "time": times[step], "level": levels})
    return table, lives[(ends <= stops)[:, 0]], lives


@cache
def breakdowns(*, units=12, seed=0, **settings):
    table, failures, _ = to_failure(seed, units, **settings)
    return dg.read_paths(table, failures=failures)


SENSORS = ["volts", "flow", "hum", "heat", "drift"]


def pumps(seed, units, *, running=0.4, abrupt=False):
    """Return a table of five `SENSORS`, the failures seen, and all the lives.

    Wear rises from 0 to 1 over a life, or at its last reading if failure is `abrupt`. Heat follows
    it and the load, and flow falls with it. Drift is the smoothest, but has a scale of its own in
    each unit.
    """
    rng = np.random.default_rng(seed)
    lives = pd.Series(rng.lognormal(np.log(60), 0.25, units))
    stops = np.where(rng.random(units) < running, rng.uniform(15, 55, units), np.inf)
    unit, time = np.nonzero(np.arange(200) < np.minimum(lives, stops).to_numpy()[:, None])
    share, load = time / lives[unit].to_numpy(), rng.uniform(0, 1, len(unit))
    is_last = time + 1 >= lives[unit].to_numpy()
    wear = 1.0 * is_last if abrupt else np.expm1(3 * share) / np.expm1(3)
    columns = {
        "volts": 230,
        "flow": rng.normal(50 - 8 * wear, 0.4),
        "hum": rng.normal(3, 1, len(unit)),
        "heat": rng.normal(60 + 20 * wear + 15 * load, 1),
        "drift": rng.normal(wear * rng.lognormal(0, 0.5, units)[unit], 0.01),
    }
    table = pd.DataFrame({"unit": unit, "time": time, "load": load, **columns})
    return table, lives[lives < stops], lives


@cache
def monitored_pumps(units=10):
    table, failures, _ = pumps(0, units)
    return dg.read_paths(table, level=SENSORS, failures=failures)


def repaired_table(units=6, power=1.0, spread=0.0, noise=0.0, step=None):
    """Wear that is cut back at random whenever it is read above 6, but for the last time."""
    rng, rows = np.random.default_rng(0), []
    for unit, rate in enumerate(rng.lognormal(0, spread, units)):
        level = 0.0
        for time in range(1, 13):
            level += rate * rng.gamma((time**power - (time - 1) ** power) / 0.3**2, 0.3**2)
            reading = rng.normal(level, noise)
            is_mended = reading > 6 and time < 12
            rows.append(
                (unit, time, step * round(reading / step) if step else reading, is_mended, rate)
            )
            level *= rng.uniform(0.05, 0.4) if is_mended else 1
    return pd.DataFrame(rows, columns=["unit", "time", "level", "mended", "rate"])


def repaired(**story):
    return dg.read_paths(repaired_table(**story).drop(columns="rate"), repaired="mended")


def capped(paths, most):
    table = paths.to_frame()
    table = table.assign(level=table["level"].clip(upper=most), limit=table["level"] > most)
    return dg.read_paths(table, censored="limit")


def lots(seed=0, units=1500, shares=(0.02, 0.2), end=30):
    """Weibull lives as in `lives`, in the lots A and B, of which only their `shares` can fail."""
    rng, lot = np.random.default_rng(seed), np.resize([0, 1], units)
    ages = np.where(rng.random(units) < np.take(shares, lot), 10 * rng.weibull(3, units), np.inf)
    table = stopped_at(end, ages, lot=np.take(["A", "B"], lot))
    rows = table.value_counts().reset_index()
    return dg.read_lifetimes(rows, failed="failed", count="count")
