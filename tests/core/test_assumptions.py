"""Ordinary practices that leave the FDR uncontrolled, each of which the displayed assumption must rule out."""

from types import SimpleNamespace

import numpy as np
import pytest

import ebhcc

M, RUNS = 100, 100


def nulls(rng):
    return rng.normal(size=M)


def top_hits(rng):
    return ebhcc.ztest(np.sort(nulls(rng))[-3:], np.eye(3))


def small_p_values_only(rng):
    p = rng.uniform(size=M)
    return ebhcc.bh(p[p < 0.02], method="by")


def small_e_values_left_blank(rng):
    return ebhcc.ebh(np.where(rng.uniform(size=M) < 0.02, 50, np.nan), nan_policy="omit")


def small_statistics_left_blank(rng):
    z = nulls(rng)
    return ebhcc.ztest(np.where(abs(z) > 2, z, np.nan), np.eye(M), nan_policy="omit")


def screened_columns(rng):
    X, y = rng.normal(size=(50, M)), rng.normal(size=50)
    return ebhcc.lmtest(X[:, np.argsort(abs(y @ X))[-2:]], y)


def rows_missing_by_y(rng):
    X, y = rng.normal(size=(200, 2)), rng.normal(size=200)
    return ebhcc.lmtest(X, np.where(y > X[:, 0], np.nan, y), nan_policy="omit")


def intercept_left_out(rng):
    return ebhcc.lmtest(rng.normal(1, size=(50, 2)), rng.normal(3, size=50), intercept=False)


@pytest.mark.parametrize(
    ("analysis", "condition"),
    [
        (top_hits, "hypotheses and settings were chosen without looking at the data"),
        (small_p_values_only, "hypotheses and settings were chosen without looking at the data"),
        (small_e_values_left_blank, "missing for reasons unrelated to the results"),
        (small_statistics_left_blank, "missing for reasons unrelated to the results"),
        (screened_columns, "columns and settings were chosen without looking at y"),
        (rows_missing_by_y, "whether a row is complete does not depend on its y"),
        (intercept_left_out, "through the origin"),
    ],
)
def test_a_practice_that_breaks_the_bound_is_ruled_out(analysis, condition):
    """Every hypothesis is null, so the FDR is the chance of any selection."""
    rng = np.random.default_rng(0)
    results = [analysis(rng) for _ in range(RUNS)]
    selecting, bound = [result for result in results if result.rejected.any() and result.fdr_bound], 0.05
    assert len(selecting) / RUNS > bound + 4 * np.sqrt(bound * (1 - bound) / RUNS)
    assert all(condition in result.assumption for result in selecting)


def test_a_condition_appears_only_where_it_is_needed():
    assert "missing" not in ebhcc.ebh([1, 2], nan_policy="omit").assumption
    assert "without looking" not in ebhcc.bh([0.1]).assumption
    for alternative, alpha, method, needed in [
        ("greater", 0.2, "cc", True),
        ("greater", 0.1, "cc", False),
        ("greater", 0.2, "ebh", False),
        ("two-sided", 0.2, "cc", False),
    ]:
        result = ebhcc.ztest([3], [[1]], alternative=alternative, alpha=alpha, method=method)
        assert ("exactly 0" in result.assumption) == needed


def test_the_model_is_spelled_out():
    z, t = ebhcc.ztest([3], [[1]]), ebhcc.ttest([3], 9, [[1]])
    assert all("not estimated, and with the same signs" in result.assumption for result in (z, t))
    assert "variances 1" in t.assumption and "independent variance estimate" in t.assumption
    own = ebhcc.boost(SimpleNamespace(evalues=[99], resample=print), rng=0).assumption
    assert all(words in own for words in ("independent draws", "whatever the others are", "without looking"))
