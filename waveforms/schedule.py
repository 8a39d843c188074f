"""Which pulses a set of stations sends, and when: a pure function of time and a seed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from waveforms import blanking, eurofix, ldc, messages
from waveforms.pulse import PHASE_CODES, SLOTS_US
from waveforms.station import DATA_SLOT, NINTH_SLOT, SLOT_COUNT, Station

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# No pulse starts further than this from its group's start, except for time steps.
EARLIEST_US, LATEST_US = -200.0, 9650.0

BLINK_ON_S = 0.25
SECONDARY_BLINK_PERIOD_S = 4.0
MASTER_BLINK_PERIOD_S = 12.0
_BLINK_DOTS = {"X": 1, "Y": 2, "Z": 3, "W": 4}


@dataclass(frozen=True)
class Emission:
    """One station's pulses in the order of time, one array entry each."""

    station: int  # its index
    gri_us: int
    group: Integers
    slot: Integers
    offset_us: Floats  # of the start from group·GRI; kept separate for precision in long runs
    amplitude: Floats  # level and phase code; ±1 at 0 dB
    ecd_us: Floats
    shift_us: Floats  # the Eurofix part of the offset

    @property
    def start_us(self) -> Floats:
        return self.group * self.gri_us + self.offset_us


class Schedule:
    """Raises ValueError if the stations' dual-rate links do not pair up."""

    def __init__(self, stations: Sequence[Station], seed: int = 0) -> None:
        self.stations = tuple(stations)
        self._seed = seed
        self._blanking = blanking.link(self.stations)

    def pulses(self, start_us: float, end_us: float) -> list[Emission]:
        """For each station, the pulses really sent that start in [start_us, end_us)."""
        return [self._sent(index, start_us, end_us) for index in range(len(self.stations))]

    def _sent(self, index: int, start_us: float, end_us: float) -> Emission:
        station = self.stations[index]
        flaws, faults, gri_us = station.flaws, station.faults, station.gri_us
        slack_us = sum(abs(step.step_us) for step in faults.time_steps)
        groups = np.arange(
            math.ceil((start_us - station.delay_us - LATEST_US - slack_us) / gri_us),
            math.floor((end_us - station.delay_us - EARLIEST_US + slack_us) / gri_us) + 1,
            dtype=np.int64,
        )
        due_us = groups * gri_us + station.delay_us
        slots = np.array([s for s in station.slots if s not in flaws.missing], dtype=np.int64)

        planned_us = np.zeros((len(groups), SLOT_COUNT))
        planned_us[:, :DATA_SLOT] = SLOTS_US
        if station.ldc:
            planned_us[:, DATA_SLOT] = SLOTS_US[7] + ldc.DELAYS_US[ldc.symbols(groups)]
        shift_us = np.zeros_like(planned_us)
        if station.eurofix:
            shift_us[:, 2:8] = eurofix.PATTERNS[messages.symbols(station, groups)]
        sign = _signs(station)[groups % 2]

        offset_us = station.delay_us + planned_us * (flaws.spacing_us / 1000) + shift_us
        offset_us += _by_slot(flaws.timing_us, 0.0) + flaws.negative_timing_us * (sign < 0)
        if flaws.jitter_us:
            u, v = self._uniform(index, groups, np.array([SLOT_COUNT, SLOT_COUNT + 1])).T
            gaussian = np.sqrt(-2 * np.log1p(-u)) * np.cos(2 * np.pi * v)
            offset_us += flaws.jitter_us * gaussian[:, None]
        for step in faults.time_steps:
            offset_us[due_us >= step.at_s * 1e6] += step.step_us

        at_us = (groups * gri_us)[:, None] + offset_us
        sent = (at_us >= start_us) & (at_us < end_us)
        if station.blink:
            sent &= ~_blinked(station, due_us * 1e-6)
        if index in self._blanking:
            sent &= ~self._blanking[index].blanked(station, groups, planned_us)
        if faults.drop_share:
            sent &= self._uniform(index, groups, np.arange(SLOT_COUNT)) >= faults.drop_share
        for outage in faults.outages:
            since_us = at_us - outage.start_s * 1e6
            sent &= (since_us < 0) | (since_us >= outage.duration_s * 1e6)

        row, column = np.nonzero(sent[:, slots])
        slot = slots[column]
        return Emission(
            station=index,
            gri_us=gri_us,
            group=groups[row],
            slot=slot,
            offset_us=offset_us[row, slot],
            amplitude=station.amplitude * sign[row, slot] * _by_slot(flaws.amplitude, 1.0)[slot],
            ecd_us=station.ecd_us + _by_slot(flaws.ecd_us, 0.0)[slot],
            shift_us=shift_us[row, slot],
        )

    def _uniform(self, index: int, groups: Integers, draws: Integers) -> Floats:
        """Numbers in [0, 1) as (groups, draws). Hashed, so that any span gets the same ones."""
        key = np.random.SeedSequence([self._seed % 2**64, index]).generate_state(1, np.uint64)
        counter = (groups[:, None] * 16 + draws).astype(np.uint64)
        x = key + counter * np.uint64(0x9E3779B97F4A7C15)  # SplitMix64
        x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        return np.asarray(((x ^ x >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53)


def pulses(
    stations: Sequence[Station], start_us: float, end_us: float, seed: int = 0
) -> list[Emission]:
    """For each station, the pulses really sent that start in [start_us, end_us)."""
    return Schedule(stations, seed).pulses(start_us, end_us)


def _by_slot(values: tuple[float, ...], rest: float) -> Floats:
    return np.array([*values, *[rest] * (SLOT_COUNT - len(values))])


def _signs(station: Station) -> Floats:
    """Phase code as (A or B, slot). The data pulse is coded like pulse 8."""
    code = PHASE_CODES[station.code]
    signs = np.tile(code[:, 7:8], SLOT_COUNT)
    signs[:, : code.shape[1]] = code
    for place in set(station.flaws.inverted):
        signs[place] *= -1
    return signs


def _blinked(station: Station, due_s: Floats) -> NDArray[np.bool_]:
    """The pulses that blink turns off, as (groups, slots)."""
    off = np.zeros((len(due_s), SLOT_COUNT), dtype=np.bool_)
    if station.code == "secondary":
        off[:, :2] = (due_s % SECONDARY_BLINK_PERIOD_S >= BLINK_ON_S)[:, None]
    else:
        # Morse R, then a dot for each step in X, Y, Z, W; one character a quarter second.
        keying = "#.###.#..." + "#." * _BLINK_DOTS[station.blink_names]
        on = [tick for tick, key in enumerate(keying) if key == "#"]
        off[:, NINTH_SLOT] = ~np.isin(due_s % MASTER_BLINK_PERIOD_S // BLINK_ON_S, on)
    return off
