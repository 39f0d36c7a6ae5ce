"""Terms that tie life to stress."""

from pymc_degradation.stress._terms import (
    Arrhenius,
    Eyring,
    GeneralizedEyring,
    InversePower,
    LogLinear,
)

__all__ = ["Arrhenius", "Eyring", "GeneralizedEyring", "InversePower", "LogLinear"]
