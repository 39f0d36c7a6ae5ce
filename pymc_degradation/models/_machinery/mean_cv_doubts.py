"""What may be amiss with a model by `mu` and `nu`. Each function returns one doubt, or none."""

import numpy as np

from scipy import stats

from pymc_degradation._base.exceptions import (
    DataWarning,
    IdentifiabilityWarning,
    UnreliableEstimateWarning,
)
from pymc_degradation.fitting._internal import Posterior
from pymc_degradation.parts._internal import Fleet
from pymc_degradation.priors._internal import Priors


def doubt_first_steps(fleet: Fleet, power: float) -> list[Warning]:
    """Object if paths that are only assumed to start from 0 leap away from it."""
    readings = fleet.inspections
    clock, first = readings.time**power - readings.previous_time**power, readings.position == 0
    is_stated = (
        readings.start.used.any() or readings.start.level.any() or (fleet.data.time == 0).any()
    )
    if is_stated or fleet.exposure.changes or not clock[~first].any():
        return []
    later = readings.growth[~first]
    expected = np.median(clock[first]) * later.sum() / clock[~first].sum()
    usual = max(expected, np.sqrt(np.mean(later**2)))
    if not np.quantile(readings.growth[first], 0.25) > 8 * usual:
        return []
    doubt = DataWarning(
        "The paths are taken to start from 0, but their first step is far larger than the later "
        "ones. If they start elsewhere, pass initial=; if they slow down, power=None."
    )
    return [doubt]


def doubt_stress_law(fleet: Fleet, stress_on: str, posterior: Posterior) -> list[Warning]:
    """Object if the units' own rates still follow the stress that should explain them."""
    matrix = np.column_stack([np.ones(fleet.readings.n_units), fleet.design.matrix])
    terms, spare = matrix.shape[1] - 1, len(matrix) - matrix.shape[1]
    if "mu" not in fleet.population.varying or not terms or spare < 3:
        return []
    rates = np.log(posterior["mu"]).mean(axis=0)
    left = np.var(rates - matrix @ np.linalg.lstsq(matrix, rates)[0])
    if not stats.f.sf((np.var(rates) / left - 1) * spare / terms, terms, spare) < 1e-3:
        return []
    advice = "try stress_on='mu'" if stress_on == "time" else "try other stress terms"
    doubt = UnreliableEstimateWarning(
        "The units' own rates still follow the stress, so the stress coefficients do not "
        f"describe how fast they degrade. Do not extrapolate from this fit; {advice}."
    )
    return [doubt]


def doubt_noise(fleet: Fleet, priors: Priors, age: float, posterior: Posterior) -> list[Warning]:
    """Object if the scatter at a typical `age` could be the process's as well as the gauge's."""
    name = "nu_loc" if "nu_loc" in priors else "nu"
    if "sigma" not in priors or isinstance(priors[name], float):
        return []
    nu = (np.log(posterior[name]) - posterior["power"] * np.log(age) / 2).mean(axis=1)
    factor = np.exp(np.ptp(np.quantile(nu, [0.05, 0.95])))
    sigma = np.log(posterior["sigma"][:, 0])
    traded = np.ptp(sigma) > 0 and np.corrcoef(nu, sigma)[0, 1] < -0.7
    if not (factor > 8 or traded):
        return []
    cures = []
    if not isinstance(priors["sigma"], float):
        cures.append("a known sigma")
        if not fleet.readings.is_repeat.any():
            cures.append("repeated readings at one time")
    doubt = IdentifiabilityWarning(
        "These data cannot separate nu, the volatility of the process, from sigma, the noise: nu "
        f"is uncertain by a factor of {factor:.1f}. The spread of predicted lives depends on the "
        f"priors. It would help to have {', '.join([*cures, 'longer records'])} or more units."
    )
    return [doubt]
