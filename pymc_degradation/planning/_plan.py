"""A user's table of groups, checked against a model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation._base.lifetime_rows import refuse_rows
from pymc_degradation.fitting._internal import ModelOnData, PathModel, SpecimenModel
from pymc_degradation.stress._internal import StressDesign


@dataclass(frozen=True)
class Plan:
    """Arrays by group. `readings` is 1 where the model has none, and `units` need not be whole."""

    units: np.ndarray
    duration: np.ndarray
    readings: np.ndarray
    conditions: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.units)

    def __getitem__(self, groups: np.ndarray | slice) -> Self:
        conditions = {name: x[groups] for name, x in self.conditions.items()}
        return type(self)(
            self.units[groups], self.duration[groups], self.readings[groups], conditions
        )

    def at(self, group: int) -> dict[str, float]:
        return {name: x[group] for name, x in self.conditions.items()}

    def by_unit(self) -> tuple[Self, np.ndarray]:
        """Return a group for each unit, and the group that each comes from."""
        refuse_rows(
            self.units % 1 != 0,
            lambda i: f"units is {self.units[i]:g}, and a simulated test needs whole ones",
            row_of_plan,
        )
        groups = np.repeat(np.arange(len(self)), self.units.astype(int))
        return replace(self[groups], units=np.ones(len(groups))), groups

    def as_table(self, model: ModelOnData[Any]) -> pd.DataFrame:
        """Return it as a user would write it. An unaged specimen has no stress."""
        units = self.units if (self.units % 1).any() else self.units.astype(int)
        table = pd.DataFrame({"units": units, "duration": self.duration})
        if isinstance(model, PathModel):
            table["readings"] = self.readings
        stresses = model.stress.as_table(self.conditions).reindex(table.index)
        return table.join(stresses[self.duration > 0])


def row_of_plan(i: int) -> str:
    return f"row {i + 1} of the plan"


def _numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    return np.array(
        [arguments.number(f"{name} in {row_of_plan(i)}", x) for i, x in enumerate(table[name])]
    )


def _conditions(table: pd.DataFrame, stress: StressDesign, is_aged: np.ndarray) -> pd.DataFrame:
    rows = []
    for i, row in enumerate(table[list(stress.conditions)].astype(object).to_numpy()):
        try:
            given = dict(zip(stress.conditions, row, strict=True))
            rows.append(stress.checked("plan", given) if is_aged[i] else stress.reference)
            stress.at(rows[-1], "in the plan")
        except ValueError as error:
            raise ValueError(f"In {row_of_plan(i)}: {error}") from None
    return pd.DataFrame(rows, range(len(table)))


def read_plan(plan: object, model: ModelOnData[Any]) -> Plan:
    wanted = ["units", "duration", *["readings"] * isinstance(model, PathModel)]
    wanted += model.stress.conditions
    if isinstance(plan, Mapping):
        plan = pd.DataFrame(plan if any(map(np.ndim, plan.values())) else [plan])
    if not isinstance(plan, pd.DataFrame):
        arguments.refuse("plan", f"a DataFrame with the columns {wanted}", plan)
    if missing := [name for name in wanted if name not in plan]:
        raise ValueError(f"plan lacks the column(s) {missing}; {model.name} needs {wanted}.")
    if unused := [name for name in plan if name not in (*wanted, "expected_failures")]:
        raise ValueError(f"plan has the column(s) {unused}, and {model.name} takes only {wanted}.")
    units, duration = _numbers(plan, "units"), _numbers(plan, "duration")
    refuse_rows(units < 0, lambda i: f"units is {units[i]:g}, which is negative", row_of_plan)
    if not units.sum():
        raise ValueError("plan has no units; its column units adds up to 0.")
    is_short = duration < 0 if isinstance(model, SpecimenModel) else duration <= 0
    refuse_rows(
        is_short, lambda i: f"duration is {duration[i]:g}, and must be above 0", row_of_plan
    )
    if not units[duration > 0].sum():
        raise ValueError("plan ages no specimen; every duration is 0.")
    readings = _numbers(plan, "readings") if "readings" in wanted else np.ones(len(plan))
    refuse_rows(
        (readings < 1) | (readings % 1 != 0),
        lambda i: f"readings is {readings[i]:g}, and must be a whole number, at least 1",
        row_of_plan,
    )
    conditions = _conditions(plan, model.stress, duration > 0)
    by_name = {name: conditions[name].to_numpy(float) for name in model.stress.conditions}
    return Plan(units, duration, readings.astype(int), by_name)
