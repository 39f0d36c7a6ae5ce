"""What the other folders take from this one, besides the public names."""

from pymc_degradation.results import _questions as questions
from pymc_degradation.results._average.answers import advice_for_average, error_in_average
from pymc_degradation.results._average.fit import path_model_of
from pymc_degradation.results._average.from_history import RegressionFit
from pymc_degradation.results._average.held_out import cdf_by_age, cdf_by_paths, cdf_by_state
from pymc_degradation.results._fit import is_caution, judged_fit, unjudged_fit, warn_after_sampling
from pymc_degradation.results._measures.fit import by_measure, fit_each_measure
from pymc_degradation.results._paths.new_units import new_units
from pymc_degradation.results._paths.predictions import later_readings, predictive_paths
from pymc_degradation.results._paths.unit_problem import UnitPosterior
from pymc_degradation.results._questions import At, NewUnit
from pymc_degradation.results._reach import chance_of_speeding_up
from pymc_degradation.results._storage import SavedAverage, SavedFit, SavedMeasures, read_fit
