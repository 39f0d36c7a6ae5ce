"""What the other folders take from this one, besides the public names."""

from pymc_degradation.priors._spec import (
    DefaultPrior,
    Priors,
    PriorSpec,
    add_near,
    add_non_centred,
    add_parameter,
    add_walled,
    allows,
    as_positive,
    checked_priors,
    cut_above,
    support,
)
from pymc_degradation.priors._stored import decode_prior, encode_prior
