"""Fits the pulses of all stations to a block together, each at the place that its grid gives."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from hil.analysis import thresholds
from hil.analysis.detection import joint, priors
from hil.analysis.detection.joint import STATE_SHIFT_US, STATES
from hil.analysis.detection.pulses import (
    IS_DATA,
    WIDTH,
    PulseFit,
    PulseGrid,
    add_pulses,
    delayed,
    place,
)
from hil.analysis.estimation.shape import unit_slope
from hil.analysis.frontend.arrays import batches, dots, energies, phasor, power, windows
from hil.analysis.frontend.blocks import Array, Block, read_only
from hil.analysis.record import record

_EDGE = 8  # samples at each end of a capture that the front end's filter distorts


@record
class _Order:
    """Maps the used pulses of all grids to one list in order of time, and back."""

    used: list[Array]
    at: Array  # in the grids' slots, laid end to end

    def join(self, values: Sequence[Array]) -> Array:
        joined = np.concatenate(values, axis=-2)
        return joined.reshape(*joined.shape[:-2], -1).take(self.at, axis=-1)

    def split(self, values: Array) -> list[Array]:
        edges = list(accumulate((len(mask) for mask in self.used), initial=0))
        grids = np.zeros((edges[-1], len(IS_DATA)), values.dtype)
        grids.ravel()[self.at] = values
        return [grids[low:high] for low, high in pairwise(edges)]


@record
class _System:
    """The normal equations G·c = y of all pulses, in order of time."""

    index: _Order
    owner: Array  # each pulse's grid
    first: Array
    table: Array  # those of the grids, laid end to end
    row: Array  # in it
    gain: Array
    cut: Array  # by an end of the capture
    gram: joint.Gram
    y: Array

    @cached_property
    def interference(self) -> Array:
        return np.asarray(self.gram.exposure(self.gram.energy) / (self.gram.energy + 1e-60))


@record
class _Decisions:
    posterior: Array
    state: Array  # the likeliest
    amplitude: Array
    isolated: Array
    noise: Array
    variances: list[float]  # by grid, as is the next
    modulated: list[bool]
    scatter: Array  # the variance that each pulse was decided with


def solve(
    x: Array,
    block: Block,
    grids: list[PulseGrid],
    variances: list[float],
    noise: float,
    coarse: bool = False,
) -> tuple[list[PulseFit], Array]:
    """Each grid's fit, and the residual. In a `coarse` fit, overlapped pulses take their priors."""
    system = _system(x, block, grids)
    decided = _decide(system, grids, variances, noise, coarse)
    residual = x.copy()
    add_pulses(residual, system.first, system.table, system.row, -decided.amplitude * system.gain)
    residual[: max(block.captured.start, 0)], residual[block.captured.stop :] = 0, 0

    g, posterior = system.gram, decided.posterior
    undecided = (1 - posterior[0] - power(joint.mean_state(posterior))) * g.energy
    left_energy, *errors = _errors(system, grids, decided, residual)
    columns = (
        1 - posterior[0],
        STATE_SHIFT_US[decided.state] * np.array([g.decidable for g in grids])[system.owner],
        decided.amplitude,
        decided.isolated,
        system.interference,
        g.exposure(undecided) > thresholds.MASKED_SHARE * g.energy + noise,
        np.maximum(left_energy - (WIDTH + 2 * WIDTH**0.5) * noise, 0),
        *errors,
    )
    noises = [np.maximum(own, noise) for own in system.index.split(decided.noise)]
    rows = zip(
        grids,
        *map(system.index.split, columns),
        noises,
        decided.variances,
        decided.modulated,
        strict=True,
    )
    return [PulseFit(*row) for row in rows], read_only(residual)


def _system(x: Array, block: Block, grids: list[PulseGrid]) -> _System:
    used = [grid.searched & (~IS_DATA | grid.displaced) for grid in grids]
    at = np.flatnonzero(np.concatenate(used))
    first, phase = place(block, np.concatenate([grid.start_us for grid in grids]).take(at))
    order = np.argsort(first, kind="stable")
    index, first = _Order(used, at[order]), first[order]
    owner = index.join([np.full(mask.shape, k) for k, mask in enumerate(used)])
    gain = index.join([grid.gain for grid in grids])
    table = np.concatenate([grid.table for grid in grids])
    row = owner * len(grids[0].table) + phase[order]
    # A pulse cut by an end of the capture gets a row of its own, of the part that was captured.
    low, high = block.captured.start + _EDGE, block.captured.stop - _EDGE
    cut = (first < low) | (first + WIDTH > high)
    samples, seen = first[cut, None] + np.arange(WIDTH), row.copy()
    seen[cut] = len(table) + np.arange(len(samples))
    table = np.concatenate([table, table[row[cut]] * ((samples >= low) & (samples < high))])
    taps = table.conj()
    y = [dots(taps.take(seen[s], axis=0), windows(x, first[s], WIDTH)) for s in batches(len(row))]
    g = joint.gram(table, seen, gain, first)
    return _System(index, owner, first, table, row, gain, cut, g, np.concatenate(y) * gain.conj())


def _decide(
    system: _System, grids: list[PulseGrid], variances: list[float], noise: float, coarse: bool
) -> _Decisions:
    """Decisions and priors in turn, each estimated from the other."""
    index, g, y = system.index, system.gram, system.y
    overlapped = system.interference > thresholds.OVERLAPPED_SHARE
    clusters = joint.singly(g) if coarse else joint.clustered(g, system.first)
    displaced = index.join([grid.displaced for grid in grids])
    prior = index.join([priors.broad_prior(grid) for grid in grids])
    c, modulated = np.ones(len(y), complex), [False] * len(grids)
    left = y - g.times(c)
    # Priors come first from pulses that nothing overlaps, so that uncertain ones do not bias them.
    clear = index.split(~overlapped)
    rounds = [clear, clear] if coarse else [clear, clear, index.used]
    for trusted, following in zip(rounds, [*rounds[1:], None], strict=True):
        scatter = np.array(variances)[system.owner]
        model_error = 0.25 * scatter * g.energy
        local = noise + model_error + g.exposure(model_error)
        variance = np.where(displaced, thresholds.MAX_VARIANCE, scatter)
        posterior, c = joint.decide(left, c, clusters, prior, variance, local)
        if coarse:
            posterior = np.where(overlapped, prior, posterior)
            c = np.where(overlapped, joint.mean_state(prior), c)
        left, state = y - g.times(c), posterior.argmax(axis=0)
        isolated = c + left * (~system.cut / (g.energy + 1e-6 * noise))
        presence, error = map(index.split, (1 - posterior[0], power(isolated - STATES[state])))
        variances = [
            priors.amplitude_variance(*row, noise)
            for row in zip(grids, trusted, presence, error, strict=True)
        ]
        if following:
            rows = zip(grids, following, presence, index.split(isolated), strict=True)
            learned = [priors.learned_prior(*row) for row in rows]
            prior, modulated = index.join([p for p, _ in learned]), [m for _, m in learned]
    return _Decisions(posterior, state, c, isolated, local, variances, modulated, scatter)


def _errors(
    system: _System, grids: list[PulseGrid], decided: _Decisions, residual: Array
) -> tuple[Array, Array, Array]:
    """The energy left on each pulse; how late its envelope is; and the larger squared error, of
    that or its amplitude, over σ².
    """
    slopes = np.concatenate([delayed(unit_slope(grid.spectrum)) for grid in grids]).conj()
    left_energy, late = np.empty(len(system.row)), np.empty(len(system.row), complex)
    for some in batches(len(late)):
        left = windows(residual, system.first[some], WIDTH)
        left_energy[some] = energies(left)
        late[some] = dots(slopes.take(system.row[some], axis=0), left)
    slope_energy = energies(slopes[:: len(grids[0].table)])[system.owner]
    timing = power(late) / slope_energy / decided.noise
    energy = system.gram.energy
    error = power(decided.isolated - STATES[decided.state])
    amplitude = error * energy / (decided.noise + decided.scatter * energy)
    late_us = (late * phasor(-np.angle(decided.amplitude)) / system.gain).real
    return left_energy, late_us * ~system.cut, np.maximum(timing, amplitude) * ~system.cut
