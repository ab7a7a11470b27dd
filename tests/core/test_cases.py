"""Small inputs at the edges, each with its right answer. Any warning fails a test."""

import numpy as np
import pytest
from oracles import definitions as oracle
from scipy import stats

import ebhcc

METHODS = ["guided", "cc", "ebh", "dbh", "dby", "bh", "by"]


def test_an_evalue_exactly_on_the_threshold():
    assert ebhcc.ebh([30, 0, 0], alpha=0.1).selected.tolist() == [0]


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.3])
def test_k_evalues_exactly_on_their_threshold(alpha):
    for m in range(1, 61):
        for k in range(1, m + 1):
            assert ebhcc.ebh([m / (alpha * k)] * k + [0] * (m - k), alpha=alpha).selected.tolist() == list(range(k))


def test_zero_and_infinite_evalues():
    assert not ebhcc.ebh([0.0, -0.0, 5e-324]).rejected.any()
    assert ebhcc.ebh([0, np.inf, 1]).selected.tolist() == [1]
    assert ebhcc.bh([1, 0, 0.5]).selected.tolist() == [1]


@pytest.mark.parametrize("method", METHODS)
def test_no_hypotheses(method):
    for result in (
        ebhcc.ebh([]),
        ebhcc.bh([], method="by"),
        ebhcc.ztest([], [], method=method),
        ebhcc.ztest([np.nan], [[1]], method=method, nan_policy="omit"),
        ebhcc.ttest([], 5, np.empty((0, 0)), method=method, effect=[]),
        ebhcc.lmtest(np.empty((5, 0)), np.arange(5), method=method),
    ):
        assert result.selected.size == 0 and not result.to_frame().rejected.any()
        assert "no hypotheses" in repr(result)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "ebh"])
@pytest.mark.parametrize("df", [3, np.inf])
@pytest.mark.parametrize(("alternative", "tails"), [("greater", 1), ("two-sided", 2)])
def test_one_hypothesis_is_a_plain_test(method, df, alternative, tails):
    for p in 1e-9, 0.01, 0.0499999, 0.0500001, 0.4:
        result = ebhcc.ttest([stats.t.isf(p / tails, df)], df, [[1]], method=method, alternative=alternative)
        assert result.rejected[0] == (p < 0.05)


def test_one_evalue_or_pvalue_is_a_plain_test():
    assert [ebhcc.ebh([e]).rejected[0] for e in (19.99, 20)] == [False, True]
    assert [ebhcc.bh([p], method="by").rejected[0] for p in (0.0501, 0.05)] == [False, True]


@pytest.mark.parametrize("method", METHODS)
def test_all_significant(method):
    cov = oracle.autoregressive(20, -0.6)
    assert ebhcc.ztest(np.full(20, 6), cov, method=method).rejected.all()
    assert ebhcc.ttest(np.full(20, -9), 30, cov, method=method).rejected.all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("huge", [60, 1e4, 1e200])
def test_huge_statistics(method, huge):
    values, cov = [huge, 0.1, -huge, 4], oracle.autoregressive(4, 0.5)
    for result in ebhcc.ztest(values, cov, method=method), ebhcc.ttest(values, 50, cov, method=method):
        assert result.selected.tolist() == [0, 2, 3]
        assert not np.isnan([result.evalues, result.pvalues]).any()


@pytest.mark.parametrize("method", ["guided", "cc"])
@pytest.mark.parametrize("effect", [1e-3, 80.0])
def test_a_hopeless_effect_is_still_boosted(method, effect):
    assert ebhcc.ztest([4, 0.3], np.eye(2), method=method, effect=effect).selected.tolist() == [0]
    assert ebhcc.ttest([5, 0.3], 20, np.eye(2), method=method, effect=effect).selected.tolist() == [0]


@pytest.mark.parametrize("method", ["guided", "cc", "dbh"])
@pytest.mark.parametrize("df", [6, np.inf])
@pytest.mark.parametrize(
    "cov",
    [
        [[1, 1, 0], [1, 1, 0], [0, 0, 1]],
        [[1, -1, 1], [-1, 1, -1], [1, -1, 1]],
        [[1, 0.9, 0.6], [0.9, 1, 0.9], [0.6, 0.9, 1]],
    ],
)
def test_singular_and_indefinite_correlations(method, df, cov):
    t = np.array([2.9, 2.9 * np.sign(cov[0][1]), 2.9])
    options = {"method": method, "alternative": "two-sided", "effect": 1.5, "alpha": 0.1}
    assert np.linalg.eigvalsh(cov)[0] < 1e-12
    result = ebhcc.ttest(t, df, cov, **options)
    np.testing.assert_allclose(result.boosted_evalues, oracle.boost(t, df, np.array(cov), **options)[2])
    assert result.rejected.any()


@pytest.mark.parametrize("df", [1e12, 1e17, 1e308])
def test_very_many_degrees_of_freedom_give_the_z_test(df):
    t, z = ebhcc.ttest([9, 2.3], df, np.eye(2)), ebhcc.ztest([9, 2.3], np.eye(2))
    np.testing.assert_allclose(
        [t.evalues, t.pvalues, t.boosted_evalues], [z.evalues, z.pvalues, z.boosted_evalues], rtol=1e-7
    )


def test_noncentral_t_density():
    (e,) = ebhcc.ttest([-3], 566, [[1]], alternative="greater", effect=3).evalues
    assert np.log(e) + stats.t.logpdf(-3, 566) == pytest.approx(-18.78998866, abs=1e-8)
    assert 0 < ebhcc.ttest([8.45], 24, [[1]], effect=13.1).evalues[0] < np.inf
