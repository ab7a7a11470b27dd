"""`counterfactual_select` where both outcomes are known."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import ebhcc


def confounded(rng, n=3000, strength=0.8):
    """Treatment follows x, and so do both outcomes. Returns X, the treatment, both outcomes and the propensity."""
    x = rng.normal(size=n).clip(-2.5, 2.5)
    propensity, untreated = expit(strength * x), x + 0.7 * rng.normal(size=n)
    return x[:, None], rng.random(n) < propensity, np.array([untreated, untreated + 0.3]), propensity


@pytest.mark.simulation
@pytest.mark.parametrize("group", ["control", "treated"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_fdr_holds_with_the_right_weights(group, sign):
    rng, shares, found = np.random.default_rng(0), {"known": [], "fitted": [], "ignored": []}, 0
    threshold = 0.3 * sign + (0.6 if group == "treated" else -0.4)
    for _ in range(100):
        X, treated, outcomes, propensity = confounded(rng)
        y, null = np.where(treated, *outcomes[::-1]), sign * (outcomes[int(group == "control")] - threshold) <= 0
        options = {
            "group": group,
            "above" if sign > 0 else "below": threshold,
            "alpha": 0.2,
            "outcome": LinearRegression(),
        }
        for name, given in ("known", propensity), ("fitted", LogisticRegression()), ("ignored", 0.5):
            result = ebhcc.counterfactual_select(X, treated, y, propensity=given, rng=rng, **options)
            assert np.all(treated[result.selected] == (group == "treated"))
            assert result.fdr_bound == (None if name == "fitted" else 0.2)
            shares[name].append(null[result.selected].sum() / max(len(result.selected), 1))
            found += len(result.selected) * (name == "known")
    limits = {name: 0.2 + 3 * np.std(values) / 10 for name, values in shares.items()}
    assert np.mean(shares["known"]) <= limits["known"] and np.mean(shares["fitted"]) <= limits["fitted"]
    assert found > 100 * 10
    if (group == "treated") == (sign > 0):  # the group lies toward the side that is sought
        assert np.mean(shares["ignored"]) > limits["ignored"]


def trial():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "site": rng.choice(["north", "south"], 2400),
            "grade": pd.Categorical(rng.integers(3, size=2400)),
            "visit": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(300, size=2400), unit="D"),
            "age": pd.array(rng.integers(20, 70, size=2400), dtype="Int64"),
        }
    ).rename("id{}".format)
    treated = pd.Series(rng.random(2400) < 0.5, index=X.index)
    return X, treated, 3 * treated * (X.site == "north") + rng.normal(size=2400) / 3


def run(X, treated, y, **options):
    return ebhcc.counterfactual_select(X, treated, y, **{"group": "control", "above": 1.5, "rng": 0} | options)


def test_categories_labels_and_default_models():
    X, treated, y = trial()
    state = np.random.get_state()[1:3]  # noqa: NPY002
    result = run(X, treated, y)
    np.testing.assert_equal(state, np.random.get_state()[1:3])  # noqa: NPY002
    assert len(result.selected) > 100 and (X.site[result.selected] == "north").mean() > 0.85
    assert 250 < result.to_frame().pvalue.count() < 350 and "only approximate" in result.assumption
    assert result.to_frame().equals(run(X, treated[::-1], y.where(treated)[::-1]).to_frame())


def test_pipelines_classifiers_and_propensity_functions():
    X, treated, y = trial()
    north = make_column_transformer((OneHotEncoder(), ["site"]))
    result = run(
        X, treated, y, outcome=make_pipeline(north, LogisticRegression()), propensity=lambda X: np.full(len(X), 0.5)
    )
    assert len(result.selected) > 100 and result.fdr_bound == 0.05


def test_arrays_decimals_and_classifiers_without_probabilities():
    X, treated, outcomes, propensity = confounded(np.random.default_rng(0))
    treated, y = pd.Series(treated), pd.Series(np.where(treated, *outcomes[::-1]))
    options = {"above": 0, "alpha": 0.3, "outcome": RidgeClassifier()}
    expected = run(X, treated, y, propensity=propensity, **options).rejected
    assert expected.sum() > 20
    assert np.array_equal(
        run(X, treated, y[::-1], propensity=lambda X: expit(0.8 * X[:, 0]), **options).rejected, expected
    )
    assert np.array_equal(
        run(pd.DataFrame(X).map(Decimal), treated, y, propensity=propensity, **options).rejected, expected
    )


def test_incomplete_rows_are_left_out_on_request():
    X, treated, y = trial()
    X.loc[X.index[:100], "age"] = pd.NA
    result = run(X, treated, y, nan_policy="omit", propensity=0.5)
    assert (
        result.rejected.any()
        and np.isnan(result.pvalues[:100]).all()
        and "100 incomplete rows" in " ".join(result.notes)
    )


@pytest.mark.parametrize(("strength", "poor"), [(0.5, False), (4, True)])
def test_poor_overlap_is_reported(strength, poor):
    X, treated, outcomes, _ = confounded(np.random.default_rng(0), strength=strength)
    result = run(X, treated, outcomes[0], propensity=LogisticRegression(), outcome=LinearRegression())
    assert ("Warning" in " ".join(result.notes)) == poor


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"group": "all"}, "group is 'all'"),
        ({"below": 0}, "exactly one of above and below"),
        ({"above": np.nan}, "above is nan"),
        ({"treated": [2] * 2400}, "treated[0] is 2.0"),
        ({"treated": [1] * 2400}, "lacks treated or control rows"),
        ({"y": [1.0] * 2399}, "y has 2399 entries"),
        ({"propensity": 1}, "propensity[0] is 1.0"),
        ({"propensity": LinearRegression()}, "Pass a classifier"),
        ({"split": (2400, 100, 100)}, "sum to at most 2,400"),
        ({"X": np.ones(2400)}, "X has shape (2400,)"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((TypeError, ValueError), match=re.escape(message)):
        run(**dict(zip(["X", "treated", "y"], trial(), strict=True)) | changes)


def test_low_test_scores_are_not_taken_for_a_reversed_score():
    """Many controls lie below every treated row. Only a user's own scores could point the wrong way."""
    rng, treated = np.random.default_rng(0), np.arange(800) % 2 == 0
    x = rng.normal(size=800) - 4 * ~treated
    options = {"group": "control", "above": 0, "propensity": 0.5, "outcome": LinearRegression(), "rng": 0}
    result = ebhcc.counterfactual_select(x[:, None], treated, x, **options)
    assert "reversed" not in " ".join(result.notes)
    assert "reversed" in " ".join(ebhcc.conformal_select(x[treated & (x < 0)], x[~treated]).notes)
