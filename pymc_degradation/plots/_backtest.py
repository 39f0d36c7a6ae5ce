"""Predicted remaining lives against real ones."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_degradation._base import arguments
from pymc_degradation.plots._axes import axes, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_backtest(
    table: pd.DataFrame,
    time_name: str = "time",
    ax: "Axes | None" = None,
    *,
    cuts_are_ages: bool = False,
) -> "Axes":
    """Draw the scored rows of a `Backtest.table`, in one colour for each cut.

    A unit that has not crossed stands at the end of its record, as a triangle. An interval that
    leaves the figure ends in an arrow. The cuts are shares of life, unless `cuts_are_ages`.
    """
    ax = axes(ax, 5)
    real = table["real"].fillna(table["earliest"])
    medians = table["50%"][np.isfinite(table["50%"])]
    ends = table["95%"].clip(upper=2 * np.max([real.max(), *medians.nlargest(1)]))
    top = 1.05 * max(min(ends.max(), 4 * real.max()), real.max())
    [diagonal] = ax.plot([0, top], [0, top], color="black", linewidth=1)
    entries = [(diagonal, "came true")]
    for i, (cut, rows) in enumerate(table.assign(x=real).groupby("cut")):
        low, middle, high = (rows[name].clip(upper=top) for name in ("5%", "50%", "95%"))
        x, crossed, colour = rows["x"], rows["real"].notna(), f"C{i}"
        ax.vlines(x, low, high, color=colour, linewidth=1, alpha=np.where(crossed, 0.8, 0.3))
        ax.plot(x[high == top], high[high == top], "^", color=colour, markersize=4, clip_on=False)
        shown = middle < top
        [dots] = ax.plot(x[crossed & shown], middle[crossed & shown], "o", color=colour)
        entries.append((dots, f"cut at age {cut:g}" if cuts_are_ages else f"cut at {cut:.0%}"))
        if not crossed.all():
            still = ~crossed & shown
            [marks] = ax.plot(x[still], middle[still], ">", color=colour, markerfacecolor="white")
            entries.append((marks, "... not yet crossed"))
    ax.text(0.02, 0.98, "failed sooner than predicted", transform=ax.transAxes, va="top")
    ax.set(xlim=(0, 1.1 * real.max()), ylim=(0, top))
    legend(ax, entries)
    return label(
        ax,
        f"real remaining life in {arguments.duration_label(time_name)}",
        "predicted: median and 90% interval",
    )
