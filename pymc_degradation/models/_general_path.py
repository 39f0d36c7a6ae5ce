"""The general path model (Lu and Meeker 1993).

level of unit i at the age t = curve(t / exp(sum of coefficient_j x_j); parameters of unit i)
those parameters, or the logs of the positive ones ~ multivariate normal
reading, or its log ~ Normal(level or its log, sigma)
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import Finding, IdentifiabilityWarning
from pymc_degradation._base.tensors import Tensor
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.data._internal import marks_of
from pymc_degradation.fitting._internal import Description, ModelInputs, PathModel, Posterior
from pymc_degradation.models._curves.own_parameters import add_own_parameters
from pymc_degradation.models._curves.parameters import CurveParameters
from pymc_degradation.models._curves.rough_fit import Rows
from pymc_degradation.models._curves.settings import (
    CurveChoice,
    CurveLayout,
    CurveSetting,
    PathLike,
    Transform,
    pivot_notes,
    stems,
)
from pymc_degradation.models._curves.spline import (
    SPLINE_MEANINGS,
    SPLINE_PARAMETERS,
    SplineModel,
    typical_span,
)
from pymc_degradation.models._machinery.process import NOISE, ProcessModel
from pymc_degradation.parts._internal import (
    NAMED_CURVES,
    SPLINE_PROCESS,
    Conventions,
    CorrelatedPopulation,
    Curve,
    CurveGauge,
    Direction,
    Fleet,
    Initial,
    Inputs,
    LogNormalPopulation,
    NamedCurve,
    NoiseSetting,
    Params,
    Readings,
    SplineDynamics,
    StartChoice,
    StartRule,
    checked_noise,
    checked_varying,
    correlation_name,
    prior_domains,
    refuse_repairs,
)
from pymc_degradation.priors._internal import Priors, support
from pymc_degradation.results import Fit
from pymc_degradation.stress._internal import StressTerm, as_terms

# The integrals over a population have nodes for so many parameters.
_MOST_VARYING = 4


class _CurveModel(PathModel):
    def __init__(self, given: ModelInputs[Paths], fleet: Fleet, setting: CurveSetting) -> None:
        gauge, population, readings = fleet.gauge, fleet.population, fleet.readings
        assert isinstance(gauge, CurveGauge)
        assert isinstance(population, CorrelatedPopulation)
        self._gauge, self._inputs, self._layout = gauge, gauge.inputs(readings), setting.layout
        design = fleet.stress.rows[readings.source]
        sides = readings.sign * marks_of(fleet.data).bound[readings.source]
        rows = Rows(
            readings.time,
            self._inputs["levels"],
            design,
            readings.unit,
            readings.n_units,
            sides,
            gauge.noise,
        )
        self._parameters = CurveParameters(
            given, setting, population, fleet.stress, rows, self._centres
        )
        super().__init__(given, fleet, self._parameters.priors)

    def _centres(self, params: Params) -> np.ndarray:
        return self._gauge.centres(self._inputs, self.fleet.unit_parameters(params), params)

    def inputs(self, readings: Readings) -> dict[str, np.ndarray]:
        rows = np.searchsorted(self.fleet.readings.source, readings.source)
        root_say = np.sqrt(readings.weight * self._parameters.rough.weights[rows])
        return super().inputs(readings) | {"root_say": root_say}

    def add_parameters(self, inputs: Inputs) -> dict[str, Tensor]:
        params = self._parameters.add_shared()
        add_own_parameters(self.fleet, self._parameters, inputs, params)
        return params

    @property
    def needs_rows_at_zero(self) -> bool:
        is_set = "initial" in self._spec.priors or isinstance(vars(self._spec)["initial"], float)
        return not is_set and isinstance(self.priors.get("initial"), float)

    def initvals(self) -> dict[str, float]:
        return self._parameters.initvals()

    def doubts_before(self) -> list[Finding]:
        counts, varying = self.fleet.readings.counts, self.fleet.population.varying
        if counts.max() > len(varying) or isinstance(self.priors["sigma"], float):
            return super().doubts_before()
        fault = (
            f"No unit has more readings than parameters of its own, {list(varying)}, so the "
            "data can barely tell the noise from the spread between units."
        )
        remedy = "Fix sigma if it is known, or let fewer parameters vary."
        return [*super().doubts_before(), Finding(IdentifiabilityWarning, fault, remedy)]

    def notes(self, posterior: Posterior) -> list[str]:
        return [*super().notes(posterior), *pivot_notes(self._gauge.dynamics.curve, self.priors)]

    def description(self) -> Description:
        described, varying = super().description(), self.fleet.population.varying
        own = {"layout": asdict(self._layout), "varying": varying}
        return replace(described, conventions={**(described.conventions or {}), **own})


class GeneralPath(CurveChoice, ProcessModel):
    """Units that each follow a smooth curve with their own parameters, and are read with noise.

    The named curves are functions of x = rate t, which a `power` makes rate T (t / T)^power for a
    typical age T. That power is 1, unless the curve is "power" or "sigmoid" or it has a prior.

    ============= ===================================== ================================
    `path`        level, with + if it rises             varying by default
    ============= ===================================== ================================
    "linear"      initial ± x                           rate, which may be negative
    "power"       initial ± x                           rate, power
    "exponential" initial exp(±x)                       rate
    "paris"       slope ∝ level^level_power             rate, level_power
    "saturating"  initial ± extent (1 - exp(-x))        rate, extent
    "sigmoid"     initial ± extent x / (1 + x)          rate, extent
    ============= ===================================== ================================

    A sigmoid that falls from a positive level goes to 0, unless `extent` has a prior or varies.

    The path "spline" is a monotone curve of any shape, which is learnt from the fleet. Each unit
    runs along it from its own start, at its own `pace`, and wanders about it by `nu`. Its `extent`
    may vary too. It takes no `transform`.

    Parameters
    ----------
    path : str or callable
        A named curve, "spline", or a PyTensor function of the age and of real parameters, which all
        vary by default. Defaults of its arguments serve as rough guesses.
    varying : sequence of str, optional
        The parameters that differ between units, at most four. They, or the logs of the positive
        ones, are jointly normal. Each takes priors such as `rate_loc` and `rate_scale`, and each
        pair one such as `rate_extent_correlation`. An unknown `initial` varies by default.
    stress : sequence of terms
        As in `AcceleratedLife`. They speed up time, and may change between a unit's readings.
    priors : mapping, optional
        A distribution from ``.dist()``, or a number that fixes it, by parameter.
    transform : {None, "log"}
        Whether the noise `sigma` is that of the reading or of its log.
    initial : float or "first", optional
        The level of all units at the time 0, or "first" to estimate it. By default it is known if
        the rows at the time 0 all state one level.
    direction : {"rising", "falling"}, optional
        By default, the way that the table shows.
    noise : True or "student", default True
        Whether the errors are normal, or have heavy tails as in `GammaProcess`.

    Examples
    --------
    >>> model = dg.GeneralPath("linear", initial=0).build(dg.datasets.liner_wear())
    >>> [rv.name for rv in model.free_RVs]
    ['rate_loc', 'rate_scale', 'sigma', 'rate']
    """

    _path_names = (*NAMED_CURVES, "spline")

    def __init__(
        self,
        path: PathLike,
        varying: str | Sequence[str] | None = None,
        stress: StressTerm | Sequence[StressTerm] = (),
        priors: Priors | None = None,
        *,
        transform: Transform = None,
        initial: Initial = None,
        direction: Direction = None,
        noise: NoiseSetting = True,
    ) -> None:
        self.stress, self.noise = as_terms(stress), checked_noise(noise, may_be_absent=False)
        self._set_gauge(initial, None)
        self.varying: tuple[str, ...] | None = None
        if isinstance(path, str) and path == "spline":
            self._set_spline(varying, transform, direction)
            domains = prior_domains(SPLINE_PARAMETERS)
            domains |= prior_domains(SPLINE_PARAMETERS, pooled=["extent", "pace"])
            super().__init__(priors, domains, self.stress)
            return
        curve = self._set_curve(path, transform, direction)
        if varying is not None:
            listed = checked_varying(varying, curve.parameters)
            self.varying = tuple(name for name in curve.names if name in listed)
        if isinstance(self.initial, float):
            if "initial" not in curve.names:
                raise ValueError("initial needs a curve with a parameter of that name.")
            if "initial" in {*(self.varying or ()), *stems(arguments.mapping("priors", priors))}:
                raise ValueError(f"initial is fixed at {initial}, but varies or has a prior.")
        correlations = [correlation_name(*pair) for pair in combinations(curve.names, 2)]
        domains = prior_domains([*curve.parameters, NOISE])
        domains.update(dict.fromkeys(correlations, "real"))
        domains |= prior_domains(curve.parameters, pooled=curve.names)
        super().__init__(priors, domains, self.stress)
        for name in self.priors.keys() & set(correlations):
            low, high = support(self.priors[name])
            if low < -1 or high > 1 or low == 1 or high == -1:
                raise ValueError(f"The prior of {name} must lie between -1 and 1.")

    def _set_spline(self, varying: object, transform: Transform, direction: Direction) -> None:
        self.path, self.transform = "spline", arguments.choice("transform", transform, [None])
        self.direction = arguments.choice("direction", direction, ("rising", "falling", None))
        if varying is not None:
            self.varying = tuple(sorted(checked_varying(varying, SPLINE_PARAMETERS)))

    def fit(self, data: Paths | Lifetimes, **sample_kwargs: Any) -> Fit:
        """Sample the posterior as `GammaProcess.fit` does, from the readings in `data` alone.

        The keywords are those of `pymc.sample`, such as `draws`, `random_seed` and `progressbar`.
        """
        return super().fit(data, **sample_kwargs)

    @property
    def _meanings(self) -> Mapping[str, str]:
        return {**super()._meanings, **(SPLINE_MEANINGS if self.path == "spline" else {})}

    def _stored(self) -> dict[str, object]:
        """Leave out the usual noise, so that releases without that keyword open the fit."""
        return {key: x for key, x in super()._stored().items() if (key, x) != ("noise", True)}

    def _known_start(self, data: Paths) -> float | None:
        """Return the level that the setting or the rows at the time 0 give to all units."""
        if self.initial is not None:
            return self.initial if isinstance(self.initial, float) else None
        if marks_of(data).bound[data.time == 0].any():
            return None
        stated = data.level[data.time == 0]
        is_stated = len(stated) > 1 or not stated.any()
        return float(stated[0]) if len(stated) and is_stated and not np.ptp(stated) else None

    def _initial_on(self, data: Paths) -> Initial:
        known = self._known_start(data)
        return "first" if known is None else known

    def _apply_spline(self, given: ModelInputs[Paths]) -> PathModel:
        saved = given.conventions or {}
        usual = ("pace",) if len(given.data.units) > 1 and "pace" not in self.priors else ()
        varying = tuple(saved.get("varying", usual if self.varying is None else self.varying))
        # The span can be had only once the start is settled, and has no bearing on that.
        dynamics = SplineDynamics(SPLINE_PROCESS, "time", span=1.0)
        fleet = self._fleet(given, dynamics, LogNormalPopulation(varying))
        fleet.dynamics = replace(
            dynamics, span=saved.get("span") or typical_span(fleet.inspections)
        )
        return SplineModel(given, fleet)

    def _varying(self, curve: Curve, start_is_known: bool) -> tuple[str, ...]:
        if self.varying is not None:
            return self.varying
        usual = set(curve.names)
        if isinstance(curve, NamedCurve):
            usual = {*curve.varying, "initial"}
        usual -= {"initial"} if start_is_known else set()
        asked = {x for x in curve.names if {f"{x}_loc", f"{x}_scale"} & self.priors.keys()}
        return tuple(x for x in curve.names if x in (usual | asked) and x not in self.priors)

    def _apply(self, given: ModelInputs[Paths]) -> PathModel:
        if given.failures is not None:
            raise TypeError("GeneralPath takes no lifetimes=; the process models do.")
        if self.path == "spline":
            return self._apply_spline(given)
        data, saved = given.data, given.conventions
        refuse_repairs(data)
        named, start = {*stems(self.priors), *(self.varying or ())}, self._known_start(data)
        if saved is None:
            table = pd.DataFrame({"group": data.unit_index, "time": data.time, "level": data.level})
            layout, doubts = self._layout(table, start, named, data.level_name)
            varying = self._varying(self._curve(layout), start is not None)
        else:
            layout, doubts, varying = CurveLayout(**saved["layout"]), [], tuple(saved["varying"])
        if len(varying) > _MOST_VARYING:
            raise ValueError(f"At most {_MOST_VARYING} parameters can vary; pass varying=.")
        _, dynamics, fixed = setting = self._setting(layout, named)
        if start is not None and "initial" in dynamics.curve.names and "initial" not in named:
            fixed["initial"] = start
        population = CorrelatedPopulation(varying, dynamics.curve.signed)
        settled = StartChoice(None, None, Conventions(StartRule(layout.start, layout.sign)))
        fleet = Fleet(data, dynamics, population, self.stress, settled, self._noise_law)
        fleet.doubts += doubts
        return _CurveModel(given, fleet, setting)
