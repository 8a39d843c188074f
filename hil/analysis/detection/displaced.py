"""Looks in the residual for pulses that are not where they were due.

Each search returns the grids with those pulses moved, or no grids if it finds none.
"""

from dataclasses import replace

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.detection.pulses import (
    DATA,
    IS_DATA,
    IS_REGULAR,
    WIDTH,
    PulseFit,
    PulseGrid,
    place,
)
from hil.analysis.estimation.shape import BODY, LEAD
from hil.analysis.frontend.arrays import fft, windows
from hil.analysis.frontend.blocks import SAMPLE_US, Array, Block
from hil.analysis.record import record

_REACH = 47  # samples either way: nearly half-way to the next pulse
_DATA_REACH_US = 150.0
_FFT_SIZE = 256


@record
class _Found:
    row: Array
    slot: Array
    start_us: Array
    gain: Array
    benefit: Array  # energy explained, beyond what the pulse explained before

    def __getitem__(self, keep: Array) -> "_Found":
        return _Found(*(values[keep] for values in vars(self).values()))


def in_erratic_slots(residual: Array, block: Block, fits: list[PulseFit]) -> list[PulseGrid]:
    """Pulses of the slots with many outliers even where nothing overlaps, such as a data pulse.

    A displaced pulse upsets the fit of any that it overlaps, so the outliers of reliable slots
    are taken as sent on time while it is looked for.
    """
    cleaned, wanted = residual, []
    for fit in fits:
        outlier = fit.outlier & fit.grid.decidable
        exposed = near_data_slots(fit, fits) & ~IS_DATA if outlier[:, :DATA].any() else False
        erratic = _erratic(fit, thresholds.ERRATIC_SHARE, exposed)
        wanted.append(outlier & erratic)
        if (as_due := outlier & ~erratic & _in_use(fit) & fit.on_air[:, None]).any():
            # Blanking leaves no energy there.
            gone = ~fit.present & IS_REGULAR
            run = gone & beside(gone)
            blanked = run & ~fit.has_energy(residual, block, run)
            cleaned = residual.copy() if cleaned is residual else cleaned
            fit.grid.add_to(cleaned, block, (fit.amplitude - 1) * (as_due & ~blanked))
    found = []
    for fit, slots in zip(fits, wanted, strict=True):
        own = _search(cleaned, block, fit, slots)
        # An unused slot must not collect other stations' pulses: it needs one in most groups.
        count = np.bincount(own.slot, minlength=DATA + 1)
        filled = (count > 0.5 * fit.grid.searched.sum(axis=0)) & (count > 1)
        found.append(own[(filled | _in_use(fit))[own.slot]])
    return _moved(fits, found)


def in_any_slot(residual: Array, block: Block, fits: list[PulseFit]) -> list[PulseGrid]:
    return _moved(fits, [_search(residual, block, f, f.outlier & _in_use(f)) for f in fits])


def in_data_slots(residual: Array, block: Block, fits: list[PulseFit]) -> list[PulseGrid]:
    """Data pulses still lacking: each may have been taken for one that another station left out."""
    wanted = [IS_DATA & _in_use(f) & ~f.present & f.present[:, [7]] for f in fits]
    if not any(slots.any() for slots in wanted):
        return []
    restored = residual.copy()
    for fit in fits:
        erratic = _erratic(fit, thresholds.IN_USE_SHARE, False) & ~IS_DATA & fit.grid.decidable
        fit.grid.add_to(restored, block, fit.amplitude * erratic)
    found = [_search(restored, block, *args) for args in zip(fits, wanted, strict=True)]
    found_us = np.concatenate([own.start_us for own in found])

    def released(grid: PulseGrid) -> PulseGrid:
        """Pulses that were moved onto one of those go back."""
        near = (np.abs(grid.start_us[..., None] - found_us) < 50).any(axis=-1)
        back = grid.displaced & near & ~IS_DATA
        gain = np.where(back, grid.due_gain, grid.gain)
        return replace(grid, displaced=grid.displaced & ~back, gain=gain)

    return _moved([replace(fit, grid=released(fit.grid)) for fit in fits], found)


def near_data_slots(fit: PulseFit, senders: list[PulseFit]) -> Array:
    """The station's pulses that a data pulse of another of the `senders` could overlap."""
    others_us = [s.grid.due_us[s.grid.searched[:, DATA], DATA] for s in senders if s is not fit]
    return is_near(fit.grid.due_us, np.concatenate([[], *others_us]), _DATA_REACH_US + 100)


def is_near(at_us: Array, others_us: Array, within_us: float) -> Array:
    low, high = np.searchsorted(np.sort(others_us), [at_us - within_us, at_us + within_us])
    return np.asarray(high > low)


def is_searchable(due_us: Array, block: Block) -> Array:
    """Far enough from the capture's ends for a pulse to be looked for on either side."""
    return (due_us > 600) & (due_us < block.captured_us - 900)


def beside(gone: Array) -> Array:
    """Slots next to one that is gone. Blanking takes a run of pulses."""
    return np.asarray(np.roll(gone, 1, axis=1) | np.roll(gone, -1, axis=1))


def _in_use(fit: PulseFit) -> Array:
    return np.asarray(
        fit.present.sum(axis=0) > thresholds.IN_USE_SHARE * fit.grid.searched.sum(axis=0)
    )


def _erratic(fit: PulseFit, share: float, exposed: Array | bool) -> Array:
    """Slots in which more than this share of the pulses that nothing overlaps are outliers."""
    clear = fit.grid.searched & ~(fit.overlapped | exposed)
    return np.asarray((fit.outlier & clear).sum(axis=0) > share * clear.sum(axis=0) + 1)


def _search(residual: Array, block: Block, fit: PulseFit, wanted: Array) -> _Found:
    """The best place for each wanted pulse, where one of its size and shape stands out."""
    grid, span = fit.grid, WIDTH + 2 * _REACH
    row, slot = np.nonzero(wanted & is_searchable(grid.due_us, block) & grid.decidable)
    if not len(row):
        return _Found(row, slot, *np.zeros((3, 0)))
    # Most are data pulses that were never sent: without energy there is nothing to find.
    around = windows(residual, place(block, grid.due_us[row, slot])[0] - _REACH, span)
    loudest = np.abs(around).max(axis=1, initial=0) / np.abs(grid.due_gain[row, slot])
    worth = (loudest > thresholds.WEAKEST_DISPLACED / 2) | fit.present[row, slot]
    at = row[worth], slot[worth]
    if not worth.any():
        return _Found(*at, *np.zeros((3, 0)))
    first, phase = place(block, grid.start_us[at])
    z, body = windows(residual, first - _REACH, span), slice(_REACH, _REACH + WIDTH)
    own = grid.table[phase] * grid.gain[at][:, None]
    z[:, body] += own * fit.amplitude[at][:, None]
    usual = own * (fit.present * np.exp(-1j * RADIANS_PER_US * fit.shift_us))[at][:, None]
    before = (np.abs(z[:, body]) ** 2 - np.abs(z[:, body] - usual) ** 2).sum(axis=1)

    first_us = block.origin_us + (first + LEAD - BODY.start - _REACH) * SAMPLE_US
    off_us = (first_us - grid.due_us[at])[:, None] + np.arange(2 * _REACH + 1) * SAMPLE_US
    reach_us = np.where(at[1] == DATA, _DATA_REACH_US, _REACH * SAMPLE_US)[:, None]
    lag, gain, explained, rest = _peaks(z, grid.table[0], np.abs(off_us) < reach_us)
    ratio, noise = np.abs(gain / grid.due_gain[at]), fit.noise[at]
    # Score at nominal amplitude, or one pulse would absorb another that overlaps it.
    benefit = explained * (1 - (1 - 1 / (ratio + 1e-30)) ** 2) - before
    good = (ratio > thresholds.WEAKEST_DISPLACED) & (ratio < thresholds.STRONGEST_DISPLACED)
    good &= benefit > thresholds.DISPLACED_SNR * noise
    # An impulse passes the matched filter too, but leaves most of its energy behind.
    good &= rest < thresholds.IMPULSE_SHARE * explained + 40 * noise
    return _Found(*at, first_us + SAMPLE_US * lag, gain, benefit)[good]


def _peaks(z: Array, template: Array, allowed: Array) -> tuple[Array, Array, Array, Array]:
    """For each row: the matched filter's peak, its gain (0 if none), its energy, and the rest."""
    energy = float(np.vdot(template, template).real)
    spectra = fft(z, _FFT_SIZE) * fft(template, _FFT_SIZE).conj()
    matched = np.fft.ifft(spectra)[:, : allowed.shape[1]] / energy
    size, n = np.abs(matched), np.arange(len(z))
    lag = np.clip((size * allowed).argmax(axis=1), 1, allowed.shape[1] - 2)
    low, top, high = size[n, lag - 1], size[n, lag], size[n, lag + 1]
    core = lag[:, None] + LEAD - BODY.start + np.arange(-2, 20)
    rest = (np.abs(z[n[:, None], core]) ** 2).sum(axis=1) - top**2 * energy
    exact = lag + (high - low) / (2 * (2 * top - low - high) + 1e-30)
    return exact, matched[n, lag] * (top > np.maximum(low, high)), top**2 * energy, rest


def _credible(fit: PulseFit, found: _Found) -> _Found:
    """Overlapping pulses can be fitted in many ways, so a clear one must be displaced too."""
    data = found.slot == DATA
    clear = ~fit.overlapped[found.row, found.slot]
    shown = (clear & ~data).any() or (fit.grid.displaced & ~fit.overlapped)[:, :DATA].any()
    return found if shown else found[data]


def _moved(fits: list[PulseFit], found: list[_Found]) -> list[PulseGrid]:
    """Where several pulses claim the same energy, the one that explains most has it."""
    found = [_credible(*args) for args in zip(fits, found, strict=True)]
    start_us = np.concatenate([own.start_us for own in found])
    if not len(start_us):
        return []
    # A data pulse is expected to move; another station's pulse that is absent is not.
    benefit = np.concatenate([own.benefit * (1 + (own.slot == DATA)) for own in found])
    order = np.argsort(start_us)
    cluster = np.cumsum(np.diff(start_us[order], prepend=-np.inf) > 250)
    ranked = np.lexsort((-benefit[order], cluster))
    keep = np.zeros(len(order), bool)
    keep[order[ranked[np.diff(cluster[ranked], prepend=0) > 0]]] = True
    grids = []
    for fit, own in zip(fits, found, strict=True):
        won, keep = own[keep[: len(own.row)]], keep[len(own.row) :]
        at_us, gain, moved = (
            v.copy() for v in (fit.grid.start_us, fit.grid.gain, fit.grid.displaced)
        )
        at = won.row, won.slot
        at_us[at], gain[at], moved[at] = won.start_us, won.gain, True
        grids.append(replace(fit.grid, start_us=at_us, gain=gain, displaced=moved))
    return grids
