"""What the other folders take from this one, besides the public names."""

from pymc_degradation.life._effects import WIDENING, normal_nodes
from pymc_degradation.life._grid import Choices
from pymc_degradation.life._inspection import inspection_policy
from pymc_degradation.life._mixture import Mixture
from pymc_degradation.life._replacement import Uncertainty, check_costs
from pymc_degradation.life._standard import RiseLaw, StandardUnits
from pymc_degradation.life._surface import Costing, Prices
from pymc_degradation.life._tails import tail_risks, thin
