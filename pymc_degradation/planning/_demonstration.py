"""A test that shows a reliability by having few failures, or none.

Lives are Weibull with a known shape, so a unit that lasts the goal with the probability R lasts the
test with R^k, where k = (duration / time)^shape. The number of failures is binomial.
"""

import math

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scipy import optimize, special, stats

from pymc_degradation._base import arguments
from pymc_degradation._base.display import Displayable, number_in_table
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.life import Life
from pymc_degradation.life._internal import units_of
from pymc_degradation.planning._assumed import Assumed
from pymc_degradation.planning._source import Source
from pymc_degradation.priors._internal import checked_priors, support
from pymc_degradation.results import Fit

_MOST_UNITS = 10**12
# A prior is summed over cells of this width in the log odds, which reach so far either way.
_CELL, _WIDEST = 0.002, 25


@dataclass(frozen=True, repr=False)
class Demonstration(Displayable):
    """A test that is passed if few enough of its units fail. `demonstration` makes it.

    Attributes
    ----------
    units : int
        How many to test.
    duration : float
        For how long to test each.
    failures : int
        The most that may fail.
    risk : float
        The chance of passing with just the reliability that is to be shown. With a prior, it is the
        probability that the reliability is less, given a pass.
    """

    units: int
    duration: float
    failures: int
    risk: float
    _reliability: float
    _time: float
    _shape: float
    _has_prior: bool

    def chance_of_passing(
        self, source: Fit | Assumed | Life | float, at: Any = None, threshold: Any = None
    ) -> float:
        """Return the probability that a product passes.

        Parameters
        ----------
        source : Fit, Assumed, Life or float
            What the product is like. The chance is averaged over a posterior, and follows the
            source's own law and not the test's shape. A number is the true reliability at the goal.
        at, threshold : optional
            The stress in the test and the failure level, as in `Fit.lifetime`.
        """
        if isinstance(source, Fit):
            source = source.lifetime(threshold, at)
        elif isinstance(source, Assumed):
            known = Source.of(source, threshold)
            source = known.experiment.life(known.points, at, known.threshold(threshold))
        elif at is not None or threshold is not None:
            raise ValueError("at and threshold need a Fit or assumed values as the source.")
        if isinstance(source, Life):
            if len(units_of(source)):
                arguments.refuse("source", "the life of a new unit", "units in service")
            lasting = source.reliability(self.duration).to_numpy()
        else:
            power = (self.duration / self._time) ** self._shape
            lasting = np.asarray(arguments.share("source", source) ** power)
        return float(stats.binom.cdf(self.failures, self.units, 1 - lasting).mean())

    def _lines(self) -> list[str]:
        goal = f"{self._reliability:.10g} at the age {number_in_table(self._time)}"
        allowed = f"at most {self.failures} fail" if self.failures else "none fails"
        meaning = f"A product with just that reliability passes with a chance of {self.risk:.3g}"
        if self._has_prior:
            meaning = (
                "Given a pass and your prior, the reliability is lower with a probability of "
                f"{self.risk:.3g}"
            )
        lines = [
            f"To show a reliability of {goal}, test {self.units} units for "
            f"{number_in_table(self.duration)} each; they pass if {allowed}",
            meaning,
        ]
        if not math.isclose(self.duration, self._time):
            lines.append(f"This rests on a Weibull life with the shape {self._shape:g}")
        return lines


class _Prior(NamedTuple):
    """The logs of some reliabilities, their probabilities, and whether each is below the goal."""

    log_reliability: np.ndarray
    mass: np.ndarray
    is_bad: np.ndarray

    @classmethod
    def of(cls, prior: object, goal: float) -> Self:
        wanted = "a .dist() of PyMC on 0 to 1, such as pm.Beta.dist(1, 1)"
        if not isinstance(prior, pt.TensorVariable):
            arguments.refuse("prior", wanted, prior)
        low, high = support(checked_priors({"prior": prior}, ["prior"])["prior"])
        if low < 0 or high > 1:
            arguments.refuse("prior", wanted, prior)
        # The cells are even in the log odds, and the goal lies between two of them.
        log_odds = np.arange(-_WIDEST, _WIDEST, _CELL) + special.logit(goal) % _CELL + _CELL / 2
        shares = special.expit(log_odds)
        log_density, log_rest = numpy_function(
            [], [pm.logp(prior, shares), pm.logcdf(prior, shares[-1])]
        )()
        mass = np.exp(log_density) * stats.logistic.pdf(log_odds) * _CELL
        mass[-1] -= np.expm1(log_rest)
        return cls(special.log_expit(log_odds), mass, shares < goal)


def _risk(
    reliability: float, power: float, units: int, failures: int, prior: _Prior | None
) -> float:
    logs = np.log(reliability) if prior is None else prior.log_reliability
    passing = special.betaincc(failures + 1, units - failures, -np.expm1(power * logs))
    if prior is None:
        return float(passing)
    # If the chance of a pass is lost in rounding, that of a bad product is far smaller still.
    return float((prior.mass * prior.is_bad) @ passing / max(prior.mass @ passing, 1e-300))


def _fewest_units(is_enough: Callable[[int], bool], low: int) -> int:
    """Take a number that is too few."""
    high = low + 1
    while not is_enough(high):
        if high > _MOST_UNITS:
            raise ValueError("No number of units can show that; choose a longer duration.")
        low, high = high, 2 * high
    while high - low > 1:
        halfway = (low + high) // 2
        low, high = (low, halfway) if is_enough(halfway) else (halfway, high)
    return high


def demonstration(
    reliability: float,
    time: float,
    confidence: float,
    *,
    shape: float,
    units: int | None = None,
    duration: float | None = None,
    failures: int = 0,
    prior: Tensor | None = None,
) -> Demonstration:
    """Plan a test that shows a reliability. Give `units` or `duration`, and the other is found.

    Parameters
    ----------
    reliability, time : float
        The share of the units that must last, and the age that they must last to.
    confidence : float
        Without a prior, a product that is any worse must fail the test with this probability. With
        one, this is the probability that it is good enough, given that it has passed.
    shape : float
        That of a Weibull life, taken as known. It has no effect if the duration equals `time`.
    units : int, optional
        How many are tested.
    duration : float, optional
        For how long each is tested.
    failures : int, default 0
        The most that may fail. Allowing some takes a larger test, which a good product passes more
        often.
    prior : distribution, optional
        A ``.dist()`` for the reliability at `time`, such as ``pm.Beta.dist(1, 1)``.

    Examples
    --------
    >>> dg.planning.demonstration(0.9, 1000, 0.9, shape=2, duration=1000).units
    22
    """
    goal, time = arguments.share("reliability", reliability), arguments.positive("time", time)
    allowed = 1 - arguments.share("confidence", confidence)
    shape, failures = (
        arguments.positive("shape", shape),
        arguments.whole_number("failures", failures, 0),
    )
    if (units is None) == (duration is None):
        raise ValueError("Give either units or duration, and the other is worked out.")
    belief = None if prior is None else _Prior.of(prior, goal)
    if belief is not None and not 0 < (good := belief.mass @ ~belief.is_bad) < 1 - allowed:
        raise ValueError(
            f"prior gives a probability of {good:.3g} to a reliability above {goal:g}, so "
            f"{'no test is needed' if good else 'no test can show it'}."
        )
    if units is None:
        duration = arguments.positive("duration", duration)
        power = (duration / time) ** shape
        count = _fewest_units(
            lambda n: _risk(goal, power, n, failures, belief) <= allowed, failures
        )
    else:
        count = arguments.whole_number("units", units, failures + 1)
        # This is the answer without a prior, and one with a prior lies within reach of it.
        power = math.log(special.betaincinv(count - failures, failures + 1, allowed)) / math.log(
            goal
        )
        if belief is not None:
            power *= math.exp(
                optimize.brentq(
                    lambda x: _risk(goal, power * math.exp(x), count, failures, belief) - allowed,
                    -40,
                    15,
                )
            )
        duration = time * power ** (1 / shape)
    risk = _risk(goal, power, count, failures, belief)
    return Demonstration(count, duration, failures, risk, goal, time, shape, belief is not None)
