"""Figures that support a choice."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_degradation._base import arguments
from pymc_degradation.plots._axes import axes, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_model_probabilities(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Draw the table of `compare_evidence`, `model_probabilities` or `product_space` as bars."""
    table = table.sort_values("probability")
    ax, rows = axes(ax, 1.2 + 0.35 * len(table), table.index), np.arange(len(table))
    trusted = table.get("reliable", pd.Series(True, table.index))
    bars = ax.barh(rows, table["probability"], color=np.where(trusted, "C0", "0.7"))
    notes = [
        f"{p:.3g}" if ok else f"{p:.3g} (not reliable)"
        for p, ok in zip(table["probability"], trusted, strict=True)
    ]
    ax.bar_label(bars, notes, padding=4)
    ax.set_yticks(rows, [str(name) for name in table.index], parse_math=False, usetex=False)
    ax.set(xlim=(0, 1.18), xticks=np.linspace(0, 1, 6))
    return label(ax, "posterior probability", "")


def plot_cost_curve(
    costs: xr.DataArray, best: float, run_to_failure: float, ax: "Axes | None" = None
) -> "Axes":
    """Draw cost rates by `age`, with the best age and the cost rate of running to failure."""
    ax = axes(ax)
    top = 1.6 * max(run_to_failure, float(costs.min()))
    entries = [(ax.plot(costs["age"], costs)[0], "planned replacement")]
    entries.append(
        (ax.axhline(run_to_failure, color="black", linestyle="--", linewidth=1), "run to failure")
    )
    if np.isfinite(best):
        entries.append((ax.axvline(best, color="C1", linewidth=1), "best age"))
    ax.set(xlim=(0, min(4 * best, float(costs["age"].max()))), ylim=(0, top or 1))
    legend(ax, entries)
    return label(
        ax, f"age at replacement ({costs['age'].attrs.get('long_name', 'time')})", "cost rate"
    )


def plot_cost_surface(costs: xr.DataArray, ax: "Axes | None" = None) -> "Axes":
    """Draw cost rates by `interval` and `level` as multiples of the lowest, which is marked."""
    from matplotlib.colors import BoundaryNorm

    ax, costs = axes(ax), costs.transpose("level", "interval")
    relative = costs / max(float(costs.min()), 1e-300)
    norm = BoundaryNorm([1, 1.01, 1.03, 1.1, 1.25, 1.5, 2, 3], 256, extend="max")
    mesh = ax.pcolormesh(
        costs["interval"], costs["level"], relative, norm=norm, cmap="viridis_r", shading="nearest"
    )
    # Intervals are tried by ratios, and the best is often a small part of the longest.
    if costs["interval"].max() > 10 * costs["interval"].min():
        ax.set(xscale="log", xlim=(costs["interval"].min(), costs["interval"].max()))
    ax.figure.colorbar(mesh, ax=ax, label="cost rate, relative to the lowest")
    best = costs.isel(costs.argmin(...))
    ax.plot(best["interval"], best["level"], "*", color="red", markersize=12)
    time, level = (costs[dim].attrs.get("long_name", dim) for dim in ("interval", "level"))
    return label(ax, f"inspection interval ({time})", f"preventive level ({level})")


def plot_failures(table: pd.DataFrame, total: bool = False, ax: "Axes | None" = None) -> "Axes":
    """Draw the table of `Life.failures_by_period`: each period's failures, or their `total`."""
    prefix = "total_" if arguments.flag("total", total) else ""
    expected, low, high = (table[prefix + x].to_numpy() for x in ("expected", "low", "high"))
    start = 0
    if isinstance(table.index, pd.DatetimeIndex):
        start = table.attrs.get("start", table.index[0])
    ax, edges = axes(ax), table.index.insert(0, start).to_numpy()
    shade: dict[str, Any] = {"color": "C0", "alpha": 0.2, "linewidth": 0}
    if total:
        area: Any = ax.fill_between(edges, np.append(0, low), np.append(0, high), **shade)
        line: Any = ax.plot(edges, np.append(0, expected), color="C0")[0]
    else:
        area = ax.stairs(high, edges, baseline=low, fill=True, **shade)
        line = ax.stairs(expected, edges, baseline=None, color="C0", linewidth=1.5)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.05 * max(high.max(), expected.max(), 1)))
    ax.locator_params(axis="y", integer=True)
    legend(ax, [(line, "expected"), (area, "band")])
    what = "failures from now" if total else "failures in the period"
    return label(ax, str(table.index.name or "time"), what)


def plot_flatness(
    errors: pd.DataFrame, best_stress: float, best_units: int, goal: str, ax: "Axes | None"
) -> "Axes":
    """Draw a plan's errors by the stress and the units of one of its groups."""
    ax, least = axes(ax), errors[best_units][best_stress]
    entries: list[tuple[Any, str]] = []
    for i, units in enumerate(errors):
        style: Any = (
            {"color": "black", "linewidth": 2} if units == best_units else {"color": f"C{i}"}
        )
        entries.append((ax.plot(errors.index, errors[units], **style)[0], f"{units} units"))
    entries += [
        (ax.plot(best_stress, least, "*", color="red", markersize=12)[0], "this plan"),
        (ax.axhspan(least, 1.05 * least, color="0.9", zorder=0), "within 5%"),
    ]
    ax.set_ylim(0.95 * min(least, errors.min(axis=None)), 1.6 * least)
    legend(ax, entries)
    return label(ax, f"{errors.index.name} of the largest group", f"error of the log of {goal}")
