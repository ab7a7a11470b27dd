"""The parts of knockoff selection, each against a plain computation."""

import warnings

import numpy as np
import pytest
from oracles import definitions as oracle
from scipy import special, stats
from sklearn.linear_model import Lasso

from ebhcc.calibration.rules import Plan
from ebhcc.core.runtime.parallel import Helpers
from ebhcc.knockoffs.draws.conditional import conditional_pvalues, distil, draw_changes
from ebhcc.knockoffs.draws.copies import Copy, Knockoffs, Recipe, guided_sampler
from ebhcc.knockoffs.lasso import fit_lasso
from ebhcc.knockoffs.model.construction import Maker, read_s
from ebhcc.knockoffs.model.data import read_data
from ebhcc.knockoffs.thresholds import knockoff_evalues

DESIGNS = pytest.mark.parametrize(
    ("fixed", "binomial", "mean"),
    [(False, False, None), (False, False, 0), (False, True, None), (True, False, None), (True, False, 0)],
)


def problem(rng, fixed=False, binomial=False, mean=None, n=60, m=12, s="mvr"):
    cov = oracle.autoregressive(m, 0.6)
    X = oracle.draw(np.zeros(m), cov, np.inf, rng, n)
    y = X[:, 1:5] @ [0.8, -0.8, 0.8, 0.8] + rng.normal(size=n)
    data = read_data(X, y > 0 if binomial else y, cov=None if fixed else cov, mean=mean, fixed=fixed, binomial=binomial)
    return Recipe(data, Maker(data, read_s(s, data)), penalty=0.03 if binomial else 0.08)


def changed(data, j, change):
    return (
        data._replace(y=data.y + change)
        if data.fixed
        else data._replace(X=data.X + np.outer(change, np.eye(data.X.shape[1])[j]))
    )


@pytest.mark.parametrize("s", ["mvr", "sdp", "maxent", "equicorrelated", [0.1, 0.2, 0.3, 0.2, 0.1]])
@pytest.mark.parametrize(("fixed", "n", "tolerance"), [(False, 100_000, 5 * np.sqrt(2 / 100_000)), (True, 11, 1e-7)])
def test_the_joint_covariance(s, fixed, n, tolerance):
    rng = np.random.default_rng(0)
    data, maker, *_ = problem(rng, fixed, n=n, m=5, s=s if isinstance(s, str) or not fixed else np.divide(s, 10))
    both, across = np.hstack([data.X, maker.draw(data.X, rng)]), data.correlations - np.diag(maker.s)
    np.testing.assert_allclose(
        both.T @ both / n, np.block([[data.correlations, across], [across, data.correlations]]), atol=tolerance
    )
    assert maker.s.max() > 0.01 and np.abs(both.mean(axis=0)).max() < 1e-12


@pytest.mark.parametrize("binomial", [False, True])
@pytest.mark.parametrize(("n", "s"), [(60, "mvr"), (10, "mvr"), (60, 1e-4)])
def test_swapping_a_column_with_its_knockoff_flips_the_sign_of_w(binomial, n, s):
    rng = np.random.default_rng(0)
    data, maker, penalty, *_ = problem(rng, binomial=binomial, n=n, s=s)
    X, knockoffs, swapped = data.X, maker.draw(data.X, rng), np.arange(12) % 3 > 0

    def statistics(first, second):
        beta = np.abs(fit_lasso(np.hstack([first, second]), data.y, penalty, binomial=binomial))
        return beta[:12] - beta[12:24]

    W = statistics(X, knockoffs)
    assert W[swapped].any()
    np.testing.assert_allclose(
        statistics(np.where(swapped, knockoffs, X), np.where(swapped, X, knockoffs)),
        np.where(swapped, -W, W),
        atol=1e-5,
    )


def test_the_thresholds_against_knockpy_and_the_definition():
    with warnings.catch_warnings(action="ignore"):
        from knockpy.knockoff_stats import data_dependent_threshhold
    rng, found = np.random.default_rng(0), 0
    for _ in range(500):
        alpha = rng.choice([0.1, 0.25, 0.5])
        W = (rng.normal(size=40) + 3 * (np.arange(40) < rng.integers(20))) * (rng.random(40) < 0.8)
        selected = oracle.step_up(1 / (knockoff_evalues(W[None], alpha, False)[0] + 1e-300), alpha)
        np.testing.assert_array_equal(selected, data_dependent_threshhold(W, fdr=alpha) <= W)
        found += selected.any()
        tied = W.round()
        t = min(
            (
                t
                for t in np.abs(tied[tied != 0])
                if 1 + np.sum(tied <= -t) <= alpha * np.sum(tied >= t) or np.sum(tied >= t) < 1 / alpha
            ),
            default=np.inf,
        )
        np.testing.assert_allclose(
            knockoff_evalues(tied[None], alpha, True)[0], 40 * (tied >= t) / (1 + np.sum(tied <= -t))
        )
    assert found > 200


@DESIGNS
@pytest.mark.parametrize("s", ["mvr", "sdp"])
def test_resampled_statistics_equal_a_fit_from_scratch(fixed, binomial, mean, s):
    """The knockoffs are rebuilt from the same noise. scikit-learn fits squared error, and SciPy the logistic loss."""
    rng = np.random.default_rng(0)
    data, maker, penalty, *_ = recipe = problem(rng, fixed, binomial, mean, s=s)
    copy = Copy(recipe, rng)
    noise = copy.design[:, np.argsort(copy.order)][:, 12:] - data.X @ maker.mixing
    for j in 0, 2:
        changes = draw_changes(data, distil(data, penalty), j, np.array([1e-6, 0.02, 0.7]), rng)
        for change, W in zip(changes, copy.resampled(j, changes, 0), strict=True):
            X, y = changed(data, j, change)[:2]
            design = np.hstack([X, X @ maker.mixing + noise])
            if binomial:
                beta = oracle.logistic_lasso(design, y, penalty)
            else:
                beta = Lasso(penalty, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(design, y).coef_
            np.testing.assert_allclose(W, np.abs(beta[:12]) - np.abs(beta[12:]), atol=1e-5)


@DESIGNS
def test_the_pvalue_of_a_null_is_uniform_and_resampling_reproduces_the_model(fixed, binomial, mean):
    rng, observed, resampled = np.random.default_rng(0), [], []
    for _ in range(600):
        data, _, penalty, *_ = problem(rng, fixed, binomial, mean, n=25, m=6, s=0.0)
        asked, distilled = rng.random(1), distil(data, penalty)
        other = changed(data, 0, draw_changes(data, distilled, 0, asked, rng)[0])
        for rows, each in (observed, data), (resampled, other):
            p = conditional_pvalues(each, distil(each, penalty))
            rows.append(
                [
                    p[0],
                    p[1],
                    p[5],
                    each.X[:, 0] @ each.X[:, 1],
                    each.X[:, 0] @ each.y,
                    each.X[0, 0] + each.y[0],
                    each.y @ each.y,
                ]
            )
        assert resampled[-1][0] == pytest.approx(asked[0], abs=1e-6)
    observed, resampled = np.array(observed), np.array(resampled)
    assert stats.kstest(observed[:, 0], "uniform").pvalue > 0.001
    assert stats.ks_2samp(observed[:300], resampled[300:]).pvalue.min() > 0.001 / 7


def test_a_warm_start_changes_nothing_even_at_the_largest_s():
    rng, cov = np.random.default_rng(0), np.kron(np.eye(10), [[1, 0.6], [0.6, 1]])
    X = oracle.draw(np.zeros(20), cov, np.inf, rng, 100)
    data = read_data(X, X[:, :6].sum(axis=1) + rng.normal(size=100), cov=cov)
    recipe = Recipe(data, Maker(data, read_s(0.8, data)), penalty=0.03)
    changes = draw_changes(data, distil(data, 0.03), 0, rng.random(20), rng)
    cold = [Copy(recipe._replace(data=changed(data, 0, change)), np.random.default_rng(1)).W for change in changes]
    np.testing.assert_allclose(Copy(recipe, np.random.default_rng(1)).resampled(0, changes, 0), cold, atol=1e-5)


def test_the_distilled_statistic_is_its_definition():
    data, _, penalty, *_ = problem(np.random.default_rng(0), mean=0)
    for j, p in enumerate(conditional_pvalues(data, distil(data, penalty))):
        others, cov = np.delete(data.X, j, axis=1), data.correlations
        slopes = np.linalg.solve(np.delete(np.delete(cov, j, 0), j, 1), np.delete(cov[j], j))
        x = (data.X[:, j] - others @ slopes) / np.sqrt(1 - slopes @ np.delete(cov[j], j))
        r = data.y - Lasso(penalty, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(others, data.y).predict(others)
        assert p == pytest.approx(2 * special.ndtr(-abs(r @ x) / np.linalg.norm(r)), rel=1e-5)


@pytest.mark.simulation
@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("p", [0.01, 0.08])
def test_tail_sampling_estimates_the_same_phi_as_plain_sampling(fixed, p):
    rng, alpha = np.random.default_rng(0), 0.25
    recipe = problem(rng, fixed)
    knockoffs = Knockoffs(
        [Copy(recipe, rng) for _ in range(3)],
        distil(recipe.data, recipe.penalty),
        alpha_kn=alpha,
        early=True,
        helpers=Helpers(),
    )
    plan = Plan(alpha, np.zeros(12, dtype=bool), np.array([7]), np.array([1]), np.array([p]))
    sampler = guided_sampler(knockoffs, plan, 0)
    paired = np.subtract(*sampler.draw(5000, rng))
    pvalues = rng.random(80_000)
    evalues = knockoffs.resample(7, pvalues, rng)
    ebh = oracle.step_up(1 / (evalues + 1e-300), alpha)
    plain = 12 / alpha * (ebh[:, 7] | (pvalues <= p)) / (ebh.sum(axis=1) + ~ebh[:, 7]) - evalues[:, 7]
    error = np.hypot(stats.sem(paired), stats.sem(plain))
    assert abs(paired.mean() - plain.mean()) < 3.5 * error and error < 0.05 and paired.max() <= sampler.ceiling
