"""A model of failure times on one data set, and each of its failure modes."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pymc as pm
import xarray as xr

from pymc_degradation._base.exceptions import DataWarning, Finding, IdentifiabilityWarning
from pymc_degradation._base.jobs import BUILDING
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation._base.tensors import Numeric, Tensor
from pymc_degradation.data import Lifetimes
from pymc_degradation.data._internal import final_ages, find_column, row_names, schedules_of
from pymc_degradation.distributions import observe_lifetimes
from pymc_degradation.distributions._internal import ScalarLaw, SteppedLaw, Steps, make_rv
from pymc_degradation.fitting._model import ModelInputs, ModelOnData
from pymc_degradation.parts._internal import Parameter, Params
from pymc_degradation.priors._internal import add_parameter
from pymc_degradation.sampling._internal import Options, Sampler, SamplerHints
from pymc_degradation.stress._internal import (
    Design,
    History,
    StressDesign,
    Stresses,
    StressTerm,
    confounded,
    unbounded,
)

# Up to this many units, `Fit.model` has an entry for each. Sampling never needs that.
_MOST_LISTED = 100_000
# From this many failures for each parameter, the posterior is nearly normal, if it is straight.
_ENOUGH = 4
_MOST_BEND = 0.3


def _has_few_failures(data: Lifetimes, parameters: int) -> bool:
    """Say whether the failures are few in number, in distinct times, or as a share of the units."""
    failed = data.failed & (data.count > 0)
    failures = data.count[failed].sum()
    if failures < _ENOUGH * parameters or len(np.unique(data.upper[failed])) <= parameters:
        return True
    # The further the scale lies beyond the data, the more the ridge bends within its own width.
    return bool(np.log(data.count.sum() / failures) / np.sqrt(failures) > _MOST_BEND)


class LogTimes(NamedTuple):
    """The mean, standard deviation and third moment of the log times, which scale the priors."""

    centre: float
    spread: float
    skew: float

    @classmethod
    def of(cls, data: Lifetimes) -> Self:
        times = np.where(data.failed, (data.lower + data.upper) / 2, data.lower)
        known = (times > 0) & (data.count > 0)
        if not known.any():
            refuse_rows(~known, "this unit, like all the others, was never run", row_names(data))
        logs, weights = np.log(times[known]), data.count[known]
        centre = float(np.average(logs, weights=weights))
        variance, skew = (np.average((logs - centre) ** k, weights=weights) for k in (2, 3))
        return cls(centre, float(np.sqrt(variance)) or 1.0, float(skew))


class LifetimeModel(ModelOnData[Lifetimes]):
    """A subclass gives its modes, and adds their lives to a PyMC model.

    `paper` names the scales of its probability plot.
    """

    paper = "lognormal"

    @property
    @abstractmethod
    def modes(self) -> Mapping[str, "FailureMode"]:
        """The modes by name, in order. A model that tells none apart has one, named ""."""

    @abstractmethod
    def add_lives(self) -> Tensor | Mapping[Hashable, Tensor]:
        """Add the parameters to the model in context. Return the rows' life, or one by mode."""

    @abstractmethod
    def hints(self) -> SamplerHints: ...

    def _build(self, count: np.ndarray, pointwise: Literal["unit", "row"]) -> pm.Model:
        data = self.data
        with pm.Model(model=None) as model:
            life, ends = self.add_lives(), (data.lower, data.upper, data.entry)
            mode = data.mode if isinstance(life, Mapping) else None
            observe_lifetimes("life", life, *ends, count, pointwise=pointwise, mode=mode)
        return model

    @property
    def _is_by_unit(self) -> bool:
        """Whether the user's model has an entry for each unit, and so differs from ours."""
        return bool((self.data.count != 1).any() and self.data.count.sum() <= _MOST_LISTED)

    def build(self) -> pm.Model:
        return self._build(self.data.count, "unit" if self._is_by_unit else "row")

    def fastest_form(self, model: pm.Model) -> pm.Model:
        with BUILDING:
            return self._build(self.data.count, "row") if self._is_by_unit else model

    def sample(self, model: pm.Model, rng: np.random.Generator, options: Options) -> xr.DataTree:
        is_pointwise = (options.get("idata_kwargs") or {}).get("log_likelihood")
        if is_pointwise and not self._is_by_unit and self.data.count.max() > 1:
            raise ValueError(
                f"Beyond {_MOST_LISTED:,} units there is no log_likelihood for each; "
                "fit.cross_validate() leaves out one at a time."
            )
        # A step method belongs to the variables of the user's model.
        own = model if "step" in options else self.fastest_form(model)
        return Sampler(own, options, self.hints()).sample(rng)

    def refit(self, count: np.ndarray, rng: np.random.Generator, options: Options) -> xr.DataTree:
        """Sample again, with other numbers of units in the rows."""
        with BUILDING:
            sampler = Sampler(self._build(count, "row"), options, self.hints())
        return sampler.sample(rng)

    @abstractmethod
    def unidentified(self) -> list[Finding]:
        """Say what bears on life that data of this design cannot tell."""

    def doubts_before(self) -> list[Finding]:
        schedules, doubts = schedules_of(self.data), []
        columns = [] if schedules is None else list(schedules.covariates)
        if columns and not any(find_column(columns, x) for x in self.stress.conditions):
            fault = f"The schedule was not used: no stress term takes any of {columns}."
            doubts.append(Finding(DataWarning, fault))
        return doubts + self.unidentified()


def failure_weights(data: Lifetimes) -> np.ndarray:
    """Return how much each row tells about life."""
    failures = data.count * data.failed
    return failures if failures.any() else data.count


class FailureMode(LifetimeModel):
    """One way of failing. A subclass gives a `law` and its `parameters`.

    In its data, the units that failed in other ways are survivors. The parameters refer to the mean
    stress of the rows by their `weights`. A mode that `is_limited` strikes only a share of the
    units, which is the first parameter of its law and may depend on the `share_terms`.
    """

    law: ScalarLaw
    parameters: Sequence[Parameter[LogTimes]]
    is_limited: ClassVar[bool] = False
    share_terms: Sequence[StressTerm] = ()

    def __init__(
        self,
        given: ModelInputs[Lifetimes],
        terms: Sequence[StressTerm] = (),
        weights: np.ndarray | None = None,
    ) -> None:
        super().__init__(given)
        data = given.data
        self._failures = data.failed & (data.count > 0)
        self._weights = failure_weights(data) if weights is None else weights
        self.stress = StressDesign(terms, data, self._weights, self.share_terms)
        self.stress.refuse_unknown(given.priors)
        self.log_times = LogTimes.of(data)
        defaults = {x.name: x.default_prior(self.log_times) for x in self.parameters}
        self.priors = {**defaults, **self.stress.default_priors(), **given.priors}
        self.few_failures = _has_few_failures(data, len(self.priors))

    @property
    def modes(self) -> Mapping[str, "FailureMode"]:
        return {"": self}

    @abstractmethod
    def law_parameters(self, params: Params, log_factor: Numeric) -> tuple[Numeric, ...]:
        """Return those of `law`, for a life exp(log_factor) times as long as at the reference."""

    def of_units_at(self, at: Stresses, params: Params) -> Params:
        """Return the parameters, with any that a unit has for good as they are under `at`."""
        return params

    def steps_in[T](self, history: History, params: Mapping[str, T]) -> tuple[Steps, list[Any]]:
        """Return the steps of a history, and their parameters."""
        coefficients = [params[name] for name in self.stress.names]
        return self.stress.steps_of(history), [history.course, *coefficients]

    def law_under(
        self, at: Stresses, params: Params, before: Stresses | None = None
    ) -> tuple[ScalarLaw, list[Numeric]]:
        """Return the law of life and its parameters, as tensors or as arrays.

        `before` has the stresses at which the units began, if those were others.
        """
        params = self.of_units_at(at if before is None else before, params)
        if not isinstance(at, History):
            log_factor = self.stress.design_at(at).log_factor(params)
            return self.law, list(self.law_parameters(params, log_factor))
        steps, of_steps = self.steps_in(at, params)
        return SteppedLaw(self.law, steps), [0.0, *of_steps, *self.law_parameters(params, 0.0)]

    def add_parameters(self) -> dict[str, Tensor]:
        """Add the parameters that have `priors` to the model in context."""
        own = {x.name: add_parameter(x.name, self.priors[x.name]) for x in self.parameters}
        return own | self.stress.add_coefficients(self.priors)

    def initvals(self) -> dict[str, float]:
        """Return starting values that are better than the priors' own."""
        return {}

    def add_lives(self) -> Tensor:
        params, stress = self.add_parameters(), self.stress
        law, own = self.law, list(self.law_parameters(params, 0.0))
        if stress.conditions:
            law, own = self.law_under(stress.situation(), params)
        return make_rv(*own, law=law)

    def hints(self) -> SamplerHints:
        if self.few_failures:
            return SamplerHints(self.initvals(), dense=False, target_accept=0.98)
        # With many failures the posterior is nearly normal once whitened, and allows long steps.
        return SamplerHints(self.initvals(), dense=True, target_accept=0.8)

    def _earlier_steps(self) -> list[Design]:
        """Return the stresses that failures went through, if they did so in different ways."""
        history = self.stress.situation(self._failures)
        if not isinstance(history, History) or not np.ptp(history.course):
            return []
        steps = history.lived_through(final_ages(self.data)[self._failures])
        return [self.stress.design_at(steps)]

    def unidentified(self) -> list[Finding]:
        data = self.data
        lasted = ((data.lower > data.entry) | (data.lower == data.upper)) & (data.count > 0)
        for rows, fault, side in [
            (self._failures, "There are no failures at all", "below"),
            (lasted, "Every unit was found failed", "above"),
        ]:
            if not rows.any():
                text = (
                    f"{fault}, so the data cannot identify the life distribution: they only bound "
                    f"life from {side}. The results will reflect the priors."
                )
                return [Finding(IdentifiabilityWarning, text)]
        names, design = self.stress.free_design(self.priors)
        earlier = self._earlier_steps()
        found = self.stress.unidentified(self.priors, self._failures, "failures", *earlier)
        if (
            not (found or earlier)
            and (open_ended := unbounded(design, lasted, self._failures)).any()
        ):
            text = (
                f"The test bounds {names[open_ended].tolist()} on one side only, since at some "
                "stresses every unit was found failed, or none. Life at other conditions will "
                "reflect the priors."
            )
            remedy = "Inspect sooner, or fix the coefficient."
            found.append(Finding(IdentifiabilityWarning, text, remedy))
        own = [prior for name, prior in self.priors.items() if name not in self.stress.names]
        if sum(not isinstance(prior, float) for prior in own) > 1 and _hides_shape(data, design):
            text = (
                "The units were inspected at too few ages to identify the scatter of their lives. "
                "Life at other ages will reflect the priors."
            )
            found.append(Finding(IdentifiabilityWarning, text, "Fix the shape if it is known."))
        return found


def _hides_shape(data: Lifetimes, design: np.ndarray) -> bool:
    """Say whether the units were inspected at too few ages to tell the scatter of their lives."""
    failed = data.failed & (data.count > 0)
    if (failed & (data.lower == data.upper)).any():
        return False
    # A survivor that left before any failure could be seen only asks for less scatter.
    seen = (data.count > 0) & (data.lower > 0) & (failed | (data.lower >= data.upper[failed].min()))
    ages = np.log(np.concatenate([data.upper[failed], data.lower[seen]]))
    return bool(confounded(np.column_stack([np.vstack([design[failed], design[seen]]), ages]))[-1])
