"""Power, speed and memory of the calibrated CRT. Name some parts on the command line to run only those."""

import sys
import time
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from timing import median_times, milliseconds, print_header, print_row, resident_growth

import ebhcc
from ebhcc.knockoffs.crt import cells
from ebhcc.knockoffs.simulation import Regression, paper_regression

ALPHA, RUNS = 0.1, 200
SETTINGS = [*product([25], [3, 4, 5, 6]), *product([10, 9], [4, 5, 6, 7])]


def select(run: Regression, method: str, n_jobs: int = 1) -> ebhcc.Result:
    return ebhcc.knockoff_select(
        run.X, run.y, cov=run.cov, alpha=ALPHA, holdout=run.holdout, method=method, rng=0, n_jobs=n_jobs
    )


def one_run(signals: int, amplitude: float, seed: int) -> list[float]:
    """BH's power; then the CRT's power and whether it dropped a boost, with the guide's margin and without."""
    run = paper_regression(np.random.default_rng([signals, amplitude, seed]), signals=signals, amplitude=amplitude)
    results = [select(run, "crt")]
    with mock.patch.object(cells, "MARGIN", 0.0):
        results.append(select(run, "crt"))
    row = [np.mean(stats.false_discovery_control(results[0].pvalues)[run.signals] <= ALPHA)]
    for result in results:
        row += [result.rejected[run.signals].mean(), np.any((result.status == "boosted") & ~result.rejected)]
    return row


def power() -> None:
    print_header("signals, A", "power", "over BH's", "target", "dropped boosts", "with no margin: over BH's, dropped")
    for signals, amplitude in SETTINGS:
        rows = np.array(Parallel(-1)(delayed(one_run)(signals, amplitude, seed) for seed in range(RUNS)))
        bh, found, dropped, bold, bold_dropped = rows.mean(axis=0)
        error = stats.sem(rows[:, 1] - found / bh * rows[:, 0]) / bh
        print_row(
            f"{signals}, {amplitude}",
            f"{found:.3f} ± {2 * stats.sem(rows[:, 1]):.3f}",
            f"{found / bh:.3f} ± {2 * error:.3f}",
            "0.93" * bool(bh > 0.4) + ", and power 0.5" * ((signals, amplitude) == (25, 4)),
            f"{dropped:.1%}",
            f"{bold / bh:.3f}, {bold_dropped:.1%}",
        )


def speed() -> None:
    runs = [paper_regression(np.random.default_rng(seed), signals=25, amplitude=5) for seed in range(5)]
    times = np.array(
        [median_times(partial(select, run, "crt"), partial(select, run, "guided"), turns=1) for run in runs]
    )
    fast, slow = times.mean(axis=0)
    print_header("25 signals, A = 5, one core", "`crt`", "`guided`", "faster by", "least of the five", "target")
    least = np.min(times[:, 1] / times[:, 0])
    print_row("five data sets", milliseconds(fast), milliseconds(slow), f"{slow / fast:.0f}×", f"{least:.0f}×", "20×")


def large() -> None:
    select(paper_regression(np.random.default_rng(0), signals=9, amplitude=6), "guided")  # loads the compiled code
    run, first = paper_regression(np.random.default_rng(0), signals=9, amplitude=6, n=5000, m=2000), None
    print_header(
        "n = 5,000, m = 2,000, 9 signals, two cores", "selected", "time", "over `crt`", "memory beyond the input"
    )
    for name, method in ("`crt`", "crt"), ("`guided`", "guided"), ("`guided`, with the S-matrix reused", "guided"):
        start = time.perf_counter()
        result, memory = resident_growth(partial(select, run, method, n_jobs=2))
        seconds = time.perf_counter() - start
        first = first or seconds
        print_row(name, len(result.selected), f"{seconds:.1f} s", f"{seconds / first:.1f}×", memory)


if __name__ == "__main__":
    for part in large, speed, power:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
