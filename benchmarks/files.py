"""Time to read captures, as a ratio to NumPy reading the same file whole.

Run: python benchmarks/files.py
"""

import hashlib
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from timing import cpu_s

from drivers.base import StreamInfo
from drivers.files import open_capture
from drivers.files.sigmf import SigMFWriter

SIGMF_BLOCKS = 76  # of one second, at 400 kS/s
CSV_ROWS = 2_000_000


def compare(name: str, path: Path, baseline: Callable[[], object]) -> None:
    ours = cpu_s(lambda: sum(len(block.samples) for block in open_capture(path).blocks()))
    theirs = cpu_s(baseline)
    size_mb = path.stat().st_size / 1e6
    print(f"{name}, {size_mb:.0f} MB: {ours:.2f} s, {ours / theirs:.2f} times the baseline")


def main() -> None:
    noise = np.random.default_rng(0).normal(size=800_000).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        with SigMFWriter(Path(folder, "a"), StreamInfo(400e3, 100e3, is_complex=True)) as out:
            for _ in range(SIGMF_BLOCKS):
                out.write(noise.view(np.complex64))
        data = out.data_path
        compare("SigMF with SHA-512", data, lambda: hashlib.sha512(np.fromfile(data).data))

        table = Path(folder, "a.csv")
        volts = np.resize(np.round(noise * 20) / 100, CSV_ROWS)
        rows = np.column_stack([np.arange(CSV_ROWS) * 1e-6, volts])
        np.savetxt(table, rows, "%.6e", ",", header="TIME,CH1", comments="")
        compare("CSV", table, lambda: np.loadtxt(table, delimiter=",", skiprows=1))


if __name__ == "__main__":
    main()
