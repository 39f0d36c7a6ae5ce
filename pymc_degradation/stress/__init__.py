"""Terms that tie life to stress."""

from pymc_degradation.stress._terms import (
    Arrhenius,
    Categorical,
    Eyring,
    GeneralizedEyring,
    InversePower,
    LogLinear,
)

__all__ = ["Arrhenius", "Categorical", "Eyring", "GeneralizedEyring", "InversePower", "LogLinear"]
