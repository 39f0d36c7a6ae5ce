"""What the other folders take from this one."""

from pymc_degradation.history._forest import Forest
from pymc_degradation.history._health.index import cross_fitted_index
from pymc_degradation.history._held_out import HeldOut
from pymc_degradation.history._history import FleetHistory, UnitRecords
from pymc_degradation.history._regression import SCORES, StateRegression
from pymc_degradation.history._stacking import MIXTURE, SKILL_COLUMNS, Stacking
from pymc_degradation.history._template import JointTemplate, PathTemplate
