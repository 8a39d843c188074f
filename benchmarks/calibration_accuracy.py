"""How well a calibration recovers a simulated channel, and how often its intervals hold the truth.

Run: python benchmarks/calibration_accuracy.py [TRIALS]
"""

import sys

import numpy as np

from calibration.sounding import calibrate
from drivers.bench import BenchSettings, open_bench

CHANNEL = {"delay_us": 12.3456, "gain_db": -6.5, "clock_ppm": 2.5, "snr_db": 30}
RADIO = {"kind": "usrp", "address": "127.0.0.1", "simulate": {}}
SCOPE = {"kind": "scope", "simulate": {}, "trigger": {"source": "external", "marks_start": True}}
BENCHES = {"ideal": ("sim", "sim"), "USRP": (RADIO, RADIO), "USRP to scope": (RADIO, SCOPE)}


def main(trials: int) -> None:
    for name, (transmitter, receiver) in BENCHES.items():
        settings = BenchSettings.model_validate(
            {"transmitter": transmitter, "receiver": receiver, "channel": CHANNEL}
        )
        found = []
        for seed in range(trials):
            with open_bench(settings, seed) as bench:
                found.append(calibrate(bench, 2.0))
        for key in ("delay_us", "gain_db", "clock_ppm"):
            errors = np.abs([getattr(each, key).value - CHANNEL[key] for each in found])
            stated = np.array([getattr(each, key).uncertainty for each in found])
            print(
                f"{name:14}{key:10} worst error {errors.max():.4f}, stated ± {stated.mean():.4f}, "
                f"covered {np.sum(errors <= stated)} of {trials}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
