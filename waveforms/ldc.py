"""The ninth-pulse data channel (LDC): five bits a group in one pulse's delay.

A message is 45 bits, most significant first, in 24 symbols: 9 of data and 15 of RS(31,16) parity,
with k added to the kth. The code's other 7 data symbols are zero, and are not sent.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from waveforms.reed_solomon import ReedSolomon

MESSAGE_GROUPS = 24
# From the start of pulse 8 to the start of the data pulse, by symbol.
DELAYS_US = 1000 + 1.25 * (np.arange(32) % 8) + 50.625 * (np.arange(32) // 8)
TIME_TYPE = 15

_DATA_SYMBOLS, _BITS = 9, 45
_CODE = ReedSolomon(0x25, MESSAGE_GROUPS - _DATA_SYMBOLS)
_COSET = np.arange(MESSAGE_GROUPS)


def time_message(count: int, station: int = 0, leap_seconds: int = 27) -> int:
    """45 bits: type 15, station (3), leap warning (1), leap seconds (6), message count (31)."""
    return TIME_TYPE << 41 | station << 38 | leap_seconds << 31 | count % 2**31


def message_type(message: int) -> int:
    return message >> 41


def describe(message: int) -> dict[str, float | int | str]:
    """A time message's fields. No layout is known for the other types: they give their 41 bits."""
    if message_type(message) != TIME_TYPE:
        return {"data": f"{message % 2**41:011X}"}
    return {
        "station": message >> 38 & 7,
        "leap_warning": message >> 37 & 1,
        "leap_seconds": message >> 31 & 63,
        "message_count": message % 2**31,
    }


@lru_cache(maxsize=64)
def encode(message: int) -> tuple[int, ...]:
    """The 24 symbols on air."""
    data = [message >> shift & 31 for shift in range(40, -1, -5)]
    # The code is cyclic, so parity may follow the data and its seven zeros.
    parity = _CODE.parity(np.array(data, np.uint8)).tolist()
    return tuple((symbol + k) % 32 for k, symbol in enumerate(data + parity))


def find_messages(symbols: ArrayLike, false_alarm: float = 1e-8) -> list[tuple[int, int]]:
    """(place, message) for each message in a run of symbols; a negative symbol is erased.

    There is no CRC, so a fit counts only if random symbols give one less often than `false_alarm`
    a place. The default allows 6 errors, or 9 erasures.
    """
    received = np.asarray(symbols, np.int64)
    if len(received) < MESSAGE_GROUPS:
        return []
    known = np.convolve(received >= 0, np.ones(MESSAGE_GROUPS), "valid")
    (places,) = (5 * known > _BITS - math.log2(false_alarm)).nonzero()
    if not len(places):
        return []
    windows = received[places[:, None] + _COSET]
    erased = np.roll(windows < 0, -_DATA_SYMBOLS, axis=1)
    words = np.roll((windows - _COSET) % 32, -_DATA_SYMBOLS, axis=1).astype(np.uint8)
    found = []
    for row, codeword in zip(*_CODE.decode(words, erased), strict=True):
        kept = ~erased[row]
        errors = int((codeword != words[row])[kept].sum())
        if _CODE.false_alarm(_BITS, int(kept.sum()), errors) <= false_alarm:
            data = codeword[-_DATA_SYMBOLS:].tolist()
            found.append((int(places[row]), sum(s << 40 - 5 * k for k, s in enumerate(data))))
    return found


def sent_message(group: int) -> int:
    """What a station of the rig sends in this group: time messages that count from group 0."""
    return time_message(group // MESSAGE_GROUPS)


def symbols(groups: NDArray[np.int64]) -> NDArray[np.int64]:
    """The symbol that each of these groups carries."""
    counts, row = np.unique(groups // MESSAGE_GROUPS, return_inverse=True)
    table = np.array(
        [encode(sent_message(MESSAGE_GROUPS * count)) for count in counts.tolist()], np.int64
    )
    return table.reshape(-1, MESSAGE_GROUPS)[row, groups % MESSAGE_GROUPS]
