"""Reading large files, as whole processes, against pandas and NumPy."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import linalg, special
from timing import print_header, print_row

EBHCC = str(Path(sys.executable).with_name("ebhcc"))
# A child inherits its parent's peak memory, so a bare interpreter stands between this process and the measured one.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def write_table(path: Path, rows: int, gaps: bool = False) -> None:
    """A genome-wide summary file, in which one row in a thousand is a signal."""
    rng = np.random.default_rng(0)
    z, se = rng.normal(size=rows) + 6 * (rng.random(rows) < 0.001), rng.uniform(0.01, 0.05, rows)
    table = pd.DataFrame({"CHR": rng.integers(1, 23, rows), "SNP": [f"rs{10**6 + k}" for k in range(rows)]})
    table = table.assign(BP=rng.integers(10**8, size=rows), A1=rng.choice(list("ACGT"), rows), A2="G", N=52_000)
    table = table.assign(FREQ=rng.random(rows), BETA=z * se, SE=se, P=2 * special.ndtr(-np.abs(z)))
    table.loc[gaps & (rng.random(rows) < 0.01), ["BETA", "SE", "P"]] = np.nan
    table.to_csv(path, sep="\t", index=False, float_format="%.7g", na_rep="NA")


def write_matrix(path: Path, size: int) -> None:
    np.savetxt(path, linalg.toeplitz((-0.999) ** np.arange(size)), fmt="%.6f", delimiter="\t")


def measure(command: list[str]) -> tuple[float, float]:
    """The seconds and the peak megabytes of one process."""
    start = time.perf_counter()
    peak = int(subprocess.run([sys.executable, "-S", "-c", MEASURE, *command], check=True, capture_output=True).stdout)
    return time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def compare(name: str, path: Path, ours: list[str], rival: str, target: str) -> None:
    turns = [[measure(command) for command in (ours, [sys.executable, "-c", rival])] for _ in range(3)]
    (seconds, memory), (their_seconds, their_memory) = np.median(turns, axis=0)
    print_row(
        name,
        f"{path.stat().st_size / 1e6:.0f} MB",
        f"{seconds:.2f} s, {seconds / their_seconds:.1f}×",
        f"{memory:,.0f} MB, {memory / their_memory:.1f}×",
        target,
    )


def main() -> None:
    print_header("work", "file", "time", "peak memory", "target")
    with TemporaryDirectory() as folder:
        name = os.fspath(path := Path(folder, "file.tsv"))
        for rows, gaps in (10**6, False), (10**6, True), (2 * 10**6, False):
            write_table(path, rows, gaps)
            rival = f"import pandas; pandas.read_csv({name!r}, sep='\\t')"
            work = f"`ebhcc bh`, {rows:,} rows{', 1% missing' if gaps else ''}"
            compare(
                work,
                path,
                [EBHCC, "bh", name, "--nan-policy", "omit"],
                rival,
                "3× and 2×" * (rows == 10**6 and not gaps),
            )
        for size in 3000, 4200:
            write_matrix(path, size)
            ours = [sys.executable, "-c", f"import ebhcc; ebhcc.read_cov({name!r})"]
            compare(
                f"`read_cov`, {size:,} × {size:,}",
                path,
                ours,
                f"import numpy; numpy.loadtxt({name!r})",
                "3× in time" * (size == 3000),
            )


if __name__ == "__main__":
    main()
