"""Dates go in and come out, and lives count from a chosen moment; against SciPy's gamma law."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from matplotlib.dates import date2num
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

import pymc_degradation as dg

from tests.helpers import QUIET, fit_with

pytestmark = pytest.mark.filterwarnings("ignore::pymc_degradation.ExtrapolationWarning")

MU, NU, DAY, TODAY = 0.02, 3.0, pd.Timedelta(days=1), pd.Timestamp("2026-07-01")
# The belt "b" has the lowest level, but was last read long ago.
FITTED = pd.Series(pd.to_datetime(["2025-09-01", "2025-06-01", "2025-10-01"]), [*"abc"])
TABLE = pd.DataFrame(
    {
        "belt": [*"aabbcc"],
        "date": pd.to_datetime(
            ["2026-01-01", "2026-06-20", "2025-10-01", "2026-01-15", "2026-02-01", "2026-06-01"]
        ),
        "wear": [2.5, 6.0, 2.4, 5.0, 2.6, 5.5],
    }
).assign(fitted=lambda t: t["belt"].map(FITTED))
LAST = TABLE.groupby("belt").last()


def read(table, **options):
    return dg.read_paths(table, "belt", "date", "wear", **options)


def fit_of(table=TABLE, **options):
    return fit_with(dg.GammaProcess(), read(table, origin="fitted", **options), mu=[MU] * 3, nu=NU)


def risk(days, level, threshold=8):
    return special.gammaincc(days / NU**2, (threshold - level) / (MU * NU**2))


def risks_by(date, last=LAST):
    return risk(((date - last["date"]) / DAY).to_numpy(), last["wear"].to_numpy())


def date_of(share, belt):
    days = optimize.brentq(lambda t: risk(t, LAST["wear"][belt]) - share, 1e-6, 1e4)
    return LAST["date"][belt] + days * DAY


@pytest.mark.parametrize("unit", ["days", "hours"])
def test_the_due_list_has_dates_and_the_earliest_first(unit):
    scale = 1 if unit == "days" else 24
    paths = read(TABLE, origin="fitted", time_unit=unit)
    due = (
        fit_with(dg.GammaProcess(), paths, mu=MU / scale, nu=NU * scale**0.5)
        .remaining_life(8)
        .due(0.1)
    )
    assert list(due.index) == sorted("abc", key=lambda belt: date_of(0.1, belt))
    assert_array_equal(due["last_read"], LAST["date"][due.index])
    assert_array_equal(due["level"], LAST["wear"][due.index])
    for belt, row in due.iterrows():
        assert abs(row["due"] - date_of(0.1, belt)) < DAY / 1000
        assert abs(row["median"] - date_of(0.5, belt)) < DAY / 1000


def test_without_dates_it_has_ages_and_the_least_time_left_first():
    ages = ((TABLE["date"] - TABLE["fitted"]) / DAY).to_numpy()
    life = fit_with(dg.GammaProcess(), read(TABLE.assign(date=ages)), mu=MU, nu=NU).remaining_life(
        8
    )
    assert list(life.due().index) == [*"acb"]
    assert_allclose(life.due()["due"], [(date_of(0.05, x) - FITTED[x]) / DAY for x in "acb"])
    with pytest.raises(ValueError, match="dates do not say"):
        life.failure_probability(TODAY)


@pytest.mark.parametrize(
    "as_of", [TODAY, "2026-07-01", TODAY.date(), "2026-07-01T02:00+02:00", "ages"]
)
def test_a_life_counts_from_the_chosen_moment(as_of):
    as_of = ((TODAY - FITTED) / DAY)[::-1] if as_of == "ages" else as_of
    life = fit_of().remaining_life(8, as_of=as_of)
    table = life.summary()
    assert_allclose(table["p_failed"], risks_by(TODAY))
    assert_allclose(life.failure_probability(30), risks_by(TODAY + 30 * DAY))
    means = integrate.quad_vec(lambda t: 1 - risks_by(TODAY + t * DAY), 0, 2000)[0]
    assert_allclose(table["mean"], means, 1e-4)
    assert life.due().index[0] == "b"
    assert life.due()["due"].iloc[0] == TODAY
    assert abs(life.due()["median"]["a"] - date_of(0.5, "a")) < DAY / 1000
    lines = repr(life).splitlines()
    assert lines[1] == "Times count from 2026-07-01"
    assert [line[0] for line in lines[-3:]] == list(life.due().index)


def test_a_moment_before_a_reading_is_refused_unless_it_is_that_day():
    fit = fit_of(TABLE.assign(date=TABLE["date"] + DAY / 2))
    assert fit.remaining_life(8, as_of="2026-06-20").failure_probability(0).sel(unit="a") == 0
    with pytest.raises(ValueError, match="before belt a was last seen, at 2026-06-20 12:00"):
        fit.remaining_life(8, as_of="2026-06-19")


def test_a_running_unit_is_known_to_have_lasted_where_failures_are_recorded():
    table = pd.DataFrame({"time": [5, 2, 9], "failed": [1, 0, 0]})
    fit = fit_with(
        dg.AcceleratedLife(), dg.read_lifetimes(table, failed="failed"), alpha=2, beta=20
    )
    law = stats.weibull_min(2, scale=20)
    assert_allclose(fit.remaining_life(as_of=12).reliability(3), law.sf(15) / law.sf(12))

    paths = read(TABLE, origin="fitted", failures={"c": pd.Timestamp("2026-06-10")})
    values = {"mu": [MU] * 2000, "nu": NU, "threshold_loc": 8, "threshold_scale": 1e-3}
    life = fit_with(dg.GammaProcess(), paths, **values).remaining_life(as_of=TODAY)
    later, now = risks_by(TODAY + 30 * DAY)[:2], risks_by(TODAY)[:2]
    assert_allclose(life.failure_probability(30), (later - now) / (1 - now), 0.01)
    assert not life.failure_probability(0).any()


@pytest.mark.parametrize("as_of", [None, TODAY])
def test_dates_are_taken_wherever_a_time_is(as_of):
    fit, dates = fit_of(), pd.to_datetime(["2026-08-01", "2026-10-01"])
    life, risks = fit.remaining_life(8, as_of=as_of), np.array([risks_by(x) for x in dates])
    assert_allclose(life.failure_probability(dates[0]), risks[0])
    assert_allclose(
        life.failure_probability(dict(zip("cba", dates[[0, 1, 1]], strict=True))),
        risks[[1, 1, 0], [0, 1, 2]],
    )
    assert_allclose(life.failure_count("2026-08-01")[0], np.prod(1 - risks[0]))
    assert_allclose(life.reliability(dates).sel(time=dates[1])[0, 0], 1 - risks[1])
    slopes = (risks_by(dates[0] + DAY / 100) - risks_by(dates[0] - DAY / 100)) * 50
    assert_allclose(life.hazard(dates[0])[0, 0], slopes / (1 - risks[0]), 1e-5)

    entering = {"2026-07-05": 100}
    table = life.failures_by_period(dates, entering=entering, new=fit.lifetime(1))
    of_new = 100 * risk(((dates - pd.Timestamp("2026-07-05")) / DAY).to_numpy(), 0, 1)
    assert_allclose(table["total_expected"][dates], risks.sum(axis=1) + of_new)
    assert dg.plots.plot_failures(table).get_xlabel() == life.plot(dates).get_xlabel() == "date"


def test_a_forecast_for_a_date_is_at_each_units_own_age():
    fit = fit_with(dg.GammaProcess(), read(TABLE, origin="fitted"), mu=MU, nu=1e-4)
    levels = fit.forecast([TODAY, "2026-06-10"]).squeeze()
    assert_allclose(levels.sel(time=TODAY), LAST["wear"] + MU * (TODAY - LAST["date"]) / DAY, 1e-4)
    assert_array_equal(levels.sel(time="2026-06-10").isnull(), [True, False, False])
    assert fit.plot_paths(until=TODAY).lines[-1].get_xdata().max() == TODAY


@pytest.mark.parametrize("is_renewed", [False, True])
def test_one_months_sheet_is_enough_as_data(is_renewed):
    sheet = pd.DataFrame({"belt": [*"cb"], "date": TODAY, "wear": [6.1, 7.5]})
    table = TABLE.assign(new=[0, 0, 0, 0, int(is_renewed), 0])
    table.loc[5, "wear"] -= 3 * is_renewed
    sheet.loc[0, "wear"] -= 3 * is_renewed
    paths = read(table, origin="fitted", renewed="new")
    fit = fit_with(dg.GammaProcess(power=None), paths, mu=[MU] * 3, nu=NU, power=1.02)
    whole = pd.concat([table, sheet.assign(new=0, fitted=sheet["belt"].map(FITTED))])
    whole = read(whole[whole["belt"] != "a"], origin="fitted", renewed="new")
    found, expected = (fit.remaining_life(8, data=x) for x in (read(sheet), whole))
    pd.testing.assert_frame_equal(found.due(), expected.due())
    assert_array_equal(found.due()["last_read"], [TODAY] * 2)
    born = TABLE["date"][4] if is_renewed else FITTED["c"]
    age = (TODAY - born) / DAY
    advance = (age + 50) ** 1.02 - age**1.02
    assert_allclose(found.failure_probability(50).sel(unit="c"), risk(advance, sheet["wear"][0]))


def test_a_sheets_unknown_unit_is_said_to_count_as_new():
    sheet = pd.DataFrame({"belt": ["a", "z"], "date": TODAY, "wear": [6.3, 0]})
    with pytest.warns(dg.DataWarning, match="no date for belt z"):
        life = fit_of().remaining_life(8, data=read(sheet))
    assert_allclose(life.failure_probability(60), risk(60, sheet["wear"]))


@pytest.mark.usefixtures("_with_stub_sampler")
@pytest.mark.filterwarnings("ignore::pymc_degradation.UnreliableEstimateWarning")
@pytest.mark.filterwarnings("ignore::pymc_degradation.MisfitWarning")
@pytest.mark.parametrize("level", ["wear", ["wear", "slip"]])
def test_a_saved_fit_keeps_its_calendar(level, tmp_path):
    paths = dg.read_paths(
        TABLE.assign(slip=TABLE["wear"] / 2), "belt", "date", level, origin="fitted"
    )
    fit = dg.GammaProcess().fit(paths, draws=50, **QUIET)
    fit.save(tmp_path / "fit.nc")
    limit = 8 if level == "wear" else {"wear": 8, "slip": 5}
    before, after = (
        x.remaining_life(limit, as_of=TODAY) for x in (fit, dg.load(tmp_path / "fit.nc"))
    )
    pd.testing.assert_frame_equal(before.due(), after.due())
    assert_array_equal(after.due()["last_read"].sort_index(), LAST["date"])
    xr.testing.assert_allclose(
        after.failure_probability(0), fit.remaining_life(limit).failure_probability(TODAY)
    )


def test_a_life_and_its_figures_carry_the_fits_doubts():
    fit = fit_of()
    fit.problems = ["the chains disagree on $mu$"]
    life = fit.remaining_life(8)
    titles = [x().get_title("left") for x in (life.plot, life.plot_intervals)]
    for text in [repr(life), repr(pickle.loads(pickle.dumps(life))), *titles]:
        assert "DO NOT TRUST: the chains disagree on $mu$" in text
        assert "last seen: between 2026-01-15 and 2026-06-20" in " ".join(text.split())
    assert "DO NOT TRUST" in repr(fit.lifetime(8))


@pytest.mark.usefixtures("_with_stub_sampler")
def test_a_table_of_lifetimes_keeps_its_dates(tmp_path):
    table = pd.DataFrame(
        {
            "fitted": ["2025-01-01", "2025-03-01", "2026-01-01"],
            "seen": ["2025-12-01", "2026-06-01", "2026-05-01"],
            "failed": [1, 0, 0],
        }
    )
    data = dg.read_lifetimes(table, "seen", "failed", origin="fitted")
    law, born = stats.weibull_min(2, scale=900), pd.to_datetime(table["fitted"][1:])
    life = fit_with(dg.AcceleratedLife(), data, alpha=2, beta=900).remaining_life(as_of=TODAY)
    days = law.isf(0.95 * law.sf((TODAY - born) / DAY))
    assert (abs(life.due()["due"].to_numpy() - (born + days * DAY)) < DAY / 1000).all()
    with pytest.warns(dg.UnreliableEstimateWarning):
        dg.AcceleratedLife().fit(data, draws=10, **QUIET).save(tmp_path / "fit.nc")
    last_read = dg.load(tmp_path / "fit.nc").remaining_life().due()["last_read"]
    assert set(last_read) == set(pd.to_datetime(table["seen"][1:]))


def test_figures_have_a_calendar_that_reaches_the_life():
    fit, latest = fit_of(), date2num(max(date_of(0.9, belt) for belt in "abc"))
    life = fit.remaining_life(8)
    for ax in (fit.plot_paths(8), life.plot(), life.plot_intervals()):
        assert ax.get_xlabel().startswith("date")
        assert latest < ax.get_xlim()[1] < latest + 200
    medians = life.plot_intervals().lines[0].get_xdata()
    assert_allclose(
        np.sort(medians), np.sort(date2num([date_of(0.5, x) for x in "abc"])), atol=1e-3
    )
    assert fit.plot_paths(8, until=500).get_xlabel() == "age (days)"


def test_lengths_of_time_are_in_days_and_not_in_dates():
    best = fit_of().lifetime(8).replacement_age(planned_cost=1, unplanned_cost=10)
    assert "(days)" in str(best)
    assert "date" not in str(best) + best.plot().get_xlabel()


@pytest.mark.filterwarnings("ignore:Ages count from the first date")
@pytest.mark.parametrize("last_level", [7.0, np.nan])
@pytest.mark.filterwarnings("ignore:Skipped 1 missing")
def test_a_renewal_at_the_first_date_of_a_sheet_starts_a_new_life(last_level):
    rows = [("a", "2026-07-01", last_level, "x"), ("a", "2026-07-31", 0.5, "")]
    sheet = read(pd.DataFrame(rows, columns=["belt", "date", "wear", "new"]), renewed="new")
    life = fit_of().remaining_life(8, data=sheet)
    assert_allclose(life.failure_probability(300), risk(300, 0.5))
    assert life.due()["last_read"].item() == pd.Timestamp("2026-07-31")


def test_a_sheet_with_another_origin_is_warned_of():
    sheet = read(TABLE[:1].assign(date=TODAY, wear=6.3), origin="2025-08-01")
    with pytest.warns(dg.DataWarning, match="belt a another origin"):
        fit_of().remaining_life(8, data=sheet)


def test_a_unit_that_was_just_renewed_is_said_to_be_left_out():
    with pytest.warns(dg.DataWarning, match="no reading since"):
        fit = fit_of(TABLE.assign(new=[0, 0, 0, 1, 0, 0]), renewed="new")
    assert "no reading of belt b since the last renewal" in repr(fit.remaining_life(8))


def test_dates_that_cannot_be_meant_are_not_taken_silently():
    life = fit_of().remaining_life(8, as_of=TODAY)
    for ask in (life.failure_probability, life.reliability):
        with pytest.raises(ValueError, match="before 2026-07-01"):
            ask("2026-06-25")
        with pytest.raises(ValueError, match="written as 2026-03-31"):
            ask("2027")
    with pytest.warns(dg.DataWarning, match="If it is a date"):
        fit_of().remaining_life(8, as_of=20260701)
