"""Prior probabilities of each pulse's states, estimated from the station's other pulses."""

import numpy as np

from hil.analysis import thresholds
from hil.analysis.detection.pulses import EUROFIX_SLOTS, IS_REGULAR, NINTH, PulseGrid
from hil.analysis.estimation.shape import energy
from hil.analysis.frontend.arrays import median
from hil.analysis.frontend.blocks import Array

FIRST_VARIANCE = 0.02
_EUROFIX_SHIFTED = 0.57  # the share of pulses 3 to 8 that Eurofix shifts


def broad_prior(grid: PulseGrid) -> Array:
    return _states(grid, np.full(grid.due_us.shape, 0.9 if grid.decidable else 1.0), 0.3)


def learned_prior(
    grid: PulseGrid, used: Array, presence: Array, isolated: Array
) -> tuple[Array, bool]:
    """From the decisions on the `used` pulses; and whether they show Eurofix."""
    fixed = used & ~grid.displaced
    sent = presence * fixed
    by_slot = (sent.sum(axis=0) + 0.01) / (fixed.sum(axis=0) + 0.01)
    others, count = (v[:, :8].sum(1, keepdims=True) - v * IS_REGULAR for v in (sent, fixed * 1))
    by_group = (others + 2 * by_slot) / (count + 2)
    present = np.clip(np.minimum(by_group, by_slot), 1e-3, 1 - 1e-3)
    if not grid.decidable:
        present[:] = 1.0
        if used[:, NINTH].any():
            present[:, NINTH] = isolated[used[:, NINTH], NINTH].real.mean() > 0.5
    # Eurofix puts a share sin²(36°) of a shifted pulse's power in quadrature.
    values = isolated[:, EUROFIX_SLOTS][(fixed & (sent > 0.5))[:, EUROFIX_SLOTS]]
    excess = np.minimum(values.imag**2, 1) - np.minimum((values.real - 0.9) ** 2, 1)
    modulated = len(values) > 5 and bool(
        excess.mean() > thresholds.MODULATED_EXCESS + 3 * excess.std() / len(values) ** 0.5
    )
    return _states(grid, present, _EUROFIX_SHIFTED * modulated), modulated


def _states(grid: PulseGrid, present: Array, shifted: float) -> Array:
    present = np.where(grid.displaced, 0.99, present)
    each_way = np.zeros_like(present)
    each_way[:, EUROFIX_SLOTS] = (present * ~grid.displaced)[:, EUROFIX_SLOTS] * shifted / 2
    return np.stack([1 - present, present - 2 * each_way, each_way, each_way])


def amplitude_variance(
    grid: PulseGrid, used: Array, presence: Array, error: Array, noise: float
) -> float:
    """Of regular pulses, beyond what the noise gives. `error` is squared, from their states."""
    sent = used & ~grid.displaced & (presence > 0.5)
    if not grid.decidable or not sent.any():
        return 0.01
    expected = noise / (grid.estimate.track.level**2 * float(energy(grid.spectrum)))
    excess = median(error[sent]) / np.log(2) - expected
    return float(min(max(excess, thresholds.MIN_VARIANCE), thresholds.MAX_VARIANCE))
