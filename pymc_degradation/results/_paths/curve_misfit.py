"""Check a fit of smooth curves, which claims that all scatter about them is the gauge's."""

from functools import partial

import numpy as np

from pymc_degradation._base.exceptions import Finding, through_models
from pymc_degradation.data._internal import marks_of
from pymc_degradation.fitting._internal import Posterior
from pymc_degradation.parts._internal import CorrelatedPopulation, CurveGauge, Fleet
from pymc_degradation.results import _residuals as residuals
from pymc_degradation.results._paths.strays import check_strays, strays_under
from pymc_degradation.results._questions import Report, misfit
from pymc_degradation.stress._internal import bands

_MAX_RESIDUALS = 2_000_000
_MIN_DRAWS = 15
# Fewer readings than this, beyond those that units need for their own parameters, show nothing.
_FEWEST_SPARE = 8
_LEAST_CORRELATION = 0.1
_AGE_BANDS = 8


def _wandering(how: str) -> Finding:
    fault = (
        f"the residuals are correlated {how}, so the paths wander about their curves and the "
        "intervals are too narrow"
    )
    remedy = "fit a process, such as dg.GammaProcess(noise=True, varying='mu'), dg.WienerProcess"
    return misfit(fault, f"{remedy} or dg.ModelAverage()", through_models(remedy))


class _Checks(residuals.ResidualChecks):
    def __init__(self, fleet: Fleet, posterior: Posterior) -> None:
        gauge, population, readings = fleet.gauge, fleet.population, fleet.readings
        assert isinstance(gauge, CurveGauge)
        assert isinstance(population, CorrelatedPopulation)
        draws = int(np.clip(_MAX_RESIDUALS // len(readings.time), _MIN_DRAWS, residuals.DRAWS))
        params, inputs = posterior.evenly_spaced(draws), gauge.inputs(readings)
        centres = gauge.centres(inputs, fleet.unit_parameters(params), params)
        self.fleet, self.readings = fleet, readings
        errors = (inputs["scaled"] - centres) * inputs["root_weights"] / params["sigma"]
        levels = gauge.dynamics.from_noise_scale(np.median(centres, axis=0))
        sides = readings.sign * marks_of(fleet.data).bound[readings.source]
        errors = residuals.with_bounds_drawn(gauge.noise.as_standard_normal(errors), sides)
        super().__init__(errors, levels, gauge.dynamics.on_log)
        self.scores = {n: z[:, readings.counts > 0] for n, z in population.scores(params).items()}
        typical = {name: np.median(params[name], axis=0) for name in fleet.stress.names}
        ages = fleet.exposure.restated(readings, typical).time
        self.ages = ages * np.exp(-fleet.design.log_factor(typical))[readings.unit]
        self.band = bands(self.ages, _AGE_BANDS)

    def shape(self) -> Finding | None:
        if (worst := residuals.worst_group(self.errors, self.band)) is None:
            return None
        row, mean = worst
        place = ("early", "half way", "late")[3 * self.band[row] // (self.band.max() + 1)]
        return misfit(
            f"the curve does not follow the paths: {place} in the records they lie "
            f"{abs(mean):.1f} deviations {'ahead of' if mean > 0 else 'behind'} it, so lives "
            "beyond the data are wrong",
            "try another path, or dg.ModelAverage()",
            through_models("try another path"),
        )

    def wandering(self) -> Finding | None:
        """Take out what all the units share, and then correlate successive inspections."""
        readings = self.readings
        first = np.flatnonzero(~readings.is_repeat)
        counts = np.diff(first, append=len(readings.time))
        errors = self.errors - residuals.group_means(self.errors, self.band)[:, self.band]
        errors = np.add.reduceat(errors, first, axis=1) / np.sqrt(counts)
        later = np.flatnonzero(readings.position[first] > 0)
        squares = (errors**2).mean(axis=1)
        correlation = (errors[:, later] * errors[:, later - 1]).mean(axis=1) / squares
        size = np.median(correlation)
        # The median of the draws scatters less than each, by the share that the fit takes up.
        if size > _LEAST_CORRELATION and residuals.is_high(1.1 * correlation * np.sqrt(len(later))):
            return _wandering(f"by {size:.2f} from one inspection to the next")
        # Repeated readings show the gauge's own error, and their means may scatter by more.
        if np.median(squares) > 1.3 and residuals.is_high((squares - 1) * np.sqrt(len(first) / 2)):
            return _wandering("within inspections")
        return None

    def population(self) -> Finding | None:
        units = self.fleet.data.units[self.readings.counts > 0]
        for name, scores in self.scores.items():
            if (unit := residuals.stray(scores)) is not None:
                whose = f"{self.fleet.data.unit_name} {units[unit]}"
                return misfit(f"the {name} of {whose} lies far outside the population")
            if side := residuals.skewed(scores):
                return misfit(
                    f"the units' {name} has a longer {'upper' if side > 0 else 'lower'} tail than "
                    "the model allows, so the earliest failures of new units are wrong",
                    "try another path, or your own with that parameter on another scale",
                )
        return None

    def stress_law(self) -> Finding | None:
        rows, counts = self.readings.source, self.readings.counts
        of_units = [(z, rows[counts.cumsum()[counts > 0] - 1]) for z in self.scores.values()]
        return residuals.stress_law(self.fleet.stress, [(self.errors, rows), *of_units])


def check_curves(fleet: Fleet, posterior: Posterior) -> Report:
    """Describe in plain words how the readings differ from noise about the fitted curves."""
    checks, report, readings = _Checks(fleet, posterior), Report(), fleet.readings
    spare = np.maximum(fleet.inspections.counts - len(fleet.population.varying), 0)
    enough = spare.sum() >= _FEWEST_SPARE
    long_records = np.maximum(spare - 2, 0).sum() >= 3 * _FEWEST_SPARE
    far_out = partial(checks.stray_reading, readings.row_name)
    if check_strays(report, fleet, strays_under(fleet, posterior), far_out, enough):
        checks.errors = checks.errors.clip(-3, 3)
    report.run("the shape of the curve", checks.shape, enough)
    report.run("wandering about the curves", checks.wandering, long_records)
    report.run("one scatter at all levels", checks.uneven_scatter, enough and not report.findings)
    if fleet.population.varying:
        report.run("the population", checks.population, readings.n_units >= _FEWEST_SPARE)
    if fleet.stress.terms:
        levels = fleet.stress.groups(readings.source).max() + 1
        report.run("the stress law", checks.stress_law, levels > len(fleet.stress.names) + 1)
    return report
