"""Arrival-time scatter against theory, and what mitigation gains: `python -m benchmarks.tracking`.

The signals come from the tests' own generator. Redraws docs/images/scatter.png.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tests.hil.analysis.signals import capture, pnr_db, station, theoretical_scatter_ns

SECONDS, RATE_HZ, GRI_US, TIME_CONSTANT_S = 600, 100e3, 60000, 2.0
SNRS_DB = np.arange(-10, 31, 5)


def scatter_ns(snr_db: float) -> float:
    sent = [station(GRI_US, 1234.5, until_s=SECONDS)]
    captured = capture(sent, SECONDS, RATE_HZ, pnr_db=pnr_db(snr_db, RATE_HZ), seed=snr_db + 100)
    lock = captured.measure(time_constant_s=TIME_CONSTANT_S).stations[0].lock
    theory_ns = theoretical_scatter_ns(snr_db, GRI_US, TIME_CONSTANT_S)
    print(
        f"{snr_db:4} dB {lock.toa_std_ns:7.1f} ns {lock.toa_std_ns / theory_ns:5.2f} x theory, "
        f"lock after {lock.time_to_lock_s:.2f} s, {lock.losses} losses, {lock.cycle_slips} slips"
    )
    return lock.toa_std_ns


def mitigation() -> None:
    weak, strong = station(GRI_US, level_db=-20, until_s=76), station(46400, 20113.6, until_s=76)
    print(f"alone {capture([weak], 76).measure().stations[0].lock.toa_std_ns:.1f} ns")
    both = capture([weak, strong], 76)
    for mode in ("none", "blank", "cancel"):
        print(f"{mode} {both.measure(mitigation=mode).stations[1].lock.toa_std_ns:.1f} ns")


def main() -> None:
    measured_ns = np.array([scatter_ns(snr_db) for snr_db in SNRS_DB])
    theory_ns = theoretical_scatter_ns(SNRS_DB, GRI_US, TIME_CONSTANT_S)
    figure = Figure((6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(SNRS_DB, theory_ns, "-", color="0.3", label="theory")
    axes.semilogy(SNRS_DB, 1.2 * theory_ns, ":", color="0.3", label="1.2 × theory")
    axes.semilogy(SNRS_DB, measured_ns, "o", label=f"measured over {SECONDS} s")
    axes.set(xlabel="SNR (dB, at 25 µs in 20 kHz)", ylabel="Arrival-time scatter (ns)")
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    figure.savefig(Path(__file__).parents[1] / "docs/images/scatter.png", dpi=110)
    mitigation()
    sys.exit(bool((measured_ns > 1.2 * theory_ns).any()))


if __name__ == "__main__":
    main()
