"""`conformal_select` against exact fractions, the paper's identities, simulation, and edge cases."""

import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from oracles import conformal as exact
from oracles import definitions as oracle
from scipy import stats
from sklearn.ensemble import IsolationForest

import ebhcc
from ebhcc.conformal.simulation import paper_outliers

METHODS = ["guided", "cc", "ebh", "wcs", "wcs-homo", "wcs-hete", "bh"]


def small_problems(count, weighted=True, n=14, m=6):
    """Whole-number scores and weights, so that both tie often."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        sizes, spread, weights = rng.integers([n // 2, 2], [n + 1, m + 1]), rng.choice([4, 12]), [1, 1, 2, 3, 7]
        calib, test = (
            [
                (
                    int(rng.integers(spread) + shift * rng.integers(spread + 1)),
                    int(rng.choice(weights)) if weighted else 1,
                )
                for _ in range(size)
            ]
            for size, shift in zip(sizes, (0, 1), strict=True)
        )
        yield calib, test, Fraction(rng.choice(["1/5", "3/10", "2/5", "1/2"]))


def select(calib, test, **options):
    (calib_scores, calib_weights), (test_scores, test_weights) = np.transpose(calib), np.transpose(test)
    numbers = {key: float(value) if isinstance(value, Fraction) else value for key, value in options.items()}
    return ebhcc.conformal_select(
        calib_scores, test_scores, calib_weights=calib_weights / 10, test_weights=test_weights / 10, **numbers
    )


def assert_equal(found, expected):
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-12, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["guided", "cc"])
@pytest.mark.parametrize(
    ("gamma", "cc_factor", "e_factor"), [("1", "1", "1"), ("4/5", "11/10", "1"), ("1", "1", "3/4"), ("1", "1", "3/2")]
)
@pytest.mark.usefixtures("both_ways")
def test_boosted_evalues_equal_those_from_enumerating_in_fractions(method, gamma, cc_factor, e_factor):
    statuses = []
    for calib, test, alpha in small_problems(150):
        level, alpha_e = alpha * Fraction(cc_factor), alpha * Fraction(e_factor)
        result = select(calib, test, alpha=alpha, method=method, gamma=Fraction(gamma), alpha_cc=level, alpha_e=alpha_e)
        expected = exact.boosted(calib, test, method, level, Fraction(gamma), alpha_e)
        assert_equal(result.boosted_evalues, expected)
        assert set(result.selected) == exact.ebh(expected, alpha)
        statuses.extend(result.status)
    assert "kept" in statuses and "refused" in statuses and "undecided" not in statuses
    assert "boosted" in statuses or (method, e_factor) != ("guided", "1")


@pytest.mark.parametrize("method", ["guided", "cc"])
def test_so_they_do_in_a_quick_run_with_the_default_levels(method):
    for calib, test, alpha in small_problems(100):
        result = select(calib, test, alpha=alpha, method=method, gamma=1)
        assert_equal(result.boosted_evalues, exact.boosted(calib, test, method, alpha, 1, alpha))


@pytest.mark.simulation
def test_rounds_equal_enumeration_and_only_grow():
    """These e-values are so tight that a second round seldom gains, so it takes many problems to see one that does."""
    grown = 0
    for number, (calib, test, alpha) in enumerate(small_problems(1500)):
        first, second, third = (select(calib, test, alpha=alpha, method="cc", rounds=rounds) for rounds in (1, 2, 3))
        assert np.all(first.rejected <= second.rejected) and np.all(second.rejected <= third.rejected)
        if "boosted" in [*first.status, *second.status] or ("refused" in first.status and number < 100):
            assert_equal(second.boosted_evalues, exact.boosted(calib, test, "cc", alpha, 1, alpha, rounds=2))
        grown += second.rejected.sum() > first.rejected.sum()
    assert grown


def test_the_evidence_and_the_papers_weighted_identities():
    for calib, test, alpha in small_problems(300):
        result, wcs = (select(calib, test, alpha=alpha, method=method) for method in ("ebh", "wcs"))
        assert_equal(result.pvalues, exact.pvalues(calib, test))
        assert_equal(result.evalues, exact.evalues(calib, test, alpha))
        assert_equal(wcs.evalues, exact.wcs_evalues(calib, test, alpha))
        assert np.all(result.evalues >= wcs.evalues * (1 - 1e-12)) and np.all(result.rejected >= wcs.rejected)


def test_without_weights_ebh_is_bh():
    found = 0
    for calib, test, alpha in small_problems(500, weighted=False, n=40, m=20):
        result, bh = (select(calib, test, alpha=alpha, method=method) for method in ("ebh", "bh"))
        assert set(result.selected) == set(bh.selected) == exact.step_up(exact.pvalues(calib, test), alpha)
        assert bh.fdr_bound == float(alpha)
        found += result.rejected.any()
    assert found > 200


@pytest.mark.parametrize(
    "options", [{"method": "ebh"}, {"method": "wcs"}, {}, {"method": "cc", "alpha_e": 0.6, "rounds": 2}]
)
def test_a_null_evalue_has_conditional_mean_at_most_one(options):
    means = [
        sum(
            chance * select(*resample, alpha=alpha, **options).boosted_evalues[0]
            for chance, *resample in exact.swaps(calib, test, 0)
        )
        for calib, test, alpha in small_problems(150)
    ]
    assert 0.95 < max(means) <= 1 + 1e-9


@pytest.mark.simulation
@pytest.mark.parametrize(("a", "share"), [(3, 0.09), (3, 0.1), (2.5, 0.2)])
def test_the_papers_outlier_setting(a, share):
    rng, outliers = np.random.default_rng(0), np.arange(200) < round(200 * share)
    samples = [paper_outliers(rng, a=a, share=share)._asdict() for _ in range(400)]
    rejected = {
        method: np.array(
            [ebhcc.conformal_select(**sample, alpha=0.1, method=method, rng=rng).rejected for sample in samples]
        )
        for method in METHODS
    }
    assert rejected["guided"][:, outliers].mean() >= 0.93 * rejected["bh"][:, outliers].mean()
    for method in METHODS[:-1]:
        oracle.assert_fdr(rejected[method], ~outliers, 0.1)
        assert np.all(rejected[method] >= rejected["ebh" if method in ("guided", "cc") else "wcs"])
    assert min(rejected[method].sum() for method in ("wcs-homo", "wcs-hete")) > 1.2 * rejected["wcs"].sum()


def test_tied_mammography_scores_under_an_imposed_shift(data_folder):
    with np.load(data_folder("outliers") / "mammography.npz") as data:
        X, outlying = data["X"], data["y"] == 1
    rng = np.random.default_rng(0)
    training, inliers = np.split(rng.permutation(np.flatnonzero(~outlying)), [1000])
    scores = -IsolationForest(random_state=0).fit(X[training]).score_samples(X)
    assert np.unique(scores).size < 0.75 * scores.size
    weights = 1 + 5 * (X[:, 3] > np.quantile(X[:, 3], 0.9))  # toward inliers that look more like outliers
    nulls, runs = np.arange(200) >= 40, {"weighted": [], "random ties": [], "unweighted": []}
    for _ in range(500):
        calib, shifted = (
            rng.choice(inliers, 1000),
            rng.choice(inliers, 160, p=weights[inliers] / weights[inliers].sum()),
        )
        test = np.concatenate([rng.choice(np.flatnonzero(outlying), 40), shifted])
        given = {"calib_weights": weights[calib], "test_weights": weights[test]}
        for name, options in ("weighted", given), ("random ties", given | {"ties": "random"}), ("unweighted", {}):
            runs[name].append(
                ebhcc.conformal_select(scores[calib], scores[test], alpha=0.3, rng=rng, **options).rejected
            )
    for name in "weighted", "random ties":
        oracle.assert_fdr(np.array(runs[name]), nulls, 0.3)
        assert np.mean(runs[name], axis=0)[~nulls].mean() > 0.05
    with pytest.raises(AssertionError):
        oracle.assert_fdr(np.array(runs["unweighted"]), nulls, 0.3)


@pytest.mark.parametrize(
    "options", [{}, {"method": "cc", "alpha_e": 0.6}, {"method": "cc", "alpha_e": 0.6, "rounds": 2}]
)
def test_sampling_agrees_with_enumeration(options):
    decided, wrong, calibration = [], 0, ebhcc.MonteCarlo(error=1e-5, max_draws=20_000)
    for seed, (calib, test, alpha) in enumerate(small_problems(200)):
        sampled = select(calib, test, alpha=alpha, calibration=calibration, rng=seed, **options)
        wrong += np.sum(
            (sampled.status != select(calib, test, alpha=alpha, **options).status) & (sampled.status != "undecided")
        )
        decided.extend(sampled.status)
    assert wrong == 0 and "refused" in decided
    assert "boosted" in decided or "rounds" in options  # a second round seldom has anything to add
    assert sampled.fdr_bound == float(alpha) + 1e-5


def test_the_same_rng_gives_the_same_result_for_any_n_jobs():
    sample = paper_outliers(np.random.default_rng(0))._asdict()
    options = {"alpha": 0.2, "alpha_e": 0.05, "ties": "random", "calibration": ebhcc.MonteCarlo(), "rng": 3}
    one, two = (ebhcc.conformal_select(**sample, **options, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert np.count_nonzero(one.draws) > 2 and one.to_frame().equals(two.to_frame()) and one.seed == 3


def test_random_ties_make_null_pvalues_exactly_uniform():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(2000):
        calib, test = rng.integers(3, size=6), rng.choice(3, size=1, p=[1 / 6, 2 / 6, 3 / 6])
        result = ebhcc.conformal_select(
            calib, test, calib_weights=calib + 1, test_weights=test + 1, ties="random", method="bh", rng=rng
        )
        pvalues.append(result.pvalues[0])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001 and result.fdr_bound is None


def test_order_units_and_labels_change_nothing():
    rng = np.random.default_rng(0)
    for _ in range(20):
        calib, test, calib_w, test_w = (pd.Series(values).rename("r{}".format) for values in paper_outliers(rng))
        expected = ebhcc.conformal_select(calib, test, calib_weights=calib_w, test_weights=test_w, alpha=0.1).to_frame()
        moved = ebhcc.conformal_select(
            calib[::-1] * 8,
            test.sample(frac=1, random_state=rng) * 8,
            calib_weights=calib_w * 1e300,
            test_weights=test_w * 1e300,
            alpha=0.1,
        )
        assert moved.to_frame().status[test.index].equals(expected.status)


@pytest.mark.parametrize("method", METHODS)
def test_edge_cases(method):
    def run(calib, test, **options):
        result = ebhcc.conformal_select(calib, test, method=method, **options)
        assert not np.isnan([result.pvalues, result.evalues]).any()
        return result

    equal = run(np.ones(50), np.ones(5), calib_weights=np.linspace(0.1, 1, 50), test_weights=np.full(5, 0.3))
    assert np.all(equal.pvalues == 1) and not equal.rejected.any()
    assert run(range(50), []).selected.size == 0 and not run([], [1, 2]).rejected.any()
    assert [run(range(n), [np.inf]).rejected[0] for n in (18, 19)] == [False, True]
    assert "It takes 19 to select anything" in " ".join(run(range(10), [99, 98]).notes)
    assert run(range(50), [99] * 8).rejected.all()
    zeros = run(range(50), [99, 99, -1], calib_weights=np.arange(50) % 2, test_weights=[0, 0.1, 0])
    assert zeros.selected.tolist() == [0, 1] and zeros.plot().has_data()


def test_one_overwhelming_weight_is_not_lost_to_rounding():
    options = {"calib_weights": [1, 1, 1, 1e30], "test_weights": [1] * 5, "alpha": 0.61}
    result = ebhcc.conformal_select([2, 0, 0, 1], [2, 4, 1, 3, 2], **options)
    assert result.pvalues[2] == pytest.approx(1) and not result.rejected[2]


def test_missing_values_are_left_out_on_request():
    result = ebhcc.conformal_select([*range(40), np.nan], [99, np.nan, 3], nan_policy="omit")
    assert result.selected.tolist() == [0] and result.pvalues[0] == 1 / 41 and result.status[1] == "omitted"


def test_extreme_weights_get_a_warning_in_the_result():
    def notes(top):
        return " ".join(
            ebhcc.conformal_select(range(100), [99], calib_weights=[top] + [1] * 99, test_weights=[1]).notes
        )

    assert "effective sample of 3.9 of the 100" in notes(100) and "Warning" not in notes(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calib_weights": [1, -1, 1], "test_weights": [1, 1]}, "calib_weights[1] is -1.0"),
        ({"calib_weights": [0, 0, 0], "test_weights": [1, 1]}, "calib_weights are all zero"),
        ({"calib_weights": [1, 1, 1], "test_weights": [0, 0]}, "test_weights are all zero"),
        ({"calib_weights": [1, 1, 1], "test_weights": [1, np.inf]}, "test_weights[1] is inf"),
        ({"calib_weights": [1, 1], "test_weights": [1, 1]}, "calib_weights has 2 entries"),
        ({"calib_weights": [1, 1, 1]}, "test_weights is missing"),
        ({"test_weights": [1, 1]}, "calib_weights is missing"),
        ({"test_scores": pd.Series({"x": np.nan})}, "test_scores['x'] is nan"),
        ({"rounds": 2}, "rounds does not apply"),
        ({"method": "wcs", "alpha_e": 0.1}, "alpha_e does not apply"),
        ({"ties": "mean"}, "ties is 'mean'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        ebhcc.conformal_select(**{"calib_scores": [1, 2, 3], "test_scores": [4, 5]} | options)
