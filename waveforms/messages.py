"""The run of Eurofix frames that a station sends."""

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from waveforms.eurofix import FRAME_GROUPS, encode, identity_word, utc_word
from waveforms.station import Eurofix, Station

EPOCH = datetime(2025, 1, 1)  # the UTC that sample 0 stands for


def word(station: Station, frame: int) -> int:
    """The data in groups 30·frame to 30·frame + 29."""
    says = station.eurofix or Eurofix()
    if says.words:
        return says.words[frame % len(says.words)]
    if frame % 4 == 2:
        return identity_word(says.station_id, "latitude", says.latitude_deg)
    if frame % 4 == 3:
        return identity_word(says.station_id, "longitude", says.longitude_deg)
    next_ns = (frame + 1) * FRAME_GROUPS * station.gri_us * 1000 + round(station.delay_us * 1000)
    next_frame = EPOCH + timedelta(microseconds=next_ns // 1000)
    return utc_word(next_frame, 2 if frame % 4 else 1, fine_ns=next_ns % 10_000)


def symbols(station: Station, groups: NDArray[np.int64]) -> NDArray[np.int64]:
    """The symbol that each of these groups carries."""
    frames, row = np.unique(groups // FRAME_GROUPS, return_inverse=True)
    table = np.array([encode(word(station, frame)) for frame in frames.tolist()], np.int64)
    return table.reshape(-1, FRAME_GROUPS)[row, groups % FRAME_GROUPS]
