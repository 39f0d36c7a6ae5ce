"""A test that shows a reliability by having few failures, or none.

Lives are Weibull with a known shape, so a unit that lasts the goal with the probability R lasts the
test with R^k, where k = (duration / time)^shape. The test is passed with that probability exactly
when a Beta(units - failures, failures + 1) variable lies below it.
"""

import math

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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

type Cdf = Callable[[np.ndarray], np.ndarray]

_MOST_UNITS = 10**12
# Integrals over that beta variable go by the log odds of its own probability.
_LOG_ODDS = np.linspace(-36, 36, 7201)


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
                f"Given a pass and your prior, it is less with a probability of {self.risk:.3g}"
            )
        lines = [
            f"To show a reliability of {goal}, test {self.units} units for "
            f"{number_in_table(self.duration)} each; they pass if {allowed}",
            meaning,
        ]
        if not math.isclose(self.duration, self._time):
            lines.append(f"This rests on a Weibull life with the shape {self._shape:g}")
        return lines


def _cdf_of(prior: object) -> Cdf:
    [law] = checked_priors({"prior": prior}, ["prior"]).values()
    low, high = support(law)
    if isinstance(law, float) or low < 0 or high > 1:
        arguments.refuse("prior", "a law on 0 to 1, such as pm.Beta.dist(1, 1)", prior)
    shares = pt.dvector()
    return numpy_function([shares], pt.exp(pm.logcdf(law, shares)))


def _risk(reliability: float, power: float, units: int, failures: int, prior: Cdf | None) -> float:
    if prior is None:
        return float(stats.binom.cdf(failures, units, -np.expm1(power * np.log(reliability))))
    shapes = units - failures, failures + 1
    needed = special.betaincinv(*shapes, special.expit(_LOG_ODDS)) ** (1 / power)
    below, weights = prior(needed), stats.logistic.pdf(_LOG_ODDS)
    passes = weights @ (1 - below)
    passes_if_bad = weights @ (prior(np.array([reliability])) - below).clip(0)
    # If the chance of a pass is lost in rounding, that of a bad product is far smaller still.
    return float(passes_if_bad / passes) if passes > 0 else 0.0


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
    cdf = None if prior is None else _cdf_of(prior)
    if cdf is not None and not allowed < (doubt := cdf(np.array([goal])).item()) < 1:
        raise ValueError(
            f"prior gives a probability of {1 - doubt:.3g} to a reliability above {goal:g}, so "
            f"{'no test is needed' if doubt < 1 else 'no test can show it'}."
        )
    if units is None:
        duration = arguments.positive("duration", duration)
        power = (duration / time) ** shape
        count = _fewest_units(lambda n: _risk(goal, power, n, failures, cdf) <= allowed, failures)
    else:
        count = arguments.whole_number("units", units, failures + 1)
        # This is the answer without a prior, and one with a prior lies within reach of it.
        power = math.log(special.betaincinv(count - failures, failures + 1, allowed)) / math.log(
            goal
        )
        if cdf is not None:
            power *= math.exp(
                optimize.brentq(
                    lambda x: _risk(goal, power * math.exp(x), count, failures, cdf) - allowed,
                    -40,
                    15,
                )
            )
        duration = time * power ** (1 / shape)
    risk = _risk(goal, power, count, failures, cdf)
    return Demonstration(count, duration, failures, risk, goal, time, shape, cdf is not None)
