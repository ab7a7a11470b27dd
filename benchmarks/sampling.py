"""The sampling engine against numpy.sort on the same draws, its memory, and the growth of closed e-BH."""

from functools import partial

import numpy as np
from scipy import linalg, stats
from timing import median_times, milliseconds, peak_memory, print_header, print_row

import ebhcc

M = 100


class Recorded:
    """The paper's z setting. Each batch is drawn once and then replayed, so that `resample` itself takes no time."""

    def __init__(self, seed: int, budgets: float | None) -> None:
        self.cov = linalg.toeplitz(0.5 ** np.arange(M))
        self.z = np.random.default_rng(seed).multivariate_normal(3.0 * (np.arange(M) < 10), self.cov)
        self.evalues, self.filter, self.budgets = np.exp(3 * self.z - 4.5), stats.norm.sf(self.z) <= 0.15, budgets
        self.batches: list[np.ndarray] = []
        self.position = 0

    def resample(self, j: int, size: int, rng: np.random.Generator) -> np.ndarray:
        if self.position == len(self.batches):
            self.batches.append(np.exp(3 * (self.z + np.outer(rng.normal(size=size) - self.z[j], self.cov[j])) - 4.5))
        self.position += 1
        return self.batches[self.position - 1]

    def boost(self, bound: str) -> None:
        self.position = 0
        ebhcc.boost(self, calibration=ebhcc.MonteCarlo(bound=bound), rng=0)

    def sort(self) -> None:
        for batch in self.batches:
            np.sort(batch, axis=1)


def engine(bound: str, budgets: float | None) -> None:
    times, draws = [], []
    for seed in range(3):
        problem = Recorded(seed, budgets)
        times.append(median_times(partial(problem.boost, bound), problem.sort))
        draws.append(sum(map(len, problem.batches)))
    ours, theirs = np.mean(times, axis=0)
    budget = "known" if budgets else "learned"
    print_row(f"`{bound}`", budget, f"{np.mean(draws):,.0f}", milliseconds(ours), f"{ours / theirs:.2f}×", "2×")


class NeverDecided:
    evalues, filter = np.ones(M), np.arange(M) == 0

    def resample(self, j: int, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.zeros((size, M))


def exhaust(max_draws: int) -> None:
    assert ebhcc.boost(NeverDecided(), calibration=ebhcc.MonteCarlo(max_draws=max_draws)).draws[0] == max_draws


def closure_inputs(m: int) -> dict[str, np.ndarray]:
    z = np.random.default_rng(0).normal(size=m) + 3.5 * (np.arange(m) < m // 10)
    # In the second, every candidate set passes for small k and fails only late.
    return {"likelihood ratios, 10% signals": np.exp(3 * z - 4.5), "all just short of 1/α": np.linspace(19, 19.9, m)}


def main() -> None:
    print_header("bound", "budget", "draws", "engine's time", "over `numpy.sort`", "target")
    for bound, budgets in ("betting", None), ("betting", 1), ("hedged", None), ("interval", None), ("hybrid", None):
        engine(bound, budgets)
    print_header("`max_draws`", "peak memory")
    for max_draws in 10**4, 10**5, 10**7:
        print_row(f"{max_draws:,}", f"{peak_memory(partial(exhaust, max_draws)) / 1e6:.2f} MB")
    print_header("closed e-BH on", "m = 1,000", "m = 10,000", "growth", "target")
    for (name, small), large in zip(closure_inputs(1000).items(), closure_inputs(10_000).values(), strict=True):
        short, long = median_times(*(partial(ebhcc.ebh, e, method="closed") for e in (small, large)))
        print_row(name, milliseconds(short), milliseconds(long), f"{long / short:.0f}×", "100×")


if __name__ == "__main__":
    main()
