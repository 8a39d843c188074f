"""False failures, wrong passes and the coverage of the intervals, over seeded scenarios.

Run: python -m benchmarks.plan_trial [TRIALS [FIRST_SEED [SECONDS]]].
Exits 1 if a target is missed.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import numpy as np

from tests.hil.analysis import trials

VERDICTS = ("pass", "inconclusive", "fail")


def sound(seed: int, seconds: int | None) -> tuple[str, str, list[bool], list[bool]]:
    trial = trials.sound(seed, seconds)
    result = trial.run()
    if not result:
        print(f"sound {seed}: {result.explanation.splitlines()[1].strip()}", file=sys.stderr)
    errors = (trial.overlap_errors(result), trial.arrival_errors(result))
    overlap, arrival = ([abs(error) <= within for error, within in rows] for rows in errors)
    return trial.kind, result.verdict, overlap, arrival


def departed(seed: int, seconds: int | None) -> tuple[str, str]:
    trial = trials.departed(seed, seconds)
    result = trial.run()
    if result:
        print(f"departed {seed}: {trial.departure} passes", file=sys.stderr)
    return str(trial.departure), result.verdict


def table(heading: str, rows: list[tuple[str, str]]) -> Counter[str]:
    print(f"\n| {heading} | {' | '.join(VERDICTS)} |\n|---|---|---|---|")
    for name in [*sorted({name for name, _ in rows}), "all"]:
        counts = Counter(verdict for kind, verdict in rows if name in (kind, "all"))
        print(f"| {name} | {' | '.join(str(counts[verdict]) for verdict in VERDICTS)} |")
    return counts


def main(count: int = 500, first: int = 940_000, seconds: int | None = None) -> None:
    with ProcessPoolExecutor() as pool:
        good = list(pool.map(sound, range(first, first + count), repeat(seconds)))
        bad = list(pool.map(departed, range(first + count, first + 2 * count), repeat(seconds)))
    of_good, of_bad = table("Sound", [row[:2] for row in good]), table("Departure", bad)
    targets = {
        "no false failure": not of_good["fail"],
        "at most 3 % inconclusive": of_good["inconclusive"] <= 0.03 * count,
        "no wrong pass": not of_bad["pass"],
    }
    for name, column in (("overlap", 2), ("arrival", 3)):
        covered = [one for row in good for one in row[column]]
        print(f"The intervals of {name} cover {100 * np.mean(covered):.1f} % of {len(covered)}.")
        targets[f"coverage of {name}"] = bool(0.93 <= np.mean(covered) <= 0.98)
    if missed := [target for target, met in targets.items() if not met]:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
