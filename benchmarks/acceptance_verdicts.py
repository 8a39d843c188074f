"""How often `hil accept` passes a confined fault at twice its limit, or fails a sound station.

A sound station that noise leaves inconclusive is captured again for as long as the result advises,
if that is at most `RETRY_S`.

Run: python -m benchmarks.acceptance_verdicts [SOUND_STATIONS [TRIALS_PER_FAULT [FIRST_SEED]]]
"""

import sys
from collections import Counter, defaultdict
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.hil.acceptance.confined import FAULTS, advised_s, faulty, sound

OUTCOMES = ("pass", "inconclusive", "fail")
NOISES = (2e-3, 5e-3, 2e-2)
RETRY_S = 5.0


def main(stations: int = 500, trials: int = 8, first_seed: int = 10_000) -> None:
    tally: dict[str, Counter[str]] = defaultdict(Counter)
    seeds = count(first_seed)
    with TemporaryDirectory() as folder:
        for _ in range(stations):
            result, noise = sound(Path(folder), seed := next(seeds))
            most = next(level for level in NOISES if noise <= level)
            tally[f"Sound, noise up to {100 * most:g} %"][result.verdict] += 1
            if 0 < (seconds := advised_s(result)) <= RETRY_S:
                result, _ = sound(Path(folder), seed, seconds)
                tally["Sound, again for as long as advised"][result.verdict] += 1
            if result.verdict == "fail" or (most == NOISES[0] and not result):
                print(f"seed {seed}: {result.explanation}", file=sys.stderr)
        for name, confinement in FAULTS * trials:
            # By the fault's own check, since noise may keep another from passing.
            outcome = faulty(Path(folder), name, confinement, seed := next(seeds)).outcome
            tally[f"A fault in {confinement}"][outcome] += 1
            if outcome == "pass":
                print(f"seed {seed}: {name} in {confinement} passed", file=sys.stderr)
    print(f"| Station | {' | '.join(OUTCOMES)} |\n|---|---|---|---|")
    for name, verdicts in sorted(tally.items()):
        print(f"| {name} | {' | '.join(str(verdicts[outcome]) for outcome in OUTCOMES)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
