"""What the other folders take from this one, besides the public names."""

from pymc_degradation.evidence._density import ModelDensity
from pymc_degradation.evidence._draws import Draws
from pymc_degradation.evidence._fingerprint import Fingerprint, digest
from pymc_degradation.evidence._marginal_likelihood import estimate
from pymc_degradation.evidence._priors import is_improper
