"""Turn the formulas of a scalar law into a PyMC distribution, in plain PyTensor."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor import TensorLike, TensorVariable as Tensor
from pytensor.tensor.random.utils import normalize_size_param

type Conditions = dict[str, Tensor]
# Whether the upper tail is meant. As a tensor, it can differ between entries.
type Upper = bool | Tensor


def switch_safely(
    mask: Tensor, function: Callable[..., Tensor], args: Sequence[Tensor], otherwise: TensorLike
) -> Tensor:
    """Take ``function(*args)`` where `mask` holds, without the NaN gradient it has elsewhere."""
    return pt.switch(mask, function(*(pt.switch(mask, x, 1.0) for x in args)), otherwise)


def tail_sign(upper: Upper) -> Tensor | float:
    """Return -1 for the upper tail and 1 for the lower."""
    return 1.0 - 2.0 * upper


def positive(**params: Tensor) -> Conditions:
    return {f"{name} > 0": value > 0 for name, value in params.items()}


def power_law_at_zero(alpha: Tensor, log_rate: Tensor) -> Tensor:
    """Return the log density at 0 of a law that starts like x^(alpha - 1)."""
    return pt.switch(alpha < 1, np.inf, pt.switch(pt.eq(alpha, 1), log_rate, -np.inf))


class ScalarFormulas[*Params](ABC):
    """A law on an interval. A family gives the formulas that hold strictly inside it."""

    only_where = staticmethod(switch_safely)

    @abstractmethod
    def conditions(self, *params: *Params) -> Conditions:
        """Return what the parameters must satisfy, by its wording in the error."""

    @abstractmethod
    def log_density(self, x: Tensor, /, *params: *Params) -> Tensor: ...

    @abstractmethod
    def log_tail(self, upper: bool, x: Tensor, /, *params: *Params) -> Tensor:
        """Compute the log of the upper or lower tail, directly."""

    @abstractmethod
    def quantile(self, upper: Upper, log_prob: Tensor, /, *params: *Params) -> Tensor:
        """Invert `log_tail`."""

    def ends(self, *params: *Params) -> tuple[TensorLike, TensorLike]:
        return 0.0, np.inf

    def log_density_at_lower_end(self, *params: *Params) -> TensorLike:
        return -np.inf

    def centre(self, *params: *Params) -> Tensor:
        """Return a point of high density, from which to start sampling."""
        return self.quantile(False, pt.as_tensor(np.log(0.5)), *params)

    def draw(self, rng: Any, size: Any, *params: *Params) -> tuple[Any, Tensor]:
        """Return the next generator, and draws."""
        rng, exponential = pt.random.exponential(1.0, size=size, rng=rng, return_next_rng=True)
        return rng, self.quantile(True, -exponential, *params)

    def _inside(
        self, formula: Callable[..., Tensor], x: Tensor, params: tuple[Any, ...], outside: Tensor
    ) -> Tensor:
        lower, upper = self.ends(*params)
        outside = pt.switch(pt.isnan(x), np.nan, outside)
        return self.only_where((x > lower) & (x < upper), formula, (x, *params), outside)

    def logp(self, x: Tensor, /, *params: *Params) -> Tensor:
        """Compute the log density anywhere."""
        at_end = self.log_density_at_lower_end(*params)
        outside = pt.switch(pt.eq(x, self.ends(*params)[0]), at_end, -np.inf)
        return self._inside(self.log_density, x, params, outside)

    def log_probability(self, upper: bool, x: Tensor, /, *params: *Params) -> Tensor:
        """Compute the log of the upper or lower tail anywhere."""
        below = x <= self.ends(*params)[0]
        outside = pt.switch(below if upper else ~below, 0.0, -np.inf)
        return self._inside(lambda *args: self.log_tail(upper, *args), x, params, outside)


def _floats(*values: TensorLike) -> list[Tensor]:
    return [pt.as_tensor(x if isinstance(x, Tensor) else np.asarray(x, float)) for x in values]


class FormulasRV(SymbolicRandomVariable):
    """The random variable of some `formulas`, with the methods that its distribution takes."""

    formulas: ClassVar[ScalarFormulas[*tuple[Tensor, ...]]]

    @classmethod
    def rv_op(cls, *values: TensorLike, rng: Any = None, size: Any = None) -> Tensor:
        rng, size, params = normalize_rng_param(rng), normalize_size_param(size), _floats(*values)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*params, ndims_params=cls.ndims_params)
        outputs = cls.formulas.draw(rng, size, *params)
        return cls(inputs=[rng, size, *params], outputs=list(outputs))(rng, size, *params)

    @classmethod
    def _checked(cls, result: Tensor, params: Sequence[TensorLike], check: Callable) -> Tensor:
        conditions = cls.formulas.conditions(*_floats(*params))
        return check(result, *conditions.values(), msg=", ".join(conditions))

    @classmethod
    def logp(cls, value: TensorLike, *params: TensorLike) -> Tensor:
        return cls._checked(cls.formulas.logp(*_floats(value, *params)), params, check_parameters)

    @classmethod
    def logcdf(cls, value: TensorLike, *params: TensorLike) -> Tensor:
        tail = cls.formulas.log_probability(False, *_floats(value, *params))
        return cls._checked(tail, params, check_parameters)

    @classmethod
    def logccdf(cls, value: TensorLike, *params: TensorLike) -> Tensor:
        tail = cls.formulas.log_probability(True, *_floats(value, *params))
        return cls._checked(tail, params, check_parameters)

    @classmethod
    def icdf(cls, value: TensorLike, *params: TensorLike) -> Tensor:
        share, *floats = _floats(value, *params)
        quantile = check_icdf_value(cls.formulas.quantile(False, pt.log(share), *floats), share)
        return cls._checked(quantile, params, check_icdf_parameters)

    @classmethod
    def support_point(cls, rv: Tensor, size: Any, *params: TensorLike) -> Tensor:
        return pt.full_like(rv, cls.formulas.centre(*_floats(*params)))
