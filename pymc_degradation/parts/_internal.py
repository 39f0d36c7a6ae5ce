"""What the other folders take from this one, besides the public names."""

from pymc_degradation.parts._gauge import Arrays, ExactGauge, Gauge, NoisyGauge, Own, RoundingGauge
from pymc_degradation.parts._readings import Readings
from pymc_degradation.parts._renewals import RENEWAL_REMEDY, renewal_scores
from pymc_degradation.parts._settle_start import Direction, Initial, settle_start
from pymc_degradation.parts._start import StartRule
