"""The warm default z- and t-tests against SciPy's BH on the same p-values, and the cost of a new process."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal, sparse
from scipy.stats import false_discovery_control
from timing import median_times, milliseconds, print_header, print_row, resident_growth

import ebhcc

DF, DATA_SETS = 50, 5


class Case(NamedTuple):
    m: int
    signals: int
    size: float
    layout: str
    target: int | None = None

    def __str__(self) -> str:
        return f"m = {self.m:,}, {self.layout}, {self.signals:,} signals of size {self.size:g}"


SMALL, MEDIUM, LARGE = Case(100, 10, 3, "dense", 20), Case(10_000, 100, 4, "CSR", 20), Case(10**6, 1000, 4.5, "CSR", 10)
DENSE = Case(5000, 500, 3, "dense")


def covariance(case: Case) -> np.ndarray | sparse.sparray:
    """Dense: correlations 0.5 ** distance. Sparse: those of a moving sum of 11 terms, so 10 neighbours each side."""
    if case.layout == "dense":
        return linalg.toeplitz(0.5 ** np.arange(case.m))
    offsets = np.arange(-10, 11)
    return sparse.diags_array(
        1 - abs(offsets) / 11, offsets=offsets, shape=(case.m, case.m), format=case.layout.lower()
    )


def statistics(case: Case, seed: int, student: bool = False) -> np.ndarray:
    """A draw with that covariance, and signals at random places."""
    rng = np.random.default_rng(seed)
    weights = ([0.75**0.5], [1, -0.5]) if case.layout == "dense" else (np.full(11, 11**-0.5), [1])
    z = signal.lfilter(*weights, rng.normal(size=case.m + 100))[100:]
    z[rng.choice(case.m, case.signals, replace=False)] += case.size
    return z / np.sqrt(rng.chisquare(DF) / DF) if student else z


def compare(case: Case, student: bool = False, n_jobs: int = 1) -> None:
    """Print the times summed over a few data sets, since the work depends on the data."""
    cov, times, found = covariance(case), [], []
    for seed in range(DATA_SETS):
        values = statistics(case, seed, student)
        test: Callable[..., ebhcc.Result] = (
            partial(ebhcc.ttest, values, DF) if student else partial(ebhcc.ztest, values)
        )
        call = partial(test, cov, n_jobs=n_jobs)
        result = call()
        times.append(
            median_times(call, partial(false_discovery_control, result.pvalues), partial(call, method="boosted-by"))
        )
        found.append(result.rejected.sum())
    ours, theirs, floored = np.mean(times, axis=0)
    name = ("`ttest`" if student else "`ztest`") + (", two threads" if n_jobs == 2 else "")
    target = f"{case.target}×" if case.target and not student else ""
    worst = max(a / b for a, b, _ in times)
    print_row(
        name,
        case,
        f"{np.mean(found):,.0f}",
        milliseconds(ours),
        f"{ours / theirs:.1f}×",
        f"{worst:.1f}×",
        target,
        f"{floored / ours:.2f}×",
    )


def new_process() -> str:
    """A new interpreter's import and first call, with compiled code on disk, over its import of scipy.stats."""
    first_call = "import ebhcc; assert ebhcc.ztest([2.9, -2.4], [[1, -0.5], [-0.5, 1]]).rejected.all()"
    calls = (
        partial(subprocess.run, [sys.executable, "-c", code], check=True) for code in (first_call, "import scipy.stats")
    )
    ours, theirs = median_times(*calls, turns=5)
    return f"{ours:.2f} s, {ours / theirs:.1f}× `import scipy.stats`"


def main() -> None:
    ebhcc.ztest(statistics(MEDIUM, 0), covariance(MEDIUM))
    # First, while the allocator has no freed memory to reuse.
    _, memory = resident_growth(partial(ebhcc.ztest, statistics(LARGE, 0), covariance(LARGE)))
    print_header(
        "call", "problem", "selected", "time", "over BH", "worst data set", "target", "`boosted-by` over `guided`"
    )
    for case in SMALL, MEDIUM, LARGE, MEDIUM._replace(layout="DIA"), LARGE._replace(layout="DIA"), DENSE:
        compare(case)
    compare(DENSE, n_jobs=2)
    for case in SMALL, MEDIUM, LARGE, DENSE:
        compare(case, student=True)
    compare(DENSE, student=True, n_jobs=2)
    print_header("measure", "result", "target")
    print_row(f"memory beyond the input, {LARGE}", memory, "1 GB")
    print_row("a new process's import and first call", new_process(), "3×")


if __name__ == "__main__":
    main()
