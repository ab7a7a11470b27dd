"""Conformal and counterfactual selection on the tables that people have, and what the result may claim."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from oracles import definitions as oracle
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import OneClassSVM

from ebhcc import ConformalDetector, conformal_select, counterfactual_select

rng, OUTLIERS = np.random.default_rng(0), np.arange(60) < 15
OLD = pd.DataFrame(rng.normal([0, 30], size=(400, 2)), columns=["a", "b"]).rename("old{}".format)
NEW = pd.DataFrame(rng.normal([0, 30], size=(60, 2)) + 6 * OUTLIERS[:, None], columns=["a", "b"]).rename("new{}".format)
TABLES = {
    "pandas": pd.DataFrame,
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "arrow": lambda frame: pa.table(frame.to_dict("list")),
    "xarray": xr.DataArray,
}


def detect(old=OLD, new=NEW, estimator=None, **options):
    return ConformalDetector(estimator or KernelDensity(), rng=0, **options).fit(old).select(new)


@pytest.mark.parametrize("column", [lambda values: pl.Series(values.tolist()), pa.array, xr.DataArray, dict])
def test_scores_from_every_library(column):
    arguments = {"calib_scores": OLD.a, "test_scores": NEW.a, "calib_weights": OLD.b, "test_weights": NEW.b}
    expected = conformal_select(**arguments)
    result = conformal_select(**{name: column(values) for name, values in arguments.items()})
    assert np.array_equal(result.pvalues, expected.pvalues) and result.rejected[OUTLIERS].all()
    assert list(result.selected) == list(
        expected.selected if column in (xr.DataArray, dict) else result.rejected.nonzero()[0]
    )


@pytest.mark.parametrize(("first", "second"), list(itertools.product(TABLES, repeat=2)))
def test_swapped_columns_in_every_mix_of_libraries(first, second):
    result = detect(TABLES[first](OLD), TABLES[second](NEW[["b", "a"]]))
    assert np.array_equal(result.pvalues, detect().pvalues) and result.rejected[OUTLIERS].all()
    assert result.selected[0] == ("new0" if second in ("pandas", "xarray") else 0)
    assert not detect(TABLES[first](OLD), TABLES[second](NEW[["b", "a"]][~OUTLIERS])).rejected.any()


@pytest.mark.parametrize(
    ("library", "weights"),
    [
        ("polars", lambda rows: rows.select(pl.col("b") / 30)),
        ("arrow", lambda rows: rows.column("b")),
        ("xarray", lambda rows: rows.loc[:, "b"]),
    ],
)
def test_a_weight_function_gets_the_kind_of_table_that_fit_got(library, weights):
    result = detect(TABLES[library](OLD), NEW[["b", "a"]], weights=weights)
    np.testing.assert_allclose(result.pvalues, detect(weights=lambda rows: rows.b).pvalues)


class Recorder(BaseEstimator):
    """Keeps the tables that it is shown."""

    def fit(self, X):
        self.seen_ = [X]
        return self

    def score_samples(self, X):
        self.seen_.append(X)
        return -np.abs(np.asarray(X["a"]))


def mixed(frame, sites):
    return frame.assign(
        site=pd.Categorical(np.resize(sites, len(frame)), sites, ordered=True),
        ward=pd.array(np.resize(["x", None], len(frame)), dtype="string"),
        visits=pd.array(np.resize([2**60 + 1, None], len(frame)), dtype="Int64"),
        day=pd.Timestamp("2020-01-01", tz="UTC"),
        smoker=True,
    )


@pytest.mark.parametrize("as_text", [False, True])
def test_types_and_labels_reach_the_model_when_the_batch_lacks_a_category(as_text):
    old, new = mixed(OLD, ["south", "north", "east"]), mixed(NEW, ["north"])
    detector = ConformalDetector(Recorder(), rng=0).fit(old)
    detector.select(new.astype({"site": str}) if as_text else new)
    _, shown = detector.estimator_.seen_
    pd.testing.assert_frame_equal(shown, pd.concat([old, new.astype(old.dtypes)]).loc[shown.index])


def test_a_new_category_follows_the_old_ones():
    detector = ConformalDetector(Recorder(), rng=0).fit(mixed(OLD, ["south", "north"]))
    detector.select(mixed(NEW, ["east", "north"]))
    site = detector.estimator_.seen_[1].site
    assert list(site.cat.categories) == ["south", "north", "east"] and site["new0"] == "east"


def test_a_polars_model_gets_its_schema():
    old, new = (
        TABLES["polars"](frame).with_columns(
            site=pl.lit("north", pl.Enum(sites)),
            ward=pl.lit("x", pl.Categorical),
            day=pl.date(2020, 1, 1),
            visits=pl.when(pl.col("a") > 0).then(pl.lit(3, pl.Int16)),
            dose=pl.when(pl.col("a") > 0).then(pl.lit(0.5, pl.Float32)),
            remark=pl.lit(None, pl.String),
        )
        for frame, sites in ((OLD, ["south", "north"]), (NEW, ["north"]))
    )
    detector = ConformalDetector(Recorder(), rng=0).fit(old)
    assert detector.select(new).rejected[OUTLIERS].all()
    assert [table.schema for table in detector.estimator_.seen_] == [old.schema] * 2


@pytest.mark.parametrize(
    "look_up", [lambda table, rows: table[rows.index], lambda table, rows: table[rows.index].sort_index()]
)
def test_a_weight_function_may_look_rows_up(look_up):
    table = pd.concat([OLD, NEW]).b
    result = detect(weights=lambda rows: look_up(table, rows))
    assert np.array_equal(result.pvalues, detect(weights=lambda rows: rows.b).pvalues) and "share" not in str(
        result.notes
    )


@pytest.mark.parametrize(
    "weights", [lambda rows: pd.Series(rows.b.to_numpy()), lambda rows: rows[["a"]].join(rows[["b"]]).b]
)
@pytest.mark.parametrize("start", [0, 400])
def test_numbered_rows_are_weighted_by_position_even_if_the_numbers_repeat(weights, start):
    old, new = OLD.reset_index(drop=True), NEW.set_axis(range(start, start + 60))
    result = detect(old, new, weights=weights)
    assert np.array_equal(result.pvalues, detect(weights=lambda rows: rows.b).pvalues)
    assert ("share the labels" in str(result.notes)) == (start == 0) and result.selected[0] == start


@pytest.mark.parametrize("table", [pd.DataFrame, np.asarray])
@pytest.mark.parametrize("types", [(np.float32, float), (float, np.float32)])
def test_one_side_in_single_precision_rounds_the_other(table, types):
    def weights(rows):
        values = np.asarray(rows, dtype=float)
        seen.append(np.array_equal(values, values.astype(np.float32)))
        return np.ones(len(rows))

    seen = []
    detect(table(OLD), table(NEW), weights=weights)
    detect(table(OLD.astype(types[0])), table(NEW.astype(types[1])), weights=weights)
    assert seen == [False, True]


@pytest.mark.parametrize("ties", ["conservative", "random"])
def test_scores_far_below_the_calibration_scores(ties):
    def warned(calib, test):
        return "direction may be reversed" in str(conformal_select(calib, test, ties=ties, rng=0).notes)

    assert warned(-OLD.a, -NEW.a) and warned(range(100), [-500, 50]) and warned(range(100), [-np.inf])
    assert not warned(OLD.a, NEW.a) and not warned([np.inf, 1], [0])
    rng = np.random.default_rng(0)
    assert sum(warned(rng.normal(size=n), rng.normal(size=100)) for n in [5, 30, 300] * 50) <= 4


def test_the_assumption_names_what_the_scores_cannot_show():
    plain = conformal_select(OLD.a, NEW.a, nan_policy="omit").assumption
    assert "fit or choose the score" in plain and "kept or dropped" in plain and "missing" not in plain
    assert "not estimated" in conformal_select(OLD.a, NEW.a, calib_weights=OLD.b, test_weights=NEW.b).assumption
    for calib, test in (OLD.a.mask(OLD.a > 1), NEW.a), (OLD.a, NEW.a.mask(NEW.a < 0)):
        assert "missing completely at random" in conformal_select(calib, test, nan_policy="omit").assumption
    for weights in None, lambda rows: rows.b, LogisticRegression():
        assert "PCA earlier in a pipeline" in detect(weights=weights).assumption


def test_pca_is_valid_only_inside_the_detector():
    rng, inside, before = np.random.default_rng(0), [], []
    for _ in range(25):
        old, new = rng.normal(size=(400, 100)), rng.normal(size=(60, 100)) * (1 + OUTLIERS[:, None])
        inside.append(ConformalDetector(make_pipeline(PCA(whiten=True), OneClassSVM()), rng=rng).fit(old).predict(new))
        before.append(make_pipeline(PCA(whiten=True), ConformalDetector(OneClassSVM(), rng=rng)).fit(old).predict(new))
    oracle.assert_fdr(np.array(inside) < 0, ~OUTLIERS, 0.05)
    assert np.mean(np.array(inside)[:, OUTLIERS] < 0) > 0.9 and np.mean(np.array(before)[:, ~OUTLIERS] < 0) > 0.5


TRIAL = pd.DataFrame({"site": rng.choice(["site_a", "site_b"], 1200), "age": rng.integers(20, 70, 1200) + 0.5})
TREATED = pd.Series(rng.random(1200) < 0.5)
OUTCOME = TREATED * (3 * (TRIAL.site == "site_a") + TRIAL.age / 100) + rng.normal(size=1200) / 3
GAPS = TRIAL.index % 40 == 0


def run(X=TRIAL, treated=TREATED, y=OUTCOME, **options):
    defaults = {"group": "control", "above": 1.5, "propensity": 0.5, "outcome": Ridge(), "nan_policy": "omit", "rng": 0}
    return counterfactual_select(X, treated, y, **defaults | options)


def assert_same(result, expected):
    np.testing.assert_array_equal(result.pvalues, expected.pvalues)
    assert list(result.selected) == list(expected.selected) and len(result.selected) > 50


@pytest.mark.parametrize("library", TABLES)
@pytest.mark.parametrize("own", [False, True])
def test_counterfactuals_from_every_library(library, own):
    pipeline = make_pipeline(make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough"), Ridge())
    options, X = {"outcome": pipeline} if own else {}, TABLES[library](TRIAL)

    def propensity(given):
        assert given is X
        return pl.Series([0.5] * 1200)

    result = run(X, pl.Series(TREATED.tolist()), pa.array(OUTCOME), propensity=propensity, **options)
    assert_same(result, run(**options))


@pytest.mark.parametrize("kind", ["str", object, "string[pyarrow]", "string[python]", pd.ArrowDtype(pa.string())])
def test_text_with_a_missing_cell(kind):
    site = TRIAL.site.mask(GAPS)
    assert_same(run(TRIAL.assign(site=site.astype(kind))), run(TRIAL.assign(site=site.astype("category"))))


@pytest.mark.parametrize("kind", [float, int])
def test_numbers_after_a_code_is_replaced_by_na(kind):
    age = TRIAL.age.astype(kind)
    result = run(TRIAL.assign(age=age.mask(GAPS, -999).replace(-999, pd.NA)))
    assert_same(result, run(TRIAL.assign(age=age.mask(GAPS))))
    assert "missing completely at random" in result.assumption and "missing" not in run().assumption


def test_dates_as_objects_are_not_categories():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(TRIAL.index % 300, unit="D")
    assert_same(run(TRIAL.assign(day=days.date)), run(TRIAL.assign(day=days)))


@pytest.mark.parametrize("leak", [OUTCOME, TREATED, 1 - TREATED])
def test_a_table_that_holds_the_outcome_or_the_treatment_has_no_bound(leak):
    result = run(TRIAL.assign(leak=leak))
    assert result.fdr_bound is None and "'leak'" in result.assumption


def test_the_counterfactual_assumption():
    known, fitted = run(), run(propensity=LogisticRegression())
    for result in known, fitted:
        assert "before treatment" in result.assumption and "the threshold" in result.assumption
    assert "not estimated" in known.assumption and (known.fdr_bound, fitted.fdr_bound) == (0.05, None)
