"""Read columns of flags, and notice those that were not named."""

import re

from collections.abc import Collection

import numpy as np

from pymc_degradation._base.exceptions import DataError, DataWarning, warn
from pymc_degradation.data._cells import Columns, is_missing
from pymc_degradation.data._numbers import distinct, spelling
from pymc_degradation.data._table import name_key

# These answer the question in the column's name.
_YES = ["1", "1.0", "1,0", "true", "t", "yes", "y"]
_NO = ["0", "0.0", "0,0", "false", "no", "n"]
# These mean the same under any name.
_FAILED = ["failed", "fail", "failure", "broken"]
SURVIVOR_WORDS = [
    *("suspended", "suspension", "censored", "right censored", "survived", "survivor"),
    *("running", "still running", "in service", "operating", "working", "alive", "intact"),
    *("runout", "run-out", "run out", "ok", "pass", "passed", "no failure", "not failed"),
]
_RUNNING = ["s", "c", *SURVIVOR_WORDS]
_RENEWED = r"(is|was)?(renew(ed|al)|replace(d|ment)|overhaul(ed)?)"
_REPAIRED = r"(is|was)?(repair(ed)?|serviced|maintained|maintenance)"
# Where the real value lies, beside a reading that is only a bound.
_ABOVE = [*_YES, "x", ">", ">=", "\u2265", "above", "right", "censored", "right censored"]
_BELOW = ["-1", "-1.0", "<", "<=", "\u2264", "below", "left", "left censored"]
_EXACT = [*_NO, "f", "", "=", "exact"]
_MEANING = {"failed": "a failure", "censored": "a unit that is still running"}
# A column with more distinct cells, or with larger numbers, holds no flags.
_MAX_DISTINCT_FLAGS = 9
_LARGEST_FLAG = 9


def _asks_if_running(name: str) -> bool:
    # In R's data sets, a column "cens" marks the failures.
    pattern = r"(is)?(right)?(censor|suspen|running|surviv)"
    # A column named "ok" or "pass" may be about anything.
    words = set(map(name_key, SURVIVOR_WORDS)) - {"ok", "pass"}
    return bool(re.match(pattern, name_key(name))) or name_key(name).removeprefix("is") in words


def _asks_if_failed(name: str) -> bool:
    return re.fullmatch(r"(is|has)?(fail(ed|ure)?|broken)(flag)?", name_key(name)) is not None


def read_failed(columns: Columns, name: str, yes_is_failure: bool) -> np.ndarray:
    """Return whether each row failed."""
    codes, cells = distinct(columns.cells[name])
    words = np.array(list(map(spelling, cells)), object)
    yes, no, failed, running, letter = (
        np.isin(words, known)[codes] for known in (_YES, _NO, _FAILED, _RUNNING, ["f"])
    )
    if np.isin(words, ["t", "true", "false"]).any() and not (failed | running).any():
        no |= letter
    else:
        columns.refuse(letter & yes.any(), name, "which here may mean failed or false")
        failed |= letter
    columns.refuse(
        ~(yes | no | failed | running), name, "which is not 1/0, yes/no, true/false or F/S"
    )
    if yes_is_failure and letter.all():
        warn(f"Every {name} is F, which was read as failed and not as false.", DataWarning)
    asks_the_opposite = _asks_if_running(name) if yes_is_failure else _asks_if_failed(name)
    if asks_the_opposite and (yes | no).any():
        taken, meant = ("failed", "censored") if yes_is_failure else ("censored", "failed")
        warn(
            f"1, yes or true in {name!r} was read as {_MEANING[taken]}. If it marks "
            f"{_MEANING[meant]}, pass {meant}={name!r} in place of {taken}=.",
            DataWarning,
        )
    return failed | (yes if yes_is_failure else no)


def read_marks(columns: Columns, name: str) -> np.ndarray:
    """Return whether each row is marked. An empty cell is not."""
    codes, cells = distinct(columns.cells[name])
    words = np.array(["" if is_missing(cell) else spelling(cell) for cell in cells], object)
    yes, no = (np.isin(words, known)[codes] for known in ([*_YES, "x"], [*_NO, "f", ""]))
    columns.refuse(~(yes | no), name, "which is not 1/0, yes/no, true/false, x or empty")
    return yes


def read_bounds(columns: Columns, name: str) -> np.ndarray:
    """Return 1 where the real value is above the reading, -1 where it is below, and else 0."""
    codes, cells = distinct(columns.cells[name])
    words = np.array(["" if is_missing(cell) else spelling(cell) for cell in cells], object)
    above, below, exact = (np.isin(words, known)[codes] for known in (_ABOVE, _BELOW, _EXACT))
    columns.refuse(~(above | below | exact), name, "which is not 1/0, yes/no, >, < or empty")
    return above.astype("int8") - below


def _keyword_for(columns: Columns, name: str, of_paths: bool) -> str | None:
    """Return the keyword of a reader that a column of flags seems to be meant for."""
    column, key = columns.cells[name], name_key(name)
    # A few rows are enough to tell most other columns.
    samples = (distinct(x)[1] for x in (column.iloc[:100], column))
    if any(len(set(map(spelling, cells))) > _MAX_DISTINCT_FLAGS for cells in samples):
        return None
    words = {spelling(cell) for cell in distinct(column)[1] if not is_missing(cell)}
    if columns.is_numeric(name) and (np.abs(columns.numbers_or_nan(name)) > _LARGEST_FLAG).any():
        return None
    if re.match(r"(is)?(left|interval)censor", key):
        return "upper"
    if _asks_if_running(name) or (of_paths and words and words <= {">", "<", ">=", "<="}):
        return "censored"
    if of_paths and any(re.fullmatch(_RENEWED, word) for word in (key, *words)):
        return "renewed"
    if of_paths and any(re.fullmatch(_REPAIRED, word) for word in (key, *words)):
        return "repaired"
    running = set(_RUNNING)
    are_states = words <= {"f", *_FAILED, *running} and bool(words & running and words - running)
    # An inspection has a status too, such as "done".
    is_status = key in ("status", "event") and (not of_paths or words <= {*_YES, *_NO})
    return "failed" if are_states or is_status or _asks_if_failed(name) or key == "cens" else None


def check_unused_status(columns: Columns, names: list[str]) -> None:
    """Object to the columns `names` of a table of failures, if they may mark units as running."""
    for name in names:
        if _keyword_for(columns, name, of_paths=False) in ("failed", "censored"):
            raise DataError(
                f"The column {name!r} of the failures may mark units that have not failed. Replace "
                "it by one named 'failed', with 1 or yes for a failure, or drop it."
            )
    counts = {name: len(columns.coded_labels(name)[1]) for name in names}
    most = min(_MAX_DISTINCT_FLAGS, max(len(columns.cells) - 1, 2))
    if kinds := [name for name, count in counts.items() if 1 < count <= most]:
        warn(
            f"Every row of the failures counts as one, whatever {kinds} say. If some units were "
            "running or were replaced early, give those 0 in a column named 'failed'.",
            DataWarning,
        )


def warn_of_unused_flags(
    columns: Columns, names: list[str], of_paths: bool, named: Collection[str]
) -> None:
    """Warn of a column, among `names`, whose flags would change what the rows mean.

    `named` has the keywords that the reader was given.
    """
    has_status = any(keyword in named for keyword in ("failed", "censored", "upper"))
    for name in names:
        keyword, doubt = _keyword_for(columns, name, of_paths), None
        if keyword in ("renewed", "repaired"):
            if keyword not in named:
                doubt = f"No unit counts as {keyword}. To use the column {name!r}, pass {keyword}=."
        elif of_paths and keyword is not None:
            doubt = (
                f"The flags in the column {name!r} were not used: every row counts as an exact "
                "reading, and a unit fails where its level reaches the threshold. If they mark "
                "readings that are only bounds, pass censored=; if they mark breakdowns, pass "
                "those rows as failures=; if they do not matter, drop the column."
            )
        elif keyword == "upper" and keyword not in named:
            doubt = (
                f"The column {name!r} was not used. For a unit that was found failed, give both "
                "ends of its life, and pass upper=."
            )
        elif keyword in ("failed", "censored") and not has_status:
            doubt = f"Every row counts as a failure. To use the column {name!r}, pass {keyword}=."
        if doubt:
            warn(doubt, DataWarning)
