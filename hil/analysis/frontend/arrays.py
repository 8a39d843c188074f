"""The operations on samples that the analysis spends its time in, in their fastest numpy forms."""

from collections.abc import Iterator

import numpy as np

from hil.analysis.frontend.blocks import Array

_BATCH = 1024  # pulses handled at a time, so that their samples stay in cache


def power(z: Array) -> Array:
    return np.asarray(z.real**2 + z.imag**2)


def phasor(radians: Array) -> Array:
    """exp(j·radians) in single precision. An angle in double may be of any size."""
    if radians.dtype != np.float32:
        radians = (radians - 2 * np.pi * np.rint(radians / (2 * np.pi))).astype(np.float32)
    z = np.empty(radians.shape, np.complex64)
    z.real, z.imag = np.cos(radians), np.sin(radians)
    return z


def phasors(rows: Array, columns: Array) -> Array:
    """exp(j·row·column) for each pair, where the angles are too small to need double precision."""
    return phasor(rows.astype(np.float32)[:, None] * columns.astype(np.float32))


def ramps(steps: Array, count: int) -> Array:
    """exp(j·step·n) for each step and n < count, as products of far fewer sines."""
    coarse, fine = (phasor(steps[:, None] * np.arange(*n)) for n in ((0, count, 32), (32,)))
    return (coarse[:, :, None] * fine[:, None]).reshape(len(steps), -1)[:, :count]


def fft(x: Array, size: int | None = None) -> Array:
    """In the precision of x. Without a `norm`, numpy 2 converts to double and is 3 times slower."""
    spectra = np.fft.fft(x, size, norm="forward")
    spectra *= spectra.shape[-1]
    return spectra


def quantile(values: Array, share: float) -> float:
    """The value with that share of them below it."""
    rank = int(share * values.size)
    return float(np.partition(values, rank, axis=None)[rank])


def median(values: Array) -> float:
    """As np.median for values without NaN, which partitions three times and is 9 times slower."""
    middle = values.size // 2
    parted = np.partition(values, middle, axis=None)
    return (float(parted[middle]) + float(parted[: middle + values.size % 2].max())) / 2


def _rows(x: Array, width: int) -> Array:
    """Every window of x as one item, which numpy then copies as a whole."""
    return np.ndarray(len(x) - width + 1, f"V{width * x.itemsize}", x.data, strides=x.itemsize)


def windows(x: Array, first: Array, width: int) -> Array:
    """x[first : first + width] for each of `first`, along a new last axis."""
    taken = _rows(np.ascontiguousarray(x), width)[first.ravel()]
    return np.asarray(taken.view(x.dtype).reshape(*first.shape, width))


def add_windows(x: Array, first: Array, values: Array) -> None:
    """x[first : first + width] += each row of values, for ascending `first`; they may overlap."""
    width = values.shape[1]
    rows, step = _rows(x, width), 1
    while (first[step:] - first[:-step] < width).any():
        step += 1
    for k in range(step):
        total = windows(x, first[k::step], width)
        total += values[k::step]
        rows[first[k::step]] = total.view(rows.dtype)[:, 0]


def dots(a: Array, b: Array) -> Array:
    """Σ a·b along the last axis."""
    return np.asarray((a[..., None, :] @ b[..., None])[..., 0, 0])


def energies(z: Array) -> Array:
    """Σ|z|² along the last axis."""
    if z.ndim == 1:
        return np.asarray(np.vdot(z, z).real)
    parts = np.ascontiguousarray(z).view(z.real.dtype)
    return dots(parts, parts)


def batches(count: int) -> Iterator[slice]:
    """At least one, so that results can be joined."""
    return (slice(low, low + _BATCH) for low in range(0, max(count, 1), _BATCH))
