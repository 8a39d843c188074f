"""Lays the planned stations over one unbroken segment of a capture."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hil.analysis.estimation.distortion import is_alike
from hil.analysis.measurement import Detail, Segment
from hil.analysis.metrics.overlap import computed_overlap
from hil.analysis.thresholds import MAX_ECD_US
from hil.checks.confounded import confounded
from hil.result import Bunching, PairResult, StationResult
from waveforms.pulse import CYCLE_US, PULSE_WIDTH_US
from waveforms.schedule import Schedule
from waveforms.station import Station

_MAX_ERROR_US = 100.0  # beyond this, an error says no more about where the plan lies
_AGREEING_US = 3.0
_CARRIER_US = 0.5  # where an ECD is measured at all, the carrier is timed better than this
_COUNTING_US = 60e6  # pulses are counted a minute at a time, to bound memory


@dataclass(frozen=True)
class Match:
    """A planned station and the one found for it."""

    planned: Station
    found: StationResult
    detail: Detail
    index: int  # in its segment's stations
    late_us: float  # against the plan as the epoch places it
    error_us: float | None  # against the reference station; None for that one
    uncertainty_us: float


@dataclass(frozen=True)
class Epoch:
    """What the rig knows of when a capture began."""

    epoch_us: float | None = None  # the plan's time at sample 0, less any known delay
    delay_uncertainty_ns: float | None = None  # None where the bench's delay is not known
    silent_us: float | None = None  # without an epoch: until the first signal can have arrived


class PlanMatch:
    """With an epoch, the plan moves as a whole, by the bench's delay.

    Without one, each chain goes to where it was measured. Chains from `one_transmitter` still keep
    their offsets then, modulo the greatest common divisor of their phase-code intervals.
    A `confounded` station is a reference for others only where there is no other choice.
    """

    def __init__(
        self,
        planned: Sequence[Station],
        segment: Segment,
        epoch: Epoch,
        one_transmitter: bool,
        start_s: float,
    ) -> None:
        self.start_s = start_s  # of the segment, in the capture
        self.segment, self.has_epoch = segment, epoch.epoch_us is not None
        self._planned, self._epoch_us = list(planned), epoch.epoch_us or 0.0
        self.matches: dict[str, Match] = {}
        began_us = 0.0 if self.has_epoch else epoch.silent_us
        self._began_us = -math.inf if began_us is None else began_us  # nothing was sent before
        self.confounded: frozenset[str] = frozenset()
        self._place(segment.stations)
        self.confounded = confounded(self._placed, *self._span_us())
        if self.confounded:
            self._place([match.found for match in self.references().values()])
        if one_transmitter and not self.has_epoch:
            self._relate_chains()

    def references(self) -> dict[str, Match]:
        """The matches that others may be compared with."""
        clear = {name: m for name, m in self.matches.items() if name not in self.confounded}
        return clear or self.matches

    def count(self, station: Station) -> tuple[int, int]:
        """A station's pulses in this segment: in complete groups, and as planned."""
        placed = next(one for one in self._placed if one.name == station.name)
        complete = Schedule([replace(placed, blink=False, dual_rate=None)])
        partners = [s for s in self._placed if s is placed or (placed.dual_rate and s.dual_rate)]
        first_us, end_us = self._span_us()
        return (
            _count(complete, 0, self._origin_us, end_us),
            _count(Schedule(partners), partners.index(placed), first_us, end_us),
        )

    def overlap(self, pair: PairResult, width_us: float) -> tuple[float, Bunching]:
        """What the plan gives over the span in which `pair` was measured."""
        gris = pair.tracked_gri_us, pair.interferer_gri_us
        schedule = Schedule([s for s in self._placed if s.gri_us in gris or s.dual_rate])

        def windows(
            start_us: float, end_us: float
        ) -> Iterator[tuple[int, int, NDArray[np.int64], NDArray[np.float64]]]:
            began_us = self._began_us - PULSE_WIDTH_US / 2  # a pulse cut at its start still shows
            span = max(start_us + self._origin_us, began_us), end_us + self._origin_us
            for sent in schedule.pulses(*span):
                # A window opens with the envelope, in the plan as in the measurement.
                starts_us = sent.start_us + sent.ecd_us - self._origin_us
                yield sent.gri_us, sent.station, sent.group, starts_us

        span_us = pair.whole_periods * math.lcm(*gris) or self._sent_us(pair.span_s)
        duration_us = self._sent_us(self.segment.duration_s)
        return computed_overlap(windows, *gris, span_us, width_us, duration_us)

    def group_at(self, station: Station, at_us: float) -> int:
        """The number in the plan of the group that starts then; it takes an epoch."""
        return round(
            (self._sent_us(at_us / 1e6) + self._origin_us - station.delay_us) / station.gri_us
        )

    def _place(self, trusted: Sequence[StationResult]) -> None:
        """Matches the stations and moves the plan to them; `trusted` ones give the bench's ECD."""
        planned, self.matches = self._planned, {}
        self._bench_ecd_us = _bench_ecd_us(planned, trusted)
        if self.has_epoch:
            self._origin_us, self._placed = self._epoch_us - (self._match(planned) or 0.0), planned
            return
        delays_us = {
            gri_us: delay_us
            for gri_us in sorted({station.gri_us for station in planned})
            if (delay_us := self._match([s for s in planned if s.gri_us == gri_us])) is not None
        }
        unfound_us = min(delays_us.values(), key=abs, default=0.0)  # it moves with the others
        self._origin_us = 0.0
        self._placed = [
            replace(s, delay_us=s.delay_us + delays_us.get(s.gri_us, unfound_us)) for s in planned
        ]

    def _span_us(self) -> tuple[float, float]:
        """The plan's times between which this segment can hold pulses."""
        end_us = self._origin_us + self._sent_us(self.segment.duration_s)
        return max(self._origin_us, self._began_us), end_us

    def _sent_us(self, captured_s: float) -> float:
        return captured_s * 1e6 / (1 + self.segment.clock_ppm * 1e-6)

    def _late_us(self, planned: Station, found: StationResult) -> float:
        """By the carrier, in the cycle that the expected ECD points to; else by the envelope."""
        envelope_us, ecd_us = found.arrival_us, planned.ecd_us + self._bench_ecd_us
        if found.ecd_us is not None:
            envelope_us += found.ecd_us * (abs(found.ecd_us) < MAX_ECD_US)
            ecd_us += math.remainder(found.ecd_us - ecd_us, CYCLE_US)
        late_us = self._sent_us((envelope_us - ecd_us) / 1e6) + self._epoch_us - planned.delay_us
        return math.remainder(late_us, 2 * planned.gri_us)

    def _match(self, planned: list[Station]) -> float | None:
        """Pairs these stations with found ones, and returns the delay that they share, if any."""
        options = [
            (station, found, self._late_us(station, found))
            for station in planned
            for found in self.segment.stations
            if (found.gri_us, found.code) == (station.gri_us, station.code)
        ]
        if not options:
            return None

        def errors_us(delay_us: float) -> list[float]:
            return [math.remainder(late - delay_us, 2 * s.gri_us) for s, _, late in options]

        def cost(delay_us: float) -> tuple[float, float]:
            total = sum(min(abs(error), _MAX_ERROR_US) for error in errors_us(delay_us))
            return round(total, 1), abs(delay_us)

        rough_us = min((late for _, _, late in options), key=cost)
        ranked = sorted(zip(errors_us(rough_us), options, strict=True), key=lambda o: abs(o[0]))
        chosen: list[tuple[float, Station, StationResult, float]] = []
        for error_us, (station, found, late_us) in ranked:
            if not any(station is s or found is f for _, s, f, _ in chosen):
                chosen.append((error_us, station, found, late_us))
        # The best measured of those that agree is the reference for the others.
        offset_us, _, reference, _ = min(
            chosen,
            key=lambda one: (
                one[1].name in self.confounded,
                abs(one[0]) > _AGREEING_US,
                _timed_to_us(one[2]),
            ),
        )
        for error_us, station, found, late_us in chosen:
            self.matches[station.name] = Match(
                station,
                found,
                self.segment.details[index := self.segment.stations.index(found)],
                index,
                late_us,
                None if found is reference else error_us - offset_us,
                self._between_us(found, reference),
            )
        return rough_us + offset_us

    def _between_us(self, *pair: StationResult) -> float:
        """The uncertainty of one arrival less another. Pulses of one shape share its error."""
        details = [self.segment.details[self.segment.stations.index(found)] for found in pair]
        alike = is_alike(*(detail.profile for detail in details))
        return math.hypot(
            *(
                _timed_to_us(found, detail.noise_share if alike else 1.0)
                for found, detail in zip(pair, details, strict=True)
            )
        )

    def _relate_chains(self) -> None:
        references = {name: m for name, m in self.matches.items() if m.error_us is None}
        ranked = sorted(
            references, key=lambda n: (n in self.confounded, _timed_to_us(references[n].found))
        )
        for index, name in enumerate(ranked[1:], 1):
            match = references[name]
            # The earlier chain that shares the longest step with this one says the most.
            step_us, other = max(
                ((2 * math.gcd(match.found.gri_us, references[n].found.gri_us), references[n])
                 for n in ranked[:index]),
                key=lambda item: item[0],
            )  # fmt: skip
            self.matches[name] = replace(
                match,
                error_us=math.remainder(match.late_us - other.late_us, step_us),
                uncertainty_us=self._between_us(match.found, other.found),
            )


def _bench_ecd_us(planned: Sequence[Station], found: Sequence[StationResult]) -> float:
    """The ECD that the bench's filters add to every station, by the strongest."""
    for station in sorted(found, key=lambda station: -station.amplitude):
        alike = [s for s in planned if (s.gri_us, s.code) == (station.gri_us, station.code)]
        if alike and station.ecd_us is not None:
            strongest = max(alike, key=lambda s: s.level_db)
            return math.remainder(station.ecd_us - strongest.ecd_us, CYCLE_US)
    return 0.0


def _timed_to_us(found: StationResult, share: float = 1.0) -> float:
    by_carrier_us = math.inf if found.ecd_us is None else _CARRIER_US
    return min(share * found.arrival_uncertainty_us, by_carrier_us)


def _count(schedule: Schedule, index: int, start_us: float, end_us: float) -> int:
    return sum(
        len(schedule.pulses(at, min(at + _COUNTING_US, end_us))[index].slot)
        for at in np.arange(start_us, end_us, _COUNTING_US).tolist()
    )
