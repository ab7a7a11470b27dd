"""Adjusted p-values, and tables of p-values or e-values as one family."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy.stats import false_discovery_control
from statsmodels.stats.multitest import multipletests

import ebhcc


@given(st.lists(st.floats(0, 1) | st.sampled_from([0.01, 0.05, np.nan]), min_size=1), st.sampled_from(["bh", "by"]))
def test_they_are_those_of_scipy_and_statsmodels(values, method):
    p = np.array([*values, 0.02])
    result, present = ebhcc.bh(p, method=method, nan_policy="omit"), ~np.isnan(p)
    adjusted = result.adjusted_pvalues
    for truth in (
        false_discovery_control(p[present], method=method),
        multipletests(p[present], method=f"fdr_{method}")[1],
    ):
        np.testing.assert_allclose(adjusted[present], truth, rtol=1e-9, atol=1e-300)
    assert np.isnan(adjusted[~present]).all() and np.array_equal(adjusted <= 0.05, result.rejected)
    np.testing.assert_array_equal(result.to_frame()["adjusted_pvalue"], adjusted)


def test_e_values():
    assert np.allclose(ebhcc.ebh([np.inf, 40, 0, 0.5, 30]).adjusted_pvalues, [0, 1 / 18, 1, 1, 1 / 18])
    assert ebhcc.ebh([]).adjusted_pvalues.size == 0 and ebhcc.ebh([9], method="closed").adjusted_pvalues is None


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.3])
def test_a_tie_with_the_threshold_is_at_most_alpha(alpha):
    for m in range(1, 61):
        for k in range(1, m + 1):
            adjusted = ebhcc.ebh([m / (alpha * k)] * k + [0] * (m - k), alpha=alpha).adjusted_pvalues
            assert np.count_nonzero(adjusted <= alpha) == k


def test_the_methods_of_a_family():
    z = [4.0, -2.6, np.nan, 2.5, 0.1]
    for method in "bh", "by", "ebh":
        result = ebhcc.ztest(z, np.eye(5), method=method, nan_policy="omit")
        p = np.delete(np.minimum(1, 1 / result.evalues) if method == "ebh" else result.pvalues, 2)
        truth = false_discovery_control(p, method="by" if method == "by" else "bh")
        np.testing.assert_allclose(result.adjusted_pvalues, np.insert(truth, 2, np.nan))
    for method in "guided", "cc", "dbh", "dby", "marginal", "double":
        result = ebhcc.ztest(z, np.eye(5), method=method, nan_policy="omit")
        assert result.adjusted_pvalues is None and "adjusted_pvalue" not in result.to_frame()


def test_they_are_not_stored_until_asked_for_and_are_read_only():
    result = ebhcc.bh([0.01, 0.5])
    assert b"adjusted" not in (stored := pickle.dumps(result))
    assert pickle.loads(stored).adjusted_pvalues.tolist() == [0.02, 0.5]
    with pytest.raises(ValueError, match="read-only"):
        result.adjusted_pvalues[0] = 0


def test_a_million_take_a_few_copies():
    result = ebhcc.bh(p := np.random.default_rng(0).uniform(size=10**6))
    tracemalloc.start()
    adjusted = result.adjusted_pvalues
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert adjusted.min() > 0 and peak < 8 * p.nbytes


@pytest.mark.parametrize("shape", [(4, 6), (1, 24), (2, 3, 4)])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("select", "power"), [(ebhcc.bh, 8), (ebhcc.ebh, -8)])
def test_an_array_is_one_family(shape, order, select, power):
    values = np.random.default_rng(0).uniform(size=24) ** power
    values[5] = np.nan
    flat = select(values, nan_policy="omit")
    result = pickle.loads(pickle.dumps(select(np.array(values.reshape(shape), order=order), nan_policy="omit")))
    np.testing.assert_array_equal(result.rejected, flat.rejected.reshape(shape), strict=True)
    np.testing.assert_array_equal(result.adjusted_pvalues, flat.adjusted_pvalues.reshape(shape), strict=True)
    cells = list(map(tuple, result.selected.tolist()))
    assert np.ravel_multi_index(result.selected.T, shape).tolist() == flat.selected.tolist() != []
    frame = result.to_frame()
    strongest = tuple(map(int, np.unravel_index(np.nanargmin(values ** np.sign(power)), shape)))
    assert frame.index[frame.rejected].tolist() == cells and frame.reset_index(drop=True).equals(flat.to_frame())
    assert f"{len(cells)} of 23 hypotheses" in repr(result) and f"Selected: {strongest}" in result._repr_html_()
    pyplot.close(result.plot().figure)


def test_the_cells_of_a_table_are_labelled():
    p = pd.DataFrame({"liver": [0.5, 0.001], "lung": [0.002, 0.9]}, index=["g1", "g2"])
    for given_p in p, p.to_dict(), xr.DataArray(p), pl.from_pandas(p.reset_index()):
        result = ebhcc.bh(given_p)
        assert result.selected.tolist() == [("g1", "lung"), ("g2", "liver")] and "one family" in repr(result)
        assert result.to_frame().pvalue.unstack().to_dict() == p.to_dict()
    assert ebhcc.bh(pl.from_pandas(p)).selected.tolist() == [(0, "lung"), (1, "liver")]
    assert ebhcc.bh(xr.DataArray(p).expand_dims("run")).selected[0] == (0, "g1", "lung")
    assert result.plot().get_xticklabels()[0].get_text() == "('g2', 'liver')"
    pyplot.close()
    with pytest.raises(ValueError, match=r"p\['g1', 'liver'\] is 1.5"):
        ebhcc.bh(3 * p)
    with pytest.raises(ValueError, match=r"e\[1, 0\] is -1"):
        ebhcc.ebh([[1, 2], [-1, 3]])


def test_a_dict_and_a_single_column():
    assert list(ebhcc.ebh({"a": 1, ("b", 2): 90, "c": None}, nan_policy="omit").selected) == [("b", 2)]
    assert ebhcc.bh({}).rejected.shape == (0,) and ebhcc.bh([[0.01], [0.5]]).rejected.tolist() == [True, False]
