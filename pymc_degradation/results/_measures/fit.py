"""The fit of a model to each of several measures."""

import os

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from numpy.typing import ArrayLike

from pymc_degradation._base import arguments
from pymc_degradation._base.arguments import RandomSeed
from pymc_degradation._base.display import Displayable, lines_of
from pymc_degradation._base.exceptions import (
    DataError,
    Finding,
    MisfitWarning,
    collected_warnings,
    warn,
    warn_of,
)
from pymc_degradation.data import Paths
from pymc_degradation.data._internal import find_column, require_paths
from pymc_degradation.life import Life
from pymc_degradation.life._internal import earliest, units_of, with_doubts, with_notes
from pymc_degradation.results._average.fit import AveragedFit
from pymc_degradation.results._fit import Fit
from pymc_degradation.results._in_service import placed_in_time, with_fitted_ages
from pymc_degradation.results._measures.dependence import dependence_of_rates, dependence_of_steps
from pymc_degradation.results._page.report import write_report
from pymc_degradation.results._predictor import AsOf
from pymc_degradation.results._questions import At
from pymc_degradation.results._storage import stored_measures, write_fit

type ByMeasure = Mapping[str, Any] | pd.Series


def by_measure(name: str, values: object, measures: Sequence[str]) -> dict[str, Any]:
    """Check a mapping from some of the `measures`, and spell its keys as they are spelt."""
    wanted = f"a mapping from some of the measures {list(measures)}"
    if not isinstance(values, Mapping | pd.Series) or not len(values):
        arguments.refuse(name, wanted, values)
    found = {find_column(measures, key): x for key, x in values.items()}
    if None in found or len(found) < len(values):
        arguments.refuse(name, wanted, values)
    return {str(key): x for key, x in found.items()}


@contextmanager
def naming(measure: str) -> Iterator[None]:
    """Say which measure any warning or refusal is about."""
    try:
        with collected_warnings() as doubts:
            yield
    except ValueError as error:
        error.add_note(f"This is about the measure {measure!r}.")
        raise
    warn_of(doubt.prefixed(f"For {measure}: ") for doubt in doubts)


@Fit.register
class FitByMeasure(Displayable):
    """A fit of each of several measures. A unit fails when the first of them passes its threshold.

    The measures count as independent, given each unit's readings, and `misfits` says if they are
    not. `fit` makes one from paths with several measures.

    Attributes
    ----------
    fits : dict
        Each measure's own `Fit`, which has its parameters, figures and policies.
    data : Paths
        The data that were fitted.
    """

    def __init__(self, fits: Mapping[str, Fit | AveragedFit], data: Paths) -> None:
        self.fits, self.data = dict(fits), data

    def _of_fits(self, faults: Callable[[Fit | AveragedFit], list[str]]) -> list[str]:
        return [f"for {name}, {x}" for name, fit in self.fits.items() for x in faults(fit)]

    @property
    def problems(self) -> list[str]:
        """What is wrong with the sampling, in plain words; empty if nothing was found."""
        return self._of_fits(lambda fit: fit.problems)

    def _dependence(self, measures: Sequence[str], of_new_unit: bool) -> list[Finding]:
        columns = [self.data.measures.index(name) for name in measures]
        paths = replace(self.data, level=self.data.level[:, columns], _measures=tuple(measures))
        # A stress that speeds up two measures makes their rates agree, and the fits know that.
        has_stress = any(fit.reference for fit in self.fits.values())
        of_rates = dependence_of_rates(paths) if of_new_unit and not has_stress else []
        return dependence_of_steps(paths) + of_rates

    @cached_property
    def misfits(self) -> list[str]:
        """How the data contradict the models, or their independence, in plain words."""
        dependence = self._dependence(list(self.fits), of_new_unit=True)
        return [*map(str, dependence), *self._of_fits(lambda fit: fit.misfits)]

    @property
    def stray_readings(self) -> pd.DataFrame:
        """The readings that are out of line, as in `Fit.stray_readings`, by measure."""
        tables = {name: fit.stray_readings for name, fit in self.fits.items()}
        return pd.concat(tables, names=["measure"]).droplevel(1)

    def summary(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate each measure's posterior. The keywords are those of `arviz.summary`."""
        return pd.concat(
            {name: x.summary(**kwargs) for name, x in self.fits.items()}, names=["measure"]
        )

    def _thresholds(self, threshold: ByMeasure | None) -> dict[str, Any]:
        if threshold is not None:
            return by_measure("threshold", threshold, list(self.fits))
        own = {name: fit._threshold(None) for name, fit in self.fits.items()}
        if None in own.values():
            raise ValueError(
                f"threshold must be a mapping from some of the measures {list(own)}. To learn from "
                "recorded failures instead, fit dg.ModelAverage(), or blend with dg.HealthIndex."
            )
        return own

    def _each[T](self, measures: Sequence[str], ask: Callable[[str], T]) -> dict[str, T]:
        answers = {}
        for name in measures:
            with naming(name):
                answers[name] = ask(name)
        return answers

    def _earliest(self, lives: Mapping[str, Life], of_new_unit: bool) -> Life:
        first, *others = lives.values()
        if not others:
            return first
        units = {name: units_of(life) for name, life in lives.items()}
        for name, own in units.items():
            for lacking in filter(len, (x.difference(own) for x in units.values())):
                raise DataError(
                    f"The unit(s) {lacking.tolist()[:10]} have no reading of {name}. Leave that "
                    "measure out of threshold=, or those units out of data=."
                )
        if found := self._dependence(list(lives), of_new_unit):
            warn(
                f"Take care with this prediction: {'; and '.join(map(str, found))}.", MisfitWarning
            )
        note = f"Life ends when the first of {', '.join(lives)} passes its threshold"
        life = with_notes(earliest(lives), [note, *(f"CAUTION: {x}" for x in found)])
        return with_doubts(
            life, lambda: [f"For {name}: {x}" for name in lives for x in self.fits[name]._doubts()]
        )

    def lifetime(
        self, threshold: ByMeasure | None = None, at: At = None, *, level: ByMeasure | None = None
    ) -> Life:
        """Return the life of a new unit. `threshold` and any starting `level` are by measure."""
        limits = self._thresholds(threshold)
        starts = {} if level is None else by_measure("level", level, list(self.fits))
        lives = self._each(
            list(limits), lambda x: self.fits[x].lifetime(limits[x], at, level=starts.get(x))
        )
        return self._earliest(lives, of_new_unit=True)

    def _later(self, data: Paths | None, measure: str) -> Paths | None:
        if data is None:
            return None
        require_paths("data", data, several_measures=True)
        return data.measure(measure)

    def remaining_life(
        self,
        threshold: ByMeasure | None = None,
        data: Paths | None = None,
        at: At = None,
        *,
        as_of: AsOf = None,
        executor: Executor | None = None,
    ) -> Life:
        """Return the time left to each unit, from its last reading of any of the measures.

        `threshold` maps some of the measures to theirs, each in any form that `Fit.remaining_life`
        takes. The other arguments are as there.
        """
        limits = self._thresholds(threshold)

        def ask(name: str) -> Life:
            later = self._later(data, name)
            return self.fits[name].remaining_life(limits[name], later, at, executor=executor)

        life = self._earliest(self._each(list(limits), ask), of_new_unit=False)
        return placed_in_time(life, self.data, with_fitted_ages(data, self.data), as_of, False)

    def report(
        self,
        path: str | os.PathLike[str],
        threshold: ByMeasure | None = None,
        *,
        as_of: AsOf = None,
        risk: float = 0.05,
    ) -> None:
        """Write one HTML page on the units in service, as `Fit.report` does."""
        limits = self._thresholds(threshold)
        write_report(
            path,
            lambda: self.remaining_life(limits, as_of=as_of),
            lambda: [self.fits[name]._for_report(limit) for name, limit in limits.items()],
            risk,
            as_of is not None,
        )

    def forecast(
        self,
        times: ArrayLike,
        random_seed: RandomSeed = None,
        *,
        data: Paths | None = None,
        **kwargs: Any,
    ) -> dict[str, xr.DataArray]:
        """Draw each measure's true levels, by name. The arguments are those of `Fit.forecast`."""
        rng = arguments.generator(random_seed)
        return self._each(
            list(self.fits),
            lambda x: self.fits[x].forecast(times, rng, data=self._later(data, x), **kwargs),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file with a group for each measure, for `load`."""
        path = arguments.file_path("path", path)
        trees = {name: fit._stored() for name, fit in self.fits.items()}
        write_fit(path, stored_measures(trees, self.data))

    def _lines(self) -> list[str]:
        lines = [f"A fit of each of {len(self.fits)} measures", *lines_of(self.data)]
        lines += [f"For {name}: {lines_of(fit)[0]}" for name, fit in self.fits.items()]
        lines += [f"DO NOT TRUST: {fault}" for fault in self.problems + self.misfits]
        return [*lines, "The measures count as independent; print each of .fits for more"]


def fit_each_measure(
    paths: Paths,
    measures: Sequence[str],
    fit: Callable[..., Fit | AveragedFit],
    sample_kwargs: Mapping[str, Any],
) -> FitByMeasure:
    """Call `fit` with the paths of each of some `measures`, and a seed of its own."""
    rng, fits = arguments.generator(sample_kwargs.get("random_seed")), {}
    for name in measures:
        with naming(name):
            fits[name] = fit(
                paths.measure(name), **{**sample_kwargs, "random_seed": rng.spawn(1)[0]}
            )
    return FitByMeasure(fits, paths)
