"""Specimens that were each measured once, about one curve."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_degradation._base.exceptions import DataError
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    column_of,
    condensation_of,
    has_bounds,
    has_repairs,
    marks_of,
)
from pymc_degradation.evidence._internal import Fingerprint, digest
from pymc_degradation.parts._curve_dynamics import CurveDynamics
from pymc_degradation.parts._population import Params
from pymc_degradation.stress._internal import StressDesign, StressTerm


def stress_of_specimens(terms: Sequence[StressTerm], data: Paths) -> StressDesign:
    """Return the terms on the aged specimens. The stresses of the others are not read."""
    if condensation_of(data) is not None:
        raise DataError("Each specimen is a reading of its own; give the table, not condensed.")
    aged = data.time > 0
    if not aged.any():
        raise DataError("Every specimen is at the time 0, so there is nothing to fit.")
    rows = np.where(aged, np.arange(len(data)), aged.argmax())
    read = replace(
        data,
        unit_index=data.unit_index[rows],
        time=data.time[rows],
        covariates=data.covariates.iloc[rows].reset_index(drop=True),
        _rows=data._rows[rows],
    )
    return StressDesign(terms, read, 1.0 * aged)


def digest_of_marks(data: Paths) -> str:
    if not (has_bounds(data) or has_repairs(data)):
        return ""
    return digest(data.time, data.level, *vars(marks_of(data)).values())


def _batch_labels(data: Paths, columns: Sequence[str]) -> np.ndarray:
    parts = []
    for name in columns:
        if (column := column_of(data, name)) is None:
            raise DataError(
                f"There is no batch column {name!r}; there are {list(data.to_frame())}."
            )
        column.names("batches")  # which warns of any that look alike
        parts.append(column.labels())
    return np.array([", ".join(row) for row in zip(*parts, strict=True)])


class Specimens:
    """`batch` is each one's position among `batches`. Without those, each is a batch of its own.

    `scaled` has the levels on the scale on which they rise and scatter normally. On that scale,
    `sides` is 1 where the real value lies above a bound, -1 where it lies below, and else 0.
    """

    def __init__(
        self, data: Paths, dynamics: CurveDynamics, stress: StressDesign, batch: Sequence[str]
    ) -> None:
        dynamics.check_readings(data, np.arange(len(data)))
        self.data, self.dynamics, self.stress, self.aged = data, dynamics, stress, data.time > 0
        self.scaled = dynamics.to_noise_scale(dynamics.curve.sign * data.level)
        self.sides = dynamics.curve.sign * marks_of(data).bound
        self.batch_columns = batch
        self.batches, self.batch = np.empty(0), np.arange(len(data))
        if batch:
            self.batches, self.batch = np.unique(_batch_labels(data, batch), return_inverse=True)
            if not 1 < len(self.batches) < len(data):
                raise DataError(
                    f"The {len(data)} specimens are in {len(self.batches)} batch(es), which cannot "
                    "show how batches differ; leave out batch=."
                )

    def centres(self, params: Params, rows: np.ndarray | slice = np.s_[:]) -> Any:
        """Return the curve at some specimens, on the scale of `scaled`."""
        own = self.dynamics.unit_parameters(params, self.stress.rows[rows])
        return self.dynamics.centre(self.data.time[rows], *own)

    def by_stress(self, most: int) -> Iterator[tuple[str, dict[str, float], np.ndarray]]:
        """Yield a name, conditions and the aged specimens there, or near there if they are many."""
        group = np.full(len(self.data), -1)
        group[self.aged] = self.stress.groups(self.aged, most)
        for members in (group == i for i in range(group.max() + 1)):
            name = self.stress.name_of_group(members) or "aged"
            yield name, self.stress.typical_of(members), members

    def fingerprint(self) -> Fingerprint:
        return {"specimens": digest(self.data.time, self.data.level) + digest_of_marks(self.data)}
