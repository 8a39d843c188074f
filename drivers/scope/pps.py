"""The time of a 1 PPS edge in a record of the reference channel."""

from collections.abc import Iterable

import numpy as np

from drivers.base import Samples
from drivers.scope.record import Refusal

QUIET_S = 100e-6  # low for this long before an edge, so that ringing does not count as one
MAX_PERIOD_ERROR_S = 200e-6


def first_edge_s(volts: Iterable[Samples], rate_hz: float, level_v: float) -> float:
    """From sample 0. The edge lies between two samples, so this is good to half an interval."""
    quiet = max(round(QUIET_S * rate_hz), 1)
    edges: list[int] = []
    done, last_high = 0, -1
    for block in volts:
        high = np.flatnonzero(block >= level_v) + done
        if len(high):
            edges += high[np.diff(high, prepend=last_high) > quiet][:2000].tolist()
            del edges[2000:]
            last_high = int(high[-1])
        done += len(block)
    if not edges:
        raise Refusal(
            "no PPS edge",
            f"the reference channel never rises through {level_v:g} V; check pps.level_v, trigger "
            "on the PPS or record over 1 s, and use a pulse wider than a sample",
        )
    # Any stretch without an edge, at either end too, must be a second at most.
    gaps_s = np.diff([quiet, *edges, done]) / rate_hz
    periods_s = gaps_s[1:-1]
    if gaps_s.max() > 1 + MAX_PERIOD_ERROR_S or (periods_s < 1 - MAX_PERIOD_ERROR_S).any():
        raise Refusal("not a PPS", "the reference channel's rising edges are not 1 s apart")
    return (edges[0] - 0.5) / rate_hz
