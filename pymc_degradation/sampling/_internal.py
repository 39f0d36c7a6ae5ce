"""What the other folders take from this one, besides the public names."""

from pymc_degradation.sampling._coordinates import (
    Affine,
    Unconstrained,
    add_above,
    add_centred,
    add_non_centred_above,
    add_partly_centred,
    log_moments,
)
from pymc_degradation.sampling._diagnostics import (
    LATENT,
    diagnose,
    effective_size,
    kish_size,
    largest_rhat,
    log_mean_exp,
    mean_error,
)
from pymc_degradation.sampling._sampler import (
    Options,
    Sampler,
    SamplerHints,
    add_groups,
    check_against_model,
    sampler_options,
    shows_progress,
)
from pymc_degradation.sampling._walls import SoftBounds, add_within_walls, place_on_axis
