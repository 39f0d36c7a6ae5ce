"""Figures of life tests."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from scipy import interpolate, special

from pymc_degradation.data import Lifetimes
from pymc_degradation.data._internal import age_name, covariate_of, plotting_positions
from pymc_degradation.plots._axes import MAX_COLOURS, axes, band, label, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPERS = {
    "weibull": (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))),
    "lognormal": (special.ndtri, special.ndtr),
    "log_logistic": (special.logit, special.expit),
}
_TICKS = np.array([1e-4, 0.001, 0.01, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])


def _cumulative_hazard(reliability: xr.DataArray) -> Callable[[np.ndarray], np.ndarray]:
    """Interpolate the median curve by straight lines on Weibull paper."""
    curve = reliability.median([dim for dim in reliability.dims if dim != "time"]).sortby("time")
    curve = curve[curve["time"] > 0]
    forward, tiny = _PAPERS["weibull"][0], np.finfo(float).tiny
    heights = forward(np.clip(1 - curve.to_numpy(), tiny, 1 - 1e-16))
    line = interpolate.make_interp_spline(np.log(curve["time"].to_numpy()), heights, k=1)
    return lambda times: (times > 0) * np.exp(line(np.log(np.maximum(times, tiny))))


def plot_probability(
    data: Lifetimes,
    paper: str = "weibull",
    groups: Mapping[str, np.ndarray] | None = None,
    fitted: Mapping[str, xr.DataArray] | None = None,
    prob: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a probability plot that allows for censoring and late entry.

    Under late entry the data say nothing of the ages at which few units or none were watched. The
    `fitted` curve supplies the share that failed at those ages, so the points test it at the
    others. Without one, the points are conditional on survival, to the age in the legend.

    Parameters
    ----------
    data : Lifetimes
        The lifetimes. The points are Kaplan-Meier's estimate, or Turnbull's for intervals. Ticks
        along the bottom mark the units still running.
    paper : {"weibull", "lognormal", "log_logistic"}
        The family that plots as a straight line.
    groups : mapping of str to array of bool, optional
        The rows of each group, by its name.
    fitted : mapping of str to xarray.DataArray, optional
        Draws of each group's reliability over `time`.
    prob : float, default 0.9
        The probability inside the fitted bands.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    """
    if paper not in _PAPERS:
        raise ValueError(f"paper must be one of {list(_PAPERS)}, not {paper!r}.")
    groups = groups or {"all units": np.ones(len(data), bool)}
    ax, (forward, backward) = axes(ax, beside=groups), _PAPERS[paper]
    entries, shown = [], [0.1, 0.7]
    for i, (name, rows) in enumerate(groups.items()):
        colour = f"C{i % MAX_COLOURS}"
        hazard = _cumulative_hazard(fitted[name]) if fitted and name in fitted else None
        points = plotting_positions(
            data.lower[rows], data.upper[rows], data.entry[rows], data.count[rows], hazard
        )
        [dots] = ax.plot(points.times, points.shares, "o", color=colour, markersize=4)
        given = f", given survival to {points.given:.4g}" if points.given else ""
        entries.append((dots, name + given))
        shown += list(points.shares)
        running = data.lower[rows & ~data.failed & (data.lower > 0)]
        ax.plot(
            running,
            np.full(len(running), 0.02),
            "|",
            color=colour,
            markersize=9,
            transform=ax.get_xaxis_transform(),
        )
        if fitted is not None and name in fitted:
            low, middle, high = band(1 - fitted[name], prob)
            ax.plot(fitted[name]["time"], middle, color=colour, linewidth=1)
            ax.fill_between(fitted[name]["time"], low, high, color=colour, alpha=0.15, linewidth=0)
    ax.set_xscale("log")
    ax.set_yscale("function", functions=(lambda p: forward(np.clip(p, 1e-12, 1 - 1e-12)), backward))
    limits = min(shown) / 2.5, 1 - (1 - max(shown)) / 2.5
    ticks = _TICKS[(limits[0] <= _TICKS) & (limits[1] >= _TICKS)]
    ax.set_yticks(ticks, [f"{100 * p:g}%" for p in ticks])
    ax.set_ylim(limits)
    ax.grid(alpha=0.3)
    legend(ax, entries if len(entries) <= MAX_COLOURS else [])
    return label(ax, age_name(data), f"share failed ({paper.replace('_', '-')} scale)")


def plot_life_stress(
    data: Lifetimes,
    column: str,
    quantiles: xr.DataArray | None = None,
    prob: float = 0.9,
    rows: np.ndarray | None = None,
    ax: "Axes | None" = None,
    *,
    scale: str | tuple[Callable[..., Any], Callable[..., Any]] = "linear",
) -> "Axes":
    """Draw lifetimes against a stress.

    Parameters
    ----------
    data : Lifetimes
        The lifetimes.
    column : str
        The covariate on the horizontal axis.
    quantiles : xarray.DataArray, optional
        Draws of life quantiles over `stress` and `p`. The one nearest the median gets a band. If
        `stress` holds text, the column is drawn as those categories.
    prob : float, default 0.9
        The probability inside the band.
    rows : array of bool, optional
        The rows to emphasise, such as those at the other stresses that `quantiles` assumes.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    scale : str or pair of functions, default "linear"
        That of the stress axis: a Matplotlib scale such as "log", or a function and its inverse.
    """
    if (covariate := covariate_of(data, column)) is None:
        raise ValueError(f"There is no covariate {column!r}; there are {list(data.covariates)}.")
    ax = axes(ax)
    if quantiles is not None and quantiles["stress"].dtype.kind in "OUT":
        names = quantiles.get_index("stress")
        stress = covariate.positions_among(names)
        ax.set_xticks(range(len(names)), names, parse_math=False, usetex=False)
        # Each category's life is a level stretch of its own.
        places = (np.arange(len(names))[:, None] + [-0.3, 0.3, np.nan]).ravel()
        quantiles = quantiles.isel(stress=np.arange(len(names)).repeat(3)).assign_coords(
            stress=places
        )
    else:
        stress = covariate.numbers()
        if isinstance(scale, str):
            ax.set_xscale(scale)
        else:
            ax.set_xscale("function", functions=scale)
    exact = data.lower == data.upper
    kinds: list[Any] = [
        ("failed", exact, data.upper, {"marker": "x"}),
        ("failed by then", data.failed & ~exact, data.upper, {"marker": "v"}),
        (
            "still running",
            ~data.failed & (data.lower > 0),
            data.lower,
            {"marker": "^", "fillstyle": "none"},
        ),
    ]
    chosen = np.ones(len(data), bool) if rows is None else rows
    entries: list[tuple[Any, str]] = []
    for name, kind, times, style in kinds:
        for among, colour, suffix in (
            (chosen, "black", ""),
            (~chosen, "0.7", ", at other stresses"),
        ):
            if (shown := kind & among & (data.count > 0)).any():
                [points] = ax.plot(stress[shown], times[shown], linestyle="", color=colour, **style)
                entries.append((points, name + suffix))
    if quantiles is not None:
        central = abs(quantiles["p"] - 0.5).idxmin()
        for i, p in enumerate(quantiles["p"].to_numpy()):
            low, middle, high = band(quantiles.sel(p=p), prob)
            entries.append(
                (ax.plot(quantiles["stress"], middle, color=f"C{i}")[0], f"{100 * p:g}% failed")
            )
            if p == central:
                area = ax.fill_between(
                    quantiles["stress"], low, high, color=f"C{i}", alpha=0.2, linewidth=0
                )
                entries.append((area, f"{prob:.0%} band"))
    ax.set_yscale("log")
    legend(ax, entries)
    return label(ax, column, age_name(data))
