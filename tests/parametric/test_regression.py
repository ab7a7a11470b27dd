"""`lmtest`: the fit, what must not matter to it, and the designs that it refuses."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ebhcc

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(60, 8)) + rng.normal(size=(60, 1)), columns=list("abcdefgh"))
y = 0.45 * X[list("abcd")].sum(axis=1) + rng.normal(size=60)


def table(X=X, y=y, **options):
    """With a poor `effect`, so that the discoveries depend on the calibration."""
    return ebhcc.lmtest(X, y, effect=1, precision=1e-9, **options).to_frame()


@pytest.mark.parametrize("intercept", [True, False])
def test_it_is_the_t_test_of_the_least_squares_coefficients(intercept):
    design = np.column_stack([X, np.ones(60)]) if intercept else X.to_numpy()
    estimates, residual, *_ = np.linalg.lstsq(design, y)
    cov, df = np.linalg.inv(design.T @ design)[:8, :8], 60 - design.shape[1]
    expected = ebhcc.ttest(
        estimates[:8] / np.sqrt(cov.diagonal() * residual / df), df, cov, effect=1, precision=1e-9
    ).to_frame()
    found = table(X.to_numpy(), list(y), intercept=intercept)
    np.testing.assert_allclose(found.pop("estimate"), estimates[:8])
    np.testing.assert_allclose(found.pop("se"), np.sqrt(cov.diagonal() * residual / df))
    pd.testing.assert_frame_equal(found, expected, atol=1e-8)
    assert (found.status == "boosted").any()


@pytest.mark.parametrize(
    ("other_X", "other_y"),
    [
        (X + 100, y + 50),
        (X + 1e8, y),
        (X.assign(a=X.a * 1e-200, b=X.b * 1e200), y * 1e9),
        (X, y[::-1]),
        (X[::-1], y.to_frame()),
    ],
)
def test_origins_units_and_row_order_change_nothing(other_X, other_y):
    first, second = (frame.drop(columns=["estimate", "se"]) for frame in (table(other_X, other_y), table()))
    pd.testing.assert_frame_equal(first, second, atol=1e-6)


def test_dummies_nullable_columns_and_sparse_designs():
    mixed = X.assign(g=X.g > 0, h=X.h.round().astype("Int64"))
    pd.testing.assert_frame_equal(table(mixed), table(mixed.astype(float)).rename({"g": "g[True]"}))
    pd.testing.assert_frame_equal(table(sparse.csr_array(X.to_numpy())), table(X.to_numpy()))


def test_incomplete_rows_are_left_out_on_request():
    holed_X, holed_y = X.assign(c=X.c.mask(X.index == 3)), y.mask(y.index == 7)
    pd.testing.assert_frame_equal(table(holed_X, holed_y, nan_policy="omit"), table(X.drop([3, 7]), y.drop([3, 7])))
    assert "2 incomplete rows" in repr(ebhcc.lmtest(holed_X, holed_y, nan_policy="omit"))


def test_input_is_not_modified():
    design, response = np.asfortranarray(X).copy(order="F"), y.to_numpy().copy()
    ebhcc.lmtest(design, response)
    assert np.array_equal(design, X) and np.array_equal(response, y)


@pytest.mark.parametrize(
    ("other_X", "other_y", "message"),
    [
        (X.assign(twin=X.c), y, "'twin' of X is collinear with 'c',"),
        (X.assign(total=1e6 * X.a - X.h * 3e5 + 7), y, "'total' of X is collinear with 'a', 'h',"),
        (X.assign(yes=X.a > 0, no=X.a <= 0), y, "'no[True]' of X is collinear with 'yes[True]', given the intercept"),
        (np.column_stack([X, X.b]), y, "Column 8 of X is collinear with 1,"),
        (X.assign(c=0.1), y, "'c' of X is constant"),
        (X.assign(c=0), y, "'c' of X is constant"),
        (X[:9], y[:9], "9 complete rows and 8 columns"),
        (X[:4], y[:4], "at least 10 rows"),
        (X, 0 * y + 0.3, "y is constant"),
        (X, X.a - X.b, "y is fitted exactly"),
        (X.assign(c=X.c.mask(X.index == 3)), y, "X[3, 'c'] is nan"),
        (X, y.mask(y.index == 7, np.inf), "y[7] is inf"),
        (X, y[1:], "only in the rows of X: 0"),
        (X, list(y[1:]), "y has 59 entries"),
        (X.a, y, "X has shape (60,)"),
    ],
)
def test_bad_regressions(other_X, other_y, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        ebhcc.lmtest(other_X, other_y)


def test_a_constant_column_is_fine_without_an_intercept():
    with_ones = ebhcc.lmtest(X.assign(one=1), y, intercept=False)
    np.testing.assert_allclose(with_ones.pvalues[:8], ebhcc.lmtest(X, y).pvalues)


def test_a_fit_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB"):
        ebhcc.lmtest(sparse.eye_array(10**7, 10**6), np.zeros(10**7))
