"""How the hits bunch in time. CRI is an average; it is runs of hits that break lock and data."""

import math
from typing import NamedTuple

import numpy as np

from hil.gri.cri import ROUNDING_US, Correlation, Floats, Train

FRAME_GROUPS = 30  # one Eurofix frame


class Bunching(NamedTuple):
    """Over all time, so unlike a measured run this one can be endless."""

    groups_in_a_row: float  # infinite where every group is hit
    worst_frame_percent: float


def group_percent(tracked: Train, interferer: Train, offset_us: float = 0.0) -> Floats:
    """The covered share of each tracked group in one cross-rate period."""
    circle_us = interferer.gri_us
    groups = np.arange(circle_us // math.gcd(tracked.gri_us, circle_us))
    phase_us = (offset_us - groups * tracked.gri_us) % circle_us
    shared_us = np.interp(phase_us, *Correlation(tracked, interferer).curve(circle_us))
    return np.where(shared_us > ROUNDING_US, 100 * shared_us / tracked.on_time_us, 0.0)


def bunching(tracked: Train, interferer: Train, offset_us: float = 0.0) -> Bunching:
    """The longest run of groups with any overlap, and the CRI of the worst 30 groups in a row."""
    percent = group_percent(tracked, interferer, offset_us)
    clean = np.flatnonzero(percent == 0)
    run = np.diff(clean, append=clean[0] + len(percent)).max() - 1 if len(clean) else math.inf
    summed = np.cumsum(np.resize(percent, len(percent) + FRAME_GROUPS))
    worst = (summed[FRAME_GROUPS:] - summed[:-FRAME_GROUPS]).max() / FRAME_GROUPS
    return Bunching(float(run), float(worst))
