"""The fit of a `ModelAverage`."""

import os

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from scipy.special import logsumexp, softmax

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.display import lines_of
from pymc_degradation.evidence import Evidence
from pymc_degradation.results._average.answers import MixedAnswers
from pymc_degradation.results._fit import Fit
from pymc_degradation.results._paths.answers import PathAnswers
from pymc_degradation.results._report import Report
from pymc_degradation.results._storage import write_average

# A candidate with less weight than this does not move a 90 % interval far.
_LEAST_SAY = 0.03
_NO_CURE = "no candidate follows that, so these data cannot tell the lives far beyond them"


def path_answers(fit: Fit) -> PathAnswers:
    answers = fit._answers
    if not isinstance(answers, PathAnswers):
        raise TypeError("Only fits to paths can be averaged.")
    return answers


class AveragedFit(Fit):
    """A `Fit` whose predictive laws are a mixture of several models'. `ModelAverage.fit` makes one.

    Wherever a method gives a value for each draw, each candidate has given a share of the draws in
    proportion to its weight.

    Attributes
    ----------
    weights : dict
        Each candidate's weight, by name, the heaviest first. They add up to 1.
    fits : dict
        Each candidate's own `Fit`, by name.
    idata : xarray.DataTree
        Its posterior holds `candidate`, the position in `fits` of the one that gave each draw.
    """

    def __init__(
        self, fits: Mapping[str, Fit], weights: Mapping[str, float], notes: Sequence[str]
    ) -> None:
        order = sorted(fits, key=lambda name: -weights[name])
        self.fits = {name: fits[name] for name in order}
        self.weights = {name: float(weights[name]) for name in order}
        self._notes, self._applied = list(notes), fits[order[0]]._applied

    @property
    def model(self) -> NoReturn:
        raise AttributeError("An average has no one PyMC model; each of its .fits has its own.")

    @property
    def idata(self) -> xr.DataTree:  # type: ignore[override]
        return xr.DataTree.from_dict({"posterior": self._answers.sources})

    @property
    def _answers(self) -> MixedAnswers:
        return MixedAnswers({name: path_answers(x) for name, x in self.fits.items()}, self.weights)

    @property
    def _with_a_say(self) -> dict[str, Fit]:
        least = min(_LEAST_SAY, max(self.weights.values()))
        return {name: fit for name, fit in self.fits.items() if self.weights[name] >= least}

    @cached_property
    def _faults(self) -> dict[str, list[str]]:
        return {name: fit._gross_problems for name, fit in self._with_a_say.items()}

    @cached_property
    def problems(self) -> list[str]:
        """What is wrong with the sampling of the candidates that have a say, in plain words.

        Their draws only feed predictions, so 100 effective ones and an R-hat of 1.05 will do.
        """
        return [f"in the candidate {name!r}, {x}" for name, xs in self._faults.items() for x in xs]

    @cached_property
    def _report(self) -> Report:
        """That of the heaviest candidate which describes the data, or else of the heaviest."""
        for fit in self._with_a_say.values():
            if not fit._report.biases:
                return replace(fit._report, findings=[])
        name, fit = next(iter(self.fits.items()))
        remedies, found = path_answers(fit).model.remedies, []
        for finding in fit._report.biases:
            # The other bends, which these would advise, have been tried.
            cut = min((finding.removesuffix(x) for x in (remedies.bend, remedies.level)), key=len)
            said = finding if cut == finding else cut + _NO_CURE
            found.append(f"even under the best candidate, {name!r}, {said}")
        return replace(fit._report, findings=found)

    def summary(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate each candidate's posterior. The keywords are those of `arviz.summary`."""
        tables = {name: fit.summary(**kwargs) for name, fit in self.fits.items()}
        return pd.concat(tables, names=["candidate", "parameter"])

    def evidence(self, method: str = "bridge", random_seed: RandomSeed = None) -> Evidence:
        """Estimate the log marginal likelihood, with the candidates equally likely beforehand."""
        rng = arguments.generator(random_seed)
        each = {name: fit.evidence(method, rng) for name, fit in self.fits.items()}
        first, *_ = results = list(each.values())
        if any(x._data["paths"] != first._data["paths"] for x in results):
            raise ValueError("The candidates start or round differently; score each of .fits.")
        logs = np.array([x.log_evidence for x in results])
        doubts = [f"for {name!r}, {x.reason}" for name, x in each.items() if not x.reliable]
        return replace(
            first,
            log_evidence=float(logsumexp(logs) - np.log(len(logs))),
            mcse=float(np.linalg.norm(softmax(logs) * [x.mcse for x in results])),
            reliable=not doubts,
            reason="; ".join(doubts) or first.reason,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file with a group for each candidate, for `load`."""
        path = arguments.file_path("path", path)
        trees = {name: fit._stored() for name, fit in self.fits.items()}
        write_average(path, trees, self.weights, self._notes)

    def _lines(self) -> list[str]:
        lines = [f"Average of {len(self.fits)} models", *lines_of(self.data), *self._notes]
        if not self.problems:
            lines.append("Sampling found no fault")
        lines += [f"DO NOT TRUST: {fault}" for fault in self.problems + self.misfits]
        cautions = [x._applied.cautions(x._posterior) for x in self._with_a_say.values()]
        lines += [f"CAUTION: {doubt}" for doubt in max(cautions, key=len)]
        if self._report.widening is not None:
            lines.append(
                "CAUTION: errors of the gauge pass for volatility, so intervals may be up to "
                f"{self._report.widening[1]:.1f} times too wide"
            )
        return lines + self._report.lines()

    def _table(self) -> pd.DataFrame:
        verdicts = ["no" if fit._report.biases else "yes" for fit in self.fits.values()]
        table = {"weight": [round(x, 3) for x in self.weights.values()], "fits the data": verdicts}
        return pd.DataFrame(table, pd.Index(list(self.fits), name="candidate"))
