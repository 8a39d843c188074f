"""Time and memory of whole `hil analyze` processes: `python benchmarks/analysis.py`.

The baseline process reads the same capture and runs one `oaconvolve` with a 128-tap pulse.
Times are compared in user CPU, since the baseline's wall time is mostly page faults.
Needs a Unix and 3 GB of temporary disk. Exits 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

SECONDS, ROUNDS = 76, 16
GRIS_US = (46400, 66250, 81250, 60000)
HIL = (sys.executable, "-m", "hil")
# An installed package has its bytecode, so the runs may keep theirs.
ENV = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
BASELINE = """
import sys, numpy, scipy.signal
t = numpy.arange(128, dtype="f4") * 2.5 / 65
scipy.signal.oaconvolve(numpy.fromfile(sys.argv[1], "c8"), t * t * numpy.exp(2 - 2 * t))
"""


@dataclass(frozen=True, order=True)
class Cost:
    user_s: float
    wall_s: float
    peak_mb: float


def cost(*command: object) -> Cost:
    """Peak resident memory counts mapped pages."""
    start = time.perf_counter()
    child = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=ENV
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(usage.ru_utime, time.perf_counter() - start, peak_mb)


def capture(folder: Path, seconds: int, per_chain: int = 1) -> Path:
    stations = ", ".join(
        f"{{gri_us: {gri}, delay_us: {11000 * k}, code: {'secondary' if k else 'master'}}}"
        for gri in GRIS_US
        for k in range(per_chain)
    )
    config = folder / f"{seconds}-{per_chain}.yaml"
    config.write_text(f"scenario: {{duration_s: {seconds}, stations: [{stations}]}}\nbench: sim")
    cost(*HIL, "run", config, "--out", config.with_suffix(""))
    return config.with_suffix("") / "capture.sigmf-data"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        short, full = capture(folder, SECONDS), capture(folder, SECONDS, per_chain=3)
        commands = {
            "baseline": (sys.executable, "-c", BASELINE, short),
            "blind": (*HIL, "analyze", short, "--json"),
            "12 stations, blind": (*HIL, "analyze", full, "--json"),
            "hil run recommended": (*HIL, "run", "--out", folder / "run", "--force"),
        }
        # In turn, since a machine's speed wanders.
        rounds = [[cost(*command) for command in commands.values()] for _ in range(ROUNDS)]
        costs = dict(zip(commands, map(min, zip(*rounds, strict=True)), strict=True))
        longer = capture(folder, 10 * SECONDS)
        costs["ten times as long, blind"] = cost(*HIL, "analyze", longer, "--json")
    baseline, blind, twelve, run, long = costs.values()
    for title, c in costs.items():
        print(
            f"{title:26}{c.user_s:6.2f} user s {c.user_s / baseline.user_s:6.2f} x baseline"
            f"{c.wall_s:7.2f} wall s{c.peak_mb:6.0f} MB"
        )
    typical = (median(each[k].user_s / each[0].user_s for each in rounds) for k in (1, 2))
    print("In the median round: {:.2f} x baseline blind, {:.2f} for 12 stations".format(*typical))
    targets = {
        "1.3 x baseline for four stations": blind.user_s <= 1.3 * baseline.user_s,
        "2.2 x baseline for twelve": twelve.user_s <= 2.2 * baseline.user_s,
        "flat memory": long.peak_mb <= min(1.5 * blind.peak_mb, 500),
        "linear time": long.user_s <= 11 * blind.user_s,
        "a run at 3 x real time in 500 MB": run.wall_s <= SECONDS / 3 and run.peak_mb <= 500,
    }
    if missed := [target for target, met in targets.items() if not met]:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
