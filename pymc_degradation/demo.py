"""Fit the liner wear data, print each liner's remaining life and save a figure.

Run it as ``python -m pymc_degradation.demo [figure.png]``.
"""

import argparse

import pymc as pm

import pymc_degradation as dg

from pymc_degradation.priors._internal import Priors

_THRESHOLD = 4.0


def _liner_priors() -> Priors:
    """Return the priors of Giorgio, Postiglione and Pulcini, which tests and benchmarks use too."""
    return {
        "time_scale": pm.Uniform.dist(0, 50_000),
        "rate": pm.Uniform.dist(0, 200),
        "power": dg.priors.power(inflection=True, mean=1.5, sd=0.3),
        "bound": dg.priors.bound(above=4.3, mean=4.6, sd=0.3),
    }


def _main() -> None:
    parser = argparse.ArgumentParser(description="Predict the remaining life of eight liners.")
    parser.add_argument("figure", nargs="?", default="liner_life.png", help="where to save it")
    path = parser.parse_args().figure

    print(
        "Fitting 23 wear readings of 8 cylinder liners. The first run compiles the model.",
        flush=True,
    )
    fit = dg.BoundedGammaProcess(priors=_liner_priors()).fit(
        dg.datasets.liner_wear(), random_seed=1
    )
    life = fit.remaining_life(_THRESHOLD)
    print(f"\n{fit}\n\nFailure at {_THRESHOLD} mm of wear.\n{life}")

    from matplotlib.figure import Figure  # noqa: PLC0415

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    fit.plot_paths(_THRESHOLD, ax=left)
    life.plot_intervals(ax=right)
    figure.savefig(path, dpi=120)
    print(f"\nSaved {path}")


if __name__ == "__main__":
    _main()
