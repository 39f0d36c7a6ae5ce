"""What the other folders take from this one, besides the public names."""

from pymc_degradation.life._effects import WIDENING, normal_nodes
from pymc_degradation.life._mixture import Mixture
from pymc_degradation.life._policy import InspectedUnits, NewUnits, best_policy
from pymc_degradation.life._replacement import Uncertainty
from pymc_degradation.life._surface import Prices
