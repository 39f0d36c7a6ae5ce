"""The gamma process model (Leadbetter, González Caceres and Phatak 2024).

growth of unit i from s to t ~ Gamma(shape=(t^power - s^power) / nu_i^2, scale=mu_i nu_i^2)
reading ~ Normal(level, sigma), or the level itself, or the level rounded
mu_i ~ LogNormal(log mu_loc, mu_scale) if it varies, and nu_i likewise

With a level_power, the growth is that of level^(1 - level_power) / (1 - level_power).
"""

from pymc_degradation.distributions._internal import GAMMA
from pymc_degradation.models._machinery.mean_cv import MeanCVModel


class GammaProcess(MeanCVModel):
    """Degradation that grows by independent gamma increments, with or without measurement noise.

    The parameters are `mu`, `nu` and `power` of `GammaIncrement`, and with noise `sigma`. With
    noise or a resolution, the posterior also holds `level`, each unit's true level at its last
    reading.

    Parameters
    ----------
    noise : bool or "student", default False
        Whether readings carry normal errors. Fix a known one with ``priors={"sigma": value}``.
        With "student" they follow Student's t with 3 degrees of freedom and the scale `sigma`, so
        that a few wild readings do no harm.
    varying : sequence of {"mu", "nu", "level_power"}
        The parameters that differ between units.
    power : float or None, default 1
        The clock's exponent. None, or a prior for it, estimates it.
    stress : sequence of terms
        As in `AcceleratedLife`. `mu` and `nu` are those at `Fit.reference`.
    priors : mapping, optional
        A distribution from ``.dist()``, or a number that fixes it, by parameter. A partially pooled
        `mu` takes priors for `mu_loc` and `mu_scale` instead, and `nu` likewise.
    level_power : float or None, default 0
        The rate is proportional to the size of the level to this power, as in
        `TransformedGammaIncrement`: 1 is exponential growth or decay. None, or a prior for it,
        estimates it. `mu` is the rate at the level 1. If `level_power` varies, its population is
        normal, and `mu` is the rate at the readings' geometric mean, which the fit prints.
    pooling : {"partial", "none"}, default "partial"
        Whether the varying parameters come from a population, or are unrelated. With "none" and
        no `varying`, `mu` and `nu` vary.
    population : {"lognormal", "truncated_normal"}, default "lognormal"
        `loc` and `scale` are the median and the standard deviation of the log, or the mean and
        standard deviation of the normal before it is truncated at 0.
    stress_on : {"time", "mu"}, default "time"
        Whether stress speeds up the whole process, or only its mean path and leaves `nu` alone.
    initial : float or "first", optional
        The level at time 0, or "first" to follow each unit from its first reading. By default it
        is the reading at time 0, or 0 if the table has none. Where the table leaves that open,
        you are asked.
    direction : {"rising", "falling"}, optional
        By default, the way the data move. `mu` is the speed, and positive either way.
    resolution : float, optional
        The gauge's step, for readings without noise. Each is then the true level rounded to the
        nearest step.

    Examples
    --------
    >>> model = dg.GammaProcess(noise=True, varying=["mu"]).build(dg.datasets.liner_wear())
    >>> sorted(rv.name for rv in model.free_RVs)
    ['mu', 'mu_loc', 'mu_scale', 'nu', 'sigma']
    """

    _process = GAMMA
