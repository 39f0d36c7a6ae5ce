"""What the other folders take from this one, besides the public names."""

from pymc_degradation.life._curve_cycle import CurveUnits
from pymc_degradation.life._draw_coords import DrawCoords
from pymc_degradation.life._earliest import earliest
from pymc_degradation.life._inspection import InspectedUnits, best_policy
from pymc_degradation.life._new_units import GaugeResponse, NewUnits, ProcessUnits
from pymc_degradation.life._own_model import quantiles_of
from pymc_degradation.life._passage import lives_left, present_levels
from pymc_degradation.life._random_effects import WIDENING, Density, normal_nodes, uniform_nodes
from pymc_degradation.life._remarks import (
    counted_from,
    with_cautions,
    with_doubts,
    with_failed_units,
    with_notes,
)
from pymc_degradation.life._replacement import Uncertainty
from pymc_degradation.life._scheduled import Stretched, under_stress_plan, widened
from pymc_degradation.life._service import LastSeen
from pymc_degradation.life._several import (
    ages_of,
    chance_of_ever_failing,
    count_of_draws,
    counts_of,
    doubts_of,
    error_of_risk,
    log_chance_between,
    median_age_at_failure,
    mixed_life,
    notes_of,
    present_moments,
    units_of,
)
from pymc_degradation.life._surface import Prices
from pymc_degradation.life._survival import outlasting, reweighted
from pymc_degradation.life._tabulated import CURVE_HORIZON, Certain, from_quantiles, tabulated
from pymc_degradation.life._weighted import ArrayLaw, Formulas, Remaining, WeightedLives
