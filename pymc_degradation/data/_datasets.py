"""The bundled tables."""

import pandas as pd

from pymc_degradation.data._lifetimes import Lifetimes, read_lifetimes
from pymc_degradation.data._paths import Paths
from pymc_degradation.data._read_paths import read_paths

_LINER_WEAR = {
    1: {11300: 0.90, 14680: 1.30, 31270: 2.85},
    2: {11300: 1.50, 21970: 2.00},
    3: {12300: 1.00, 16300: 1.35},
    4: {14810: 1.90, 18700: 2.25, 28000: 2.75},
    5: {10000: 1.20, 30450: 2.75, 37310: 3.05},
    6: {6860: 0.50, 17200: 1.45, 24710: 2.15},
    7: {2040: 0.40, 12580: 2.00, 16620: 2.35},
    8: {7540: 0.50, 8840: 1.10, 9770: 1.15, 16300: 2.10},
}
_DEVICE_LIFE = {
    (333, 0.9): [521, 561, 575, 599, 609, 684, 709, 713],
    (353, 0.8): [345, 357, 439, 504],
    (353, 0.9): [115, 119, 150, 152, 153, 155, 156, 164, 199],
}


def liner_wear() -> Paths:
    """Return the wear in mm of the eight cylinder liners of a marine diesel engine.

    The columns are liner, hours and wear; a liner fails at 4 mm. The readings are from Giorgio,
    Guida and Pulcini (2015), as Table 1 of Giorgio, Postiglione and Pulcini gives them.

    Examples
    --------
    >>> len(dg.datasets.liner_wear())
    23
    """
    rows = [(liner, *reading) for liner, path in _LINER_WEAR.items() for reading in path.items()]
    return read_paths(
        pd.DataFrame(rows, columns=["liner", "hours", "wear"]), "liner", "hours", "wear"
    )


def device_life() -> Lifetimes:
    """Return the failure times of 21 devices under raised temperature and humidity.

    The columns are time, kelvin and humidity; use is at 313 K and 0.5. The times are from
    ReliaSoft (2020), as Table 1 of Smit and Raubenheimer gives them.

    Examples
    --------
    >>> len(dg.datasets.device_life())
    21
    """
    rows = [(time, *stress) for stress, times in _DEVICE_LIFE.items() for time in times]
    return read_lifetimes(pd.DataFrame(rows, columns=["time", "kelvin", "humidity"]))
