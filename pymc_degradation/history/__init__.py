"""What a fleet's failed units tell of the others, and of how to blend their measures."""

from pymc_degradation.history._health.index import FittedHealthIndex, HealthIndex

__all__ = ["FittedHealthIndex", "HealthIndex"]
