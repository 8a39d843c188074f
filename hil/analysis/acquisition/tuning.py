"""The receiver's carrier offset and clock offset, each searched apart from the other.

The autocorrelation gives a station's period, and its carrier offset modulo 1/(2·GRI). The phases
of the 16 pulses of its A and B groups then give the offset modulo 500 Hz: inverting
every other pulse turns each A code into its B code.
"""

from dataclasses import dataclass

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition import folding, ranking
from hil.analysis.acquisition.matched import STEP_US
from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.frontend.arrays import median, power
from hil.analysis.frontend.blocks import Array
from hil.analysis.measurement import MAX_CLOCK_OFFSET
from waveforms.pulse import GRI_STEP_US, PHASE_CODES

MAX_CARRIER_OFFSET = 2e-6 * np.pi * 262  # rad/µs: 250 Hz, and 110 ppm of the carrier
TIED_CLOCK_OFFSET = 60e-6  # what the search covers by itself, where one clock drives both
_CODES = np.array([PHASE_CODES[code][:, :8].ravel() for code in PHASE_CODES])
_GRIS_TRIED, _DELAYS_TRIED = 3, 64


@dataclass(frozen=True)
class Tuning:
    carrier_offset: float  # rad/µs
    clock_offset: float

    @property
    def envelope_drift(self) -> float:
        return round(self.clock_offset + self.carrier_offset / RADIANS_PER_US, 12)


@dataclass(frozen=True, order=True)
class _Strongest:
    energy: float
    period_us: float
    carrier_offset: float


def tunings(
    padded: Array, correlation: Array, score: Array, likely_gris_us: tuple[int, ...]
) -> list[Tuning | None]:
    """What the strongest station suggests, likeliest first. None stands for no assumption.

    `score` ranks the GRIs at no clock offset. The station's period may be one of several GRIs,
    each with another clock offset.
    """
    span_us = (len(correlation) - 1) * STEP_US
    score = score * (score >= np.maximum(np.roll(score, 1), np.roll(score, -1)))
    ranked = [k for k in np.argsort(-score)[:_GRIS_TRIED] if score[k] > thresholds.SHORTLIST_SIGMAS]
    found = [_measure(padded, correlation, ranking.GRIS_US[k], span_us) for k in ranked]
    if not (best := max(filter(None, found), default=None)):
        return [None]
    by_carrier, precision = -best.carrier_offset / RADIANS_PER_US, STEP_US / span_us

    def clock_of(gri_us: float) -> float:
        return best.period_us / (GRI_STEP_US * round(gri_us / GRI_STEP_US)) - 1

    tied = [by_carrier] * (
        abs(clock_of(best.period_us / (1 + by_carrier)) - by_carrier) < precision
    )
    if tied and abs(by_carrier) < TIED_CLOCK_OFFSET:
        return [Tuning(best.carrier_offset, by_carrier)]
    clocks = [clock_of(best.period_us + step * GRI_STEP_US) for step in (-1, 0, 1)]
    clocks = sorted((c for c in clocks if abs(c) < MAX_CLOCK_OFFSET + precision), key=abs)
    clocks.sort(key=lambda c: round(best.period_us / (1 + c)) not in likely_gris_us)
    ordered = [*tied, *clocks] if abs(by_carrier) < MAX_CLOCK_OFFSET else [*clocks, *tied]
    # Two chains on neighbouring GRIs can pass for one between them, so a tied clock comes first.
    usual = Tuning(best.carrier_offset, by_carrier) if abs(by_carrier) < TIED_CLOCK_OFFSET else None
    return [usual, *(Tuning(best.carrier_offset, clock) for clock in ordered)]


def _measure(padded: Array, correlation: Array, gri_us: int, span_us: float) -> _Strongest | None:
    step_us = min(STEP_US / 4 * gri_us / span_us, 1.0)
    periods_us = gri_us + np.arange(-GRI_STEP_US, GRI_STEP_US + step_us / 2, step_us)
    best, angles, _ = ranking.sums(correlation, periods_us)
    # Lags are rounded, so the top is flat: take its middle.
    top = np.maximum(best - 0.9 * best.max(), 0) + 1e-30
    period_us = float(np.average(periods_us, weights=top))
    offsets = angles[best.argmax()] / (2 * period_us) + folding.near_offsets(span_us)
    folded, places = folding.fold(padded, period_us, offsets)
    powers = power(folded)
    row = int((powers.astype(float) ** 2).sum(axis=1).argmax())
    delays = np.arange(folded.shape[1] - places[-1])[:, None] + places
    strongest = delays[np.argsort(-powers[row][delays].sum(axis=1))[:_DELAYS_TRIED]]
    count = round(MAX_CARRIER_OFFSET * period_us / np.pi) + 1
    aliases = np.pi / period_us * np.arange(-count, count + 1)
    aliases = aliases[np.abs(offsets[row] + aliases) < MAX_CARRIER_OFFSET]
    turning = np.exp(-1j * places[:, None] * STEP_US * aliases)
    now, later = (
        (folded[row].take(strongest + step, mode="clip") * _CODES[:, None]) @ turning
        for step in (0, 1)
    )
    snr = np.abs(now).max(axis=(0, 1)) ** 2
    # The ends of the range are 500 Hz apart: the phase within a pulse tells them apart.
    peak = np.unravel_index(np.abs(now).argmax(), now.shape)
    in_pulse = 2 * np.angle(later[peak] / now[peak]) / STEP_US
    snr[np.abs(aliases - np.clip(in_pulse, *aliases[[0, -1]])) > 1.5 * MAX_CARRIER_OFFSET] *= 0.9
    noise = 16 * median(powers[row]) / np.log(2) + 1e-30
    # Neighbouring aliases differ little, so noise must not move a receiver that is in tune.
    usual = np.abs(offsets[row] + aliases) < TIED_CLOCK_OFFSET * RADIANS_PER_US
    alias = int((snr / noise + thresholds.MISTUNED_SNR * usual).argmax())
    # A wrong phase code fits some offset in part; a true offset fits all 16 pulses.
    whole = 16 * (powers[row][strongest[peak[1]]].sum() - noise)
    fits = usual[alias] or snr[alias] > thresholds.CODE_MATCH * whole
    if not fits or snr[alias] < thresholds.BLIND_SNR * noise:
        return None
    return _Strongest(snr[alias] * period_us, period_us, float(offsets[row] + aliases[alias]))
