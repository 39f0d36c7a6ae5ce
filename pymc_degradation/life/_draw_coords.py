"""The labels of an answer's draws, and the posterior draw behind each.

An answer may use only some of a posterior's draws, use one twice, or mix those of several models.
Its rows are therefore paired with another answer's by their origin, and never by their position.
"""

import zlib

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

_DIMS = ("chain", "draw")
# A place that holds another draw than its own gets a multiple of this added to its label.
_BEYOND_LABELS = 1_000_000


class _Source(NamedTuple):
    """A whole posterior, with one element of each variable by which to recognise its draws."""

    chains: pd.Index
    draws: pd.Index
    values: dict[tuple[str, ...], np.ndarray]
    weight: float = 1.0

    @classmethod
    def of(cls, posterior: xr.Dataset) -> Self:
        values = {}
        for name, x in posterior.data_vars.items():
            if set(_DIMS) <= set(x.dims) and x.size and x.dtype.kind in "fiub":
                others = [dim for dim in x.dims if dim not in _DIMS]
                key = str(name), *(str(x.get_index(dim)[0]) for dim in others)
                first = x.variable.isel(dict.fromkeys(others, 0))
                values[key] = first.transpose(*_DIMS).to_numpy().flatten()
        return cls(posterior.get_index("chain"), posterior.get_index("draw"), values)

    def places_in(self, other: "_Source") -> np.ndarray | None:
        """Return each draw's position in `other`, or -1; None if that is another posterior."""
        chain, draw = (
            np.arange(len(own)) if own.equals(theirs) else theirs.get_indexer(own)
            for own, theirs in [(self.chains, other.chains), (self.draws, other.draws)]
        )
        found = ((chain[:, None] >= 0) & (draw >= 0)).ravel()
        places = np.where(found, (chain[:, None] * len(other.draws) + draw).ravel(), -1)
        common = self.values.keys() & other.values.keys()
        pairs = [(self.values[key][found], other.values[key][places[found]]) for key in common]
        agrees = all(np.array_equal(own, theirs, equal_nan=True) for own, theirs in pairs)
        # Two models may well share a constant.
        is_telling = self.values.keys() == other.values.keys() or any(
            len(np.unique(own)) > 1 for own, _ in pairs
        )
        return places if agrees and is_telling and self.weight == other.weight else None


@dataclass(frozen=True, eq=False)
class DrawCoords(Mapping[str, pd.Index]):
    """The coordinates "chain" and "draw".

    By chain and draw, `source` says which of the `sources` gave it, and `position` which of that
    posterior's draws it is, counted through all the chains.
    """

    chains: pd.Index
    draws: pd.Index
    sources: tuple[_Source, ...]
    source: np.ndarray
    position: np.ndarray

    @classmethod
    def of(cls, posterior: xr.Dataset) -> Self:
        whole = _Source.of(posterior)
        shape = len(whole.chains), len(whole.draws)
        position = np.arange(shape[0] * shape[1]).reshape(shape)
        return cls(whole.chains, whole.draws, (whole,), np.zeros(shape, int), position)

    def __getitem__(self, dim: str) -> pd.Index:
        return {"chain": self.chains, "draw": self.draws}[dim]

    def __iter__(self) -> Iterator[str]:
        return iter(_DIMS)

    def __len__(self) -> int:
        return len(_DIMS)

    @property
    def sizes(self) -> dict[str, int]:
        return {dim: len(labels) for dim, labels in self.items()}

    def of_each_chain(self, draws: np.ndarray | slice) -> Self:
        source, position = self.source[:, draws], self.position[:, draws]
        return replace(self, draws=self.draws[draws], source=source, position=position)

    def resampled(self, rows: np.ndarray) -> Self:
        """Fill each place with the draw in that row.

        A label under which some chain now has another draw is changed to one that no other
        resampling is likely to use, so that xarray aligns it with nothing.
        """
        source, position = (x.ravel()[rows].reshape(x.shape) for x in (self.source, self.position))
        has_moved = (position != self.position).any(axis=0)
        offset = _BEYOND_LABELS * (1 + zlib.crc32(position.tobytes()) % _BEYOND_LABELS)
        return replace(
            self, draws=self.draws + offset * has_moved, source=source, position=position
        )

    def in_average(
        self, labels: np.ndarray, candidates: Sequence[Self], weights: Sequence[float], own: int
    ) -> Self:
        """Take these draws of the candidate at the position `own` for part of an average."""
        pairs = zip(candidates, weights, strict=True)
        sources = tuple(x.sources[0]._replace(weight=weight) for x, weight in pairs)
        draws, source = pd.Index(labels, name="draw"), np.full(self.source.shape, own)
        return replace(self, draws=draws, sources=sources, source=source)

    def followed_by(self, others: Sequence[Self]) -> Self:
        """Join parts of one average, chain by chain."""
        return replace(
            self,
            draws=self.draws.append([x.draws for x in others]),
            source=np.hstack([x.source for x in (self, *others)]),
            position=np.hstack([x.position for x in (self, *others)]),
        )

    @property
    def has_repeats(self) -> bool:
        """Whether some draws stand in for others, which new readings have ruled out."""
        identity = self.position * len(self.sources) + self.source
        return len(np.unique(identity)) < identity.size

    def rows_in(self, other: "DrawCoords") -> np.ndarray | None:
        """Return the row of `other` that goes with each of these; None if it lacks these draws.

        If `other` does without some candidates of an average, then those say nothing about it,
        and their rows go with all of its own evenly.
        """
        if len(self.sources) != len(other.sources):
            return None
        rows, position = np.full(self.source.size, -1), self.position.ravel()
        for i, (own, theirs) in enumerate(zip(self.sources, other.sources, strict=True)):
            if (places := own.places_in(theirs)) is None:
                return None
            if len(offered := np.flatnonzero(other.source == i)):
                # The spare entry at the end answers for the place -1.
                row_at = np.full(len(theirs.chains) * len(theirs.draws) + 1, -1)
                row_at[other.position.ravel()[offered]] = offered
                wanted = self.source.ravel() == i
                rows[wanted] = row_at[places[position[wanted]]]
                if (rows[wanted] < 0).any():
                    return None
        free = np.flatnonzero(rows < 0)
        rows[free] = (np.arange(len(free)) + 0.5) * other.source.size // max(len(free), 1)
        return rows
