"""Time and memory of whole `hil analyze` processes: `python benchmarks/analysis.py`.

The baseline process reads the same capture and runs one `oaconvolve` with a 128-tap pulse.
Needs a Unix and 3 GB of temporary disk. Exits 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

SECONDS = 76
GRIS_US = (46400, 66250, 81250, 60000)
HIL = (sys.executable, "-m", "hil")
BASELINE = """
import sys, numpy, scipy.signal
t = numpy.arange(128, dtype="f4") * 2.5 / 65
scipy.signal.oaconvolve(numpy.fromfile(sys.argv[1], "c8"), t * t * numpy.exp(2 - 2 * t))
"""


@dataclass(frozen=True, order=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float


def cost(*command: object, repeats: int = 3) -> Cost:
    """Of the quickest run. Peak resident memory counts mapped pages."""
    costs = []
    for _ in range(repeats):
        start = time.perf_counter()
        child = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit(f"{command} failed")
        peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        costs.append(Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_mb))
    return min(costs)


def capture(folder: Path, seconds: int, per_chain: int = 1) -> Path:
    stations = ", ".join(
        f"{{gri_us: {gri}, delay_us: {11000 * k}, code: {'secondary' if k else 'master'}}}"
        for gri in GRIS_US
        for k in range(per_chain)
    )
    config = folder / f"{seconds}-{per_chain}.yaml"
    config.write_text(f"scenario: {{duration_s: {seconds}, stations: [{stations}]}}\nbench: sim")
    cost(*HIL, "run", config, "--out", config.with_suffix(""), repeats=1)
    return config.with_suffix("") / "capture.sigmf-data"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        short, full = capture(folder, SECONDS), capture(folder, SECONDS, per_chain=3)
        given = [f"--gri={gri}" for gri in GRIS_US]
        costs = {
            "baseline": cost(sys.executable, "-c", BASELINE, short),
            "GRIs given": cost(*HIL, "analyze", short, "--json", *given),
            "blind": cost(*HIL, "analyze", short, "--json"),
            "12 stations, GRIs given": cost(*HIL, "analyze", full, "--json", *given),
            "12 stations, blind": cost(*HIL, "analyze", full, "--json"),
            "ten times as long, blind": cost(
                *HIL, "analyze", capture(folder, 10 * SECONDS), "--json", repeats=1
            ),
            "hil run recommended": cost(*HIL, "run", "--out", folder / "run", "--force"),
        }
    baseline, with_gris, blind, _, _, long, run = costs.values()
    for title, c in costs.items():
        print(
            f"{title:26}{c.wall_s:6.2f} s {c.wall_s / baseline.wall_s:6.2f} x baseline"
            f"{c.cpu_s:7.2f} CPU s{c.peak_mb:6.0f} MB"
        )
    targets = {
        "2 x baseline with the GRIs": with_gris.wall_s <= 2 * baseline.wall_s,
        "4 x baseline blind": blind.wall_s <= 4 * baseline.wall_s,
        "flat memory": long.peak_mb <= min(1.5 * blind.peak_mb, 500),
        "linear time": long.wall_s <= 11 * blind.wall_s,
        "a run at 3 x real time in 500 MB": run.wall_s <= SECONDS / 3 and run.peak_mb <= 500,
    }
    if missed := [target for target, met in targets.items() if not met]:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
