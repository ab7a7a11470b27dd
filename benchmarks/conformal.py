"""Weighted conformal selection against the fcnd package, and how its time and memory grow; and leaving one out."""

import os
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from fcnd import EBHCC
from fcnd.utils.cc_utils import hatR_p_combination_vector, pBH_threshold_vector
from sklearn.base import BaseEstimator
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits
from timing import median_times, milliseconds, peak_memory, power_ratio, print_header, print_row

import ebhcc
from ebhcc.calibration.stacks import step_up_sets
from ebhcc.conformal import leave_one_out
from ebhcc.conformal.evidence import Sample
from ebhcc.conformal.simulation import paper_outliers
from ebhcc.core.stepup import at_most

ALPHA = 0.1


def ours(sample: Sample) -> np.ndarray:
    return ebhcc.conformal_select(**sample._asdict(), alpha=ALPHA).selected


def theirs(sample: Sample) -> np.ndarray:
    """fcnd's compiled path, with its default shortcuts."""
    return EBHCC(ALPHA).boost(
        CC_stat=pBH_threshold_vector,
        R_stat=hatR_p_combination_vector,
        cal_weights=sample.calib_weights,
        test_weights=sample.test_weights,
        scores_vec=np.concatenate([sample.calib_scores, sample.test_scores]),
    )[1]


def against_fcnd(rng: np.random.Generator) -> None:
    samples = [paper_outliers(rng) for _ in range(200)]
    times = np.mean(
        [median_times(partial(ours, sample), partial(theirs, sample), seconds=0, turns=1) for sample in samples], axis=0
    )
    print_header("n = m = 200", "time", "power", "fcnd's time over ours", "target")
    for name, select, seconds in ("`ebhcc`", ours, times[0]), ("`fcnd`", theirs, times[1]):
        power = [np.count_nonzero(select(sample) < 20) / 20 for sample in samples]
        ratio = (f"{times[1] / times[0]:.0f}×", "at least 30×") if select is ours else ("", "")
        print_row(
            name, milliseconds(seconds), f"{np.mean(power):.3f} ± {2 * np.std(power) / len(power) ** 0.5:.3f}", *ratio
        )


def growth(rng: np.random.Generator) -> None:
    print_header("n = m", "data sets", "selected", "mean time", "longest", "time grew", "memory", "memory grew")
    before = None
    for size, count in (1000, 20), (10_000, 20), (100_000, 6):
        samples = [paper_outliers(rng, size=size) for _ in range(count)]
        times = [median_times(partial(ours, sample), seconds=0.05, turns=1)[0] for sample in samples]
        now = np.mean(times), np.mean([peak_memory(partial(ours, sample)) for sample in samples])
        grew = ["", ""] if before is None else [f"{a / b:.0f}×" for a, b in zip(now, before, strict=True)]
        selected = f"{np.mean([ours(sample).size for sample in samples]):,.0f}"
        print_row(
            f"{size:,}",
            count,
            selected,
            milliseconds(now[0]),
            milliseconds(max(times)),
            grew[0],
            f"{now[1] / 1e6:.2f} MB",
            grew[1],
        )
        before = now


class TwoNearest(BaseEstimator):
    """The score of leaving one out, for a split. Its scales come from the training rows."""

    def fit(self, X: np.ndarray) -> "TwoNearest":
        """Keep the scaled rows."""
        spreads = np.abs(X - np.median(X, axis=0)).mean(axis=0)
        self.scales_ = np.where(spreads > 0, spreads, np.inf)
        self.index_ = NearestNeighbors(n_neighbors=2).fit(X / self.scales_)
        return self

    def score_samples(self, X: np.ndarray) -> np.ndarray:
        """Higher for more ordinary rows."""
        return -self.index_.kneighbors(X / self.scales_)[0].mean(axis=1)


def no_split(known: np.ndarray, new: np.ndarray) -> ebhcc.Result:
    return ebhcc.ConformalDetector(method="leave-one-out", alpha=ALPHA).fit(known).select(new)


def with_plain_rule(known: np.ndarray, new: np.ndarray) -> ebhcc.Result:
    """Leaving one out with the rule of `guided`: BH is the guide, and the quotient is p / D."""
    with mock.patch.multiple(
        leave_one_out,
        step_up_sets=lambda pvalues, level, bend: step_up_sets(pvalues, level),
        _quotients=lambda p, sizes, unit: np.where(at_most(p, 2 * unit * sizes), p / sizes, np.inf),
    ):
        return no_split(known, new)


def published() -> Iterator[tuple[str, np.ndarray, list[np.ndarray], tuple[int, int, int]]]:
    """Each table, the sets of rows that take turns as outliers, and the numbers of known, new and outlying rows."""
    X, y = load_breast_cancer(return_X_y=True)
    yield "tumours", X, [y == 0], (257, 130, 30)
    X, y = load_digits(return_X_y=True)
    yield "digits, one known", X, [y != digit for digit in range(10)], (120, 70, 20)
    yield "digits, nine known", X, [y == digit for digit in range(10)], (1000, 200, 20)
    if root := os.environ.get("EBHCC_DATA"):
        with np.load(Path(root) / "outliers" / "mammography.npz") as data:
            yield "mammography", data["X"], [data["y"] == 1], (1000, 200, 20)
    else:
        print("\nSkipped the mammography data: set EBHCC_DATA.")


def no_split_power(rng: np.random.Generator, batches: int = 100) -> None:
    methods = "default", "split, same score", "plain rule", "`leave-one-out`", "BH, same scores"
    print_header("data", "known, new, outliers", *methods, "over BH", "FDR", "all boosts dropped")
    for name, X, classes, (n, m, k) in published():
        runs, drops = [], []
        for batch in range(batches):
            outlying = classes[batch % len(classes)]
            inliers = rng.permutation(X[~outlying])
            known, new = inliers[:n], np.vstack([rng.permutation(X[outlying])[:k], inliers[n : n + m - k]])
            detectors = [ebhcc.ConformalDetector(scorer, alpha=ALPHA, rng=rng) for scorer in (None, TwoNearest())]
            split = [detector.fit(known).select(new) for detector in detectors]
            whole = [with_plain_rule(known, new), no_split(known, new)]
            runs.append([result.rejected for result in (*split, *whole, ebhcc.bh(whole[1].pvalues, alpha=ALPHA))])
            drops.append([result.boosted_evalues.any() and not result.rejected.any() for result in whole])
        rejected = np.swapaxes(runs, 0, 1)
        powers = rejected[..., :k].mean(axis=2)
        false_shares = rejected[3, :, k:].sum(axis=1) / rejected[3].sum(axis=1).clip(min=1)
        *means, fdr = (f"{x.mean():.2f} ± {2 * x.std(ddof=1) / batches**0.5:.2f}" for x in (*powers, false_shares))
        dropped = "{1:.0%} (plain rule {0:.0%})".format(*np.mean(drops, axis=0))
        print_row(name, f"{n:,}, {m}, {k}", *means, power_ratio(*powers[3:]), fdr, dropped)


def search(known: np.ndarray, new: np.ndarray) -> None:
    """Three neighbours for each row, besides itself."""
    NearestNeighbors(n_neighbors=4).fit(known).kneighbors(np.vstack([known, new]))


def time_once(call: partial) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def no_split_speed(rng: np.random.Generator) -> None:
    print_header("known, new", "columns", "threads", "selected", "time", "over the search", "target", "memory")
    for n, columns, threads in (10_000, 20, 1), (10_000, 20, 2), (10_000, 3, 1), (100_000, 20, 1):
        known, new = rng.normal(size=(n, columns)), rng.normal(size=(n // 10, columns))
        directions = rng.normal(size=(n // 200, columns))
        new[: n // 200] += (6 if columns == 20 else 4.5) * directions / np.linalg.norm(directions, axis=1)[:, None]
        calls, results = (partial(no_split, known, new), partial(search, known, new)), []
        with threadpool_limits(threads):
            memory = peak_memory(lambda call=calls[0], kept=results: kept.append(call()))
            times = median_times(*calls) if n == 10_000 else [time_once(call) for call in calls]
        print_row(
            f"{n:,}, {n // 10:,}",
            columns,
            threads,
            results[0].selected.size,
            milliseconds(times[0]),
            f"{times[0] / times[1]:.1f}×",
            "at most 5×" if known.shape == (10_000, 20) else "",
            f"{memory / 1e6:.1f} MB",
        )


if __name__ == "__main__":
    against_fcnd(np.random.default_rng(0))
    growth(np.random.default_rng(1))
    no_split_power(np.random.default_rng(2))
    no_split_speed(np.random.default_rng(3))
