"""One station's receiver as it runs: search, pull-in and tracking, on its own past samples.

Groups are read a batch at a time, at the gates that the state before the batch predicts. Nothing
that comes out for a group depends on a later one.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.frontend.arrays import median
from hil.analysis.frontend.blocks import BLOCK_SAMPLES, SAMPLE_US, Array
from hil.analysis.record import record
from hil.analysis.tracking import cycle, pull_in, search
from hil.analysis.tracking.batch import Batch
from hil.analysis.tracking.demodulator import eurofix_symbols, ldc_symbols
from hil.analysis.tracking.discriminators import SLOT_US, Schedule, Template, correlate, is_clear
from hil.analysis.tracking.gain import Level, Noise
from hil.analysis.tracking.loop import Loop
from hil.analysis.tracking.pulse import ShapeFitter
from hil.analysis.tracking.samples import Samples
from hil.analysis.tracking.slips import SlipEvidence
from hil.analysis.tracking.timing import Handover, Timing
from hil.result import LockEvent
from waveforms.pulse import CYCLE_US, Code

_BATCH = 128  # groups, at most
_HISTORY = 512  # groups that cycle identification looks back on
_BLOCK_US = BLOCK_SAMPLES * SAMPLE_US
_GROUP_US = SLOT_US[7] + 200  # a group is whole if the capture holds this much of it
_SEARCH_AFTER = (6, 8, 12, 16, 24, 32, 48, search.MAX_GROUPS + 2)  # groups out of lock


@record
class Output:
    """A batch, group by group."""

    group: Array  # even groups carry code A
    start_us: Array  # of the envelope, as expected
    time_us: Array  # the tracked cycle's arrival less group·GRI; NaN out of lock
    phase: Array  # of the loop's carrier
    ecd_us: float  # the envelope's place less the tracked cycle's
    eurofix: Array | None = None  # rows: symbol, hit, doubtful, log odds; None before acquisition
    ldc: Array | None = None  # rows: symbol, hit


@record
class _Unlocked:
    pull_in: pull_in.PullIn | None  # None until a search has given time and rate
    handed_over: bool = False  # so the gate is right, and only the carrier's phase is unknown
    groups: int = 0
    searched: int = 0  # after so many groups

    @property
    def search_is_due(self) -> bool:
        if self.handed_over and self.groups < pull_in.MAX_GROUPS:
            return False
        later = self.searched + min(self.searched // 2, 2 * search.MAX_GROUPS)
        return self.groups >= next((n for n in _SEARCH_AFTER if n > self.searched), later)


class Tracker:
    """It is cold until it is given a hand-over, or finds one."""

    def __init__(
        self, gri_us: int, code: Code, time_constant_s: float, fitter: ShapeFitter, now_us: float
    ) -> None:
        self.samples = Samples()
        self.interferers: Samples | None = None  # to blank by
        self.channel_us: float | None = None  # tells a cold receiver's station from its like
        self.events: list[LockEvent] = []
        self._identified, self._slips = False, SlipEvidence()
        self._fitter = fitter
        loop = Loop(gri_us, time_constant_s, 0.0, 0.0)
        self._timing = Timing(code, math.ceil(now_us / gri_us) - 1, loop)
        self._given: Handover | None = None  # with the latest template
        self._noise, self._log_odds = Noise(), 0.0
        self._level: Level | None = None  # None until the first lock
        self._unlocked: _Unlocked | None = _Unlocked(None)
        self._envelopes: cycle.Envelopes | None = None
        self._size = 2  # of the next batch

    @property
    def locked(self) -> bool:
        return self._unlocked is None

    @property
    def identified(self) -> bool:
        """Whether it knows the cycle, and the samples rule out a slip that it has not reported."""
        return self._identified and self._slips.rules_out_slips

    def hand_over(self, given: Handover) -> None:
        """Start from here with the next group. After a lock, the move counts as a slip."""
        before, self._timing = self._timing, self._timing.from_handover(given, not self._given)
        if self._level:
            away_us = self._timing.start_us(0) - before.start_us(0)
            self._slipped(round(away_us / CYCLE_US), before.start_us(1))
        self._given, self._noise, self._size = given, Noise(), 2
        self._unlocked = _Unlocked(pull_in.PullIn(), handed_over=True)

    def run(self, end_us: float, captured_us: float) -> Iterator[Output]:
        """Through the whole groups that start before `end_us`."""
        end_us = min(end_us, captured_us - _GROUP_US)
        while (next_us := self._timing.start_us(1)) < end_us:
            # Batches end where blocks may, so that a capture's length changes nothing before it.
            until_us = min(end_us, (max(next_us, 0) // _BLOCK_US + 1) * _BLOCK_US)
            count = min(math.ceil((until_us - next_us) / self._timing.period_us), self._size)
            schedule = self._timing.schedule(count)
            if self._unlocked:
                yield self._listen(schedule, self._unlocked)
            elif self._given and self._level:
                yield self._track(schedule, self._given, self._level)
            if self._unlocked and self._unlocked.search_is_due:
                self._search(self._unlocked)
        back = min(self._unlocked.groups, search.MAX_GROUPS) if self._unlocked else 0
        for held in filter(None, (self.samples, self.interferers)):
            held.keep_from(self._timing.start_us(-back - 1))

    def _read(self, schedule: Schedule, template: Template) -> Batch:
        windows = schedule.windows(self.samples)
        r = correlate(windows, schedule, template)
        if self._unlocked:  # nothing comes out before the batch's end, so all of it may be used
            self._noise = self._noise.updated(r, template)
        level = self._level.whole if self._level else median(np.abs(r.whole)) + 1e-30
        symbols = eurofix_symbols(r.whole, self._noise.whole, level, self._log_odds)
        return Batch.of(schedule, windows, r, symbols, self._noise.whole * template.slope_noise)

    def _output(self, b: Batch, template: Template, offsets_us: Array, time_us: Array) -> Output:
        count, s = len(offsets_us), b.symbols
        level = self._level.whole if self._level else median(np.abs(b.mean)) + 1e-30
        self._log_odds = float(s.log_odds[count - 1])
        ldc = ldc_symbols(b.windows[:, 8], b.schedule, template, level * s.carrier)
        return Output(
            b.schedule.group[:count],
            b.schedule.start_us[:count],
            time_us,
            b.schedule.phase[:count] - RADIANS_PER_US * offsets_us,
            self._timing.ecd_us,
            np.array([s.symbol, s.hit, s.doubtful, s.log_odds])[:, :count],
            np.array(ldc)[:, :count],
        )

    def _search(self, state: _Unlocked) -> None:
        """A secondary is looked for near its last place: its chain has others with its code."""
        timing, groups = self._timing, min(state.groups - 1, search.MAX_GROUPS)
        near_us = self.channel_us
        if self._given:
            near_us = timing.start_us(-groups // 2) if timing.code == "secondary" else None
        gri_us = timing.loop.gri_us
        start_us = timing.start_us(0) + _GROUP_US - groups * gri_us
        period_us = self._given.period_us if self._given and self._level and state.pull_in else None
        span = search.Span(gri_us, timing.code, start_us, groups, near_us, timing.tuning, period_us)
        self._unlocked = replace(state, searched=state.groups)
        if found := search.acquire(self.samples, span, self._fitter):
            self.hand_over(found)

    def _listen(self, schedule: Schedule, state: _Unlocked) -> Output:
        """Out of lock the loop coasts. It locks with the last group of a batch."""
        count = len(schedule.group)
        self._timing = self._timing.advanced(count, self._timing.loop.coasted(count))
        self._unlocked = replace(state, groups=state.groups + count)
        self._size = 2 << min(self._unlocked.groups // 32, 2)
        time_us, offsets_us = np.full(count, np.nan), np.zeros(count)
        if not self._given:
            return Output(schedule.group, schedule.start_us, time_us, schedule.phase, 0.0)
        template = self._given.template
        b = self._read(schedule, template)
        heard = state.pull_in and state.pull_in.added(b, template)
        self._unlocked = replace(self._unlocked, pull_in=heard)
        if heard and (signal := heard.signal()):
            offset_us = -cmath.phase(signal.amplitude) / RADIANS_PER_US
            timing = self._timing.moved(offset_us, 0.0 if state.handed_over else offset_us)
            self._timing = replace(timing, loop=replace(timing.loop, steps=0, detector=1.0))
            offsets_us[-1], time_us[-1] = offset_us, timing.loop.time_us
            if self._level:
                self.events.append(LockEvent(kind="relock", at_s=schedule.start_us[-1] * 1e-6))
            self._level = Level(abs(signal.amplitude), abs(signal.amplitude), signal.groups)
            self._identified |= signal.identified and self._fitter.wide
            self._unlocked, self._envelopes, self._size = None, None, 4
        return self._output(b, template, offsets_us, time_us)

    def _track(self, schedule: Schedule, given: Handover, level: Level) -> Output:
        """The batch is cut short where a step shows, the level jumps, or the loop leaves it."""
        b, noise, template = self._read(schedule, given.template), self._noise, given.template
        late_us, weight = cycle.limited(*b.late_us(level.whole))
        step = cycle.find_step(late_us, weight, self._envelopes)
        count = level.lasts_for(b.mean, noise)
        if step and step.shows >= 0:
            count = min(count, step.shows + 1)

        gain, before = level.at_gate(noise), self._timing.loop
        used = self._not_blanked(schedule, template, gain)[:count]
        gate = b.readings.gate[:count] * used / gain
        loop, offsets_us = before.run(gate, used.sum(axis=1) / 8, noise.gate / gain**2)
        count = len(offsets_us)
        time_us = before.time_us + np.arange(1, count + 1) * before.rate_us + offsets_us
        self._timing = self._timing.advanced(count, loop)
        if loop.holds:
            r = b.readings.first(count)
            self._noise = noise.updated(r, template)
            self._level = level.updated(r, b.mean[:count], self._noise)
            self._size = min(max(3 * count, self._size // 2), _BATCH // 16 if step else _BATCH)
            columns = (
                schedule.start_us,
                late_us,
                weight,
                *b.mean_pulses(offsets_us),
                schedule.place[1],
            )
            fresh = cycle.Envelopes(*(column[:count] for column in columns))
            ecd_us = schedule.start_us[:count] - schedule.group[:count] * loop.gri_us - time_us
            self._slips.add(ecd_us, fresh.late_us, fresh.weight, given.period_std_us)
            stepped = count - step.begins if step and step.shows < count else 0
            self._hold_cycle(fresh.after(self._envelopes, _HISTORY), stepped, given, gain)
        else:
            time_us[-1] = np.nan
            self._lose(schedule.start_us[count - 1])
        return self._output(b, template, offsets_us, time_us)

    def _not_blanked(self, schedule: Schedule, template: Template, gain: float) -> Array:
        if self.interferers is None:
            return np.ones((len(schedule.group), 8))
        others = correlate(schedule.windows(self.interferers), schedule, template).gate
        return is_clear(others, gain, self._noise.gate)

    def _hold_cycle(
        self, seen: cycle.Envelopes, stepped: int, given: Handover, gain: float
    ) -> None:
        self._envelopes = seen
        self._identified = self._identified or (self._fitter.wide and seen.identified)
        proved = gain if self._timing.loop.outlasted(_HISTORY // 2) else None
        template, drift_std_us = given.template, given.period_std_us
        if change := cycle.review(seen, stepped, template, self._fitter, drift_std_us, proved):
            self._timing = self._timing.moved(change.time_us, change.gate_us, change.drift_us)
            self._slipped(change.cycles, change.at_us)
            if change.cycles or change.shape:
                self._slips.restart(int((seen.start_us >= change.at_us).sum()))
            self._envelopes, self._size = None, min(self._size, _BATCH // 8)
            if change.shape:
                size = abs(change.shape.amplitude)
                self._given = replace(given, template=change.shape.template)
                self._level = Level(size, size, 1)

    def _lose(self, at_us: float) -> None:
        """A rate of its own finding that has not lasted must be searched for again."""
        loop = self._timing.loop
        self._unlocked = _Unlocked(pull_in.PullIn() if loop.outlasted(_BATCH // 4) else None)
        self._timing = replace(self._timing, loop=replace(loop, rate_weight=Loop.rate_weight))
        self._size = 2
        self._slips.restart()
        self.events.append(LockEvent(kind="loss", at_s=at_us * 1e-6))

    def _slipped(self, cycles: int, at_us: float) -> None:
        if cycles:
            self.events.append(LockEvent(kind="cycle_slip", at_s=at_us * 1e-6, cycles=cycles))
