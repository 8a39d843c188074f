"""The ninth-pulse data channel (LDC), transmit side: five bits a group in one pulse's delay."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from waveforms.reed_solomon import ReedSolomon

MESSAGE_GROUPS = 24
# From the start of pulse 8 to the start of the data pulse, by symbol.
DELAYS_US = 1000 + 1.25 * (np.arange(32) % 8) + 50.625 * (np.arange(32) // 8)

_CODE = ReedSolomon(0x25, 15)


def time_message(count: int, station: int = 0, leap_seconds: int = 27) -> int:
    """45 bits: type 15, station (3), leap warning (1), leap seconds (6), message count (31)."""
    return 15 << 41 | station << 38 | leap_seconds << 31 | count % 2**31


@lru_cache(maxsize=64)
def encode(message: int) -> tuple[int, ...]:
    """The 24 symbols on air: 9 of data and 15 of RS(31,16) parity, with k added to the kth."""
    data = [message >> shift & 31 for shift in range(40, -1, -5)]
    # The code is cyclic, so parity may follow the data and its seven zeros.
    parity = _CODE.parity(np.array(data, np.uint8)).tolist()
    return tuple((symbol + k) % 32 for k, symbol in enumerate(data + parity))


def symbols(groups: NDArray[np.int64]) -> NDArray[np.int64]:
    """What these groups carry: time messages that count from group 0."""
    counts, row = np.unique(groups // MESSAGE_GROUPS, return_inverse=True)
    table = np.array([encode(time_message(count)) for count in counts.tolist()], np.int64)
    return table.reshape(-1, MESSAGE_GROUPS)[row, groups % MESSAGE_GROUPS]
