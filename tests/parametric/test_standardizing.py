"""Estimates or test statistics, and the part of a covariance that goes with them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from oracles import definitions as oracle
from scipy import sparse

import ebhcc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
METHODS = ["guided", "cc", "ebh", "dbh", "dby", "marginal", "double", "bh", "by"]


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 3)) * [1, 100, 100], columns=["dose", "age", "income"])
    return sm.OLS(0.4 * X["dose"] + rng.normal(size=200), sm.add_constant(X)).fit()


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())


def test_test_statistics_give_the_answer_for_their_estimates(fit):
    result = ebhcc.ztest(fit.tvalues, fit.cov_params(), standardized=True)
    from_estimates = ebhcc.ztest(fit.params, fit.cov_params()).to_frame()
    pd.testing.assert_frame_equal(result.to_frame(), from_estimates.drop(columns=["estimate", "se"]))
    assert list(result.selected) == ["dose"] and "divided" not in repr(result)
    assert "z was divided by the standard deviations in cov" in repr(ebhcc.ztest(fit.tvalues, fit.cov_params()))
    with pytest.raises(TypeError, match="standardized is 'no'"):
        ebhcc.ztest(fit.tvalues, fit.cov_params(), standardized="no")


def test_ttest_says_that_it_did_not_divide(fit):
    assert "t was taken as standardized" in repr(ebhcc.ttest(fit.params, fit.df_resid, fit.cov_params()))
    for quiet in ebhcc.ttest([3, 1], 9, np.eye(2)), ebhcc.lmtest(fit.model.exog[:, 1:], fit.model.endog):
        assert "standardized" not in repr(quiet)


@pytest.mark.parametrize("name", ["z", "Z score", "t.ratio", "statistic"])
@pytest.mark.parametrize(
    "named", [lambda name: pd.Series([3.0, 1.0], name=name), lambda name: pl.DataFrame({name: [3, 1]})]
)
def test_a_test_statistic_that_would_be_rescaled_is_warned_of(name, named):
    with pytest.warns(UserWarning, match="standardized=True") as caught:
        ebhcc.ztest(named(name), 4 * np.eye(2))
    assert caught[0].filename == __file__
    ebhcc.ztest(named(name), np.eye(2))
    ebhcc.ztest(named(name), 4 * np.eye(2), standardized=True)


def test_an_estimate_that_would_not_be_rescaled_is_warned_of():
    beta, cov = pd.Series([3.0, 1.0], name="beta"), 4 * np.eye(2)
    ebhcc.ztest(beta, cov)
    with pytest.warns(UserWarning, match="like an estimate") as caught:
        ebhcc.ttest(beta, 9, cov), ebhcc.ztest(beta, cov, standardized=True), ebhcc.ztest(beta, np.eye(2))
    assert len(caught) == 3


@pytest.mark.parametrize("df", [[9, 12], np.array([9, 9]), pd.Series([9.0, 9.0]), pl.Series([9, 12]), {"a": 9, "b": 9}])
def test_one_df_for_each_test(df):
    with pytest.raises(TypeError, match=r"separate tests.*BY"):
        ebhcc.ttest([3, 1], df, np.eye(2))


@pytest.mark.parametrize("convert", [lambda cov: cov, lambda cov: cov.iloc[::-1], pl.from_pandas])
@pytest.mark.parametrize("part", [slice(1, None), slice(3), slice(None, None, -2)])
def test_a_block_of_a_labelled_covariance(fit, convert, part):
    z, cov = fit.params[part], fit.cov_params()
    result = ebhcc.ztest(z, convert(cov), precision=1e-9)
    assert_same(result, ebhcc.ztest(z, cov.loc[z.index, z.index].to_numpy(), precision=1e-9))
    assert "Of the 4 rows of cov" in repr(result)


def test_a_block_needs_labels_that_identify_it():
    cov = pd.DataFrame(np.eye(4), list("ab.."), list("ab.."))
    assert list(ebhcc.ztest({"b": 5, "a": 0}, cov).selected) == ["b"]
    for z, given, message in [
        ({"a": 5, ".": 0}, cov, "more than once"),
        ({"a": 5, "c": 0}, cov.iloc[:3, :3], "only in z: 'c'"),
        ([5, 0], cov, "cov has shape"),
        (pd.Series([5, 0]), pd.DataFrame(np.eye(4)), "labels .* differ"),
    ]:
        with pytest.raises(ValueError, match=message):
            ebhcc.ztest(z, given)


@pytest.mark.parametrize("store", [np.asarray, pd.DataFrame, pl.DataFrame, sparse.csr_array, sparse.coo_array])
@pytest.mark.parametrize("variance", [np.nan, 1.0])
@pytest.mark.parametrize("rho", [0, 0.5])
@pytest.mark.parametrize("gone", [[0], [2], [0, 1, 4]])
def test_a_missing_row_of_cov(store, variance, rho, gone):
    z, cov = np.array([4.5, -2.6, 5.0, 2.5, -0.8, 2.4]), oracle.autoregressive(6, rho).astype(float)
    expected = ebhcc.ztest(np.where(np.isin(range(6), gone), np.nan, z), cov, nan_policy="omit")
    cov[gone] = cov[:, gone] = np.nan
    cov[gone, gone] = variance
    result = ebhcc.ztest(z, store(cov), nan_policy="omit")
    np.testing.assert_array_equal(result.status, expected.status)
    np.testing.assert_array_equal(result.boosted_evalues, expected.boosted_evalues)
    assert "Missing from cov" in repr(result)
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        ebhcc.ztest(z, store(cov))


def test_a_missing_row_of_a_band_spares_its_neighbours():
    cov = sparse.diags_array([[np.nan, np.nan, 0.3], [1.0] * 4, [np.nan, np.nan, 0.3]], offsets=[-1, 0, 1])
    assert ebhcc.ztest([5, 5, 5, 5], cov, nan_policy="omit").selected.tolist() == [0, 2, 3]


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("holes", [np.triu_indices(4, 1), ([1, 2], [2, 1]), np.nonzero(1 - np.eye(4))])
def test_other_missing_covariances_are_errors(store, holes):
    cov = oracle.autoregressive(4, 0.5)
    cov[holes] = np.nan
    with pytest.raises(ValueError, match="is nan"):
        ebhcc.ztest(np.zeros(4), store(cov), nan_policy="omit")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_a_bad_matrix_is_refused_when_nothing_needs_a_test(method, store):
    with pytest.raises(ValueError, match="correlation of 5"):
        ebhcc.ztest([5, 4], store(np.array([[1, 5], [5, 1]])), method=method)
    large = np.zeros(400)
    large[0] = 9
    for z in np.zeros(5), large:
        for half in np.triu, np.tril:
            with pytest.raises(ValueError, match="not symmetric"):
                ebhcc.ztest(z, store(half(oracle.autoregressive(z.size, 0.5))), method=method)


@pytest.mark.parametrize("method", METHODS)
def test_a_function_is_checked_for_what_is_selected(method):
    with pytest.raises(ValueError, match="correlation of 5"):
        ebhcc.ztest([9, 0], lambda j: np.array([[1, 5], [5, 1]])[j], method=method)
