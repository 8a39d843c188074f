"""Sums the matched-filter outputs coherently over all periods of one GRI."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.analysis.acquisition.matched import SLOT_STEPS, STEP_US
from hil.analysis.acquisition.track import Track
from hil.analysis.frontend.arrays import median, phasor, power, ramps, windows
from hil.analysis.frontend.blocks import Array
from waveforms.pulse import MAX_GRI_US, Code

PAD = round(3.2 * MAX_GRI_US / STEP_US)  # zeros before and after the outputs


def near_offsets(span_us: float) -> Array:
    """Carrier offsets in rad/µs that cover the error of one taken from the autocorrelation."""
    return np.arange(-2, 3) * 0.4 * np.pi / span_us


def fold(padded: Array, period_us: float, carrier_offsets: Array) -> tuple[Array, Array]:
    """The sum over every 2·period for each carrier offset, and the places of 16 pulses in it."""
    period = 2 * period_us / STEP_US
    places = np.concatenate([SLOT_STEPS, SLOT_STEPS + round(period / 2)])
    width = round(period) + places[-1] + 1
    first = np.round(np.arange(-1, (len(padded) - 2 * PAD) / period) * period).astype(np.intp)
    per_step = -carrier_offsets * STEP_US
    folded = phasor(per_step[:, None] * first) @ windows(padded, first + PAD, width)
    folded *= ramps(per_step, width)
    return folded, places


def despread(folded: Array, places: Array) -> dict[Code, Array]:
    """Σ code·fold over the 16 places, at each delay and for both phase codes.

    The codes are Golay pairs, so four butterflies do the work of 32 additions.
    """

    def butterfly(a: Array, b: Array, slot: int) -> tuple[Array, Array]:
        later = b[:, places[slot] :]
        return a[:, : later.shape[1]] + later, a[:, : later.shape[1]] - later

    plus, minus = butterfly(*butterfly(folded, folded, 8), 1)
    secondary, master = butterfly(*butterfly(plus, minus, 4), 2)
    return {"master": master[:, :-1], "secondary": secondary[:, :-1]}


def peaks(
    padded: Array, mean_power: float, guess: Track, carrier_offsets: Array, min_snr: float
) -> Iterator[Track]:
    """Of the fold correlated with each phase code, at the best carrier offset.

    `guess` gives the period, and its origin is the time of the first output after the padding.
    """
    folded, places = fold(padded, guess.period_us, carrier_offsets)
    pulses = 8 * (len(padded) - 2 * PAD) / places[8]
    # Where groups fill most of the period, the median is their code sidelobes and not the noise.
    incoherent = pulses * mean_power
    for code, total in despread(folded, places).items():
        powers = power(total)
        best, noise = powers.max(axis=0), median(powers[:, ::4]) / np.log(2)
        for rank in range(8):
            at = int(best.argmax())
            if not best[at] > min_snr * (noise if rank else min(noise, incoherent)):
                break
            yield replace(
                guess,
                code=code,
                origin_us=guess.origin_us + at * STEP_US,
                carrier_offset=float(carrier_offsets[powers[:, at].argmax()]),
                level=float(best[at] ** 0.5 / pulses),
            )
            best[np.arange(at - 8, at + 9) % len(best)] = 0
