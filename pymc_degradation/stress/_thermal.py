"""The temperature at which life is some multiple of that at the reference."""

from collections.abc import Mapping

import numpy as np

from pymc_degradation.stress._design import StressDesign
from pymc_degradation.stress._terms import TemperatureTerm

# It is looked for between these, in kelvin.
_COLDEST, _HOTTEST = 1.0, 5000.0


def _temperature_term(stress: StressDesign) -> TemperatureTerm:
    for term in stress.terms:
        if isinstance(term, TemperatureTerm):
            return term
    raise ValueError("A thermal index needs a stress term for temperature, such as dg.Arrhenius.")


def temperatures_for(
    stress: StressDesign, coefs: Mapping[str, np.ndarray], at: object, log_factor: np.ndarray
) -> np.ndarray:
    """Return by draw the temperature that gives this `log_factor`; NaN if heat does no harm."""
    term = _temperature_term(stress)
    column, others = term._columns[0], stress.checked("at", at, whole=False)
    if set(others) != (wanted := set(stress.conditions) - {column}):
        raise ValueError(
            f"`at` must give the stresses besides {column}, which are {sorted(wanted)}."
        )
    flat = {name: coefs[name][:, 0] for name in stress.names}

    def lasts(kelvin: np.ndarray) -> np.ndarray:
        where = {c: np.full(len(kelvin), x) for c, x in others.items()} | term._from_kelvin(kelvin)
        return stress.design_of(where, len(kelvin)).log_factor(flat) >= log_factor

    cold, hot = (np.full(len(log_factor), x) for x in (_COLDEST, _HOTTEST))
    is_found, always = lasts(cold), lasts(hot)
    for _ in range(40):
        middle = np.sqrt(cold * hot)
        cold, hot = np.where(lasts(middle), (middle, hot), (cold, middle))
    [found] = term._from_kelvin(cold).values()
    return np.where(is_found, np.where(always, np.inf, found), np.nan)
