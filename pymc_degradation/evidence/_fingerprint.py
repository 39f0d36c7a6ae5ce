"""Recognise whether two models were given the same data."""

import hashlib

from collections.abc import Iterable, Mapping

import numpy as np

from pymc_degradation._base.named_dims import lowered
from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation.evidence._density import ModelDensity

# Digests by kind, the most telling first.
type Fingerprint = dict[str, str]


def digest(*columns: np.ndarray) -> str:
    """Hash rows of numbers, whatever their order and their last few digits."""
    with np.errstate(over="ignore"):
        table = np.nan_to_num(np.array([np.ravel(c) for c in columns], "float32")) + np.float32(0)
    return hashlib.sha256(table[:, np.lexsort(table)].tobytes()).hexdigest()


def fingerprint(density: ModelDensity) -> Fingerprint:
    """Digest the observed values, and any further data that an Op names in `recorded_data`."""
    if not density.observed:
        return {}
    found = {}
    rvs = density.model.observed_RVs
    if all(hasattr(rv.owner.op, "recorded_data") for rv in rvs):
        parts = [numpy_function([], lowered(rv.owner.op.recorded_data(rv.owner)))() for rv in rvs]
        found["records"] = digest(*np.hstack(parts))
    return found | {
        "values": digest(np.concatenate([x.ravel() for x in density.observed.values()]))
    }


def require_same_data(fingerprints: Mapping[str, Fingerprint]) -> None:
    """Compare every pair by the most telling digest that both have."""
    names: Iterable[tuple[str, str]] = (
        (a, b) for a in fingerprints for b in fingerprints if a != b
    )
    for first, second in names:
        a, b = fingerprints[first], fingerprints[second]
        kind = next((kind for kind in a if kind in b), None)
        if kind is not None and a[kind] != b[kind]:
            raise ValueError(
                f"{first!r} and {second!r} were fitted to different data, so their marginal "
                "likelihoods cannot be compared."
            )
