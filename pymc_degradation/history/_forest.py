"""A quantile forest (Meinshausen 2006) for censored outcomes, kept as plain arrays.

Each of its extremely randomised trees (Geurts, Ernst and Wehenkel 2006) is grown on some of the
failed units. A query weighs the rows that share its leaves, those of survivors too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from numpy.random import Generator
from scipy import sparse

_TREES = 60
_SHARE_OF_UNITS = 0.7
_MIN_ROWS_IN_LEAF = 5
_SHARE_OF_FEATURES = 0.6


def kaplan_meier_quantiles(
    values: np.ndarray, is_seen: np.ndarray, weights: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return them for each row of `weights`. One that the estimate does not reach is NaN."""
    order = np.lexsort((~is_seen, values))
    values, weights = np.append(values[order], np.nan), weights[:, order]
    at_risk = weights[:, ::-1].cumsum(axis=1)[:, ::-1]
    cdf = 1 - np.cumprod(1 - weights * is_seen[order] / np.maximum(at_risk, 1e-300), axis=1)
    return values[np.array([np.searchsorted(row, levels) for row in cdf])]


@dataclass(frozen=True)
class Forest:
    """The nodes of all the trees in one list. A leaf has the `feature` -1.

    `has_seen` says by tree and unit whether the tree was grown on that unit.
    """

    roots: np.ndarray
    feature: np.ndarray
    cut: np.ndarray
    below: np.ndarray
    above: np.ndarray
    has_seen: np.ndarray

    @classmethod
    def grown(
        cls, features: np.ndarray, targets: np.ndarray, has_failed: np.ndarray, rng: Generator
    ) -> Self:
        """Take `features` and `targets` by unit and landmark."""
        from sklearn.tree import ExtraTreeRegressor

        failed, trees = np.flatnonzero(has_failed), []
        has_seen = np.zeros((_TREES, len(has_failed)), "int8")
        for seen in has_seen:
            units = rng.choice(failed, round(_SHARE_OF_UNITS * len(failed)), replace=False)
            seen[units] = 1
            tree = ExtraTreeRegressor(
                min_samples_leaf=_MIN_ROWS_IN_LEAF,
                max_features=_SHARE_OF_FEATURES,
                random_state=int(rng.integers(2**31)),
            )
            trees.append(tree.fit(np.vstack(list(features[units])), targets[units].ravel()).tree_)
        sizes = np.array([tree.node_count for tree in trees])
        roots = sizes.cumsum() - sizes
        return cls(
            roots,
            np.concatenate([tree.feature.clip(-1) for tree in trees]).astype("int16"),
            np.concatenate([tree.threshold for tree in trees]),
            np.concatenate([tree.children_left for tree in trees]) + roots.repeat(sizes),
            np.concatenate([tree.children_right for tree in trees]) + roots.repeat(sizes),
            has_seen,
        )

    def leaves(self, features: np.ndarray) -> np.ndarray:
        """Return the leaf of each row in each tree."""
        nodes = np.tile(self.roots, len(features))
        going = np.flatnonzero(self.feature[nodes] >= 0)
        while len(going):
            at = nodes[going]
            is_below = features[going // len(self.roots), self.feature[at]] <= self.cut[at]
            nodes[going] = np.where(is_below, self.below[at], self.above[at])
            going = going[self.feature[nodes[going]] >= 0]
        return nodes.reshape(len(features), -1)

    def by_leaf(self, features: np.ndarray, votes: np.ndarray | float = 1.0) -> sparse.csr_array:
        """Return a matrix by row and node, with each tree's vote at the row's leaf."""
        leaves = self.leaves(features)
        entries = np.broadcast_to(votes, leaves.shape).ravel()
        starts = np.arange(len(leaves) + 1) * leaves.shape[1]
        return sparse.csr_array((entries, leaves.ravel(), starts), (len(leaves), len(self.cut)))
