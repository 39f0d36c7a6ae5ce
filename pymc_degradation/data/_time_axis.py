"""The unit in which a column counts age, and whether two columns share one."""

import re

from typing import NamedTuple

from pymc_degradation._base.arguments import SECONDS, unit_of_time
from pymc_degradation._base.exceptions import DataError, DataWarning, warn

DEFAULT_UNIT = "days"

_WORDS = {
    "seconds": "second seconds sec secs",
    "minutes": "minute minutes mins",
    "hours": "hour hours hr hrs",
    "days": "day days",
    "weeks": "week weeks wks",
    "months": "month months",
    "years": "year years yr yrs",
    "cycles": "cycle cycles",
    "km": "km kilometres kilometers",
    "miles": "mile miles mileage",
}
UNITS_BY_WORD = {word: unit for unit, words in _WORDS.items() for word in words.split()}
# These are units only as the last of several words, as in "time_h" or "age (min)".
_SYMBOLS = {
    **{"s": "seconds", "min": "minutes", "h": "hours", "d": "days"},
    **{"wk": "weeks", "mo": "months", "y": "years"},
}
_ANY_UNIT = rf"({'|'.join(UNITS_BY_WORD)})\b"
_MULTIPLES = {
    "thousands of ": rf"\b(k|kilo|thousands?( of)?) ?{_ANY_UNIT}|\b(x ?1000|1000s|thousands) ?$",
    "millions of ": rf"\b(mega|millions?( of)?) ?{_ANY_UNIT}|\bmillions ?$",
}


def unit_in_name(name: str) -> str | None:
    """Return the one unit of age that the name of a column mentions, if any."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).casefold()
    spaced = re.sub(rf"\b(k|kilo|mega)(?={_ANY_UNIT})", r"\1 ", spaced)
    words = re.findall(r"[^\W\d]+", spaced)
    units = {UNITS_BY_WORD[word] for word in words if word in UNITS_BY_WORD}
    if not units and len(words) > 1 and words[-1] in _SYMBOLS:
        units = {_SYMBOLS[words[-1]]}
    multiple = next((x for x, pattern in _MULTIPLES.items() if re.search(pattern, spaced)), "")
    return multiple + units.pop() if len(units) == 1 else None


class TimeAxis(NamedTuple):
    """The `name` of a column of ages, and the `time_unit` that its reader was given, if any.

    The name ends in the unit if the ages came from dates or durations.
    """

    name: str
    time_unit: str | None = None

    @property
    def unit(self) -> str | None:
        return unit_of_time(self.name) or unit_in_name(str(self.name)) or self.time_unit

    @property
    def is_assumed(self) -> bool:
        """Whether the ages are in days only for want of a `time_unit`."""
        return self.time_unit is None and unit_of_time(self.name) == DEFAULT_UNIT


def require_same_time_axis(first: TimeAxis, second: TimeAxis, whose: str = "The fit") -> None:
    """Refuse ages in another unit than the `first`, and warn if theirs is only assumed."""
    if first.unit is None and second.is_assumed:
        warn(
            f"{second.name!r} counts in {DEFAULT_UNIT}, and nothing shows the unit of the plain "
            f"numbers in {first.name!r}. Give that unit to the reader as time_unit=.",
            DataWarning,
        )
    if first.unit is None or second.unit in (None, first.unit):
        return
    cure = f"give its ages in {first.unit}, under a name that does not say otherwise"
    if unit_of_time(second.name) and first.unit in SECONDS:
        cure = f"read it with time_unit={first.unit!r}"
    raise DataError(
        f"{whose} counts in {first.unit}, and {second.name!r} in {second.unit}; {cure}."
    )


def require_one_time_axis(first: TimeAxis, second: TimeAxis) -> None:
    """Do the same for two columns that are fitted together, so that neither sets the unit."""
    if not unit_of_time(second.name):
        first, second = second, first
    require_same_time_axis(first, second, repr(first.name))
