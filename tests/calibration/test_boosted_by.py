"""Boosted BY for z- and t-tests, against its definition."""

from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.boosted_by import check_fdr, check_gain, check_result, cost, floor_share, grid, law_of, pvalues_of
from scipy import sparse, stats

import ebhcc

BOTH_LAWS = pytest.mark.parametrize("df", [np.inf, 7])
BOTH_SIDES = pytest.mark.parametrize("alternative", ["two-sided", "greater"])


def run(statistics, df, cov, **options):
    if df == np.inf:
        return ebhcc.ztest(statistics, cov, method="boosted-by", **options)
    return ebhcc.ttest(statistics, df, cov, method="boosted-by", **options)


def allowance(m, two_sided=True):
    return 1 + two_sided * 0.05 * (m - 1) / m


def chain(m, rho):
    return rho ** np.abs(np.subtract.outer(range(m), range(m)))


def one_factor(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def draw(rng, means, cov, df, runs):
    z = rng.multivariate_normal(means, cov, size=runs, method="eigh")
    return z if df == np.inf else z / np.sqrt(rng.chisquare(df, (runs, 1)) / df)


def resampled(t, df, column, j, u):
    """Hold fixed the numerators' offsets, and the sum of the squares of numerator j and the residuals."""
    u = np.atleast_1d(u)[:, None]
    deviation = 1 if df == np.inf else np.sqrt((df + t[j] ** 2) / (df + u**2))
    return (t - column * t[j] + column * u * deviation) / deviation


def check_against_grid(t, df, cov, alternative, *, gamma=0.95, points=3000, **limits):
    m, alpha, two_sided = t.size, 0.1, alternative == "two-sided"
    K, pvalues = allowance(m, two_sided), pvalues_of(t, df, two_sided)

    @cache
    def cost_and_budget(j):
        u, chances = grid(pvalues[j], df, two_sided, points)
        rows = pvalues_of(resampled(t, df, cov[j], j, u), df, two_sided)
        small = np.sum(np.delete(pvalues_of(resampled(t, df, cov[j], j, 0), df), j) <= 0.025)
        return cost(pvalues, rows, chances, j, alpha, K, gamma), min(m / (m - small), 2) / K if two_sided else 1

    confirmed = []
    for form in [cov] if m > 100 else [cov, sparse.csr_array(cov), lambda j: cov[:, j]]:
        result = run(t, df, form, alpha=alpha, alternative=alternative, gamma=gamma, precision=1e-3)
        assert not ((frame := result.to_frame()).cost_upper - frame.cost_lower > 1e-3 * frame.budget.clip(1)).any()
        confirmed += check_result(result, pvalues, cost_and_budget, K=K, gamma=gamma, **limits)
    return confirmed


@BOTH_LAWS
@BOTH_SIDES
@pytest.mark.usefixtures("both_ways")
def test_boosted_values_agree_with_a_grid(df, alternative):
    rng, m, confirmed = np.random.default_rng(0), 14, []
    banded = np.eye(m) - 0.5 * (np.eye(m, k=1) + np.eye(m, k=-1))
    for cov, gamma in (banded, 0.95), (chain(m, -0.9), 0.95), (one_factor(rng.uniform(-1, 1, m)), 0.8):
        (t,) = draw(rng, 2.6 * (np.arange(m) < 7), cov, df, 1)
        confirmed += check_against_grid(t, df, cov, alternative, gamma=gamma, most=3)
    assert {"boosted", "refused"} <= set(confirmed)


@pytest.mark.parametrize(("df", "alternative"), [(np.inf, "two-sided"), (np.inf, "greater"), (30, "two-sided")])
def test_so_do_they_where_hundreds_of_statistics_move(df, alternative):
    """With over 400 statistics in doubt in a cell, the kernel counts them in bins."""
    rng, m = np.random.default_rng(0), 700
    loadings = rng.uniform(0.5, 0.9, m) * rng.choice([-1, 1], m)
    t = 2.6 * (np.arange(m) < 500) + 0.3 * loadings + np.sqrt(1 - loadings**2) * rng.normal(size=m)
    cov = one_factor(loadings)
    check_against_grid(t, df, cov, alternative, points=800, most=2, tolerance=0.01)


def test_many_bystanders_count_in_a_sparse_budget():
    t = np.append(np.linspace(1.2, 2.6, 10), np.linspace(2, 5, 30))
    cov = np.kron(np.eye(20), chain(2, -0.8))
    for df in np.inf, 7:
        assert "boosted" in check_against_grid(t, df, cov, "two-sided", most=4)
    assert run(t, np.inf, cov).to_frame().budget.max() == pytest.approx(2 / allowance(40))


@given(
    st.lists(st.tuples(st.floats(-5, 5), st.sampled_from([-1, -0.999, -0.6, 0, 0.3, 0.9, 1])), min_size=1, max_size=12),
    st.sampled_from([np.inf, 1, 6]),
    st.sampled_from(["two-sided", "greater", "less"]),
    st.sampled_from([0.01, 0.05, 0.3, 0.9]),
)
def test_the_floor_is_always_selected(pairs, df, alternative, alpha):
    (t, loadings), two_sided = np.array(pairs).T, alternative == "two-sided"
    adjusted = stats.false_discovery_control(pvalues_of(-t if alternative == "less" else t, df, two_sided), method="by")
    result = run(t, df, one_factor(loadings), alpha=alpha, alternative=alternative)
    assert result.rejected[adjusted <= alpha / allowance(t.size, two_sided)].all()


HALF = np.arange(10) % 2 == 0
SETTINGS = {
    "all null": (np.zeros(10), chain(10, -0.7), "two-sided"),
    "all null, one-sided": (np.zeros(10), chain(10, -0.7), "greater"),
    "half signals": (2.5 * HALF, chain(10, 0.5), "two-sided"),
    "half huge signals": (np.where(HALF, 30.0, 0), np.eye(10), "two-sided"),
    "nulls of the wrong sign": (np.where(HALF, 2.0, -0.2), chain(10, -0.7), "greater"),
    "near 1": (2.5 * HALF, chain(10, 0.999), "two-sided"),
    "near -1": (2.5 * HALF, chain(10, -0.999), "two-sided"),
    "near -1, one-sided": (2.0 * HALF, chain(10, -0.999), "greater"),
}


@BOTH_LAWS
@pytest.mark.parametrize("setting", SETTINGS)
def test_the_fdr_holds_and_the_power_passes_bys(setting, df):
    (means, cov, alternative), alpha = SETTINGS[setting], 0.2
    runs, signals = draw(np.random.default_rng(0), means, cov, df, 500), means > 0
    found = np.array([run(t, df, cov, alpha=alpha, alternative=alternative).rejected for t in runs])
    check_fdr(found, signals, alpha)
    if 0 < means.max() < 5:
        pvalues = pvalues_of(runs, df, alternative == "two-sided")
        check_gain(found, stats.false_discovery_control(pvalues, method="by", axis=1) <= alpha, signals)


@BOTH_LAWS
@pytest.mark.parametrize(("count", "rho"), [(0, 0), (0, 0.6), (2, -0.5), (4, 0)])
def test_the_null_budgets_have_means_that_sum_to_at_most_m(count, rho, df):
    rng, m, alpha = np.random.default_rng(0), 8, 0.05
    cov, budgets = chain(m, rho), []
    # A budget depends on S_j alone. So move j to a p-value that is too large to be kept, and sure to be tested.
    u = law_of(df).isf(alpha * (floor_share(m, allowance(m)) + 3 / m) / 4)
    for t in draw(rng, 30.0 * (np.arange(m) < count), cov, df, 150):
        j = rng.integers(count, m)
        budgets.append(run(resampled(t, df, cov[j], j, u)[0], df, cov).to_frame().budget[j])
    total, error = (m - count) * np.mean(budgets), (m - count) * np.std(budgets) / np.sqrt(len(budgets))
    assert 0.9 * m < total <= m + 3 * error


@BOTH_SIDES
def test_the_evalues_are_the_calibrators_also_at_ties(alternative):
    m, alpha, two_sided = 12, 0.1, alternative == "two-sided"
    step = floor_share(m, allowance(m, two_sided)) * alpha / m
    multiples = np.array([0, 0.2, 1, 1 + 1e-7, 2, 2, 3, 6.5, 7, 12, 12 + 1e-6, 40])
    ranks = [1, 1, 1, 2, 2, 2, 3, 7, 7, 12, None, None]
    z = stats.norm.isf(multiples * step / (1 + two_sided)).clip(max=60)
    result = run(z, np.inf, np.eye(m), alpha=alpha, alternative=alternative)
    np.testing.assert_allclose(result.evalues, [m / (alpha * rank) if rank else 0 for rank in ranks])
    assert np.array_equal(ebhcc.ebh(result.evalues, alpha=alpha).rejected, result.status == "kept")


def test_a_pvalue_on_bys_threshold_is_kept():
    harmonic = sum(Fraction(1, k) for k in range(1, 6))
    for rank in range(1, 6):
        z = np.where(np.arange(5) < rank, stats.norm.isf(float(Fraction(rank, 20 * 5) / harmonic)), 0)
        assert np.sum(run(z, np.inf, np.eye(5), alternative="greater").status == "kept") == rank


def test_the_two_sided_floor_is_just_below_by_and_the_display_says_so():
    z, cov = [2.14, 2.13], chain(2, 0.5)
    result = run(z, np.inf, cov)
    assert ebhcc.ztest(z, cov, method="by").rejected.all() and not result.rejected.any()
    assert "starts from BY at level 0.0488" in " ".join(result.notes)


def test_the_display_counts_bys_set_and_the_boosts():
    result = run([2.6, 2.5, 2.4, 1.68, 0, 0, 0, 0], np.inf, np.eye(8), alpha=0.1, alternative="greater")
    assert "BY alone selects 3; boosting added 1." in result.notes and result.fdr_bound == 0.1


def test_wrong_signs_are_covered_only_up_to_a_level_of_one_half():
    assumptions = [run([2.0], np.inf, [[1]], alpha=alpha, alternative="less").assumption for alpha in (0.5, 0.51)]
    assert ["other sign" in assumption for assumption in assumptions] == [False, True]
    assert run([-0.01, 5], np.inf, np.eye(2), alpha=0.5, alternative="greater").status[0] == "untested"


@BOTH_LAWS
@BOTH_SIDES
def test_no_hypothesis_and_one(df, alternative):
    assert run([], df, np.empty((0, 0)), alternative=alternative).to_frame().empty
    critical = law_of(df).isf(0.025 if alternative == "two-sided" else 0.05)
    found = [run([critical + shift], df, [[1]], alternative=alternative).rejected[0] for shift in (-1e-3, 0, 1e-3)]
    assert found == [False, True, True]


@pytest.fixture(scope="module")
def problem():
    cov = chain(600, -0.6)
    return draw(np.random.default_rng(0), 2.5 * (np.arange(600) % 2), cov, np.inf, 1)[0], cov


def test_what_is_omitted_is_left_out_of_m(problem):
    (z, cov), present = problem, np.arange(600) % 7 > 0
    with pytest.raises(ValueError, match=r"z\[0\] is nan"):
        run(np.where(present, z, np.nan), np.inf, cov)
    omitted = run(np.where(present, z, np.nan), np.inf, cov, nan_policy="omit").to_frame()
    reduced = run(z[present], np.inf, cov[np.ix_(present, present)]).to_frame()
    pd.testing.assert_frame_equal(omitted[present].reset_index(drop=True), reduced)
    assert set(omitted.status[~present]) == {"omitted"} and not omitted.rejected[~present].any()


@pytest.mark.parametrize("option", [{"n_jobs": 2}, {"effect": 0.5}, {"effect": np.linspace(1, 5, 600)}])
def test_threads_and_effects_change_nothing(problem, option):
    z, cov = problem
    pd.testing.assert_frame_equal(run(z, 40, cov, **option).to_frame(), run(z, 40, cov).to_frame())


def test_less_mirrors_greater(problem):
    z, cov = problem
    assert np.array_equal(run(-z, 40, cov, alternative="less").status, run(z, 40, cov, alternative="greater").status)


@pytest.mark.parametrize("option", [{"alpha_cc": 0.06}, {"pruning": "random"}, {"calibration": ebhcc.MonteCarlo()}])
def test_options_that_do_not_apply_are_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} does not apply"):
        run([3.0], np.inf, [[1]], **option)


def test_a_regression_is_the_ttest_of_its_coefficients():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 20)) @ chain(20, 0.4)
    y = 0.7 * X[:, :10].sum(axis=1) + rng.normal(size=60)
    beta, (squares,), _, _ = np.linalg.lstsq(X, y)
    cov = np.linalg.inv(X.T @ X) * squares / 40
    found = ebhcc.lmtest(X, y, intercept=False, method="boosted-by", precision=1e-6).to_frame()
    expected = run(beta / np.sqrt(cov.diagonal()), 40, cov, precision=1e-6).to_frame()
    pd.testing.assert_frame_equal(found[expected.columns], expected, atol=1e-5)
    assert found.budget.max() > 1
