"""A mixture of the predictive laws of several models of paths."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    DataError,
    UnreliableEstimateWarning,
    collected_warnings,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import Bar, check_executor
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import require_paths
from pymc_degradation.models._averaging.candidates import candidates_for, condensed_for_candidates
from pymc_degradation.models._averaging.effort import Effort, readings_per_unit
from pymc_degradation.models._averaging.trials import Candidate, Trials
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.results import AveragedFit
from pymc_degradation.results._internal import advice_for_average, warn_after_sampling
from pymc_degradation.sampling._internal import shows_progress

# Candidates get noise if their intervals are otherwise this many times too wide.
_TOO_WIDE = 2.0


def _lacks_noise(fit: AveragedFit) -> bool:
    heaviest = next(iter(fit.fits.values()))
    return "sigma" not in heaviest._model.priors and fit._spokesman._report.widening > _TOO_WIDE


def _warn_if_slow(models: Mapping[str, ProcessModel], paths: Paths) -> None:
    with collected_warnings() as waits:
        for model in models.values():
            with suppress(ValueError):  # the trial of that candidate will report it
                model._apply(model._given(paths)).warn_if_slow()
    warn_of(waits[:1])


def _average_of_own_choice(trials: Trials, paths: Paths) -> tuple[AveragedFit, list[str]]:
    per_unit = readings_per_unit(paths)
    few = condensed_for_candidates(paths, per_unit)

    def average(zigzag: bool) -> tuple[AveragedFit, list[str]]:
        try:
            models, notes = candidates_for(few, zigzag)
        except DataError as error:
            error.add_note("For an average, add rows for time 0, or pass models= with initial=.")
            raise
        candidates = {name: Candidate(model, few, per_unit) for name, model in models.items()}
        straight = candidates["straight"]
        cost = straight.model._apply(straight.given(few)).gradient_cost
        return trials.average(candidates, Effort.within_budget(cost, len(candidates)), notes)

    fit, doubts = average(zigzag=False)
    return average(zigzag=True) if _lacks_noise(fit) else (fit, doubts)


def _named(models: object) -> dict[str, ProcessModel]:
    wanted = "a mapping from names to models of paths, or a list of such models"
    if isinstance(models, Mapping):
        named = {str(name): model for name, model in models.items()}
    elif isinstance(models, Sequence):
        named = {f"{i} {type(model).__name__}": model for i, model in enumerate(models, 1)}
    else:
        arguments.refuse("models", wanted, models)
    if not named or not all(isinstance(model, ProcessModel) for model in named.values()):
        arguments.refuse("models", wanted, models)
    return named


class ModelAverage:
    """Several models of paths at once, so that the answer does not rest on one kind of bend.

    Early readings cannot tell growth with age from growth with the level, and the two part ways
    beyond the data. Each candidate is weighted by how well it foretells every unit's last reading
    from the first 60 % of them, and their predictive laws are mixed.

    Parameters
    ----------
    models : mapping or sequence of models, optional
        The candidates, by name. By default they are gamma processes that are straight, bent by
        age, by level or by both, or that level off, with the direction, start, noise and rounding
        that the table shows, and a rate for each unit. Those use no stress, and condense long
        records. Models that you give are fitted to the table as it is.

    Examples
    --------
    >>> models = {"straight": dg.GammaProcess(), "bent": dg.GammaProcess(power=None)}
    >>> fit = dg.ModelAverage(models).fit(dg.datasets.liner_wear(), progressbar=False)
    >>> sorted(fit.weights)
    ['bent', 'straight']
    """

    def __init__(
        self, models: Mapping[str, ProcessModel] | Sequence[ProcessModel] | None = None
    ) -> None:
        self.models = None if models is None else _named(models)

    def __repr__(self) -> str:
        return f"ModelAverage({'' if self.models is None else list(self.models)})"

    def fit(
        self, paths: Paths, executor: Executor | None = None, **sample_kwargs: Any
    ) -> AveragedFit:
        """Fit and weigh the candidates. One that fails is left out, with a warning.

        Parameters
        ----------
        paths : Paths
            The data.
        executor : concurrent.futures.Executor, optional
            Where to fit the candidates.
        **sample_kwargs
            For each candidate, as in `GammaProcess.fit`. By default each takes 500 draws a chain,
            or fewer on a large table, and one that has a say and samples poorly is run again for
            longer.
        """
        require_paths("paths", paths)
        check_executor(executor)
        rng = arguments.generator(sample_kwargs.get("random_seed"))
        if self.models is not None:
            _warn_if_slow(self.models, paths)
        with Bar(shows_progress(sample_kwargs)) as bar, advice_for_average():
            trials = Trials(sample_kwargs, executor, rng, bar)
            if self.models is None:
                fit, doubts = _average_of_own_choice(trials, paths)
            else:
                candidates = {name: Candidate(model, paths) for name, model in self.models.items()}
                fit, doubts = trials.average(candidates, Effort.unlimited(), [])

        for doubt in doubts:
            warn(doubt, UnreliableEstimateWarning)
        with advice_for_average():
            for candidate in fit._weighty_candidates.values():
                warn_of(candidate._model.doubts_before())
            warn_after_sampling(fit.problems, fit._weighty_candidates.values())
        return fit
