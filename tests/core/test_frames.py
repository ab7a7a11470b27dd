"""polars, Arrow, xarray and dicts give the answers and the labels that pandas gives."""

import datetime
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from oracles import definitions as oracle

import ebhcc
from ebhcc.core.inputs.frames import as_pandas, axis_labels

NAMES = list("abcde")
Z = pd.Series([4.5, -2.6, 0.3, 2.5, -0.8], index=NAMES)
COV = pd.DataFrame(oracle.autoregressive(5, -0.4), index=NAMES, columns=NAMES)
SHUFFLED = COV.loc[list("daebc"), list("daebc")]


def table(z, cov, **options):
    return ebhcc.ztest(z, cov, precision=1e-9, **options).to_frame().rename_axis(None)


@pytest.mark.parametrize(
    "convert", [lambda frame: frame, pl.DataFrame.lazy, pl.DataFrame.to_arrow, lambda f: f.to_arrow().to_batches()[0]]
)
def test_names_types_and_nulls_are_kept(convert):
    given = pl.DataFrame(
        {
            "count": [2**60 + 1, None],
            "flag": [True, None],
            "text": ["x", None],
            "size": pl.Series(["small", None], dtype=pl.Enum(["small", "large"])),
            "day": [datetime.date(2020, 2, 29), None],
        }
    )
    frame = as_pandas(convert(given))
    assert list(frame) == given.columns and frame.iloc[1].isna().all() and axis_labels(frame) is None
    assert frame.iloc[0].tolist() == [2**60 + 1, True, "x", "small", pd.Timestamp("2020-02-29")]
    assert frame["flag"].dtype == "boolean" and list(frame["size"].cat.categories) == ["small", "large"]


@pytest.mark.parametrize(
    "z",
    [
        Z.to_dict(),
        xr.DataArray(Z),
        pl.DataFrame({"term": NAMES, "z": Z.to_numpy()}),
        pa.Table.from_pandas(Z.to_frame("z")),
    ],
)
@pytest.mark.parametrize(
    "cov",
    [
        pl.from_pandas(SHUFFLED),
        pl.from_pandas(SHUFFLED[NAMES].reset_index()).lazy(),
        pa.Table.from_pandas(SHUFFLED, preserve_index=False),
        pa.Table.from_pandas(SHUFFLED[NAMES]),
        xr.DataArray(SHUFFLED[NAMES]),
        xr.DataArray(SHUFFLED.to_numpy(), {"i": list(SHUFFLED.index)}, ["i", "j"]),
        SHUFFLED.to_dict(),
        pl.DataFrame(COV.to_numpy()),
    ],
)
def test_labelled_statistics_and_covariances(z, cov):
    pd.testing.assert_frame_equal(table(z, cov), table(Z, COV))


@pytest.mark.parametrize("column", [pl.Series, pa.array, lambda values: pa.chunked_array([values]), xr.DataArray])
def test_a_column_without_labels_is_matched_by_position(column):
    numbers = [3, 0, 4, 1, 2]
    cov = pd.DataFrame(COV.to_numpy(), numbers, numbers)
    pd.testing.assert_frame_equal(table(column(Z.to_numpy()), cov), table(Z.set_axis(numbers), cov))
    merged = ebhcc.merge_evalues(pd.Series([1.0, 3.0], [1, 0]), column(np.array([3.0, 9.0])))
    assert merged.to_dict() == {1: 2, 0: 6}
    assert ebhcc.ebh(column(np.array([0.0, 90.0]))).labels is None


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda X: pa.table(X.to_dict("list")), lambda X: X.to_dict("list")]
)
def test_rows_without_labels_are_matched_by_position(convert):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(40, 3)), rng.permutation(40), ["dose", "age", "weight"])
    y = 2 * X["age"] + rng.normal(size=40)
    expected = ebhcc.lmtest(X, y).to_frame()
    pd.testing.assert_frame_equal(ebhcc.lmtest(convert(X), y).to_frame(), expected)
    pd.testing.assert_frame_equal(ebhcc.lmtest(X, pl.Series(y.to_numpy())).to_frame(), expected)
    assert expected.rejected["age"]


def test_a_problem_of_dicts_whose_draws_come_in_another_order():
    def resample(j, size, rng):
        drawn = np.where(np.arange(3) == j, rng.uniform(0, 2, size=(size, 1)), [1.999, 0.7, 1.2])
        return pl.DataFrame(drawn, schema=list("abc"), orient="row").select("c", "a", "b")

    evalues, budgets = {"a": 1.999, "b": 0.7, "c": 1.2}, {"c": 0.01, "b": 0.01, "a": 1}
    assert list(ebhcc.boost(SimpleNamespace(evalues=evalues, budgets=budgets, resample=resample), rng=0).selected) == [
        "a"
    ]


def test_a_ragged_dict_is_refused():
    with pytest.raises(ValueError, match="equally long"):
        ebhcc.bh({"a": [0.1], "b": [0.2, 0.3]})


WITHOUT_ARROW = """
import sys
sys.modules["pyarrow"] = None
import ebhcc
assert ebhcc.bh([[0.001, 0.6], [0.4, 0.9]]).adjusted_pvalues[0, 0] == 0.004
assert not {"pandas", "narwhals"} & set(sys.modules)
import polars as pl
sites = ["A", "B", "C", None] * 10
y = [9.0 * (site == "B") + k % 3 for k, site in enumerate(sites)]
for dtype in pl.String, pl.Categorical, pl.Enum(["A", "C", "B"]):
    X = pl.DataFrame({"site": pl.Series(sites, dtype=dtype), "flag": [True] * 19 + [None] + [False] * 20})
    assert list(ebhcc.lmtest(X, y, nan_policy="omit").selected) == ["site[B]"]
"""


def test_lists_load_no_frame_library_and_polars_needs_no_arrow():
    done = subprocess.run([sys.executable, "-c", WITHOUT_ARROW], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_a_sparse_array_that_is_a_dict_is_still_a_matrix():
    from scipy.sparse import dok_array

    assert ebhcc.ztest([4, 0.5], dok_array(np.eye(2))).selected.tolist() == [0]
