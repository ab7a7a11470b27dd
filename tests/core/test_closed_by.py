"""Closed BY against a search over all subsets, in exact fractions."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import ebhcc
from ebhcc.core import closed_by


def passes(p, chosen, alpha):
    for size in range(1, len(p) + 1):
        harmonic = sum(Fraction(1, k) for k in range(1, size + 1))
        weights = [Fraction(harmonic * x <= alpha, max(1, math.ceil(size * harmonic * x / alpha))) for x in p]
        for subset in combinations(range(len(p)), size):
            if sum(weights[i] for i in subset) < Fraction(len(chosen.intersection(subset)), len(chosen)):
                return False
    return True


def by_search(p, alpha):
    candidates = ({i for i, x in enumerate(p) if x <= limit} for limit in sorted(set(p), reverse=True))
    return sorted(next((chosen for chosen in candidates if passes(p, chosen, alpha)), ()))


def test_it_equals_a_search_over_all_subsets():
    rng, gains = np.random.default_rng(0), 0
    for _ in range(300):
        # On this grid p-values often tie with each other and with a threshold.
        p = [Fraction(int(600 * x**4), 1200) for x in rng.random(rng.integers(1, 8))]
        result = ebhcc.bh(np.array(p, dtype=float), alpha=0.1, method="closed-by")
        assert result.selected.tolist() == by_search(p, Fraction(1, 10)) and result.fdr_bound == 0.1
        gains += result.rejected.sum() > ebhcc.bh(np.array(p, dtype=float), alpha=0.1, method="by").rejected.sum()
    assert gains > 20


def plain(p, alpha):
    """Only the worst subsets, with no bounds and no skipping."""
    ordered, m = np.sort(p), p.size
    for r in range(np.sum(p <= alpha), 0, -1):
        for s in range(1, m + 1):
            harmonic, inside = np.sum(1 / np.arange(1, s + 1)), np.arange(max(1, s - m + r), min(r, s) + 1)
            sums = np.append(0, np.cumsum((harmonic * ordered <= alpha) / np.ceil(s * harmonic * ordered / alpha)))
            if np.any(sums[r] - sums[r - inside] + sums[m] - sums[m - s + inside] < inside / r - 1e-12):
                break
        else:
            return r
    return 0


@pytest.mark.parametrize(("share", "size"), [(0.1, 3.5), (0.5, 3), (0.95, 2.5), (0, 0)])
def test_the_shortcuts_change_nothing_and_it_contains_by(share, size):
    for seed in range(4):
        p = 2 * stats.norm.sf(abs(np.random.default_rng(seed).normal(size=200) + size * (np.arange(200) < 200 * share)))
        rejected = ebhcc.bh(p, method="closed-by").rejected
        assert (
            rejected.sum() == plain(p, 0.05) and rejected[stats.false_discovery_control(p, method="by") <= 0.05].all()
        )


def test_a_search_that_runs_out_of_work_keeps_by_and_says_so(monkeypatch):
    p = stats.norm.sf(np.random.default_rng(0).normal(size=2000) + 3 * (np.arange(2000) < 1000))
    whole, by = (ebhcc.bh(p, method=method) for method in ("closed-by", "by"))
    monkeypatch.setattr(closed_by, "WORK", 1e4)
    cut = ebhcc.bh(p, method="closed-by")
    assert by.rejected.sum() <= cut.rejected.sum() < whole.rejected.sum()
    assert "larger" in " ".join(cut.notes) and "larger" not in " ".join(whole.notes)


def test_golubs_genes(data_folder):
    data = np.load(data_folder("outcomes") / "golub.npz")
    p = stats.ttest_ind(data["X"][data["y"] == 0], data["X"][data["y"] == 1]).pvalue
    assert [ebhcc.bh(p, alpha=alpha, method="closed-by").rejected.sum() for alpha in (0.05, 0.1)] == [299, 437]


def test_it_is_a_method_wherever_by_is():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4)).cumsum(axis=1)
    table = {
        "y": X[:, 0] + np.arange(60) % 3,
        "g": np.arange(60) % 3,
        "x": X[:, 1],
        "yes": X[:, 0] > np.arange(60) % 3 - 1,
    }
    for call in [
        lambda **method: ebhcc.ztest([4, 3.5, 2.1], np.eye(3), **method),
        lambda **method: ebhcc.ttest([4, 3.5, 2.1], 50, np.eye(3), **method),
        lambda **method: ebhcc.lmtest(X[:, 1:], X[:, 0], **method),
        lambda **method: ebhcc.model_test("y ~ g + x", table, **method),
        lambda **method: ebhcc.graph_test(X, **method),
        lambda **method: ebhcc.compare_groups(table, "y", "g", **method),
        lambda **method: ebhcc.compare_groups(table, "yes", "g", family="binomial", **method),
        lambda **method: ebhcc.compare_groups(table, "y", "g", family="rank", rng=0, **method),
        lambda **method: ebhcc.compare_outcomes(X, table["y"], **method),
    ]:
        result = call(method="closed-by")
        assert (result.method, result.fdr_bound) == ("closed-by", 0.05) and result.rejected.any()
        assert np.array_equal(result.rejected, ebhcc.bh(call(method="by").pvalues, method="closed-by").rejected)
