"""Run the Python blocks of a page, and put what they print and draw below each of them."""

import contextlib
import io
import re
import tempfile
import textwrap
import warnings

from functools import partial
from pathlib import Path

from matplotlib import pyplot

BLOCK = re.compile(r"```python\n(.*?)```\n", re.DOTALL)


def with_output(text, name, pictures):
    """Return the Markdown `text` with real output, and save its figures in `pictures`."""
    names, saved = {}, []

    def run(block):
        printed = io.StringIO()
        names["print"] = partial(print, file=printed)
        with warnings.catch_warnings(record=True) as caught:
            exec(compile(block[1], name, "exec"), names)
        lines = [textwrap.fill(f"{x.category.__name__}: {x.message}", 100) for x in caught]
        lines += printed.getvalue().splitlines()
        parts = [block[0]]
        if lines:
            parts.append("\n".join(["```{code-block} text", ":class: output", "", *lines, "```\n"]))
        for number in pyplot.get_fignums():
            saved.append(f"{name.replace('/', '_')}_{len(saved)}.png")
            pyplot.figure(number).savefig(Path(pictures, saved[-1]), dpi=100)
            parts.append(f"![The figure that this code draws](/{pictures.name}/{saved[-1]})\n")
        pyplot.close("all")
        return "\n".join(parts)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return BLOCK.sub(run, text)
