"""What the other folders take from this one, besides the public names."""

from pymc_degradation.sampling._axes import Rescaled, Unconstrained
from pymc_degradation.sampling._centring import (
    add_centred,
    add_non_centred_above,
    add_partly_centred,
    log_moments,
)
from pymc_degradation.sampling._diagnostics import LATENT, diagnose
from pymc_degradation.sampling._options import (
    Options,
    add_groups,
    check_against_model,
    sampler_options,
    shows_progress,
)
from pymc_degradation.sampling._reparameterised import add_above
from pymc_degradation.sampling._sampler import Hints, Sampler
from pymc_degradation.sampling._statistics import (
    effective_size,
    kish_size,
    largest_rhat,
    log_mean_exp,
    mean_error,
)
from pymc_degradation.sampling._walls import Walls, add_within_walls, place_on_axis
