from . import (
    backtesting as backtesting,
    data as data,
    datasets as datasets,
    dims as dims,
    distributions as distributions,
    evidence as evidence,
    life as life,
    models as models,
    plots as plots,
    priors as priors,
    special as special,
)
from ._base.exceptions import (
    DataError as DataError,
    DataWarning as DataWarning,
    ExtrapolationWarning as ExtrapolationWarning,
    IdentifiabilityWarning as IdentifiabilityWarning,
    MisfitWarning as MisfitWarning,
    UnreliableEstimateWarning as UnreliableEstimateWarning,
)
from ._version import __version__ as __version__
from .backtesting import Backtest as Backtest, backtest as backtest
from .data import (
    Lifetimes as Lifetimes,
    Paths as Paths,
    read_lifetimes as read_lifetimes,
    read_paths as read_paths,
)
from .distributions import (
    BirnbaumSaunders as BirnbaumSaunders,
    BTGPIncrement as BTGPIncrement,
    BTGPPassageTime as BTGPPassageTime,
    BTGPPath as BTGPPath,
    EyringBirnbaumSaunders as EyringBirnbaumSaunders,
    EyringWeibull as EyringWeibull,
    Gamma as Gamma,
    GammaIncrement as GammaIncrement,
    GammaPassageTime as GammaPassageTime,
    GammaPath as GammaPath,
    InverseGaussianIncrement as InverseGaussianIncrement,
    InverseGaussianPassageTime as InverseGaussianPassageTime,
    InverseGaussianPath as InverseGaussianPath,
    LogLogistic as LogLogistic,
    LogLogisticTTF as LogLogisticTTF,
    LogNormal as LogNormal,
    NoisyGammaPath as NoisyGammaPath,
    SkewNormal as SkewNormal,
    SkewNormalTTF as SkewNormalTTF,
    TransformedGammaIncrement as TransformedGammaIncrement,
    TransformedGammaPassageTime as TransformedGammaPassageTime,
    TransformedGammaPath as TransformedGammaPath,
    Weibull as Weibull,
    WienerIncrement as WienerIncrement,
    WienerPassageTime as WienerPassageTime,
    WienerPath as WienerPath,
    first_failure as first_failure,
    limited as limited,
    observe_lifetimes as observe_lifetimes,
    stepped as stepped,
)
from .evidence import (
    DIC as DIC,
    Evidence as Evidence,
    ModelIndex as ModelIndex,
    ProductSpace as ProductSpace,
    compare_evidence as compare_evidence,
    dic as dic,
    marginal_likelihood as marginal_likelihood,
    model_index_draws as model_index_draws,
    model_posterior as model_posterior,
    model_probabilities as model_probabilities,
    product_space as product_space,
)
from .history import FittedHealthIndex as FittedHealthIndex, HealthIndex as HealthIndex
from .life import (
    AgeReplacement as AgeReplacement,
    InspectionPolicy as InspectionPolicy,
    Life as Life,
)
from .models import (
    AcceleratedLife as AcceleratedLife,
    BoundedGammaProcess as BoundedGammaProcess,
    CompetingModes as CompetingModes,
    DestructiveTest as DestructiveTest,
    GammaProcess as GammaProcess,
    GeneralPath as GeneralPath,
    InverseGaussianProcess as InverseGaussianProcess,
    ModelAverage as ModelAverage,
    PowerPath as PowerPath,
    WienerProcess as WienerProcess,
    load as load,
)
from .results import (
    AveragedFit as AveragedFit,
    CrossValidation as CrossValidation,
    Fit as Fit,
    FitByMeasure as FitByMeasure,
    compare_cross_validation as compare_cross_validation,
)
from .stress import (
    Arrhenius as Arrhenius,
    Categorical as Categorical,
    Eyring as Eyring,
    GeneralizedEyring as GeneralizedEyring,
    InversePower as InversePower,
    LogLinear as LogLinear,
)
