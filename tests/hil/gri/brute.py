"""CRI by counting cells of a timeline, with none of the code under test."""

import math
from itertools import groupby

import numpy as np


def timeline(train, offset_us, length_us, cell_us):
    on = np.zeros(length_us // cell_us, dtype=bool)
    starts = np.arange(0, length_us, train.gri_us)[:, None] + np.array(train.slots_us) + offset_us
    cells = (starts.ravel() // cell_us).astype(int)[:, None] + np.arange(train.width_us // cell_us)
    on[cells.astype(int) % len(on)] = True
    return on


def count(tracked, interferer, offset_us=0, cell_us=10):
    """The covered share of each tracked group in one period, in per cent."""
    period_us = math.lcm(tracked.gri_us, interferer.gri_us)
    own = timeline(tracked, 0, period_us, cell_us)
    both = own & timeline(interferer, offset_us, period_us, cell_us)
    groups = period_us // tracked.gri_us
    return 100 * both.reshape(groups, -1).sum(axis=1) * groups / own.sum()


def bunching(percent):
    endless = percent.tolist() * (2 + 30 // len(percent))
    runs = [len(list(run)) for hit, run in groupby(p > 0 for p in endless) if hit]
    frame = max(sum(endless[k : k + 30]) / 30 for k in range(len(percent)))
    return math.inf if percent.all() else max(runs, default=0), frame
