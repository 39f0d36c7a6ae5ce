"""The probability that a monotone path lies in a given cell at each reading.

Levels are on the scale on which a step's rise has the mean and variance a. The rows of `cells`
are each step's a, how far the cell's lower edge lies above the one before, and the cell's width.
The first column is the start, which is uniform in its cell. An a of 0 marks a repeated reading,
and a negative one ends the path.

The recursion runs backwards, on Gauss-Legendre nodes in each cell (Nyström's method). Where the
density of the rise is singular or narrower than the nodes can follow, its tails give the
probability of reaching the cell, and the nodes only say where in it the path lands.

A law is three functions: `constant(a)` and `varying(a, x)` add up to the log density, and
`mass(a, constant(a), low, high)` is the log probability of a rise between two values. Each returns
its value and then its derivatives. Most of the work is `varying` and an exponential for every pair
of nodes, so both are plain arithmetic in long loops, which use vector instructions.
"""

import math

from typing import Any

import numpy as np

from pymc_degradation.special._kernels import scalar_math as xp
from pymc_degradation.special._kernels.elementary import LOG_SQRT_2PI, unit_legendre
from pymc_degradation.special._kernels.gamma import log_gamma_density, log_gamma_tail
from pymc_degradation.special._kernels.inverse_gaussian import log_invgauss_tail
from pymc_degradation.special._kernels.scalar_math import inlined, jitable, vectorisable

type Array = np.ndarray
# A log probability, and its derivatives in a, in the cell's position and in its width.
type Term = tuple[float, float, float, float]
# The log probability of an interval, and its derivatives in a and in the lower and upper end.
type Mass = tuple[float, float, float, float]

_SIZES = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128])
_FIRST = _SIZES.cumsum() - _SIZES
_NODES, _WEIGHTS = np.hstack([unit_legendre(size) for size in _SIZES])
# Each node stands for the bin that starts here and is as wide as its weight.
_EDGES = np.hstack([w.cumsum() - w for w in np.split(_WEIGHTS, _FIRST[1:])])
_LOG_WEIGHTS = np.log(_WEIGHTS)

# From this a on, the density is smooth at 0.
_SMOOTH = 16.0
# A node counts for nothing if its log probability is this far below the largest.
_NEGLIGIBLE = 24.0
# Up to this many nodes in a cell, it is quicker to take them all than to find those that matter.
_FEW_NODES = 24
_TIE = 1e-6
# Up to this rise, the power series of the gamma cdf is quicker than the general tail.
_SERIES_UP_TO = 30.0
# The rows of a step's pairs of nodes: each pair's share without and with the later readings, and
# the derivatives of its log probability.
_ALONE, _ONWARD, _D_A, _D_X, _D_WIDTH = range(5)

# Added to the bits of a float, this carries into the exponent from a mantissa of sqrt(2) on.
_CARRY = np.float64(1).view(np.uint64) - np.sqrt(0.5).view(np.uint64)
_MANTISSA_BITS, _BIAS = np.uint64(52), np.uint64(1023)
_ODD_RECIPROCALS = 1 / np.arange(1.0, 21, 2)
# Numba need not check an unsigned index for counting from the end.
_index: Any = np.uint64


@vectorisable
def _log(x: float) -> float:
    """Compute log(x) for 1e-307 < x < 1e307 by arithmetic alone, which a library call is not."""
    bits = np.float64(x).view(np.uint64)
    exponent = ((bits + _CARRY) >> _MANTISSA_BITS) - _BIAS
    mantissa = np.uint64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    # The log of the mantissa is twice the inverse hyperbolic tangent of this.
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for k in range(9, -1, -1):
        series = series * (ratio * ratio) + _ODD_RECIPROCALS[k]
    return float(np.int32(exponent) * math.log(2) + 2 * ratio * series)


@inlined
def _difference(larger: tuple[float, ...], smaller: tuple[float, ...]) -> Mass:
    """Subtract one tail from another. Each is a log, with its derivatives in a and in its end."""
    if not larger[0] > smaller[0]:
        return -math.inf, 0.0, 0.0, 0.0
    odds = 1 / math.expm1(larger[0] - smaller[0])
    d_a = larger[1] + odds * (larger[1] - smaller[1])
    return larger[0] - math.log1p(odds), d_a, -odds * smaller[2], (1 + odds) * larger[2]


@jitable
def _mass_from_tails(tail: Any, a: float, low: float, high: float) -> Mass:
    side = 1.0 if low > a else 0.0
    at_high = tail(xp, a, high, side)
    if low <= 0:
        return at_high[0], at_high[1], 0.0, at_high[2]
    at_low = tail(xp, a, low, side)
    if not side:
        return _difference(at_high, at_low)
    value, d_a, d_high, d_low = _difference(at_low, at_high)
    return value, d_a, d_low, d_high


@jitable
def gamma_constant(a: float) -> tuple[float, float]:
    at_mean = log_gamma_density(xp, a, a)
    return at_mean[0], at_mean[1]


@inlined
def gamma_varying(a: float, x: float) -> tuple[float, float, float]:
    log_ratio = _log(x / a)
    return (a - 1) * log_ratio - (x - a), log_ratio, (a - 1) / x - 1


@jitable
def _gamma_series(a: float, constant: tuple[float, float], x: float) -> tuple[float, float, float]:
    """Compute the log cdf and its derivatives by DLMF 8.7.1, whose terms are all positive."""
    term = total = 1.0
    harmonic = slope = n = 0.0
    while term > 1e-13 * total:
        n += 1
        reciprocal = 1 / (a + n)
        term *= x * reciprocal
        harmonic += reciprocal
        total += term
        slope += term * harmonic
    log_ratio = math.log(x / a)
    value = constant[0] + a * log_ratio - (x - a) + math.log(total)
    return value, constant[1] + log_ratio - 1 / a - slope / total, a / (x * total)


@jitable
def gamma_mass(a: float, constant: tuple[float, float], low: float, high: float) -> Mass:
    if high < _SERIES_UP_TO and low < a + 3 * math.sqrt(a):
        at_high = _gamma_series(a, constant, high)
        if low <= 0:
            return at_high[0], at_high[1], 0.0, at_high[2]
        at_low = _gamma_series(a, constant, low)
        # A difference of two nearly equal values would lose too many digits.
        if at_high[0] - at_low[0] > 1e-3:
            return _difference(at_high, at_low)
    return _mass_from_tails(log_gamma_tail, a, low, high)


@jitable
def invgauss_constant(a: float) -> tuple[float, float]:
    return math.log(a) - LOG_SQRT_2PI, 1 / a


@inlined
def invgauss_varying(a: float, x: float) -> tuple[float, float, float]:
    excess = (x - a) / x
    return -0.5 * excess * (x - a) - 1.5 * _log(x), excess, excess * (excess / 2 - 1) - 1.5 / x


@jitable
def invgauss_mass(a: float, constant: tuple[float, float], low: float, high: float) -> Mass:
    return _mass_from_tails(log_invgauss_tail, a, low, high)


@jitable
def _nodes_wanted(a: float, distance: float, width: float) -> float:
    """Say how many nodes a cell needs for one step, whose other cell is `distance` away."""
    for_peak = 1.2 * width / math.sqrt(max(a, 1.0))
    if distance < 0.5 * width:
        return for_peak + (11 if a < 3 else 7 if a < _SMOOTH else 5)
    return for_peak + (1.5 if distance > 5 * width else 3)


@jitable
def _choose_nodes(cells: Array) -> Array:
    wanted = np.zeros(cells.shape[1])
    for i in range(1, len(wanted)):
        a, distance = cells[0, i], cells[1, i] - cells[2, i - 1]
        for j in range(i - 1, i + 1):
            if cells[2, j] > 0:
                wanted[j] = max(wanted[j], _nodes_wanted(a, distance, cells[2, j]))
    return wanted


@jitable
def _rule(wanted: float) -> tuple[int, int]:
    """Return where a rule of at least that many nodes starts, and its size."""
    rule = 0
    while rule < len(_SIZES) - 1 and _SIZES[rule] < wanted:
        rule += 1
    return _FIRST[rule], _SIZES[rule]


@vectorisable
def _exponentiate(logs: Array, count: int) -> None:
    """Replace the first `count` logs, which are at most 0, by their exponentials."""
    for i in range(count):
        logs[i] = xp.decay(logs[i]) if logs[i] > -36 else 0.0


@inlined
def _total(pairs: Array, row: int, start: int, end: int) -> Term:
    """Add up some shares in a row of `pairs`; return the sum, and the mean of each derivative."""
    total = d_a = d_x = d_width = 0.0
    for i in range(_index(start), _index(end)):
        share = pairs[row, i]
        if share > 0:
            total += share
            d_a += share * pairs[_D_A, i]
            d_x += share * pairs[_D_X, i]
            d_width += share * pairs[_D_WIDTH, i]
    scale = 1 / total
    return total, d_a * scale, d_x * scale, d_width * scale


@inlined
def _reach(
    varying: Any, a: float, offset: float, width: float, first: int, ahead: Array
) -> tuple[int, int]:
    """Return the range of nodes that matter to one source. A rise cannot reach the bins below."""
    low, size = 0, len(ahead)
    while low < size and not offset + width * (_EDGES[first + low] + _WEIGHTS[first + low]) > 0:
        low += 1
    if size - low <= _FEW_NODES:
        return low, size
    centre = low + 1
    while centre < size - 1 and offset + width * _NODES[first + centre] < a:
        centre += 1
    # Stride both ways from the mean rise, for as long as the nodes matter.
    peak = best = -math.inf
    high = size
    for stride in (3, -3):
        k = centre
        while low < k < size:
            value = varying(a, offset + width * _NODES[first + k])[0]
            peak, best = max(peak, value), max(best, value + ahead[k])
            if value < peak - _NEGLIGIBLE and value + ahead[k] < best - _NEGLIGIBLE:
                low, high = (low, k) if stride > 0 else (k, high)
                break
            k += stride
    return low, high


@jitable
def _step(
    constant: Any,
    varying: Any,
    mass: Any,
    a: float,
    offsets: Array,
    width: float,
    wanted: float,
    ahead: Array,
) -> tuple[Array, Array]:
    """Go back one step, to sources from which the cell's lower edge is `offsets` away.

    `ahead` is the log probability of the later readings from each of the cell's nodes. For each
    source this returns the law of its next node, and a `Term` for those readings and this one.
    """
    (first, size), sources, base = _rule(wanted), len(offsets), constant(a)
    log_base = base[0] + math.log(width)
    moves, terms = np.zeros((sources, size)), np.zeros((sources, 4))
    # A column for each source and each node that matters to it. Those of the source j run from
    # starts[j] to starts[j + 1], and the column i has the node i + shifts[j].
    pairs = np.empty((5, sources * size))
    starts, shifts = np.empty((sources + 1,), np.int64), np.empty((sources,), np.int64)
    alone, onward, by_a, by_x = pairs[_ALONE], pairs[_ONWARD], pairs[_D_A], pairs[_D_X]
    starts[0] = 0
    for j in range(sources):
        low, high = _reach(varying, a, offsets[j], width, first, ahead)
        starts[j + 1], shifts[j] = starts[j] + high - low, low - starts[j]
        for k in range(low, high):
            onward[_index(k - shifts[j])] = offsets[j] + width * _NODES[_index(first + k)]
    for i in range(starts[sources]):
        alone[i], by_a[i], by_x[i] = varying(a, onward[i])

    for j in range(sources):
        offset, shift = offsets[j], shifts[j]
        peak = best = -math.inf
        for column in range(starts[j], starts[j + 1]):
            i, at = _index(column), _index(first + column + shift)
            left, right = _EDGES[at], _EDGES[at] + _WEIGHTS[at]
            if offset + width * (left - 0.3 * _WEIGHTS[at]) < 0:
                ends = offset + width * left, offset + width * right
                value, by_a[i], d_low, d_high = mass(a, base, *ends)
                by_x[i], pairs[_D_WIDTH, i] = d_low + d_high, d_low * left + d_high * right
            else:
                value = alone[i] + log_base + _LOG_WEIGHTS[at]
                by_a[i] += base[1]
                pairs[_D_WIDTH, i] = by_x[i] * _NODES[at] + 1 / width
            alone[i], onward[i] = value, value + ahead[_index(column + shift)]
            peak, best = max(peak, value), max(best, onward[i])
        for column in range(starts[j], starts[j + 1]):
            alone[_index(column)] -= peak
            onward[_index(column)] -= best
        # The two largest logs wait here until the sums are known.
        terms[j, 0], terms[j, 1] = best, peak
    _exponentiate(alone, starts[sources])
    _exponentiate(onward, starts[sources])

    for j in range(sources):
        offset, best, peak = offsets[j], terms[j, 0], terms[j, 1]
        if not best > -math.inf:
            continue
        start, end, shift = starts[j], starts[j + 1], shifts[j]
        total, d_a, d_x, d_width = _total(pairs, _ONWARD, start, end)
        scale = 1 / total
        for column in range(start, end):
            moves[j, _index(column + shift)] = onward[_index(column)] * scale
        if (a < _SMOOTH and offset < 0.5 * width) or wanted > size:
            exact, rough = mass(a, base, offset, offset + width), _total(pairs, _ALONE, start, end)
            best, total, d_a = best + exact[0] - peak, total / rough[0], d_a + exact[1] - rough[1]
            d_x, d_width = d_x + exact[2] + exact[3] - rough[2], d_width + exact[3] - rough[3]
        terms[j, 0], terms[j, 1] = best + math.log(total), d_a
        terms[j, 2], terms[j, 3] = d_x, d_width
    return moves, terms


@jitable
def _start(wanted: float, ahead: Array) -> tuple[float, Array]:
    """Average over a uniform start; return the log probability, and the law of the first node."""
    first, size = _rule(wanted)
    moves, largest, total = np.zeros((1, size)), -math.inf, 0.0
    for k in range(size):
        largest = max(largest, ahead[k])
    for k in range(size):
        moves[0, k] = _WEIGHTS[first + k] * math.exp(ahead[k] - largest)
        total += moves[0, k]
    for k in range(size):
        moves[0, k] /= total
    value = largest + math.log(total)
    return value if value < math.inf else -math.inf, moves


@jitable
def _backward(
    constant: Any, varying: Any, mass: Any, cells: Array, wanted: Array
) -> tuple[float, list[Array], list[Array]]:
    """Return the log probability, and the `moves` and `terms` of each step, the start first."""
    n, nothing = len(wanted), np.zeros((0, 0))
    moves, terms = [nothing] * n, [nothing] * n
    ahead = np.zeros(_rule(wanted[-1])[1])
    for i in range(n - 1, 0, -1):
        first, size = _rule(wanted[i - 1])
        offsets = np.zeros(size)
        for j in range(size):
            offsets[j] = cells[1, i] - cells[2, i - 1] * _NODES[first + j]
        moves[i], terms[i] = _step(
            constant, varying, mass, cells[0, i], offsets, cells[2, i], wanted[i], ahead
        )
        ahead = np.zeros(size)
        for j in range(size):
            ahead[j] = terms[i][j, 0]
    value, moves[0] = _start(wanted[0], ahead)
    return value, moves, terms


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
def log_probabilities(constant: Any, varying: Any, mass: Any, cells: Array) -> tuple[Array, Array]:
    """Take `cells` with a first axis of units; return their log probabilities and gradients."""
    values, gradients = np.full(len(cells), -math.inf), np.zeros(cells.shape)
    for unit in range(len(cells)):
        kept, place = _condense(cells[unit], True)
        if not kept.shape[1]:
            continue
        wanted = _choose_nodes(kept)
        values[unit], moves, terms = _backward(constant, varying, mass, kept, wanted)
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
def positions(constant: Any, varying: Any, mass: Any, cells: Array, uniform: Array) -> Array:
    """Draw how far above each cell's lower edge the path lies, from one uniform number each."""
    heights = np.full(uniform.shape, np.nan)
    for unit in range(len(cells)):
        kept, place = _condense(cells[unit], False)
        if not kept.shape[1]:
            continue
        wanted = _choose_nodes(kept)
        value, moves, _ = _backward(constant, varying, mass, kept, wanted)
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
