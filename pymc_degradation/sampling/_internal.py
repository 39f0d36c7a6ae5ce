"""What the other folders take from this one, besides the public names."""

from pymc_degradation.sampling._diagnostics import diagnose
from pymc_degradation.sampling._options import add_groups, check_against_model, sampler_options
from pymc_degradation.sampling._sampler import BUILDING, LATENT, Hints, Sampler
