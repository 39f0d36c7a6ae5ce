"""Round periods for a forecast of failures: days to years on a calendar, or else plain numbers."""

import numpy as np
import pandas as pd

_MOST_PERIODS = 14
_LONGEST = 1e10
# Each ends at the start of an hour, a day, a week, a month, a quarter or a year.
_FREQUENCIES = ("h", "6h", "D", "W-MON", "MS", "QS", "YS", "5YS", "25YS")


def period_ends(span: float) -> np.ndarray:
    """Return further times, of which the last is at least `span`."""
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(span / _MOST_PERIODS))
    step = steps[np.argmax(steps * _MOST_PERIODS >= span)]
    return step * np.arange(1, np.ceil(span / step) + 1)


def period_end_dates(now: pd.Timestamp, seconds: float) -> pd.DatetimeIndex:
    """Return dates after `now`, which cover so many `seconds` or else a few centuries."""
    until = now.as_unit("s") + pd.Timedelta(np.timedelta64(int(min(seconds, _LONGEST)), "s"))
    for frequency in _FREQUENCIES:
        start = now.floor("h" if frequency.endswith("h") else "D")
        dates = pd.date_range(start, periods=_MOST_PERIODS + 1, freq=frequency, unit="s")
        dates = dates[dates > now]
        if dates[-1] >= until:
            break
    return dates[: dates.searchsorted(until) + 1]
