"""Check a destructive test: its curve, its stress law and its scatter."""

from functools import partial

import numpy as np
import pandas as pd

from pymc_degradation._base.exceptions import Finding
from pymc_degradation.data._internal import row_names, stray_table
from pymc_degradation.fitting._internal import Posterior, SpecimenModel
from pymc_degradation.parts._internal import Specimens
from pymc_degradation.results import _questions as questions, _residuals as residuals
from pymc_degradation.results._questions import Report, misfit
from pymc_degradation.stress._internal import bands

_MIN_SPECIMENS = 12
_AGE_BANDS = 6


class _Checks(residuals.ResidualChecks):
    """`means` are the errors or, with batches, their effects. `rows` has a specimen of each."""

    def __init__(self, specimens: Specimens, posterior: Posterior) -> None:
        params, stress = posterior.evenly_spaced(residuals.DRAWS), specimens.stress
        centres = specimens.centres(params)
        levels = specimens.dynamics.from_noise_scale(np.median(centres, axis=0))
        self.specimens, self.rows = specimens, np.unique(specimens.batch, return_index=True)[1]
        if has_batches := len(specimens.batches):
            effects = specimens.dynamics.curve.sign * params["batch"]
            centres = centres + effects[:, specimens.batch]
        self.centres, errors = centres, (specimens.scaled - centres) / params["sigma"]
        errors = residuals.with_bounds_drawn(errors, specimens.sides)
        super().__init__(errors, levels, specimens.dynamics.on_log)
        self.means = effects / params["batch_sigma"] if has_batches else errors
        typical = {name: np.median(params[name]) for name in stress.names}
        self.ages = specimens.data.time * np.exp(-stress.rows.log_factor(typical))
        self.conditions = np.column_stack([specimens.aged, *stress.nominal.values()])

    def _where(self, row: int) -> str:
        data, stress = self.specimens.data, self.specimens.stress
        if not self.specimens.aged[row]:
            return "the unaged specimens"
        at = stress.describe_rows(row), f"{data.time_name} {data.time[row]:g}"
        return f"the specimens at {', '.join(filter(None, at))}"

    def _worst(self, group: np.ndarray) -> tuple[int, float] | None:
        """Look in the errors, and in the batches, which would take up a miss."""
        if worst := residuals.worst_group(self.errors, group):
            return worst
        worst = residuals.worst_group(
            self.means, np.unique(group[self.rows], return_inverse=True)[1]
        )
        return None if worst is None else (self.rows[worst[0]], worst[1])

    def shape(self) -> Finding | None:
        if (worst := self._worst(bands(self.ages, _AGE_BANDS))) is None:
            return None
        return misfit(
            f"the curve does not follow the levels, most plainly near {self._where(worst[0])}"
            ", so lives beyond the data are wrong",
            "try another path or transform",
        )

    def stress_law(self) -> Finding | None:
        aged = self.specimens.aged
        of_batches = self.means[:, aged[self.rows]], self.rows[aged[self.rows]]
        of_specimens = self.errors[:, aged], np.flatnonzero(aged)
        return residuals.stress_law(self.specimens.stress, [of_specimens, of_batches])

    @property
    def cells(self) -> np.ndarray:
        table = np.column_stack([self.conditions, self.specimens.data.time])
        return np.unique(table, axis=0, return_inverse=True)[1]

    def independence(self) -> Finding | None:
        if (worst := residuals.worst_group(self.errors, self.cells)) is None:
            return None
        return misfit(
            f"specimens of one stress and age share an error, most of all "
            f"{self._where(worst[0])}, so the intervals are too narrow",
            "if they were made or tested together pass batch=, and otherwise try another path",
        )

    def normality(self) -> Finding | None:
        if not (side := residuals.skewed(self.errors) * self.specimens.dynamics.curve.sign):
            return None
        return misfit(
            f"the levels have a longer {'upper' if side > 0 else 'lower'} tail about the curve "
            "than the model allows, so the earliest failures are wrong",
            "try another transform",
        )


@questions.stray_readings.answered_for(SpecimenModel)
def stray_readings(model: SpecimenModel, posterior: Posterior) -> pd.DataFrame:
    checks, dynamics = _Checks(model.specimens, posterior), model.specimens.dynamics
    rows = np.sort(residuals.far_out(checks.errors))
    expected = dynamics.from_noise_scale(np.median(checks.centres[:, rows], axis=0))
    return stray_table(model.data, rows, dynamics.curve.sign * expected)


@questions.check.answered_for(SpecimenModel)
def check(model: SpecimenModel, posterior: Posterior) -> Report:
    specimens = model.specimens
    checks, report, size = _Checks(specimens, posterior), Report(), len(specimens.data)
    enough, stress = size >= _MIN_SPECIMENS, specimens.stress
    report.run("stray readings", partial(checks.stray_reading, row_names(specimens.data)), enough)
    report.run("the shape of the curve", checks.shape, enough)
    if stress.terms:
        levels = stress.groups(specimens.aged).max() + 1
        report.run("the stress law", checks.stress_law, enough and levels > len(stress.names) + 1)
    report.run(
        "independent specimens", checks.independence, enough and checks.cells.max() < size / 2
    )
    report.run("one scatter at all levels", checks.uneven_scatter, enough)
    report.run("normal scatter", checks.normality, size >= 3 * _MIN_SPECIMENS)
    return report
