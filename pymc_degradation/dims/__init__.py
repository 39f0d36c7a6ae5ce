"""The distributions for `pymc.dims` models, whose parameters and values have named dimensions.

Each takes the arguments of its namesake in `pymc_degradation`. `core_dims` names the time
dimension of a path, or that of an Eyring law's `theta`; it may be left out where `times` or
`theta` has no other.
"""

from pymc_degradation import distributions as _plain
from pymc_degradation.dims._distribution import with_dims as _with_dims
from pymc_degradation.distributions import first_failure, limited, observe_lifetimes, stepped  # noqa: F401

BTGPIncrement = _with_dims(_plain.BTGPIncrement)
BTGPPassageTime = _with_dims(_plain.BTGPPassageTime)
BTGPPath = _with_dims(_plain.BTGPPath)
BirnbaumSaunders = _with_dims(_plain.BirnbaumSaunders)
EyringBirnbaumSaunders = _with_dims(_plain.EyringBirnbaumSaunders)
EyringWeibull = _with_dims(_plain.EyringWeibull)
Gamma = _with_dims(_plain.Gamma)
GammaIncrement = _with_dims(_plain.GammaIncrement)
GammaPassageTime = _with_dims(_plain.GammaPassageTime)
GammaPath = _with_dims(_plain.GammaPath)
InverseGaussianIncrement = _with_dims(_plain.InverseGaussianIncrement)
InverseGaussianPassageTime = _with_dims(_plain.InverseGaussianPassageTime)
InverseGaussianPath = _with_dims(_plain.InverseGaussianPath)
LogLogistic = _with_dims(_plain.LogLogistic)
LogLogisticTTF = _with_dims(_plain.LogLogisticTTF)
LogNormal = _with_dims(_plain.LogNormal)
NoisyGammaPath = _with_dims(_plain.NoisyGammaPath)
SkewNormal = _with_dims(_plain.SkewNormal)
SkewNormalTTF = _with_dims(_plain.SkewNormalTTF)
TransformedGammaIncrement = _with_dims(_plain.TransformedGammaIncrement)
TransformedGammaPassageTime = _with_dims(_plain.TransformedGammaPassageTime)
TransformedGammaPath = _with_dims(_plain.TransformedGammaPath)
Weibull = _with_dims(_plain.Weibull)
WienerIncrement = _with_dims(_plain.WienerIncrement)
WienerPassageTime = _with_dims(_plain.WienerPassageTime)
WienerPath = _with_dims(_plain.WienerPath)

__all__ = list(_plain.__all__)
