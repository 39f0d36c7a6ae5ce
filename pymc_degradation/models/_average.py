"""A mixture of the predictive laws of several models of paths."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from pymc_degradation._base import arguments
from pymc_degradation._base.exceptions import (
    DataError,
    UnreliableEstimateWarning,
    warn,
    warn_of,
)
from pymc_degradation._base.jobs import check_executor
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import require_paths
from pymc_degradation.models._averaging.candidates import candidates_for
from pymc_degradation.models._averaging.trials import Trials
from pymc_degradation.models._machinery.base import warn_after_sampling
from pymc_degradation.models._machinery.process import ProcessModel
from pymc_degradation.results import AveragedFit, Fit
from pymc_degradation.sampling._internal import sampler_options

# Candidates get noise if their intervals are otherwise this many times too wide.
_TOO_WIDE = 2.0


def _is_too_wide(fit: Fit) -> bool:
    return fit._report.widening is not None and fit._report.widening[1] > _TOO_WIDE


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
        that the table shows, and a rate for each unit. Those use no stress.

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
            and one that has a say and samples poorly is run again for 2000.
        """
        require_paths("paths", paths)
        check_executor(executor)
        sampler_options(sample_kwargs)
        rng = arguments.generator(sample_kwargs.get("random_seed"))
        try:
            models, notes = candidates_for(paths) if self.models is None else (self.models, [])
        except DataError as error:
            error.add_note("For an average, add rows for time 0, or pass models= with initial=.")
            raise
        trials = Trials(paths, sample_kwargs, executor, rng)
        fit, doubts = trials.average(models, notes)
        if self.models is None and not models["straight"].noise and _is_too_wide(fit):
            fit, doubts = trials.average(*candidates_for(paths, zigzag=True))

        for doubt in doubts:
            warn(doubt, UnreliableEstimateWarning)
        warn_of(fit._applied.doubts_before())
        warn_after_sampling(fit, next(iter(fit.fits.values())))
        return fit
