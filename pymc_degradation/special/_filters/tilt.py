"""The path about which the noisy gamma filter is centred.

It maximises sum(a log x - a x / m) - sum((y - cumsum(x))^2) / 2, the posterior density of the
log increments. The problem is strictly concave. A primal-dual interior-point method solves
x s = a, where s is the rate that the readings leave to each increment, in linear time a step.
"""

import numpy as np

from pymc_degradation.special._kernels.scalar_math import jitable

_MAX_STEPS = 300


@jitable
def central_increments(y: np.ndarray, a: np.ndarray, m: np.ndarray) -> np.ndarray:
    n = len(y)
    x, s, slack = np.zeros(n), np.ones(n), np.zeros(n)
    reach = misfit = 1.0
    level = 0.0
    for i in range(n):
        level += m[i]
        reach = max(reach, abs(y[i] - level))
        misfit += abs(y[i] - level)
    largest_slack = 0.0
    for i in range(n):
        if a[i] > 0:
            x[i], s[i] = m[i] + reach, a[i] / m[i] + misfit
            slack[i] = x[i] * s[i] - a[i]
            largest_slack = max(largest_slack, slack[i] / a[i])

    work = np.zeros((6, n))
    z, gain, shift, shortfall, dx, ds = work[0], work[1], work[2], work[3], work[4], work[5]
    share = 1.0
    for _ in range(_MAX_STEPS):
        aim = 0.1 * share if share * largest_slack > 0.1 else 0.0
        level = 0.0
        for i in range(n):
            level += x[i]
            z[i] = level
        # Eliminate the Newton system from the last reading backwards.
        pull = precision = offset = 0.0
        for i in range(n - 1, -1, -1):
            pull += y[i] - z[i]
            precision += 1
            if a[i] > 0:
                shortfall[i] = a[i] + aim * slack[i] - x[i] * s[i]
                q = x[i] / s[i]
                u = shortfall[i] / s[i] - q * (a[i] / m[i] - pull - s[i])
                damping = 1 / (1 + q * precision)
                gain[i], shift[i] = q * precision * damping, (u - q * offset) * damping
                precision, offset = precision * damping, (precision * u + offset) * damping
        moved = worst = largest = 0.0
        for i in range(n):
            if a[i] > 0:
                step = shift[i] - gain[i] * moved
                moved += step
                dx[i] = step / x[i]
                ds[i] = shortfall[i] / (x[i] * s[i]) - dx[i]
                worst = max(worst, -dx[i], -ds[i])
                largest = max(largest, abs(dx[i]), abs(ds[i]))
        length = min(1.0, 0.95 / worst)
        for i in range(n):
            x[i] *= 1 + length * dx[i]
            s[i] *= 1 + length * ds[i]
        share += length * (aim - share)
        if aim == 0 and not largest > 1e-6:
            break
    return x
