"""Check a fit to failure times: its stress law, its common shape and its family.

Each check tries a few warps of the clock, one at a time, by the ratio of the maximised densities.
Unlike replicated data, that needs no knowledge of when the failed units would have been censored.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from scipy import stats

from pymc_degradation.fitting._internal import FailureMode, LifetimeModel, within
from pymc_degradation.parts._internal import ParamDraws
from pymc_degradation.priors._internal import DefaultPrior
from pymc_degradation.results import _questions as questions
from pymc_degradation.results._lifetimes.rows import Groups, sorted_rows, thinned
from pymc_degradation.results._lifetimes.steady import in_pieces
from pymc_degradation.results._lifetimes.warps import OddsWarp, Optimum, Rows, Warp, WarpedModel
from pymc_degradation.results._questions import Report, misfit

_STRESS_LAW, _SHAPE, _FAMILY = "the stress law", "one shape at all stresses", "the family"
_PRIORS, _SHARE = "your priors and fixed values", "the susceptible share of each group"
# The chance of a false alarm in each check. The stress law has a second one, for the harshest
# stress alone: that is where a new way of failing most often sets in.
_FALSE_ALARM = {_PRIORS: 0.0005, _STRESS_LAW: 0.001, _SHARE: 0.001, _SHAPE: 0.0015, _FAMILY: 0.002}
_FALSE_ALARM_AT_HARSHEST = 0.002
# A huge sample shows misfits too small to matter. This is the least that is reported: the root
# mean square of the change in the log of the cumulative hazard.
_LEAST_CHANGE = 0.1
# A check has passed only if the data fix the size of one of its warps to this standard error.
_WIDEST_ERROR = 1.0
_FEWEST_FAILURES, _FEWEST_IN_GROUP, _FEWEST_FOR_FAMILY = 6, 5, 10
# The default priors of these are distributions too, and cannot contradict the data.
_BOUNDED_BY_DEFAULT = ("coef", "susceptible")
# A mode is checked alone if under this share of the failures leave open when the others gave way.
_MOST_UNCLEAR = 0.1
_KNOTS = {"early": 0.15, "middle": 0.5, "late": 0.85}


@dataclass(frozen=True)
class _Trial:
    """A refit with one warp more than `before`. `trust` shrinks the ratio of a small sample."""

    name: str
    before: Optimum
    after: Optimum
    trust: float

    @property
    def statistic(self) -> float:
        return 2 * (self.after.log_density - self.before.log_density) * self.trust

    @property
    def size(self) -> float:
        return self.after.point[-1]

    @property
    def is_informed(self) -> bool:
        return self.after.covariance[-1, -1] < _WIDEST_ERROR**2


def _weight(rows: Rows, hazard: np.ndarray) -> np.ndarray:
    """Return how much a unit in each row tells: a survivor, as much as it was likely to fail."""
    return np.where(rows.failed, 1.0, -np.expm1(-np.nan_to_num(hazard)))


class _Checks:
    """A misfit that is found stays in the model, so that later checks do not report it again."""

    def __init__(self, model: WarpedModel, rows: Rows, groups: Groups) -> None:
        self.model, self.rows, self.groups = model, rows, groups
        self.report = Report()
        self.base = model.maximise(rows, model.start)
        self.log_factor = model.log_factor(rows, self.base)
        self.failures = rows.count * rows.failed
        self.everyone = np.ones(len(rows.count), bool)

    def _try(self, name: str, before: Optimum, warp: Warp, failures: float, used: int) -> _Trial:
        """Add a warp, which leaves `failures` to determine `used` parameters."""
        after = self.model.maximise(self.rows, before, warp)
        return _Trial(name, before, after, max(1 - used / failures, 0.0))

    def _try_on_all(self, name: str, warp: Warp) -> _Trial:
        return self._try(name, self.base, warp, self.failures.sum(), len(self.base.point) + 1)

    def _ages(self, among: np.ndarray, shares: Iterable[float]) -> np.ndarray:
        """Return quantiles of the log ages at failure, as they would be at the reference stress."""
        ages = self.rows.last - self.log_factor
        return np.quantile(ages, [*shares], weights=self.failures * among, method="inverted_cdf")

    def _stretch(self, among: np.ndarray) -> Warp:
        return Warp(among, self.log_factor + self._ages(among, [0.5]))

    def _matters(self, trial: _Trial) -> bool:
        before, after = (self.model.hazard(self.rows, x) for x in (trial.before, trial.after))
        weights = self.rows.count * _weight(self.rows, before) * (trial.after.warps[-1].among != 0)
        change = np.log((after + 1e-12) / (before + 1e-12))
        return not np.average(change**2, weights=weights) < _LEAST_CHANGE**2

    def _misfits(self, trials: list[_Trial], false_alarm: float) -> list[_Trial]:
        limit = stats.chi2.isf(false_alarm / max(len(trials), 1), 1)
        return [x for x in trials if x.statistic > limit and self._matters(x)]

    def _worst(
        self, subject: str, trials: list[_Trial], found: Iterable[_Trial] = ()
    ) -> _Trial | None:
        """Keep and return the trial with most misfit, or else record how far the check went."""
        found = [*found, *self._misfits(trials, _FALSE_ALARM[subject])]
        if not found:
            informed = any(x.is_informed for x in trials)
            (self.report.passed if informed else self.report.skipped).append(subject)
            return None
        # Of explanations that are as good as each other, take the first.
        best = max(x.statistic for x in found)
        worst = next(x for x in found if x.statistic > best - 0.5)
        self.base = worst.after
        return worst

    def _harshest_first(self) -> list[tuple[str, np.ndarray]]:
        return sorted(self.groups.items(), key=lambda group: self.log_factor[group[1]].mean())

    def _report_misfit(self, fault: str, remedy: str) -> None:
        self.report.findings.append(misfit(fault, remedy))

    def priors(self, coefficients: list[str]) -> None:
        warps = {
            "length of life": Warp(self.everyone),
            "scatter of life": self._stretch(self.everyone),
        }
        for name, column in zip(coefficients, self.rows.design.matrix.T, strict=True):
            warps[f"value of {name}"] = Warp(column / (np.ptp(column) or 1.0))
        trials = [self._try_on_all(name, warp) for name, warp in warps.items()]
        if (worst := self._worst(_PRIORS, trials)) is None:
            return
        self._report_misfit(
            f"the data ask for another {worst.name} than the priors and fixed values allow",
            "check their units, and try wider priors",
        )

    def share(self) -> None:
        """Leave a group to the later checks if longer or shorter lives explain it as well."""
        trials = []
        for name, rows in self._harshest_first():
            trial = self._try_on_all(name, OddsWarp(rows))
            is_blamed = bool(self._misfits([trial], _FALSE_ALARM[_SHARE]))
            if not is_blamed or trial.statistic > self._try_on_all(name, Warp(rows)).statistic:
                trials.append(trial)
        if (worst := self._worst(_SHARE, trials)) is None:
            return
        self._report_misfit(
            f"the susceptible share differs between groups: {'more' if worst.size > 0 else 'fewer'}"
            f" of the units at {worst.name} can fail than of the others",
            "pass the terms that tell those groups apart as limited=",
        )

    def stress_law(self) -> None:
        trials = [self._try_on_all(name, Warp(rows)) for name, rows in self._harshest_first()]
        found = self._misfits(trials[:1], _FALSE_ALARM_AT_HARSHEST)
        if (worst := self._worst(_STRESS_LAW, trials, found)) is None:
            return
        amount = f"{np.exp(abs(worst.size)):.3g} times" if worst.is_informed else "far"
        self._report_misfit(
            f"the stress law does not fit: lives at {worst.name} are {amount} "
            f"{'longer' if worst.size > 0 else 'shorter'} than it gives from the other data",
            "if those units failed in another way, leave them out, and otherwise try other stress "
            "terms",
        )

    def shape(self) -> None:
        trials = []
        for name, rows in self._harshest_first():
            fewer = min(self.failures[rows].sum(), self.failures[~rows].sum())
            if fewer >= _FEWEST_IN_GROUP:
                moved = self.model.maximise(self.rows, self.base, Warp(rows))
                trials.append(self._try(name, moved, self._stretch(rows), fewer, 2))
        if (worst := self._worst(_SHAPE, trials)) is None:
            return
        self._report_misfit(
            f"the shape changes with stress: log lives at {worst.name} scatter "
            f"{np.exp(-worst.size):.2g} times as much as the others, so no one acceleration factor "
            "holds",
            "leave out the stresses at which units fail in another way, or fit each alone",
        )

    def family(self) -> None:
        trials = []
        if self.failures.sum() >= _FEWEST_FOR_FAMILY:
            knots = self._ages(self.everyone, _KNOTS.values())
            softness = np.ptp(knots) / 8 or 0.1
            warps = {
                f"the {name} failures": Warp(self.everyone, self.log_factor + knot, softness)
                for name, knot in zip(_KNOTS, knots, strict=True)
            }
            trials = [self._try_on_all(name, warp) for name, warp in warps.items()]
        if (worst := self._worst(_FAMILY, trials)) is None:
            return
        self._report_misfit(
            f"the family does not fit, most plainly in {worst.name}",
            "look at plot_probability(), and try another family, or fit each way of failing alone "
            "with the others as survivors",
        )


def _check_mode(mode: FailureMode, posterior: ParamDraws) -> Report:
    data, stressed, model = mode.data, bool(mode.stress.conditions), in_pieces(mode, posterior)
    if model is None or data.count[data.failed].sum() < _FEWEST_FAILURES:
        return Report(skipped=[_STRESS_LAW, _SHAPE, _FAMILY] if stressed else [_FAMILY])
    with np.errstate(all="ignore"):
        warped, (rows, groups) = WarpedModel(model, posterior), sorted_rows(model)
        rows, groups = thinned(rows, groups, _weight(rows, warped.hazard(rows, warped.start)))
        checks = _Checks(warped, rows, groups)
        own = (p for name, p in model.priors.items() if name not in _BOUNDED_BY_DEFAULT)
        if any(not isinstance(prior, DefaultPrior) for prior in own):
            checks.priors(model.stress.names)
        if stressed and mode.is_limited:
            checks.share()
        if stressed:
            checks.stress_law()
            checks.shape()
        checks.family()
    return checks.report


@questions.check.answered_for(LifetimeModel)
def check(model: LifetimeModel, posterior: ParamDraws) -> Report:
    """Describe in plain words how the lifetimes contradict the model of each mode."""
    data, report = model.data, Report()
    if len(model.modes) > 1:
        unclear = data.failed & ((data.mode == "") | (data.upper > 1.5 * data.lower))
        if data.count[unclear].sum() > _MOST_UNCLEAR * data.count[data.failed].sum():
            return Report(skipped=["the modes' laws, since so many times or modes are unknown"])
    for name, mode in model.modes.items():
        own, of = _check_mode(mode, within(name, posterior)), f" of {name}" if name else ""
        report.findings += [
            x.prefixed(f"for the mode {name}, ") if name else x for x in own.findings
        ]
        report.passed += [x + of for x in own.passed]
        report.skipped += [x + of for x in own.skipped]
    if len(model.modes) > 1:
        report.skipped.append("that the modes are independent, which no such data can show")
    return report
