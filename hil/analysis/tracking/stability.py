"""Time stability of evenly spaced time errors x, with NaN where there is no measurement."""

import math

import numpy as np

from hil.analysis.measurement import Floats
from hil.result import Stability


def detrended(x: Floats) -> Floats:
    """x less its best straight line: the clock's offset and rate."""
    known = np.isfinite(x)
    t, x = np.arange(len(x)) - np.flatnonzero(known).mean(), x - x[known].mean()
    return np.asarray(x - t * (t[known] @ x[known]) / (t[known] @ t[known]))


def stability(x_ns: Floats, interval_s: float) -> list[Stability]:
    """At τ = m·interval for m = 1, 2, 4, …, with d[i] = x[i+2m] − 2·x[i+m] + x[i]:

    ADEV² = ⟨d²⟩ / 2τ² (overlapping), TDEV² = ⟨(mean of m successive d)²⟩ / 6, and MTIE is the
    largest range of x within any τ.
    """
    points = []
    high, low = np.fmax(x_ns[1:], x_ns[:-1]), np.fmin(x_ns[1:], x_ns[:-1])
    m = 1
    while 4 * m <= len(x_ns):
        second = x_ns[2 * m :] - 2 * x_ns[m:-m] + x_ns[: -2 * m]
        known = np.isfinite(second)
        second[~known] = 0
        total, count = (np.concatenate(([0], terms)).cumsum() for terms in (second, known))
        means = (total[m:] - total[:-m])[count[m:] - count[:-m] == m] / m
        if not len(means):
            break
        tau_s = m * interval_s
        points.append(
            Stability(
                tau_s=tau_s,
                tdev_ns=math.sqrt(means @ means / len(means) / 6),
                mtie_ns=np.fmax.reduce(high - low),
                adev=math.sqrt(second @ second / count[-1] / 2) * 1e-9 / tau_s,
            )
        )
        high, low = np.fmax(high[m:], high[:-m]), np.fmin(low[m:], low[:-m])
        m *= 2
    return points
