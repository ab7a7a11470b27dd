"""Rank tests: their power beside BH's, and their time and memory. Also the time of closed BY."""

import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import special, stats
from timing import median_times, milliseconds, peak_memory, power_ratio, print_header, print_row

import ebhcc
from ebhcc.analyses.groups import by_ranks

RUNS = 300
Samples = list[np.ndarray]


def lognormal(rng: np.random.Generator, size: int, shift: float) -> np.ndarray:
    return rng.lognormal(shift, size=size)


def revenue(rng: np.random.Generator, size: int, share: float) -> np.ndarray:
    return (rng.random(size) < share) * rng.integers(1, 6, size)


class Case(NamedTuple):
    name: str
    law: Callable[[np.random.Generator, int, float], np.ndarray]
    sizes: list[int]
    settings: list[float]
    control: int | None

    def draw(self, rng: np.random.Generator) -> Samples:
        return [self.law(rng, size, setting) for size, setting in zip(self.sizes, self.settings, strict=True)]


CASES = [
    Case("lognormal, a control of 30 and ten arms of 12", lognormal, [30] + [12] * 10, [0] * 7 + [1] * 4, 0),
    Case("lognormal, all pairs of six groups of 10", lognormal, [10] * 6, [0, 0, 0, 1.2, 1.2, 2], None),
    Case("3% buy, a control of 3,000 and ten arms of 300", revenue, [3000] + [300] * 10, [0.03] * 7 + [0.066] * 4, 0),
]


def pairs(k: int, control: int | None) -> list[tuple[int, int]]:
    return [pair for pair in combinations(range(k), 2) if control in (None, pair[0])]


def ours(samples: Samples, control: int | None = None) -> Callable[..., ebhcc.Result]:
    data = {"g": np.repeat(range(len(samples)), list(map(len, samples))), "y": np.concatenate(samples)}
    return partial(ebhcc.compare_groups, data, "y", "g", family="rank", control=control, rng=0)


def scipy_permutations(samples: Samples, control: int | None) -> None:
    """The pooled values are ranked once, so that a resample needs only a sum."""
    for a, b in (compared := pairs(len(samples), control)):
        parts = np.split(stats.rankdata(np.append(samples[a], samples[b])), [samples[a].size])
        draws = by_ranks.pool_size(len(compared), 0.05)
        stats.permutation_test(parts, lambda _, y, axis: y.sum(axis), vectorized=True, n_resamples=draws, batch=2000)


def power() -> None:
    print_header("groups", "`boosted-by`", "closed BY", "BY", "FDR", "target")
    for case in CASES:
        rng, hits, shares = np.random.default_rng(0), [], []
        signals = np.array([case.settings[a] != case.settings[b] for a, b in pairs(len(case.sizes), case.control)])
        for _ in range(RUNS):
            call = partial(ours(case.draw(rng), case.control), rng=rng)
            boosted, pvalues = call().rejected, call(method="bh").pvalues
            rivals = (ebhcc.bh(pvalues, method=method).rejected for method in ("closed-by", "by", "bh"))
            hits.append([each[signals].sum() for each in (boosted, *rivals)])
            shares.append(boosted[~signals].sum() / max(boosted.sum(), 1))
        boosted, closed, by, bh = np.transpose(hits)
        ratios = (f"{each.sum() / bh.sum():.2f}" for each in (closed, by))
        print_row(case.name, power_ratio(boosted, bh), *ratios, f"{np.mean(shares):.3f}", 0.95)


def small() -> None:
    print_header("groups", "time", "over SciPy's permutation tests", "target")
    for case in CASES:
        rng = np.random.default_rng(0)
        data = [case.draw(rng) for _ in range(10)]
        *times, theirs = median_times(
            *(ours(each, case.control) for each in data), partial(scipy_permutations, data[0], case.control), turns=1
        )
        print_row(case.name, milliseconds(np.mean(times)), f"{np.mean(times) / theirs:.3f}×", "0.5×")


def large() -> None:
    rng = np.random.default_rng(0)
    untied = [rng.normal(shift, size=100_000) for shift in (0, 0, 0.01, 0.02, 0.03)]
    cases = {
        "five arms of 100,000, with 1,000 distinct values": [np.floor(1000 * special.ndtr(each)) for each in untied],
        "the same with no ties": untied,
        "30 groups of 10": [rng.lognormal(k // 10, size=10) for k in range(30)],
    }
    print_header("all pairs of", "selected", "time", "over SciPy's Mann–Whitney tests", "memory", "target")
    for name, samples in cases.items():
        (theirs,) = median_times(lambda each=samples: [stats.mannwhitneyu(*pair) for pair in combinations(each, 2)])
        start, result = time.perf_counter(), ours(samples)()
        seconds, memory = time.perf_counter() - start, peak_memory(ours(samples))
        target = "100×" * ("distinct" in name)
        print_row(
            name,
            result.rejected.sum(),
            f"{seconds:.1f} s",
            f"{seconds / theirs:.0f}×",
            f"{memory / 1e6:.0f} MB",
            target,
        )
    print_header("deals in the pool", "memory")
    for deals in 20_000, 200_000, 2_000_000:
        with patch.object(by_ranks, "pool_size", return_value=deals):
            print_row(f"{deals:,}", f"{peak_memory(ours(CASES[1].draw(np.random.default_rng(0)))) / 1e6:.1f} MB")


def closed() -> None:
    print_header("closed BY, a tenth of them signals", "selected", "BY selects", "time", "over SciPy's BY", "target")
    for m in 10_000, 1_000_000:
        p = 2 * special.ndtr(-np.abs(np.random.default_rng(0).normal(size=m) + 3.5 * (np.arange(m) < m // 10)))
        call, by = partial(ebhcc.bh, p, method="closed-by"), partial(stats.false_discovery_control, p, method="by")
        seconds, theirs = median_times(call, by)
        counts = (f"{each.sum():,}" for each in (call().rejected, by() <= 0.05))
        print_row(f"m = {m:,}", *counts, milliseconds(seconds), f"{seconds / theirs:.1f}×", "100×" * (m == 10_000))


if __name__ == "__main__":
    for part in power, small, large, closed:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
