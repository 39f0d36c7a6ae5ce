"""What the other folders take from this one, besides the public names."""

from pymc_degradation.stress._design import Design, StressDesign, StressPlan
from pymc_degradation.stress._history import History, Stresses, of_rows
from pymc_degradation.stress._identifiability import confounded, unbounded
from pymc_degradation.stress._set_points import bands, stress_groups
from pymc_degradation.stress._terms import (
    Conditions,
    Scale,
    StressTerm,
    as_terms,
    columns_of,
    parameter_names,
    refuse_mixed_use,
)
from pymc_degradation.stress._thermal import temperatures_for
