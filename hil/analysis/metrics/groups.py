"""The joint fit's record of one station's groups in one block."""

from dataclasses import fields, replace

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.detection.canceller import BlockFit
from hil.analysis.detection.pulses import CORE, WIDTH, PulseFit, delayed, place
from hil.analysis.estimation.shape import PROFILE, energy
from hil.analysis.frontend.arrays import dots, windows
from hil.analysis.frontend.blocks import Array
from hil.analysis.metrics.lateness import envelope_std_us
from hil.analysis.record import record
from hil.analysis.tracking.discriminators import GATE

_DISTURBED = 0.002  # another pulse's peak against this one's


@record
class Groups:
    """One station, group by group. The last block of arrays has a column for each slot."""

    group: Array
    due_us: Array  # the model's start of the ground wave
    due_std_us: Array
    gain: Array  # and its complex amplitude
    active: Array
    energy: Array  # of its template

    start_us: Array
    start_std_us: Array  # of a displaced pulse, which is timed on its own; else 0
    presence: Array
    captured: Array
    shift_us: Array
    hit: Array
    sir: Array  # power ratio at the tracking point
    amplitude: Array  # 1 for a pulse as it was due, Eurofix taken out
    late_us: Array  # of the envelope, the same
    variance: Array  # of the amplitude; infinite for a pulse that is absent or cannot be measured
    clear: Array  # nothing overlaps it
    explained: Array  # and no impulse lies on it

    def __getitem__(self, rows: Array) -> "Groups":
        return Groups(*(getattr(self, field.name)[rows] for field in fields(self)))

    def followed_by(self, later: "Groups") -> "Groups":
        names = [field.name for field in fields(self)]
        return Groups(*(np.concatenate([getattr(self, n), getattr(later, n)]) for n in names))


def _groups(pulses: PulseFit, fitted: BlockFit) -> Groups:
    block, grid, estimate = fitted.block, pulses.grid, pulses.grid.estimate
    first, phase = place(block, grid.start_us)
    taps = delayed(GATE / np.vdot(grid.spectrum, GATE) * PROFILE).conj().take(phase, axis=0)
    at_gate = dots(taps, windows(block.samples, first, WIDTH)) / grid.gain
    others = grid.table.take(phase, axis=0)
    others *= (-pulses.amplitude * grid.gain).astype(np.complex64)[..., None]
    others += windows(fitted.model, first, WIDTH)
    own_energy = float(energy(grid.spectrum))
    size = np.abs(grid.due_gain) ** 2 * own_energy
    # What is left on a pulse, such as an impulse, may have moved it as much as noise would.
    variance = (pulses.noise + pulses.excess) / size
    since_us, until_us = grid.due_us - block.usable_us, block.captured_us - grid.due_us
    whole = (since_us > 200) & (until_us > 750)
    measured = whole & pulses.present & (np.abs(pulses.amplitude) > 0.3)
    return Groups(
        group=estimate.group,
        due_us=estimate.start_us,
        due_std_us=np.full(len(estimate.group), estimate.start_std_us),
        gain=estimate.gain,
        active=estimate.active,
        energy=np.full(len(estimate.group), own_energy),
        start_us=grid.unshifted_us + pulses.shift_us,
        start_std_us=np.hypot(envelope_std_us(variance), pulses.late_us) * grid.displaced,
        presence=pulses.presence,
        captured=grid.possible & (since_us > -30) & (until_us > 150),
        shift_us=pulses.shift_us,
        hit=np.abs(others).max(axis=-1) > _DISTURBED * np.abs(grid.gain),
        sir=np.abs(pulses.amplitude) ** 2 / (np.abs(at_gate - pulses.amplitude) ** 2 + 1e-30),
        amplitude=pulses.isolated
        * grid.gain
        / grid.due_gain
        * np.exp(1j * RADIANS_PER_US * pulses.shift_us),
        late_us=grid.unshifted_us - grid.due_us + pulses.late_us,
        variance=np.where(measured & ~pulses.masked, variance, np.inf),
        clear=~pulses.overlapped,
        explained=pulses.excess < CORE * fitted.noise + thresholds.MODEL_ERROR * size,
    )


def joined(tracks: list[PulseFit], fitted: BlockFit, renumber: int) -> tuple[Groups, int]:
    """One run of groups: each track hands over where the next one's pulses begin.

    `renumber` is added to a track's group numbers to keep them running across a step in time.
    The value for the last track is returned, for the next block.
    """
    run = _groups(tracks[0], fitted)
    run = replace(run, group=run.group + renumber)
    for pulses in tracks[1:]:
        r = _groups(pulses, fitted)
        at = int((pulses.presence[:, :8].sum(axis=1) > 4).argmax())
        same = run.group[(run.group - r.group[at]) % 2 == 0]
        due_us = run.due_us[same - run.group[0]]
        renumber = int(same[np.abs(due_us - r.due_us[at]).argmin()] - r.group[at])
        r = replace(r, group=r.group + renumber)
        run = run[run.group < r.group[at]].followed_by(r[r.group >= r.group[at]])
    return run, renumber
