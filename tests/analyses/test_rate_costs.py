"""The bounds that the integrator gives for rates, against every way to share two arms' successes."""

from itertools import combinations

import numpy as np
import pytest
from oracles import boosted_by as oracle
from scipy import stats

import ebhcc
from ebhcc.analyses.groups import resampled_rates
from ebhcc.core.runtime.compiled import in_python
from ebhcc.parametric.integrator.intervals import Cell
from ebhcc.parametric.laws.tails import null_law

FIRST, SECOND = np.transpose(list(combinations(range(4), 2)))


def shared(x, n, a, b, alternative="two-sided"):
    """For each count of arm b: that count, its chance, and all Fisher's p-values."""
    total = x[a] + x[b]
    u = np.arange(max(total - n[a], 0), min(total, n[b]) + 1)
    counts = np.tile(x, (u.size, 1))
    counts[:, a], counts[:, b] = total - u, u
    law = n[FIRST] + n[SECOND], counts[:, FIRST] + counts[:, SECOND], n[SECOND]
    upper, lower = stats.hypergeom.sf(counts[:, SECOND] - 1, *law), stats.hypergeom.cdf(counts[:, SECOND], *law)
    pvalues = upper if alternative == "greater" else np.minimum(2 * np.minimum(upper, lower), 1)
    return u, stats.hypergeom.pmf(u, n[a] + n[b], total, n[b]), pvalues


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_the_bounds_hold_the_cost_of_enumeration(alternative):
    rng, alpha, statuses = np.random.default_rng(0), 0.21, set()
    for _ in range(40):
        n = rng.integers(5, 30, 4)
        x = rng.binomial(n, rng.choice([0.3, 0.6], 4))
        options = {"family": "binomial", "trials": "n", "alpha": alpha, "alternative": alternative}
        found = ebhcc.compare_groups({"g": range(4), "x": x, "n": n}, "x", "g", **options).to_frame()
        for j, row in found.reset_index().dropna(subset="cost_upper").iterrows():
            u, chances, pvalues = shared(x, n, FIRST[j], SECOND[j], alternative)
            cost = oracle.cost(pvalues[u == x[SECOND[j]]][0], pvalues, chances, j, alpha)
            assert row.cost_lower - 1e-9 <= cost <= row.cost_upper + 1e-9
            assert (row.status == "boosted") == (cost <= 1)
            statuses.add(row.status)
    assert statuses == {"boosted", "refused"}


def test_the_range_of_a_two_sided_statistic_covers_a_change_of_sign_inside_the_cell():
    x, n = np.array([3, 9, 5, 8]), np.array([12, 14, 11, 13])
    u, _, pvalues = shared(x, n, 0, 1)
    split = resampled_rates.Split(resampled_rates.Arms(1.0 * x, 1.0 * n, FIRST, SECOND), 0, 1, 12.0)
    for near, far in combinations(range(0, u.size, 2), 2):
        cell = Cell(1.0, float(u[near]), float(u[far]), 1.0, 0.0)
        for k, sizes in enumerate(stats.norm.isf(pvalues[near : far + 1].T / 2)):
            low, high = in_python(resampled_rates._range, split, FIRST[k], SECOND[k], cell, null_law(np.inf, True))
            assert low - 1e-9 <= sizes.min() and sizes.max() <= high + 1e-9
