"""The laws of a gauge's errors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from numpy.random import Generator
from scipy import special

from pymc_degradation._base import arguments
from pymc_degradation.distributions._internal import (
    LogNormalLaw,
    LogStudentLaw,
    NormalLaw,
    ScalarLaw,
    StudentLaw,
    evaluate,
)
from pymc_degradation.special._internal import DEGREES_OF_FREEDOM

type NoiseSetting = bool | Literal["student"]


@dataclass(frozen=True)
class Noise(ABC):
    """The law of a gauge's errors, which are independent, symmetric and of scale `sigma`.

    Its methods take `errors` in units of sigma.
    """

    # That of a reading by its true level and sigma, and of one whose log has the error.
    law: ClassVar[ScalarLaw]
    law_if_on_log: ClassVar[ScalarLaw]

    @abstractmethod
    def draw(self, rng: Generator, levels: np.ndarray, sigma: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def log_cdf(self, errors: np.ndarray) -> np.ndarray: ...

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        return evaluate(self.law.quantile, np.log(shares), 0.0, 1.0, upper=False)

    def as_standard_normal(self, errors: np.ndarray) -> np.ndarray:
        """Return the normal variables with the same ranks."""
        return -np.sign(errors) * special.ndtri_exp(self.log_cdf(-np.abs(errors)))

    def weights(self, errors: np.ndarray) -> np.ndarray:
        """Return those with which least squares comes near the maximum of the likelihood."""
        return np.ones_like(errors)


class _NormalNoise(Noise):
    law = NormalLaw()
    law_if_on_log = LogNormalLaw()

    def draw(self, rng: Generator, levels: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return rng.normal(levels, sigma)

    def log_cdf(self, errors: np.ndarray) -> np.ndarray:
        return special.log_ndtr(errors)

    def as_standard_normal(self, errors: np.ndarray) -> np.ndarray:
        return errors


class _StudentNoise(Noise):
    law = StudentLaw()
    law_if_on_log = LogStudentLaw()

    def draw(self, rng: Generator, levels: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(levels), np.shape(sigma))
        return levels + sigma * rng.standard_t(DEGREES_OF_FREEDOM, shape)

    def log_cdf(self, errors: np.ndarray) -> np.ndarray:
        smaller_tail = special.stdtr(DEGREES_OF_FREEDOM, -np.abs(errors))
        with np.errstate(divide="ignore"):
            return np.where(errors < 0, np.log(smaller_tail), np.log1p(-smaller_tail))

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        return special.stdtrit(DEGREES_OF_FREEDOM, shares)

    def weights(self, errors: np.ndarray) -> np.ndarray:
        return (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + errors**2)


NORMAL_NOISE, STUDENT_NOISE = _NormalNoise(), _StudentNoise()


def checked_noise(noise: object, may_be_absent: bool = True) -> NoiseSetting:
    if isinstance(noise, str) and noise == "student":
        return "student"
    if isinstance(noise, str) or not (arguments.flag("noise", noise) or may_be_absent):
        wanted = "True or False, or 'student'" if may_be_absent else "True or 'student'"
        arguments.refuse("noise", wanted, noise)
    return bool(noise)
