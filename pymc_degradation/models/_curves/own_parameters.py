"""Sample each unit's own parameters in coordinates that follow what its readings say of them.

Given the shared parameters, the unit's curve is made straight about where it is expected to be.
That gives a normal law of its parameters, whose centre and width the transforms divide out. So a
unit with two readings is sampled as if non-centred, and one with hundreds as if centred. The prior
and the posterior are unchanged, however poor that law is. The input `root_say` is the root of how
much each reading counts in it.

A unit with few precise readings has its parameters on a narrow ridge, which is curved. To follow
it, the curve is made straight once more for the last parameter, at the actual values of the others.
"""

from itertools import combinations_with_replacement

import numpy as np
import pytensor.tensor as pt

from pymc_degradation._base.tensors import Numeric, Tensor, as_float
from pymc_degradation.distributions._internal import LogNormalLaw, NormalLaw, guarded, make_rv
from pymc_degradation.models._curves.parameters import CurveParameters
from pymc_degradation.parts._internal import NAMED_CURVES, CurveGauge, Fleet, Inputs
from pymc_degradation.sampling._internal import add_centred

type Matrix = dict[tuple[int, int], Tensor]

# Gradients are differences over this share of a parameter's typical spread.
_STEP = 1e-4


def _centres_and_gradients(
    fleet: Fleet,
    parameters: CurveParameters,
    inputs: Inputs,
    params: dict[str, Tensor],
    about: dict[str, Tensor],
) -> tuple[Tensor, list[Tensor]]:
    """Return each reading's centre, and its gradient in the parameters that `about` has by unit."""
    gauge, nearby = fleet.gauge, {}
    assert isinstance(gauge, CurveGauge)
    steps = [_STEP * parameters.spreads[name] for name in about]
    for j, (name, x) in enumerate(about.items()):
        offsets = steps[j] * (np.arange(len(about) + 1) == j + 1)[:, None]
        nearby[name] = parameters.population.natural_form(name, x + offsets)
    centres = gauge.centres(inputs, fleet.unit_parameters(params | nearby), params)
    # A reading at which the curve has run away is passed over.
    centres = guarded((abs(centres) < np.inf).all(axis=0), centres)
    return centres[0], [(centres[j + 1] - centres[0]) / as_float(x) for j, x in enumerate(steps)]


def _by_unit(fleet: Fleet, inputs: Inputs, terms: Numeric) -> Tensor:
    return pt.zeros(fleet.readings.n_units)[inputs["row_unit"]].inc(terms)


def _linearised(
    fleet: Fleet, parameters: CurveParameters, inputs: Inputs, params: dict[str, Tensor]
) -> tuple[list[Tensor], Tensor]:
    """Return each reading's gradient in its unit's parameters, and its error at their means."""
    rough, population = parameters.rough, parameters.population
    moved = [
        parameters.normal_form(n, params[n]) - x
        for n, x in zip(parameters.shared, rough.point, strict=False)
    ]
    expected = {}
    for j, name in enumerate(population.varying):
        shifts = (rough.following[:, j, i] * x for i, x in enumerate(moved))
        expected[name] = sum(shifts, as_float(rough.effects[:, j]))
    centres, gradients = _centres_and_gradients(fleet, parameters, inputs, params, expected)
    apart = zip(gradients, expected.values(), population.means(params), strict=True)
    shift = sum(gradient * (x - mean)[inputs["row_unit"]] for gradient, x, mean in apart)
    return gradients, inputs["scaled"] - centres + shift


def _scores_given_readings(
    fleet: Fleet, parameters: CurveParameters, inputs: Inputs, params: dict[str, Tensor]
) -> Matrix:
    """Return by unit the precision of its scores, with precision times mean as a further row.

    Row i is then reduced to that of the score i given those before it.
    """
    gradients, errors = _linearised(fleet, parameters, inputs, params)
    cholesky, size = parameters.population.cholesky(params), len(gradients)
    columns = [sum(cholesky[i][j] * gradients[i] for i in range(j, size)) for j in range(size)]
    columns = [x * inputs["root_say"] / params["sigma"] for x in (*columns, errors)]
    pairs = list(combinations_with_replacement(range(size + 1), 2))[:-1]
    matrix = {
        (i, j): _by_unit(fleet, inputs, columns[i] * columns[j]) + float(i == j) for i, j in pairs
    }
    for last in reversed(range(size)):
        for i, j in (pair for pair in pairs if pair[0] < last and not last <= pair[1] < size):
            other = matrix[last, size] if j == size else matrix[j, last]
            matrix[i, j] = matrix[i, j] - matrix[i, last] * other / matrix[last, last]
    return matrix


def _is_straight(fleet: Fleet) -> bool:
    """Say whether the centres of the readings are linear in the units' own parameters."""
    assert isinstance(fleet.gauge, CurveGauge)
    dynamics = fleet.gauge.dynamics
    is_line = isinstance(dynamics.curve, NAMED_CURVES["linear"]) and not dynamics.on_log
    return is_line and "power" not in fleet.population.varying


def add_own_parameters(
    fleet: Fleet, parameters: CurveParameters, inputs: Inputs, params: dict[str, Tensor]
) -> None:
    """Add them to the model in context, and to the shared `params`."""
    population = parameters.population
    if not population.varying:
        return
    matrix = _scores_given_readings(fleet, parameters, inputs, params)
    size = len(population.varying)
    scores: list[Tensor] = []
    for j, name in enumerate(population.varying):
        mean, sd = population.conditional(j, params, scores)
        pull = matrix[j, size] - sum(matrix[i, j] * z for i, z in enumerate(scores))
        precision, is_log = pt.maximum(matrix[j, j], 1), name not in population.signed
        centre = mean + sd * pull / precision
        if j and j == size - 1 and not _is_straight(fleet):
            centres, [gradients] = _centres_and_gradients(
                fleet, parameters, inputs, params, {name: centre}
            )
            gradients, errors = (
                x * inputs["root_say"] for x in (gradients, inputs["scaled"] - centres)
            )
            gain = (sd / params["sigma"]) ** 2
            precision = 1 + gain * _by_unit(fleet, inputs, gradients**2)
            step = (gain * _by_unit(fleet, inputs, gradients * errors) + mean - centre) / precision
            # A curve is more nearly straight in a positive parameter than in its log.
            centre += pt.log1p(pt.maximum(step, -0.9)) if is_log else step
        law = LogNormalLaw() if is_log else NormalLaw()
        prior = make_rv(mean, sd, law=law, size=(fleet.readings.n_units,))
        params[name] = add_centred(name, prior, centre, sd / pt.sqrt(precision), "unit", is_log)
        scores.append((population.normal_form(name, params[name]) - mean) / sd)
