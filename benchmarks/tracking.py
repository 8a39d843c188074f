"""The timing receiver's figures: `python -m benchmarks.tracking`, about three CPU minutes.

Scatter against theory, time to lock, what mitigation gains, weak slips, and how often a sound
station is flagged. The signals come from the tests' own generator. Redraws docs/images/scatter.png.
"""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tests.hil.analysis.receivers import listen, received
from tests.hil.analysis.signals import WORDS, capture, station, theoretical_scatter_ns, with_eurofix

SECONDS, GRI_US, TIME_CONSTANT_S = 600, 60000, 0.5
SNRS_DB = np.arange(-5, 31, 5)
MOST_OVER_THEORY = 1.05


def scatter_ns(snr_db: float, time_constant_s: float = TIME_CONSTANT_S) -> float:
    """Of the whole analysis. A short time constant leaves a sampling error of only 1.5 %."""
    captured = received(
        [station(GRI_US, 1234.5, until_s=SECONDS)], SECONDS, snr_db, seed=snr_db + 700
    )
    lock = captured.measure(time_constant_s=time_constant_s).stations[0].lock
    theory_ns = theoretical_scatter_ns(snr_db, GRI_US, time_constant_s)
    cold_s = listen(replace(captured, samples=captured.samples[:800_000]), GRI_US).first_lock_s
    print(
        f"{snr_db:4} dB {lock.toa_std_ns:7.1f} ns {lock.toa_std_ns / theory_ns:5.2f} x theory, "
        f"{lock.losses} losses, {lock.cycle_slips} slips, "
        f"lock after {lock.time_to_lock_s:.2f} s warm and {cold_s:.2f} s cold"
    )
    return lock.toa_std_ns


def sound_stations(cold: bool, seeds: range) -> None:
    """Up to four chains of three stations, within 12 dB, at SNRs from 0 to 45 dB.

    A warm start has 1 to 10 s. A cold one has 8 s, up to 250 Hz and 100 ppm off.
    """
    flagged, locks_s = 0, []
    for seed in seeds:
        rng, sent, stations = np.random.default_rng(seed), [], []
        for gri_us in (10 * rng.choice(range(4000, 10000), rng.integers(1, 5), False)).tolist():
            delays_us = rng.uniform(0, 2 * gri_us) + 12345.6 * np.arange(rng.integers(1, 4))
            for delay_us, code in zip(
                delays_us, ("master", "secondary", "secondary"), strict=False
            ):
                one = station(gri_us, delay_us, code, rng.uniform(-12, 0), until_s=10)
                sent.append(with_eurofix(one, WORDS) if rng.random() < 0.3 else one)
                stations.append((gri_us, code, None if cold else delay_us, delay_us))
        tuning_hz, ppm = cold * rng.uniform(-1, 1, 2) * (rng.choice([0, 3, 250]), 100)
        seconds = 8 if cold else rng.uniform(1, 10)
        captured = received(sent, seconds, rng.uniform(12, 45), tuning_hz, ppm=ppm, seed=seed)
        for heard in (listen(captured, *one) for one in stations):
            flagged += bool(heard.events) or not heard.identified
            locks_s.append(heard.first_lock_s)
    print(
        f"{'cold' if cold else 'warm'}: {flagged} of {len(locks_s)} sound stations lost lock, "
        f"slipped or had no cycle; lock after {np.median(locks_s):.2f} s in the median"
    )


def weak_slips(cycles: int, seeds: range) -> None:
    """One station at −5 dB for 6 to 20 s, which steps by so many cycles at a random time."""
    outcomes = Counter()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        gri_us, seconds = 10 * int(rng.integers(4000, 10000)), rng.uniform(6, 20)
        sent = station(gri_us, rng.uniform(0, gri_us))
        stepped = sent.start_us[:, :1] > rng.uniform(0, seconds * 1e6)
        sent.start_us += 10 * cycles * rng.choice([-1, 1]) * stepped
        lock = received([sent], seconds, -5, seed=seed).measure().stations[0].lock
        passes = "pass" if lock.cycle_identified else "inconclusive"
        outcomes["fail" if lock.cycle_slips else passes] += 1
    print(f"limit on slips at -5 dB, with {cycles} sent: {dict(outcomes)}")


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
    axes.semilogy(SNRS_DB, measured_ns, "o", label=f"measured over {SECONDS} s")
    axes.set(xlabel="SNR (dB, at 25 µs in 20 kHz)", ylabel="Arrival-time scatter (ns)")
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    figure.savefig(Path(__file__).parents[1] / "docs/images/scatter.png", dpi=110)
    scatter_ns(-10, 2.0)
    mitigation()
    weak_slips(1, range(8000, 8060))
    weak_slips(0, range(8100, 8120))
    sound_stations(False, range(5000, 5100))
    sound_stations(True, range(6000, 6030))
    sys.exit(bool((measured_ns > MOST_OVER_THEORY * theory_ns).any()))


if __name__ == "__main__":
    main()
