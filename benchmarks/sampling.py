"""Smallest effective sample size for each core-second, beside JAGS, Stan and hand-written PyMC."""

import json
import shutil
import subprocess
import tempfile
import time

from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import arviz as az
import numpy as np
import nutpie
import pymc as pm

import pymc_degradation as dg

from benchmarks import jobs
from benchmarks.report import report
from pymc_degradation.sampling import _sampler

PEERS = Path(__file__).parent / "peers"
SEEDS = [1, 2, 3]
INDEX_SEEDS = list(range(1, 13))


class Run(NamedTuple):
    draws: dict
    seconds: float
    divergences: int


@contextmanager
def clock():
    """Count the processor time of the search for the mode and of sampling, retries included."""
    spent = []

    def clocked(function):
        def wrapper(*args, **kwargs):
            started = time.process_time()
            result = function(*args, **kwargs)
            spent.append(time.process_time() - started)
            return result

        return wrapper

    with (
        mock.patch.object(nutpie, "sample", clocked(nutpie.sample)),
        mock.patch.object(_sampler, "whitening", clocked(_sampler.whitening)),
    ):
        yield spent


def timed(sample, names):
    with clock() as spent:
        idata = sample()
    draws = {name: idata.posterior[name].to_numpy() for name in names}
    return Run(draws, sum(spent), int(idata.sample_stats["diverging"].sum()))


def plain(model, seed):
    return pm.sample(
        model=model,
        chains=4,
        random_seed=seed,
        progressbar=False,
        quiet=True,
        compute_convergence_checks=False,
    )


def peer(model, data, names, seeds=SEEDS, **options):
    """Run a JAGS or Stan model through R, or say why not."""
    package = "rstan" if model.endswith(".stan") else "rjags"
    probe = ["Rscript", "-e", f"library({package}); library(jsonlite)"]
    if (
        not shutil.which("Rscript")
        or subprocess.run(probe, capture_output=True, check=False).returncode
    ):
        print(f"Skipped {model}: install r-cran-{package}, r-cran-jsonlite and libboost-dev.")
        return None
    job = {"model": str(PEERS / model), "data": data, "names": names, "seeds": seeds, **options}
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "job.json"), Path(folder, "runs.json")
        source.write_text(json.dumps(job, default=np.ndarray.tolist))
        done = subprocess.run(
            ["Rscript", PEERS / "run.R", source, target],
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise RuntimeError(f"{model} failed:\n{done.stderr[-2000:]}")
        runs = json.loads(target.read_text())
    return [
        Run({k: np.array(x, float) for k, x in r["draws"].items()}, r["seconds"], r["divergences"])
        for r in runs
    ]


def speeds(runs):
    return np.array([min(az.ess(x) for x in run.draws.values()) / run.seconds for run in runs])


def disagreement(first, second):
    """Return the largest gap between posterior means, in Monte Carlo errors."""
    gaps = []
    for name in first[0].draws:
        a, b = (np.concatenate([run.draws[name] for run in runs]) for runs in (first, second))
        gaps.append(abs(a.mean() - b.mean()) / np.hypot(az.mcse(a), az.mcse(b)))
    return max(gaps)


def compare(job, ours, label, theirs, least=None):
    if theirs is None:
        return
    ratios, gap = speeds(ours) / speeds(theirs), disagreement(ours, theirs)
    detail = (
        f"{ratios.min():.3g} to {ratios.max():.3g}; {np.median(speeds(ours)):.0f} against "
        f"{np.median(speeds(theirs)):.1f} a second; "
        f"divergences {sum(r.divergences for r in ours)} against "
        f"{sum(r.divergences for r in theirs)}; "
        f"posteriors {'agree' if gap < 4 else 'DISAGREE'} ({gap:.1f} errors)"
    )
    report(f"{job}: times {label}", np.median(ratios), detail, least=least)


def posterior_speed(job):
    data, names = jobs.table(job), jobs.NAMES[job]
    model, prepared = jobs.ours(job, data)
    ours = [
        timed(lambda s=seed: model.fit(prepared, random_seed=s, progressbar=False).idata, names)
        for seed in SEEDS
    ]
    by_hand = [timed(lambda s=seed: plain(jobs.by_hand(job, data), s), names) for seed in SEEDS]
    compare(
        job, ours, "hand-written PyMC", by_hand, {"liner": 1.5, "crack": 2, "device_a": 1}.get(job)
    )
    if job == "liner":
        arrays = jobs.liner_arrays(data) | {"n": len(data), "zero": 0}
        compare(job, ours, "JAGS", peer("liner.jags", arrays, names, iterations=10_000), 100)
    elif job in jobs.NOISY_PRIORS:
        y, dt = jobs.noisy_arrays(data)
        arrays = {
            "units": len(y),
            "steps": len(dt),
            "y": y,
            "dt": dt,
            "prior": jobs.NOISY_PRIORS[job],
        }
        delta, least = (0.8, 10) if job == "crack" else (0.99, 30)
        compare(
            job,
            ours,
            f"Stan at {delta}",
            peer("noisy_gamma.stan", arrays, names, adapt_delta=delta),
            least,
        )


def by_evidence(data, seed):
    """Return the states' probabilities from three fits, and the core-seconds that they took."""
    paths, evidence, seconds = jobs.ours("liner", data)[1], {}, 0.0
    for state in jobs.STATES:
        model = dg.BoundedGammaProcess(state, jobs.liner_priors())
        with clock() as spent:
            fit = model.fit(paths, random_seed=seed, progressbar=False)
        fit.evidence(random_seed=0)  # builds the density's graph, which counts as compilation
        started = time.process_time()
        evidence[state] = fit.evidence(random_seed=seed)
        seconds += sum(spent) + time.process_time() - started
    return dg.compare_evidence(evidence).loc[jobs.STATES, "probability"].to_numpy(), seconds


def by_index(data, seed):
    """Return the same from one model. All of the call counts, once its code is compiled."""
    model, started = jobs.our_states(data), time.process_time()
    table = dg.product_space(model, random_seed=seed, progressbar=False).probabilities
    return table["probability"].to_numpy(), time.process_time() - started


def index_speed():
    data = jobs.table("liner")
    arrays = jobs.liner_arrays(data) | {"n": len(data), "zero": 0}
    theirs = peer("liner_states.jags", arrays, ["state"], INDEX_SEEDS, iterations=5000)
    if theirs is None:
        return
    counted = [[np.mean(run.draws["state"] == k) for k in (1, 2, 3)] for run in theirs]
    peer_cost = np.var(counted, axis=0, ddof=1).max() * np.mean([run.seconds for run in theirs])
    by_index(data, 0)
    for label, route in {"bridge sampling": by_evidence, "product_space": by_index}.items():
        tables, seconds = zip(*(route(data, seed) for seed in INDEX_SEEDS), strict=True)
        cost = np.var(tables, axis=0, ddof=1).max() * np.mean(seconds)
        means = (np.mean(p, axis=0).round(3) for p in (tables, counted))
        detail = "probabilities {} against {}; {:.1f} s".format(*means, np.mean(seconds))
        report(f"three states by {label}: times JAGS", peer_cost / cost, detail, least=30)


def main():
    for job in jobs.NAMES:
        if jobs.available(job):
            posterior_speed(job)
        else:
            print(f"Skipped {job}: {jobs.FILES[job]} is not in ../shared/data.")
    index_speed()
