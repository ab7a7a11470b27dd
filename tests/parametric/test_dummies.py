"""Text, boolean and category columns in a regression, against statsmodels' formulas."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

import ebhcc
from ebhcc.core.inputs.regression import read_regression

RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.normal(50, 9, 60).round(), "site": np.tile(list("CAB"), 20).astype(object)})
Y = 2.0 * (X["site"] == "B") + RNG.normal(size=60)
NUMBERED = X["site"].map({"A": 1, "B": 2, "C": 10})


def assert_fits(result, formula, data, labels):
    fit, frame = smf.ols(formula, data.assign(y=Y)).fit(), result.to_frame()
    assert sorted(frame.index) == sorted(labels)
    terms = fit.params.index.drop("Intercept", errors="ignore")
    np.testing.assert_allclose(frame.loc[labels, ["estimate", "pvalue"]].T, [fit.params[terms], fit.pvalues[terms]])


def with_cell(column, row, value):
    column = column.astype(object)
    column[row] = value
    return column


@pytest.mark.parametrize(
    "convert",
    [
        *(
            lambda X, dtype=dtype: X.astype({"site": dtype})
            for dtype in (object, "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string()), "category")
        ),
        lambda X: pa.Table.from_pandas(X.astype({"site": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
        pl.from_pandas,
        lambda X: pl.from_pandas(X).cast({"site": pl.Categorical}),
        pa.Table.from_pandas,
    ],
)
def test_text_becomes_contrasts(convert):
    result = ebhcc.lmtest(convert(X), Y)
    assert_fits(result, "y ~ site + age", X, ["site[B]", "site[C]", "age"])
    assert list(result.labels) == ["age", "site[B]", "site[C]"] and "'site' against 'A'" in " ".join(result.notes)
    holed = X.assign(site=with_cell(X["site"], 7, None))
    assert_fits(
        ebhcc.lmtest(convert(holed), Y, nan_policy="omit"), "y ~ site + age", holed, ["site[B]", "site[C]", "age"]
    )
    with pytest.raises(ValueError, match=r"X\[7, 'site'\] is nan"):
        ebhcc.lmtest(convert(holed), Y)


@pytest.mark.parametrize(
    ("site", "labels"),
    [
        (NUMBERED.astype("category"), ["site[2]", "site[10]"]),
        (NUMBERED.astype(str), ["site[10]", "site[2]"]),
        (pd.Categorical(X["site"], list("CBA")), ["site[B]", "site[A]"]),
        (X["site"] == "B", ["site[True]"]),
    ],
)
def test_the_order_of_the_levels(site, labels):
    data = X.assign(site=site)
    before = data.copy()
    assert_fits(ebhcc.lmtest(data, Y), "y ~ site + age", data, [*labels, "age"])
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("dtype", [object, "boolean", "bool[pyarrow]"])
@pytest.mark.parametrize("intercept", [True, False])
def test_a_boolean_column_is_its_zeros_and_ones(dtype, intercept):
    flag = with_cell(X["site"] == "B", 3, None).astype(dtype)
    first, second = (
        ebhcc.lmtest(X.assign(site=site), Y, intercept=intercept, nan_policy="omit").to_frame()
        for site in (flag, (X["site"] == "B").astype(float).mask(X.index == 3))
    )
    pd.testing.assert_frame_equal(first, second.rename({"site": "site[True]"}))


def test_levels_without_a_complete_row_are_left_out():
    data = X.assign(site=pd.Categorical(with_cell(X["site"], 0, "early"), ["none", "early", "A", "B", "C"]))
    result = ebhcc.lmtest(data, Y.mask(X.index == 0), nan_policy="omit")
    assert_fits(result, "y ~ site + age", X[1:], ["site[B]", "site[C]", "age"])
    assert "Levels with no complete row are left out: 'none', 'early' of 'site'." in result.notes


def test_numbers_in_an_object_column_stay_numbers():
    data = X.assign(age=X["age"].astype(int).mask(X.index == 4, -999).replace(-999, pd.NA))
    assert data["age"].dtype == object
    assert_fits(ebhcc.lmtest(data, Y, nan_policy="omit"), "y ~ site + age", X.drop(4), ["site[B]", "site[C]", "age"])


def test_contrasts_need_an_intercept_or_a_constant():
    with pytest.raises(ValueError, match=r"'site'.*needs an intercept"):
        ebhcc.lmtest(X, Y, intercept=False)
    own = ebhcc.lmtest(X.assign(const=1), Y, intercept=False).to_frame()
    np.testing.assert_allclose(own.pvalue[:-1], ebhcc.lmtest(X, Y).pvalues)


@pytest.mark.parametrize("effect", [[2, 4], {"site": 4, "age": 2}, {"site[C]": 4, "age": 2, "site[B]": 4}])
def test_an_effect_for_each_column_or_term(effect):
    np.testing.assert_array_equal(
        ebhcc.lmtest(X, Y, effect=effect).evalues, ebhcc.lmtest(X, Y, effect=[2, 4, 4]).evalues
    )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"lab": "north"}, "'lab' of X has only the level 'north'"),
        ({"who": [f"p{k}" for k in range(60)]}, "'who' of X has 60 levels in 60 complete rows"),
        ({"age": with_cell(X["age"], 5, "n/a")}, "X[5, 'age'] is 'n/a'"),
        ({"age": with_cell(X["age"].astype(str), 5, "<18")}, "X[5, 'age'] is '<18'"),
        ({"age": with_cell(X["age"].astype(str), slice(20, None), "?")}, "X[20, 'age'] is '?'"),
        ({"dose": with_cell(NUMBERED.astype(str), 5, ".")}, "X[5, 'dose'] is '.'"),
        ({"dose": with_cell(NUMBERED, 5, "2")}, "'dose' of X holds numbers as text"),
        ({"age": X["age"].astype(str)}, "'age' of X holds numbers as text"),
        ({"day": pd.date_range("2020-01-01", periods=60)}, "'day' of X holds dates"),
        ({"day": pd.date_range("2020-01-01", periods=60, tz="UTC")}, "'day' of X holds dates"),
        ({"day": pd.date_range("2020-01-01", periods=60).date}, "'day' of X holds dates"),
        ({"wait": pd.to_timedelta(range(60), "D")}, "'wait' of X holds dates or times"),
        ({"site[B]": Y**2}, "Two terms would be named 'site[B]'"),
        ({"lab": X["site"].str.lower()}, "'lab[b]' of X is collinear with 'site[B]'"),
    ],
)
def test_columns_that_cannot_be_used(columns, message):
    with pytest.raises((TypeError, ValueError), match=re.escape(message)):
        ebhcc.lmtest(X.assign(**columns), Y)


@pytest.mark.parametrize(
    "given",
    [X, X.astype({"site": "category"}), X.assign(site=NUMBERED.astype("category")), pl.from_pandas(X), X.to_numpy()],
)
def test_where_there_are_no_contrasts_categories_are_refused(given):
    with pytest.raises(TypeError, match="lmtest") as caught:
        read_regression(given, Y, "raise")
    assert not re.search("numbers|numeric|code|Convert", str(caught.value))


def test_two_levels_that_are_numbers_need_no_contrast():
    data = pd.DataFrame({"sex": pd.Categorical([1, 2, None, 2], [2, 1, 9]), "flag": [True, False, True, True]})
    assert read_regression(data, range(4), "omit")[0].tolist() == [[1, 1, 0], [2, 0, 1], [2, 1, 3]]
