"""A back-test's table, and what it comes to."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_degradation import plots
from pymc_degradation._base.display import Displayable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CROSSED, NOT_CROSSED, FAILED = "crossed", "not crossed", "fit failed"
QUANTILES = {"1%": 0.01, "5%": 0.05, "50%": 0.5, "95%": 0.95}
# Fewer crossings than this say little of a 90 % interval.
_FEW = 10
# Where intervals are wider than this share of the whole life, the cuts bias the scores.
_WIDE = 0.5


def scored(table: pd.DataFrame) -> pd.DataFrame:
    """Add the verdicts to a table of real and predicted lives."""
    real, low, high = table["real"], table["5%"], table["95%"]
    unknown = table["status"] != CROSSED
    outlived = (table["status"] == NOT_CROSSED) & (table["earliest"] > high)
    return table.assign(
        inside=real.between(low, high).astype("boolean").mask(unknown & ~outlived),
        too_early=(real < table["1%"]).astype("boolean").mask(unknown),
        error=table["50%"] / real - 1,
        width=((high - low) / real).mask(np.isinf(high) & real.notna(), np.inf),
    )


def _summary(rows: pd.DataFrame) -> pd.Series:
    crossed = rows[rows["status"] == CROSSED]
    cut = rows[rows["status"].isin([CROSSED, NOT_CROSSED])]
    certain = (cut["earliest"] >= cut["5%"]) & (cut["latest"] <= cut["95%"])
    possible = (cut["latest"] >= cut["5%"]) & (cut["earliest"] <= cut["95%"])
    return pd.Series(
        {
            "crossed": len(crossed),
            "not_crossed": len(cut) - len(crossed),
            "coverage": crossed["inside"].astype(float).mean(),
            "at_least": certain.mean(),
            "at_most": possible.mean(),
            "error": crossed["error"].median(),
            "width": crossed["width"].median(),
            "too_early": crossed["too_early"].astype(float).mean(),
            "log_score": cut["log_score"].mean(),
            "crps": crossed["crps"].mean(),
            "rmse": np.sqrt(((crossed["50%"] - crossed["real"]) ** 2).mean()),
            "within_20_percent": (crossed["error"].abs() <= 0.2).mean(),
        }
    )


@dataclass(frozen=True, repr=False)
class Backtest(Displayable):
    """Predicted remaining lives beside the real ones. `backtest` makes it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each cut and unit. Times count from `age`, that of the last reading kept.

        - `status`: "crossed", "not crossed", or why the unit is not scored: "whole", "crossed at
          first" (inspection) or "fit failed". At a fixed age it may also be "crossed before",
          "ended before" or "first read later".
        - `earliest`, `latest`: the inspections between which it first read the threshold or
          beyond. If it has not, its last one and infinity. `real` is interpolated between them. For
          a recorded failure, which counts as "crossed", all three are its time.
        - ``"1%"``, ``"5%"``, ``"50%"``, ``"95%"``: the predicted remaining life.
        - `log_score`: the log of the predicted chance of failing between `earliest` and `latest`,
          or in the stretch of 2 % of the median life that holds a recorded failure.
        - `crps`: the continuous ranked probability score against `real`, from 20 quantiles.
        - `inside`: whether `real` is in the 90 % interval. It is False for a unit that has outlived
          the interval without crossing, and missing where that is still open.
        - `too_early`: whether the unit failed before its 1 % time.
        - `error`, `width`: the median less `real`, and the interval's width, as shares of `real`.
          A positive error is on the unsafe side.
    warnings : dict
        By cut, what the fit and its prediction warned of.
    """

    table: pd.DataFrame
    warnings: dict[float, list[str]]
    _subject: str
    _time_name: str
    _cuts_are_ages: bool = False

    def summary(self) -> pd.DataFrame:
        """Tabulate each cut.

        `coverage` and `too_early` are shares of the units that `crossed`, and `error` and `width`
        their medians. Those units are the faster ones, and their crossings are interpolated.
        `at_least` and `at_most` rest on neither: they bound the coverage of all the cut units, by
        the readings alone. `log_score` is the mean over all of them, and higher is better.

        `crps`, `rmse` and `within_20_percent` are of the units that `crossed` too: the mean CRPS,
        the root mean squared error of the median, and the share of medians that lie within
        20 % of the real life.

        The log score and the CRPS are proper rules, but a cut at a share of the life depends on the
        outcome. Where lives are very uncertain, that favours short predictions, in `error` too.
        """
        table = self.table.groupby("cut").apply(_summary)
        return table.astype({"crossed": int, "not_crossed": int})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each predicted median and 90 % interval against the real remaining life."""
        rows = self.table[self.table["status"].isin([CROSSED, NOT_CROSSED])]
        return plots.plot_backtest(rows, self._time_name, ax, cuts_are_ages=self._cuts_are_ages)

    def _lines(self) -> list[str]:
        lines = [f"Back-test of {self._subject}"]
        for cut, rows in self.table.groupby("cut"):
            crossed = rows[rows["status"] == CROSSED]
            where = f"the age {cut:g}" if self._cuts_are_ages else f"{cut:.0%}"
            outlived = int((~rows["inside"]).sum() - (~crossed["inside"]).sum())
            if len(crossed):
                lines.append(
                    f"Cut at {where}: {crossed['inside'].sum()} of {len(crossed)} real lives lie "
                    f"in their 90 % interval, and {crossed['too_early'].sum()} ended before their "
                    "1 % time"
                    + (f"; {outlived} more unit(s) outlived their interval" if outlived else "")
                )
            lines += [f"At {where}: {text}" for text in self.warnings[cut]]
        if (count := self.summary()["crossed"].max()) < _FEW:
            lines.append(f"CAUTION: {count} real lives are too few to show that an interval holds")
        rows = self.table
        width = ((rows["95%"] - rows["5%"]) / (rows["age"] + rows["50%"])).median()
        if width > _WIDE and not self._cuts_are_ages:
            lines.append(
                "CAUTION: with lives this uncertain, cuts at a share of life make even a right "
                "model's error positive, and log_score favours short predictions; "
                "cut at ages= instead"
            )
        return lines

    def _table(self) -> pd.DataFrame:
        return self.summary()
