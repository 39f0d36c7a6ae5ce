"""Slow and plain references for one unit's cycle under inspection."""

from dataclasses import dataclass

import numpy as np

from scipy import special, stats


@dataclass
class Unit:
    """A gamma or inverse Gaussian unit, or with a `bound` one whose level's odds are gamma."""

    mu: float
    nu: float
    power: float = 1.0
    start: float = 0.0
    inverse_gaussian: bool = False
    bound: float | None = None

    def distance(self, level):
        if self.bound is None:
            return level - self.start
        return level / (self.bound - level) if level < self.bound else np.inf

    def tail(self, growth, begin, end):
        """Return the chance of at least this growth between two ages."""
        clock = end**self.power - begin**self.power
        if self.inverse_gaussian:
            shape = self.mu * clock**2 / self.nu**2
            return stats.invgauss.sf(growth, self.mu * clock / shape, scale=shape)
        return special.gammaincc(clock / self.nu**2, growth / (self.mu * self.nu**2))


def _stretch(unit, gaps, begin, interval, nodes=6):
    """Return the risk in one stretch, and the time in service, for each gap to the threshold."""
    shares, weights = special.roots_sh_legendre(nodes)
    alive = 1 - unit.tail(gaps[:, None], begin, begin + interval * shares)
    return np.array([unit.tail(gaps, begin, begin + interval), interval * alive @ weights])


def exact_cycle(unit, threshold, interval, level, cells=300):
    """Return the inspections, the risk of failure and the length of a cycle."""
    limit, cut = unit.distance(threshold), unit.distance(level)
    totals, stretches = _stretch(unit, np.array([limit]), 0, interval, 40)[:, 0], 1.0
    edges, age = np.linspace(0, cut, cells + 1), interval
    while cut > 0 and (mass := -np.diff(unit.tail(edges, 0, age))).sum() > 1e-11:
        totals += _stretch(unit, limit - (edges[1:] + edges[:-1]) / 2, age, interval) @ mass
        stretches, age = stretches + mass.sum(), age + interval
    return stretches - totals[0], *totals


def noisy_cycle(unit, sigma, threshold, interval, level, cells=800):
    """The same with noisy readings, by rounding every increment to a fine grid."""
    step = threshold / (cells - 0.5)
    points = step * np.arange(cells)
    mass, age, totals, stretches = np.eye(cells)[0], 0.0, np.zeros(2), 0.0
    while mass.sum() > 1e-11:
        totals += _stretch(unit, threshold - points, age, interval) @ mass
        kernel = -np.diff(unit.tail(points + step / 2, age, age + interval), prepend=1)
        stretches, age = stretches + mass.sum(), age + interval
        mass = np.convolve(mass, kernel)[:cells] * stats.norm.cdf(level, points, sigma)
    return stretches - totals[0], *totals


def cost_rate(cycle, ratio, inspection=0.05):
    inspections, risk, length = cycle
    return (inspection * inspections + 1 + (ratio - 1) * risk) / length
