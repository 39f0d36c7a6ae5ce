"""What a life knows of its units in service, and the same life counted from a later moment."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scipy.special import roots_sh_legendre

from pymc_degradation._base.timeline import Timeline, written
from pymc_degradation.life._weighted import Remaining, WeightedLives

_NODES, _WEIGHTS = roots_sh_legendre(16)
# A mean is integrated between the lives that have this log chance in each tail.
_LOG_NEGLIGIBLE = np.log(1e-7)


class LastSeen(NamedTuple):
    """By unit: the `age` at its last reading, its `level` then or NaN, and any `timeline`."""

    age: np.ndarray
    level: np.ndarray
    timeline: Timeline | None = None

    def moments(self, ages: np.ndarray) -> np.ndarray:
        """Return the dates at these ages if they are known, and otherwise the ages."""
        return ages if self.timeline is None else self.timeline.dates_at(ages)

    def in_words(self, moment: Any) -> str:
        return f"the age {moment:.6g}" if self.timeline is None else written(moment)

    def describe_start(self, ages: np.ndarray) -> str:
        """Say what the times of a life count from, if that is these `ages`."""
        moments = self.moments(ages)
        first, last = self.in_words(moments.min()), self.in_words(moments.max())
        when = first if first == last else f"between {first} and {last}"
        if (ages == self.age).all():
            return f"Times count from when each unit was last seen: {when}"
        return f"Times count from {when}" if first == last else f"Times count from ages {when}"


@dataclass(frozen=True)
class _AfterWait(Remaining):
    """The time left after a wait, which is 0 if the life has ended within it.

    Nothing is known of survival until then, so its log chance of being alive is 0.
    """

    @property
    def is_certain(self) -> bool:  # type: ignore[override]
        return self.base.is_certain

    def mean(self, *params: np.ndarray) -> np.ndarray:
        """Take the whole mean less the wait, and add what the lives fall short of that."""
        wait, _, *own = np.broadcast_arrays(*params)
        first, last = (
            np.minimum(self.base.quantile(upper, _LOG_NEGLIGIBLE, *own), wait)
            for upper in (False, True)
        )
        short = wait - last
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            failed = np.exp(self.base.log_tail(False, first + node * (last - first), *own))
            short += weight * (last - first) * failed
        return np.where(last < wait, 0.0, np.maximum(self.base.mean(*own) - wait + short, 0))


def after_waits(lives: WeightedLives, waits: np.ndarray) -> WeightedLives:
    """Take lives by draw, unit and node, and a wait for each unit."""
    return WeightedLives.of(
        _AfterWait(lives.law), [waits[:, None], 0.0, *lives.params], lives.weights
    )
