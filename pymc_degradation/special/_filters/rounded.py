"""The probability that a monotone path lies in a given cell at each reading.

Levels are on the scale on which a step's rise has the mean and variance a. The rows of `cells`
are each step's a, how far the cell's lower edge lies above the one before, and the cell's width.
The first column is the start, which is uniform in its cell. An a of 0 marks a repeated reading,
and a negative one ends the path.

The recursion runs backwards, on Gauss-Legendre nodes in each cell (Nyström's method). Where the
density of the rise is singular or narrower than the nodes can follow, its tails give the
probability of reaching the cell, and the nodes only say where in it the path lands.

A law is three functions: `constant(a)` and `varying(a, x)` add up to the log density, and
`tail(xp, a, x, upper)` is a log tail. Each returns its value and then its derivatives.
"""

import math

from typing import Any

import numpy as np

from pymc_degradation.special._kernels import scalar_math as xp
from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI, unit_legendre
from pymc_degradation.special._kernels.gamma import log_gamma_density
from pymc_degradation.special._kernels.scalar_math import jitable

type Array = np.ndarray
# A log probability, and its derivatives in a, in the cell's position and in its width.
type Term = tuple[float, float, float, float]

_SIZES = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128])
_FIRST = _SIZES.cumsum() - _SIZES
_NODES, _WEIGHTS = np.hstack([unit_legendre(size) for size in _SIZES])
# Each node stands for the bin that starts here and is as wide as its weight.
_EDGES = np.hstack([w.cumsum() - w for w in np.split(_WEIGHTS, _FIRST[1:])])
_LOG_WEIGHTS = np.log(_WEIGHTS)

# From this a on, the density is smooth at 0.
_SMOOTH = 16.0
_NEGLIGIBLE = 20.0
_TIE = 1e-6


@jitable
def gamma_constant(a: float) -> tuple[float, float]:
    at_mean = log_gamma_density(xp, a, a)
    return at_mean[0], at_mean[1]


@jitable
def gamma_varying(a: float, x: float) -> tuple[float, float, float]:
    log_ratio = math.log(x / a)
    return (a - 1) * log_ratio - (x - a), log_ratio, (a - 1) / x - 1


@jitable
def invgauss_constant(a: float) -> tuple[float, float]:
    return math.log(a) - LOG_SQRT_2PI, 1 / a


@jitable
def invgauss_varying(a: float, x: float) -> tuple[float, float, float]:
    excess = (x - a) / x
    return -0.5 * excess * (x - a) - 1.5 * math.log(x), excess, excess * (excess / 2 - 1) - 1.5 / x


@jitable
def _log_mass(tail: Any, a: float, offset: float, width: float, left: float, right: float) -> Term:
    """Compute the log probability of a rise between offset + width * (left, right)."""
    low, high = offset + width * left, offset + width * right
    if low <= 0:
        value, d_a, d_x = tail(xp, a, high, 0.0)[:3]
        return value, d_a, d_x, d_x * right
    side = 1.0 if low > a else 0.0
    if side:
        low, high, left, right = high, low, right, left
    larger, smaller = tail(xp, a, high, side), tail(xp, a, low, side)
    if not larger[0] > smaller[0]:
        return -math.inf, 0.0, 0.0, 0.0
    odds = 1 / math.expm1(larger[0] - smaller[0])
    d_larger, d_smaller = (1 + odds) * larger[2], -odds * smaller[2]
    return (
        larger[0] - math.log1p(odds),
        larger[1] + odds * (larger[1] - smaller[1]),
        d_larger + d_smaller,
        d_larger * right + d_smaller * left,
    )


@jitable
def _nodes_wanted(a: float, distance: float, width: float) -> float:
    """Say how many nodes a cell needs for one step, whose other cell is `distance` away."""
    for_peak = 1.2 * width / math.sqrt(max(a, 1.0))
    if distance < 0.5 * width:
        return for_peak + (11 if a < 3 else 7 if a < _SMOOTH else 5)
    return for_peak + (1.5 if distance > 5 * width else 3)


@jitable
def _choose_nodes(cells: Array) -> Array:
    a, gap, width = cells[0], cells[1], cells[2]
    wanted = np.zeros(len(a))
    for i in range(1, len(a)):
        for j in (i - 1, i):
            wanted[j] = max(wanted[j], _nodes_wanted(a[i], gap[i] - width[i - 1], width[j]))
    return wanted * (width > 0)


@jitable
def _rule(wanted: float) -> tuple[int, int]:
    """Return where a rule of at least that many nodes starts, and its size."""
    rule = min(int(np.searchsorted(_SIZES, wanted)), len(_SIZES) - 1)
    return _FIRST[rule], _SIZES[rule]


@jitable
def _step(
    constant: Any,
    varying: Any,
    tail: Any,
    a: float,
    offsets: Array,
    width: float,
    wanted: float,
    ahead: Array,
    moves: Array,
    terms: Array,
) -> None:
    """Go back one step, to sources from which the cell's lower edge is `offsets` away.

    `ahead` is the log probability of the later readings from each of the cell's nodes. For each
    source this fills in a `Term` for those readings and this one, and the law of its next node.
    """
    first, size = _rule(wanted)
    base, base_d_a = constant(a)
    base += math.log(width)
    bins = np.empty((size, 4))
    for j in range(len(offsets)):
        offset = offsets[j]
        terms[j, 0] = -math.inf
        if not offset + width > 0:
            continue
        # Walk both ways from the mean rise, for as long as the nodes matter.
        centre = min(np.searchsorted(_NODES[first : first + size], (a - offset) / width), size - 1)
        low, high = centre, centre + 1
        peak = best = -math.inf
        for direction in (1, -1):
            k = centre if direction > 0 else centre - 1
            while 0 <= k < size:
                node, left, weight = _NODES[first + k], _EDGES[first + k], _WEIGHTS[first + k]
                if not offset + width * (left + weight) > 0:
                    break
                if offset + width * (left - 0.3 * weight) < 0:
                    term = _log_mass(tail, a, offset, width, left, left + weight)
                else:
                    value, d_a, d_x = varying(a, offset + width * node)
                    value += base + _LOG_WEIGHTS[first + k]
                    term = value, d_a + base_d_a, d_x, d_x * node + 1 / width
                bins[k, 0], bins[k, 1], bins[k, 2], bins[k, 3] = term
                low, high = min(low, k), max(high, k + 1)
                peak, best = max(peak, term[0]), max(best, term[0] + ahead[k])
                if term[0] < peak - _NEGLIGIBLE and term[0] + ahead[k] < best - _NEGLIGIBLE:
                    break
                k += direction
        if not best > -math.inf:
            continue
        value, d_a, d_x, d_width = _total(bins, ahead, 1.0, best, low, high, moves[j])
        if (a < _SMOOTH and offset < 0.5 * width) or wanted > size:
            exact = _log_mass(tail, a, offset, width, 0.0, 1.0)
            rough = _total(bins, ahead, 0.0, peak, low, high, moves[-1])
            value, d_a = value + exact[0] - rough[0], d_a + exact[1] - rough[1]
            d_x, d_width = d_x + exact[2] - rough[2], d_width + exact[3] - rough[3]
        terms[j, 0], terms[j, 1], terms[j, 2], terms[j, 3] = value, d_a, d_x, d_width


@jitable
def _total(
    bins: Array, ahead: Array, use_ahead: float, largest: float, low: int, high: int, shares: Array
) -> Term:
    """Add up the bins from `low` to `high`, and record each one's share."""
    total = d_a = d_x = d_width = 0.0
    for k in range(low, high):
        share = math.exp(bins[k, 0] + (ahead[k] if use_ahead else 0.0) - largest)
        shares[k] = share
        if share > 0:
            total += share
            d_a += share * bins[k, 1]
            d_x += share * bins[k, 2]
            d_width += share * bins[k, 3]
    scale = 1 / total
    for k in range(low, high):
        shares[k] *= scale
    return largest + math.log(total), d_a * scale, d_x * scale, d_width * scale


@jitable
def _backward(
    constant: Any, varying: Any, tail: Any, cells: Array, wanted: Array
) -> tuple[float, list[Array], list[Array]]:
    """Return the log probability, and the `moves` and `terms` of each step, the start first."""
    a, gap, width = cells[0], cells[1], cells[2]
    all_moves, all_terms = [], []
    ahead = np.zeros(_rule(wanted[-1])[1])
    for i in range(len(a) - 1, 0, -1):
        first, size = _rule(wanted[i - 1])
        offsets = gap[i] - width[i - 1] * _NODES[first : first + size]
        # The last row of the moves is scratch space.
        moves, terms = np.zeros((size + 1, len(ahead))), np.zeros((size, 4))
        _step(constant, varying, tail, a[i], offsets, width[i], wanted[i], ahead, moves, terms)
        all_moves.append(moves)
        all_terms.append(terms)
        ahead = terms[:, 0].copy()
    first, size = _rule(wanted[0])
    bins, moves = np.zeros((size, 4)), np.zeros((2, size))
    for k in range(size):
        bins[k, 0] = _LOG_WEIGHTS[first + k]
    value = _total(bins, ahead, 1.0, ahead.max(), 0, size, moves[0])[0]
    all_moves.append(moves)
    all_terms.append(bins)
    return value if value < math.inf else -math.inf, all_moves[::-1], all_terms[::-1]


@jitable
def _condense(cells: Array, merge: bool) -> tuple[Array, Array]:
    """Drop padding and repeats and, if `merge`, the ties that their neighbours imply.

    Returns the cells that are left, none if the path is impossible, and the position among them
    that stands for each column (-1 for padding).
    """
    a, gap, width = cells[0], cells[1], cells[2]
    kept, place = np.zeros(cells.shape), np.full(len(a), -1)
    kept[2, 0], place[0] = width[0], 0
    n, was_tie, possible = 0, False, 0 <= width[0] < math.inf
    for i in range(1, len(a)):
        if a[i] < 0:
            break
        tie = abs(gap[i]) <= _TIE * width[i]
        possible = possible and a[i] + abs(gap[i]) + width[i] < 1e150 and width[i] > 1e-150
        possible = possible and (a[i] > 1e-150 or tie)
        if a[i] > 0:
            n += not (merge and tie and was_tie)
            kept[0, n] += a[i]
            kept[1, n] += gap[i]
            kept[2, n], was_tie = width[i], tie
        place[i] = n
    return kept[:, : (n + 1) * possible].copy(), place


@jitable
def log_probabilities(constant: Any, varying: Any, tail: Any, cells: Array) -> tuple[Array, Array]:
    """Take `cells` with a first axis of units; return their log probabilities and gradients."""
    values, gradients = np.full(len(cells), -math.inf), np.zeros(cells.shape)
    for unit in range(len(cells)):
        kept, place = _condense(cells[unit], True)
        if not kept.shape[1]:
            continue
        wanted = _choose_nodes(kept)
        values[unit], moves, terms = _backward(constant, varying, tail, kept, wanted)
        if values[unit] == -math.inf:
            continue
        # A derivative is the mean of its step's, over where the path is given all readings.
        slopes, shares = np.zeros(kept.shape), moves[0][0]
        for i in range(1, len(moves)):
            first, term, move = _rule(wanted[i - 1])[0], terms[i], moves[i]
            onward = np.zeros(move.shape[1])
            for j in range(len(shares)):
                if shares[j] > 0:
                    for row in range(3):
                        slopes[row, i] += shares[j] * term[j, row + 1]
                    slopes[2, i - 1] -= shares[j] * term[j, 2] * _NODES[first + j]
                    for k in range(len(onward)):
                        onward[k] += shares[j] * move[j, k]
            shares = onward
        for i in range(len(place) - 1, -1, -1):
            if place[i] >= 0 and (i == 0 or cells[unit, 0, i] > 0):
                for row in range(3):
                    gradients[unit, row, i] = slopes[row, place[i]]
                slopes[2, place[i]] = 0.0  # merged cells have the width of the last one
    return values, gradients


@jitable
def positions(constant: Any, varying: Any, tail: Any, cells: Array, uniform: Array) -> Array:
    """Draw how far above each cell's lower edge the path lies, from one uniform number each."""
    heights = np.full(uniform.shape, np.nan)
    for unit in range(len(cells)):
        kept, place = _condense(cells[unit], False)
        if not kept.shape[1]:
            continue
        wanted = _choose_nodes(kept)
        value, moves, _ = _backward(constant, varying, tail, kept, wanted)
        if value == -math.inf:
            continue
        drawn, node = np.empty(len(moves)), 0
        for i in range(len(moves)):
            shares, left = moves[i][node], uniform[unit, i]
            for k in range(len(shares)):
                if shares[k] > 0:
                    node, within = k, min(left / shares[k], 1.0)
                    left -= shares[k]
                    if left < 0:
                        break
            at = _rule(wanted[i])[0] + node
            drawn[i] = kept[2, i] * (_EDGES[at] + within * _WEIGHTS[at])
            if i:
                drawn[i] = max(drawn[i], drawn[i - 1] - kept[1, i])
        for i in range(len(place)):
            if place[i] >= 0:
                heights[unit, i] = drawn[place[i]]
    return heights
