"""The base classes of the distributions, which give them all that PyMC's own have."""

import inspect

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.distribution import Continuous, DistributionMeta, support_point
from pymc.distributions.shape_utils import convert_shape
from pymc.logprob.transforms import Transform
from pymc.model import modelcontext
from pymc.pytensorf import convert_observed_data, rvs_in_graph
from pytensor.compile.mode import Mode
from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Size, Tensor, as_float, refuse_dates
from pymc_degradation.distributions._machinery.law import Law
from pymc_degradation.distributions._machinery.rv import LawRV, ScalarRV, make_rv, one_for_each_time


def signature_in_model(dist: Callable[..., Any]) -> inspect.Signature:
    """Return that of a distribution's class, which takes a name before all that `dist` takes."""
    name = inspect.Parameter("name", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    others = inspect.signature(dist).parameters.values()
    return inspect.Signature([name, *(x.replace(annotation=x.empty) for x in others)])


class _FamilyMeta(DistributionMeta):
    """Give each family a type of random variable of its own, as PyMC's families have."""

    rv_type: type[LawRV]

    def __init__(cls: Any, name: str, bases: tuple[type, ...], members: dict[str, Any]) -> None:
        super().__init__(name, bases, members)
        inherited = [x.rv_type for x in bases if isinstance(x, _FamilyMeta)]
        order = cls._law_parameters
        shown = [order.index(x) for x in inspect.signature(cls.dist).parameters if x in order]
        place = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.rv_type"}
        base = cls._rv_base if "_rv_base" in members else inherited[0]
        cls.rv_type = type(f"{name}RV", (base,), place | {"signature_order": shown or None})
        cls.rv_op = staticmethod(partial(make_rv, rv_type=cls.rv_type))
        cls.__signature__ = signature_in_model(cls.dist)
        cls.register(cls.rv_type)


class Family(Continuous, metaclass=_FamilyMeta):
    """A distribution whose `dist` passes on the parameters of its `_law`, or of a given ``law=``.

    The methods take the arguments of `dist` after their own.
    """

    _rv_base: ClassVar[type[LawRV]] = LawRV
    _law: ClassVar[Law]
    # The names of the law's parameters, if it takes them in another order than `dist` does.
    _law_parameters: ClassVar[tuple[str, ...]] = ()

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Tensor:
        observed = kwargs.pop("observed", None)
        refuse_dates(observed)
        if observed is not None:
            for_model = inspect.signature(Continuous.__new__).parameters
            own = {key: value for key, value in kwargs.items() if key not in for_model}
            kwargs = cls._observing(observed, partial(cls.dist, *args, **own)) | kwargs
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def _observing(cls, observed: Any, dist: Callable[[], Tensor]) -> dict[str, Any]:
        """Return the keywords that tell PyMC of these data."""
        return {"observed": observed}

    @classmethod
    def dist(cls, *args: Any, **kwargs: Any) -> Tensor:
        return super().dist(*args, law=kwargs.pop("law", None) or cls._law, **kwargs)

    @classmethod
    def logp(cls, value: TensorLike, *args: Any, **kwargs: Any) -> Tensor:
        """Compute the log density. After `value` come the arguments of `dist`, in its order."""
        return pm.logp(cls.dist(*args, **kwargs), value, warn_rvs=False)

    @classmethod
    def support_point(cls, rv: Tensor, size: Size, *args: Any, **kwargs: Any) -> Tensor:
        return pt.full_like(rv, support_point(cls.dist(*args, **kwargs)))


class _OfMissing(Transform):
    """A scalar law's transform, for the entries of an observed variable that PyMC imputes."""

    ndim_supp = 0
    keeps_prior = True

    def __init__(self, whole: Transform) -> None:
        self.whole, self.name = whole, whole.name

    def _inputs(self, dist: Tensor, missing: Tensor) -> list[Tensor]:
        rng, size, *params = dist.owner.inputs
        return [rng, size, *(pt.broadcast_to(p, missing.shape)[missing] for p in params)]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.whole.forward(value, *self._inputs(*inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.whole.backward(value, *self._inputs(*inputs))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.whole.log_jac_det(value, *self._inputs(*inputs))


class ScalarFamily(Family):
    _rv_base = ScalarRV

    @classmethod
    def _observing(cls, observed: Any, dist: Callable[[], Tensor]) -> dict[str, Any]:
        if np.ma.is_masked(convert_observed_data(observed)):
            node = dist().owner
            if (transform := node.op.law.transform(node.op.law_params(node))) is not None:
                return {"observed": observed, "default_transform": _OfMissing(transform)}
        return {"observed": observed}

    @classmethod
    def logcdf(cls, value: TensorLike, *args: Any, **kwargs: Any) -> Tensor:
        """Compute the log cdf. The arguments are those of `logp`."""
        return pm.logcdf(cls.dist(*args, **kwargs), value, warn_rvs=False)

    @classmethod
    def logccdf(cls, value: TensorLike, *args: Any, **kwargs: Any) -> Tensor:
        """Compute the log of the upper tail. The arguments are those of `logp`."""
        return pm.logccdf(cls.dist(*args, **kwargs), value, warn_rvs=False)

    @classmethod
    def icdf(cls, value: TensorLike, *args: Any, **kwargs: Any) -> Tensor:
        """Compute a quantile. The arguments are those of `logp`."""
        return pm.icdf(cls.dist(*args, **kwargs), value, warn_rvs=False)


def _require_time_last(times: object, dims: object) -> None:
    """Use the names of dimensions, where there are any, to catch what equal lengths would hide."""
    if isinstance(times, pt.Variable) and isinstance(dims, tuple | list):
        own = modelcontext(None).named_vars_to_dims.get(times.name)
        if own and own[-1] is not None and own[-1] in dims and own[-1] != dims[-1]:
            raise ValueError(f"dims must end in {own[-1]!r}, the dimension of the times.")


def present_padding(times: Tensor) -> np.ndarray:
    """Say which times are padding, at the present values of any data. Random ones are not."""
    return np.array(False) if rvs_in_graph(times) else ~(times.eval(mode=Mode("py", None)) < np.inf)


class PathFamily(Family):
    """Its first argument is `times`."""

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Tensor:
        _require_time_last(args[0] if args else kwargs.get("times"), kwargs.get("dims"))
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def _observing(cls, observed: Any, dist: Callable[[], Tensor]) -> dict[str, Any]:
        """Put NaN at the padding, where PyMC would otherwise impute, or ArviZ find a reading."""
        node, data = dist().owner, convert_observed_data(observed)
        times = node.op.law_params(node)[0]
        if not data.ndim or not (is_padding := present_padding(times)).any():
            return {"observed": observed}
        if isinstance(data, pt.Variable):
            blanked = data if rvs_in_graph(data) else pt.switch(times < np.inf, data, np.nan)
            return {"observed": blanked}
        one_for_each_time(data.shape[-1], as_float(is_padding))
        values = np.where(is_padding, np.nan, np.ma.getdata(data))
        gaps = np.ma.getmaskarray(data) & ~is_padding
        return {"observed": np.ma.array(values, mask=gaps) if gaps.any() else pt.constant(values)}

    @classmethod
    def dist(cls, *args: Any, **kwargs: Any) -> Tensor:
        # PyMC drops the last axis of a path's shape unseen.
        if isinstance(shape := kwargs.get("shape"), int | tuple | list):
            lengths, times = convert_shape(shape), as_float(args[0][0])
            if lengths and times.ndim:
                one_for_each_time(lengths[-1], times)
        return super().dist(*args, **kwargs)
