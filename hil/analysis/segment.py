"""Measures one unbroken segment of a capture, block by block."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from drivers.base import Samples, StreamInfo
from hil.analysis import thresholds
from hil.analysis.detection.canceller import InterferenceCanceller
from hil.analysis.diagnosis import ALIASED, AMBIGUOUS, MIRRORED, Diagnosis, diagnose
from hil.analysis.estimation import shape
from hil.analysis.frontend.blocks import RATE_HZ, Array, Block
from hil.analysis.measurement import (
    Floats,
    FoundPulses,
    Progress,
    Segment,
    Settings,
    Traces,
    Unexplained,
)
from hil.analysis.metrics import curves
from hil.analysis.metrics.groups import Groups
from hil.analysis.metrics.overlap import (
    Chain,
    Integers,
    Tally,
    Train,
    computed_overlap,
    uncertain_pulses,
)
from hil.analysis.metrics.residual import unexplained
from hil.analysis.metrics.station import StationLog
from hil.gri.cri import aligned_percent, period_us
from hil.result import PairResult, StationResult
from waveforms.pulse import CYCLE_US, SLOTS_US

_BIN_US = 1e6  # of the curve of overlap over time


class SegmentAnalysis:
    def __init__(self, settings: Settings, bandwidth_hz: float, info: StreamInfo) -> None:
        self._settings, self._info = settings, info
        self._referenced = info.phase_referenced or not info.is_complex
        self._residuals: list[Unexplained] = []
        self._pulses: tuple[Array, ...] = ()
        self._wide = bandwidth_hz >= shape.CYCLE_BANDWIDTH_HZ
        self._canceller = InterferenceCanceller(
            settings.gris_us + settings.expected_gris_us, bandwidth_hz
        )
        self._logs: dict[int, StationLog] = {}
        self._tallies: dict[tuple[int, int], Tally] = {}
        self._window_us: dict[int, float] = defaultdict(float)
        self._curves: dict[tuple[int, int], list[Floats]] = defaultdict(list)
        self._other_gris_us: set[int] = set()
        self._traces = Traces()
        self.duration_s = 0.0

    def add(self, block: Block, segment: int, earlier_s: float) -> Progress:
        fitted = self._canceller.process(block)
        self.duration_s = block.end_us * 1e-6
        known_events = {number: len(log.receiver.events) for number, log in self._logs.items()}
        readings: dict[int, Groups] = {}
        self._residuals.append(unexplained(fitted, self._wide))
        self._pulses = self._canceller.pulses(block)
        heard = [fit.track for fits in fitted.stations.values() for fit in fits]
        for number, tracks in fitted.stations.items():
            gri_us = tracks[0].track.gri_us
            if self._settings.gris_us and gri_us not in self._settings.gris_us:
                self._other_gris_us.add(gri_us)
                continue
            if number not in self._logs:
                log = StationLog(tracks[0], self._settings, self._wide, self._referenced)
                self._logs[number] = log
            readings[number] = self._logs[number].add(
                tracks, fitted, max(heard, key=lambda track: track.level)
            )
        gris_us = sorted({log.gri_us for log in self._logs.values()})
        self._count({gri_us: self._chain(gri_us, readings) for gri_us in gris_us}, block)
        self._traces.spectrum = self._traces.spectrum or curves.spectrum(block)
        self._traces.collision = self._traces.collision or curves.collision(fitted, gris_us)
        return Progress(
            segment,
            earlier_s + block.start_us * 1e-6,
            earlier_s + self.duration_s,
            [self._found(number) for number in readings],
            {number: log.receiver.locked for number, log in self._logs.items()},
            {pair: tally.percent_so_far for pair, tally in self._tallies.items()},
            sorted(
                earlier_s + event.at_s
                for number, log in self._logs.items()
                for event in log.receiver.events[known_events.get(number, 0) :]
                if event.kind != "relock"
            ),
        )

    def _found(self, number: int) -> FoundPulses:
        log = self._logs[number]
        r = log.latest
        present = (r.presence > 0.5) & r.captured
        return FoundPulses(
            number, log.gri_us, log.code, r.group, r.start_us, present, r.shift_us, r.hit
        )

    def _chain(self, gri_us: int, readings: dict[int, Groups]) -> Chain:
        own = {n: r for n, r in readings.items() if self._logs[n].gri_us == gri_us}
        trains = []
        for number, r in own.items():
            row, slot = np.nonzero(r.presence > 0.5)
            trains.append(Train(number, r.group[row], r.start_us[row, slot]))
        uncertain = [uncertain_pulses(r.start_us, r.presence, r.start_std_us) for r in own.values()]
        std_us = np.concatenate([[0.0], *(r.due_std_us[r.active] for r in own.values())]).max()
        return Chain(
            trains,
            self._settings.pulse_width_us,
            float(np.hypot(std_us, thresholds.TIMING_FLOOR_US if self._wide else CYCLE_US)),
            np.hstack(uncertain),
        )

    @property
    def _clock_offset(self) -> float:
        """The receiver's clock against the transmitters', by the station that is timed best."""
        logs = self._logs.values()
        return min(logs, key=lambda log: log.best.profile_noise).clock_offset if logs else 0.0

    def _count(self, chains: dict[int, Chain], block: Block) -> None:
        span = block.start_us, block.end_us
        edges_us = np.linspace(*span, max(round((span[1] - span[0]) / _BIN_US), 1) + 1)
        for pair in permutations(chains, 2):
            tracked, interferer = chains[pair[0]], chains[pair[1]]
            if pair not in self._tallies:
                self._tallies[pair] = Tally(period_us(*pair), self._window_us[pair[0]])
            self._tallies[pair].add(tracked, interferer, *span, self._clock_offset)
            low_us, high_us = tracked.windows(*span)
            sums = (interferer.covers_us(low_us, high_us), high_us - low_us)
            bins = np.searchsorted(edges_us[1:-1], low_us, "right")
            covered_us, window_us = (np.bincount(bins, w, len(edges_us) - 1) for w in sums)
            middle_s = (edges_us[1:] + edges_us[:-1]) / 2e6
            self._curves[pair].append(np.stack([middle_s, 100 * covered_us / window_us.clip(1)]))
        for gri_us, chain in chains.items():
            self._window_us[gri_us] += float(np.diff(chain.windows(*span), axis=0).sum())

    def _diagnosis(self, head: Samples) -> Diagnosis:
        logs = sorted(self._logs.values(), key=lambda log: log.best.profile_noise)
        profile = logs[0].profile(self._pulses) if logs else None
        # A weak station cannot time its own envelope.
        tracks = [log.best.track for log in logs if log.decidable or log is logs[0]]
        found = diagnose(head, self._info, profile, tracks, self._wide)
        if found.causes:
            return found
        if any(log.is_mirrored for log in logs):
            return replace(found, causes=(MIRRORED,), mistuned=True)
        if (strong := [log for log in logs if log.decidable]) and all(
            log.is_aliased for log in strong
        ):
            return replace(found, causes=(ALIASED,))
        either_us = self._canceller.either_gri_us
        return replace(found, causes=(AMBIGUOUS.format(*either_us),)) if either_us else found

    def _unexplained(self, found: Diagnosis) -> Unexplained:
        parts = self._residuals
        energies = np.sum([(u.signal, u.at_pulses, u.between) for u in parts] or [(0, 0, 0)], 0)
        signal, at_pulses, between = energies.tolist()
        first = next((part.causes for part in parts if part.causes), ())
        return Unexplained(signal, at_pulses, between, found.causes or first, found.mistuned)

    def finish(self, head: Samples) -> tuple[Segment, Traces, list[str]]:
        """`head` is the start of the segment, as recorded."""
        found = self._diagnosis(head)
        results = [(log.result(found.error_us), log, number) for number, log in self._logs.items()]
        results.sort(key=lambda item: (item[0].gri_us, item[0].code, item[0].arrival_us))
        stations, traces = [station for station, *_ in results], self._traces
        for _, log, _ in results:
            traces.series.append([log.receiver.series()])
            traces.toa.append(curves.thinned(*log.receiver.toa_ns()))
            time_us = shape.PROFILE_US[shape.BODY].astype(np.float64)
            traces.pulse.append((time_us, np.abs(log.best.template[shape.BODY])))
        for pair, curve in self._curves.items():
            traces.overlap[pair] = curves.thinned(*np.concatenate(curve, axis=1))
        pairs = [self._pair(*pair, stations) for pair in sorted(self._tallies)]
        notes = [
            f"A chain with GRI {gri_us} µs is on the air too. It was not asked for, so it is "
            "modelled as interference and not reported."
            for gri_us in sorted(self._other_gris_us)
        ]
        notes += [
            f"A continuous wave at {100 + offset_hz / 1e3:.2f} kHz was removed to find the pulses."
            for offset_hz in self._canceller.tones_hz
            if abs(offset_hz) < 0.45 * RATE_HZ  # else it may be an alias, far below the pulses
        ]
        notes += [
            f"The capture is too short to tell GRI {log.gri_us} µs from its neighbours."
            for _, log, _ in results
            if log.best.gri_std_us > 2.5
        ]
        notes += _late_paths(stations)
        ids = [number for *_, number in results]
        details = [
            log.detail(s.snr_db, self.duration_s * 1e6, self._pulses) for s, log, _ in results
        ]
        clock_ppm, left = self._clock_offset * 1e6, self._unexplained(found)
        return (
            Segment(self.duration_s, clock_ppm, stations, pairs, ids, details, left),
            traces,
            notes,
        )

    def _pair(
        self, tracked_us: int, interferer_us: int, stations: list[StationResult]
    ) -> PairResult:
        tally, width_us = self._tallies[tracked_us, interferer_us], self._settings.pulse_width_us
        both = [s for s in stations if s.gri_us in (tracked_us, interferer_us)]
        scale = 1 + self._clock_offset

        def complete(start_us: float, end_us: float) -> Iterator[tuple[int, int, Integers, Floats]]:
            for number, s in enumerate(both):
                low, high = ((t - s.arrival_us) // (s.gri_us * scale) for t in (start_us, end_us))
                group = np.arange(int(low), int(high) + 1)
                due_us = group[:, None] * s.gri_us + SLOTS_US[: s.pulses_per_group]
                yield (
                    s.gri_us,
                    number,
                    group.repeat(s.pulses_per_group),
                    (s.arrival_us + due_us.ravel() * scale),
                )

        computed, bunching = computed_overlap(
            complete, tracked_us, interferer_us, tally.span_us, width_us, self.duration_s * 1e6
        )
        return PairResult(
            tracked_gri_us=tracked_us,
            interferer_gri_us=interferer_us,
            measured_percent=tally.percent,
            uncertainty_percent=tally.uncertainty_percent,
            computed_percent=computed,
            aligned_percent=aligned_percent(tracked_us, interferer_us, width_us),
            whole_periods=tally.whole_periods,
            span_s=tally.span_us * 1e-6,
            timing="pulses" if all(s.timing == "pulses" for s in both) else "tracked",
            measured_bunching=tally.bunching,
            computed_bunching=bunching,
        )


def _late_paths(stations: list[StationResult]) -> Iterator[str]:
    for early, late in permutations(stations, 2):
        apart_us = (late.arrival_us - early.arrival_us) % (2 * late.gri_us)
        if (early.gri_us, early.code) == (late.gri_us, late.code) and apart_us < SLOTS_US[7]:
            yield (
                f"The {late.code} on GRI {late.gri_us} µs at {late.arrival_us:.1f} µs follows "
                f"another by {apart_us:.0f} µs. It is too late or too strong for a sky wave, so it "
                "is reported as a station and counts in the overlap."
            )
