"""Symbol decisions: Eurofix from the phases of pulses 3 to 8, LDC from the data pulse's delay."""

from functools import cached_property

import numpy as np

from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.estimation.shape import OMEGA, PROFILE
from hil.analysis.frontend.arrays import energies, power
from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.discriminators import SLOT_US, Schedule, Template, aligned_spectra
from waveforms import ldc
from waveforms.eurofix import PATTERNS

_PLAIN = len(PATTERNS)  # the row of a group without shifts
_SHIFTS_US = np.pad(PATTERNS, ((0, 1), (2, 0)))
_UNSHIFT = np.exp(1j * RADIANS_PER_US * _SHIFTS_US)
_UNSHIFT_BY_PULSE = _UNSHIFT.T.astype(np.complex64, order="C")
_STATES = np.exp(-1j * RADIANS_PER_US * np.array([-1, 0, 1]))
_IN_STATE = (PATTERNS.T[:, None] == np.array([-1, 0, 1])[:, None]).reshape(18, -1).astype(float)
_DATA_US = ldc.DELAYS_US + SLOT_US[7] - SLOT_US[8]
_DATA_ADVANCE = np.exp(1j * OMEGA[:, None] * _DATA_US).astype(np.complex64)
_PHASE_GROUPS = 16  # from which a group that is hit takes its phase
# One group may give this much evidence, so it takes two to show Eurofix, and three more to undo.
_MOST_EVIDENCE = 0.75 * thresholds.MODULATED_LOG_ODDS


@record
class Symbols:
    symbol: Array
    hit: Array  # no pattern fits the group as well as the noise allows
    doubtful: Array  # and a second pattern fits nearly as well as the best
    log_odds: Array  # that the station sends Eurofix, after each group
    carrier: Array  # the phase that the whole pulse has, as a unit phasor

    @cached_property
    def unshift(self) -> Array:
        """What takes the shifts off each pulse, once the station is known to send them."""
        modulated = self.log_odds > thresholds.MODULATED_LOG_ODDS
        return np.asarray(_UNSHIFT[np.where(modulated, self.symbol, _PLAIN)])


def eurofix_symbols(whole: Array, noise: float, level: float, log_odds: float) -> Symbols:
    """From the whole pulses' readings, their noise power and amplitude, and the odds so far.

    A group is matched to the patterns at its own phase, so jitter is not taken for data. Where it
    is hit, the phase is that of the groups before, and the pattern is the one with the least
    Σ log(s² + |reading − expected|²), in which the pulses that are hit count for little.
    """
    sums = whole.astype(np.complex64) @ _UNSHIFT_BY_PULSE
    explained = power(sums) / 8
    symbol = explained[:, :_PLAIN].argmax(axis=1)
    rows = np.arange(len(whole))
    best = np.where(explained[rows, symbol] > explained[:, _PLAIN], symbol, _PLAIN)
    most = explained[rows, best]
    floor = noise + thresholds.MODEL_ERROR * level**2
    variance = np.maximum((energies(whole) - most) / 7, floor)
    hit = variance > thresholds.HIT_POWER * floor

    evidence = np.zeros(len(whole))
    if level**2 > thresholds.DEMODULATED_SNR * noise:
        # Likelihoods for an unknown amplitude of about this level.
        scale = 1 / (variance + variance**2 / (8 * level**2))
        excess = (explained - most[:, None]) * scale[:, None].astype(np.float32)
        likelihood = np.exp(np.maximum(excess, -50))
        evidence = np.log(likelihood[:, :_PLAIN].sum(axis=1) / _PLAIN / likelihood[:, _PLAIN])
        evidence = np.minimum(np.maximum(evidence, -_MOST_EVIDENCE), _MOST_EVIDENCE)
        evidence *= ~hit & (most > 8 * (level / 2) ** 2)
    bound = 4 * thresholds.MODULATED_LOG_ODDS
    odds = min(max(log_odds, -bound), bound) + evidence.cumsum()

    mean = sums[rows, best] / 8
    # The schedule's own phase counts as a group that is somewhat hit.
    recent = (mean / variance).cumsum()
    recent[_PHASE_GROUPS:] -= recent[:-_PHASE_GROUPS].copy()
    recent += level / (thresholds.HIT_POWER * floor)
    carrier = np.exp(1j * np.angle(np.where(hit, recent, mean)))
    doubtful = hit.copy()
    if hit.any() and odds.max() > -thresholds.MODULATED_LOG_ODDS:
        expected = level * carrier[hit, None, None] * _STATES
        misfit = power(whole[hit, 2:, None] - expected)
        cost = (
            np.log(2 * noise + 3 * thresholds.MODEL_ERROR * level**2 + misfit).reshape(-1, 18)
            @ _IN_STATE
        )
        symbol[hit] = cost.argmin(axis=1)
        least = np.partition(cost, 1, axis=1)
        doubtful[hit] = least[:, 1] - least[:, 0] < thresholds.DOUBTFUL_LOG_ODDS
    return Symbols(symbol, hit, doubtful, odds, carrier)


def ldc_symbols(
    windows: Array, schedule: Schedule, template: Template, gain: Array
) -> tuple[Array, Array]:
    """The likeliest delay of each data pulse, or −1 for none; and whether another pulse is there.

    `gain` is the complex amplitude of each group's other pulses, against the schedule.
    """
    (rows,) = (energies(windows) > power(gain) * (template.energy / 2)).nonzero()
    symbols, hit = np.full(len(gain), -1), np.zeros(len(gain), bool)
    if len(rows):
        spectra = aligned_spectra(windows[rows], schedule.place[1][rows])
        spectra *= template.kernels[1].conj().astype(np.complex64)
        turn = np.exp(1j * (RADIANS_PER_US - schedule.carrier_offset) * _DATA_US) / PROFILE
        read = spectra @ _DATA_ADVANCE * turn * (schedule.wipe[:, 8] / gain)[rows, None]
        symbol = read.real.argmax(axis=1)
        best = read[np.arange(len(rows)), symbol]
        symbols[rows], hit[rows] = np.where(best.real > 0.5, symbol, -1), np.abs(best - 1) > 0.5
    return symbols, hit
