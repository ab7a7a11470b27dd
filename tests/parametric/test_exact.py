"""The compiled calibration against plain integration, and the resampling formulas against the model."""

import mpmath
import numpy as np
import pytest
from oracles import definitions as oracle
from scipy import sparse, stats

import ebhcc
from ebhcc.parametric.laws.ratios import log_evalue
from ebhcc.parametric.laws.tails import null_law
from ebhcc.parametric.zt.paths import make_span, size_range


def run(statistics, df, cov, **options):
    return ebhcc.ztest(statistics, cov, **options) if df == np.inf else ebhcc.ttest(statistics, df, cov, **options)


def compare_with_grid(statistics, df, correlations, **options):
    """Check one problem, given densely and sparsely. Returns the costs."""
    costs, errors, boosted = oracle.boost(statistics, df, correlations, **options)
    clear = ~(np.abs(costs - 1) <= errors)
    for cov in correlations, sparse.csr_array(correlations):
        rough, fine = (run(statistics, df, cov, precision=precision, **options) for precision in (None, 1e-7))
        np.testing.assert_allclose(rough.boosted_evalues[clear], boosted[clear], rtol=1e-12)
        np.testing.assert_array_equal(rough.boosted_evalues, fine.boosted_evalues)
        rough_table, fine_table = rough.to_frame(), fine.to_frame()
        for bound in "cost_lower", "cost_upper":
            np.testing.assert_array_equal(fine_table[bound].isna(), np.isnan(costs))
            assert not (np.abs(fine_table[bound] - costs) > errors).any()
        assert not (rough_table.cost_lower > fine_table.cost_upper * (1 + 1e-12)).any()
        assert not (rough_table.cost_upper < fine_table.cost_lower * (1 - 1e-12)).any()
        with np.errstate(divide="ignore"):
            np.testing.assert_array_equal(rough.rejected, oracle.step_up(1 / rough.boosted_evalues, options["alpha"]))
    return costs[~np.isnan(costs)]


@pytest.mark.simulation
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize("df", [np.inf, 4, 30])
@pytest.mark.parametrize("method", ["guided", "cc", "dbh", "dby"])
def test_every_boosted_evalue_agrees_with_a_fine_grid(method, df, alternative):
    rng = np.random.default_rng([*method.encode(), *f"{df}{alternative}".encode()])
    costs = []
    for density, effects_vary in (1, False), (1, True), (0.15, False), (0.15, True):
        m = rng.integers(6, 15)
        correlations = oracle.random_correlations(m, rng, density)
        signs = {"greater": 1, "less": -1, "two-sided": rng.choice([-1, 1], size=m)}[alternative]
        statistics = oracle.draw(signs * rng.uniform(1, 4, size=m) * (np.arange(m) % 3 > 0), correlations, df, rng)
        effect = rng.uniform(0.7, 5, size=m if effects_vary else None)
        options = {"method": method, "alternative": alternative, "effect": effect, "alpha": rng.choice([0.05, 0.2])}
        costs.extend(compare_with_grid(statistics, df, correlations, **options))
    assert len(costs) >= 2


@pytest.mark.parametrize("effect", [1.5, np.linspace(0.5, 3, 8)])
@pytest.mark.parametrize("df", [np.inf, 1])
@pytest.mark.parametrize("method", ["guided", "cc", "dbh"])
@pytest.mark.usefixtures("both_ways")
def test_a_large_alpha_reaches_into_the_wrong_tail(method, df, effect):
    rng = np.random.default_rng(1)
    correlations = oracle.random_correlations(8, rng, 0.3)
    statistics = np.array([2.0, 1.2, 0.8, 0.4, 0.1, -0.1, -0.4, -1.5])
    options = {"method": method, "alternative": "greater", "effect": effect, "alpha": 0.7}
    assert compare_with_grid(statistics, df, correlations, **options).size


@pytest.mark.slow
@pytest.mark.parametrize("df", [np.inf, 8])
@pytest.mark.parametrize("effect", [3.0, np.linspace(1, 5, 1500)])
@pytest.mark.parametrize("method", ["guided", "cc", "dbh"])
def test_sparse_shortcuts_agree_with_dense_columns_at_scale(method, effect, df):
    rng, m = np.random.default_rng(2), 1500
    band = sparse.diags_array([0.2, -0.5, 1, -0.5, 0.2], offsets=[-2, -1, 0, 1, 2], shape=(m, m))
    statistics = rng.normal(size=m) + 4.5 * (rng.uniform(size=m) < 0.1)
    first, second = (
        run(statistics, df, cov, method=method, effect=effect, precision=1e-3).to_frame()
        for cov in (band, band.toarray())
    )
    assert first.cost_upper.count() > 20
    assert first.status.equals(second.status)
    np.testing.assert_allclose(first.cost_upper, second.cost_upper, atol=1e-3, rtol=0)


@pytest.mark.parametrize("df", [np.inf, 6])
def test_resampling_reproduces_the_model(df):
    """Data from the model, with statistic 0 redrawn by the package's formula, must again be data from the model."""
    rng, runs = np.random.default_rng(3), 20_000
    correlations = np.array([[1, 0.7, -0.5], [0.7, 1, -0.2], [-0.5, -0.2, 1]])
    scales, law = np.array([3.0, 0.5, 2.0]), null_law(df, False)

    def simulate():
        numerators = rng.multivariate_normal([0, 1, -4], correlations * np.outer(scales, scales), size=runs)
        noise = np.ones((runs, 1)) if df == np.inf else np.sqrt(np.mean(rng.normal(size=(runs, df)) ** 2, axis=1))
        return numerators / scales / noise.reshape(runs, 1)

    observed, fresh, y = simulate(), simulate(), stats.t.ppf(rng.uniform(size=runs), df)
    redrawn = np.array(
        [
            [
                size_range(t[k] - c * t[0], c, make_span(new, new, t[0], law), False)[0]
                for k, c in enumerate(correlations[0])
            ]
            for t, new in zip(observed, y, strict=True)
        ]
    )
    summaries = [
        *(lambda t, direction=direction: t @ direction for direction in [*np.eye(3), *rng.normal(size=(5, 3))]),
        lambda t: np.abs(t[:, 0] * t[:, 2]),
        lambda t: t[:, 2] / np.sqrt(1 + t[:, 0] ** 2),
    ]
    assert min(stats.ks_2samp(f(redrawn), f(fresh)).pvalue for f in summaries) > 0.001 / len(summaries)
    if df < np.inf:  # the same comparison sees it when the stretch is left out
        unstretched = observed + np.outer(y - observed[:, 0], correlations[0])
        assert min(stats.ks_2samp(f(unstretched), f(fresh)).pvalue for f in summaries) < 1e-6


def test_resampling_equals_refitting_a_rotated_response():
    """Moving y on the sphere that S_j leaves, and refitting, gives the statistics that the formula predicts."""
    rng, n, m = np.random.default_rng(4), 12, 4
    X = rng.normal(size=(n, m)) @ rng.normal(size=(m, m))
    y = X[:, 1] + rng.normal(size=n)
    inverse = np.linalg.inv(X.T @ X)
    slopes = inverse[0] / np.sqrt(inverse[0, 0] * inverse.diagonal())

    def statistics(response):
        estimates, residual, *_ = np.linalg.lstsq(X, response)
        return estimates / np.sqrt(inverse.diagonal() * residual / (n - m))

    others = X[:, 1:] @ np.linalg.pinv(X[:, 1:])
    t = statistics(y)
    for _ in range(20):
        direction = (np.eye(n) - others) @ rng.normal(size=n)
        moved = statistics(others @ y + direction * np.linalg.norm(y - others @ y) / np.linalg.norm(direction))
        span = make_span(moved[0], moved[0], t[0], null_law(n - m, False))
        predicted = [size_range(t[k] - slopes[k] * t[0], slopes[k], span, False)[0] for k in range(m)]
        np.testing.assert_allclose(predicted, moved, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("df", [1, 2.5, 24, 566, 20_000])
def test_t_likelihood_ratio_against_high_precision(df):
    def exact(t, a):
        k, w = mpmath.mpf(df) + 1, a * t / mpmath.sqrt(df + mpmath.mpf(t) ** 2)
        odd = w * mpmath.sqrt(2) * mpmath.rf(k / 2, 0.5) * mpmath.hyp1f1((k + 1) / 2, 1.5, w**2 / 2)
        return mpmath.exp(-(mpmath.mpf(a) ** 2) / 2) * (mpmath.hyp1f1(k / 2, 0.5, w**2 / 2) + odd)

    with mpmath.workdps(800):
        for t in -60.0, -3.0, -0.4, 0.0, 0.7, 8.45, 60.0:
            for a in 0.2, 3.0, 13.1:
                ratios = {False: exact(t, a), True: (exact(t, a) + exact(-t, a)) / 2}
                for two_sided, ratio in ratios.items():
                    computed = log_evalue(abs(t) if two_sided else t, a, null_law(df, two_sided))
                    assert computed == pytest.approx(float(mpmath.log(ratio)), abs=1e-11, rel=1e-13)
