"""Finite sums and the step from costs to a selection, against exact fractions."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from oracles.conformal import ebh

from ebhcc.calibration.rules import Standing
from ebhcc.calibration.selection import from_costs
from ebhcc.calibration.sums import Cost, resample_cost


def test_the_cost_is_that_of_exact_arithmetic_where_quotients_tie():
    assert 0.3 / 3 < 0.1
    members = list(product([True, False], range(1, 8), (Fraction(k, 10) for k in range(1, 11))))
    kept, sizes, pvalues = np.array(members, dtype=float).T
    resamples = Standing(kept > 0, sizes, pvalues / sizes)
    places = [(not keeps, p / size) for keeps, size, p in members]
    for k, place in enumerate(places):
        exact = sum(Fraction(1, size) for (_, size, _), other in zip(members, places, strict=True) if other <= place)
        observed = Standing(*(each[k] for each in resamples))
        found = resample_cost(0, observed, [(resamples, 1 / len(members))], m=7, alpha=0.5)
        assert found.lower == pytest.approx(float(14 * exact / len(members)))


@pytest.mark.parametrize("count", [5, 10, 11, 30])
def test_a_sum_stops_early_only_to_refuse(count):
    """Each batch costs a tenth."""
    standing = Standing(np.array(False), np.array(1), np.array(0.01))
    batches = iter([(standing, 0.01)] * count)
    cost = resample_cost(0, standing, batches, m=1, alpha=0.1)
    assert cost.lower - 1e-12 <= count / 10 <= cost.upper + 1e-12
    assert len(list(batches)) == max(count - 11, 0)
    result = from_costs(
        np.array([0.01]), [cost], alpha=0.1, method="mine", assumption="", rival=("BY", np.ones(1, bool))
    )
    assert result.rejected.item() == (count <= 10)


def test_the_selection_is_ebh_on_the_mean_payouts_of_the_upper_bounds_that_fit():
    rng, m, dropped = np.random.default_rng(0), 6, set()
    for _ in range(100):
        costs, values = [], [Fraction(0)] * m
        for j in range(m):
            for _ in range(count := int(rng.integers(3))):
                size, upper, budget = rng.integers(1, [5, 5, 7]).tolist()
                costs.append(Cost(j, size, 0.0, upper / 3, budget / 3))
                values[j] += Fraction(10 * m * (upper <= budget), size * count)
        result = from_costs(np.ones(m), costs, alpha=0.1, method="mine", assumption="", rival=("BY", np.zeros(m, bool)))
        np.testing.assert_allclose(result.boosted_evalues, np.array(values, float))
        assert set(result.selected) == ebh(values, Fraction(1, 10))
        dropped.add(np.count_nonzero(values) > result.rejected.sum())
    assert dropped == {True, False}
