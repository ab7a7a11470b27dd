"""`knockoff_select` and its selector: the FDR over many runs, edge cases and bad input."""

import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from oracles import definitions as oracle
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import ebhcc
from ebhcc import MonteCarlo
from ebhcc.knockoffs.model import construction
from ebhcc.knockoffs.thresholds import knockoff_evalues

COV, SIGNALS = oracle.autoregressive(10, 0.5), np.isin(np.arange(10), [1, 4, 8])
RESPONSES = {
    "linear": lambda X, rng: 0.5 * X @ SIGNALS + rng.normal(size=len(X)),
    "yes or no": lambda X, rng: X @ SIGNALS + rng.logistic(size=len(X)) > 0.5,
    "nonlinear": lambda X, rng: np.exp(X[:, 1]) + np.abs(X[:, 4]) * rng.standard_t(3, len(X)) + 2 * np.sign(X[:, 8]),
    "null": lambda X, rng: rng.normal(size=len(X)),
}


def draw(rng, response="linear", n=60):
    X = oracle.draw(np.zeros(10), COV, np.inf, rng, n)
    return X + 3, RESPONSES[response](X, rng)


def biased(X, knockoffs, y):
    """Always prefers the first of a pair."""
    return np.abs(y @ X) + 1


@pytest.mark.simulation
@pytest.mark.parametrize(
    ("response", "options", "runs"),
    [
        ("linear", {}, 250),
        (
            "linear",
            {"mean": 3, "method": "cc", "calibration": MonteCarlo(error=0.02, max_draws=1500, batch_size=100)},
            150,
        ),
        ("linear", {"noise": "fresh"}, 60),
        ("yes or no", {"family": "binomial"}, 100),
        ("nonlinear", {}, 250),
        ("linear", {"design": "fixed-x", "cov": None}, 250),
        ("linear", {"design": "fixed-x", "cov": None, "copies": 1}, 250),
        ("null", {}, 500),
        ("null", {"design": "fixed-x", "cov": None}, 500),
    ],
)
def test_the_fdr_holds_and_boosting_gains(response, options, runs):
    rng, signals = np.random.default_rng(0), SIGNALS & (response != "null")
    options = {
        "cov": COV,
        "alpha": 0.2,
        "copies": 2,
        "calibration": MonteCarlo(error=0.02, max_draws=320, batch_size=32),
    } | options
    results = [ebhcc.knockoff_select(*draw(rng, response), rng=rng, **options) for _ in range(runs)]
    rejected = np.array([result.rejected for result in results])
    unboosted = oracle.step_up(1 / (np.array([result.evalues for result in results]) + 1e-300), 0.2)
    assert results[0].fdr_bound == 0.2 + 0.02 and np.all(rejected >= unboosted)
    oracle.assert_fdr(rejected, ~signals, 0.22)
    if signals.any():
        gains = (rejected & ~unboosted)[:, signals].mean(axis=1)
        assert gains.mean() > (3 * gains.std() / np.sqrt(runs) if options.get("method") == "cc" else 0.2)


@pytest.mark.simulation
@pytest.mark.parametrize("options", [{"s": 1e-8}, {"s": 1e-4}, {"statistic": biased}])
@pytest.mark.parametrize("method", ["knockoff", "guided"])
def test_the_fdr_holds_when_s_is_nearly_zero_or_the_statistic_is_biased(options, method):
    rng = np.random.default_rng(0)
    options = options | ({"calibration": MonteCarlo(max_draws=12), "copies": 2} if method == "guided" else {})
    results = [
        ebhcc.knockoff_select(*draw(rng, "null"), cov=COV, alpha=0.34, method=method, penalty=0.02, rng=rng, **options)
        for _ in range(300)
    ]
    oracle.assert_fdr(np.array([result.rejected for result in results]), slice(None), results[0].fdr_bound)


def test_one_ordinary_copy_is_the_filter_on_its_own_w():
    rng, found = np.random.default_rng(0), 0
    with warnings.catch_warnings(action="ignore"):
        from knockpy.knockoff_stats import data_dependent_threshhold
    for seed in range(30):
        options = {"X": (data := draw(rng))[0], "y": data[1], "cov": COV, "alpha": 0.34, "rng": seed}
        result = ebhcc.knockoff_select(**options, method="ebh", copies=1, alpha_kn=0.34, threshold="ordinary")
        W = result.to_frame().statistic.to_numpy()
        assert np.array_equal(result.rejected, data_dependent_threshhold(W, fdr=0.34) <= W)
        assert np.array_equal(result.rejected, ebhcc.knockoff_select(**options, method="knockoff").rejected)
        found += result.rejected.any()
    assert found > 10


X, Y = draw(np.random.default_rng(1), n=200)
FRAME = pd.DataFrame(X, columns=list("abcdefghij"))


def run(X=FRAME, y=Y, **options):
    return ebhcc.knockoff_select(X, y, **{"cov": COV, "alpha": 0.1, "copies": 3, "rng": 0} | options)


def test_one_positive_and_two_negative_statistics():
    for early in False, True:
        assert not ebhcc.ebh(knockoff_evalues(np.array([[1.0, -2.0, -3.0]]), 0.05, early)[0]).rejected.any()


@pytest.mark.parametrize("method", ["guided", "cc", "ebh", "knockoff"])
@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"y": np.full(200, 0.1)}, "y is constant"),
        ({"y": ["no"] * 200, "family": "binomial"}, "y is constant"),
        ({"y": np.ones(200), "design": "fixed-x", "cov": None}, "y is constant"),
        ({"penalty": 100}, "every statistic W is 0"),
        ({"statistic": lambda X, knockoffs, y: np.zeros(10)}, "every statistic W is 0"),
        ({"X": np.empty((200, 0)), "cov": np.empty((0, 0))}, "no hypotheses"),
    ],
)
def test_nothing_to_find(method, options, why):
    result = run(method=method, **options)
    assert not result.rejected.any() and why in result.notes[0]


def test_the_filter_explains_its_threshold_where_the_default_succeeds():
    assert "needs 10 features that beat their knockoffs" in run(method="knockoff").notes[0]
    result = run()
    assert list(result.selected) == list("bei") and result.plot().has_data()


def test_one_feature():
    assert run(X[:, [1]], cov=[[1]]).selected.tolist() == [0]


@pytest.mark.parametrize("cov", [np.eye(80), None])
def test_more_columns_than_rows(cov):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 80))
    result = run(X, 2 * X[:, 5] - 2 * X[:, 60] + rng.normal(size=50), cov=cov)
    assert {5, 60} <= set(result.selected) and (result.fdr_bound is None) == (cov is None)


def test_labels_units_and_origins_change_nothing():
    units = 10.0 ** np.arange(-5, 5)
    cov = pd.DataFrame(COV * np.outer(units, units), FRAME.columns, FRAME.columns).iloc[::-1, ::-1]
    expected, moved = run(s=0.3), run(FRAME * units + units, pd.Series(1e6 * Y + 5)[::-1], cov=cov, s=0.3)
    np.testing.assert_allclose([moved.evalues, moved.pvalues], [expected.evalues, expected.pvalues], rtol=1e-5)
    assert moved.selected.equals(expected.selected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "binomial", "y": np.where(Y > 0, "up", "down")},
        {"statistic": lambda X, knockoffs, y: abs(y @ X) - abs(y @ knockoffs)},
    ],
)
def test_the_same_rng_gives_the_same_result_for_any_n_jobs(options):
    construction._SOLVED.clear()
    state = np.random.get_state()[1:3]  # noqa: NPY002
    one = run(**options, n_jobs=1)
    construction._SOLVED.clear()
    assert one.draws.any() and one.to_frame().equals(run(**options, n_jobs=2).to_frame())
    np.testing.assert_equal(state, np.random.get_state()[1:3])  # noqa: NPY002


def test_data_made_from_the_same_seed_do_not_come_back_as_noise():
    seen = []
    X = np.random.default_rng(0).standard_normal((200, 10))
    run(
        X,
        cov=np.eye(10),
        s=1,
        method="ebh",
        statistic=lambda first, second, y: seen.append(np.corrcoef(first.T, second.T)) or np.ones(10),
    )
    assert np.abs(np.array(seen) - np.eye(20)).max() < 0.4


@pytest.mark.parametrize("options", [{}, {"design": "fixed-x", "cov": None}])
def test_one_of_knockpys_statistics(options):
    with warnings.catch_warnings(action="ignore"):
        from knockpy.knockoff_stats import OLSStatistic

        assert set("bei") <= set(run(statistic=OLSStatistic(), **options).selected)


def test_a_holdout_set_and_the_filters():
    held = draw(np.random.default_rng(2), n=100)
    assert set("bei") <= set(run(holdout=held, filter="lasso-or-ols").selected)
    assert set("bei") <= set(run(y=Y > 0, family="binomial", holdout=(held[0], held[1] > 0)).selected)
    assert list(run(filter=FRAME.columns == "e").selected) == ["e"]


def test_the_s_matrix_is_reused_and_needs_its_extra(monkeypatch):
    construction._SOLVED.clear()
    run()
    monkeypatch.setitem(sys.modules, "knockpy.smatrix", None)
    assert run().rejected.any() and run(s=0.3).rejected.any()
    with pytest.raises(ImportError, match="extra `knockoffs`"):
        run(s="maxent")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": np.full((10, 10), 1 - 1e-12) + 1e-12 * np.eye(10)}, "cannot be told apart"),
        ({"X": X[:, :1] + 1e-6 * X, "cov": None}, "0, 1 cannot be told apart"),
        (
            {"X": FRAME.assign(j=FRAME.a - FRAME.c), "design": "fixed-x", "cov": None},
            "'a', 'c', 'j' cannot be told apart",
        ),
        ({"X": X[:20], "y": Y[:20], "design": "fixed-x", "cov": None}, "need at least 21 rows"),
        ({"design": "fixed-x", "cov": None, "family": "binomial"}, "family='binomial' needs design='model-x'"),
        ({"design": "fixed-x"}, "cov needs design='model-x'"),
        ({"X": FRAME.assign(c=2), "cov": None}, "'c' of X is constant"),
        ({"X": FRAME.assign(c=np.nan)}, "X[0, 'c'] is nan"),
        ({"family": "binomial"}, "y has 200 distinct values"),
        ({"cov": np.triu(COV)}, "cov['a', 'b'] gives a correlation of 0.5"),
        ({"cov": 1.5 * np.eye(10) - 0.5}, "not positive definite"),
        ({"cov": np.eye(9)}, "cov has shape (9, 9)"),
        ({"X": 2 * FRAME}, "times as far from its mean as cov says"),
        ({"mean": 0}, "Give cov and mean in the units of X"),
        ({"design": "fixed-x", "cov": None, "mean": 3}, "Fixed-X takes mean=None"),
        ({"holdout": (X[:100], Y[:100])}, "holdout shares 100 rows"),
        ({"y": 1e7 * Y, "penalty": 0.1}, "next to nothing"),
        ({"s": 1.5}, "s is too large"),
        ({"copies": 0}, "copies is 0"),
        ({"holdout": (X[:, :5], Y)}, "holdout has shape (200, 5)"),
        ({"method": "ebh", "filter": "lasso-or-ols"}, "filter does not apply"),
        ({"statistic": lambda X, knockoffs, y: [1.0]}, "has 1 entries"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        run(**options)


def test_too_many_copies_for_memory():
    with pytest.raises(MemoryError, match="GB"):
        run(copies=10**9)


def test_the_selector_in_a_pipeline_keeps_feature_names():
    selector = ebhcc.KnockoffSelector(cov=COV, family="binomial", alpha=0.1, copies=3, rng=0)
    pipeline = (
        make_pipeline(selector, LogisticRegression())
        .set_output(transform="pandas")
        .fit(FRAME, np.where(Y > 0, "up", "down"))
    )
    assert list(pipeline[-1].feature_names_in_) == list(selector.result_.selected) == list("bei")


@pytest.mark.filterwarnings("ignore:No features were selected")
@parametrize_with_checks(
    [ebhcc.KnockoffSelector(copies=2, s="equicorrelated", calibration=MonteCarlo(max_draws=20), rng=0)]
)
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)
