"""Tests what the model leaves of each block against the noise: at the pulses, and between them.

Static is told from a signal, since it changes no figure by more than its stated uncertainty. It is
broadband, random in size and time, and as likely between a station's pulses as on them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.analysis import thresholds
from hil.analysis.acquisition.matched import STEP_US, matched
from hil.analysis.detection.canceller import BlockFit
from hil.analysis.detection.displaced import is_near
from hil.analysis.detection.pulses import CORE, PulseFit, energy_at
from hil.analysis.frontend.arrays import power, windows
from hil.analysis.frontend.blocks import MARGIN, SAMPLE_US, Array
from hil.analysis.frontend.noise import PULSE_ENERGY
from hil.analysis.measurement import Unexplained

_MAX_PEAKS = 20_000


def unexplained(fitted: BlockFit, wide: bool) -> Unexplained:
    block, fits = fitted.block, [fit for fits in fitted.stations.values() for fit in fits]
    outputs, known = power(fitted.outputs), power(matched(fitted.model))
    noise = fitted.noise / PULSE_ENERGY
    at_pulse = known > max(noise, 0.01 * min((fit.track.level**2 for fit in fits), default=0))
    between = float(outputs[~at_pulse].mean()) if not at_pulse.all() else noise
    causes = [
        f"the pulses of the {fit.track.code} on GRI {fit.track.gri_us} µs differ from one another "
        "in shape: the receiver may be overdriven, or another signal may lie on them"
        for fit in fits
        if _are_unlike(fitted, fit)
    ]
    weakest = min((fit.track.level**2 for fit in fits), default=0.0)
    least = max(thresholds.DECIDABLE_SNR * noise, thresholds.UNKNOWN_LEVEL * weakest)
    count = _steady_pulses(fitted.residual, outputs, known, least, wide)
    seconds = (block.end_us - block.start_us) / 1e6
    if count > thresholds.UNKNOWN_PER_S * max(seconds, 2):
        causes.append(
            f"an unknown signal: about {count / seconds:.0f} pulses a second from "
            f"{block.start_us / 1e6:g} s on fit no GRI and phase code"
        )
    return Unexplained(
        float(known.sum()),
        max(float(outputs[at_pulse].sum()) - between * at_pulse.sum(), 0.0),
        max(between - noise, 0.0) * len(outputs),
        tuple(causes),
    )


def _are_unlike(fitted: BlockFit, fit: PulseFit) -> bool:
    """Whether clearly more pulses have a large residual than do places 500 µs before them."""
    grid, block = fit.grid, fitted.block
    some = (
        fit.present & (grid.start_us > block.start_us + 600) & (grid.start_us < block.end_us - 600)
    )
    if not grid.decidable or some.sum() < 16:
        return False
    own = np.abs(grid.gain[some]) ** 2 * PULSE_ENERGY * (1 + fit.interference[some])
    allowed = thresholds.UNLIKE_ENERGY * own + 3 * CORE * fitted.noise

    def share(lead_us: float) -> float:
        held = energy_at(fitted.residual, block, grid.start_us[some] - lead_us)
        return float(np.mean(held > allowed))

    excess = share(0) - thresholds.UNLIKE_SHARE
    return excess > 0 and excess > share(500)


def _steady_pulses(residual: Array, outputs: Array, known: Array, least: float, wide: bool) -> int:
    """Residual peaks that a transmitter made: alike in size, and 1 ms apart or narrowband."""
    if not len(at := np.flatnonzero(outputs > least)):
        return 0
    top = sliding_window_view(np.pad(outputs, 4), 9)[at].max(axis=1, initial=0)
    at = at[outputs[at] >= top][:_MAX_PEAKS]
    # An error in the model of a known pulse lies on it, and its ringing comes after it.
    before = sliding_window_view(np.pad(known, (60, 5)), 66)[at]
    at = at[
        outputs[at]
        > thresholds.MODEL_ERROR
        * np.maximum(30 * before[:, -11:].max(axis=1, initial=0), 3 * before.max(axis=1, initial=0))
    ]
    level_db = 10 * np.log10(outputs[at])
    cell_us = at * STEP_US + 1e9 * np.round(level_db / (2 * thresholds.STEADY_DB))
    in_comb = np.all(
        [is_near(cell_us + lag_us, cell_us, 1.5 * STEP_US) for lag_us in (1e3, 2e3)], 0
    )
    z = windows(residual, MARGIN + at * round(STEP_US / SAMPLE_US) - 5, 30)
    correlation = np.abs((z[:, 3:] * z[:, :-3].conj()).sum(axis=1)) / (np.abs(z) ** 2).sum(axis=1)
    narrowband = level_db[(correlation > thresholds.NARROWBAND_CORRELATION) & wide]
    steady = np.abs(np.diff(narrowband)) < thresholds.STEADY_DB
    return int(max(in_comb.sum(), 2 * steady.sum() - len(steady)))
