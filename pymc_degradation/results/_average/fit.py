"""The fit of a `ModelAverage`."""

import os

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from scipy.special import logsumexp, softmax

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.display import lines_of
from pymc_degradation._base.exceptions import Finding, MisfitWarning, each_once, warn
from pymc_degradation.data import Paths
from pymc_degradation.evidence import Evidence
from pymc_degradation.fitting._internal import (
    AgeAlone,
    HistoryModel,
    LifetimeModel,
    MixedPosterior,
    Mixture,
    PathModel,
    RegressionModel,
)
from pymc_degradation.history import FittedHealthIndex
from pymc_degradation.history._internal import MIXTURE, SKILL_COLUMNS, FleetHistory, Stacking
from pymc_degradation.parts._internal import AskedThreshold
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._average.answers import LEAST_SAY, able_candidates, resting_on_age
from pymc_degradation.results._average.from_history import RegressionFit
from pymc_degradation.results._fit import Fit
from pymc_degradation.results._page.track_record import of_held_out_units
from pymc_degradation.results._predictor import Predictor
from pymc_degradation.results._questions import Question, Report, misfit
from pymc_degradation.results._storage import stored_average, stored_stacking, write_fit

# Predictions are not to be trusted if the candidates that fail a check have more weight than this.
_MOST_CONTRADICTED = 0.5
# With fewer draws, the test on held-out lives does not excuse poor sampling.
_MIN_VALIDATED_DRAWS = 400
_PREDICTIONS = (
    questions.lifetime,
    questions.remaining_life,
    questions.forecast,
    questions.acceleration_factor,
    questions.inspected_units,
)
_FOR_PREDICTIONS_ONLY = (
    "Sampling is good enough for predictions. For these candidates' own parameters it is not, "
    "as their .fits say; a larger draws= would mend that:"
)


def _without_remedies(findings: Sequence[Finding]) -> str:
    return "; and ".join(finding.fault for finding in findings)


def path_model_of(fit: Fit) -> PathModel:
    if not isinstance(fit._model, PathModel):
        raise TypeError("Only fits to paths can be averaged.")
    return fit._model


def _candidate_of(
    fit: Fit | RegressionFit, history: FleetHistory | None
) -> PathModel | HistoryModel:
    if isinstance(fit._model, RegressionModel):
        return fit._model
    if history is not None and isinstance(fit._model, LifetimeModel):
        return AgeAlone(history, fit._model)
    return path_model_of(cast(Fit, fit))


@Fit.register
class AveragedFit(Predictor):
    """A mixture of the predictive laws of several models. `ModelAverage.fit` makes one.

    It counts as a `Fit`, and has all its methods. Only its `fits` have a PyMC `model`. Wherever a
    method gives a value for each draw, each candidate has given a share of the draws in proportion
    to its weight.

    Attributes
    ----------
    weights : dict
        Each candidate's weight, by name, the heaviest first. They add up to 1.
    fits : dict
        Each candidate's own `Fit`, by name.
    skill : pandas.DataFrame
        By candidate, and for the "mixture": the `weight`, the `crps` on held-out units over that of
        age alone, and the `coverage` of their 90 % intervals. The last two are NaN without a
        threshold that enough units have reached.
    idata : xarray.DataTree
        Its posterior holds `candidate`, the position in `fits` of the one that gave each draw.
    """

    _model: Mixture

    def __init__(
        self,
        fits: Mapping[str, Fit | RegressionFit],
        weights: Mapping[str, float],
        notes: Sequence[str],
        _stacking: Stacking | None = None,
    ) -> None:
        order = sorted(fits, key=lambda name: -weights[name])
        self.fits = {name: fits[name] for name in order}
        self.weights = {name: float(weights[name]) for name in order}
        self._notes, self._stacking = list(notes), _stacking
        history = None if _stacking is None else _stacking.history
        models = {name: _candidate_of(fit, history) for name, fit in self.fits.items()}
        self._model = Mixture(models, history, _stacking.widening if _stacking else 1.0)

    @property
    def skill(self) -> pd.DataFrame:
        weights = pd.Series(self.weights | {MIXTURE: 1.0}, name="weight").rename_axis("candidate")
        scores = self._stacking.scores if self._stacking else pd.DataFrame(columns=SKILL_COLUMNS)
        return weights.to_frame().join(scores).astype(float)

    @property
    def _fits_of_paths(self) -> dict[str, Fit]:
        return {name: cast(Fit, self.fits[name]) for name in self._model.path_models}

    @cached_property
    def _of_paths(self) -> "AveragedFit":
        """The average of the models of paths alone."""
        total = sum(self.weights[name] for name in self._fits_of_paths)
        return AveragedFit(self._fits_of_paths, {n: x / total for n, x in self.weights.items()}, [])

    @property
    def health_index(self) -> FittedHealthIndex | None:
        """The blend of several measures, if it was given those with recorded failures."""
        return None if self._model.history is None else self._model.history.health_index

    def _as_fitted[D](self, data: D) -> D | Paths:
        if self.health_index is None or not isinstance(data, Paths):
            return data
        return self.health_index._of_later(data)

    def _threshold(self, threshold: object) -> AskedThreshold:
        measures = [] if self.health_index is None else self.health_index.weights.index
        if isinstance(threshold, Mapping) and any(name in measures for name in threshold):
            raise ValueError(
                "This fit has blended its measures, so it takes no threshold by measure. For that, "
                "read the table without failures=."
            )
        if threshold is None and self._model.history is not None:
            return self._model.history.threshold
        return super()._threshold(threshold)

    @cached_property
    def _is_validated(self) -> bool:
        """Whether held-out lives vouch for these very draws, whatever the candidates' faults."""
        has_passed = self._stacking is not None and self._stacking.has_passed
        return has_passed and self._posterior.size >= _MIN_VALIDATED_DRAWS

    def _ask[Answer](self, question: Question[Answer], *asked: object) -> Answer:
        """Warn of the faults of the models of paths, if no held-out life tested the answer."""
        answer = super()._ask(question, *asked)
        if question in _PREDICTIONS and len(self._fits_of_paths) < len(self.fits):
            is_tested = len(able_candidates(question, self._model, *asked)) == len(self.fits)
            faults = [] if is_tested else self._of_paths.problems + self._of_paths.misfits
            if faults and not self.misfits:
                verdict = "Do not trust this prediction, which rests on the models of paths"
                warn(f"{verdict}: {'; and '.join(faults)}.", MisfitWarning)
        return answer

    @property
    def idata(self) -> xr.DataTree:
        return xr.DataTree.from_dict({"posterior": self._posterior.sources})

    @property
    def _posterior(self) -> MixedPosterior:
        return MixedPosterior(
            {name: fit._posterior for name, fit in self.fits.items()}, self.weights
        )

    @property
    def _weighty_candidates(self) -> dict[str, Fit | RegressionFit]:
        least = min(LEAST_SAY, max(self.weights.values()))
        return {name: fit for name, fit in self.fits.items() if self.weights[name] >= least}

    @cached_property
    def _faults(self) -> dict[str, list[Finding]]:
        if self._is_validated:
            return {}
        return {
            name: fit._sampling_faults(lenient=True)
            for name, fit in self._weighty_candidates.items()
        }

    @cached_property
    def problems(self) -> list[str]:
        """What is wrong with the sampling of the candidates that have a say, in plain words.

        Their draws only feed predictions, so 100 effective ones and an R-hat of 1.05 will do.
        """
        faults = [(name, x.in_average()) for name, xs in self._faults.items() for x in xs]
        return [f"in the candidate {name!r}, {fault}" for name, fault in faults]

    @cached_property
    def _contradicted(self) -> dict[str, list[Finding]]:
        """The misfits of each candidate that has a say and fails a check."""
        biases = {name: fit._report.biases for name, fit in self._weighty_candidates.items()}
        return {name: found for name, found in biases.items() if found}

    @cached_property
    def _passing(self) -> list[str]:
        return [name for name in self._weighty_candidates if name not in self._contradicted]

    @cached_property
    def _spokesman(self) -> Fit | RegressionFit:
        """The heaviest candidate on the side with more weight: those that pass, or fail."""
        weight = sum(self.weights[name] for name in self._contradicted)
        passes = self._passing and weight <= _MOST_CONTRADICTED
        return self.fits[next(iter(self._passing if passes else self._contradicted))]

    @cached_property
    def _report(self) -> Report:
        if self._is_validated:
            return Report(passed=["the lives of held-out units"])
        if not self._spokesman._report.biases:
            return replace(self._spokesman._report, findings=[])
        passing = self._passing
        weight = sum(self.weights[name] for name in self._contradicted)
        name, biases = next(iter(self._contradicted.items()))
        if passing:
            fault = (
                f"candidates with {weight:.0%} of the weight fail a check: under {name!r}, "
                f"{_without_remedies(biases)}; .fits[{passing[0]!r}] passes them all"
            )
            found = [misfit(fault)]
        else:
            lead = f"even under the best candidate, {name!r}, "
            found = [finding.in_average().prefixed(lead) for finding in biases]
        return replace(self.fits[name]._report, findings=found)

    def summary(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate each candidate's posterior. The keywords are those of `arviz.summary`."""
        tables = {
            name: fit.summary(**kwargs)
            for name, fit in self.fits.items()
            if not isinstance(fit, RegressionFit)
        }
        return pd.concat(tables, names=["candidate", "parameter"])

    def evidence(self, method: str = "bridge", random_seed: RandomSeed = None) -> Evidence:
        """Estimate the log marginal likelihood, with the models of paths equally likely."""
        rng = arguments.generator(random_seed)
        each = {name: fit.evidence(method, rng) for name, fit in self._fits_of_paths.items()}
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
        write_fit(arguments.file_path("path", path), self._stored())

    def _stored(self) -> xr.DataTree:
        trees = {name: fit._stored() for name, fit in self.fits.items()}
        learnt = None if self._stacking is None else stored_stacking(self._stacking)
        return stored_average(trees, self.weights, self._notes, learnt)

    def _track_record(self, limit: AskedThreshold) -> list[str]:
        stacking = self._stacking
        if stacking is not None and stacking.n_units and limit == stacking.history.threshold:
            return of_held_out_units(stacking)
        return super()._track_record(limit)

    def _sampling_lines(self) -> list[str]:
        """Say how the candidates that have a say were sampled, if that spoils no prediction."""
        fits = self._weighty_candidates
        if self.problems:
            return []
        if short := {name: fit._sampling_faults() for name, fit in fits.items() if fit.problems}:
            faults = [f"  {name}: {_without_remedies(found)}" for name, found in short.items()]
            return [_FOR_PREDICTIONS_ONLY, *faults]
        # Beside a candidate's misfit, this would read as a verdict on the average.
        has_misfit = any(fit._report.findings for fit in fits.values())
        return [] if has_misfit else ["Sampling found no fault"]

    def _cautions(self) -> list[Finding]:
        fits = self._weighty_candidates.values()
        doubts = [x.in_average() for x in each_once(x for fit in fits for x in fit._cautions())]
        if (widening := max(fit._report.widening for fit in fits)) > 1:
            fault = (
                "errors of the gauge pass for volatility, so intervals may be up to "
                f"{widening:.1f} times too wide"
            )
            doubts.append(misfit(fault))
        return doubts

    def _lines(self) -> list[str]:
        lines = [f"Average of {len(self.fits)} models", *lines_of(self.data), *self._notes]
        lines += self._stacking.lines() if self._stacking else []
        lines += resting_on_age(self._model, self.weights)
        lines += self._sampling_lines()
        lines += self._doubts() + self._lines_on_strays()
        if not self.misfits:
            excuse = "the candidates that fit outweigh it"
            if self._is_validated:
                excuse = "that casts doubt on forecasts, but the lives were tested as they are"
            lines += [
                f"Under {name!r}, with {self.weights[name]:.0%} of the weight, "
                f"{_without_remedies(biases)}; {excuse}"
                for name, biases in self._contradicted.items()
            ]
        return lines + self._report.lines()

    def _table(self) -> pd.DataFrame:
        verdicts = ["no" if fit._report.biases else "yes" for fit in self.fits.values()]
        table = {"weight": [round(x, 3) for x in self.weights.values()], "fits the data": verdicts}
        shown = pd.DataFrame(table, pd.Index(list(self.fits), name="candidate"))
        return shown.join(self.skill[SKILL_COLUMNS].dropna(axis=1, how="all").round(2))
