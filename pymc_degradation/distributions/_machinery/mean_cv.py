"""The signatures that the gamma, Wiener and inverse Gaussian distributions share."""

from typing import Any, ClassVar

from pytensor.tensor import TensorLike

from pymc_degradation._base.tensors import Tensor
from pymc_degradation.distributions._machinery.family import PathFamily, ScalarFamily
from pymc_degradation.distributions._machinery.process import MeanCVProcess
from pymc_degradation.distributions._machinery.process_laws import IncrementLaw, PassageLaw, PathLaw


class MeanCVIncrement(ScalarFamily):
    _process: ClassVar[MeanCVProcess]
    _law_parameters = ("start", "end", "level", "mu", "nu", "power")

    @classmethod
    def dist(
        cls,
        start: TensorLike,
        end: TensorLike,
        mu: TensorLike,
        nu: TensorLike,
        power: TensorLike = 1,
        **kwargs: Any,
    ) -> Tensor:
        params = [start, end, 0.0, mu, nu, power]
        return super().dist(params, law=IncrementLaw(cls._process), **kwargs)


class MeanCVPath(PathFamily):
    _process: ClassVar[MeanCVProcess]

    @classmethod
    def dist(
        cls, times: TensorLike, mu: TensorLike, nu: TensorLike, power: TensorLike = 1, **kwargs: Any
    ) -> Tensor:
        return super().dist([times, mu, nu, power], law=PathLaw(cls._process), **kwargs)


class MeanCVPassageTime(ScalarFamily):
    _process: ClassVar[MeanCVProcess]
    _law_parameters = ("threshold", "start", "level", "mu", "nu", "power")

    @classmethod
    def dist(
        cls,
        threshold: TensorLike,
        mu: TensorLike,
        nu: TensorLike,
        power: TensorLike = 1,
        start: TensorLike = 0,
        level: TensorLike = 0,
        **kwargs: Any,
    ) -> Tensor:
        params = [threshold, start, level, mu, nu, power]
        return super().dist(params, law=PassageLaw(cls._process), **kwargs)
