"""Other people's data: Fithian and Lei's HIV results, and a nearly singular linkage matrix."""

import numpy as np
import pandas as pd
import pytest
from oracles import definitions as oracle
from scipy import stats

import ebhcc
from ebhcc.datasets.hiv import load_hiv


@pytest.fixture(scope="module")
def hiv(data_folder):
    return data_folder("hiv"), load_hiv()


def test_all_published_hiv_sets(hiv):
    folder, drugs = hiv
    published = pd.read_csv(folder / "published_rejections.csv", keep_default_na=False)
    assert len(published) == 56
    for row in published.itertuples():
        result = ebhcc.lmtest(*drugs[row.drug], intercept=False, alpha=row.alpha, method=row.method.lower(), gamma=0.9)
        assert set(result.selected) == set(row.rejected.split()), (row.drug, row.alpha, row.method)


def far_tail(t, df, correlations, j, alpha):
    """What the published expectation leaves out: p-values below 0.05 alpha / m, the default `eps` of R's dbh."""
    m = len(t)
    edges = np.geomspace(0.05 * alpha / m / 2, 1e-13, 400)
    y, weights = stats.t.isf(np.sqrt(edges[1:] * edges[:-1]), df), np.tile(-np.diff(edges), 2)
    pvalues = oracle.pvalues(oracle.resample(t, df, correlations, j, np.r_[y, -y]), df, "two-sided")
    return m * np.sum(weights / (oracle.step_up(pvalues, 0.9 * alpha) | (np.arange(m) == j)).sum(axis=1))


@pytest.mark.slow
def test_published_hiv_expectations(hiv):
    """With the far tail added back, all 546 agree to 1e-6. Without it, all but one agree to 3e-4."""
    folder, drugs = hiv
    published = pd.read_csv(folder / "published_dbh_expectations.csv")
    assert len(published) == 546
    beyond = {}
    for (drug, alpha), rows in published.groupby(["drug", "alpha"]):
        X, y = drugs[drug]
        table = ebhcc.lmtest(X, y, intercept=False, alpha=alpha, method="dbh", gamma=0.9, precision=1e-7).to_frame()
        cov = np.linalg.inv(X.T @ X)
        correlations = cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
        for row in rows.itertuples():
            j = X.columns.get_loc(row.mutation)
            gaps = alpha * table[["cost_lower", "cost_upper"]].iloc[j] - row.m_times_expectation
            tail = far_tail(table.statistic.to_numpy(), len(X) - X.shape[1], correlations, j, alpha)
            np.testing.assert_allclose(gaps, tail, rtol=0, atol=1e-6)
            if gaps.abs().max() > 3e-4:
                beyond[drug, alpha, row.mutation] = tail
    assert beyond == {("ATV", 0.2, "P79.D"): pytest.approx(3.02e-4, abs=1e-6)}


@pytest.mark.simulation
@pytest.mark.parametrize("method", ["guided", "cc", "dbh"])
def test_linkage_data_agree_with_a_fine_grid(data_folder, method):
    with np.load(data_folder("ld") / "summary_consistency.npz") as data:
        z, R = data["z"], data["R"]
    options = {"method": method, "alternative": "two-sided", "effect": 3.0, "alpha": 0.05}
    result = ebhcc.ztest(z, R, precision=1e-6, **options)
    table = result.to_frame()
    assert result.rejected.any() and not (table.status == "undecided").any()
    costs, errors, boosted = oracle.boost(z, np.inf, R, points=2000, **options)
    np.testing.assert_array_equal(table.cost_upper.isna(), np.isnan(costs))
    assert not (np.abs(table.cost_upper - costs) > errors).any()
    clear = ~(np.abs(costs - 1) <= errors)
    np.testing.assert_allclose(result.boosted_evalues[clear], boosted[clear])


def test_linkage_data_survive_rounding_and_keep_the_fdr(data_folder):
    with np.load(data_folder("ld") / "summary_consistency.npz") as data:
        z, R = data["z"], data["R"]
    rounded = R.round(3)
    assert np.linalg.eigvalsh(rounded)[0] < 0
    assert (ebhcc.ztest(z, rounded).rejected >= ebhcc.ztest(z, R, method="ebh").rejected).all()
    draws = oracle.draw(np.zeros(len(z)), R, np.inf, np.random.default_rng(0), runs=2000)
    errors = [ebhcc.ztest(draw, R).rejected.any() for draw in draws]
    assert 0 < np.mean(errors) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 2000)
