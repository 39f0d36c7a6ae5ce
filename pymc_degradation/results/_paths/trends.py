"""Checks of how the rate changes along the paths, on which lives beyond the data depend."""

from functools import cached_property

import numpy as np

from pymc_degradation.results._paths.replicates import Replicated, is_highest

# A large fleet shows misfits too small to matter. These are the least that are reported.
RATE_CHANGE, _START_ERROR = 0.15, 0.5


def _way(change: float) -> str:
    return "speed up" if change > 0 else "slow down"


def _lives(change: float) -> str:
    return f"so the lives beyond the data are too {'long' if change > 0 else 'short'}"


class TrendChecks(Replicated):
    def _excess(self, group: np.ndarray, others: np.ndarray, but_for: int = 1) -> float:
        """Return the share by which the steps `group` outgrew `others`, or 0 if by chance."""
        sums = [self._growths[:, steps].sum(axis=1) for steps in (group, others)]
        excess = sums[0] / sums[0].mean() - sums[1] / sums[1].mean()
        statistic = excess / self._scatter
        unusual = is_highest(statistic, but_for) or is_highest(-statistic, but_for)
        return excess[0] if unusual else 0.0

    @cached_property
    def _halves(self) -> tuple[np.ndarray, np.ndarray]:
        """The late and the early steps of each unit that has both."""
        readings = self.readings
        middle = (readings.start.time + readings.last_time)[readings.unit]
        late = readings.previous_time + readings.time > middle
        return late, ~late & np.isin(readings.unit, readings.unit[late])

    @cached_property
    def _old(self) -> np.ndarray:
        """The steps taken at the fleet's higher ages."""
        ages = self.readings.previous_time + self.readings.time
        return ages > np.median(ages)

    def start(self) -> str | None:
        """Report a wrong start. A bend is like it, but shows in later steps too."""
        readings, (late, early) = self.readings, self._halves
        first = readings.position == 0
        error = self._excess(first, ~first)
        if abs(error) <= _START_ERROR or self._excess(late & ~first, early & ~first):
            return None
        return (
            f"the units' first steps are too {'large' if error > 0 else 'small'} for their later "
            f"ones; if they do not start from {readings.sign * readings.start.level[0] + 0:g}, "
            f"give initial= their level or 'first', and otherwise {self.model.remedies.bend}"
        )

    def bend(self) -> str | None:
        change = max(self._excess(*self._halves), self._excess(self._old, ~self._old), key=abs)
        if abs(change) <= RATE_CHANGE:
            return None
        return (
            f"the paths {_way(change)} more than the model allows, "
            f"{_lives(change)}; {self.model.remedies.bend}"
        )

    def curvature(self) -> str | None:
        """Set the middle of each record against both its ends, and against its last part."""
        readings = self.readings
        first, last = readings.start.time[readings.unit], readings.last_time[readings.unit]
        place = ((readings.previous_time + readings.time) / 2 - first) / (last - first)
        middle = np.abs(place - 0.5) <= 0.26
        has_middle = np.isin(readings.unit, readings.unit[middle])
        for steps, where in [(~middle, "early and late"), (place > 0.8, "at the end")]:
            change = self._excess(steps & has_middle, middle, but_for=0)
            if abs(change) > RATE_CHANGE:
                return (
                    f"the paths grow {abs(change):.0%} {'faster' if change > 0 else 'slower'} "
                    f"{where} than the model allows beside their middle, {_lives(change)}; "
                    f"{self.model.remedies.level}"
                )
        return None

    def level(self) -> str | None:
        """Regress each step on an earlier level, given its unit and its age.

        The level just before it will not do, since a gauge's error there enters both.
        """
        readings, growths = self.readings, self._growths
        last_step = np.roll(growths, 1, axis=1) * (readings.position > 0)
        before = growths.cumsum(axis=1) - growths - last_step
        age = (readings.previous_time + readings.time) / readings.time.max()
        ages = self._within_units(np.array([age, np.log(age + 0.01)]))
        levels = self._within_units(before)
        levels -= levels @ np.linalg.pinv(ages, rcond=1e-9) @ ages
        products, sizes = (levels * self._residuals).sum(axis=1), np.linalg.norm(levels, axis=1)
        correlation = products / sizes / self._scatter
        if not (is_highest(correlation) or is_highest(-correlation)):
            return None
        excess = (correlation[0] - np.nanmedian(correlation)) * self._scatter[0] / sizes[0]
        relative = np.median(growths.std(axis=0)) / np.median(growths.mean(axis=0))
        change = excess * relative * np.ptp(levels[0])
        if not abs(change) > RATE_CHANGE:
            return None
        return (
            f"at one age, the units that have gone further {_way(change)} more than the model "
            f"allows: growth depends on the level, {_lives(change)}; "
            f"{self.model.remedies.level}"
        )
