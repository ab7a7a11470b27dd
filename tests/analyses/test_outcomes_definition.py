"""`compare_outcomes` against its definition. These are quick; the simulations of its proof are not."""

import numpy as np
import pytest
from oracles import outcomes as oracle

import ebhcc
from ebhcc.analyses.outcomes.band import make_band


@pytest.mark.parametrize("tails", [1, 2])
@pytest.mark.parametrize(("m", "alpha", "df"), [(1, 0.05, 12), (40, 0.2, 20), (20_000, 0.05, 12), (500, 0.9, 400)])
def test_the_common_covariance_covers_that_of_the_estimates_throughout_the_band(m, alpha, df, tails):
    V = make_band(m, alpha, df, tails).V
    for r in oracle.cosine(np.geomspace(0.02 * alpha / m, alpha, 30) / tails, df):
        assert np.linalg.eigvalsh(V - np.linalg.inv([[1, r], [r, 1]])).min() > -1e-9 * V.max()


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_values_costs_and_budgets_are_those_of_the_definition(alternative):
    rng, (n, m), alpha = np.random.default_rng(0), (22, 120), 0.2
    x = np.arange(n) % 2
    table = rng.normal(size=(n, m)) + np.outer(rng.normal(size=n), rng.normal(size=m) / 2)
    table += np.outer(x, np.linspace(-2, 2, m))
    table[:, 15:25] = -table[:, 5:15]  # a copy of the tested outcome must not count for its budget
    table *= rng.lognormal(size=m)
    found = ebhcc.compare_outcomes(table, x, alpha=alpha, alternative=alternative).to_frame()
    V = make_band(m, alpha, n - 2, 2 if alternative == "two-sided" else 1).V
    band = found.dropna(subset="budget")
    expected = [oracle.one_test(table, x, j, V, alpha, alternative) for j in band.index]
    np.testing.assert_allclose(band[["boosted_evalue", "cost", "budget"]], expected, rtol=1e-9)
    assert set(band.status) == {"boosted", "refused"}
    rest = found.drop(band.index)
    np.testing.assert_allclose(rest.boosted_evalue, (rest.pvalue <= 0.02 * alpha / m) * m / alpha)
