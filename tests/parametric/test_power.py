"""FDR and power by simulation."""

import numpy as np
import pytest
from oracles import definitions as oracle

import ebhcc

ALPHA, RUNS = 0.05, 1000


def selections(draws, cov, **options):
    return np.array([ebhcc.ztest(z, cov, alternative="greater", **options).rejected for z in draws])


@pytest.mark.parametrize(("rho", "effect", "share_of_bh"), [(0.5, 3, 0.97), (0.5, 1, 0.97), (-0.9, 3, 0.90)])
def test_the_default_in_the_papers_z_setting(rho, effect, share_of_bh):
    cov, signals = oracle.autoregressive(100, rho), np.arange(100) < 10
    draws = oracle.draw(3 * signals, cov, np.inf, np.random.default_rng(0), RUNS)
    rejected = selections(draws, cov, effect=effect)
    bh = oracle.step_up(oracle.pvalues(draws, np.inf, "greater"), ALPHA)
    assert rejected[:, signals].mean() >= share_of_bh * bh[:, signals].mean()
    oracle.assert_fdr(rejected, ~signals, ALPHA)
    assert np.all(rejected >= oracle.step_up(1 / oracle.evalues(draws, np.inf, "greater", effect), ALPHA))


@pytest.mark.simulation
@pytest.mark.parametrize(("rho", "effect"), [(0.5, 3), (0.5, 1), (-0.9, 3)])
def test_the_default_when_all_hypotheses_are_null(rho, effect):
    cov = oracle.autoregressive(100, rho)
    draws = oracle.draw(np.zeros(100), cov, np.inf, np.random.default_rng(0), 5 * RUNS)
    rejected = selections(draws, cov, effect=effect)
    oracle.assert_fdr(rejected, slice(None), ALPHA)
    assert np.all(rejected >= oracle.step_up(1 / oracle.evalues(draws, np.inf, "greater", effect), ALPHA))


@pytest.mark.simulation
def test_the_fdr_holds_where_bh_breaks_it():
    """Two nulls of opposite sign at alpha = 1/2, where BH's excess is large enough to measure."""
    cov = np.array([[1, -0.9], [-0.9, 1]])
    draws = oracle.draw(np.zeros(2), cov, np.inf, np.random.default_rng(0), 20_000)
    with pytest.raises(AssertionError):
        oracle.assert_fdr(selections(draws, cov, alpha=0.5, method="bh"), slice(None), 0.5)
    for method in "guided", "dbh":
        oracle.assert_fdr(selections(draws, cov, alpha=0.5, method=method, gamma=1), slice(None), 0.5)


@pytest.mark.simulation
@pytest.mark.parametrize("method", ["guided", "cc", "dbh", "dby"])
def test_regression_with_few_degrees_of_freedom(method):
    rng, signals = np.random.default_rng(0), np.arange(20) < 5
    X = oracle.draw(np.zeros(20), oracle.autoregressive(20, 0.8), np.inf, rng, runs=29)
    responses = X @ (3 * signals) + rng.normal(size=(RUNS, 29))
    rejected, unboosted = (
        np.array([ebhcc.lmtest(X, y, alpha=0.1, method=name).rejected for y in responses]) for name in (method, "ebh")
    )
    oracle.assert_fdr(rejected, ~signals, 0.1)
    assert rejected[:, signals].mean() > unboosted[:, signals].mean() + 0.1


@pytest.mark.simulation
@pytest.mark.parametrize("method", ["guided", "cc", "dbh"])
def test_a_null_boosted_evalue_spends_its_budget_and_no_more(method):
    """Sweep a null statistic over its law given S_j, and average what the whole procedure pays it."""
    cov = oracle.autoregressive(10, -0.8)
    t = oracle.draw(3.0 * (np.arange(10) > 4), cov, 10, np.random.default_rng(0))
    y, weights = oracle.null_grid(10, 3000)
    paid = [
        ebhcc.ttest(row, 10, cov, alpha=0.1, method=method).boosted_evalues[3]
        for row in oracle.resample(t, 10, cov, 3, y)
    ]
    grid_error = weights[1:] @ np.abs(np.diff(paid))
    assert grid_error < 0.03
    assert weights @ paid == pytest.approx(1, abs=grid_error)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_dbh_is_bh_for_independent_z(alternative):
    rng, found = np.random.default_rng(0), 0
    for _ in range(500):
        m, alpha = rng.integers(1, 80), rng.choice([0.05, 0.1, 0.3])
        z = rng.normal(size=m) + 2.5 * (rng.uniform(size=m) < rng.uniform())
        result = ebhcc.ztest(z, np.eye(m), alpha=alpha, alternative=alternative, method="dbh", gamma=1)
        np.testing.assert_array_equal(result.rejected, oracle.step_up(oracle.pvalues(z, np.inf, alternative), alpha))
        found += result.rejected.sum()
    assert found > 1000
