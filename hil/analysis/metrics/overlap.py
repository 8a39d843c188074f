"""How much of one chain's pulse windows another chain's cover, and how the hits bunch."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import field
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hil.analysis.record import record
from hil.gri.bunching import is_hit
from hil.result import Bunching
from waveforms.eurofix import FRAME_GROUPS

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Windows = Callable[[float, float], Iterable[tuple[int, int, Integers, Floats]]]

_STRIDE_US = 100e6
_MARGIN_US = 12_000.0
_SLACK_US = 1_000.0  # a capture this much short of a period still holds it


@record
class Train:
    """One station's pulses, one entry each, in groups of ascending number."""

    station: int
    group: Integers
    start_us: Floats


@record
class Chain:
    """All windows of one rate in and around a span of time."""

    trains: Sequence[Train]
    width_us: float
    std_us: float = 0.0  # of the chain's timing as a whole
    uncertain: Floats = field(default_factory=lambda: np.zeros((3, 0)))  # see `uncertain_pulses`

    @cached_property
    def _union(self) -> tuple[Floats, Floats]:
        """Edges of the merged windows, and the time covered up to each edge."""
        start_us = np.sort(np.concatenate([[-1e15], *(t.start_us for t in self.trains)]))
        length_us = np.minimum(np.diff(start_us, append=np.inf), self.width_us)
        total_us = np.cumsum(length_us)
        edges_us = np.column_stack([start_us, start_us + length_us]).ravel()
        return edges_us, np.column_stack([total_us - length_us, total_us]).ravel()

    def covers_us(self, low_us: Floats, high_us: Floats) -> Floats:
        total_us = np.interp(np.stack([low_us, high_us], axis=-1), *self._union)
        return np.asarray(total_us[..., 1] - total_us[..., 0])

    def windows(self, start_us: float, end_us: float) -> tuple[Floats, Floats]:
        """Those that reach into this span, cut to it."""
        low, high = np.searchsorted(self._union[0], [start_us, end_us])
        edges_us = np.clip(self._union[0][low - low % 2 : high + high % 2], start_us, end_us)
        return edges_us[::2], edges_us[1::2]


def uncertain_pulses(start_us: Floats, presence: Floats, std_us: Floats) -> Floats:
    """These three as rows, for the pulses that may not be there, or not just then."""
    uncertain = (presence * (1 - presence) > 1e-4) | (presence * std_us > 0)
    return np.stack([start_us[uncertain], presence[uncertain], std_us[uncertain]])


class _Runs:
    """Bunching of the hits on one station."""

    def __init__(self) -> None:
        self.in_a_row = self._run = 0
        self.worst_percent: float | None = None
        self._next_group: int | None = None
        self._recent = np.zeros((2, 0))

    def add(self, train: Train, interferer: Chain, end_us: float) -> None:
        begun = train.group[train.start_us < end_us]
        if not len(begun):
            return
        first = int(begun[0]) if self._next_group is None else self._next_group
        count = int(begun[-1]) + 1 - first
        if count <= 0:
            return
        self._next_group = first + count
        mine = (train.group >= first) & (train.group < first + count)
        row, start_us = train.group[mine] - first, train.start_us[mine]
        covered_us = interferer.covers_us(start_us, start_us + interferer.width_us)
        clear = np.flatnonzero(
            np.bincount(row, is_hit(covered_us, interferer.width_us), count) == 0
        )
        runs = np.diff(clear, prepend=-1 - self._run, append=count) - 1
        self.in_a_row, self._run = max(self.in_a_row, int(runs.max())), int(runs[-1])
        fresh = [np.bincount(row, covered_us, count), np.bincount(row, None, count)]
        recent = np.concatenate([self._recent, fresh], axis=1)
        self._recent = recent[:, 1 - FRAME_GROUPS :]
        if recent.shape[1] >= FRAME_GROUPS:
            covered, pulses = (np.convolve(v, np.ones(FRAME_GROUPS), "valid") for v in recent)
            # A frame that an outage has all but emptied says nothing of bunching.
            share = covered / np.maximum(pulses, FRAME_GROUPS) / interferer.width_us
            self.worst_percent = max(self.worst_percent or 0.0, 100 * float(share.max()))


class Tally:
    """Running overlap of one ordered pair, over all of the time and over whole periods of it."""

    def __init__(self, period_us: float = np.inf, earlier_window_us: float = 0.0) -> None:
        self._period_us = period_us
        # Window time; time covered; that with the interferer early, and late; its variance.
        self._total = np.array([earlier_window_us, 0, 0, 0, 0], float)
        self._whole = self._total.copy()
        self._runs: dict[int, _Runs] = {}
        self.whole_periods = 0
        self.span_us = 0.0

    def add(
        self, tracked: Chain, interferer: Chain, start_us: float, end_us: float, scale: float = 0.0
    ) -> None:
        """Count the time from start to end. `scale` stretches the period to the capture's clock."""
        period_us = self._period_us * (1 + scale)
        periods = int((end_us + _SLACK_US) // period_us)
        if periods and (periods > self.whole_periods or periods * period_us > start_us):
            self.whole_periods, self.span_us = periods, min(periods * period_us, end_us)
            self._total = self._total + sums(tracked, interferer, start_us, self.span_us)
            self._whole, start_us = self._total, max(start_us, self.span_us)
        self._total = self._total + sums(tracked, interferer, start_us, end_us)
        if not self.whole_periods:
            self._whole, self.span_us = self._total, end_us
        for train in tracked.trains:
            self._runs.setdefault(train.station, _Runs()).add(train, interferer, end_us)

    @property
    def percent_so_far(self) -> float:
        return float(100 * self._total[1] / max(self._total[0], 1e-9))

    @property
    def percent(self) -> float:
        return float(100 * self._whole[1] / max(self._whole[0], 1e-9))

    @property
    def uncertainty_percent(self) -> float:
        """95 %: from the chains' relative timing, and from pulses that are uncertain."""
        window_us, covered_us, early_us, late_us, variance = self._whole
        timing_us = max(abs(early_us - covered_us), abs(late_us - covered_us))
        return float(100 * np.hypot(timing_us, 2 * variance**0.5) / max(window_us, 1e-9))

    @property
    def bunching(self) -> Bunching:
        frames = [r.worst_percent for r in self._runs.values() if r.worst_percent is not None]
        return Bunching(
            groups_in_a_row=max((runs.in_a_row for runs in self._runs.values()), default=0),
            worst_frame_percent=max(frames, default=None),
        )


def sums(tracked: Chain, interferer: Chain, start_us: float, end_us: float) -> Floats:
    low_us, high_us = tracked.windows(start_us, max(start_us, end_us))
    window_us = float((high_us - low_us).sum())
    error_us = 2 * float(np.hypot(tracked.std_us, interferer.std_us))
    each_us = interferer.covers_us(low_us - error_us, high_us + error_us)
    covered_us = [float(each_us.sum())] * 3
    if error_us:
        near, shifts_us = each_us > 0, np.array([[0], [error_us], [-error_us]])
        shifted_us = interferer.covers_us(low_us[near] + shifts_us, high_us[near] + shifts_us)
        each_us, covered_us = shifted_us[0], shifted_us.sum(axis=1).tolist()
    # Where a common shift gains as much as it loses, each hit still has its own error.
    variance = float(np.count_nonzero(is_hit(each_us, tracked.width_us))) * (error_us / 2) ** 2
    usual_us = covered_us[0] / max(window_us, 1e-9) * tracked.width_us
    for one, other, anyway_us in ((tracked, interferer, usual_us), (interferer, tracked, 0.0)):
        inside = (one.uncertain[0] >= start_us) & (one.uncertain[0] < end_us)
        if inside.any():
            at_us, presence, std_us = one.uncertain[:, inside]
            low_us = at_us + np.array([[0], [-1], [1]]) * std_us
            there_us, early_us, late_us = other.covers_us(low_us, low_us + one.width_us)
            variance += float(presence * (1 - presence) @ (there_us - anyway_us) ** 2)
            variance += float(presence @ ((late_us - early_us) / 2) ** 2)
    return np.array([window_us, *covered_us, variance])


def computed_overlap(
    windows: Windows,
    tracked_gri_us: int,
    interferer_gri_us: int,
    span_us: float,
    width_us: float,
    duration_us: float = 0.0,
) -> tuple[float, Bunching]:
    """Overlap in per cent from 0 to `span_us`, of the pulses that `windows` says start there.

    Bunching is taken over the capture's whole duration where that is longer, as it is measured.
    """
    tally, percent = Tally(), 0.0
    last_us = max(span_us, duration_us)
    for start_us, end_us in pairwise(
        sorted({*np.arange(0, last_us, _STRIDE_US), span_us, last_us})
    ):
        sent = list(windows(start_us - _MARGIN_US, end_us + _MARGIN_US))
        tracked, interferer = (
            Chain([Train(*row[1:]) for row in sent if row[0] == gri_us], width_us)
            for gri_us in (tracked_gri_us, interferer_gri_us)
        )
        tally.add(tracked, interferer, start_us, end_us)
        if end_us == span_us:
            percent = tally.percent
    return percent, tally.bunching
