"""The pieces of an HTML page. Every `str` that goes in is text, and only `Html` is markup."""

import base64
import html

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_degradation.plots._internal import as_png

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The page can load nothing from elsewhere, and run nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 11pt/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 50rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7em; margin-bottom: 0.2em; }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #bbb; break-after: avoid; }
h2 + p { break-after: avoid; }
.lead { font-size: 1.15em; }
.small { font-size: 0.85em; color: #555; }
.warning { border: 2px solid #b22222; padding: 0.5em 0.8em; font-weight: 600; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 0.8em 0; }
th, td { padding: 0.15em 0.7em; text-align: right; border-bottom: 1px solid #ddd; }
th:first-child, td:first-child { text-align: left; }
td + td { white-space: nowrap; }
th { border-bottom-color: #555; vertical-align: bottom; overflow-wrap: break-word; }
figure { margin: 0; }
figcaption { font-weight: 600; }
tr, img, li, p, figure { break-inside: avoid; }
tr.urgent { background: #fde9e7; font-weight: 600; }
img { display: block; width: 100%; max-width: 42rem; margin: 0.8em 0; }
@media print { body { margin: 0; max-width: none; font-size: 10pt; } img { max-width: 15cm; } }
@page { margin: 1.8cm; }
"""


class Html(str):
    """Markup, which is not escaped again."""

    __slots__ = ()


def joined(parts: Iterable[str], between: str = "\n") -> Html:
    return Html(between.join(x if isinstance(x, Html) else html.escape(x) for x in parts))


def element(tag: str, *parts: str, kind: str = "") -> Html:
    of_kind = f' class="{kind}"' if kind else ""
    return Html(f"<{tag}{of_kind}>{joined(parts)}</{tag}>")


def paragraph(*sentences: str, kind: str = "") -> Html:
    return element("p", " ".join(filter(None, sentences)), kind=kind)


def bullets(items: Iterable[str]) -> Html:
    return element("ul", *(element("li", item) for item in items))


def section(title: str, *parts: str) -> Html:
    return element("section", element("h2", title), *parts)


def table(cells: pd.DataFrame, is_urgent: np.ndarray | None = None) -> Html:
    """Take cells that are all text. The index is left out."""
    marks = np.zeros(len(cells), bool) if is_urgent is None else is_urgent
    head = element("tr", joined((element("th", str(name)) for name in cells), ""))
    rows = (
        element("tr", joined((element("td", x) for x in row), ""), kind="urgent" if mark else "")
        for row, mark in zip(cells.to_numpy(), marks, strict=True)
    )
    return element("table", element("thead", head), element("tbody", *rows))


def picture(draw: Callable[["Axes"], object], description: str, height: float = 3.2) -> Html:
    """Put a figure in the page itself."""
    source = f"data:image/png;base64,{base64.b64encode(as_png(draw, height)).decode()}"
    return Html(f'<img src="{source}" alt="{html.escape(description)}">')


def figure(draw: Callable[["Axes"], object], caption: str, height: float) -> Html:
    """Add a caption as text, since the font of a picture may lack the letters of a name."""
    return element("figure", element("figcaption", caption), picture(draw, caption, height))


def page(title: str, *parts: str) -> str:
    head = element(
        "head",
        Html('<meta charset="utf-8">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        element("title", title),
        element("style", Html(_STYLE)),
    )
    body = element("body", element("h1", title), *parts)
    return f'<!DOCTYPE html>\n<html lang="en">\n{head}\n{body}\n</html>\n'
