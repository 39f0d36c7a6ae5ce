"""Priors as plain data. The names in here are part of the saved format."""

import dataclasses
import math

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc.distributions.distribution import Continuous, support_point
from pymc.distributions.truncated import TruncatedRV
from pytensor.tensor.random.op import RandomVariable

from pymc_degradation._base.arguments import Record
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._internal import (
    BirnbaumSaundersLaw,
    GammaLaw,
    ImproperReciprocalLaw,
    Law,
    LawRV,
    LogLogisticLaw,
    LogNormalLaw,
    ShiftedLaw,
    SkewNormalLaw,
    TruncatedLaw,
    WeibullLaw,
    make_rv,
)
from pymc_degradation.priors._spec import DefaultPrior, PriorSpec

_LAWS: dict[str, Callable[..., Law]] = {
    "birnbaum_saunders": BirnbaumSaundersLaw,
    "gamma": GammaLaw,
    "log_logistic": LogLogisticLaw,
    "lognormal": LogNormalLaw,
    "reciprocal": ImproperReciprocalLaw,
    "shifted": ShiftedLaw,
    "skew_normal": SkewNormalLaw,
    "truncated": TruncatedLaw,
    "weibull": WeibullLaw,
}


class _NotDataError(Exception):
    """The prior holds code."""


@cache
def _pymc_families() -> dict[str, type[Continuous]]:
    classes = {name: getattr(pm.distributions, name) for name in pm.distributions.__all__}
    return {
        n: c
        for n, c in classes.items()
        if getattr(c, "rv_type", None) and issubclass(c, Continuous)
    }


def _numbers(tensors: Iterable[Tensor]) -> list[Any]:
    return [x.tolist() for x in numpy_function([], list(tensors))()]


def _encode_law(law: Law) -> Record:
    name = next((name for name, kind in _LAWS.items() if type(law) is kind), None)
    if name is None:
        raise _NotDataError
    fields = {field.name: getattr(law, field.name) for field in dataclasses.fields(law)}
    return {"name": name} | {
        k: _encode_law(v) if isinstance(v, Law) else v for k, v in fields.items()
    }


def _decode_law(record: Record) -> Law:
    fields = {
        k: _decode_law(v) if isinstance(v, dict) else v for k, v in record.items() if k != "name"
    }
    return _LAWS[record["name"]](**fields)


def _encode_dist(dist: Tensor) -> Record:
    op, inputs = dist.owner.op, dist.owner.inputs
    if isinstance(op, LawRV):
        return {
            "kind": "law",
            "law": _encode_law(op.law),
            "params": _numbers(op.law_params(dist.owner)),
        }
    if isinstance(op, TruncatedRV):
        base = op.base_rv_op.make_node(*inputs[:-2]).default_output()
        return {"kind": "truncated", "base": _encode_dist(base), "ends": _numbers(inputs[-2:])}
    if isinstance(op, pm.Mixture) and all(part.ndim == 0 for part in inputs[2:]):
        return {
            "kind": "mixture",
            "weights": _numbers(inputs[1:2])[0],
            "parts": list(map(_encode_dist, inputs[2:])),
        }
    for name, family in _pymc_families().items():
        if type(op) is family.rv_type:
            return {"kind": "pymc", "name": name, "params": _numbers(op.dist_params(dist.owner))}
    raise _NotDataError


def encode_prior(prior: PriorSpec) -> Record:
    """Describe a prior; the kind is "code" if data cannot."""
    if isinstance(prior, float):
        return {"kind": "fixed", "value": prior}
    if isinstance(prior, DefaultPrior):
        return {"kind": "default", **dataclasses.asdict(prior)}
    try:
        record = _encode_dist(prior)
    except _NotDataError:
        return {"kind": "code"}
    # A later PyMC may order a distribution's parameters otherwise; this lets `decode_prior` notice.
    point = _numbers([support_point(prior)])[0]
    return record | {"check": [point, _log_density(prior, point)]}


def _log_density(dist: Tensor, point: float) -> float:
    return _numbers([pm.logp(dist, as_float(point))])[0]


def _variable_of(rv_op: Any, *params: Tensor) -> Tensor:
    """Create a variable from a PyMC distribution's `rv_op` and that Op's own parameters."""
    if isinstance(rv_op, RandomVariable):
        return rv_op(*params, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]
    return rv_op(*params)


def decode_prior(record: Record) -> PriorSpec | None:
    """Rebuild a prior, or return None if the user must supply it."""
    kind, params = record["kind"], [as_float(x) for x in record.get("params", ())]
    if kind == "code":
        return None
    if kind == "fixed":
        return float(record["value"])
    if kind == "default":
        return DefaultPrior(
            **{field.name: record[field.name] for field in dataclasses.fields(DefaultPrior)}
        )
    if kind == "law":
        dist = make_rv(*params, law=_decode_law(record["law"]))
    elif kind == "truncated":
        dist = pm.Truncated.dist(decode_prior(record["base"]), *map(as_float, record["ends"]))
    elif kind == "mixture":
        dist = pm.Mixture.dist(record["weights"], list(map(decode_prior, record["parts"])))
    else:
        dist = _variable_of(_pymc_families()[record["name"]].rv_op, *params)
    if "check" in record and not math.isclose(
        _log_density(dist, record["check"][0]), record["check"][1], abs_tol=1e-5
    ):
        return None
    return dist
