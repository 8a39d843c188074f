"""CPU time of the simulated channel, against drawing one Gaussian number for each I and Q.

Run: python benchmarks/channel.py
"""

import itertools
import time

import numpy as np

from drivers.base import StreamInfo
from drivers.sim.channel import Channel, ChannelSettings

DURATION_S = 76
INFO = StreamInfo(400e3, 100e3, is_complex=True)
BLOCK = 1 << 16
USUAL = {"snr_db": 30, "delay_us": 3.3, "clock_ppm": 5}
CASES = {
    "nothing": {},
    "noise": {"snr_db": 30},
    "noise, delay, 5 ppm": USUAL,
    "every stage": USUAL
    | {
        "band_pass": {},
        "sky_wave": {"delay_us": 50},
        "interferers": [{"frequency_hz": 77.5e3}],
        "atmospherics": {},
        "bits": 14,
    },
}


def main() -> None:
    count = round(DURATION_S * INFO.rate_hz)
    rng = np.random.default_rng(0)
    start = time.process_time()
    for _ in range(count // BLOCK):
        rng.standard_normal(2 * BLOCK, dtype=np.float32)
    baseline_s = time.process_time() - start
    print(f"{'baseline':22}{baseline_s:6.2f} s")
    for name, settings in CASES.items():
        channel = Channel(ChannelSettings.model_validate(settings), INFO, INFO, 0, 0.1)
        start = time.process_time()
        for _ in channel.stream(itertools.repeat(np.full(BLOCK, 0.1, np.complex64)), count):
            pass
        used_s = time.process_time() - start
        print(f"{name:22}{used_s:6.2f} s {used_s / baseline_s:5.1f} × baseline")


if __name__ == "__main__":
    main()
