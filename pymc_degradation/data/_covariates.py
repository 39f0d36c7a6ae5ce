"""The other columns of a table. Only a model settles whether one holds numbers or names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pymc_degradation._base.lifetime_rows import RowNames, refuse_rows
from pymc_degradation.data._cells import Columns, as_label, each
from pymc_degradation.data._missing_codes import warn_of_missing_codes
from pymc_degradation.data._names import (
    DITTO_MARKS,
    canonical_label,
    in_natural_order,
    number_in,
    positions_of,
    warn_of_similar_names,
)
from pymc_degradation.data._numbers import distinct
from pymc_degradation.data._table import Table, find_column

# A column with more distinct numbers than this is a measurement.
_MAX_NAMES = 2000
# Larger numbers may be serial numbers, whose last digits a float would lose.
_MAX_EXACT_INTEGER = 2.0**53


@dataclass(frozen=True)
class Notation:
    """How a table wrote its numbers, which its covariates alone no longer show.

    `spellings` has each column whose text became numbers, and in it those of the numbers that were
    not written plainly, such as "1.10" or "12E1".
    """

    decimal: str | None = None
    suggests_point: bool = True
    spellings: Mapping[str, Mapping[float, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Covariate:
    """One column, under the `name` by which it was asked for. `place` names its rows."""

    name: str
    cells: pd.Series
    place: RowNames
    notation: Notation = Notation()

    def numbers(self) -> np.ndarray:
        """Read the column as numbers, with NaN for the missing ones."""
        if self.cells.dtype.kind in "iufb":
            return self.cells.to_numpy("float64", na_value=np.nan)
        table = Table(self.cells.to_frame(self.name), self.notation.suggests_point)
        columns = Columns(table, self.notation.decimal, None, self.place)
        if columns.has_only_text(self.name):
            problem = f"which is not a number; for categories, use dg.Categorical({self.name!r})"
            columns.refuse(columns.labels(self.name) != "", self.name, problem)
        columns.settle_decimal([self.name])
        return columns.numbers(self.name)

    def coded_names(self) -> tuple[np.ndarray, list[object]]:
        """Return each row's position among the distinct names, and those. An empty one is ""."""
        codes, cells = distinct(self.cells)
        if (spellings := self.notation.spellings.get(str(self.cells.name))) is not None:
            cells = [spellings.get(cell, as_label(cell)) for cell in cells]
        merged, labels = pd.factorize(np.array(list(map(as_label, cells)), object))
        first = np.unique(merged, return_index=True)[1]
        return merged[codes], [cells[i] if x else "" for i, x in zip(first, labels, strict=True)]

    def _filled_names(self) -> tuple[np.ndarray, list[object]]:
        codes, names = self.coded_names()
        labels = np.array(list(map(as_label, names)), object)
        for marks, problem in [([""], "empty"), (DITTO_MARKS, "a ditto mark")]:
            advice = f"{self.name} is {problem}; write a name in each row"
            refuse_rows(np.isin(labels, marks)[codes], advice, self.place)
        return codes, names

    def labels(self) -> np.ndarray:
        """Return each row's name as text."""
        codes, names = self._filled_names()
        return np.array(list(map(as_label, names)), object)[codes]

    def names(self, plural: str) -> tuple[object, ...]:
        """Return the distinct names in natural order, and warn of any that look alike."""
        by_label = {as_label(name): name for name in self._filled_names()[1]}
        labels = in_natural_order(np.array(list(by_label), object))
        warn_of_similar_names(labels, plural, self.name)
        return tuple(by_label[label] for label in labels)

    def positions_among(self, known: Sequence[object]) -> np.ndarray:
        """Return the position of each row's name among the `known` ones, or -1."""
        codes, names = self._filled_names()
        return positions_of(names, known)[codes]


def find_covariate(
    table: pd.DataFrame, name: str, place: RowNames, notation: Notation
) -> Covariate | None:
    found = find_column(table.columns, name)
    return None if found is None else Covariate(name, table[found], place, notation)


def _odd_spellings(column: pd.Series, values: np.ndarray) -> dict[float, str] | None:
    """Return the spellings for `Notation`, or None if the numbers would merge different names."""
    known = ~np.isnan(values)
    if len(pd.unique(values)) > _MAX_NAMES and np.abs(values[known]).max() < _MAX_EXACT_INTEGER:
        return {}
    numbers = dict(zip(each(column[known], as_label), values[known].tolist(), strict=True))
    if len(set(numbers.values())) < len(numbers):
        return None
    return {
        number: label
        for label, number in numbers.items()
        if (exact := number_in(label)) is not None
        and float(exact) == number
        and canonical_label(label) != as_label(number)
    }


def read_covariates(columns: Columns, names: Sequence[str]) -> tuple[pd.DataFrame, Notation]:
    """Keep columns of text as numbers where that is certain and loses no name."""
    kept, spellings = columns.cells[list(names)].reset_index(drop=True), {}
    for name in names:
        if kept[name].dtype.kind != "O":
            continue
        values = columns.numbers(name) if columns.has_plain_numbers(name) else None
        odd = None if values is None else _odd_spellings(kept[name], values)
        if odd is None:
            kept[name] = pd.Series(columns.labels(name), dtype=object)
            continue
        if odd or any(isinstance(cell, str) for cell in kept[name].dropna().iloc[:_MAX_NAMES]):
            spellings[name] = odd
        kept[name] = values
    for name, column in kept.select_dtypes(["integer", "floating"], "timedelta").items():
        warn_of_missing_codes(str(name), column.to_numpy(float, na_value=np.nan), columns.row)
    return kept, Notation(columns.decimal, columns.suggests_point, spellings)
