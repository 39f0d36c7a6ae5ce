"""What the other folders take from this one, besides the public names."""

from pymc_degradation.fitting._from_history import AgeAlone, HistoryModel, RegressionModel
from pymc_degradation.fitting._lifetimes import (
    FailureMode,
    LifetimeModel,
    LogTimes,
    failure_weights,
)
from pymc_degradation.fitting._mixture import MixedPosterior, Mixture
from pymc_degradation.fitting._model import (
    MODEL_CLASSES,
    Description,
    ModelInputs,
    ModelOnData,
    ModelSpec,
    Posterior,
)
from pymc_degradation.fitting._modes import Modes, prefix_of, within
from pymc_degradation.fitting._paths import MOST_WHITENED, PathModel, Remedies
from pymc_degradation.fitting._specimens import SpecimenModel
