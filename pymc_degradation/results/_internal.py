"""What the other folders take from this one, besides the public names."""

from pymc_degradation.results._answers import Answers, At
from pymc_degradation.results._average.advice import advice_for_average, for_average
from pymc_degradation.results._average.fit import path_answers
from pymc_degradation.results._interfaces import FailureMode, Remedies
from pymc_degradation.results._lifetimes.answers import LifetimeAnswers
from pymc_degradation.results._lifetimes.modes import Modes, law_under, prefix_of, stepping, within
from pymc_degradation.results._paths.answers import PathAnswers
from pymc_degradation.results._paths.curve_misfit import check_curves
from pymc_degradation.results._paths.misfit import check_paths
from pymc_degradation.results._paths.predictions import (
    last_levels,
    later_readings,
    predictive_paths,
)
from pymc_degradation.results._paths.reach import chance_of_speeding_up
from pymc_degradation.results._posterior import Posterior
from pymc_degradation.results._report import Report
from pymc_degradation.results._specimens.answers import SpecimenAnswers
from pymc_degradation.results._storage import Description, SavedAverage, SavedFit, read_fit
