"""One row for each scalar family: typical parameters, and its two tails in mpmath."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from pymc.pytensorf import rewrite_pregrad
from pytensor.xtensor import as_xtensor

import pymc_degradation as dg

from pymc_degradation._base.numpy_mode import numpy_function

DIGITS, STEP = 60, mp.mpf(10) ** -14


@dataclass
class Family:
    name: str
    params: dict[str, float]
    tails: Callable  # (x, **params) -> (cdf, survival), each to full relative precision
    bad: list[dict] = field(default_factory=list)
    spread: float = 1.0  # of the log parameters, in property tests
    fixed: tuple[str, ...] = ()  # parameters that property tests leave alone
    compiled: bool = True  # families that share all their code with another skip the compiler
    keywords: Callable = dict  # from `params` to the arguments of the class

    def __post_init__(self):
        # The methods and their differences ask for the same tails again and again.
        tails, remember = self.tails, cache(lambda digits, x, **params: tails(x, **params))
        self.tails = lambda x, **params: remember(mp.mp.dps, x, **params)

    @property
    def class_name(self):
        return self.name.split("-")[0]

    def dist(self, **params):
        return getattr(dg, self.class_name).dist(**self.keywords(**params))

    def with_dims(self, name=None, **params):
        """Call the class in `dg.dims`, or its `dist`. A vector is taken to run over units."""
        own = self.keywords(**{key: params.pop(key, x) for key, x in self.params.items()})
        for key, x in own.items():
            if key != "state":
                dims = ["unit"] * (pt.as_tensor(x).ndim - (key == "theta"))
                own[key] = as_xtensor(pt.as_tensor(x), dims + ["coefficient"] * (key == "theta"))
        family = getattr(dg.dims, self.class_name)
        own |= {"core_dims": "coefficient" if "theta" in own else None} | params
        return family.dist(**own) if name is None else family(name, **own)

    def variable(self, name, **params):
        return getattr(dg, self.class_name)(name, **self.keywords(**params))

    def graphs(self, rewrite=lambda graph: graph):
        """Every method and its gradient, on vectors of equal length."""
        x, p, *params = pt.dvectors(2 + len(self.params))
        dist = self.dist(**dict(zip(self.params, params, strict=True)))
        methods = [pm.logp(dist, x), pm.logcdf(dist, x), pm.logccdf(dist, x), pm.icdf(dist, p)]
        rows = [
            [m, *pt.grad(rewrite(m.sum()), [v, *params], disconnected_inputs="ignore")]
            for m, v in zip(methods, (x, x, x, p), strict=True)
        ]
        return [x, p, *params], [out for row in rows for out in row]

    @cached_property
    def numpy(self):
        return numpy_function(*self.graphs())

    @cached_property
    def numba(self):
        return pytensor.function(*self.graphs(rewrite_pregrad), mode="NUMBA")

    def at(self, x=1.0, p=0.5, function=None, **params):
        """Return each method's value, derivative in its argument, and parameter derivatives."""
        args = np.broadcast_arrays(np.atleast_1d(x), p, *(self.params | params).values())
        with np.errstate(invalid="ignore"):
            out = (function or self.numpy)(*(np.array(a, float) for a in args))
        names = ["logp", "logcdf", "logccdf", "icdf"]
        return dict(zip(names, np.reshape(out, (4, len(self.params) + 2, -1)), strict=True))

    def quantile(self, p, **params):
        return self.at(p=p, **params)["icdf"][0]

    def exact(self, method, x, *values):
        """Compute logp, logcdf or logccdf from the mpmath tails."""
        params = dict(zip(self.params, values, strict=True))
        cdf, survival = self.tails(x, **params)
        if method == "logp":
            side, step = int(survival < cdf), abs(x) * STEP
            change = self.tails(x + step, **params)[side] - self.tails(x - step, **params)[side]
            return mp.log(abs(change) / (2 * step))
        own, other = (cdf, survival) if method == "logcdf" else (survival, cdf)
        return mp.log(own) if own < other else mp.log1p(-other)


def exact_gradient(function, point):
    """Return the value and central differences of an mpmath function."""
    point = [mp.mpf(float(v)) for v in point]
    out = [function(*point)]
    for i, v in enumerate(point):
        step = (abs(v) or 1) * STEP
        up, down = (function(*point[:i], v + s, *point[i + 1 :]) for s in (step, -step))
        out.append((up - down) / (2 * step))
    return np.array(out, float)


def normal(z):
    return mp.ncdf(z), mp.ncdf(-z)


def gamma(a, x):
    """Compute the tail beyond x, away from the mean. The other is its complement."""
    if x < a:
        lower = mp.gammainc(a, 0, x, regularized=True)
        return lower, 1 - lower
    upper = mp.gammainc(a, x, mp.inf, regularized=True)
    return 1 - upper, upper


def wald(mean, shape, x):
    root = mp.sqrt(shape / x)
    mirror = mp.exp(2 * shape / mean) * mp.ncdf(-root * (x / mean + 1))
    return mp.ncdf(root * (x / mean - 1)) + mirror, mp.ncdf(root * (1 - x / mean)) - mirror


def skew_normal(x, mu, sigma, alpha):
    z = (x - mu) / sigma
    h, a = abs(z), alpha if z < 0 else -alpha
    # The tail beyond h on the side of z, as an angle (Owen 1956); scaled to keep its digits.
    peak = mp.exp(-(h**2) * (1 + a**2) / 2)
    # The integrand falls by a factor of exp(160) over this range.
    ends = mp.atan(abs(a)), mp.atan(mp.sqrt(a**2 + 320 / h**2))
    outer = peak * mp.quad(lambda t: mp.exp(-((h / mp.cos(t)) ** 2) / 2) / peak, ends) / mp.pi
    if a < 0:
        outer = 2 * mp.ncdf(-h) - outer
    return (outer, 1 - outer) if z < 0 else (1 - outer, outer)


def weibull(x, alpha, beta):
    return -mp.expm1(-((x / beta) ** alpha)), mp.exp(-((x / beta) ** alpha))


def log_logistic(x, alpha, scale):
    return 1 / (1 + (scale / x) ** alpha), 1 / (1 + (x / scale) ** alpha)


def birnbaum_saunders(x, alpha, scale):
    return normal((mp.sqrt(x / scale) - mp.sqrt(scale / x)) / alpha)


def power_path(exponent):
    return lambda x, coef, threshold, **own: exponent(mp.log(x) / mp.log(threshold / coef), **own)


def eyring_family(dist, tails):
    def build(t1, t2, t3, t4, **rest):
        return {"theta": pt.stack(pt.broadcast_arrays(t1, t2, t3, t4), axis=-1), **rest}

    def exact(x, t1, t2, t3, t4, alpha, temperature, stress):
        life = mp.exp(t1 + t2 / temperature + t3 * stress + t4 * stress / temperature) / temperature
        return tails(x, alpha, life)

    params = {
        "t1": -9,
        "t2": 8000,
        "t3": -2,
        "t4": 300,
        "alpha": 1.7,
        "temperature": 353,
        "stress": 0.8,
    }
    bad = [{"alpha": 0}, {"temperature": -3}]
    return Family(dist.__name__, params, exact, bad, 0.3, keywords=build)


STATES = {
    "log": ("log", lambda u: -mp.log1p(-u)),
    "odds": ("odds", lambda u: u / (1 - u)),
    "tan": ("tan", lambda u: mp.tan(mp.pi * u / 2)),
    "own": (lambda u: u / pt.sqrt(1 - u), lambda u: u / mp.sqrt(1 - u)),
}
LINER = {"time_scale": 2682, "power": 1.434, "rate": 18.62, "bound": 4.363}


def btgp_families(label):
    state, g = STATES[label]

    def cdf(start, end, level, final, time_scale, power, rate, bound):
        advance = (end / time_scale) ** power - (start / time_scale) ** power
        return gamma(advance, rate * (g(final / bound) - g(level / bound)))

    options = {
        "keywords": partial(dict, state=state),
        "spread": 0.4,
        "fixed": ("start", "end", "level", "threshold", "bound"),
        "compiled": label in ("odds", "own"),
    }
    bad = [
        {"time_scale": 0},
        {"power": -1},
        {"rate": 0},
        {"level": 5},
        {"level": -1},
        {"start": -1},
    ]
    yield Family(
        f"BTGPIncrement-{label}",
        {"start": 9000, "end": 14000, "level": 1.1} | LINER,
        lambda x, start, end, level, **own: cdf(start, end, level, level + x, **own),
        [*bad, {"end": 9000}],
        **options,
    )
    yield Family(
        f"BTGPPassageTime-{label}",
        {"threshold": 3, "start": 9000, "level": 1.1} | LINER,
        lambda x, threshold, start, level, **own: cdf(start, start + x, level, threshold, **own)[
            ::-1
        ],
        bad,
        **options,
    )


def mean_cv_families(name, growth, passage=None):
    passage = passage or (lambda *args: growth(*args)[::-1])
    own, bad = (
        {"mu": 0.8, "nu": 0.6, "power": 1.3},
        [{"mu": 0}, {"nu": -1}, {"power": 0}, {"start": -1}],
    )
    yield Family(
        f"{name}Increment",
        {"start": 1.5, "end": 3} | own,
        lambda x, start, end, mu, nu, power: growth(end**power - start**power, x, mu, nu),
        bad,
        fixed=("start", "end"),
        compiled=name == "InverseGaussian",
    )
    yield Family(
        f"{name}PassageTime",
        {"threshold": 4, "start": 1.5, "level": 0.7} | own,
        lambda x, threshold, start, level, mu, nu, power: passage(
            (start + x) ** power - start**power, threshold - level, mu, nu
        ),
        bad,
        spread=0.7,
        fixed=("threshold", "level"),
        compiled=name == "InverseGaussian",
    )


def transformed_families(label, level, level_power, threshold):
    def cdf(start, end, level, final, mu, nu, level_power, power):
        c = 1 - level_power
        rise = (final**c - level**c) / c if c else mp.log(final / level)
        return gamma((end**power - start**power) / nu**2, rise / (mu * nu**2))

    own = {"mu": 0.05, "nu": 0.4, "level_power": level_power, "power": 1.3}
    bad = [{"mu": 0}, {"nu": -1}, {"power": 0}, {"start": -1}, {"level": -1}]
    bad += [{"level_power": np.inf}] + [{"level": 0}] * (level_power >= 1)
    options = {"spread": 0.2, "fixed": ("start", "end", "level", "threshold", "level_power")}
    # The contract is for laws with all their mass on the numbers, which one that runs away lacks.
    if level_power <= 1:
        yield Family(
            f"TransformedGammaIncrement-{label}",
            {"start": 1.5, "end": 3, "level": level} | own,
            lambda x, start, end, level, **own: cdf(start, end, level, level + x, **own),
            bad,
            compiled=level_power == 1,
            **options,
        )
    if level_power != 1:
        yield Family(
            f"TransformedGammaPassageTime-{label}",
            {"threshold": threshold, "start": 1.5, "level": level} | own,
            lambda x, threshold, start, level, **own: cdf(
                start, start + x, level, threshold, **own
            )[::-1],
            bad,
            compiled=False,
            **options,
        )


TTF = {"coef": 6, "threshold": 20}
TTF_BAD = [{"threshold": 6}, {"coef": 0}]
FAMILIES = [
    Family(
        "Weibull",
        {"alpha": 1.7, "beta": 40},
        weibull,
        [{"alpha": 0}, {"beta": -1}],
    ),
    Family(
        "Gamma",
        {"alpha": 2.6, "beta": 0.3},
        lambda x, alpha, beta: gamma(alpha, beta * x),
        [{"alpha": 0}, {"beta": -1}],
        2,
    ),
    Family(
        "LogNormal",
        {"mu": 2, "sigma": 0.7},
        lambda x, mu, sigma: normal((mp.log(x) - mu) / sigma),
        [{"sigma": -1}],
    ),
    Family(
        "SkewNormal",
        {"mu": 9, "sigma": 2, "alpha": -3},
        skew_normal,
        [{"sigma": -1}],
    ),
    Family(
        "LogLogistic",
        {"alpha": 3.2, "scale": 7},
        log_logistic,
        [{"alpha": 0}, {"scale": -1}],
    ),
    Family(
        "BirnbaumSaunders",
        {"alpha": 0.6, "scale": 130},
        birnbaum_saunders,
        [{"alpha": 0}, {"scale": -1}],
    ),
    Family(
        "SkewNormalTTF",
        {"mu": 1, "sigma": 0.8, "alpha": 3} | TTF,
        power_path(skew_normal),
        [{"sigma": 0}, *TTF_BAD],
        fixed=tuple(TTF),
        compiled=False,
    ),
    Family(
        "LogLogisticTTF",
        {"alpha": 9, "scale": 1.2} | TTF,
        power_path(log_logistic),
        [{"scale": 0}, *TTF_BAD],
        0.2,
        fixed=tuple(TTF),
    ),
    eyring_family(dg.EyringWeibull, lambda x, alpha, life: weibull(x, alpha, life ** (1 / alpha))),
    eyring_family(dg.EyringBirnbaumSaunders, birnbaum_saunders),
    *(family for label in STATES for family in btgp_families(label)),
    *transformed_families("exponential", 0.7, 1, None),
    *transformed_families("paris", 0.9, 2.5, 1.6),
    *mean_cv_families("Gamma", lambda t, x, mu, nu: gamma(t / nu**2, x / (mu * nu**2))),
    *mean_cv_families("InverseGaussian", lambda t, x, mu, nu: wald(mu * t, mu * t**2 / nu**2, x)),
    *mean_cv_families(
        "Wiener",
        lambda t, x, mu, nu: normal((x - mu * t) / (mu * nu * mp.sqrt(t))),
        lambda t, x, mu, nu: wald(x / mu, (x / (mu * nu)) ** 2, t),
    ),
]
# One family of each kind. What all families get from the shared machinery is tried on these by
# default, and on the others in the slow suite.
TYPICAL = {
    *("Weibull", "Gamma", "SkewNormal", "LogLogisticTTF", "EyringWeibull"),
    *("BTGPIncrement-odds", "GammaPassageTime", "WienerIncrement"),
}
BY_NAME = {family.name: family for family in FAMILIES}


def varied(family, rng):
    """Draw parameters around the family's typical ones."""
    return {
        name: value * (1 if name in family.fixed else np.exp(family.spread * rng.uniform(-2, 2)))
        for name, value in family.params.items()
    }
