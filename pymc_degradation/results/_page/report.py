"""What the report on a fleet says, section by section."""

import datetime

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_degradation import plots
from pymc_degradation._base import arguments
from pymc_degradation._base.display import number_in_table
from pymc_degradation._base.exceptions import collected_warnings, each_once, warn_of
from pymc_degradation._base.files import draft_of
from pymc_degradation._base.timeline import written
from pymc_degradation._version import __version__
from pymc_degradation.data import Lifetimes, Paths
from pymc_degradation.life import Life
from pymc_degradation.life._internal import (
    ages_of,
    counts_of,
    doubts_of,
    notes_of,
    present_moments,
    units_of,
)
from pymc_degradation.results._page import markup
from pymc_degradation.results._page.markup import Html, paragraph, section
from pymc_degradation.results._page.periods import period_end_dates, period_ends

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS_DRAWN = 4
_ROWS_IN_FRONT = 40
_SURE = 0.99
_GRAVE = "DO NOT TRUST"
# Dates are given to the day if the typical life left is longer than this.
_LONG_LIFE = pd.Timedelta(days=14)


class Measure(NamedTuple):
    """What the fit of one measure, or of failure times, gives to a report.

    `draw` takes axes, and for paths the name of a unit. `fails_at` is the threshold in words.
    """

    data: Paths | Lifetimes
    fails_at: str
    draw: Callable[..., "Axes"]
    track_record: Callable[[], list[str]]
    strays: pd.DataFrame | None
    model: list[str]


def _percent(share: float) -> str:
    if 1 - _SURE <= share <= _SURE:
        return f"{share:.0%}"
    return "under 1%" if share < 0.5 else "over 99%"


def _as_cells(columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame({name: np.asarray(x, object) for name, x in columns.items()})


class _Fleet:
    """The due list of a `life`, and the words for its units and its moments."""

    def __init__(self, life: Life, data: Paths | Lifetimes, risk: float, has_as_of: bool) -> None:
        self.life, self.risk, self.has_as_of = life, risk, has_as_of
        self.due, self.time_name = life.due(risk), data.time_name
        by_unit = {
            "now": present_moments(life),
            "count": counts_of(life),
            "p_failed": life.failure_probability(0).to_numpy(),
            "wait": life.next_inspection(risk).to_numpy(),
            "median_wait": life.next_inspection(0.5).to_numpy(),
        }
        self.due = self.due.join(pd.DataFrame(by_unit, units_of(life)))
        self.noun, self.is_dated = str(self.due.index.name), self.due["now"].dtype.kind == "M"
        self.is_due = (self.due["wait"] == 0).to_numpy()
        left = (self.due["median"] - self.due["now"])[self.due["median_wait"] > 0]
        self._is_by_day = self.is_dated and not left.median() < _LONG_LIFE

    def when(self, moment: Any) -> str:
        if pd.isna(moment) or moment == np.inf:
            return "never"
        if not self.is_dated:
            return number_in_table(moment)
        return written(pd.Timestamp(moment).floor("D") if self._is_by_day else moment)

    def at(self, moment: Any) -> str:
        return f"{'on' if self.is_dated else 'at the age'} {self.when(moment)}"


def _headline(fleet: _Fleet, doubts: Sequence[str]) -> list[Html]:
    due, counts = fleet.due, fleet.due["count"].to_numpy()
    total, now = counts.sum(), counts[fleet.is_due].sum()
    state = "due now" if fleet.has_as_of else "due as last seen"
    sentences = [
        f"{now or 'None'} of the {total} units in service {'is' if now < 2 else 'are'} {state}."
    ]
    if len(later := due[~fleet.is_due & np.isfinite(due["wait"])]):
        first = f"{fleet.noun} {later.index[0]}, {fleet.at(later['due'].iloc[0])}"
        sentences.append(f"The next is {first}.")
    first, last = fleet.at(due["now"].min()), fleet.at(due["now"].max())
    if not fleet.has_as_of:
        when = first if first == last else f"the earliest {first}, and the latest {last}"
        start = (
            "This report looks ahead from when each unit was last "
            f"seen ({when}), so a unit whose due {'date' if fleet.is_dated else 'age'} has "
            "passed since then is overdue."
        )
    elif first == last:
        start = f"This is how things stand {first}."
    else:
        start = "This is how things stand at the age that was given for each unit."
    parts = [paragraph(*sentences, kind="lead"), paragraph(start)]
    if any(_GRAVE in doubt for doubt in doubts):
        alarm = "Do not act on this report yet. The model has failed a check; see Doubts below."
        parts.insert(0, paragraph(alarm, kind="warning"))
    return parts


def _doubts(doubts: Sequence[str], notes: Sequence[str]) -> Html:
    found = markup.bullets(doubts) if doubts else paragraph("None of the checks found a fault.")
    beyond = [x for x in notes if x.startswith("Beyond the data")]
    lead = "The forecast goes beyond what has been seen, and takes wear to go on as it has so far:"
    limits = [paragraph(lead), markup.bullets(beyond)]
    if doubts:
        found = markup.joined([paragraph("Show these to whoever made the forecast."), found])
    return section("Doubts", found, *(limits if beyond else []))


def _cells_of_due_list(fleet: _Fleet) -> pd.DataFrame:
    due, of_age = fleet.due, "" if fleet.is_dated else " at age"
    columns = {fleet.noun: due.index.map(str)}
    if (due["count"] > 1).any():
        columns["Number of units"] = due["count"].map(str)
    columns[f"Last seen{of_age}"] = due["last_read"].map(fleet.when)
    if due["level"].notna().any():
        columns["Last reading"] = due["level"].map(number_in_table, "ignore").fillna("")
    columns[f"Due{of_age}"] = due["due"].map(fleet.when).mask(fleet.is_due, "now")
    is_past = due["median_wait"] == 0
    columns[f"Even odds{of_age}"] = due["median"].map(fleet.when).mask(is_past, "reached")
    if (due["p_failed"] >= 0.01).any():
        columns["Chance that it has failed"] = due["p_failed"].map(_percent)
    return _as_cells(columns)


def _due_list(fleet: _Fleet, measures: Sequence[Measure], cells: pd.DataFrame) -> Html:
    rest = len(cells) - _ROWS_IN_FRONT
    rules = " or ".join(x.fails_at for x in measures if x.fails_at)
    return section(
        "What is due",
        paragraph(
            rules and f"A unit counts as failed once {rules}.",
            f"A unit is due when its chance of having failed reaches {100 * fleet.risk:g}%. At "
            "even odds, it is as likely to have failed as not. The most urgent unit comes first.",
            "" if fleet.is_dated else f"Ages are in {fleet.time_name}.",
        ),
        markup.table(cells[:_ROWS_IN_FRONT], fleet.is_due[:_ROWS_IN_FRONT]),
        paragraph(f"The other {rest} rows are at the end.") if rest > 0 else Html(),
    )


def _rest_of_due_list(fleet: _Fleet, cells: pd.DataFrame) -> Html:
    if len(cells) <= _ROWS_IN_FRONT:
        return Html()
    rest = markup.table(cells[_ROWS_IN_FRONT:], fleet.is_due[_ROWS_IN_FRONT:])
    return section("What is due, continued", rest)


def _pictures(fleet: _Fleet, measures: Sequence[Measure]) -> Html:
    if isinstance(measures[0].data, Lifetimes):
        words = "The dots are the shares that had failed by each age, and the lines the model's."
        try:
            picture = markup.picture(measures[0].draw, words, 4)
        except ValueError:  # There are more groups than one figure can show.
            return Html()
        return section("The failures so far", paragraph(words), picture)
    # A unit that has surely failed has no future to show.
    running = fleet.due.index[fleet.due["p_failed"] < _SURE]
    pictures = [
        markup.figure(partial(x.draw, unit=unit), f"The readings of {fleet.noun} {unit}", 2.6)
        for unit in (running if len(running) else fleet.due.index)[:_UNITS_DRAWN]
        for x in measures
    ]
    words = (
        "The dots are the readings, and the dashed line is the level of failure. Nine times in "
        "ten, the real level will be within the shaded band."
    )
    return section("The most urgent units", paragraph(words), *pictures)


def _ends_of_periods(fleet: _Fleet) -> Any:
    """Cover the time by which most units have even odds, or else are due, or twice as old."""
    due, ages = fleet.due, ages_of(fleet.life)
    waits = [due[x][(due[x] > 0) & (due[x] < np.inf)] for x in ("median_wait", "wait")]
    span = next((x.quantile(0.75, "higher") for x in waits if len(x)), ages.max() or 1.0)
    if not fleet.is_dated:
        return period_ends(span)
    seconds = span * arguments.SECONDS[str(arguments.unit_of_time(fleet.time_name))]
    return period_end_dates(due["now"].max(), seconds)


def _failures_ahead(fleet: _Fleet) -> Html:
    title, ends = "Failures to expect", _ends_of_periods(fleet)
    forecast = fleet.life.failures_by_period(ends)
    before = "Before" if fleet.is_dated else f"Within {forecast.index.name}"
    columns = {before: forecast.index.map(written if fleet.is_dated else number_in_table)}
    for prefix, name in [("", "in the period"), ("total_", "in all")]:
        low, high = (forecast[prefix + x].map("{:.0f}".format) for x in ("low", "high"))
        columns[f"Expected {name}"] = forecast[prefix + "expected"].map("{:.1f}".format)
        columns[f"Likely range {name}"] = low.where(low == high, low + " to " + high)
    words = (
        "These are the failures to expect if no unit is replaced. Nine times in ten, the real "
        "number will be within its range. The first period includes any that have failed already."
    )
    return section(
        title,
        paragraph(words),
        markup.picture(lambda ax: plots.plot_failures(forecast, ax=ax), title),
        markup.table(_as_cells(columns)),
    )


def _of_measure(measure: Measure, measures: Sequence[Measure]) -> str:
    data = measure.data
    return f"For {data.level_name}:" if len(measures) > 1 and isinstance(data, Paths) else ""


def _strays(measures: Sequence[Measure]) -> Html:
    parts = []
    for measure in measures:
        if (strays := measure.strays) is None or strays.empty:
            continue
        names = ["Row", "Unit", "Age", "Read as", "Expected"]
        cells = (
            strays[["row", "unit"]]
            .astype(str)
            .join(strays[["time", "level", "expected"]].map(number_in_table))
        )
        words = "These readings do not agree with their neighbours. Check them at the source."
        parts += [
            paragraph(_of_measure(measure, measures), words),
            markup.table(cells.set_axis(names, axis=1)),
        ]
    return section("Readings that are out of line", *parts) if parts else Html()


def _distinct(printed: list[str], warned: list[str]) -> list[str]:
    """Add the warnings that say more than the doubts which the life prints."""
    said = [x.partition(": ")[2].rstrip(".") for x in printed]
    is_repeat = [any(text and text in x for text in said) for x in warned]
    return printed + [x for x, repeats in zip(warned, is_repeat, strict=True) if not repeats]


def write_report(
    path: object,
    ask: Callable[[], Life],
    ask_measures: Callable[[], Sequence[Measure]],
    risk: float,
    has_as_of: bool,
) -> None:
    """Write the page on the life that `ask` gives, and warn of its doubts here too."""
    file, risk = arguments.file_path("path", path), arguments.share("risk", risk)
    with draft_of(file) as draft:
        with collected_warnings() as warned:
            life, measures = ask(), ask_measures()
            fleet = _Fleet(life, measures[0].data, risk, has_as_of)
            notes, ahead = notes_of(fleet.life), _failures_ahead(fleet)
        with collected_warnings():  # They repeat those of the life.
            pictures = _pictures(fleet, measures)
        doubts = _distinct(doubts_of(fleet.life), list(map(str, each_once(warned))))
        records = [paragraph(_of_measure(x, measures), *x.track_record()) for x in measures]
        cells = _cells_of_due_list(fleet)
        made = f"Made on {datetime.date.today()} by pymc_degradation {__version__}"
        basis = [*(line for x in measures for line in x.model), *notes, made]
        text = markup.page(
            "Maintenance forecast",
            *_headline(fleet, doubts),
            _doubts(doubts, notes),
            _due_list(fleet, measures, cells),
            pictures,
            ahead,
            section("How well the model did on past units", *records),
            _strays(measures),
            _rest_of_due_list(fleet, cells),
            section("For the analyst", markup.element("div", markup.bullets(basis), kind="small")),
        )
        draft.write_text(text, encoding="utf-8", errors="replace")
    warn_of(each_once(warned))
