"""What the figures share. Matplotlib is imported when the first one is drawn."""

import io
import textwrap

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_degradation._base import arguments

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# More lines than this cannot be told apart by colour.
MAX_COLOURS = 10
_LETTERS_PER_INCH = 14
_MOST_DOUBTS = 2
# Times that span more than this factor get a logarithmic axis.
_LONG = 30


def axes(ax: "Axes | None", height: float = 4.2, beside: Iterable[Any] = ()) -> "Axes":
    """Return `ax`, or new axes with room for the longest of the names that go `beside` them."""
    from matplotlib.axes import Axes

    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        arguments.refuse("ax", "one Matplotlib Axes", ax)
    from matplotlib import pyplot

    longest = max((len(str(name)) for name in beside), default=0)
    width = 7 + 0.075 * max(longest - 15, 0)
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def as_png(draw: Callable[["Axes"], object], height: float) -> bytes:
    """Draw a figure without `pyplot`, so that none is shown or left open."""
    from matplotlib.figure import Figure

    figure, file = Figure((7.5, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(file, format="png", dpi=150)
    return file.getvalue()


def label(ax: "Axes", x: str, y: str) -> "Axes":
    """Label the axes with plain text, so that a dollar sign starts no formula."""
    if "Date" in type(ax.xaxis.get_major_locator()).__name__:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif ax.get_xscale() == "linear" and ax.get_xlim()[1] >= 1e4:
        ax.locator_params(axis="x", nbins=6)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":
            _tidy_log_ticks(axis)
    ax.set_xlabel(x, parse_math=False, usetex=False)
    ax.set_ylabel(y, parse_math=False, usetex=False)
    return ax


def caption(ax: "Axes", notes: Sequence[str], doubts: Sequence[str]) -> "Axes":
    """Write some lines above a figure, in red if there are `doubts`. Long ones are cut short."""
    width = int(_LETTERS_PER_INCH * ax.bbox.width / ax.figure.dpi)
    shown = [*notes, *doubts[:_MOST_DOUBTS]]
    if len(doubts) > _MOST_DOUBTS:
        shown.append("Print the life to see all its doubts")
    lines = [
        part for x in shown for part in textwrap.wrap(x, width, max_lines=3, placeholder=" ...")
    ]
    if lines:
        style = {"fontsize": "small", "color": "firebrick" if doubts else "black"}
        ax.set_title("\n".join(lines), style, loc="left", parse_math=False, usetex=False)
    return ax


def legend(ax: "Axes", entries: list[tuple[Any, Any]], title: str | None = None) -> None:
    """Add a legend of plain text beside the axes, from pairs of an artist and its name."""
    if not entries:
        return
    handles = [handle for handle, _ in entries]
    box = ax.legend(
        handles,
        ["."] * len(handles),
        title=title,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    # Set afterwards, since Matplotlib hides labels that start with an underscore.
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=str(name), parse_math=False, usetex=False)
    box.get_title().set(parse_math=False, usetex=False)


def band(draws: xr.DataArray, prob: float) -> np.ndarray:
    """Return the lower end, median and upper end over the draws, on a new first axis."""
    prob = arguments.share("prob", prob)
    dims = [dim for dim in ("chain", "draw") if dim in draws.dims]
    stacked = draws.transpose(*dims, ...).to_numpy()
    stacked = stacked.reshape(-1, *stacked.shape[len(dims) :])
    return np.quantile(
        stacked, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0, method="inverted_cdf"
    )


def within_frame(ax: "Axes", ends: np.ndarray, shown: np.ndarray, most: float) -> np.ndarray:
    """Let `ends` leave the frame if they span `most` times the levels `shown`, or more."""
    span, both = np.ptp(shown), np.append(shown, ends[~np.isnan(ends)])
    if not span or np.ptp(both) < most * span:
        return ends
    # A level that was never read on the other side of 0 may have no meaning there.
    lowest = max(shown.min() - span / 4, 0 if shown.min() >= 0 else -np.inf)
    low, high = np.clip([both.min(), both.max()], lowest, shown.max() + span / 4)
    ax.set_ylim(low - span / 20, high + span / 20)
    return ends.clip(low - span, high + span)


def stretch_early_times(ax: "Axes", early: float, end: float) -> None:
    """Make the axis of time logarithmic beyond an `early` one, if its `end` lies far from that."""
    from matplotlib import ticker

    if end > _LONG * early:
        # The axis is straight up to there, so that it can show the age 0.
        straight = 10 ** np.floor(np.log10(early))
        ax.set_xscale("symlog", linthresh=straight, linscale=0.4)
        ax.set_xlim(-straight / 4, end)
        ax.xaxis.set_major_formatter(ticker.FuncFormatter(plain))


def plain(value: float, _: object = None) -> str:
    return f"{value:,.12g}".replace(",", "\u2009") if 1e-4 <= value < 1e10 else f"{value:.3g}"


def _tidy_log_ticks(axis: "Axis") -> None:
    """Label a finished log axis with a few plain numbers, however short its range."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high < 6 * low:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 2000 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 200 * low else (1, 3)))
    axis.set_major_formatter(ticker.FuncFormatter(plain))
    axis.set_minor_formatter(ticker.NullFormatter())
