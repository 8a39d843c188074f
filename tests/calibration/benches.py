"""Simulated benches for the calibration tests."""

from calibration.sounding import calibrate
from drivers.bench import BenchSettings, open_bench

CABLE = {"delay_us": 12.3456, "gain_db": -6.5, "clock_ppm": 2.5, "snr_db": 30}
REAL = {"kind": "sim", "rate_hz": 1e6, "samples": "real"}
RADIO = {"kind": "usrp", "address": "127.0.0.1", "simulate": {}}
SCOPE = {"kind": "scope", "simulate": {}, "trigger": {"source": "external", "marks_start": True}}
ENDS = {
    "sim": ("sim", "sim"),
    "sim-real": ("sim", REAL),
    "usrp": (RADIO, RADIO),
    "scope": (RADIO, SCOPE),
}


def bench_of(ends="sim", **channel):
    transmitter, receiver = ENDS[ends] if isinstance(ends, str) else ends
    return BenchSettings(transmitter=transmitter, receiver=receiver, channel=CABLE | channel)


def calibrated(settings, duration_s=2.0, seed=0):
    with open_bench(settings, seed) as bench:
        return calibrate(bench, duration_s)
