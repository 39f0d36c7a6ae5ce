"""Figures of paths and of the life that is left."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    ends_of,
    has_failures,
    last_rows,
    marks_of,
    require_paths,
    stretch_of_rows,
)
from pymc_degradation.plots._axes import MAX_COLOURS, axes, band, label, legend, within_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many rows of intervals, only the most urgent units are named.
_MAX_NAMES, _URGENT = 50, 15
_NAMES_PER_INCH = 7
# A band has run away if it spans this many times the readings.
_RUNAWAY = 20
# The same for the span of the readings and the threshold together.
_RUNAWAY_PAST_THRESHOLD = 5


def _line_style(i: int, n: int) -> dict[str, Any]:
    if n <= MAX_COLOURS:
        return {"color": f"C{i}", "linewidth": 1.3}
    return {"color": "C0", "linewidth": 0.7, "alpha": max(0.15, 3 / np.sqrt(n) - 0.1)}


def _mark_failures(ax: "Axes", paths: Paths) -> Any:
    ends, last_levels = ends_of(paths), paths.level[last_rows(paths)]
    ages, levels = ends.age[ends.has_failed], last_levels[ends.has_failed]
    return ax.plot(ages, levels, "x", color="black", markersize=5)[0]


def mark_bounds(ax: "Axes", paths: Paths) -> list[tuple[Any, str]]:
    """Draw a triangle about each reading that is only a bound, and return entries of a legend."""
    entries = []
    for side, marker, where in [(1, "^", "above"), (-1, "v", "below")]:
        if (rows := marks_of(paths).bound == side).any():
            style: Any = {"color": "black", "fillstyle": "none", "markeredgewidth": 0.6}
            [marks] = ax.plot(paths.time[rows], paths.level[rows], marker, **style)
            entries.append((marks, f"real value is {where}"))
    return entries


def plot_paths(
    paths: Paths,
    predictive: xr.DataArray | None = None,
    threshold: float | None = None,
    prob: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the readings of each unit. A cross marks a recorded failure, at the last level read.

    Parameters
    ----------
    paths : Paths
        The readings.
    predictive : xarray.DataArray, optional
        Draws of a level over `time`, such as `Fit.predictive_paths` gives, to show as a band. With
        a `unit` dimension, as from `Fit.forecast`, each unit has its own.
    threshold : float, optional
        The failure level.
    prob : float, default 0.9
        The probability inside the band.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    require_paths("paths", paths)
    n, names = len(paths.units), [f"{paths.unit_name} {unit}" for unit in paths.units]
    ax = axes(ax, beside=names if n <= MAX_COLOURS else ())
    entries: list[tuple[Any, str]] = []
    stretch = stretch_of_rows(paths)
    for i, name in enumerate(names):
        own = np.flatnonzero(paths.unit_index == i)
        # The line breaks at each repair.
        breaks = np.flatnonzero(np.diff(stretch[own])) + 1
        x, y = (np.insert(values[own], breaks, np.nan) for values in (paths.time, paths.level))
        marker: Any = {"marker": "o", "markersize": 3.5 if len(paths) < 300 else 1.2}
        [line] = ax.plot(x, y, **marker, **_line_style(i, n))
        if n <= MAX_COLOURS:
            entries.append((line, name))
        elif i == 0:
            entries.append((line, f"{n} units"))
    entries += mark_bounds(ax, paths)
    if has_failures(paths):
        entries.append((_mark_failures(ax, paths), "failure"))
    if predictive is not None:
        by_unit = "unit" in predictive.dims
        curves = predictive if by_unit else predictive.expand_dims(unit=1)
        ends = band(curves.transpose(..., "unit", "time"), prob).swapaxes(0, 1)
        if threshold is None:
            ends = within_frame(ax, ends, paths.level, _RUNAWAY)
        else:
            shown = np.append(paths.level, threshold)
            ends = within_frame(ax, ends, shown, _RUNAWAY_PAST_THRESHOLD)
        for i, (low, middle, high) in enumerate(ends):
            colour = _line_style(i, n)["color"] if by_unit else "0.3"
            shade = max(0.2 / np.sqrt(len(ends)), 0.01)
            area = ax.fill_between(
                curves["time"], low, high, color=colour, alpha=shade, linewidth=0, zorder=0
            )
            [line] = ax.plot(
                curves["time"], middle, color=colour, linewidth=1, linestyle=":", zorder=1
            )
        entries += [(line, "predictive median"), (area, f"{prob:.0%} band")]
    if threshold is not None:
        entries.append(
            (ax.axhline(threshold, color="black", linestyle="--", linewidth=1), "threshold")
        )
    legend(ax, entries)
    return label(ax, paths.time_name, paths.level_name)


def plot_reliability(
    reliability: xr.DataArray,
    prob: float = 0.9,
    time_name: str = "time",
    unit_name: str = "unit",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the mean of draws of reliability over `time`, and a band that holds `prob` of them.

    With a `unit` dimension each unit has a curve; beyond ten, the bands are left out.
    """
    if "unit" in reliability.dims:
        curves, names = reliability, [f"{unit_name} {u}" for u in reliability["unit"].to_numpy()]
    else:
        curves, names = reliability.expand_dims(unit=1), ["predictive"]
    curves = curves.transpose(..., "unit", "time")
    n, times = len(names), curves["time"]
    ax = axes(ax, beside=names if n <= MAX_COLOURS else ())
    means = curves.mean([dim for dim in curves.dims if dim not in ("unit", "time")])
    low, _, high = band(curves, prob)
    entries = []
    for i, name in enumerate(names):
        [line] = ax.plot(times, means[i], **_line_style(i, n))
        if n <= MAX_COLOURS:
            area = ax.fill_between(
                times, low[i], high[i], color=line.get_color(), alpha=0.25 / np.sqrt(n), linewidth=0
            )
            entries.append((line, name))
    legend(ax, [*entries, (area, f"{prob:.0%} band")] if entries else [(line, f"{n} units")])
    ax.set_ylim(-0.02, 1.02)
    return label(ax, time_name, "reliability")


def plot_remaining_life(
    intervals: pd.DataFrame, time_name: str = "remaining life", ax: "Axes | None" = None
) -> "Axes":
    """Draw an interval for each unit, the most urgent on top. An arrow marks an infinite end.

    `intervals` has a row for each unit and three columns: lower end, centre and upper end. Where
    not every name fits, the rows are numbered and the most urgent units are listed beside them.
    """
    if intervals.shape[1] != 3:
        raise ValueError("intervals needs three columns: lower end, centre and upper end.")
    table = intervals.sort_values(list(intervals.columns[:2]))
    n, values = len(table), table.to_numpy(float)
    names, title = [str(unit) for unit in table.index], str(intervals.index.name or "")
    ax = axes(ax, min(1.3 + 0.28 * n, 10) if n <= _MAX_NAMES else 6, names)
    inches = ax.bbox.height / ax.figure.dpi
    named = n <= min(_MAX_NAMES, max(_NAMES_PER_INCH * inches, 3))
    edge = 1.15 * values[np.isfinite(values)].max(initial=0) or 1.0
    low, middle, high = np.minimum(values, edge).T
    rows, size = np.arange(1, n + 1), 5 if named else 2
    ax.hlines(rows, low, high, color="C0", linewidth=size / 2.5)
    ax.plot(
        middle[middle < edge],
        rows[middle < edge],
        "o",
        color="black",
        markersize=size,
        clip_on=False,
    )
    ax.plot(high[high == edge], rows[high == edge], ">", color="C0", markersize=size + 2)
    if named:
        ax.set_yticks(rows, names, parse_math=False, usetex=False)
    else:
        ax.locator_params(axis="y", integer=True)
        urgent = names[: min(_URGENT, int(4 * inches))]
        [blank] = ax.plot([], [], linestyle="")
        legend(ax, [(blank, f"rank {i + 1}: {name}") for i, name in enumerate(urgent)], title)
    ax.set(xlim=(0, 1.02 * edge), ylim=(n + 0.6, 0.4))
    ax.grid(axis="x", alpha=0.3)
    return label(ax, time_name, title if named else "rank by urgency")
