"""`compare_outcomes`: its power beside BH's, how often it drops its boosts, and its time and memory."""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from timing import median_times, milliseconds, peak_memory, power_ratio, print_header, print_row

import ebhcc
from ebhcc.datasets.outcomes import factor_noise

Noise = Callable[[np.random.Generator, int, int], np.ndarray]
RUNS = 400


def blocks(rho: float, size: int) -> Noise:
    def noise(rng: np.random.Generator, n: int, m: int) -> np.ndarray:
        return rho**0.5 * rng.normal(size=(n, m // size)).repeat(size, axis=1) + (1 - rho) ** 0.5 * rng.normal(
            size=(n, m)
        )

    return noise


class Case(NamedTuple):
    n: int
    m: int
    correlations: str
    noise: Noise
    signals: int
    size: float
    target: float | None = None

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Two equal groups, with signals of random sign at random places. Their size is in standard errors."""
        group, signals = np.arange(self.n) % 2, rng.permutation(self.m) < self.signals
        shifts = signals * rng.choice([-1, 1], self.m) * self.size * 2 / self.n**0.5
        return self.noise(rng, self.n, self.m) + np.outer(group, shifts), group, signals


# The targets are 0.03 under what a prototype reached.
CASES = [
    Case(100, 500, "none", blocks(0, 1), 50, 3, 0.83),
    Case(100, 500, "five factors", factor_noise, 50, 3, 0.83),
    Case(40, 500, "five factors", factor_noise, 50, 3.3, 0.80),
    Case(16, 500, "five factors", factor_noise, 50, 4, 0.74),
    Case(100, 500, "0.7 in blocks of ten", blocks(0.7, 10), 10, 3.5, 0.83),
    Case(100, 500, "all 0.6", blocks(0.6, 500), 150, 2.5, 0.80),
    Case(1000, 20, "five factors", factor_noise, 5, 3, 0.97),
    Case(100, 500, "none", blocks(0, 1), 50, 2),
]


def power(seed: int = 0, runs: int = RUNS) -> None:
    print_header(
        "n, m, correlations, signals", "calibrated", "closed BY", "BY", "FDR", "below BY", "lost all", "target"
    )
    for case in CASES:
        rng, hits, shares, below, lost = np.random.default_rng(seed), [], [], [], []
        for _ in range(runs):
            table, group, signals = case.draw(rng)
            result = ebhcc.compare_outcomes(table, group)
            ours, *rivals = (
                result.rejected,
                *(ebhcc.bh(result.pvalues, method=each).rejected for each in ("closed-by", "by", "bh")),
            )
            hits.append([each[signals].sum() for each in (ours, *rivals)])
            shares.append(ours[~signals].sum() / max(ours.sum(), 1))
            below.append(ours.sum() < rivals[1].sum())
            lost.append(not ours.any() and result.pvalues.min() <= 0.05 / case.m)
        ours, closed, by, bh = np.transpose(hits)
        print_row(
            f"{case.n:,}, {case.m}, {case.correlations}, {case.signals} of size {case.size:g}",
            power_ratio(ours, bh),
            *(f"{each.sum() / bh.sum():.2f}" for each in (closed, by)),
            f"{np.mean(shares):.3f}",
            *(f"{np.mean(each):.1%}" for each in (below, lost)),
            case.target or "",
        )


def golub() -> None:
    try:
        genes, diagnosis = ebhcc.load_golub()
    except FileNotFoundError as error:
        print(f"\n{error}")
        return
    table, later = genes.to_numpy(), (diagnosis == "AML").to_numpy()
    call = partial(ebhcc.compare_outcomes, genes, diagnosis)
    ours, theirs = median_times(
        call, lambda: stats.false_discovery_control(stats.ttest_ind(table[later], table[~later]).pvalue)
    )
    print_header("data", "selected", "time", "over SciPy's t-tests and BH", "target")
    print_row("Golub's 3,051 genes", call().rejected.sum(), milliseconds(ours), f"{ours / theirs:.0f}×", "570 and 100×")


def scale() -> None:
    print_header("n, m", "threads", "selected", "time", "over the product", "memory over the input", "target")
    times = {}
    for n, m, signals, n_jobs in (
        (200, 20_000, 2400, 1),
        (200, 20_000, 2400, 2),
        (200, 5000, 300, 1),
        (2000, 5000, 300, 1),
        (200, 50_000, 460, 1),
    ):
        table, group, _ = Case(n, m, "", factor_noise, signals, 4).draw(np.random.default_rng(0))
        result = (call := partial(ebhcc.compare_outcomes, table, group, n_jobs=n_jobs))()
        rows = np.ones((3 * result.to_frame().budget.count(), n))  # three for each test that needs a guide
        times[n, m], product = median_times(call, partial(np.matmul, rows, table), turns=2)
        memory, target = peak_memory(call) / table.nbytes, "4× and 5×" * (m == 20_000)
        print_row(
            f"{n:,}, {m:,}",
            n_jobs,
            f"{result.rejected.sum():,}",
            milliseconds(times[n, m]),
            f"{times[n, m] / product:.1f}×",
            f"{memory:.1f}×",
            target,
        )
    print_header("from n = 200 and m = 5,000", "time grew", "target")
    for name, size in ("ten times the samples", (2000, 5000)), ("ten times the outcomes", (200, 50_000)):
        print_row(name, f"{times[size] / times[200, 5000]:.1f}×", "12×")


if __name__ == "__main__":
    for part in power, golub, scale:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
