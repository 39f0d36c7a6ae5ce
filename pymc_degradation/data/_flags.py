"""Read the column that says whether each unit failed."""

import re

import numpy as np

from pymc_degradation._base.exceptions import DataWarning, warn
from pymc_degradation.data._cells import Columns, is_missing
from pymc_degradation.data._numbers import distinct, spelling
from pymc_degradation.data._table import name_key

# These answer the question in the column's name.
_YES = ["1", "1.0", "1,0", "true", "t", "yes", "y"]
_NO = ["0", "0.0", "0,0", "false", "no", "n"]
# These mean the same under any name.
_FAILED = ["failed", "fail", "failure"]
_RUNNING = ["s", "c", "suspended", "suspension", "censored", "running"]


def _asks_if_running(name: str) -> bool:
    # In R's data sets, a column "cens" marks the failures.
    pattern = r"(is)?(right)?(censor|suspen|running|surviv)"
    return re.match(pattern, name_key(name)) is not None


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
    if yes_is_failure and (yes | no).any() and _asks_if_running(name):
        warn(
            f"1, yes or true in {name!r} was read as a failure. If it marks the units that are "
            f"still running, pass censored={name!r} in place of failed=.",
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


def warn_of_unused_flags(columns: Columns, names: list[str]) -> None:
    """Warn of a column, among `names`, that seems to say which units are still running."""
    for name in names:
        cells = [] if columns.is_numeric(name) else distinct(columns.cells[name])[1]
        words = set(map(spelling, cells))
        states = words <= {"f", *_FAILED, *_RUNNING} and 0 < len(words & {*_RUNNING}) < len(words)
        asks = _asks_if_running(name)
        if states or asks or name_key(name) in ("failed", "failure", "status", "event", "cens"):
            keyword = "censored" if asks else "failed"
            warn(
                f"Every row counts as a failure. To use the column {name!r}, pass {keyword}=.",
                DataWarning,
            )
