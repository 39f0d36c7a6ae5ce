"""What the other folders take from this one, besides the public names."""

from pymc_degradation.special._filter_op import (
    IncrementName,
    draw_true_paths,
    noisy_log_likelihood,
    whitened_log_joint,
)
from pymc_degradation.special._filters.student import DEGREES_OF_FREEDOM
from pymc_degradation.special._gamma import (
    log_gamma_density,
    log_gamma_quantile,
    log_gamma_shape_density,
    log_gamma_shape_quantile,
    log_gamma_tail,
)
from pymc_degradation.special._inverse_gaussian import (
    log_invgauss_density,
    log_invgauss_quantile,
    log_invgauss_shape_density,
    log_invgauss_shape_quantile,
    log_invgauss_tail,
)
from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI
from pymc_degradation.special._normal import log_normal_cdf, normal_quantile, skewnorm_quantile
from pymc_degradation.special._source import define, package_key
from pymc_degradation.special._table_op import (
    MomentFilterOp,
    RoundedFilterOp,
    StudentFilterOp,
    guided_path,
)
