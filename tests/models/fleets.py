"""Fleets simulated from the physical story in plain NumPy, with none of the package's laws."""

import itertools

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

UNITS, INSPECTIONS = 30, 8
VOLATILITY, RATE_SPREAD, ENERGY = 0.4, 0.2, 0.25
# Bounded wear is BOUND * damage / (HALF_WAY + damage), where the damage is a gamma process.
BOUND, HALF_WAY = 24.0, 16.0
# Growth by level has the rate (level / size)^power, for the first pair from 0 and else the second.
FROM_ZERO, FROM_A_LEVEL = (4.0, 0.3), (50.3, 2.0)

CHOICES = {
    "process": ["gamma", "wiener", "inverse_gaussian", "bounded"],
    "direction": ["rising", "falling"],
    # From 0, from a level that the user gives, from levels read at time 0, or first seen later.
    "start": ["zero", "given", "read", "late"],
    "noise": [False, True],
    "repeats": [False, True],
    "rounding": [False, True],
    "ragged": [False, True],
    "varying": [False, True],
    "clock": [False, True],
    "stress": [False, True],
}


@dataclass(frozen=True)
class Story:
    process: str
    direction: str = "rising"
    start: str = "zero"
    noise: bool = False
    repeats: bool = False
    rounding: bool = False
    ragged: bool = False
    varying: bool = False
    clock: bool = False
    stress: bool = False
    by_level: bool = False

    def __str__(self):
        flags = [field.name for field in fields(self) if getattr(self, field.name) is True]
        return "-".join([self.process, self.direction, self.start, *flags])

    @property
    def is_paired(self):
        """Whether the story is among those that `all_pairs` draws on. `CURVED` has others."""
        if self.process == "bounded" and (
            self.direction == "falling" or self.varying or self.stress
        ):
            return False
        if self.noise:
            return self.process in ("gamma", "wiener")
        # Without noise, only a rounded monotone path can be read twice.
        return not self.repeats or (self.rounding and self.process != "wiener")

    @property
    def pairs(self):
        return set(itertools.combinations(((name, getattr(self, name)) for name in CHOICES), 2))

    @property
    def sign(self):
        return 1 if self.direction == "rising" else -1

    @property
    def step(self):
        return 1.0 if self.noise or self.process == "wiener" else 2.0

    @property
    def nominal_start(self):
        return 0.0 if self.start == "zero" else 3.3 if self.process == "bounded" else 50.3


def all_pairs():
    """Choose stories greedily until every two choices that can go together have done so."""
    stories = [Story(*choice) for choice in itertools.product(*CHOICES.values())]
    stories = [story for story in stories if story.is_paired]
    pairs = {
        stories[i]: stories[i].pairs for i in np.random.default_rng(0).permutation(len(stories))
    }
    left, chosen = set().union(*pairs.values()), []
    while left:
        chosen.append(max(pairs, key=lambda story: len(pairs[story] & left)))
        left -= pairs[chosen[-1]]
    return chosen


CURVED = [
    Story("gamma", "rising", "given", varying=True, by_level=True),
    Story("gamma", "rising", "zero", ragged=True, stress=True, by_level=True),
    Story("gamma", "falling", "read", noise=True, repeats=True, varying=True, by_level=True),
    Story("gamma", "rising", "late", rounding=True, clock=True, by_level=True),
    Story("wiener", "falling", "given", noise=True, stress=True, by_level=True),
    Story("wiener", "rising", "read", clock=True, ragged=True, by_level=True),
    Story("inverse_gaussian", "falling", "late", varying=True, stress=True, by_level=True),
    Story("bounded", "rising", "zero", varying=True, stress=True),
    Story("bounded", "falling", "zero", noise=True, ragged=True),
]


@dataclass
class Units:
    """Arrays with a row for each unit."""

    story: Story
    rate: np.ndarray
    celsius: np.ndarray
    age: np.ndarray
    level: np.ndarray

    @classmethod
    def new(cls, story, rng, celsius):
        shape = (len(celsius), 1)
        spread = 0.8 * (story.start in ("read", "late"))
        level = story.nominal_start + spread * rng.standard_normal(shape)
        rate = rng.lognormal(0, RATE_SPREAD * story.varying, shape)
        return cls(story, rate, np.reshape(celsius, shape), np.zeros(shape), level)

    def run(self, rng, ages):
        """Return the true levels at rising ages, which lie on the last axis."""
        story = self.story
        heat = ENERGY * 11604.518 * (1 / 343.15 - 1 / (self.celsius + 273.15))
        speed, power = np.exp(heat * story.stress), 1.3 if story.clock else 1
        before = np.broadcast_to(self.age, (*ages.shape[:-1], 1))
        use = np.diff(8 * (speed * np.concatenate([before, ages], axis=-1) / 8) ** power)
        moving, use = use > 0, np.maximum(use, 1e-12)
        if story.process == "wiener":
            shocks = rng.normal(use, VOLATILITY * np.sqrt(use))
        elif story.process == "inverse_gaussian":
            shocks = rng.wald(use, (use / VOLATILITY) ** 2)
        else:
            shocks = rng.gamma(use / VOLATILITY**2, VOLATILITY**2)
        damage = self.rate * (shocks * moving).cumsum(axis=-1)
        if story.by_level:
            size, power = FROM_ZERO if story.start == "zero" else FROM_A_LEVEL
            mapped = self.level ** (1 - power) + story.sign * (1 - power) * damage / size**power
            return np.maximum(mapped, 1e-12) ** (1 / (1 - power))
        if story.process != "bounded":
            return self.level + story.sign * damage
        damage += HALF_WAY * abs(self.level) / (BOUND - abs(self.level))
        return story.sign * BOUND * damage / (HALF_WAY + damage)

    def share_failing_between(self, rng, threshold, early, late, futures):
        """Run each unit on, and count how often it first passes between the two further times."""
        early, late = np.reshape(early, (-1, 1)), np.reshape(late, (-1, 1))
        steps = np.linspace(0, 1, 101 if self.story.process == "wiener" else 2)[1:]
        waits = np.hstack([early * steps, early + (late - early) * steps])
        ages = np.broadcast_to(self.age + waits, (futures, len(self.age), 2 * len(steps)))
        passed = self.story.sign * (self.run(rng, ages) - threshold) >= 0
        too_soon = passed[..., : len(steps)].any(axis=-1) & (early[:, 0] > 0)
        return np.mean(passed.any(axis=-1) & ~too_soon)


def simulate(story, rng):
    """Return a table of inspections, and the units as they truly are at their last ones."""
    units = Units.new(story, rng, np.resize([55.0, 70, 85], UNITS))
    gaps = rng.uniform(0.3, 1.7, (UNITS, INSPECTIONS)) if story.ragged else np.ones(INSPECTIONS)
    times = np.broadcast_to(gaps.cumsum(axis=-1), (UNITS, INSPECTIONS))
    if story.start == "late":
        times = times + rng.uniform(0, 3, (UNITS, 1))
    elif story.start == "read":
        times = np.hstack([np.zeros((UNITS, 1)), times])
    true = units.run(rng, times)
    counts = times.shape[1] - rng.integers(0, 4, UNITS) * story.ragged
    unit, visit = np.nonzero(np.arange(times.shape[1]) < counts[:, None])
    if story.repeats:
        unit, visit = np.repeat([unit, visit], rng.integers(1, 4, len(unit)), axis=1)
    readings = rng.normal(true[unit, visit], 0.6 * story.noise)
    if story.rounding:
        readings = story.step * np.round(readings / story.step)
    columns = {"unit": unit, "time": times[unit, visit], "level": readings}
    last = np.arange(UNITS), counts - 1
    units.age, units.level = times[last][:, None], true[last][:, None]
    return pd.DataFrame(columns | {"temperature": units.celsius[unit, 0]}), units
