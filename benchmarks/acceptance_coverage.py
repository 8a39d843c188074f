"""How often the 95 % intervals of `hil accept` hold the truth, and how wide they are.

Run: python -m benchmarks.acceptance_coverage [TRIALS]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.hil.acceptance.trials import Receiver, covers, trial

RECEIVERS = {
    "Noise": Receiver(1e6, groups=8, noise=0.005),
    "8 bits": Receiver(2.5e6, groups=8, noise=0.004, is_eight_bit=True),
    "Calibration": Receiver(
        1e6, groups=16, noise=3e-4, clock_ppm=25, ecd_us=0.1, flatness_db=0.1, delay_ns=20
    ),
}


def main(trials: int) -> None:
    columns = []
    with TemporaryDirectory() as folder:
        for receiver in RECEIVERS.values():
            columns.append(
                [trial(Path(folder), receiver, seed) for seed in range(2000, 2000 + trials)]
            )
    print(f"| Check | {' | '.join(RECEIVERS)} |\n|---|{'---|' * len(RECEIVERS)}")
    for key, (check, _) in columns[0][0].items():
        cells = [
            f"{np.mean([covers(*one[key]) for one in column]) * 100:.0f} %, "
            f"±{np.median([one[key][0].uncertainty or np.inf for one in column]):.2g}"
            for column in columns
        ]
        print(f"| {check.name} ({check.unit}) | {' | '.join(cells)} |")
    overall = [np.mean([covers(*p) for one in column for p in one.values()]) for column in columns]
    print(f"| All | {' | '.join(f'{share * 100:.1f} %' for share in overall)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
