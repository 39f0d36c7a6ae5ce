"""Split a fleet into groups of units whose records are about equally long.

Arrays by unit and reading are padded to the longest record. Work on one group at a time costs
what its readings do, where one long record would otherwise set the cost of every unit.
"""

from typing import NamedTuple

import numpy as np

from pymc_degradation.data._internal import of_units
from pymc_degradation.distributions._internal import blocks
from pymc_degradation.parts._fleet import Fleet
from pymc_degradation.parts._population import ParamDraws
from pymc_degradation.sampling._internal import LATENT

# Each group has an overhead, so up to this many padded places are not worth another.
_TOLERATED_PADDING = 200
# Nor is padding up to this share of all the readings.
_TOLERATED_PADDING_SHARE = 0.5


def units_by_length(fleet: Fleet) -> list[np.ndarray]:
    """Return the rising positions of the units in each group."""
    lengths = fleet.readings.counts + 1
    tolerated = max(_TOLERATED_PADDING, _TOLERATED_PADDING_SHARE * lengths.sum())
    groups, left = [], np.arange(len(lengths))
    while len(left):
        remaining = lengths[left]
        padding = np.sum(remaining.max() - remaining)
        joins = (2 * remaining > remaining.max()) | (padding <= tolerated)
        groups.append(left[joins])
        left = left[~joins]
    return groups


class LengthGroup(NamedTuple):
    """The `units` at some positions in the `whole` fleet, as a `fleet` of their own."""

    whole: Fleet
    units: np.ndarray
    fleet: Fleet

    def draws_of(self, params: ParamDraws) -> ParamDraws:
        """Keep the shared parameters, and those of these units and of their readings."""
        if self.fleet is self.whole:
            return params
        columns = dict.fromkeys([*self.whole.unit_names, "level"], self.units)
        columns[f"{LATENT}path"] = np.isin(self.whole.readings.unit, self.units)
        return {name: x[:, columns[name]] if name in columns else x for name, x in params.items()}


def length_groups(fleet: Fleet) -> list[LengthGroup]:
    groups = units_by_length(fleet)
    if len(groups) == 1:
        return [LengthGroup(fleet, groups[0], fleet)]
    return [LengthGroup(fleet, x, fleet.on(of_units(fleet.data, x))) for x in groups]


def blocks_of_paths(fleet: Fleet, draws: int) -> list[tuple[LengthGroup, slice]]:
    """Split the work on all true paths into groups of units, and those into slices of draws."""
    return [
        (group, part)
        for group in length_groups(fleet)
        for part in blocks(draws, len(group.units) * group.fleet.readings.counts.max(), 200_000)
    ]
