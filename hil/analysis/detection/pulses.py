"""Every place where a station may have sent a pulse, and what was decided of each."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.track import RADIANS_PER_US, Track
from hil.analysis.estimation.channel import ChannelEstimate
from hil.analysis.estimation.shape import BODY, LEAD, OMEGA, PROFILE_US, energy
from hil.analysis.frontend.arrays import add_windows, batches, energies, phasor, windows
from hil.analysis.frontend.blocks import SAMPLE_US, Array, Block
from hil.analysis.record import record
from waveforms.pulse import PHASE_CODES, PULSE_WIDTH_US, SLOTS_US

NINTH, DATA = 8, 9
IS_REGULAR = np.arange(DATA + 1) < NINTH
IS_DATA = np.arange(DATA + 1) == DATA
EUROFIX_SLOTS = slice(2, 8)
PLACES_US = np.append(SLOTS_US, 8090.0)  # data pulses come between 8000 and 8200 µs
WIDTH = BODY.stop - BODY.start
CORE = 18  # samples that hold 99 % of a pulse's energy
_PHASES = 128
_DELAY = phasor(-OMEGA * SAMPLE_US * np.arange(_PHASES + 1)[:, None] / _PHASES)


def delayed(spectrum: Array) -> Array:
    """A profile's body at each fraction of a sample."""
    return np.fft.ifft(spectrum.astype(np.complex64) * _DELAY)[:, BODY].astype(np.complex64)


def place(block: Block, start_us: Array) -> tuple[Array, Array]:
    """For pulses that start then: the first sample of the body, and the row of `delayed`."""
    index, fraction = block.locate(start_us)
    return index - LEAD + BODY.start, (fraction * _PHASES + 0.5).astype(np.intp)


def add_pulses(x: Array, first: Array, table: Array, row: Array, scale: Array) -> None:
    """x += table[row]·scale, each from its sample `first`, which ascends."""
    for some in batches(len(first)):
        pulses = table.take(row[some], axis=0)
        pulses *= scale[some, None].astype(np.complex64)
        add_windows(x, first[some], pulses)


def energy_at(x: Array, block: Block, start_us: Array) -> Array:
    """Of the samples that pulses which start then would fill."""
    return energies(windows(x, block.locate(start_us)[0], CORE))


@record
class PulseGrid:
    """Where one station's pulses are taken to be in one block, as (groups, slots) arrays."""

    estimate: ChannelEstimate
    spectrum: Array  # of its template, as the receiver's carrier offset shifts it
    table: Array  # the same, `delayed`
    decidable: bool  # strong enough for single pulses to be decided
    possible: Array  # the slot exists, and lies in the capture
    searched: Array  # and the station may be on the air
    due_us: Array
    due_gain: Array  # complex amplitude of a regular pulse here
    start_us: Array
    gain: Array  # differs from due_gain where the pulse is displaced
    displaced: Array

    @property
    def unshifted_us(self) -> Array:
        return np.where(self.displaced, self.start_us, self.due_us)

    @cached_property
    def regular(self) -> Array:
        """Pulses 1 to 8 that keep their group's time; a group that moved as one is regular."""
        alone = self.displaced & (self.displaced[:, :8].sum(axis=1, keepdims=True) <= 4)
        return np.asarray(self.possible & ~alone & IS_REGULAR)

    def add_to(
        self, x: Array, block: Block, amplitude: Array, start_us: Array | None = None
    ) -> None:
        """x += these pulses, with amplitudes relative to their gains. x is the caller's buffer."""
        scale = (amplitude * self.gain).astype(np.complex64)
        sent = np.flatnonzero(scale)
        start_us = (self.start_us if start_us is None else start_us).take(sent)
        order = np.argsort(start_us, kind="stable")
        first, phase = place(block, start_us[order])
        add_pulses(x, first, self.table, phase, scale.take(sent[order]))

    def subtract_regular(self, x: Array, block: Block) -> None:
        """x −= pulses 1 to 8 at their gains, wherever the station is on the air."""
        self.add_to(x, block, -1.0 * self.regular * self.estimate.active[:, None])


@record
class PulseFit:
    """What the samples say of each pulse in a grid."""

    grid: PulseGrid
    presence: Array  # probability
    shift_us: Array  # Eurofix
    amplitude: Array  # fitted, relative to gain
    isolated: Array  # the same by least squares, with every other pulse subtracted
    interference: Array  # energy that other pulses couple into it, over its own
    masked: Array  # overlapped by an undecided pulse, which cannot be subtracted well
    excess: Array  # energy left on it beyond the noise, as by an impulse
    late_us: Array  # of the envelope, against start_us
    residual_energy: Array  # of amplitude and timing, over the noise
    noise: Array  # per sample, with the model errors of the pulses around
    variance: float  # of a regular pulse's amplitude
    modulated: bool

    @property
    def track(self) -> Track:
        return self.grid.estimate.track

    @cached_property
    def present(self) -> Array:
        return self.presence > 0.5

    @cached_property
    def overlapped(self) -> Array:
        return self.interference > thresholds.OVERLAPPED_SHARE

    @cached_property
    def in_long_collision(self) -> bool:
        """Too few of its pulses are clear to estimate it by them alone."""
        regular = self.grid.regular & self.grid.searched
        clear = np.count_nonzero(regular & ~self.overlapped)
        return self.grid.decidable and bool(clear < min(thresholds.CLEAR_PULSES, regular.sum() / 2))

    @cached_property
    def on_air(self) -> Array:
        """Groups with most of their captured pulses, or one that no other station accounts for."""
        own = self.present & ~self.overlapped & ~self.grid.displaced
        half = np.minimum(self.grid.possible[:, :DATA].sum(axis=1) / 2, 4)
        return np.asarray(own.any(axis=1) | (self.present.sum(axis=1) > half))

    @cached_property
    def outlier(self) -> Array:
        unlike = ~self.present | (self.residual_energy > thresholds.OUTLIER_SNR)
        return np.asarray(self.grid.searched & unlike)

    def shifted(self, grid: PulseGrid) -> PulseGrid:
        """`grid` with its envelopes moved by the Eurofix shifts that were decided."""
        return replace(grid, start_us=grid.unshifted_us + self.shift_us * ~grid.displaced)

    def add_as_due(self, x: Array, block: Block, scale: float) -> None:
        """x += the pulses as the station should have sent them, with the data that was decided."""
        grid = self.grid
        usual = self.present.sum(axis=0) > self.on_air.sum() / 2
        due = grid.searched & usual & self.on_air[:, None]
        amplitude = due * np.exp(-1j * RADIANS_PER_US * self.shift_us)
        amplitude = np.where(IS_DATA, self.amplitude, amplitude * grid.due_gain / grid.gain)
        start_us = np.where(IS_DATA, grid.start_us, grid.due_us + self.shift_us)
        grid.add_to(x, block, scale * amplitude, start_us)

    def has_energy(self, x: Array, block: Block, which: Array) -> Array:
        """Whether x holds a fair share of a pulse's energy where each of these would be."""
        held = energy_at(x, block, self.grid.start_us[which])
        own = np.abs(self.grid.gain[which]) ** 2 * energy(self.grid.spectrum)
        found = np.zeros_like(which)
        found[which] = held > thresholds.ENERGY_SHARE * own + 3 * CORE * self.noise[which]
        return found


def predict(estimate: ChannelEstimate, block: Block, noise: float) -> PulseGrid:
    """Predicted pulses, before fitting."""
    track, active = estimate.track, estimate.active
    signs = np.ones((2, len(PLACES_US)))
    signs[:, : PHASE_CODES[track.code].shape[1]] = PHASE_CODES[track.code]
    due_us = estimate.start_us[:, None] + PLACES_US * (1 + track.clock_offset)
    gain = estimate.gain[:, None] * signs[estimate.group % 2]
    gain = gain * np.exp(1j * track.carrier_offset * PLACES_US)
    possible = (due_us > -PULSE_WIDTH_US) & (due_us < block.captured_us)
    possible[:, NINTH] &= track.code == "master"
    snr = track.level**2 * np.sum(np.abs(estimate.template) ** 2) / noise
    if decidable := bool(snr > thresholds.DECIDABLE_SNR):  # an outage may cut a group
        active = np.convolve(active, np.ones(5))[2:-2] > 0
    spectrum = np.fft.fft(estimate.template * np.exp(1j * track.carrier_offset * PROFILE_US))
    return PulseGrid(
        estimate,
        spectrum,
        delayed(spectrum),
        decidable,
        possible,
        searched=possible & active[:, None],
        due_us=due_us,
        due_gain=gain,
        start_us=due_us,
        gain=gain,
        displaced=np.zeros_like(possible),
    )
