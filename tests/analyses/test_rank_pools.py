"""The cost of a rank test against every deal, and its random pools against exact laws."""

from itertools import combinations

import numpy as np
import pytest
from oracles import boosted_by as oracle
from scipy import stats

import ebhcc

DRAWS = 20_000


def ranks(samples, **options):
    data = {"g": np.repeat(range(len(samples)), list(map(len, samples))), "y": np.concatenate(samples)}
    return ebhcc.compare_groups(data, "y", "g", family="rank", rng=0, **options).to_frame()


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize("pooled", [np.arange(9.0), np.array([0.0, 0, 0, 1, 1, 2, 4, 4, 7])], ids=["no ties", "ties"])
def test_the_cost_is_the_mean_payout_over_every_deal(pooled, alternative):
    alpha, m = 0.4, 6
    rows = [list(each) for each in combinations(range(9), 4)]
    groups = [np.array([np.delete(pooled, each) for each in rows]), pooled[rows]]
    groups += [np.tile(other, (len(rows), 1)) for other in ([6.5, 8, 9, 10], [-2, -1, 0, 2.5])]
    tests = (stats.mannwhitneyu(b, a, True, alternative, 1, "asymptotic") for a, b in combinations(groups, 2))
    pvalues = np.transpose([each.pvalue for each in tests])
    kept, sizes = (each[:, 0] for each in oracle.standing(pvalues, alpha))
    order, payouts, statuses = pvalues[:, 0] / sizes + 10 * ~kept, m / alpha / sizes, set()
    for deal in np.unique(order, return_index=True)[1]:
        found = ranks([each[deal] for each in groups], alpha=alpha, alternative=alternative).iloc[0]
        cost = np.mean(payouts * (order <= order[deal] * (1 + 1e-13)))
        statuses.add(found.status)
        if found.status != "untested":
            assert found.cost_lower == pytest.approx(cost)
            assert found.boosted_evalue == pytest.approx(payouts[deal] * (cost <= 1))
    assert {"boosted", "refused"} <= statuses


def untied(size, shift):
    """Two groups, and the exact chance of as high a rank sum."""
    a, b = np.linspace(0, 1, 150 - size), np.linspace(0.001, 0.999, size) + shift
    return a, b, stats.mannwhitneyu(b, a, alternative="greater", method="exact").pvalue


def yes_or_no(size, ones):
    a, b = 1.0 * (np.arange(300 - size) < 60 - ones), 1.0 * (np.arange(size) < ones)
    return a, b, stats.hypergeom.sf(ones - 1, 300, 60, size)


@pytest.mark.parametrize(
    ("kind", "size", "signal"), [(untied, 12, 0.13), (untied, 138, 0.13), (yes_or_no, 100, 25), (yes_or_no, 200, 45)]
)
def test_a_random_pool_of_many_rows_has_the_exact_law_and_only_all_of_it_boosts(kind, size, signal):
    """A single comparison costs its permutation p-value over alpha. Rows are dealt 64 at a time."""
    *samples, exact = kind(size, signal)
    estimate = pytest.approx(exact, abs=4 * (exact / DRAWS) ** 0.5)
    assert 0.03 < exact < 0.15
    assert ranks(samples, alternative="greater", method="by").pvalue.item() == estimate
    passed, failed = (ranks(samples, alternative="greater", alpha=exact * factor).iloc[0] for factor in (1.25, 0.8))
    assert passed.status == "boosted" and passed.draws == DRAWS and passed.cost_upper * exact * 1.25 == estimate
    assert failed.status == "refused" and failed.boosted_evalue == 0


def test_the_observed_deal_is_a_member_of_a_random_pool():
    apart = [np.arange(40.0), np.arange(40.0, 80)]  # no other of the 1e23 deals will be drawn that is so extreme
    assert ranks(apart, method="by").pvalue.item() == pytest.approx(1 / (DRAWS + 1))
    assert ranks(apart).cost_upper.item() == pytest.approx(1 / (DRAWS + 1) / 0.05)
