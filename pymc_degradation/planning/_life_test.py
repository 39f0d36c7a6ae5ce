"""A life test, in which each unit runs until it fails or its group's time is up."""

import numpy as np

from scipy import special

from pymc_degradation.data import Lifetimes
from pymc_degradation.data._internal import age_name
from pymc_degradation.distributions._internal import evaluate
from pymc_degradation.fitting._internal import LifetimeModel, Modes, Posterior
from pymc_degradation.planning._coordinates import gradients, outer_sum, stencil
from pymc_degradation.planning._experiment import Experiment, Information
from pymc_degradation.planning._plan import Plan

# The failures of a mode are integrated over their normal scores, by the trapezoidal rule.
_SCORES = np.linspace(-6.0, 6.0, 41)
_ROUGH_SCORES = np.linspace(-4.8, 4.8, 17)


class LifeTest(Experiment[LifetimeModel]):
    def information(self, points: np.ndarray, plan: Plan, rough: bool = False) -> Information:
        # Arrays are by step of the stencil, draw, group and time of failure.
        steps, count = stencil(points), len(self.coordinates)
        shape = *steps.shape[:2], -1, 1
        modes = Modes(self.model.modes, self.coordinates.posterior_at(steps))
        laws = [
            (law, [x.reshape(shape) if x.ndim > 1 else x[..., None] for x in params])
            for law, params in modes.each(plan.conditions)
        ]
        ends = plan.duration[:, None]

        def log_survival(times: np.ndarray, but: int | None = None) -> np.ndarray:
            others = (x for k, x in enumerate(laws) if k != but)
            tails = (evaluate(law.log_probability, times, *own, upper=True) for law, own in others)
            return sum(tails, np.zeros((*steps.shape[:2], 1, 1)))

        alive = log_survival(ends)
        with np.errstate(invalid="ignore"):
            total = outer_sum(np.exp(alive[0]), gradients(alive, count))
        scores = _ROUGH_SCORES if rough else _SCORES
        for k, (law, params) in enumerate(laws):
            truth = [x[0] if x.ndim == 4 else x for x in params]
            log_struck = evaluate(law.log_probability, ends, *truth, upper=False)
            shares = log_struck + special.log_ndtr(scores)
            times = evaluate(law.quantile, shares, *truth, upper=False)
            others = log_survival(times, but=k)
            weights = np.exp(log_struck + others[0]) * special.softmax(-(scores**2) / 2)
            with np.errstate(invalid="ignore"):
                found = gradients(evaluate(law.logp, times, *params) + others, count)
            # A failure so early that its age rounds to the start of the law has no score.
            total += outer_sum(weights * np.isfinite(found).all(axis=-1), found)
        return Information(total)

    def simulate(self, truth: Posterior, plan: Plan, rng: np.random.Generator) -> Lifetimes:
        model, (units, _) = self.model, plan.by_unit()
        lives = np.vstack(
            [
                evaluate(law.quantile, -rng.exponential(size=len(units)), *params, upper=True)
                for law, params in Modes(model.modes, truth).each(units.conditions)
            ]
        )
        first = lives.min(axis=0)
        has_failed, modes = first <= units.duration, np.array(list(model.modes), object)
        return Lifetimes(
            np.minimum(first, units.duration),
            np.where(has_failed, first, np.inf),
            np.zeros(len(units)),
            np.ones(len(units), int),
            model.stress.as_table(units.conditions).reindex(range(len(units))),
            age_name(model.data),
            np.arange(1, len(units) + 1),
            np.where(has_failed, modes[lives.argmin(axis=0)], "") if len(modes) > 1 else None,
        )
