"""The Python examples of the README and the guides, run as a reader would."""

import re
import runpy
import sys

from pathlib import Path

import matplotlib.pyplot as plt
import openpyxl
import pytest

import pymc_degradation as dg

ROOT = Path(__file__).parents[1]
GUIDES = [*ROOT.glob("docs/*.md"), *ROOT.glob("docs/start/*.md")]


def blocks_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run(page):
    names = {}
    for block in blocks_of(page):
        exec(compile(block, page.name, "exec"), names)
    return names


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme_leads_from_a_messy_spreadsheet_to_a_figure():
    book = openpyxl.Workbook()
    rows = [
        [None, f"L{liner:03}", hours, str(wear).replace(".", ",")]
        for liner, hours, wear in dg.datasets.liner_wear().to_frame().itertuples(index=False)
    ]
    for row in [
        ["Wear survey"],
        [],
        [None, "LINER ", "Hours", "Wear"],
        *rows[::-1],
        [],
        [None, "L001", 40_000, "n/a"],
    ]:
        book.active.append(row)
    book.save("inspections.xlsx")
    with pytest.warns(dg.DataWarning, match="Skipped 1 missing"):
        names = run(ROOT / "README.md")
    assert names["life"].summary()["50%"].idxmin() == "L005"
    assert plt.imread("remaining_life.png").std() > 0


def test_the_demo(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo"])
    monkeypatch.delitem(sys.modules, "pymc_degradation.demo", raising=False)
    runpy.run_module("pymc_degradation.demo", run_name="__main__")
    means = re.findall(r"^([1-8]) +(\d+) ", capsys.readouterr().out, re.MULTILINE)
    assert means[0][0] == "5"
    assert [int(mean) for _, mean in sorted(means)] == pytest.approx(
        [65463, 77215, 83126, 67997, 60211, 75040, 77009, 79136], rel=0.03
    )
    assert plt.imread("liner_life.png").std() > 0


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs/reference/index.rst").read_text().split())
    modules = {"datasets", "planning", "plots", "priors", "special"}
    public = {name for name in dg.__all__ if callable(getattr(dg, name))}
    assert public | {f"{m}.{name}" for m in modules for name in getattr(dg, m).__all__} <= listed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
@pytest.mark.parametrize(
    "page", [p for p in sorted(GUIDES) if blocks_of(p)], ids=lambda page: page.name
)
def test_the_guides_run_without_warnings(page):
    assert "dg" in run(page)
