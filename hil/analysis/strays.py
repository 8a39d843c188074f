"""Looks for pulses that are not where they were due, in what the joint fit left."""

from dataclasses import dataclass

import numpy as np

from hil.analysis.pulses import DATA, WIDTH, Pulses, place, windows
from hil.analysis.shape import BODY, LEAD, Array
from hil.analysis.stretch import SAMPLE_US, Stretch

_REACH = 47  # samples either way: nearly half-way to the next pulse
_DATA_REACH_US = 150.0
_SUSPECT = 14.0  # misfit that noise alone gives once in a million
_SIZE = 256


@dataclass(frozen=True)
class _Finds:
    at: tuple[Array, Array]
    start_us: Array
    gain: Array
    benefit: Array  # energy explained, beyond what the pulse explained before


def _search(left: Array, stretch: Stretch, pulses: Pulses, wanted: Array) -> _Finds:
    """The best place for each wanted pulse, where one of its size and shape stands out."""
    due_us = pulses.due_us
    inside = (due_us > 600) & (due_us < stretch.captured_us - 900)
    row, slot = np.nonzero(wanted & inside)
    first, phase = place(stretch, pulses.start_us[row, slot])
    z = windows(left, first - _REACH, WIDTH + 2 * _REACH)
    body = slice(_REACH, _REACH + WIDTH)
    own = pulses.table[phase] * pulses.gain[row, slot, None]
    z[:, body] += own * pulses.amplitude[row, slot, None]
    usual = own * (pulses.present * np.exp(1j * np.angle(pulses.amplitude)))[row, slot, None]
    usual = np.where(pulses.misfit[row, slot, None] > _SUSPECT, own, usual)
    usual *= pulses.present[row, slot, None]
    before = (np.abs(z[:, body]) ** 2 - np.abs(z[:, body] - usual) ** 2).sum(axis=1)

    template = pulses.table[0]
    energy = float(np.vdot(template, template).real)
    matched = np.fft.ifft(np.fft.fft(z, _SIZE) * np.fft.fft(template, _SIZE).conj()) / energy
    size = np.abs(matched[:, : 2 * _REACH + 1])
    lag_us = stretch.origin_us + (first + LEAD - BODY.start - _REACH) * SAMPLE_US
    off_us = lag_us[:, None] + np.arange(size.shape[1]) * SAMPLE_US - due_us[row, slot, None]
    reach_us = np.where(slot == DATA, _DATA_REACH_US, _REACH * SAMPLE_US)[:, None]
    lag = np.clip((size * (np.abs(off_us) < reach_us)).argmax(axis=1), 1, 2 * _REACH - 1)
    n = np.arange(len(lag))
    low, top, high = size[n, lag - 1], size[n, lag], size[n, lag + 1]
    start_us = lag_us + SAMPLE_US * (lag + (high - low) / (2 * (2 * top - low - high) + 1e-30))
    gain, explained = matched[n, lag], top**2 * energy
    noise = pulses.noise[row, slot]
    # An impulse passes the matched filter too, but leaves most of its energy behind.
    core = lag[:, None] + LEAD - BODY.start + np.arange(-2, 20)
    rest = (np.abs(z[n[:, None], core]) ** 2).sum(axis=1) - explained
    ratio = top / np.abs(pulses.due_gain[row, slot])
    good = (top > np.maximum(low, high)) & (ratio > 0.4) & (ratio < 3)
    good &= (explained - before > 16 * noise) & (rest < 0.6 * explained + 40 * noise)
    return _Finds((row[good], slot[good]), start_us[good], gain[good], (explained - before)[good])


def _move(pulses: Pulses, finds: _Finds, keep: Array) -> None:
    at = finds.at[0][keep], finds.at[1][keep]
    pulses.start_us[at], pulses.gain[at] = finds.start_us[keep], finds.gain[keep]
    pulses.moved[at] = True


def _share_by_slot(pulses: Pulses, flags: Array) -> Array:
    return np.asarray(flags.sum(axis=0) / np.maximum(pulses.searched.sum(axis=0), 1))


def _doubtful(pulses: Pulses) -> Array:
    return np.asarray(pulses.searched & (~pulses.present | (pulses.misfit > _SUSPECT)))


def find_habitual(left: Array, stretch: Stretch, stations: list[Pulses]) -> bool:
    """Slots whose pulse is elsewhere in most groups, such as a data pulse.

    Such a pulse upsets the fit of any that it overlaps, so reliable stations' doubtful pulses
    are taken as sent on time while it is looked for.
    """
    strong = [pulses for pulses in stations if pulses.decidable]
    doubts = [_share_by_slot(pulses, _doubtful(pulses)) for pulses in strong]
    left = left.copy()
    for pulses, doubt in zip(strong, doubts, strict=True):
        upset = _doubtful(pulses) & (doubt < 0.15)
        pulses.add_to(left, stretch, (pulses.amplitude - 1) * upset)
    found = []
    for pulses, doubt in zip(strong, doubts, strict=True):
        finds = _search(left, stretch, pulses, pulses.searched & (doubt > 0.5))
        count = np.bincount(finds.at[1], minlength=DATA + 1)
        habit = (count > 0.5 * pulses.searched.sum(axis=0)) & (count > 1)
        found.append((pulses, finds, habit[finds.at[1]]))
    for pulses, finds, keep in found:
        _move(pulses, finds, keep)
    return any(keep.any() for *_, keep in found)


def find_others(left: Array, stretch: Stretch, stations: list[Pulses]) -> bool:
    """Any doubtful pulse. Where several claim the same energy, the one that gains most has it."""
    found = []
    for pulses in stations:
        in_use = _share_by_slot(pulses, pulses.present) > 0.02
        if pulses.decidable:
            found.append((pulses, _search(left, stretch, pulses, _doubtful(pulses) & in_use)))
    start_us = np.concatenate([[], *(finds.start_us for _, finds in found)])
    benefit = np.concatenate([[], *(finds.benefit for _, finds in found)])
    order = np.argsort(start_us)
    rivals = np.cumsum(np.diff(start_us[order], prepend=-np.inf) > 300)
    ranked = np.lexsort((-benefit[order], rivals))
    keep = np.zeros(len(order), bool)
    keep[order[ranked[np.diff(rivals[ranked], prepend=0) > 0]]] = True
    for pulses, finds in found:
        _move(pulses, finds, keep[: len(finds.gain)])
        keep = keep[len(finds.gain) :]
    return bool(len(order))
