"""Power, stability and speed of knockoff selection. Name some parts on the command line to run only those."""

import sys
from functools import partial
from itertools import combinations

import numpy as np
from joblib import Parallel, delayed
from knockpy.knockoffs import GaussianSampler
from knockpy.smatrix import compute_smatrix
from sklearn.linear_model import Lasso, LassoCV
from threadpoolctl import threadpool_limits
from timing import median_times, milliseconds, print_header, print_row

import ebhcc
from ebhcc.datasets.hiv import load_hiv
from ebhcc.knockoffs.simulation import Regression, paper_regression

ALPHA = 0.1


def select(run: Regression, **options: object) -> ebhcc.Result:
    return ebhcc.knockoff_select(run.X, run.y, **{"cov": run.cov, "alpha": ALPHA, "holdout": run.holdout} | options)


def draw(rng: np.random.Generator, signals: int, amplitude: float) -> tuple[Regression, np.ndarray]:
    run = paper_regression(rng, signals=signals, amplitude=amplitude)
    return run, run.signals


def power() -> None:
    print_header("power (FDR)", "one-draw filter", "derandomized", "default", "without `holdout`", "target")
    for signals, amplitude, level, count, target in (
        (9, 6, 0.1, 200, "0.85"),
        (25, 5, 0.075, 40, "halfway to the filter"),
    ):
        boosted = {"alpha_kn": level}
        variants = {"method": "knockoff"}, boosted | {"method": "ebh"}, boosted, boosted | {"holdout": None}
        methods = {
            str(options): lambda run, rng, options=options: select(run, rng=rng, **options) for options in variants
        }
        study = ebhcc.Study("power", {"signals": signals, "amplitude": amplitude}, draw, methods)
        table = ebhcc.run_study(study, reps=count, n_jobs=-1)
        cells = (f"{row.power:.3f} ± {2 * row.power_se:.3f} ({row.fdr:.3f})" for row in table.itertuples())
        print_row(f"{signals} signals, A = {amplitude}, α_kn = {level}, {count} runs", *cells, target)


def stability() -> None:
    print_header("20 seeds on one data set", "method", "fewest and most selected", "features on which two seeds differ")
    run = paper_regression(np.random.default_rng(0), signals=25, amplitude=5)
    for method in "knockoff", "guided":
        results = Parallel(-1)(delayed(select)(run, method=method, rng=seed) for seed in range(20))
        sizes = [len(result.selected) for result in results]
        differences = np.mean([np.sum(a.rejected != b.rejected) for a, b in combinations(results, 2)])
        print_row("25 signals", f"`{method}`", f"{min(sizes)} to {max(sizes)}", f"{differences:.1f}")


def plain_resample(run: Regression, S: np.ndarray, penalty: float) -> None:
    sampler = GaussianSampler(run.X, mu=np.zeros(len(S)), Sigma=run.cov, S=S)
    for _ in range(10):
        Lasso(penalty).fit(np.hstack([run.X, sampler.sample_knockoffs()]), run.y)


def speed() -> None:
    runs = [paper_regression(np.random.default_rng(seed), signals=9, amplitude=6) for seed in range(8)]
    S, times = compute_smatrix(runs[0].cov, method="mvr"), []
    with threadpool_limits(1):
        for run in runs:
            calls = (partial(select, run, rng=0, n_jobs=n_jobs) for n_jobs in (1, 2))
            times.append(
                median_times(*calls, partial(plain_resample, run, S, LassoCV().fit(*run.holdout).alpha_), turns=2)
            )
    one, two, plain = np.mean(times, axis=0)
    print_header("a default run with 9 signals", "result", "target")
    print_row(
        "one core", f"{milliseconds(one)}, or {one / plain:.1f} plain resamples of {milliseconds(plain)}", "at most 100"
    )
    print_row("two cores", f"{milliseconds(two)}, {one / two:.2f}× faster", "at least 1.6×")


def hiv() -> None:
    if (drugs := load_hiv()) is None:
        print("\nSkipped the HIV data: set EBHCC_DATA.")
        return
    fixed = partial(ebhcc.knockoff_select, design="fixed-x", mean=0, rng=0, n_jobs=2)
    rules = {
        "fixed-X filter": partial(fixed, method="knockoff"),
        "derandomized": partial(fixed, method="ebh"),
        "default, one copy": partial(fixed, copies=1),
        "default": fixed,
    }
    print_header("seven HIV drugs, α = 0.05", "discoveries")
    for name, rule in rules.items():
        print_row(name, sum(len(rule(X, y).selected) for X, y in drugs.values()))


if __name__ == "__main__":
    for part in speed, power, stability, hiv:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
