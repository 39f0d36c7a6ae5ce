"""Planning values: a model and its parameters, without any data.

A model takes its reference stress, its start and its direction from a table. So it is given a small
made-up one, from which it settles those as the user has stated them.
"""

import copy

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.display import MEANING, Displayable
from pymc_degradation._base.exceptions import DataWarning, collected_warnings, warn
from pymc_degradation.data import Lifetimes, Paths, read_lifetimes, read_paths
from pymc_degradation.distributions._internal import evaluate
from pymc_degradation.fitting._internal import ModelOnData, ModelSpec
from pymc_degradation.models import AcceleratedLife, CompetingModes, DestructiveTest, GeneralPath
from pymc_degradation.parts._internal import Formula, OwnCurve
from pymc_degradation.priors._internal import support
from pymc_degradation.stress import Categorical
from pymc_degradation.stress._internal import StressTerm, columns_of

# Their median is 1, which makes that the typical age of a curve.
_AGES = (0.5, 1.0, 1.5)


def _terms_of(spec: ModelSpec[Any]) -> list[StressTerm]:
    if isinstance(spec, CompetingModes):
        each = spec.model.values() if isinstance(spec.model, dict) else [spec.model]
        return [term for model in each for term in _terms_of(model)]
    of_share = spec._share_terms if isinstance(spec, AcceleratedLife) else ()
    return [*getattr(spec, "stress", ()), *of_share]


def _stresses(spec: ModelSpec[Any], names: list[str], reference: Mapping[str, Any]) -> pd.DataFrame:
    """Return the reference, and a row for each other category that has a coefficient."""
    terms = _terms_of(spec)
    if set(reference) != set(columns := columns_of(terms)):
        raise ValueError(
            f"reference must give a value for each of {columns}, at which the parameters hold; it "
            f"has {list(reference)}."
        )
    rows = [dict(reference)]
    for column in columns:
        if not any(isinstance(x, Categorical) and x.column == column for x in terms):
            arguments.number(f"reference[{column!r}]", reference[column])
            continue
        plain = (x.rpartition("::")[2].removeprefix("susceptible_") for x in names)
        others = {x.removeprefix(f"{column}_") for x in plain if x.startswith(f"{column}_")}
        if not others - {str(reference[column])}:
            raise ValueError(
                f"reference must have the first category of {column}, and parameters a value such "
                f"as {column}_B for each of the others."
            )
        rows += [{**reference, column: category} for category in sorted(others)]
    return pd.DataFrame(rows, range(len(rows)))


def _made_up_lifetimes(spec: ModelSpec[Any], names: list[str], stresses: pd.DataFrame) -> Lifetimes:
    rows = stresses.merge(pd.DataFrame({"time": [2.0, 3.0]}), "cross")
    if not isinstance(spec, CompetingModes):
        return read_lifetimes(rows)
    modes = spec.model if isinstance(spec.model, dict) else {x.split("::")[0] for x in names}
    return read_lifetimes(rows.merge(pd.Series(list(modes), name="mode"), "cross"), mode="mode")


class Assumed(Displayable):
    """A model with planning values for its parameters. `assume` makes it.

    Attributes
    ----------
    model : a model
        As it was given.
    parameters, reference : dict
        The values by name, and the stresses at which they hold.
    """

    def __init__(
        self, model: ModelSpec[Any], parameters: dict[str, float], reference: dict[str, Any]
    ) -> None:
        self.model, self.parameters, self.reference = copy.copy(model), parameters, reference
        self._by_sign: dict[float, ModelOnData[Any]] = {}
        self._check(self._applied(1.0 if self._sign is None else self._sign))

    @property
    def _sign(self) -> float | None:
        """1 if the model says that levels rise, -1 if that they fall, and None if it is silent."""
        return {"rising": 1.0, "falling": -1.0}.get(getattr(self.model, "direction", "rising"))

    @property
    def _start(self) -> float:
        own = {**self.model.priors, **self.parameters}
        stated = own.get("initial"), own.get("initial_loc"), getattr(self.model, "initial", None)
        return next((x for x in stated if isinstance(x, float)), 0.0)

    def _made_up_paths(self, stresses: pd.DataFrame, sign: float) -> Paths:
        spec, start = self.model, self._start
        step = getattr(spec, "resolution", None) or abs(start) / 100 or 1e-3
        is_estimated = any(x in self.parameters for x in ("initial", "initial_loc"))
        ages = pd.Series([*[0.0] * (not is_estimated), *_AGES], name="time")
        units = pd.concat([stresses] * 2, ignore_index=True).reset_index(names="unit")
        table = units.merge(ages, "cross")
        table["level"] = start + sign * step * (2 * table["time"]) ** 2 * (1 + table["unit"] % 2)
        for column in getattr(spec, "batch", ()):
            table[column] = table.get(column, table["unit"])
        return read_paths(table)

    def _applied(self, sign: float) -> ModelOnData[Any]:
        if sign not in self._by_sign:
            spec, names = self.model, list(self.parameters)
            stresses = _stresses(spec, names, self.reference)
            with collected_warnings():  # They would be about the made-up table.
                if spec._takes is Lifetimes:
                    data: Paths | Lifetimes = _made_up_lifetimes(spec, names, stresses)
                else:
                    data = self._made_up_paths(stresses, sign)
                self._by_sign[sign] = spec._apply(spec._given(data))
        return self._by_sign[sign]

    def _check(self, applied: ModelOnData[Any]) -> None:
        priors, values = applied.priors, self.parameters
        free = [name for name, prior in priors.items() if not isinstance(prior, float)]
        if not free:
            raise ValueError("Every parameter of model is fixed, so a test has nothing to tell.")
        if set(free) - set(values) or set(values) - set(priors):
            raise ValueError(f"parameters must give each of {free}; it has {list(values)}.")
        for name, value in values.items():
            low, high = support(priors[name])
            if name not in free and value != low:
                raise ValueError(
                    f"The model fixes {name} at {low:g}, and parameters has {value:g}."
                )
            if name in free and not low < value < high:
                arguments.refuse(f"parameters[{name!r}]", f"between {low:g} and {high:g}", value)
        for column, term in applied.stress.categories.items():
            if applied.stress.checked("reference", self.reference)[column]:
                raise ValueError(
                    f"reference must have the first category of {column}, {term.labels[0]!r}."
                )

    def _towards(self, threshold: float | None) -> ModelOnData[Any]:
        """Return the model whose levels move as it says, or else towards the `threshold`."""
        if self._sign is not None:
            return self._applied(self._sign)
        start, has_own_curve = self._start, callable(getattr(self.model, "path", None))
        if threshold is not None:
            return self._applied(1.0 if threshold > self._level_at_zero(start) else -1.0)
        falls = isinstance(self.model, DestructiveTest) and start > 0
        if start and not has_own_curve:
            way = "fall" if falls else "rise"
            warn(
                f"The level is taken to {way} from {start:g}; give the model direction=.",
                DataWarning,
            )
        return self._applied(-1.0 if falls else 1.0)

    def _level_at_zero(self, start: float) -> float:
        """Return `start`, or the level at which a user's own curve begins."""
        path = getattr(self.model, "path", None)
        if not callable(path):
            return start
        curve = OwnCurve(1.0, 1.0, Formula(path))
        own: dict[str, Any] = {**self.model.priors, **self.parameters}
        typical = (own.get(name, own.get(f"{name}_loc", start)) for name in curve.names)
        return float(evaluate(curve.level, 0.0, *typical))

    def _lines(self) -> list[str]:
        where = ", ".join(f"{name} {x}" for name, x in self.reference.items())
        return [f"Planning values for {type(self.model).__name__}" + (where and f", at {where}")]

    def _table(self) -> pd.DataFrame:
        meanings = next(iter(self._by_sign.values())).meanings()
        table = pd.Series(self.parameters, name="value").to_frame()
        return table.assign(**{MEANING: [meanings.get(name, "") for name in table.index]})


def assume(
    model: ModelSpec[Any],
    parameters: Mapping[str, float],
    reference: Mapping[str, Any] | None = None,
) -> Assumed:
    """State planning values, to plan a test without a fit.

    Parameters
    ----------
    model : a model
        Such as ``dg.AcceleratedLife("weibull", dg.Arrhenius("celsius", unit="C"))``. A parameter
        that it fixes counts as known, and any other prior is not used. Levels move as its
        `direction` says, or else towards the threshold.
    parameters : mapping
        A value for each of the others, by the names that a fit has. For a curve with a `power`,
        progress is rate t^power.
    reference : mapping, optional
        The stresses at which those values hold.

    Examples
    --------
    >>> dg.planning.assume(dg.AcceleratedLife(), {"alpha": 2, "beta": 900}).parameters
    {'alpha': 2.0, 'beta': 900.0}
    """
    if not isinstance(model, ModelSpec):
        arguments.refuse("model", "one model with a likelihood, such as dg.GammaProcess()", model)
    if isinstance(model, GeneralPath) and model.path == "spline":
        raise ValueError("model is a spline, whose shape only a fleet can give. Plan from its fit.")
    if getattr(model, "initial", None) == "first" and not isinstance(model, GeneralPath):
        raise ValueError("model must have a number as initial=, since there is no first reading.")
    values = {
        str(name): arguments.number(f"parameters[{name!r}]", x)
        for name, x in arguments.mapping("parameters", parameters).items()
    }
    return Assumed(model, values, arguments.mapping("reference", reference))
