"""Sample each unit's own parameters in coordinates that follow what its readings say of them.

Given the shared parameters, the unit's curve is made straight about where it is expected to be.
That gives a normal law of its parameters, whose centre and width the transforms divide out. So a
unit with two readings is sampled as if non-centred, and one with hundreds as if centred. The prior
and the posterior are unchanged, however poor that law is.
"""

from itertools import combinations_with_replacement

import numpy as np
import pytensor.tensor as pt

from pymc_degradation._base.tensors import Tensor, as_float
from pymc_degradation.distributions._internal import LogNormalLaw, NormalLaw, guarded, make_rv
from pymc_degradation.models._curves.parameters import CurveParameters
from pymc_degradation.parts._internal import CurveGauge, Fleet, Inputs
from pymc_degradation.sampling._internal import add_centred

type Matrix = dict[tuple[int, int], Tensor]


def _straightened(
    fleet: Fleet, parameters: CurveParameters, inputs: Inputs, params: dict[str, Tensor]
) -> tuple[list[Tensor], Tensor]:
    """Return each reading's slopes in its unit's own parameters, and its error at their means."""
    gauge = fleet.gauge
    assert isinstance(gauge, CurveGauge)
    rough, population = parameters.rough, parameters.population
    moved = [
        parameters.normal_form(n, params[n]) - x
        for n, x in zip(parameters.shared, rough.point, strict=False)
    ]
    size = len(population.varying)
    steps = 1e-4 * np.array([parameters.scales[name].spread for name in population.varying])
    expected, nearby = [], {}
    for j, name in enumerate(population.varying):
        shifts = (rough.following[:, j, i] * x for i, x in enumerate(moved))
        expected.append(sum(shifts, as_float(rough.own[:, j])))
        offsets = steps[j] * (np.arange(size + 1) == j + 1)[:, None]
        nearby[name] = population.natural_form(name, expected[j] + offsets)
    centres = gauge.centres(inputs, fleet.unit_parameters(params | nearby), params)
    # A reading at which the expected curve has run away is passed over.
    is_finite = (abs(centres) < np.inf).all(axis=0)
    centres = guarded(is_finite, centres)
    slopes = [(centres[j + 1] - centres[0]) / step for j, step in enumerate(steps)]
    apart = zip(slopes, expected, population.means(params), strict=True)
    shift = sum(slope * (x - mean)[inputs["row_unit"]] for slope, x, mean in apart)
    return slopes, inputs["scaled"] - centres[0] + shift


def _scores_given_readings(
    fleet: Fleet, parameters: CurveParameters, inputs: Inputs, params: dict[str, Tensor]
) -> Matrix:
    """Return by unit the precision of its scores, with precision times mean as a further row.

    Row i is then reduced to that of the score i given those before it.
    """
    slopes, errors = _straightened(fleet, parameters, inputs, params)
    root, size = parameters.population.root(params), len(slopes)
    columns = [sum(root[i][j] * slopes[i] for i in range(j, size)) for j in range(size)]
    columns = [x / params["sigma"] for x in (*columns, errors)]
    pairs = list(combinations_with_replacement(range(size + 1), 2))[:-1]
    by_unit = pt.zeros(fleet.readings.n_units)[inputs["row_unit"]]
    matrix = {(i, j): by_unit.inc(columns[i] * columns[j]) + float(i == j) for i, j in pairs}
    for last in reversed(range(size)):
        for i, j in (pair for pair in pairs if pair[0] < last and not last <= pair[1] < size):
            other = matrix[last, size] if j == size else matrix[j, last]
            matrix[i, j] = matrix[i, j] - matrix[i, last] * other / matrix[last, last]
    return matrix


def add_own_parameters(
    fleet: Fleet, parameters: CurveParameters, inputs: Inputs, params: dict[str, Tensor]
) -> None:
    """Add them to the model in context, and to the shared `params`."""
    population = parameters.population
    if not population.varying:
        return
    matrix, size = (
        _scores_given_readings(fleet, parameters, inputs, params),
        len(population.varying),
    )
    for j, (name, mean, sd, scores) in enumerate(population.conditionals(params)):
        pull = matrix[j, size] - sum(matrix[i, j] * z for i, z in enumerate(scores))
        precision, is_log = pt.maximum(matrix[j, j], 1), name not in population.signed
        law = LogNormalLaw() if is_log else NormalLaw()
        prior = make_rv(mean, sd, law=law, size=(fleet.readings.n_units,))
        centre, width = mean + sd * pull / precision, sd / pt.sqrt(precision)
        params[name] = add_centred(name, prior, centre, width, "unit", is_log)
