"""What the other folders take from this one, besides the public names."""

from pymc_degradation.distributions._birnbaum_saunders import BirnbaumSaundersLaw
from pymc_degradation.distributions._btgp import bounded_process
from pymc_degradation.distributions._censoring.foreign import as_own, as_rows
from pymc_degradation.distributions._censoring.likelihood import row_log_likelihood
from pymc_degradation.distributions._censoring.records import mode_codes
from pymc_degradation.distributions._filtered_path import FilteredPathLaw, StudentPathLaw
from pymc_degradation.distributions._gamma import GammaLaw
from pymc_degradation.distributions._gamma_process import GAMMA
from pymc_degradation.distributions._inverse_gaussian import INVERSE_GAUSSIAN
from pymc_degradation.distributions._limited import LimitedLaw, with_odds_times
from pymc_degradation.distributions._log_logistic import LogLogisticLaw
from pymc_degradation.distributions._lognormal import LogNormalLaw, MedianLogNormalLaw
from pymc_degradation.distributions._machinery.anatomy import (
    all_parameters,
    as_scalar_distribution,
    attached,
    depends_on_random,
    detached,
    is_random,
    parameters,
    unwrapped,
    without_dims,
)
from pymc_degradation.distributions._machinery.arrays import (
    blocks,
    draw_onward,
    evaluate,
    evaluate_on_paths,
)
from pymc_degradation.distributions._machinery.box_cox import transformed
from pymc_degradation.distributions._machinery.family import (
    Family,
    present_padding,
    signature_in_model,
)
from pymc_degradation.distributions._machinery.first import FirstLaw
from pymc_degradation.distributions._machinery.guided_path import GuidedPath
from pymc_degradation.distributions._machinery.law import Law, ScalarLaw
from pymc_degradation.distributions._machinery.numerics import TANH_SINH, guarded, only_where
from pymc_degradation.distributions._machinery.process import (
    Clock,
    Increments,
    MeanCVProcess,
    PowerClock,
    Process,
)
from pymc_degradation.distributions._machinery.process_laws import IncrementLaw, PassageLaw, PathLaw
from pymc_degradation.distributions._machinery.rounded_path import RoundedPathLaw, rounded
from pymc_degradation.distributions._machinery.rv import LawRV, ScalarRV, make_rv
from pymc_degradation.distributions._machinery.state import NAMED_STATES, StateLike
from pymc_degradation.distributions._machinery.truncated import TruncatedLaw
from pymc_degradation.distributions._noisy_path import NoisyPathLaw, clock_steps
from pymc_degradation.distributions._normal import NormalLaw
from pymc_degradation.distributions._path_readings import PathReadings
from pymc_degradation.distributions._portable.scalar import Conditions, Upper, positive
from pymc_degradation.distributions._power_path import PowerPathLaw
from pymc_degradation.distributions._prior_laws import (
    ImproperReciprocalLaw,
    PositiveNormalLaw,
    ShiftedLaw,
)
from pymc_degradation.distributions._skew_normal import SkewNormalLaw
from pymc_degradation.distributions._stepped import RegressedSteps, SteppedLaw, Steps
from pymc_degradation.distributions._student import LogStudentLaw, StudentLaw
from pymc_degradation.distributions._weibull import WeibullLaw
from pymc_degradation.distributions._wiener import WIENER
