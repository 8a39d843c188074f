"""Steps in a station's time, told from the groups just before and after: drift makes none."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.analysis import thresholds
from hil.analysis.frontend.arrays import median
from hil.analysis.frontend.blocks import Array
from hil.analysis.measurement import Step
from waveforms.pulse import SLOTS_US

_SIDE = 5  # groups on each side; their median ignores a group that was misplaced


class StepFinder:
    def __init__(self) -> None:
        self._recent = np.zeros((2, 0))
        self._steps: list[Step] = []

    def add(self, group: Array, start_us: Array, present: Array) -> None:
        """The next groups, with their pulses as (groups, slots) arrays."""
        there = present[:, :8].sum(axis=1) > 4
        fresh = np.stack([group[there], np.median(start_us[there, :8] - SLOTS_US[:8], axis=1)])
        both = np.concatenate([self._recent, fresh], axis=1)
        self._recent = both[:, 1 - 2 * _SIDE :]
        self._steps += find_steps(both[0], both[1])

    def above_noise(self, snr_db: float) -> list[Step]:
        least_us = thresholds.STEP_NOISE_US * 10 ** (-snr_db / 20)
        return [step for step in self._steps if abs(step.step_us) > least_us]


def find_steps(group: Array, start_us: Array) -> list[Step]:
    """Where one group jumps from the last, and the groups after it stay there."""
    if len(group) < 2 * _SIDE:
        return []
    period_us = median(np.diff(start_us) / np.diff(group))
    late_us = start_us - period_us * group
    level_us = np.sort(sliding_window_view(late_us, _SIDE))[:, _SIDE // 2]
    lasting_us = level_us[_SIDE:] - level_us[:-_SIDE]
    after = np.arange(len(lasting_us)) + _SIDE
    jump_us = late_us[after] - late_us[after - 1]
    silent_s = 1e-6 * (start_us[after] - start_us[after - 1])
    found = np.abs(lasting_us) > thresholds.MIN_STEP_US + thresholds.WANDER_US_PER_S * silent_s
    found &= np.abs(jump_us - lasting_us) < np.abs(jump_us) / 2
    return list(map(Step, (start_us[after] * 1e-6)[found].tolist(), lasting_us[found].tolist()))
