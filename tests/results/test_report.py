"""The page on a fleet, as a browser's parser reads it, against SciPy's gamma law."""

import re

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from matplotlib import pyplot

import pymc_degradation as dg

from tests.helpers import QUIET, fit_with, gamma_levels, paths_of
from tests.models import simulated as sim
from tests.results.saved_fits import FOLDER
from tests.results.test_dates import TABLE, TODAY, date_of, fit_of, risks_by

pytestmark = pytest.mark.filterwarnings("ignore::pymc_degradation.ExtrapolationWarning")


class Page(HTMLParser):
    def __init__(self, fit, path, *arguments, **options):
        super().__init__()
        self.tags, self.rows, self.text = [], [], ""
        fit.report(path, *arguments, **options)
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.rows += [[]] * (tag == "tr")

    def handle_data(self, text):
        self.text += text
        if self.tags and self.tags[-1][0] == "td" and text.strip():
            self.rows[-1].append(text)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "page.html"


def test_it_has_the_due_dates_and_the_failures_by_period(path):
    page = Page(fit_of(), path, 8, as_of=TODAY)
    by_first_cell = {row[0]: row[1:] for row in page.rows if row}
    assert list(by_first_cell)[:3] == ["b", "a", "c"]
    assert by_first_cell["b"][2:] == ["now", "reached", f"{risks_by(TODAY)[1]:.0%}"]
    assert by_first_cell["a"][2:4] == [str(date_of(p, "a").date()) for p in (0.05, 0.5)]
    assert "1 of the 3 units in service is due now" in page.text
    periods = list(by_first_cell)[3:]
    assert pd.Timestamp(periods[-1]) > date_of(0.5, "c")
    for end in periods:
        assert by_first_cell[end][2] == f"{risks_by(pd.Timestamp(end)).sum():.1f}"
    assert not pyplot.get_fignums()


def test_it_loads_nothing_and_keeps_names_as_text(path):
    name = '<img src="x">&amp; $a^$'
    table = TABLE.assign(belt=TABLE["belt"].replace("a", name)).rename(columns={"wear": "<i>"})
    paths = dg.read_paths(table, "belt", "date", "<i>", origin="fitted")
    page = Page(fit_with(dg.GammaProcess(), paths, mu=0.02, nu=3), path, 8)
    assert name in [row[0] for row in page.rows if row]
    assert "its <i> reaches 8" in page.text
    assert not {"i", "script", "link", "a"} & {tag for tag, _ in page.tags}
    sources = [x["src"] for _, x in page.tags if "src" in x]
    assert len(sources) == 4
    assert all(x.startswith("data:image/png") for x in sources)


def test_a_fault_of_the_fit_is_at_the_top(path):
    fit = fit_of()
    fit.problems = ["the chains disagree"]
    text = Page(fit, path, 8).text
    assert text.index("Do not act") < text.index("the chains disagree") < text.index("What is due")
    assert "looks ahead from when each unit was last seen" in text


@pytest.mark.parametrize("mu", [1.0, 0.7])
def test_past_lives_show_up_a_model_that_is_too_hopeful(path, mu):
    times = np.arange(1.0, 21)
    levels = gamma_levels(np.random.default_rng(0), times, 1, 0.4, units=60)
    fit = fit_with(dg.GammaProcess(), paths_of(levels, times), mu=mu, nu=0.4)
    page = Page(fit, path, 12)
    known, inside = map(int, re.search(r"Of (\d+) such units, (\d+) got", page.text).groups())
    assert known == 60
    assert (inside >= 48) == (mu == 1)
    assert ("act sooner" in page.text) == (mu < 1)
    assert {str(unit) for unit in range(60)} <= {row[0] for row in page.rows if row}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "threshold", "words"),
    [
        ("GammaProcess_measures-3", {"wear": 4, "gap": 9}, "reaches 4 or its gap reaches 9"),
        ("GammaProcess_failures-3", None, "asked when each unit would fail"),
        ("ModelAverage_blend-3", None, "How well the model did"),
    ],
)
def test_other_kinds_of_fit_report_too(path, name, threshold, words):
    assert words in Page(dg.load(FOLDER / f"{name}.nc"), path, threshold).text


@pytest.mark.usefixtures("_with_stub_sampler")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_average_gives_its_test_on_held_out_units(path):
    fit = dg.ModelAverage().fit(sim.knees(units=7), 10, chains=2, draws=20, **QUIET)
    coverage = fit.skill["coverage"]["mixture"]
    assert f"in the forecast range in {coverage:.0%} of the trials" in Page(fit, path).text


def test_each_unit_may_have_its_own_threshold(path):
    page = Page(fit_of(), path, {"a": 8, "b": 20, "c": 9})
    assert page.rows[1][0] == "a"
    assert page.rows[1][3] == str(date_of(0.05, "a").date())


def test_a_refusal_leaves_the_old_page(path):
    path.write_text("old")
    with pytest.raises(ValueError, match="as_of is before"):
        fit_of().report(path, 8, as_of="2020-01-01")
    assert [x.read_text() for x in path.parent.iterdir()] == ["old"]
