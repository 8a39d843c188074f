"""What a receiver reads at each station's tracking point, computed from the pulses' schedule.

A pulse that began d before the tracked one adds z = r·c·c′·K(d)·exp(j2π·d / 10 µs) to its reading,
where r is the ratio of amplitudes and c and c′ are the phase codes. A sky wave is one more pulse.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from drivers.sim.channel_settings import ChannelSettings
from hil.gri import correlators
from hil.gri.correlators import Correlator
from hil.gri.cri import Floats
from hil.gri.rates import Bools, Ints
from hil.gri.receiver import CUTOFF_HZ, TIME_CONSTANT_S, TRACKED_PULSES, Complexes
from waveforms import eurofix
from waveforms.pulse import CYCLE_US, PHASE_CODES, SLOTS_US, SNR_BANDWIDTH_HZ, noise_density
from waveforms.schedule import Emission, Schedule
from waveforms.station import Station

_CHUNK_US = 60e6  # of the schedule at a time, to bound memory
_MARGIN_US = 20_000.0  # more than a group, a sky wave and a filter's ringing
# Empirical, and held by the near tie in tests/hil/checks/test_theory.py.
_TIE = 0.3  # of a Eurofix decision's cost: what noise and the loop's error can change
_STATES = np.exp(-2j * np.pi * np.array([-1, 0, 1]) / CYCLE_US)
_IN_STATE = (eurofix.PATTERNS.T[:, None] == np.array([[-1], [0], [1]])).reshape(18, -1) * 1.0
_SHIFTED = np.exp(-2j * np.pi * eurofix.PATTERNS / CYCLE_US)  # by symbol, for pulses 3 to 8


@dataclass(frozen=True)
class Reception:
    """All that the prediction knows besides the stations."""

    duration_s: float
    channel: ChannelSettings = field(default_factory=ChannelSettings)
    time_constant_s: float = TIME_CONSTANT_S
    cutoff_hz: float = CUTOFF_HZ  # of the receiver's low-pass filter
    mitigated: bool = False  # the other stations are taken to be removed

    @property
    def gate(self) -> Correlator:
        return correlators.gate(self.channel.band_pass, self.cutoff_hz)

    def waves(self, station: Station) -> tuple[tuple[float, float], ...]:
        """The lag in µs and the amplitude of its ground wave, then of each sky wave."""
        waves = [(0.0, 1.0)]
        for echo in (station.sky_wave, self.channel.sky_wave):
            if echo:
                ratio = 10 ** (echo.level_db / 20)
                waves += [(lag_us + echo.delay_us, size * ratio) for lag_us, size in waves]
        return tuple(waves)

    def noise(self, station: Station, correlator: Correlator) -> float:
        """The variance of one pulse's complex reading. Atmospherics count with their mean power."""
        variance = 0.0
        if (snr_db := self.channel.snr_db) is not None:
            variance += noise_density(1.0, snr_db) * correlator.noise_gain
        if impulses := self.channel.atmospherics:
            spread = impulses.spread_db * math.log(10) / 20
            mean_square = 10 ** (impulses.level_db / 10) * math.exp(2 * spread**2)
            density = impulses.rate_per_s * mean_square / SNR_BANDWIDTH_HZ**2
            variance += density * correlator.filtered_noise_gain
        return variance / station.amplitude**2


@dataclass(frozen=True)
class Readings:
    """One station's groups in a span of time, as terms to sum. Its own pulse alone reads 1."""

    due_s: Floats  # of each group, in the capture
    pulse: Ints  # for each term: the index of its tracked pulse, eight to a group,
    source: Ints  # the station that it comes from, or −1 for a carrier,
    value: Complexes  # and what it adds
    ambiguity: Floats  # by group: how far a Eurofix decision that is nearly a tie could move it

    def by_pulse(self, chosen: Bools | slice = slice(None)) -> Complexes:
        """The sum of the chosen terms, by group and pulse."""
        summed = np.zeros(len(self.due_s) * TRACKED_PULSES, complex)
        np.add.at(summed, self.pulse[chosen], self.value[chosen])
        return summed.reshape(-1, TRACKED_PULSES)


def readings(
    stations: Sequence[Station], reception: Reception, tracked: Sequence[int]
) -> Iterator[list[Readings]]:
    """A minute at a time: the readings of each of the `tracked` stations."""
    schedule, end_us = Schedule(stations), reception.duration_s * 1e6 - reception.channel.delay_us
    for start_us in np.arange(0, max(end_us, 1), _CHUNK_US).tolist():
        span_us = start_us, min(start_us + _CHUNK_US, end_us)
        sent = schedule.pulses(span_us[0] - _MARGIN_US, span_us[1] + _MARGIN_US)
        on_air = _on_air(stations, sent, reception)
        yield [
            _read(
                stations[i],
                on_air[:, on_air[3] == i] if reception.mitigated else on_air,
                span_us,
                reception,
            )
            for i in tracked
        ]


def _on_air(stations: Sequence[Station], sent: Sequence[Emission], reception: Reception) -> Floats:
    """Rows of the envelope's start, the carrier's, the amplitude and the station; in time order."""
    parts = []
    for station, one in zip(stations, sent, strict=True):
        for lag_us, size in reception.waves(station):
            at_us = one.start_us + lag_us
            source = np.full(len(at_us), one.station)
            parts.append([at_us + one.ecd_us, at_us, one.amplitude * size, source])
    table = np.concatenate(parts, axis=1)
    return np.asarray(table[:, table[0].argsort(kind="stable")])


def _read(
    station: Station, on_air: Floats, span_us: tuple[float, float], reception: Reception
) -> Readings:
    """With the Eurofix shifts that the receiver decides on taken out."""
    group = np.arange(*(math.ceil((at - station.delay_us) / station.gri_us) for at in span_us))
    read = _correlate(station, group, on_air, reception.gate, reception.channel)
    if not station.eurofix:
        return read
    band_pass, waves = reception.channel.band_pass, reception.waves(station)
    matched = correlators.matched(band_pass, reception.cutoff_hz, waves)
    whole = _correlate(station, group, on_air, matched, reception.channel).by_pulse()
    # The receiver takes the pattern with the least Σ log(s² + |reading − expected|²).
    floor = 2 * reception.noise(station, matched) + 0.01
    costs = np.log(floor + np.abs(whole[:, 2:, None] - _STATES) ** 2).reshape(-1, 18) @ _IN_STATE
    symbols = costs.argmin(axis=1)
    errors = (read.by_pulse()[:, 2:] @ _SHIFTED.conj().T).imag / TRACKED_PULSES
    chosen = np.arange(len(group))[:, None], symbols[:, None]
    ambiguity = (np.abs(errors - errors[chosen]) * (costs < costs[chosen] + _TIE)).max(axis=1)
    unshift = np.pad(_SHIFTED[symbols].conj(), ((0, 0), (2, 0)), constant_values=1).ravel()
    return replace(read, value=read.value * unshift[read.pulse], ambiguity=ambiguity)


def _correlate(
    station: Station, group: Ints, on_air: Floats, correlator: Correlator, channel: ChannelSettings
) -> Readings:
    due_us = group * station.gri_us + station.delay_us
    at_us = (due_us[:, None] + SLOTS_US[:TRACKED_PULSES]).ravel()
    low, high = (np.searchsorted(on_air[0], at_us - us) for us in correlator.reach_us[::-1])
    pulse = np.repeat(np.arange(len(at_us)), high - low)
    terms = np.arange(len(pulse)) + (high - np.cumsum(high - low))[pulse]
    envelope_us, carrier_us, amplitude, source = on_air[:, terms]
    value = amplitude * correlator.pulse(at_us[pulse] + station.ecd_us - envelope_us)
    value *= np.exp(2j * np.pi * (at_us[pulse] - carrier_us) / CYCLE_US)

    if channel.interferers:
        carriers = np.zeros(len(at_us), complex)
        for one in channel.interferers:
            turns = one.frequency_hz * 1e-6 * (at_us + channel.delay_us)
            turns += (one.frequency_hz * 1e-6 - 1 / CYCLE_US) * station.ecd_us
            size = 10 ** (one.level_db / 20) * correlator.carrier(one.frequency_hz)
            carriers += size * np.exp(2j * np.pi * turns)
        pulse, value = np.append(pulse, np.arange(len(at_us))), np.append(value, carriers)
        source = np.append(source, np.full(len(at_us), -1))
    scale = PHASE_CODES[station.code][group % 2, :TRACKED_PULSES].ravel() / station.amplitude
    due_s = (due_us + channel.delay_us) * 1e-6
    return Readings(
        due_s, pulse, source.astype(np.int64), value * scale[pulse], np.zeros(len(group))
    )
