"""Any table that can be fitted comes back from a file with the same answers."""

import datetime
import decimal
import io
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pymc_degradation as dg

from tests.helpers import QUIET, log_density_at
from tests.results.saved_fits import FOLDER

pytestmark = [
    pytest.mark.usefixtures("_with_stub_sampler"),
    pytest.mark.filterwarnings(
        "ignore::pymc_degradation.MisfitWarning",
        "ignore::pymc_degradation.UnreliableEstimateWarning",
    ),
]

DAYS = ["2020-01-01", "2021-06-30", "2019-12-31"]
# Three distinct cells of each type, in another order than that of their text.
COLUMNS = {
    "text": ["b 10", "é/9", "B:"],
    "odd text": ["a\0b", "\udc80", "=1+1__"],
    "numerals": ["1.10", "1.9", "12E1"],
    "merging numerals": ["1.1", "1.10", "1.2"],
    "long numerals": ["12345678901234567", "9", "12345678901234568"],
    "integers": np.array([10, 9, 2**63 + 1], "uint64"),
    "floats": [0.1, 1e-20, 10.0],
    "short floats": np.float32([0.1, 10.5, 9.3]),
    "shortest floats": np.float16([0.1, 10.5, 9.3]),
    "nullable integers": pd.array([10, 9, 2**60 + 1], "Int64"),
    "decimals": [decimal.Decimal(x) for x in ("1.10", "10", "9")],
    "mixed": [10, "9a", 2.5],
    "categorical": pd.Categorical([10, 9, 100]),
    "dates": pd.to_datetime(DAYS),
    "far dates": np.array(["9999-12-31", "0001-01-01", "2020-01-01"], "M8[s]"),
    "fine dates": np.array(["2262-01-01T00:00:00.000000001", "1700-01-01", "2020"], "M8[ns]"),
    "zoned dates": pd.to_datetime(DAYS).tz_localize("Europe/Oslo"),
    "plain dates": [datetime.date.fromisoformat(x) for x in DAYS],
    "Arrow dates": pd.array(pd.to_datetime(DAYS).date, pd.ArrowDtype(pa.date32())),
    "periods": pd.PeriodIndex(DAYS, freq="M"),
    "durations": pd.to_timedelta([3, 240, 24], "h"),
    "plain durations": pd.Series([datetime.timedelta(hours=x) for x in (3, 240, 24)], dtype=object),
    "times of day": [datetime.time(x) for x in (10, 9, 23)],
    "intervals": pd.cut([1, 9, 11], [0, 8, 10, 12]),
}


def random_table(rng, name):
    """Return 12 rows that `name` sorts into three groups, with unused columns that have gaps."""
    group = np.arange(12) % 3
    time = np.arange(12) // 3 + 1.0
    table = pd.DataFrame({"time": time, "level": time * (group + 1) + rng.uniform(0, 0.5, 12)})
    for unused in [name, *rng.choice(list(COLUMNS), 3)]:
        cells = pd.Series(COLUMNS[unused], dtype=object if unused == "odd text" else None)
        table["name"] = table.get("name", cells.take(group).reset_index(drop=True))
        table[f"unused {unused}"] = cells.reindex(rng.integers(4, size=12)).reset_index(drop=True)
    return table


def as_units(table):
    return dg.GammaProcess(varying="mu"), dg.read_paths(table, "name"), 30, None


def as_batches(table):
    return dg.DestructiveTest("linear", batch="name"), dg.read_paths(table, None), 30, None


def as_categories(table):
    model = dg.AcceleratedLife(stress=dg.Categorical("name"))
    return model, dg.read_lifetimes(table, "level"), None, {"name": table["name"].iloc[0]}


ROLES = [as_units, as_batches, as_categories]


def density_of_data(fit):
    """Return it at the first draw. Each row must meet the effect of its own name for that."""
    first = fit.idata["posterior"].to_dataset().isel(chain=0, draw=0)
    return log_density_at(fit.model, **{name: x.to_numpy() for name, x in first.items()})


def answers(fit, threshold, at):
    risk = float(fit.lifetime(threshold, at).failure_probability(5))
    return risk, density_of_data(fit), fit.reference


def cases():
    """Take each type in one role, and leave the others to the slow suite."""
    for seed, name in enumerate(COLUMNS):
        for i, role in enumerate(ROLES):
            is_quick = i == seed % 3 or (name in ("durations", "numerals") and role is not as_units)
            marks = () if is_quick else pytest.mark.slow
            yield pytest.param(seed, name, role, marks=marks, id=f"{name} {role.__name__}")


@pytest.mark.parametrize(("seed", "name", "role"), list(cases()))
def test_any_type_of_column_in_any_role(seed, name, role, tmp_path):
    model, data, *question = role(random_table(np.random.default_rng(seed), name))
    fit = model.fit(data, chains=1, draws=10, **QUIET)
    fit.save(tmp_path / "fit.nc")
    assert answers(dg.load(tmp_path / "fit.nc"), *question) == answers(fit, *question)


def test_a_stress_that_stayed_text_keeps_its_decimal_mark(tmp_path):
    text = "celsius;time;level\nRT;0;80,5\nRT;0;82\n50,125;9;70\n60;9;61\n70;9;50\n70;5;66\n"
    model = dg.DestructiveTest("linear", dg.Arrhenius("celsius", unit="C"))
    fit = model.fit(dg.read_paths(io.StringIO(text), None), chains=1, draws=10, **QUIET)
    fit.save(tmp_path / "fit.nc")
    assert dg.load(tmp_path / "fit.nc").reference == {"celsius": (50.125 + 60 + 70 + 70) / 4}


@pytest.mark.parametrize(
    "name", ["far_date", "duration_category", "duration_batch", "seconds_as_text"]
)
def test_files_that_commit_2298164_saved_with_such_columns(name):
    """Each comes with the density that its fit had before it was saved."""
    path = FOLDER / "columns" / f"{name}-2.nc"
    expected = json.loads(path.with_suffix(".json").read_text())
    assert density_of_data(dg.load(path)) == pytest.approx(expected, rel=1e-9)
