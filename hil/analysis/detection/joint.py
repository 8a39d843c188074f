"""Decides overlapping pulses together.

With templates gᵢ, matched outputs y and Gram matrix G, each amplitude is cᵢ ~ CN(μᵢ, vᵢ) about
one of four states μᵢ. For A = N + G·V, the states of a cluster have log-likelihood
2·Re(μᴴA⁻¹y) − μᴴA⁻¹Gμ, and every combination is tried. Where the samples cannot tell
(equal and opposite pulses cancel), the priors decide.
"""

from functools import cache, cached_property
from itertools import product

import numpy as np

from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.frontend.arrays import batches, dots, energies, windows
from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record

STATE_SHIFT_US = np.array([0.0, 0.0, -1.0, 1.0])  # absent, on time, Eurofix early and late
STATES = np.array([0, 1, 1, 1]) * np.exp(-1j * RADIANS_PER_US * STATE_SHIFT_US)
MAX_CLUSTER = 4
_CLUSTER_SAMPLES = 20  # pulses further apart couple weakly, and iteration takes care of it


@record
class Gram:
    """G for templates in order of time: its diagonal, and the pairs above it that overlap."""

    energy: Array
    earlier: Array  # the pairs' indices
    later: Array
    product: Array  # ⟨earlier, later⟩

    @cached_property
    def _coupling(self) -> Array:
        scale = np.sqrt(self.energy[self.earlier] * self.energy[self.later] + 1e-60)
        return np.asarray(np.abs(self.product) / scale)

    def _summed(self, total: Array, upper: Array, weight: Array) -> Array:
        np.add.at(total, self.earlier, upper * weight[self.later])
        np.add.at(total, self.later, upper.conj() * weight[self.earlier])
        return total

    def times(self, c: Array) -> Array:
        return self._summed(self.energy * c, self.product, c)

    def exposure(self, weight: Array) -> Array:
        """For each pulse, the sum of the other pulses' weights by how far they overlap it."""
        return self._summed(np.zeros(len(weight)), self._coupling, weight)


@record
class Clusters:
    """Runs of one number of pulses, each decided jointly. The last axis counts the runs."""

    members: Array
    block: Array  # of G


def gram(table: Array, row: Array, gain: Array, first: Array) -> Gram:
    """Of the templates table[row]·gain. `first` holds the sample where each begins, ascending."""
    width = table.shape[1]
    reach = np.searchsorted(first, first + width) - np.arange(len(first)) - 1
    earlier = np.repeat(np.arange(len(first)), reach)
    later = earlier + 1 + np.arange(len(earlier)) - np.repeat(np.cumsum(reach) - reach, reach)
    padded = np.hstack([table.conj(), np.zeros_like(table)]).ravel()
    shifted, rows = 2 * width * row[earlier] + first[later] - first[earlier], row[later]
    product = np.concatenate(
        [
            dots(windows(padded, shifted[some], width), table.take(rows[some], axis=0))
            for some in batches(len(rows))
        ]
    )
    energy = energies(table)[row] * np.abs(gain) ** 2
    return Gram(energy, earlier, later, product * gain[earlier].conj() * gain[later])


def singly(g: Gram) -> list[Clusters]:
    return [Clusters(np.arange(len(g.energy))[None], g.energy[None, None])]


def clustered(g: Gram, first: Array) -> list[Clusters]:
    """Pulses that follow closely. A run that is too long is cut at its widest gaps."""
    gap = np.diff(first)
    joined = gap <= _CLUSTER_SAMPLES
    if len(gap) >= MAX_CLUSTER:
        count = np.convolve(joined, np.ones(MAX_CLUSTER), "valid")
        long = np.flatnonzero(count == MAX_CLUSTER)
        joined[long + windows(gap, long, MAX_CLUSTER).argmax(axis=1)] = False
    starts = np.flatnonzero(np.concatenate([[True], ~joined]))
    sizes = np.diff(starts, append=len(first))
    bands, near = np.zeros((MAX_CLUSTER, len(first)), complex), g.later - g.earlier < MAX_CLUSTER
    bands[0], bands[(g.later - g.earlier)[near], g.earlier[near]] = g.energy, g.product[near]
    found = []
    for size in range(1, MAX_CLUSTER + 1):
        members = starts[sizes == size] + np.arange(size)[:, None]
        i, j = np.indices((size, size))
        upper = bands[np.abs(i - j)[..., None], members[np.minimum(i, j)]]
        found.append(Clusters(members, np.where((i <= j)[..., None], upper, upper.conj())))
    return [clusters for clusters in found if clusters.members.size]


@cache
def _combinations(size: int) -> tuple[Array, Array]:
    """For each combination of states: its log-likelihood's coefficients, and which they are."""
    chosen = np.array(list(product(range(len(STATES)), repeat=size)))
    values = STATES[chosen]
    terms = values.conj()[:, :, None] * np.insert(-values, 0, 2, axis=1)[:, None, :]
    terms = terms.reshape(len(values), -1)
    one_hot = np.eye(len(STATES))[chosen].transpose(0, 2, 1).reshape(len(values), -1)
    return np.hstack([terms.real, -terms.imag, one_hot]), one_hot.T.astype(np.float32)


def _solved(a: Array, b: Array) -> Array:
    """A⁻¹B for each index of the last axis. A is similar to a positive definite matrix, so
    elimination needs no pivoting; for so small a matrix LAPACK is several times slower.
    """
    rows = np.concatenate([a, b], axis=1)
    for k in range(len(a)):
        pivot = rows[k, k + 1 :] * (1 / rows[k, k].real)
        rows[:, k + 1 :] -= rows[:, k, None] * pivot
        rows[k, k + 1 :] = pivot
    return rows[:, len(a) :]


def decide(
    residual: Array,
    guess: Array,
    clusters: list[Clusters],
    prior: Array,
    variance: Array,
    noise: Array,
) -> tuple[Array, Array]:
    """Each pulse's state probabilities, as (states, pulses), and its mean amplitude.

    `residual` is y − G·guess, so that the guess stands in for the other clusters.
    """
    posterior, amplitude = np.empty_like(prior), np.empty_like(guess)
    log_prior = np.log(prior, out=np.full(prior.shape, -1e9), where=prior > 0)
    for each in clusters:
        members, block, v = each.members, each.block, variance[each.members]
        size, count = members.shape
        coefficients, one_hot = _combinations(size)
        own = residual[members] + (block * guess[members]).sum(axis=1)
        system = block * v + noise[members].max(axis=0) * np.eye(size)[..., None]
        solved = _solved(system, np.concatenate([own[:, None], block], axis=1))
        terms = [solved.real, solved.imag, log_prior.take(members, axis=1)]
        score = coefficients @ np.concatenate([term.reshape(-1, count) for term in terms])
        score -= score.max(axis=0)
        weight = np.exp(np.maximum(score, -60).astype(np.float32))
        states = (one_hot @ weight).astype(float).reshape(-1, size, count)
        posterior[:, members] = states = states / states.sum(axis=0)
        mean = mean_state(states)
        amplitude[members] = mean + v * (solved[:, 0] - (solved[:, 1:] * mean).sum(axis=1))
    return posterior, amplitude


def mean_state(probabilities: Array) -> Array:
    """Of probabilities whose first axis counts the states."""
    parts = probabilities.reshape(len(STATES), -1).T @ STATES.view(float).reshape(-1, 2)
    return np.asarray(parts.view(complex).reshape(probabilities.shape[1:]))
