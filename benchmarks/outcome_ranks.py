"""`compare_outcomes(family="rank")`: its power beside BH's and closed BY's, and its time and memory."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from outcomes import Noise, blocks
from scipy import sparse
from timing import median_times, milliseconds, peak_memory, power_ratio, print_header, print_row, resident_growth

import ebhcc
from ebhcc.datasets.outcomes import factor_noise

RUNS, POOL = 200, 10_001
by_ranks = partial(ebhcc.compare_outcomes, family="rank", rng=0)


class Case(NamedTuple):
    sizes: tuple[int, int]
    m: int
    signals: int
    size: float
    correlations: str = "five factors"
    noise: Noise = factor_noise
    zeros: bool = False
    target: float | None = None

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Two groups, with signals of random sign at random places. Their size is in standard errors."""
        group, signals = np.repeat([0, 1], self.sizes), rng.permutation(self.m) < self.signals
        error = (1 / self.sizes[0] + 1 / self.sizes[1]) ** 0.5
        shifts = signals * rng.choice([-1, 1], self.m) * self.size * error
        table = self.noise(rng, group.size, self.m) + np.outer(group, shifts)
        if self.zeros:
            table[table < rng.uniform(0, 2.2, self.m)] = 0
        return table, group, signals


# The targets are 0.04 under what a prototype reached.
CASES = [
    Case((20, 20), 2000, 400, 3, target=0.53),
    Case((85, 15), 1000, 200, 3.5, target=0.79),
    Case((85, 15), 1000, 200, 4, zeros=True, target=0.90),
    Case((6, 6), 2000, 400, 5, target=0.82),
    Case((50, 50), 500, 150, 2.5, "all 0.6", blocks(0.6, 500), target=0.62),
    Case((50, 50), 500, 50, 3, target=0.38),
    Case((50, 50), 500, 10, 4, "none", blocks(0, 1), target=0.59),
    Case((100, 100), 20, 5, 3, target=0.70),
]


def power(seed: int = 0, runs: int = RUNS) -> None:
    print_header("groups, m, correlations, signals", "permutation", "closed BY", "FDR", "target")
    for case in CASES:
        rng, hits, shares = np.random.default_rng(seed), [], []
        for _ in range(runs):
            table, group, signals = case.draw(rng)
            result = by_ranks(table, group, rng=rng)
            rivals = [ebhcc.bh(result.pvalues, method=each) for each in ("closed-by", "bh")]
            hits.append([each.rejected[signals].sum() for each in (result, *rivals)])
            shares.append(result.rejected[~signals].sum() / max(result.rejected.sum(), 1))
        ours, closed, bh = np.transpose(hits)
        effects = f"{case.signals} of size {case.size:g}" + ", mostly zeros" * case.zeros
        print_row(
            f"{case.sizes[0]} and {case.sizes[1]}, {case.m:,}, {case.correlations}, {effects}",
            power_ratio(ours, bh),
            f"{closed.sum() / bh.sum():.2f}",
            f"{np.mean(shares):.3f}",
            f"{case.target:.2f}",
        )


def product(table: np.ndarray) -> Callable[[], None]:
    """The pool times the table in doubles, 1,000 members at a time, into memory that is already allocated."""
    table = np.ascontiguousarray(table, dtype=float)
    members = np.random.default_rng(0).choice([-1.0, 1.0], (POOL, len(table)))
    out = np.ones((1000, table.shape[1]))

    def multiply() -> None:
        for first in range(0, POOL, len(out)):
            batch = members[first : first + len(out)]
            np.matmul(batch, table, out=out[: len(batch)])

    return multiply


def golub() -> None:
    try:
        genes, diagnosis = ebhcc.load_golub()
    except FileNotFoundError as error:
        print(f"\n{error}")
        return
    results = [by_ranks(genes, diagnosis, rng=seed) for seed in range(10)]
    found = [result.rejected.sum() for result in results]
    rivals = [ebhcc.bh(results[0].pvalues, method=each).rejected.sum() for each in ("closed-by", "bh")]
    ours, theirs = median_times(partial(by_ranks, genes, diagnosis), product(genes.to_numpy()), turns=7)
    print_header("data", "median of ten seeds", "range", "closed BY", "BH", "time", "over the product", "target")
    print_row(
        "Golub's 3,051 genes",
        f"{np.median(found):g}",
        f"{min(found)} to {max(found)}",
        *rivals,
        milliseconds(ours),
        f"{ours / theirs:.1f}×",
        "490 and 8×",
    )


def tenth_signals(n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    return Case((n // 2, n // 2), m, m // 10, 4).draw(np.random.default_rng(0))[:2]


def scale() -> None:
    table, group = tenth_signals(200, 20_000)
    call = partial(by_ranks, table, group)
    ours, theirs = median_times(call, product(table))
    print_header("n, m", "selected", "time", "over the product", "input", "memory", "target")
    print_row(
        "200, 20,000",
        f"{call().rejected.sum():,}",
        milliseconds(ours),
        f"{ours / theirs:.1f}×",
        *(f"{size / 1e6:.0f} MB" for size in (table.nbytes, peak_memory(call))),
        f"2× and {4 * table.nbytes / 1e6 + 100:.0f} MB",
    )


def growth() -> None:
    sizes = (200, 4000), (2000, 4000), (200, 40_000)
    base, *larger = median_times(*(partial(by_ranks, *tenth_signals(*size)) for size in sizes), turns=2)
    print_header("from n = 200 and m = 4,000", "time grew", "target")
    for name, seconds in zip(("ten times the samples", "ten times the outcomes"), larger, strict=True):
        print_row(name, f"{seconds / base:.1f}×", "12×")


def metrics(rng: np.random.Generator) -> tuple[object, np.ndarray]:
    """Half are yes or no, and half are amounts that most users lack. Every fourth is a tenth more common in one arm."""
    arm = rng.integers(2, size=200_000)
    table = 1.0 * (rng.random((arm.size, 20)) < 0.1 + np.outer(arm, 0.01 * (np.arange(20) % 4 == 0)))
    table[:, 10:] *= rng.lognormal(size=(arm.size, 10))
    return table, arm


def cells(rng: np.random.Generator) -> tuple[object, np.ndarray]:
    """Counts of which 5% are not 0. In one half of the rows, a tenth of the outcomes have more."""

    def counts(m: int, density: float) -> sparse.csr_array:
        return sparse.random_array(
            (2500, m), density=density, format="csr", rng=rng, data_sampler=lambda size: 1.0 + rng.poisson(1, size)
        )

    halves = counts(20_000, 0.05), sparse.hstack([counts(2000, 0.08), counts(18_000, 0.05)])
    return sparse.vstack(halves, format="csr"), np.repeat([0, 1], 2500)


def large() -> None:
    by_ranks(*tenth_signals(20, 20))  # loads the compiled code
    print_header("data", "selected", "time", "memory")
    for name, make in ("20 metrics of 200,000 users", metrics), ("a sparse table of 5,000 by 20,000", cells):
        call, start = partial(by_ranks, *make(np.random.default_rng(0))), time.perf_counter()
        result, memory = resident_growth(call)
        print_row(name, f"{result.rejected.sum():,}", f"{time.perf_counter() - start:.0f} s", memory)


if __name__ == "__main__":
    for part in power, golub, scale, growth, large:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
