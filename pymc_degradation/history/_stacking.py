"""What an average learnt from the failed units, and how it says so."""

from dataclasses import dataclass, field

import pandas as pd

from pymc_degradation.history._history import FleetHistory

MIXTURE = "mixture"
SKILL_COLUMNS = ["crps", "coverage"]
# A mixture whose widest 90 % intervals hold fewer of the held-out lives has failed its test.
_MIN_COVERAGE = 0.75
# Fewer held-out units than this cannot pass it.
_MIN_UNITS = 8


@dataclass(frozen=True)
class Stacking:
    """What an average learnt from its `history`.

    `scores` has a row for each candidate that was tried on held-out units, and one for the mixture.
    `n_units` of those had failed, and `trust` is the share of the weights that comes from them.
    """

    history: FleetHistory
    scores: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SKILL_COLUMNS))
    n_units: int = 0
    trust: float = 0.0
    widening: float = 1.0

    @property
    def has_passed(self) -> bool:
        """Whether enough held-out lives have come true to vouch for the mixture."""
        return self.n_units >= _MIN_UNITS and bool(
            self.scores["coverage"][MIXTURE] >= _MIN_COVERAGE
        )

    def lines(self) -> list[str]:
        fate, failed = self.history.fate, self.history.records.has_failed.sum()
        lines = [] if self.history.health_index is None else self.history.health_index._summary()
        if self.history.is_marked:
            return [*lines, "With repairs or bounds, nothing is learnt from whole lives"]
        if not self.n_units:
            few = f"{failed} unit(s) have {fate}, and too few of them have the readings"
            return [*lines, f"{few} that it takes to learn or test from"]
        crps, coverage = self.scores.loc[MIXTURE]
        verdict = f"{1 - crps:.0%} better than" if crps < 1 else f"{crps - 1:.0%} WORSE than"
        lines.append(
            f"On {self.n_units} held-out units that {fate}, it did {verdict} age alone by the "
            f"CRPS, and {coverage:.0%} of their lives lay in the 90 % interval"
        )
        if self.widening > 1:
            lines.append(f"For that, its intervals are made {self.widening:.2f} times as wide")
        if self.trust < 1:
            lines.append(
                f"With so few failed units, that test counts for {self.trust:.0%} in the weights"
            )
        return [*lines, "Forecasts, policies and other thresholds come from the models of paths"]
