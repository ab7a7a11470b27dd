"""The calibrated CRT: its budget, its FDR and power, its symmetries, and what it refuses."""

import sys
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from oracles import definitions as oracle
from scipy import optimize, special, stats
from sklearn.covariance import GraphicalLasso
from sklearn.linear_model import Lasso

import ebhcc

crt = partial(ebhcc.knockoff_select, method="crt")
RESPONSES = {
    "linear": lambda X, signals, rng: 0.45 * X @ signals + rng.normal(size=len(X)),
    "strong": lambda X, signals, rng: X @ signals + rng.normal(size=len(X)),
    "yes or no": lambda X, signals, rng: 1.0 * (1.5 * X @ signals + rng.logistic(size=len(X)) > 0.5),
    "nonlinear": lambda X, signals, rng: np.tanh(3 * X) @ signals + np.abs(X[:, 1]) * rng.standard_t(3, len(X)),
    "null": lambda X, signals, rng: rng.normal(size=len(X)),
}


def draw(rng, response="linear", n=80, m=12, spacing=2):
    cov, signals = oracle.autoregressive(m, 0.6), (np.arange(m) % spacing == 1) & (response != "null")
    X = oracle.draw(np.zeros(m), cov, np.inf, rng, n)
    return X, RESPONSES[response](X, signals, rng), cov, signals


def lasso(X, y, penalty):
    return Lasso(penalty, fit_intercept=False, tol=1e-12, max_iter=10**6).fit(X, y).coef_


def line(X, y, cov, j, *, centred, binomial):
    """The statistic of feature j, and X as a function of it with S_j fixed."""
    features, precision = X - centred * X.mean(axis=0), np.linalg.inv(cov)
    others, penalty = np.delete(features, j, axis=1), y.std() / np.sqrt(len(y))
    if binomial:
        fitted = others @ oracle.logistic_lasso(others, y, penalty)
        intercept = optimize.brentq(lambda shift: np.sum(y - special.expit(fitted + shift)), -9, 9)
        residual = y - special.expit(fitted + intercept)
    else:
        residual = y - y.mean() - others @ lasso(others, y - y.mean(), penalty)
    direction, scale = residual / np.linalg.norm(residual), np.sqrt(precision[j, j])
    statistic = direction @ features @ precision[j] / scale
    return statistic, lambda T: X + np.outer((T - statistic) / scale * direction, np.arange(len(cov)) == j)


def normal_mean(step_function, grid):
    """The mean of a step function of a standard normal. A jump between two grid points is found by halving."""

    def between(left, right, low, high):
        if low == high or right - left < 1e-4:
            return (low + high) / 2 * (stats.norm.cdf(right) - stats.norm.cdf(left))
        value = step_function(middle := (left + right) / 2)
        return between(left, middle, low, value) + between(middle, right, value, high)

    values = [step_function(point) for point in grid]
    return sum(map(between, grid, grid[1:], values, values[1:]))


@pytest.mark.simulation
@pytest.mark.parametrize("mean", [None, 0])
@pytest.mark.parametrize(
    ("response", "shape", "j"),
    [("linear", {}, 4), ("yes or no", {}, 6), ("strong", {"n": 30, "m": 36, "spacing": 6}, 8)],
)
def test_a_boosted_value_has_mean_at_most_one_given_s(response, shape, j, mean):
    X, y, cov, _ = draw(np.random.default_rng(0), response, **shape)
    _, at = line(X, y, cov, j, centred=mean is None, binomial=(binomial := response == "yes or no"))
    seen = set()

    def boosted(T):
        result = crt(at(T), y, cov=cov, mean=mean, alpha=0.2, family="binomial" if binomial else "gaussian")
        assert result.pvalues[j] == pytest.approx(2 * stats.norm.sf(abs(T)), rel=1e-4)
        seen.add(result.boosted_evalues[j])
        return result.boosted_evalues[j]

    tail = np.concatenate([[0.5, 1.2], np.arange(1.25, 4.2, 0.04), [5, 6]])
    assert 0.9 < normal_mean(boosted, np.concatenate([-tail[::-1], tail])) <= 1 + 5e-4  # halving leaves this much
    assert len(seen) > 2


def plain_boosted_values(X, y, cov, alpha):
    """The definition, with every cell fitted on a rebuilt matrix. The means are known to be 0."""
    (n, m), precision, centred = X.shape, np.linalg.inv(cov), y - y.mean()

    def guide(X):
        beta = lasso(X, centred, y.std() / np.sqrt(n))
        residuals, used = np.tile(centred - X @ beta, (m, 1)), np.flatnonzero(beta)
        for k in used:  # what the other columns in use cannot take over from column k
            rest = X[:, used[used != k]]
            residuals[k] += beta[k] * (X[:, k] - rest @ np.linalg.lstsq(rest, X[:, k])[0])
        own = (X @ precision / np.sqrt(precision.diagonal())).T
        return np.abs(np.sum(residuals * own, axis=1)) / np.linalg.norm(residuals, axis=1)

    def bh(sizes, level):
        return stats.false_discovery_control(np.minimum(2 * stats.norm.sf(sizes), 1)) <= level

    edges = [*np.arange(stats.norm.isf(0.01 * alpha / m), stats.norm.isf(alpha / 2), -0.2), stats.norm.isf(alpha / 2)]
    cells = [(side, outer, inner) for side in (1, -1) for outer, inner in pairwise(edges)]
    values, reach = np.zeros(m), min(alpha, 2 * alpha * (bh(guide(X), alpha).sum() + 1) / m)
    for j in range(m):
        T, at = line(X, y, cov, j, centred=False, binomial=False)
        if (p := 2 * stats.norm.sf(abs(T))) <= 0.02 * alpha / m:
            values[j] = m / alpha
        elif p <= reach:
            guides = [bh(guide(at(side * (a + b) / 2)) - 0.05, 0.8 * alpha) for side, a, b in cells]
            sizes = [np.sum(B | (np.arange(m) == j)) for B in guides]
            (own,) = (D for D, (side, a, b) in zip(sizes, cells, strict=True) if b <= side * T < a)
            chances = [
                max(min(stats.norm.sf(b), p / own * D / 2) - stats.norm.sf(a), 0) / D
                for D, (_, a, b) in zip(sizes, cells, strict=True)
            ]
            values[j] = (0.02 + m / alpha * sum(chances) <= 1) * m / (alpha * own)
    return values


@pytest.mark.usefixtures("both_ways")
def test_the_boosted_values_are_those_of_the_definition():
    rng, statuses = np.random.default_rng(0), set()
    for _ in range(4):
        X, y, cov, _ = draw(rng)
        result = crt(X, y, cov=cov, mean=0, alpha=0.15)
        np.testing.assert_allclose(result.boosted_evalues, plain_boosted_values(X, y, cov, 0.15))
        assert np.array_equal(result.rejected, oracle.step_up(1 / (result.boosted_evalues + 1e-300), 0.15))
        statuses |= set(result.status)
    assert statuses == {"boosted", "refused", "untested"}


@pytest.mark.simulation
@pytest.mark.parametrize(
    ("response", "shape", "runs"),
    [
        ("null", {}, 800),
        ("null", {"n": 25, "m": 40}, 400),
        ("nonlinear", {"spacing": 4}, 250),
        ("yes or no", {"spacing": 4}, 150),
        ("strong", {"n": 40, "m": 50, "spacing": 10}, 150),
    ],
)
def test_the_fdr_holds_and_the_power_is_nearer_bhs_than_bys(response, shape, runs):
    rng, results = np.random.default_rng(0), []
    for _ in range(runs):
        X, y, cov, signals = draw(rng, response, **shape)
        results.append(crt(X + 3, y, cov=cov, alpha=0.2, family="binomial" if response == "yes or no" else "gaussian"))
    rejected = np.array([result.rejected for result in results])
    assert np.mean([result.fdr_bound == 0.2 for result in results]) >= 0.98  # the checks raise a few false alarms
    oracle.assert_fdr(rejected, ~signals, 0.2)
    if signals.any():
        pvalues, harmonic = np.array([result.pvalues for result in results]), np.sum(1 / np.arange(1, len(cov) + 1))
        bh, by = (oracle.step_up(pvalues, level)[:, signals].mean() for level in (0.2, 0.2 / harmonic))
        assert rejected[:, signals].mean() > (bh + by) / 2 > 0.3


X, Y, COV, SIGNALS = draw(np.random.default_rng(1), n=150)
FRAME = pd.DataFrame(X, columns=list("abcdefghijkl"))


@pytest.mark.parametrize("options", [{"y": Y}, {"y": Y > 0, "family": "binomial"}])
@pytest.mark.parametrize("known", [True, False])
def test_permuting_the_columns_permutes_the_answer(options, known):
    order = np.random.default_rng(0).permutation(12)
    cov = pd.DataFrame(COV, FRAME.columns, FRAME.columns) if known else None
    first, second = (crt(table, cov=cov, alpha=0.2, **options).to_frame() for table in (FRAME, FRAME.iloc[:, order]))
    pd.testing.assert_frame_equal(first.iloc[order], second, atol=1e-6)
    assert first.boosted_evalue.nunique() > 1


def test_rng_and_n_jobs_change_nothing():
    rng = np.random.default_rng(5)
    state, first = rng.bit_generator.state, crt(FRAME, Y, cov=COV)
    for options in {"rng": 1}, {"rng": rng}, {"n_jobs": 2}, {"rng": 2, "n_jobs": -1}:
        other = crt(FRAME, Y, cov=COV, **options)
        assert other.to_frame().equals(first.to_frame()) and repr(other) == repr(first)
    assert first.rejected.any() and first.seed is None and first.draws is None and rng.bit_generator.state == state


def test_units_and_origins_change_nothing():
    units = 10.0 ** np.arange(-6, 6)
    moved = crt(FRAME * units + units, 1e6 * Y + 5, cov=COV * np.outer(units, units))
    pd.testing.assert_frame_equal(moved.to_frame(), crt(FRAME, Y, cov=COV).to_frame(), atol=1e-6)


def test_it_needs_no_knockpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "knockpy.smatrix", None)
    with pytest.raises(ImportError, match="method='crt'"):
        ebhcc.knockoff_select(X, Y, cov=1.001 * COV + 1e-3)
    assert crt(X, Y, cov=1.001 * COV + 1e-3).rejected.any()


@pytest.mark.parametrize("cov", [None, GraphicalLasso(alpha=0.05), FRAME.cov()])
def test_an_estimated_covariance_is_approximate(cov):
    result = crt(FRAME, Y, cov=cov, alpha=0.1)
    assert result.fdr_bound is None and "approximate" in result.assumption and result.rejected[SIGNALS].sum() > 3


def test_a_holdout_set_finds_what_a_large_signal_hides():
    rng = np.random.default_rng(0)
    main, held = ((X := rng.normal(size=(200, 20)), 500 * X[:, 0] + X[:, 1] + rng.normal(size=200)) for _ in range(2))
    assert 1 in crt(*main, cov=np.eye(20), holdout=held).selected and not crt(*main, cov=np.eye(20)).rejected[1]


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"y": np.full(150, 0.1)}, "y is constant"),
        ({"y": ["no"] * 150, "family": "binomial", "mean": 0}, "y is constant"),
        ({"X": np.empty((150, 0)), "cov": np.empty((0, 0))}, "no hypotheses"),
        ({"alpha": 1e-12}, "Nothing is selected"),
    ],
)
def test_nothing_to_find(options, why):
    result = crt(**{"X": X, "y": Y, "cov": COV} | options)
    assert not result.rejected.any() and why in result.notes[0] and not np.any(result.boosted_evalues)


@pytest.mark.parametrize(
    "options",
    [
        {"X": X[:, [1]], "cov": [[1]], "y": X[:, 1]},
        {"y": X[:, 1]},
        {"penalty": 100},
        {"alpha": 0.999},
        {"X": X[:11], "y": X[:11, 1], "penalty": 2e-4, "alpha": 0.5},
    ],
)
def test_extreme_problems(options):
    result = crt(**{"X": X, "y": Y, "cov": COV} | options)
    assert result.rejected.any() and np.isfinite(result.boosted_evalues).all() and result.plot().has_data()


@pytest.mark.parametrize(
    "option",
    [
        {"copies": 3},
        {"alpha_kn": 0.1},
        {"threshold": "ordinary"},
        {"s": "sdp"},
        {"s": np.full(12, 0.1)},
        {"noise": "fresh"},
        {"statistic": lambda X, knockoffs, y: y @ X},
        {"calibration": ebhcc.MonteCarlo()},
        {"filter": "lasso-or-ols"},
        {"alpha_cc": 0.1},
    ],
)
def test_what_only_knockoffs_have_is_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} does not apply to method 'crt'"):
        crt(X, Y, **option)


def test_fixed_x_is_refused():
    with pytest.raises(ValueError, match="method='crt' needs design='model-x'"):
        crt(X, Y, design="fixed-x")


def test_the_selector():
    selector = ebhcc.KnockoffSelector(cov=COV, method="crt").fit(FRAME, Y)
    assert list(selector.get_feature_names_out()) == list(crt(FRAME, Y, cov=COV).selected) != []


def test_a_yes_or_no_response_is_sent_to_the_binomial_family():
    with pytest.raises(TypeError, match="family='binomial'"):
        crt(X, np.where(Y > 0, "yes", "no"), cov=COV)


def test_a_sum_of_two_columns_is_named_although_shrinkage_hides_it():
    assert "'b', 'd', 'total' are nearly copies" in crt(FRAME.assign(total=FRAME.b + FRAME.d), Y).notes[-1]


def test_the_notes_count_dropped_boosts():
    rng = np.random.default_rng(0)
    for _ in range(1000):
        X, y, cov, _ = draw(rng, n=30, m=24)
        result = crt(X, y, cov=cov, alpha=0.3)
        dropped = np.sum((result.boosted_evalues > 0) & ~result.rejected)
        assert (f"dropped {dropped} boosted" in repr(result)) == (dropped > 0)
        if dropped:
            return
    pytest.fail("No run dropped a boost.")
