"""What the other folders take from this one, besides the public names."""

from pymc_degradation.parts._correlated import CorrelatedPopulation, correlation_name
from pymc_degradation.parts._curve_dynamics import (
    CurveDynamics,
    CurveGauge,
    censored,
    limits_of,
    refuse_repairs,
)
from pymc_degradation.parts._curves import (
    NAMED_CURVES,
    Curve,
    CurveSizes,
    Fading,
    NamedCurve,
    Proportional,
)
from pymc_degradation.parts._dynamics import (
    Dynamics,
    LevelDynamics,
    MeanCVDynamics,
    ProcessDynamics,
)
from pymc_degradation.parts._failures import Failures, FleetFailures, Threshold, required_threshold
from pymc_degradation.parts._fleet import Conventions, Fleet, StartChoice
from pymc_degradation.parts._gauge import Gauge, LatentForm
from pymc_degradation.parts._length_groups import (
    LengthGroup,
    blocks_of_paths,
    length_groups,
    units_by_length,
)
from pymc_degradation.parts._noise import (
    NORMAL_NOISE,
    STUDENT_NOISE,
    Noise,
    NoiseSetting,
    checked_noise,
)
from pymc_degradation.parts._noisy_gauge import NoisyGauge
from pymc_degradation.parts._own_curve import Formula, OwnCurve
from pymc_degradation.parts._population import (
    Domain,
    Inputs,
    LogNormalPopulation,
    ParamDraws,
    Parameter,
    Params,
    PooledPopulation,
    Population,
    TruncatedNormalPopulation,
    UnitParams,
    checked_varying,
    count_draws,
    input_type,
    prior_domains,
)
from pymc_degradation.parts._readings import (
    FLOAT_TOLERANCE,
    RENEWAL_REMEDY,
    Readings,
    renewal_scores,
)
from pymc_degradation.parts._recorded_failures import THRESHOLD_PARAMETERS, RecordedFailures
from pymc_degradation.parts._specimens import Specimens, stress_of_specimens
from pymc_degradation.parts._spline import BENDS, SPLINE_PROCESS, SplineDynamics
from pymc_degradation.parts._start import (
    CONTRADICTION_P_VALUE,
    TREND_P_VALUE,
    Direction,
    Initial,
    StartRule,
    doubt_direction,
    settle_start,
)
from pymc_degradation.parts._thresholds import (
    AskedThreshold,
    LearntThreshold,
    RandomThreshold,
    UnitThresholds,
    checked_threshold,
)
