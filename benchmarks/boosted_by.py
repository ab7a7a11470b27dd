"""Boosted BY: its power beside its rivals', and the speed of dense problems, graphs, counts and a first call."""

import os
import re
import subprocess
import sys
import tarfile
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from parametric import SMALL, covariance, statistics
from scipy import linalg, stats
from timing import median_times, milliseconds, peak_memory, print_header, print_row

import ebhcc

ROOT, RELEASE = Path(__file__).parents[1], "03f095d"
Problem = tuple[np.ndarray, np.ndarray]


def fading(m: int, rho: float) -> np.ndarray:
    return linalg.toeplitz(rho ** np.arange(m))


def equal(m: int, rho: float) -> np.ndarray:
    np.fill_diagonal(cov := np.full((m, m), rho), 1)
    return cov


def differences(groups: int) -> np.ndarray:
    first, second = np.triu_indices(groups, 1)
    return (np.eye(groups)[second] - np.eye(groups)[first]) / np.sqrt(2)


def power() -> None:
    """Each setting is its covariance, its means, its alternative, and the least acceptable power over BH's."""
    pairs, signs = differences(10), np.random.default_rng(0).choice([-1, 1], 100)

    def first(m: int, signals: int, size: float) -> np.ndarray:
        return size * (np.arange(m) < signals)

    settings = {
        "100, 0.5^distance, ten of size 3, one-sided": (fading(100, 0.5), first(100, 10, 3), "greater", 0.97),
        "the same with −0.9": (fading(100, -0.9), first(100, 10, 3), "greater", 0.95),
        "100, independent, fifty of size 2, one-sided": (np.eye(100), first(100, 50, 2), "greater", 0.88),
        "100, independent, fifty of size 2.2": (np.eye(100), first(100, 50, 2.2), "two-sided", 0.98),
        "500, 0.3^distance, fifty of size 2.2": (fading(500, 0.3), first(500, 50, 2.2), "two-sided", 0.90),
        "20 arms against a control, six of size 2.8": (equal(20, 0.5), first(20, 6, 2.8), "two-sided", 1.00),
        "all pairs of ten groups, with means 0, 3 and 5": (
            pairs @ pairs.T,
            pairs @ np.repeat([0, 3, 5], [5, 3, 2]),
            "two-sided",
            1.04,
        ),
        "100, all 0.8, twenty of size 3, random signs": (equal(100, 0.8), signs * first(100, 20, 3), "two-sided", 1.06),
    }
    methods = ["bh", "boosted-by", "guided", "dbh", "closed-by", "by"]
    print_header("m, correlations, signals", *(f"`{name}`" for name in methods[1:]), "FDR of `boosted-by`", "target")
    for name, (cov, means, alternative, target) in settings.items():
        signals = np.abs(means) > 1e-9
        draws = np.random.default_rng(0).multivariate_normal(means, cov, 2000, method="eigh")
        test = partial(ebhcc.ztest, cov=cov, alternative=alternative)
        found = np.array([[test(z, method=method).rejected for z in draws] for method in methods])
        (bh, *others), ours = found[..., signals].sum(axis=2), found[1]
        ratios = [each.mean() / bh.mean() for each in others]
        error = stats.sem(others[0] - ratios[0] * bh) / bh.mean()
        fdr = np.mean(ours[:, ~signals].sum(axis=1) / ours.sum(axis=1).clip(min=1))
        print_row(
            name, f"{ratios[0]:.3f} ± {2 * error:.3f}", *(f"{x:.2f}" for x in ratios[1:]), f"{fdr:.3f}", f"{target:.2f}"
        )


def five_factors(rng: np.random.Generator, m: int = 10_000) -> Problem:
    loadings = rng.normal(size=(m, 5))
    loadings /= np.sqrt(1 + np.sum(loadings**2, axis=1, keepdims=True))
    cov = loadings @ loadings.T
    z = loadings @ rng.normal(size=5) + np.sqrt(1 - cov.diagonal()) * rng.normal(size=m)
    np.fill_diagonal(cov, 1)
    return z + 3.5 * (rng.permutation(m) < m // 10), cov


def all_pairs(rng: np.random.Generator) -> Problem:
    pairs = differences(100)
    return pairs @ (rng.normal(size=100) + np.repeat([0, 3, 5], [50, 30, 20])), pairs @ pairs.T


def many_arms(rng: np.random.Generator, m: int = 10_000) -> Problem:
    return (rng.normal(size=m) - rng.normal()) / np.sqrt(2) + 3 * (rng.permutation(m) < m // 5), equal(m, 0.5)


DENSE: dict[str, Callable[[np.random.Generator], Problem]] = {
    "five factors, m = 10,000, 10% signals": five_factors,
    "all pairs of 100 groups": all_pairs,
    "10,000 arms against a control, 20% signals": many_arms,
}


def dense_times(methods: list[str]) -> np.ndarray:
    """For each problem, the seconds of each method and of copying its tested columns, summed over three data sets."""
    times = np.zeros((len(DENSE), 2 * len(methods)))
    for row, make in zip(times, DENSE.values(), strict=True):
        for seed in range(3):
            z, cov = make(np.random.default_rng(seed))
            calls = [partial(ebhcc.ztest, z, cov, method=method) for method in methods]
            tested = [np.flatnonzero(call().to_frame().cost_lower.notna()) for call in calls]
            row += median_times(*calls, *(partial(cov.take, each, axis=0) for each in tested), seconds=0, turns=2)
    return times / 3


def small_time() -> list[float]:
    """The seconds of the default z-test at m = 100, over five data sets."""
    runs = [partial(ebhcc.ztest, statistics(SMALL, seed), covariance(SMALL)) for seed in range(5)]
    return [np.mean(median_times(*runs, seconds=2))]


def released(expression: str) -> np.ndarray:
    """Times from the first release, which is unpacked from the history and run in a process of its own."""
    archive = subprocess.run(["git", "archive", RELEASE, "ebhcc"], cwd=ROOT, check=True, capture_output=True).stdout
    with TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        code = f"import ebhcc; from boosted_by import *; assert {folder!r} in ebhcc.__file__; print(*{expression})"
        env = os.environ | {"PYTHONPATH": str(ROOT / "benchmarks")}
        done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=env, check=True, capture_output=True)
    return np.array(done.stdout.split(), dtype=float)


def dense() -> None:
    small_before, *befores = released("[*small_time(), *dense_times(['guided'])[:, 0]]")
    print_header(
        "problem", "method", "time", f"faster than `guided` at {RELEASE}", "over reading its columns", "target"
    )
    (seconds,) = small_time()
    print_row(SMALL, "`guided`", milliseconds(seconds), f"{small_before / seconds:.2f}×", "", "1×")
    for name, before, row in zip(DENSE, befores, dense_times(["guided", "boosted-by"]), strict=True):
        for method, seconds, reading in zip(["guided", "boosted-by"], row[:2], row[2:], strict=True):
            print_row(
                name,
                f"`{method}`",
                milliseconds(seconds),
                f"{before / seconds:.1f}×",
                f"{seconds / reading:.0f}×",
                "2×",
            )


def plain_graph(X: np.ndarray) -> np.ndarray:
    precision, df = np.linalg.inv(np.cov(X.T)), X.shape[0] - X.shape[1]
    partials = (precision / np.sqrt(np.outer(*[precision.diagonal()] * 2)))[np.triu_indices(X.shape[1], 1)]
    return stats.false_discovery_control(2 * stats.t.sf(np.abs(partials) * np.sqrt(df / (1 - partials**2)), df))


def graphs() -> None:
    print_header("`graph_test` on a chain", "edges", "tested", "time", "over p-values and BH", "memory", "target")
    for n, d, link in (1000, 200, 0.4), (1000, 200, 0.13), (2000, 1000, 0.13):
        X = np.random.default_rng(0).normal(size=(n, d)) @ linalg.cholesky(fading(d, link))
        result, memory = ebhcc.graph_test(X), peak_memory(partial(ebhcc.graph_test, X))
        ours, plain = median_times(partial(ebhcc.graph_test, X), partial(plain_graph, X), turns=1 if d > 200 else 3)
        print_row(
            f"n = {n:,}, d = {d:,}, correlation {link}",
            len(result.selected),
            np.isin(result.status, ["boosted", "refused"]).sum(),
            milliseconds(ours),
            f"{ours / plain:.1f}×",
            f"{memory / 1e6:.0f} MB, {memory / d**2:.0f} d² bytes",
            "30×" if d == 200 else "",
        )


def counts() -> None:
    sales = np.random.default_rng(0).binomial(10**6, 0.1 + np.linspace(0, 0.003, 20))
    table = pd.DataFrame({"arm": range(20), "sales": sales, "visits": 10**6})
    tables = [[[sales[k], 10**6 - sales[k]] for k in pair] for pair in zip(*np.triu_indices(20, 1), strict=True)]
    print_header("all pairs of 20 arms of a million", "selected", "time", "over SciPy's Fisher tests", "target")
    for alternative, theirs in ("two-sided", "two-sided"), ("greater", "less"):
        call = partial(
            ebhcc.compare_groups, table, "sales", "arm", family="binomial", trials="visits", alternative=alternative
        )
        ours, scipy = median_times(call, lambda side=theirs: [stats.fisher_exact(each, side) for each in tables])
        print_row(alternative, len(call().selected), milliseconds(ours), f"{ours / scipy:.1f}×", "100×")


def first_call() -> None:
    example = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"))[0]
    with TemporaryDirectory() as empty:
        env = {name: value for name, value in os.environ.items() if name != "EBHCC_COMPILE"} | {
            "NUMBA_CACHE_DIR": empty
        }
        run = partial(subprocess.run, env=env, check=True, capture_output=True)
        ours, scipy = median_times(
            *(partial(run, [sys.executable, "-c", code]) for code in (example, "import scipy.stats"))
        )
        assert not any(Path(empty).iterdir())
    print_header("with nothing compiled", "time", "over `import scipy.stats`", "target")
    print_row("the README's first example", f"{ours:.2f} s", f"{ours / scipy:.1f}×", "3×")


if __name__ == "__main__":
    for part in power, dense, graphs, counts, first_call:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
