"""Reword a candidate's advice for the user of an average.

A model's messages advise its own keywords, which `ModelAverage` takes only through `models=`. Some
advise an average, which has then been tried.
"""

import re

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pymc_degradation._base.exceptions import collected_warnings, warn_of

_KEYWORD = (
    r"\b(?:noise|resolution|initial|direction|varying|pooling|power|level_power|stress_on)="
    r"|dg\.\w+Process\("
)
_OTHER_SETTINGS = (
    r"(?:wider|informative) priors|(?:its|check the) prior|a known sigma|other stress terms"
    r"|another path|[Ff]ix (?:a|the) (?:parameter|coefficient)"
)
_REWORDINGS = [
    (
        r"(?:pass (?:level_)?power=None[^;]*, or )?fit dg\.ModelAverage\(\), which tries [\w ]+",
        "no candidate follows that, so these data cannot tell the lives far beyond them",
    ),
    (r"Fit dg\.ModelAverage\(\), which keeps both,", "Pass models= with both kinds of growth,"),
    (r",? or dg\.ModelAverage\(\)", ""),
    (rf"\b([Pp]ass|[Tt]ry|[Uu]se) (?={_KEYWORD})", r"\1 models= with "),
]
_THROUGH_MODELS = " (an average takes such settings through its candidates, in models=)"


def for_average(message: str) -> str:
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    if "models=" in message or not re.search(f"{_KEYWORD}|{_OTHER_SETTINGS}", message):
        return message
    stop = "." if message.endswith(".") else ""
    return message.removesuffix(".") + _THROUGH_MODELS + stop


def distinct[T: (str, Warning)](doubts: Iterable[T]) -> list[T]:
    """Keep the first of the doubts that differ only in how large a factor they name."""
    kept: dict[str, T] = {}
    for doubt in doubts:
        kept.setdefault(re.sub(r"factor of [\d.]+", "", str(doubt)), doubt)
    return list(kept.values())


@contextmanager
def advice_for_average() -> Iterator[None]:
    """Reword the candidates' refusals and warnings, and give each distinct warning once."""
    try:
        with collected_warnings() as doubts:
            yield
    except ValueError as error:
        error.args = tuple(for_average(x) if isinstance(x, str) else x for x in error.args)
        raise
    warn_of(type(doubt)(for_average(str(doubt))) for doubt in distinct(doubts))
