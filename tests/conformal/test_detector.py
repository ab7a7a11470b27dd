"""`ConformalDetector` with many scorers, under a shift, and against scikit-learn's own checks."""

import numpy as np
import pandas as pd
import pytest
from oracles import definitions as oracle
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.covariance import EllipticEnvelope
from sklearn.ensemble import IsolationForest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, SGDOneClassSVM
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KernelDensity, LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import OneClassSVM
from sklearn.utils.estimator_checks import parametrize_with_checks

from ebhcc import ConformalDetector

rng = np.random.default_rng(0)
OUTLIERS = np.arange(100) < 20
INLIERS, BATCH = rng.normal(size=(600, 3)), rng.normal(size=(100, 3)) + 5 * OUTLIERS[:, None]


class Distance(BaseEstimator):
    """Follows PyOD, where a larger decision function is more outlying."""

    def fit(self, X):
        self.decision_scores_ = self.decision_function(X)
        return self

    def decision_function(self, X):
        return np.linalg.norm(X, axis=1)


@pytest.mark.parametrize(
    "estimator",
    [
        None,
        OneClassSVM(gamma=0.1),
        LocalOutlierFactor(),
        EllipticEnvelope(),
        GaussianMixture(),
        KernelDensity(),
        Distance(),
        make_pipeline(StandardScaler(), LocalOutlierFactor()),
    ],
)
def test_every_kind_of_scorer_gets_the_right_sign(estimator):
    state = np.random.get_state()[1:3]  # noqa: NPY002
    first, second = (ConformalDetector(estimator, rng=0).fit(INLIERS).select(BATCH) for _ in range(2))
    assert first.rejected[OUTLIERS].all() and first.rejected[~OUTLIERS].sum() < 8 and first.fdr_bound == 0.05
    assert first.to_frame().equals(second.to_frame())
    np.testing.assert_equal(state, np.random.get_state()[1:3])  # noqa: NPY002


def test_the_scorer_never_sees_a_calibration_row():
    detector = ConformalDetector(KernelDensity(), calibration_size=0.3, rng=0).fit(INLIERS)
    training, calibration = np.asarray(detector.estimator_.tree_.data)[:, 0], detector.calibration_rows_[:, 0]
    assert len(calibration) == 180 and sorted([*training, *calibration]) == sorted(INLIERS[:, 0])


def test_a_pipeline_gets_the_data_frame():
    def frame(X):
        return pd.DataFrame(X, columns=list("abc")).assign(site=np.resize(["n", "s"], len(X))).rename("row {}".format)

    scorer = make_pipeline(
        make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough"), KernelDensity()
    )
    detector = ConformalDetector(scorer, rng=0).fit(frame(INLIERS))
    assert list(detector.select(frame(BATCH).iloc[:, ::-1]).selected[:2]) == ["row 0", "row 1"]
    assert detector.select(frame(BATCH)[:0]).selected.size == 0
    with pytest.raises(ValueError, match="site"):
        detector.select(frame(BATCH).drop(columns="site"))


def test_numbered_columns_are_matched_by_label():
    detector, batch = (
        ConformalDetector(KernelDensity(), rng=0).fit(pd.DataFrame(INLIERS * [1, 1, 5])),
        pd.DataFrame(BATCH * [1, 1, 5]),
    )
    assert detector.select(batch[[2, 1, 0]]).to_frame().equals(detector.select(batch).to_frame())


@pytest.mark.filterwarnings("ignore:Duplicate values", "ignore:X has feature names")
@pytest.mark.parametrize(("estimator", "dtype"), [(SGDOneClassSVM(), float), (LocalOutlierFactor(), np.float32)])
def test_rounding_cannot_break_ties_between_equal_rows(estimator, dtype):
    rng, alarms = np.random.default_rng(0), 0
    for seed in range(30):
        kinds = rng.normal(size=(8, 20)).round(1)
        detector = ConformalDetector(estimator, alpha=0.1, rng=seed).fit(kinds[rng.integers(8, size=600)].astype(dtype))
        alarms += detector.select(pd.DataFrame(kinds[rng.integers(8, size=200)])).rejected.any()
    assert alarms <= 6


def test_a_weight_function_may_normalize_its_output():
    first, second = (
        ConformalDetector(Distance(), weights=weights, rng=0).fit(INLIERS).select(BATCH).pvalues
        for weights in (lambda X: np.exp(X[:, 0] / 5), lambda X: np.exp(X[:, 0] / 5) / np.exp(X[:, 0] / 5).sum())
    )
    np.testing.assert_allclose(first, second)


@pytest.mark.slow
def test_weights_repair_a_shift():
    rng, shift = np.random.default_rng(0), np.array([1.0, 0, 0])
    classifier = make_pipeline(make_column_transformer(("passthrough", [0])), LogisticRegression())
    choices = {"none": None, "known": lambda X: np.exp(X @ shift), "estimated": classifier}
    runs = {name: [] for name in choices}
    for _ in range(100):
        inliers, batch = rng.normal(size=(1500, 3)), rng.normal(size=(100, 3)) + shift + np.outer(OUTLIERS, [0, 4, 4])
        for name, weights in choices.items():
            detector = ConformalDetector(Distance(), alpha=0.2, calibration_size=0.9, weights=weights, rng=rng)
            runs[name].append(detector.fit(inliers).select(batch))
    rejected = {name: np.array([result.rejected for result in results]) for name, results in runs.items()}
    for name in "known", "estimated":
        oracle.assert_fdr(rejected[name], ~OUTLIERS, 0.2)
        assert rejected[name][:, OUTLIERS].mean() > 0.8
    with pytest.raises(AssertionError):
        oracle.assert_fdr(rejected["none"], ~OUTLIERS, 0.2)
    assert runs["known"][0].fdr_bound == 0.2 and runs["estimated"][0].fdr_bound is None
    assert "only approximate" in runs["estimated"][0].assumption


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": StandardScaler()}, "Pass an outlier scorer"),
        ({"estimator": IsolationForest}, "Pass an instance"),
        ({"estimator": FrozenEstimator(KernelDensity().fit(INLIERS))}, "is frozen"),
        ({"weights": [1, 2]}, "weights is"),
        ({"weights": lambda X: X}, r"weights\(X\) has shape"),
        ({"calibration_size": 1}, "calibration_size is 1"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ConformalDetector(**options).fit(INLIERS).select(BATCH)


@parametrize_with_checks(
    [ConformalDetector(IsolationForest(n_estimators=5), rng=0), ConformalDetector(method="leave-one-out")]
)
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)
