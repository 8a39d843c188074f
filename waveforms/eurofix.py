"""The Eurofix codec: shift patterns, CRC-14, RS(30,10) with erasures, and frame search.

A frame is 30 symbols of 7 bits, one a group: 20 of parity, then 56 data bits and their CRC, least
significant first. Symbol s stands for the field element α^s, and 127 for zero.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from waveforms.eurofix_fields import describe, identity_word, utc_word
from waveforms.reed_solomon import ReedSolomon

__all__ = [
    "FRAME_BITS", "FRAME_GROUPS", "PARITY_SYMBOLS", "PATTERNS", "Frame", "candidates", "crc14",
    "decode", "describe", "encode", "find_frames", "identity_word", "utc_word",
]  # fmt: skip

FRAME_GROUPS = 30
FRAME_BITS = 210
PARITY_SYMBOLS = 20

_DATA_BITS = 56
_CRC_POLYNOMIAL = 0x60B1
_FIELD_POLYNOMIAL = 0x89
_CODE = ReedSolomon(_FIELD_POLYNOMIAL, PARITY_SYMBOLS)
_ELEMENT = np.append(_CODE.powers, np.uint8(0))  # by symbol
_SYMBOL = np.argsort(_ELEMENT)  # by element
_BATCH = 4096


def _patterns() -> NDArray[np.float64]:
    balanced = [p for p in itertools.product((-1, 0, 1), repeat=6) if sum(p) == 0]
    two_each = [p for p in balanced if p.count(0) == 2]
    one_each = [p for p in balanced if p.count(0) == 4]
    listed = ("+-+-+-", "-+-+-+", "+-+--+", "-+-++-", "+--+-+", "-++-+-", "+--++-", "-++--+")
    three_each = [tuple(1 if sign == "+" else -1 for sign in signs) for signs in listed]
    return np.array(two_each + one_each[:-1] + three_each + one_each[-1:], np.float64)


PATTERNS = _patterns()  # [symbol, pulse − 3]: the shift in µs; positive is late


@dataclass(frozen=True)
class Frame:
    data: int
    corrected_symbols: int  # those received wrong, erased or not
    symbols: tuple[int, ...]  # as sent
    false_alarm: float  # the chance that random symbols, erased alike, fit a frame this well


def crc14(data: int) -> int:
    """D(x)·x¹⁴ mod (x¹⁴ + x¹³ + x⁷ + x⁵ + x⁴ + 1), where bit k of D is the coefficient of x^k."""
    rest = data << 14
    while rest >> 14:
        rest ^= _CRC_POLYNOMIAL << (rest.bit_length() - 15)
    return rest


@lru_cache(maxsize=1024)
def _encode(data: int) -> tuple[int, ...]:
    word = data | crc14(data) << _DATA_BITS
    information = [word >> shift & 127 for shift in range(0, 70, 7)]
    return (*_SYMBOL[_CODE.parity(_ELEMENT[information])].tolist(), *information)


def encode(data: int) -> NDArray[np.int64]:
    """The 30 symbols of a 56-bit word, in air order."""
    if not 0 <= data < 1 << _DATA_BITS:
        raise ValueError(f"Eurofix word {data:X} does not fit 14 hex digits")
    return np.array(_encode(int(data)), np.int64)


def decode(symbols: ArrayLike, erasures: Iterable[int] = ()) -> Frame | None:
    """The frame within 2·errors + erasures ≤ 20 of these 30 symbols, if its CRC holds.

    `erasures` are the places not to be trusted; a negative symbol is one too. Erasures use up the
    checks: with 20, only the CRC is left. `Frame.false_alarm` says how much is.
    """
    received = np.asarray(symbols, np.int64)
    if received.shape != (FRAME_GROUPS,):
        raise ValueError(f"a frame has {FRAME_GROUPS} symbols")
    erased = received < 0
    erased[list(erasures)] = True
    elements = _ELEMENT[np.maximum(received, 0)].tolist()
    if not _CODE.is_correctable(elements, erased.nonzero()[0].tolist()):
        return None
    return _correct(received, erased)


def candidates(symbols: ArrayLike, erased: ArrayLike | None = None) -> NDArray[np.int64]:
    """Every place in a run of symbols at which 30 of them pass the RS check, errors allowed.

    `erased` is a mask as long as the run. No place that `decode` would accept is left out.
    """
    received, mask = _with_mask(symbols, erased)
    if len(received) < FRAME_GROUPS:
        return np.zeros(0, np.int64)
    words = sliding_window_view(_ELEMENT[np.maximum(received, 0)], FRAME_GROUPS)
    masks = sliding_window_view(mask, FRAME_GROUPS)
    passed = [
        _CODE.correctable(words[at : at + _BATCH], masks[at : at + _BATCH])
        for at in range(0, len(words), _BATCH)
    ]
    return np.flatnonzero(np.concatenate(passed))


def find_frames(
    symbols: ArrayLike, erased: ArrayLike | None = None, *, false_alarm: float = 1e-9
) -> list[tuple[int, Frame]]:
    """(place, frame) for each frame in a run of symbols that chance cannot explain."""
    received, mask = _with_mask(symbols, erased)
    found = []
    for at in candidates(received, mask).tolist():
        window = slice(at, at + FRAME_GROUPS)
        if _false_alarm(int(mask[window].sum()), 0) <= false_alarm:
            frame = _correct(received[window], mask[window])
            if frame and frame.false_alarm <= false_alarm:
                found.append((at, frame))
    return found


def _with_mask(
    symbols: ArrayLike, erased: ArrayLike | None
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    received = np.asarray(symbols, np.int64)
    return received, (received < 0) | np.asarray(False if erased is None else erased, np.bool_)


def _correct(received: NDArray[np.int64], erased: NDArray[np.bool_]) -> Frame | None:
    """Decode a window that has passed the RS check."""
    data = _data(received[PARITY_SYMBOLS:].tolist())
    erasures = int(erased.sum())
    if data is None or 2 * (encode(data) != received)[~erased].sum() + erasures > PARITY_SYMBOLS:
        highest_first = bytearray(_ELEMENT[np.maximum(received[::-1], 0)])
        places = np.flatnonzero(erased[::-1]).tolist()
        information = _corrector().decode(highest_first, erase_pos=places)[0]
        data = _data(_SYMBOL[list(information[::-1])].tolist())
    if data is None:
        return None
    wrong = encode(data) != received
    chance = _false_alarm(erasures, int(wrong[~erased].sum()))
    return Frame(data, int(wrong.sum()), _encode(data), chance)


def _data(information: Sequence[int]) -> int | None:
    word = sum(max(symbol, 0) << 7 * place for place, symbol in enumerate(information))
    crc, data = divmod(word, 1 << _DATA_BITS)
    return data if crc == crc14(data) else None


def _false_alarm(erasures: int, errors: int) -> float:
    """2⁵⁶ frames, times the words within this many errors of one, over all words."""
    kept = FRAME_GROUPS - erasures
    near = sum(math.comb(kept, count) * 127**count for count in range(errors + 1))
    return float((near << _DATA_BITS) / 128**kept)


@cache
def _corrector() -> Any:
    from reedsolo import RSCodec

    return RSCodec(PARITY_SYMBOLS, nsize=127, fcr=1, prim=_FIELD_POLYNOMIAL, c_exp=7)
