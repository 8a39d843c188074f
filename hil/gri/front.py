"""The trade-off between CRI, data rate and TOCI."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

from hil.gri.problem import Problem
from hil.gri.rates import data_rate_bps
from hil.gri.search import search

TOCI_LIMITS_S = (20, 40, 58, 64, 120, None)
TOLERANCE_PERCENT = 0.01  # of the total; thinner than the line that draws it


@dataclass(frozen=True)
class Point:
    gris_us: tuple[int, ...]
    data_rate_bps: float
    mean_percent: float


@dataclass(frozen=True)
class Front:
    toci_max_s: float | None
    points: list[Point]
    complete: bool


def fronts(
    problem: Problem,
    limits_s: Iterable[float | None] = TOCI_LIMITS_S,
    time_limit_s: float = math.inf,
) -> list[Front]:
    """One front for each TOCI limit and for the problem's own, under its other constraints."""
    limits = sorted({*limits_s, problem.toci_max_s}, key=lambda limit: limit or math.inf)
    deadline = time.monotonic() + time_limit_s
    return [
        _front(replace(problem, toci_max_s=limit), (deadline - time.monotonic()) / left)
        for limit, left in zip(limits, range(len(limits), 0, -1), strict=True)
    ]


def _front(problem: Problem, time_limit_s: float) -> Front:
    """The best combination, then the best that reaches the next whole bit/s, and so on."""
    deadline = time.monotonic() + time_limit_s
    pairs = math.perm(problem.count + len(problem.existing), 2)
    points: list[Point] = []
    while True:
        floor = math.floor(points[-1].data_rate_bps + 1e-9) + 1 if points else None
        trial = replace(problem, min_data_rate_bps=floor)
        found = search(trial, 1, deadline - time.monotonic(), TOLERANCE_PERCENT)
        if not (found.complete and found.combinations):
            return Front(problem.toci_max_s, points, found.complete)
        total, gris_us = found.combinations[0]
        points.append(Point(gris_us, float(data_rate_bps(gris_us).mean()), total / pairs))
