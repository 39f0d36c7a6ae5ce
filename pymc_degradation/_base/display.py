"""How results print in a terminal and in a notebook."""

from html import escape

import pandas as pd


class Displayable:
    """A result that prints as a few lines of text and, if it has one, a table."""

    def _lines(self) -> list[str]:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame | None:
        return None

    def __repr__(self) -> str:
        table = self._table()
        rows = [] if table is None else [table.to_string(max_rows=20, float_format=_number)]
        return "\n".join(self._lines() + rows)

    def _repr_html_(self) -> str:
        title, *rest = map(escape, self._lines())
        table = self._table()
        rows = "" if table is None else table.to_html(max_rows=20, float_format=_number, border=0)
        return f"<div><p>{'<br>'.join([f'<b>{title}</b>', *rest])}</p>{rows}</div>"


def lines_of(result: Displayable) -> list[str]:
    """Return the text above a result's table."""
    return result._lines()


def _number(x: float) -> str:
    return f"{x:.0f}" if 1000 <= abs(x) < 1e9 else f"{x:.4g}"
