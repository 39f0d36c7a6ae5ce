"""Recognise whether two models were given the same data."""

import hashlib

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from pymc_degradation._base.numpy_mode import numpy_function
from pymc_degradation._base.tensors import lowered
from pymc_degradation.evidence._density import ModelDensity

# Digests by kind, the most telling first.
type Fingerprint = dict[str, str]


def digest(*columns: np.ndarray, counts: np.ndarray | None = None) -> str:
    """Hash rows of numbers, whatever their order and their last few digits.

    A row with a count is the same as so many copies of it.
    """
    with np.errstate(over="ignore"):
        table = np.nan_to_num(np.array([np.ravel(c) for c in columns], "float32")) + np.float32(0)
    rows, position = np.unique(table, axis=1, return_inverse=True)
    totals = np.bincount(position, counts).astype("int64")
    return hashlib.sha256(rows[:, totals > 0].tobytes() + totals[totals > 0].tobytes()).hexdigest()


def fingerprint(density: ModelDensity) -> Fingerprint:
    """Digest the observed values, and what an Op adds in `recorded_data` and `recorded_counts`."""
    if not density.observed:
        return {}
    records, counts = [], []
    for rv in density.model.observed_RVs:
        op, own = rv.owner.op, np.ones(density.observed[rv.name].size)
        if hasattr(op, "recorded_data"):
            graphs = [op.recorded_counts(rv.owner), *op.recorded_data(rv.owner)]
            own, *columns = numpy_function([], lowered(graphs))()
            records.append(columns)
        counts.append(own)
    columns_by_kind = {"records": np.hstack(records)} if len(records) == len(counts) else {}
    columns_by_kind["values"] = np.hstack([x.reshape(1, -1) for x in density.observed.values()])
    return {kind: digest(*x, counts=np.hstack(counts)) for kind, x in columns_by_kind.items()}


def require_same_data(fingerprints: Mapping[str, Fingerprint]) -> None:
    """Compare every pair by the most telling digest that both have."""
    for first, second in permutations(fingerprints, 2):
        a, b = fingerprints[first], fingerprints[second]
        kind = next((kind for kind in a if kind in b), None)
        if kind is not None and a[kind] != b[kind]:
            raise ValueError(
                f"{first!r} and {second!r} were fitted to different data, so their marginal "
                "likelihoods cannot be compared."
            )
