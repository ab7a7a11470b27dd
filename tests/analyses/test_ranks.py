"""Rank tests: against SciPy and the definition, and their exactness over every deal."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import ebhcc
from ebhcc.analyses.groups import by_ranks

ALTERNATIVES = ["two-sided", "greater", "less"]
POOLED = {"no ties": np.arange(9.0), "ties": np.array([0.0, 0, 0, 1, 1, 2, 4, 4, 7])}
OTHERS = [np.array([6.5, 8, 9, 10]), np.array([-2, -1, 0, 2.5])]


def table(samples):
    return pd.DataFrame({"g": np.repeat(range(len(samples)), list(map(len, samples))), "y": np.concatenate(samples)})


def ranks(data, **options):
    return ebhcc.compare_groups(data, "y", "g", **{"family": "rank", "rng": 0} | options)


def deals(pooled, size=4):
    """Every way to give `size` of the values to group 1, and the rest to group 0."""
    for rows in map(list, combinations(range(pooled.size), size)):
        yield [np.delete(pooled, rows), pooled[rows], *OTHERS]


def skewed(seed=0, size=12):
    rng = np.random.default_rng(seed)
    return table([rng.lognormal(shift, size=size).round(1) for shift in (0, 0, 1, 1.5, 2)])


def pvalues(samples, alternative):
    pairs = combinations(samples, 2)
    return np.array([stats.mannwhitneyu(b, a, alternative=alternative, method="asymptotic").pvalue for a, b in pairs])


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_the_statistics_are_scipys(alternative):
    samples = [part.y.to_numpy() for _, part in skewed().groupby("g")]
    found = ranks(table(samples), alternative=alternative).to_frame()
    wins = np.array([stats.mannwhitneyu(b, a).statistic for a, b in combinations(samples, 2)])
    np.testing.assert_allclose(found.pvalue, pvalues(samples, alternative))
    np.testing.assert_allclose(found[["statistic", "estimate"]].T, [wins, wins / 144])


@pytest.mark.slow
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("kind", POOLED)
def test_over_every_deal_a_nulls_value_has_mean_at_most_one(kind, alternative):
    alpha, m, members = 0.4, 6, list(deals(POOLED[kind]))
    values = np.array([ranks(table(each), alpha=alpha, alternative=alternative).boosted_evalues[0] for each in members])
    assert 0.5 < values.mean() <= 1 + 1e-9

    def step_up(p, thresholds):
        return p <= max([0, *thresholds[np.sort(p) <= thresholds]])

    kept, sizes, own, k = [], [], [], np.arange(1, m + 1)
    for p in (pvalues(each, alternative) for each in members):
        by = step_up(p, (f := 1 / np.sum(1 / k)) * alpha * k / m)
        guide = step_up(p, 0.95 * alpha / m * (k * (1 - f) + f * np.minimum(by.sum() + 1, k)))
        kept.append(by[0]), sizes.append(by.sum() if by[0] else np.sum(guide | by | (k == 1))), own.append(p[0])
    order = np.array(own) / sizes + 10 * ~np.array(kept)
    payouts = m / alpha / np.array(sizes)
    costs = np.array([np.mean(payouts * (order <= each * (1 + 1e-13))) for each in order])
    tested = (np.array(own) <= np.minimum(3 * alpha * np.array(sizes) / m, 0.5)) | kept
    np.testing.assert_allclose(values[tested], (payouts * (costs <= 1))[tested])
    assert not values[~tested].any()


@pytest.mark.simulation
@pytest.mark.parametrize("kind", POOLED)
def test_so_it_has_with_a_small_pool(kind, monkeypatch):
    monkeypatch.setattr(by_ranks, "pool_size", lambda m, alpha: 15)
    tables, seeds = [table(each) for each in deals(POOLED[kind])], iter(range(10**6))
    means = [
        np.mean([ranks(each, alpha=0.4, rng=next(seeds)).boosted_evalues[0] for each in tables]) for _ in range(12)
    ]
    assert 0.2 < np.mean(means) <= 1 + 3 * stats.sem(means)


def test_the_other_methods_use_permutation_pvalues():
    samples = [POOLED["ties"][:5], POOLED["ties"][5:], *OTHERS]
    everything = np.array([pvalues(each[:2], "two-sided")[0] for each in deals(POOLED["ties"])])
    exact = np.mean(everything <= pvalues(samples, "two-sided")[0] * (1 + 1e-12))
    for method in "by", "closed-by", "bh":
        result = ranks(table(samples), method=method, alpha=0.2)
        assert result.pvalues[0] == pytest.approx(exact) and result.seed is None
        assert np.array_equal(result.rejected, ebhcc.bh(result.pvalues, alpha=0.2, method=method).rejected)


@pytest.mark.parametrize("method", ["boosted-by", "by"])
def test_threads_the_order_of_rows_and_the_scale_change_nothing(method):
    data = skewed()
    expected = ranks(data, method=method).to_frame()
    assert expected.rejected.any() and expected.draws.any()
    with np.errstate(divide="ignore"):
        logs = np.log(data.y - data.y.min())
    ordered = pd.Categorical(data.y.map("{:06.1f}".format), ordered=True)
    for other in data.sample(frac=1, random_state=0), data.assign(y=logs), data.assign(y=ordered):
        pd.testing.assert_frame_equal(ranks(other, method=method, n_jobs=2).to_frame(), expected)
    assert not ranks(data, method=method, rng=1).to_frame().equals(expected)
    fresh = ranks(data, method=method, rng=None)
    pd.testing.assert_frame_equal(ranks(data, method=method, rng=fresh.seed).to_frame(), fresh.to_frame())


def test_ordered_categories_keep_their_order():
    words, scale = ["poor"] * 7 + ["good"] + ["good"] * 5 + ["best"] * 3, ["poor", "good", "best"]
    data = {"g": [0] * 8 + [1] * 8, "y": pd.Categorical(words, scale, ordered=True)}
    for each in data, pl.DataFrame({"g": data["g"], "y": pl.Series(words, dtype=pl.Enum(scale))}):
        result = ranks(each)
        assert result.rejected.all() and result.fdr_bound == 0.05
        assert result.to_frame().estimate.iloc[0] == (7 * 8 + 3 + 5 / 2) / 64
    with pytest.raises((TypeError, ValueError), match="ordered category"):
        ranks({**data, "y": words})


def test_ties_throughout_and_nothing_to_compare():
    assert ranks(table([np.ones(5)] * 3)).pvalues.tolist() == [1, 1, 1]
    assert ranks(table([np.arange(5.0)])).rejected.size == ranks(skewed()[:0]).rejected.size == 0


def test_tiny_groups_are_told_why_nothing_is_found():
    assert "more rows" in " ".join(ranks(table(list(np.arange(12.0).reshape(4, 3)))).notes)


def test_the_plot_is_about_a_half():
    ax = ranks(skewed()).plot()
    assert ax.lines[0].get_xdata()[0] == 0.5 and ax.get_xlabel().startswith("chance that")
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"adjust": "x"}, "cannot be exchanged"), ({"equal_var": False}, "no variance"), ({"trials": "x"}, "trials")],
)
def test_what_does_not_apply_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ranks(skewed().assign(x=1), **options)


def test_hours_of_work_are_refused():
    with pytest.raises(ValueError, match=r"hours\. Pass control"):
        ranks(table(list(np.random.default_rng(0).normal(size=(700, 30)))))
