"""Figures of paths and of the life that is left."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation._base.timeline import Timeline
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import (
    ends_of,
    has_failures,
    last_rows,
    marks_of,
    require_paths,
    stretch_of_rows,
    timeline_of,
)
from pymc_degradation.plots._axes import (
    MAX_COLOURS,
    axes,
    band,
    label,
    legend,
    stretch_early_times,
    within_frame,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many rows of intervals, only the most urgent units are named.
_MAX_NAMES, _URGENT = 50, 15
_NAMES_PER_INCH = 7
# A band has run away if it spans this many times the readings.
_RUNAWAY = 20


def _line_style(i: int, n: int) -> dict[str, Any]:
    if n <= MAX_COLOURS:
        return {"color": f"C{i}", "linewidth": 1.3}
    return {"color": "C0", "linewidth": 0.7, "alpha": max(0.15, 3 / np.sqrt(n) - 0.1)}


def _moments(timeline: Timeline | None, units: np.ndarray, ages: np.ndarray) -> np.ndarray:
    return ages if timeline is None else timeline.of_units(units).dates_at(ages)


def _mark_failures(ax: "Axes", paths: Paths, timeline: Timeline | None) -> Any:
    ends = ends_of(paths)
    failed = np.flatnonzero(ends.has_failed)
    moments, levels = _moments(timeline, failed, ends.age[failed]), paths.level[last_rows(paths)]
    return ax.plot(moments, levels[failed], "x", color="black", markersize=5)[0]


def mark_bounds(ax: "Axes", paths: Paths, moments: np.ndarray) -> list[tuple[Any, str]]:
    """Draw a triangle about each reading that is only a bound, and return entries of a legend."""
    entries = []
    for side, marker, where in [(1, "^", "above"), (-1, "v", "below")]:
        if (rows := marks_of(paths).bound == side).any():
            style: Any = {"color": "black", "fillstyle": "none", "markeredgewidth": 0.6}
            [marks] = ax.plot(moments[rows], paths.level[rows], marker, **style)
            entries.append((marks, f"real value is {where}"))
    return entries


def _styles(paths: Paths, groups: Mapping[str, np.ndarray] | None) -> list[tuple[str, Any]]:
    """Return each unit's name in the legend, and the style of its line."""
    n = len(paths.units)
    names = [f"{paths.unit_name} {x}" if n <= MAX_COLOURS else f"{n} units" for x in paths.units]
    styles = [_line_style(i, n) for i in range(n)]
    for k, (name, members) in enumerate((groups or {}).items()):
        for i in np.flatnonzero(members):
            names[i], styles[i]["color"] = name, f"C{k % MAX_COLOURS}"
    return list(zip(names, styles, strict=True))


def _draw_bands(
    ax: "Axes", times: np.ndarray, ends: np.ndarray, colours: list[str]
) -> tuple[Any, Any]:
    """Take the lower end, median and upper end of each band. Return the last line and area."""
    shade = max(0.2 / np.sqrt(len(ends)), 0.01)
    for (low, middle, high), colour in zip(ends, colours, strict=True):
        area = ax.fill_between(times, low, high, color=colour, alpha=shade, linewidth=0, zorder=0)
        [line] = ax.plot(times, middle, color=colour, linewidth=1, linestyle=":", zorder=1)
    return line, area


def plot_paths(
    paths: Paths,
    predictive: xr.DataArray | None = None,
    threshold: float | None = None,
    prob: float = 0.9,
    ax: "Axes | None" = None,
    *,
    groups: Mapping[str, np.ndarray] | None = None,
) -> "Axes":
    """Draw the readings of each unit. A cross marks a recorded failure, at the last level read.

    Parameters
    ----------
    paths : Paths
        The readings.
    predictive : xarray.DataArray, optional
        Draws of a level over `time`, such as `Fit.predictive_paths` gives, to show as a band. With
        a `unit` dimension, as from `Fit.forecast`, each unit has its own. If its times are dates,
        so are those of the figure.
    threshold : float, optional
        The failure level.
    prob : float, default 0.9
        The probability inside the band.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    groups : mapping of str to array of bool, optional
        The units that share a colour, by a name for the legend. By default each has its own.
    """
    require_paths("paths", paths)
    is_dated = predictive is not None and predictive["time"].dtype.kind == "M"
    timeline, styles = timeline_of(paths) if is_dated else None, _styles(paths, groups)
    ax = axes(ax, beside=[name for name, _ in styles])
    moments, stretch = _moments(timeline, paths.unit_index, paths.time), stretch_of_rows(paths)
    marker: Any = {"marker": "o", "markersize": 3.5 if len(paths) < 300 else 1.2}
    lines: dict[str, Any] = dict.fromkeys(groups or ())
    for i, (name, style) in enumerate(styles):
        own = np.flatnonzero(paths.unit_index == i)
        # The line breaks at each repair.
        breaks = np.flatnonzero(np.diff(stretch[own])) + 1
        x = np.insert(moments[own], breaks, moments[own][breaks])
        [lines[name]] = ax.plot(x, np.insert(paths.level[own], breaks, np.nan), **marker, **style)
    entries = [(line, name) for name, line in lines.items() if line is not None]
    entries += mark_bounds(ax, paths, moments)
    if has_failures(paths):
        entries.append((_mark_failures(ax, paths, timeline), "failure"))
    if predictive is not None:
        by_unit, times = "unit" in predictive.dims, predictive["time"].to_numpy()
        curves = predictive if by_unit else predictive.expand_dims(unit=1)
        ends = band(curves.transpose(..., "unit", "time"), prob).swapaxes(0, 1)
        shown = np.append(paths.level, [] if threshold is None else threshold)
        ends = within_frame(ax, ends, shown, _RUNAWAY if threshold is None else 1)
        colours = [
            styles[i % len(styles)][1]["color"] if by_unit else "0.3" for i in range(len(ends))
        ]
        line, area = _draw_bands(ax, times, ends, colours)
        entries += [(line, "predictive median"), (area, f"{prob:.0%} band")]
        if not is_dated and paths.time.any():
            stretch_early_times(ax, paths.time.max() / 3, times.max())
    if threshold is not None:
        entries.append(
            (ax.axhline(threshold, color="black", linestyle="--", linewidth=1), "threshold")
        )
    legend(ax, entries)
    return label(ax, "date" if is_dated else arguments.age_label(paths.time_name), paths.level_name)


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


def _days_of(dates: np.ndarray) -> np.ndarray:
    """Return Matplotlib's numbers for dates, with infinity for NaT or a date it cannot draw."""
    from matplotlib.dates import date2num

    return np.where(dates < np.datetime64("8000"), date2num(dates), np.inf)


def plot_remaining_life(
    intervals: pd.DataFrame, time_name: str = "remaining life", ax: "Axes | None" = None
) -> "Axes":
    """Draw an interval for each unit, the most urgent on top. An arrow marks an infinite end.

    `intervals` has a row for each unit and three columns: lower end, centre and upper end. They may
    be dates, with NaT for never. Where not every name fits, the rows are numbered and the most
    urgent units are listed beside them.
    """
    if intervals.shape[1] != 3:
        raise ValueError("intervals needs three columns: lower end, centre and upper end.")
    table = intervals.sort_values(list(intervals.columns[:2]))
    n, is_dated = len(table), table.to_numpy().dtype.kind == "M"
    values = _days_of(table.to_numpy()) if is_dated else table.to_numpy(float)
    names, title = [str(unit) for unit in table.index], str(intervals.index.name or "")
    ax = axes(ax, min(1.3 + 0.28 * n, 10) if n <= _MAX_NAMES else 6, names)
    inches = ax.bbox.height / ax.figure.dpi
    named = n <= min(_MAX_NAMES, max(_NAMES_PER_INCH * inches, 3))
    finite = values[np.isfinite(values)]
    start = finite.min() - np.ptp(finite) / 50 if is_dated and len(finite) else 0.0
    edge = start + (1.15 * (finite.max(initial=start) - start) or 1.0)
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
    if is_dated:
        ax.xaxis_date()
    ax.set(xlim=(start, start + 1.02 * (edge - start)), ylim=(n + 0.6, 0.4))
    ax.grid(axis="x", alpha=0.3)
    return label(ax, time_name, title if named else "rank by urgency")
