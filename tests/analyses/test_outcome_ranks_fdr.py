"""The FDR and the power of the ranks of many outcomes, through the public call."""

import numpy as np
import pytest
from oracles import outcome_ranks as oracle
from oracles.outcome_ranks import Layout
from scipy import stats

import ebhcc
from ebhcc.analyses.outcomes.ranks import pool, selection
from ebhcc.datasets.outcomes import factor_noise

pytestmark = pytest.mark.simulation


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    """The check for related rows changes no selection, and would only take time."""
    monkeypatch.setattr(selection, "ranks_departure", lambda *_: None)


def runs(*sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


def false_share(rejected, nulls):
    return rejected[:nulls].sum() / max(rejected.sum(), 1)


def error(shares):
    return np.std(shares, ddof=1) / np.sqrt(len(shares))


def attacked(nulls, layout, labels, strong, signals, **options):
    """The false share when `strong` of the signals follow the labels exactly, and the others are constant."""
    table = np.column_stack([nulls, np.outer(labels, np.arange(signals) < strong)])
    table = table * labels[:, None] if layout.kind == "signs" else table
    arguments = layout._replace(labels=labels).arguments()
    result = ebhcc.compare_outcomes(table, **arguments, family="rank", nan_policy="omit", n_jobs=1, **options)
    return false_share(result.rejected, nulls.shape[1])


def worst_number(pvalues, signals, select):
    """The number of strong signals that does a rule most harm."""
    tries = [np.r_[pvalues, np.arange(signals) >= strong] for strong in range(signals + 1)]
    return int(np.argmax([false_share(select(each), pvalues.size) for each in tries]))


def plain(rng, n, m):
    return rng.normal(size=(n, m))


def gaps(rng, n, m):
    return np.where(rng.random((n, m)) < 0.1, np.nan, rng.normal(size=(n, m)))


def ties(rng, n, m):
    return factor_noise(rng, n, m).round()


SMALL = {
    "two groups": (Layout("groups", runs(4, 4)), factor_noise),
    "three groups": (Layout("groups", runs(2, 2, 2)), plain),
    "a trait": (Layout("trait", np.array([0.5, 1, 1, 2, 4])), plain),
    "pairs": (Layout("groups", runs(6, 6), np.arange(12) % 6), plain),
    "signs": (Layout("signs", np.ones(6, dtype=int)), plain),
    "gaps": (Layout("groups", runs(4, 4)), gaps),
    "ties": (Layout("groups", runs(4, 4)), ties),
    "one side": (Layout("groups", runs(3, 5), alternative="greater"), plain),
}


@pytest.mark.parametrize("name", SMALL)
def test_over_every_arrangement_the_worst_signals_break_bh_and_not_the_permutations(name):
    (layout, law), alpha, m, signals = SMALL[name], 0.2, 60, 20
    nulls, members = law(np.random.default_rng(0), len(layout.labels), m - signals), oracle.arrangements(layout)
    pvalues = oracle.pvalues(nulls, layout, members)
    c = oracle.calibrate(pvalues, m, alpha)
    rules = {
        "permutation": lambda each: oracle.step_up(each, c, alpha),
        "bh": lambda each: stats.false_discovery_control(each) <= alpha,
    }
    fdr = {}
    for method, select in rules.items():
        shares = [
            attacked(nulls, layout, labels, worst_number(own, signals, select), signals, alpha=alpha, method=method)
            for labels, own in zip(members, pvalues, strict=True)
        ]
        fdr[method] = np.mean(shares)
    assert alpha / 2 < fdr["permutation"] <= alpha + 1e-12 < fdr["bh"]


def test_a_pool_of_four_keeps_the_bound_against_signals_that_know_it(monkeypatch):
    monkeypatch.setattr(pool, "permutations", lambda _: 3)
    layout, shares = Layout("groups", runs(4, 4)), []
    nulls = plain(np.random.default_rng(0), 8, 6)
    for seed, labels in enumerate(np.tile(oracle.arrangements(layout), (5, 1))):
        shares.append(max(attacked(nulls, layout, labels, strong, 2, alpha=0.25, rng=seed) for strong in (0, 2)))
    assert 0.1 < np.mean(shares) <= 0.25 + 3 * error(shares)


def skewed(rng, n, m):
    return np.exp(1.5 * factor_noise(rng, n, m))


AWKWARD = {
    "skew in unequal groups": (runs(52, 8), skewed, "two-sided"),
    "skew on one side": (runs(48, 12), skewed, "greater"),
    "skew against a skewed trait": (np.exp(np.linspace(-4, 4, 50)), skewed, "two-sided"),
    "yes or no": (runs(90, 10), lambda *size: factor_noise(*size) > 1.28, "two-sided"),
    "rare events": (runs(185, 15), lambda rng, *size: rng.poisson(0.015, size), "two-sided"),
    "ratings at their ceiling": (runs(54, 6), lambda *size: (factor_noise(*size) + 5.5).round().clip(1, 5), "less"),
    "mostly zeros": (runs(70, 10), lambda *size: (factor_noise(*size) - 1.5).clip(min=0), "two-sided"),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_the_fdr_holds_where_the_t_tests_lose_it(name, monkeypatch):
    monkeypatch.setattr(pool, "permutations", lambda _: 199)
    (by, law, alternative), rng, alpha = AWKWARD[name], np.random.default_rng(0), 0.05
    ours, theirs, found = [], [], []
    for run in range(200):
        table = law(rng, by.size, 100).astype(float)
        if run % 4 == 0:
            table[:, 97:] += np.outer(stats.zscore(by), [-2 if alternative == "less" else 2] * 3) * table.std()
        nulls = 97 if run % 4 == 0 else 100
        options = {"alpha": alpha, "alternative": alternative}
        rejected = ebhcc.compare_outcomes(table, by, family="rank", rng=rng, n_jobs=1, **options).rejected
        ours.append(false_share(rejected, nulls))
        found += rejected[nulls:].tolist()
        if run < 60:
            theirs.append(false_share(ebhcc.compare_outcomes(table, by, **options).rejected, nulls))
    assert np.mean(ours) <= alpha + 3 * error(ours)
    assert np.mean(theirs) > alpha + 3 * error(theirs)
    assert np.mean(found) > 0.5


SPARSE = {
    "a small third group": Layout("groups", runs(50, 50, 4)),
    "unequal blocks": Layout("groups", np.r_[runs(15, 15), runs(145, 5)], runs(30, 150)),
}


@pytest.mark.parametrize("name", SPARSE)
def test_mostly_zero_outcomes_keep_their_power(name, monkeypatch):
    """Beside the same rule without its corrections, in which a few sparse outcomes set the thresholds for all."""
    monkeypatch.setattr(pool, "permutations", lambda _: 399)
    layout, rng, ours, uncorrected = SPARSE[name], np.random.default_rng(0), [], []
    n, m, signals = len(layout.labels), 300, 60
    members = np.tile(layout.labels, (200, 1))
    for rows in layout.parts:
        members[1:, rows] = rng.permuted(members[1:, rows], axis=1)
    for _ in range(8):
        table = factor_noise(rng, n, m) + np.outer(layout.labels == 1, 1.3 * (np.arange(m) < signals))
        for rows in layout.parts[1:]:
            table[rows] += rng.normal(scale=1.5, size=m)
        table = np.where(table < rng.uniform(0, 2.2, m), 0, table)
        result = ebhcc.compare_outcomes(table, **layout.arguments(), family="rank", rng=rng)
        ours.append(result.rejected[:signals].mean())
        pvalues = oracle.pvalues(table, layout, members, corrected=False)
        uncorrected.append(oracle.select(pvalues[0], pvalues, 0.05)[0][:signals].mean())
    gains = np.subtract(ours, uncorrected)
    assert np.mean(ours) > 0.5 and gains.mean() > 3 * error(gains)


def test_golub(data_folder):
    data_folder("outcomes")
    result = ebhcc.compare_outcomes(*ebhcc.load_golub(), family="rank", rng=0)
    assert 450 < result.rejected.sum() < ebhcc.bh(result.pvalues, method="bh").rejected.sum()
    assert result.fdr_bound == 0.05
