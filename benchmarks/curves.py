"""Whether smooth curves foretell published paths well enough to be offered to an average."""

import warnings

import pymc_degradation as dg

from benchmarks.backtests import CUTS, OPTIONS, published
from benchmarks.jobs import FIELD_DATA
from benchmarks.report import report

# The textbook's curve for each data set.
MODELS = {
    "gaas_laser": dg.GeneralPath("linear", ["initial", "rate"]),
    "alloy_a": dg.GeneralPath("paris", transform="log"),
}


def main():
    for name, model in MODELS.items():
        if not (FIELD_DATA / f"{name}.csv").exists():
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dg.UnreliableEstimateWarning)
            result = dg.backtest(model, *published(name), CUTS, **OPTIONS)
        print(result, flush=True)
        for cut, rows in result.table[result.table["status"] == "crossed"].groupby("cut"):
            share, detail = rows["inside"].mean(), f"of {len(rows)}"
            report(f"{name}, {cut}: share inside", share, detail, least=0.8)
