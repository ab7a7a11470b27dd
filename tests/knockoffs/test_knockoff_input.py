"""Knockoffs on the tables that people have, and what the result may claim about them."""

import warnings

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from oracles import definitions as oracle
from sklearn.covariance import EmpiricalCovariance, GraphicalLasso, LedoitWolf
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.preprocessing import StandardScaler

from ebhcc import KnockoffSelector, MonteCarlo, knockoff_select

NAMES, COV = list("abcdefgh"), oracle.autoregressive(8, 0.5)
COVARIANCE, MEAN = pd.DataFrame(COV, NAMES, NAMES), pd.Series(np.arange(8.0), NAMES)
S, FILTER = pd.Series(np.linspace(0.2, 0.5, 8), NAMES), pd.Series(np.arange(8) < 6, NAMES)


def draw(rng, n=150):
    X = pd.DataFrame(rng.multivariate_normal(MEAN, COV, n), columns=NAMES)
    return X, X.b - X.e + rng.normal(size=n)


(X, Y), HELD = draw(np.random.default_rng(0)), draw(np.random.default_rng(1))


def run(X=X, y=Y, **options):
    return knockoff_select(X, y, **{"cov": COVARIANCE, "alpha": 0.1, "copies": 2, "s": 0.4, "rng": 0} | options)


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), check_names=False)
    assert {"b", "e"} <= set(result.selected)


def polars(frame):
    return pl.DataFrame(frame.to_dict("list"))


def arrow(frame):
    return pa.table(frame.to_dict("list"))


def named(convert):
    return lambda vector: convert(vector.rename("value").rename_axis("name").reset_index())


LIBRARIES = {
    "polars": (polars, named(polars), lambda y: pl.Series(y.tolist())),
    "arrow": (arrow, named(arrow), lambda y: pa.array(y.tolist())),
    "xarray": (xr.DataArray, xr.DataArray, xr.DataArray),
    "dict": (lambda frame: frame.to_dict("list"), pd.Series.to_dict, list),
}


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("binomial", [False, True])
def test_every_library_gives_the_answer_of_pandas(library, binomial):
    table, vector, column = LIBRARIES[library]
    y, held = (values.gt(-3).map({True: "up", False: "down"}) if binomial else values for values in (Y, HELD[1]))
    family = "binomial" if binomial else "gaussian"
    result = run(
        table(X),
        column(y),
        cov=table(COVARIANCE.iloc[::-1, ::-1]),
        holdout=(table(HELD[0].iloc[:, ::-1]), column(held)),
        mean=vector(MEAN[::-1]),
        s=vector(S[::-1]),
        filter=vector(FILTER[::-1]),
        family=family,
    )
    assert_same(result, run(y=y, holdout=(HELD[0], held), mean=MEAN, s=S, filter=FILTER, family=family))


@pytest.mark.parametrize("table", [polars, arrow, xr.DataArray])
def test_the_selector_keeps_the_names_of_every_library(table):
    selector = KnockoffSelector(cov=COVARIANCE.iloc[::-1, ::-1], alpha=0.1, copies=2, s=0.4, rng=0)
    kept = selector.fit_transform(table(X), Y)
    assert_same(selector.result_, run())
    assert list(selector.get_feature_names_out()) == list(selector.result_.selected)
    np.testing.assert_array_equal(kept, X[selector.result_.selected])
    with pytest.raises(ValueError, match="same order"):
        selector.transform(table(X.iloc[:, ::-1]))


def test_the_labels_of_cov_order_the_other_arguments_when_x_has_none():
    backwards = {"mean": MEAN[::-1], "s": S[::-1], "filter": FILTER[::-1], "holdout": (HELD[0].iloc[:, ::-1], HELD[1])}
    assert_same(run(X.to_numpy(), **backwards), run(mean=MEAN, s=S, filter=FILTER, holdout=HELD))


@pytest.mark.parametrize("table", [pd.DataFrame, polars, xr.DataArray, lambda cov: polars(cov.reset_index())])
def test_a_larger_cov_gives_the_answer_for_its_block(table):
    part = list("gbea")
    expected = run(X[part], cov=COVARIANCE.loc[part, part], mean=MEAN[part])
    assert_same(run(X[part], cov=table(COVARIANCE), mean=MEAN), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": X.to_numpy()[:, 1:]}, "label the columns of X"),
        ({"X": pd.DataFrame(X.to_numpy()[:, 1:]), "cov": pd.DataFrame(COV)}, "only in the rows of cov: 7"),
        ({"cov": COVARIANCE.iloc[1:, 1:]}, "only in the columns of X: 'a'"),
        ({"cov": StandardScaler()}, "an estimator from sklearn.covariance"),
        ({"X": X[:6], "y": Y[:6], "cov": EmpiricalCovariance()}, "has no inverse"),
    ],
)
def test_a_cov_that_cannot_be_used(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(**options)


@pytest.mark.parametrize("select", [knockoff_select, KnockoffSelector().fit])
@pytest.mark.parametrize("kind", ["str", "category"])
def test_text_is_refused_without_advice_to_code_it(select, kind):
    with pytest.raises(TypeError, match="site") as error:
        select(X.assign(site=pd.Series(np.resize(["north", "south", "east"], 150), dtype=kind)), Y)
    assert "to numbers" not in str(error.value)


@pytest.mark.parametrize("decimals", [0, 1, 2])
@pytest.mark.parametrize("case", ["known", "estimated", "fixed-x", "equicorrelated"])
def test_a_weight_in_two_units_hides_no_signal(decimals, case):
    rng = np.random.default_rng(0)
    features, weight = pd.DataFrame(rng.normal(size=(300, 18))).add_prefix("x"), rng.normal(75, 15, size=300)
    features = features.assign(kg=weight.round(decimals), lb=(2.20462 * weight).round(decimals))
    cov = np.eye(20)
    cov[18:, 18:] = 225 * np.outer([1, 2.20462], [1, 2.20462]) + np.eye(2) * 100.0**-decimals / 12
    options = {
        "known": {"cov": cov},
        "estimated": {},
        "fixed-x": {"design": "fixed-x"},
        "equicorrelated": {"cov": cov, "s": "equicorrelated"},
    }[case]
    y = features.iloc[:, :5].sum(axis=1) + rng.normal(size=300)
    result = knockoff_select(features, y, copies=3, rng=0, **options)
    assert {"x0", "x1", "x2", "x3", "x4"} <= set(result.selected) and len(result.selected) < 8
    assert "'kg', 'lb' are nearly copies" in str(result.notes) and (result.fdr_bound is None) == (case == "estimated")


@pytest.mark.simulation
@pytest.mark.parametrize("fixed", [False, True])
def test_the_fdr_holds_beside_a_near_copy_that_matters(fixed):
    rng, order = np.random.default_rng(0), [*range(8), 7]
    cov, signals = COV[np.ix_(order, order)] + 1e-6 * np.eye(9), np.isin(np.arange(9), [1, 4, 7])
    options = {"design": "fixed-x"} if fixed else {"cov": cov}
    options |= {"alpha": 0.2, "copies": 2, "calibration": MonteCarlo(error=0.02, max_draws=100), "rng": rng}
    samples = rng.multivariate_normal(np.zeros(9), cov, (200, 80))
    rejected = np.array([knockoff_select(X, X @ signals + rng.normal(size=80), **options).rejected for X in samples])
    oracle.assert_fdr(rejected, ~signals, 0.22)
    assert rejected[:, [1, 4]].mean() > 0.8


def test_a_poor_estimate_costs_power_and_an_estimator_repairs_it():
    rng, cov, signals = np.random.default_rng(0), oracle.autoregressive(200, 0.7), np.arange(200) % 40 == 0
    X = rng.multivariate_normal(np.zeros(200), cov, 100)
    y, options = X @ signals + rng.normal(size=100), {"alpha": 0.1, "copies": 3, "s": "equicorrelated", "rng": 0}
    shrunk = knockoff_select(X, y, **options)
    graphical = KnockoffSelector(cov=GraphicalLasso(alpha=0.25, tol=1e-2), **options).fit(X, y).result_
    assert graphical.rejected[signals].sum() > shrunk.rejected[signals].sum() and graphical.fdr_bound is None
    independent = knockoff_select(rng.normal(size=(100, 200)), y, **options)
    assert not any("Warning" in str(result.notes) for result in (graphical, independent, run(cov=None)))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("MLR_Spikeslab", {}),
        ("MLR_Spikeslab", {"y": Y > -3, "family": "binomial"}),
        ("MLR_Spikeslab_Splines", {}),
        ("MLR_FX_Spikeslab", {"design": "fixed-x", "cov": None}),
        ("MLR_FX_Spikeslab", {"design": "fixed-x", "cov": None, "s": [0.4] * 7 + [0]}),
        ("LassoStatistic", {"y": 1 * (Y > -3)}),
        ("LassoStatistic", {"y": 1 * (Y > -3), "family": "binomial"}),
        ("RidgeStatistic", {"y": 1 * (Y > -3)}),
    ],
)
def test_knockpys_statistics(name, options):
    with warnings.catch_warnings(action="ignore"):
        from knockpy import knockoff_stats, mlr

        statistic = getattr(mlr, name)(n_iter=200, chains=2) if "MLR" in name else getattr(knockoff_stats, name)
        first, second = (run(statistic=statistic, method="knockoff", alpha=0.5, **options) for _ in range(2))
    assert_same(first, second)


def test_knockpys_forest_with_a_yes_or_no_response():
    with warnings.catch_warnings(action="ignore"):
        from knockpy.knockoff_stats import RandomForestStatistic

        result = run(y=X.e > 4, statistic=RandomForestStatistic, method="ebh")
    assert result.to_frame().statistic.idxmax() == "e"


def difference(X, knockoffs, y):
    return abs(y @ X) - abs(y @ knockoffs)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("statistic", [None, difference])
def test_joblibs_multiprocessing_backend(statistic):
    with joblib.parallel_config(backend="multiprocessing"):
        result = run(statistic=statistic, n_jobs=2)
    assert_same(result, run(statistic=statistic))


@pytest.mark.parametrize("options", [{}, {"cov": None}, {"cov": None, "design": "fixed-x"}])
def test_dropped_rows_add_to_the_assumption(options):
    whole, cut = (run(y=y, nan_policy="omit", **options) for y in (Y, Y.mask((X.a > 0) & (X.c < 2))))
    assert "missing completely at random" in cut.assumption and "missing" not in whole.assumption
    assert "y was not used to choose or make the columns, or to tune" in whole.assumption


@pytest.mark.parametrize(
    "options",
    [
        {"cov": X.cov()},
        {"cov": np.cov(X.T, ddof=0)},
        {"cov": X.cov().round(2)},
        {"cov": LedoitWolf().fit(X).covariance_},
        {"cov": GraphicalLasso(alpha=0.2).fit(X).covariance_},
        {"X": (X - X.mean()) / X.std()},
    ],
)
def test_a_cov_that_came_from_x_has_no_bound(options):
    result = run(s=0.2, **options)
    assert result.fdr_bound is None and "estimated from X" in result.assumption and result.rejected.any()


@pytest.mark.parametrize(("n", "m"), [(3, 1), (3, 30), (12, 2), (31, 3), (31, 100), (2000, 3)])
def test_a_true_cov_keeps_its_bound(n, m):
    rng, cov = np.random.default_rng(0), oracle.autoregressive(m, 0.5)
    for X in rng.multivariate_normal(np.zeros(m), cov, (40, n)):
        assert run(X, rng.normal(size=n), cov=cov, method="knockoff").fdr_bound == 0.1


def test_discrete_features_have_a_bound_only_for_fixed_x():
    dummy = X.assign(h=np.sign(X.h - 7))
    for cov in COVARIANCE, None:
        result = run(dummy, cov=cov)
        assert result.fdr_bound is None and "only a few values: 'h'" in result.assumption
    assert run(dummy, cov=None, design="fixed-x", s=0.2).fdr_bound is not None


def test_screening_is_valid_only_on_other_rows():
    rng, signals, found = np.random.default_rng(0), np.arange(300) < 5, {"same": [], "other": []}
    for _ in range(60):
        X = rng.normal(size=(200, 300))
        y = X @ signals + rng.normal(size=200)
        for name, rows in ("same", slice(100)), ("other", slice(100, None)):
            screen = SelectKBest(f_regression, k=20).fit(X[rows], y[rows])
            selector = KnockoffSelector(cov=np.eye(20), alpha=0.2, copies=2, s=1, rng=rng)
            selector.set_params(calibration=MonteCarlo(error=0.02, max_draws=60))
            selector.fit(screen.transform(X[:100]), y[:100])
            found[name].append(screen.inverse_transform([selector.get_support()])[0].astype(bool))
    oracle.assert_fdr(np.array(found["other"]), ~signals, 0.22)
    assert np.array(found["other"])[:, signals].mean() > 0.8
    with pytest.raises(AssertionError):
        oracle.assert_fdr(np.array(found["same"]), ~signals, 0.22)
    assert "SelectKBest" in KnockoffSelector.__doc__
