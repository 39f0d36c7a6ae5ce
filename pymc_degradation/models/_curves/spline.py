"""The model behind `GeneralPath("spline")`.

level of unit i at the age t = its start + extent (S + nu B(S)), where S = spline(pace_i t / span)
B is a standard Brownian motion, and the spline rises from 0 to 1 over (0, 1)
the log of the spline's speed is a random walk over its knots, with the steps bend_1, bend_2, ...
pace_i ~ LogNormal(log pace_loc, pace_scale), and stress divides it by its factor of life
reading ~ Normal(level, sigma)
"""

import math

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.data import Paths
from pymc_degradation.distributions._internal import MedianLogNormalLaw, make_rv
from pymc_degradation.fitting._internal import (
    MOST_WHITENED,
    Description,
    ModelInputs,
    PathModel,
    Posterior,
    Remedies,
)
from pymc_degradation.models._curves.settings import refuse_unused
from pymc_degradation.models._machinery.process import NOISE, PathScales, RoughEstimates
from pymc_degradation.parts._internal import (
    BENDS,
    Fleet,
    Inputs,
    LatentForm,
    Parameter,
    Readings,
    SplineDynamics,
)
from pymc_degradation.priors._internal import DefaultPrior, add_parameter
from pymc_degradation.sampling._internal import SamplerHints, add_partly_centred

# The units that show the whole curve have come this share of the way that the furthest have.
_NEARLY_AS_FAR = 0.8
# The curve would explain stress away, if the priors let it change life as much as a process does.
_STRESS_REACH = 3.0
# The prior lets the whole fleet slide along the knots by about this share.
_SLIDE = 0.01
_LOG_PACE_SD = 1.0
# The coordinates take a whole record to give its log pace to within this. Too small an error only
# costs a change of scale, and too large a one makes a funnel.
_PACE_ERROR = 0.02


def _extent_prior(scales: PathScales) -> DefaultPrior:
    return DefaultPrior(math.log(np.quantile(scales.rough.unit_growth, 0.9)), 1.0)


SPLINE_PARAMETERS = (
    Parameter("extent", _extent_prior, may_vary=True),
    Parameter[PathScales]("nu", lambda _: DefaultPrior(math.log(0.07), 1.0)),
    Parameter[PathScales]("pace", lambda _: DefaultPrior(0.0, _LOG_PACE_SD), may_vary=True),
    *(Parameter[PathScales](x, lambda _: DefaultPrior(0.0, 0.7, False), "real") for x in BENDS),
    NOISE,
)
SPLINE_MEANINGS = {
    "extent": "how far the level moves over the span of the curve",
    "nu": "how far a unit wanders from the curve, as a share of the extent",
    "pace": "speed along the curve",
    **dict.fromkeys(BENDS, "log of the change in the curve's slope at one knot"),
}


def _rough_spans(readings: Readings) -> np.ndarray:
    """Return about the age at which each unit comes as far as the furthest ones have, or NaN.

    Those say what share of their age it took to make each other unit's growth.
    """
    start, is_read = readings.start, readings.last_time > readings.start.time
    growth = readings.last_level - start.level
    far = np.quantile(growth[is_read], 0.9, method="higher")
    shares = []
    for unit in np.flatnonzero(is_read & (growth >= min(_NEARLY_AS_FAR * far, far)))[:50]:
        rows = readings.unit == unit
        reached = np.maximum.accumulate(np.append(0.0, readings.level[rows] - start.level[unit]))
        ages = np.append(start.time[unit], readings.time[rows])
        shares.append(np.interp(growth, reached, ages) / ages[-1])
    return np.where(is_read, readings.last_time / np.mean(shares, axis=0).clip(0.05), np.nan)


def typical_span(readings: Readings) -> float:
    return float(np.nanmedian(_rough_spans(readings)))


class SplineModel(PathModel):
    def __init__(self, given: ModelInputs[Paths], fleet: Fleet) -> None:
        assert isinstance(fleet.dynamics, SplineDynamics)
        self._dynamics = fleet.dynamics
        self._rough = RoughEstimates.of(fleet.inspections, None, fleet.gauge)
        population = fleet.population
        defaults = population.default_priors(SPLINE_PARAMETERS, PathScales(fleet, self._rough))
        # Any other common pace would only give the same paths another spline.
        if "pace" not in population.varying:
            defaults["pace"] = 1.0
        if "pace_loc" in given.spec.priors:
            raise ValueError("pace_loc takes no prior: it only places the fleet on the knots.")
        refuse_unused(given.spec.priors, defaults | fleet.stress.default_priors())
        super().__init__(given, fleet, defaults | fleet.stress.default_priors(_STRESS_REACH))
        spread = "try wider priors" if len(population.varying) > 1 else "let pace and extent vary"
        self.remedies = Remedies(spread)

    def add_parameters(self, inputs: Inputs) -> dict[str, Tensor]:
        population, priors = self.fleet.population, self.priors
        params = self.stress.add_coefficients(priors)
        params |= {name: add_parameter(name, x) for name, x in priors.items() if name not in params}
        if "extent" in population.varying:
            params["extent"] = self._add_to_units("extent", params, 0.0, 0.0)
        if "pace" in population.varying:
            guess, precision = self._log_pace_given_growth(params)
            params["pace"] = self._add_to_units("pace", params, guess, precision * inputs["in_use"])
            self._place_on_knots(params, guess, inputs["in_use"])
        return params

    def _add_to_units(
        self, name: str, params: Mapping[str, Tensor], guess: Numeric, precision: Numeric
    ) -> Tensor:
        law, population = MedianLogNormalLaw(), (params[f"{name}_loc"], params[f"{name}_scale"])
        prior = make_rv(*population, law=law, size=(self.fleet.readings.n_units,))
        moments = law.log_moments(*population)
        return add_partly_centred(name, prior, moments, guess, precision, dims="unit")

    def _place_on_knots(self, params: Mapping[str, Tensor], guess: Tensor, in_use: Numeric) -> None:
        """Replace the prior of a weighted mean of the log paces by a narrow one about its `guess`.

        A faster fleet on a slower spline has nearly the same paths. Left free, that mean would have
        a mode for each way in which the knots can meet a knee. The prior stays proper.
        """
        readings, growth = self.fleet.readings, self._rough.unit_growth
        weights = as_float(growth**2 * (readings.last_time > readings.start.time)) * in_use
        weights = weights / weights.sum()
        mean = (weights * pt.log(params["pace"])).sum()
        usual_sd = pt.sqrt(_LOG_PACE_SD**2 + params["pace_scale"] ** 2 * (weights**2).sum())
        narrow, usual = (mean - (weights * guess).sum()) / _SLIDE, mean / usual_sd
        pm.Potential("place_on_knots", (usual**2 - narrow**2) / 2 + pt.log(usual_sd / _SLIDE))

    def _log_pace_given_growth(self, params: Mapping[str, Tensor]) -> tuple[Tensor, np.ndarray]:
        """Return about the log pace that brings each unit to its last level, and its precision.

        The guess is rough, so a precision that moved with `nu` would bend the coordinates.
        """
        log_paces = np.log(self._dynamics.span / _rough_spans(self.fleet.inspections))
        guess = np.nan_to_num(log_paces) + as_float(self.fleet.design.log_factor(params))
        progress = self._rough.unit_growth / np.quantile(self._rough.unit_growth, 0.9)
        return guess, np.isfinite(log_paces) * progress / _PACE_ERROR**2

    def _hints(self, form: LatentForm | None) -> SamplerHints:
        # Neighbouring bends make up for each other, which only a dense metric undoes.
        hints = super()._hints(form)
        return replace(hints, dense=self.n_effects <= MOST_WHITENED)

    def notes(self, posterior: Posterior) -> list[str]:
        span = f"extent is the growth by the age {self._dynamics.span:.6g}, at a pace of 1"
        return [*super().notes(posterior), span]

    def description(self) -> Description:
        described = super().description()
        settled = {"span": self._dynamics.span, "varying": self.fleet.population.varying}
        return replace(described, conventions={**(described.conventions or {}), **settled})
