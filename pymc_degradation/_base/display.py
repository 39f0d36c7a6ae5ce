"""How results print in a terminal and in a notebook."""

from html import escape

import pandas as pd

# A column of this name holds phrases, which are set flush left.
MEANING = "meaning"


class Displayable:
    """A result that prints as a few lines of text and, if it has one, a table."""

    def _lines(self) -> list[str]:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame | None:
        return None

    def __repr__(self) -> str:
        table = self._table()
        rows = [] if table is None else _as_text(table)
        return "\n".join(self._lines() + rows)

    def _repr_html_(self) -> str:
        title, *rest = map(escape, self._lines())
        table = self._table()
        rows = (
            ""
            if table is None
            else table.to_html(max_rows=20, float_format=number_in_table, border=0)
        )
        return f"<div><p>{'<br>'.join([f'<b>{title}</b>', *rest])}</p>{rows}</div>"


def lines_of(result: Displayable) -> list[str]:
    """Return the text above a result's table."""
    return result._lines()


def _as_text(table: pd.DataFrame) -> list[str]:
    if table.columns[-1:].tolist() == [MEANING] and table[MEANING].dtype.kind == "O":
        width = max(len(MEANING), *map(len, table[MEANING].astype(str)))
        flush = table[MEANING].astype(str).str.ljust(width).rename(MEANING.ljust(width))
        table = pd.concat([table.iloc[:, :-1], flush], axis=1)
    return [
        x.rstrip() for x in table.to_string(max_rows=20, float_format=number_in_table).split("\n")
    ]


def number_in_table(x: float) -> str:
    return f"{x:.0f}" if 1000 <= abs(x) < 1e9 else f"{x:.4g}"
