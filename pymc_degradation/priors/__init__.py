"""Priors of the bounded transformed gamma process, from what an engineer knows.

They are those of the two papers by Giorgio, Postiglione and Pulcini. Each function returns a
distribution for ``priors=``. A prior of density 1 / x is improper: it prints as such,
`is_proper` is false for it, and a fit that uses it has no marginal likelihood.
"""

from pymc_degradation.priors._knowledge import bound, is_proper, power

__all__ = ["bound", "is_proper", "power"]
