"""The figure of a destructive test."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation.data import Paths
from pymc_degradation.plots._axes import (
    MAX_COLOURS,
    axes,
    band,
    label,
    legend,
    stretch_early_times,
    within_frame,
)
from pymc_degradation.plots._degradation import mark_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_specimens(
    data: Paths,
    groups: Mapping[str, np.ndarray],
    fitted: Mapping[str, xr.DataArray],
    in_use: xr.DataArray | None,
    threshold: float | None,
    prob: float,
    ax: "Axes | None",
) -> "Axes":
    """Draw the rows of each group with its curve, and a band of specimens `in_use`."""
    ax, aged = axes(ax, beside=groups), data.time > 0
    entries: list[tuple[Any, str]] = []
    style: Any = {"linestyle": "", "marker": "o", "markersize": 3.5, "alpha": 0.7}
    shown = np.append(data.level, [] if threshold is None else threshold)
    if not aged.all():
        [dots] = ax.plot(data.time[~aged], data.level[~aged], color="0.4", **style)
        entries.append((dots, "unaged"))
    curves = [band(x, prob)[1] for x in fitted.values()]
    ends = np.vstack([*curves, *([] if in_use is None else band(in_use, prob))])
    ends, times = within_frame(ax, ends, shown, 2), next(iter(fitted.values()))["time"].to_numpy()
    for i, (name, rows) in enumerate(groups.items()):
        colour = f"C{i % MAX_COLOURS}"
        [dots] = ax.plot(data.time[rows], data.level[rows], color=colour, **style)
        [line] = ax.plot(times, ends[i], color=colour, linewidth=1.2)
        entries.append(((dots, line), name))
    entries += mark_bounds(ax, data, data.time)
    if in_use is not None:
        low, middle, high = ends[-3:]
        area = ax.fill_between(times, low, high, color="0.3", alpha=0.15, linewidth=0, zorder=0)
        [line] = ax.plot(times, middle, color="black", linewidth=1.2, linestyle=":")
        entries += [(line, "median in use"), (area, f"{prob:.0%} of specimens")]
    if threshold is not None:
        line = ax.axhline(threshold, color="black", linestyle="--", linewidth=1)
        entries.append((line, "threshold"))
    stretch_early_times(ax, data.time[aged].min(), times[-1])
    legend(ax, entries)
    return label(ax, arguments.age_label(data.time_name), data.level_name)
