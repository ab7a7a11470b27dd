"""The rest of the framework: each variant against its definition, and its FDR and power."""

import itertools
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import definitions as oracle
from oracles.problems import Independent
from scipy import optimize, sparse, stats

import ebhcc
from ebhcc import MonteCarlo

SIGNALS = np.arange(100) < 10


def paper_runs(rho=0.5, df=np.inf, runs=1000):
    cov = oracle.autoregressive(100, rho)
    return oracle.draw(3 * SIGNALS, cov, df, np.random.default_rng(0), runs), cov


def selections(rule, draws):
    return np.array([rule(z).rejected for z in draws])


def assert_gain(better, worse, signals=SIGNALS, bound=0.05, contains=True):
    """The FDR holds, and the gain in power is beyond simulation error."""
    oracle.assert_fdr(better, ~signals, bound)
    gains = better[:, signals].mean(axis=1) - worse[:, signals].mean(axis=1)
    assert gains.mean() > 3 * stats.sem(gains)
    assert not contains or np.all(better >= worse)


@pytest.mark.parametrize("method", ["cc", "guided", "dbh"])
def test_alpha_cc_sets_the_boosts_and_alpha_the_last_step(method):
    draws, cov = paper_runs()
    results = [ebhcc.ztest(z, cov, alternative="greater", method=method, alpha_cc=0.055) for z in draws]
    for z, result in zip(draws[:50], results, strict=False):
        at_level = ebhcc.ztest(z, cov, alternative="greater", method=method, alpha=0.055).boosted_evalues
        assert np.array_equal(result.boosted_evalues, at_level) and result.fdr_bound == 0.05
        assert np.array_equal(result.rejected, ebhcc.ebh(at_level).rejected)
    if method == "cc":
        unboosted = oracle.step_up(1 / oracle.evalues(draws, np.inf, "greater", 3), 0.05)
        assert_gain(np.array([result.rejected for result in results]), unboosted, contains=False)


def test_alpha_cc_can_lose_ebhs_set_and_says_why():
    for result in (
        ebhcc.ztest(8 * SIGNALS, np.eye(100), method="cc", alpha_cc=0.055),
        ebhcc.boost(Independent(8 * SIGNALS, filter=SIGNALS), alpha_cc=0.055),
    ):
        assert not result.rejected.any() and "left out 10" in result.notes[0] and "alpha_cc" in result.notes[1]


@pytest.mark.simulation
def test_a_second_round_grows_the_set_and_keeps_the_fdr():
    rng, cov, signals = np.random.default_rng(0), oracle.autoregressive(8, -0.6), np.arange(8) < 4
    draws, options = oracle.draw(2.5 * signals, cov, 12, rng, 120), {"alpha": 0.15, "method": "cc", "effect": 0.7}
    once = selections(lambda t: ebhcc.ttest(t, 12, cov, **options), draws)
    calibration = MonteCarlo(error=0.01, max_draws=1000)
    twice = selections(lambda t: ebhcc.ttest(t, 12, cov, rounds=2, calibration=calibration, rng=rng, **options), draws)
    assert_gain(twice, once, signals, 0.16)


@pytest.mark.simulation
@pytest.mark.parametrize("df", [np.inf, 7])
def test_a_second_round_agrees_with_a_grid(df):
    rng, (y, weights), checked = np.random.default_rng(0), oracle.null_grid(df, 300), []
    options = {"alpha": 0.1, "alternative": "greater", "method": "cc", "effect": 1.0}
    for _ in range(6):
        cov = oracle.random_correlations(5, rng, 0.5)
        t = np.array([3.6, 3.2, 2.2, 1.8, 1.3]) + 0.2 * rng.normal(size=5)
        result = ebhcc.ttest(t, df, sparse.csr_array(cov), rounds=2, rng=rng, **options)
        for j in np.flatnonzero(np.isin(result.status, ["boosted", "refused"])):
            rows = np.vstack([t, oracle.resample(t, df, cov, j, y)])
            scores = oracle.rule("cc", oracle.evalues(rows, df, "greater", 1.0), None, j, 0.1, None)[1]
            event = scores[1:] <= scores[0]
            sizes = [
                np.sum(ebhcc.ttest(row, df, cov, **options).rejected | (np.arange(5) == j)) for row in rows[1:][event]
            ]
            if abs((cost := 50 * np.sum(weights[event] / sizes)) - 1) > 0.05:
                assert (result.status[j] == "boosted") == (cost < 1)
                checked.append(cost < 1)
    assert 2 <= sum(checked) <= len(checked) - 2


def test_each_round_reaches_one_step_further():
    """Independent p-values, each between two of BH's thresholds: round k can count on k - 1 others."""
    z, calibration = stats.norm.isf([0.01, 0.085, 0.17, 0.7]), MonteCarlo(error=0.05, max_draws=600)
    options = {
        "alpha": 0.3,
        "alternative": "greater",
        "method": "cc",
        "effect": 0.3,
        "calibration": calibration,
        "rng": 0,
    }
    results = [ebhcc.ztest(z, np.eye(4), rounds=rounds, **options) for rounds in (1, 2, 3)]
    assert [result.selected.tolist() for result in results] == [[0], [0, 1], [0, 1, 2]]
    assert results[2].fdr_bound == 0.35


@pytest.mark.parametrize("signals", [np.arange(12) < 9, np.zeros(12, dtype=bool)])
def test_a_null_proportion_budget(signals):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(400, 12)) + 2.5 * signals

    def run(z, **members):
        return ebhcc.boost(Independent(z, filter=z > 0.8, **members), alpha=0.2, rng=rng)

    results = [run(z, null_proportion=ebhcc.null_proportion(stats.norm.sf(z))) for z in draws]
    adaptive = np.array([result.rejected for result in results])
    assert not any("kept" in result.status for result in results)
    oracle.assert_fdr(adaptive, ~signals, 0.202)
    if signals.any():
        assert_gain(adaptive, selections(run, draws), signals, 0.202, contains=False)


def test_the_null_proportion_is_never_capped():
    assert ebhcc.null_proportion([0.9, 0.8, 0.7, 0.1]).tolist() == [1.5, 1.5, 1.5, 2]


@pytest.mark.parametrize(("df", "alternative"), [(np.inf, "greater"), (np.inf, "two-sided"), (20, "greater")])
def test_marginal_and_double_boosting(df, alternative):
    draws, cov = paper_runs(-0.9, df)
    plain, marginal, double = (
        selections(
            lambda t, method=method: ebhcc.ttest(t, df, cov, alternative=alternative, method=method, effect=2), draws
        )
        for method in ("ebh", "marginal", "double")
    )
    assert_gain(marginal, plain)
    assert_gain(double, marginal)


@pytest.mark.parametrize("m", [7, 2000])
@pytest.mark.parametrize("df", [np.inf, 3, 30])
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_marginally_boosted_values_are_evalues(alternative, df, m):
    y, weights = oracle.null_grid(df, 7000)
    identity = sparse.eye_array(m, format="csr")
    options = {"alternative": alternative, "method": "marginal", "effect": 2.0}
    boosted = np.concatenate([ebhcc.ttest(part, df, identity, **options).boosted_evalues for part in y.reshape(-1, m)])
    # The closed form for z does not count on the rounding, so it leaves some of the budget.
    assert (0.5 if df == np.inf else 0.98) < weights @ boosted < 1.003


@pytest.mark.parametrize("effect", [1.5, np.linspace(1, 3, 8)])
def test_double_boosting_agrees_with_a_fine_grid(effect):
    def factor(a):
        return optimize.brentq(lambda b: b * stats.norm.cdf(a / 2 + np.log(0.1 * b) / a) - 1, 1, 1e3, xtol=1e-13)

    rng, factors, (y, weights), checked = (
        np.random.default_rng(0),
        np.vectorize(factor)(effect),
        oracle.null_grid(np.inf, 20_000),
        0,
    )
    for _ in range(5):
        cov = oracle.random_correlations(8, rng, 0.3)
        z = oracle.draw(np.full(8, 2.0), cov, np.inf, rng)
        options = {"alpha": 0.1, "alternative": "greater", "method": "double", "effect": effect, "precision": 1e-6}
        for j, cost in ebhcc.ztest(z, sparse.csr_array(cov), **options).to_frame().cost_upper.dropna().items():
            e = factors * oracle.evalues(
                np.vstack([z, oracle.resample(z, np.inf, cov, j, y)]), np.inf, "greater", effect
            )
            sizes, scores, _ = oracle.rule("cc", e, None, j, 0.1, None)
            assert cost == pytest.approx(80 * weights @ ((scores[1:] <= scores[0]) / sizes[1:]), rel=2e-3)
            checked += 1
    assert checked > 10


def test_marginal_boosting_for_any_law():
    draws, _ = paper_runs()
    evalues = 0.5 / np.sqrt(stats.norm.sf(draws))
    boosted = selections(lambda e: ebhcc.ebh(ebhcc.marginal_boost(e, stats.pareto(2, scale=0.5).sf)), evalues)
    assert_gain(boosted, oracle.step_up(1 / evalues, 0.05))


def test_marginal_boosting_of_a_discrete_law_stops_before_the_jump():
    """A bet that pays 30 with chance 1/30 cannot afford the threshold 40, which a larger factor would reach."""
    assert ebhcc.marginal_boost([30, 0], lambda x: (x < 30) / 30).tolist() == [20, 0]
    assert ebhcc.marginal_boost([30, 0], lambda x: (x < 30) / 41).tolist() == [40, 0]


@pytest.mark.parametrize("method", ["dbh", "guided"])
def test_random_pruning(method):
    (draws, cov), rng = paper_runs(-0.9), np.random.default_rng(1)
    options = {"alternative": "greater", "method": method, "gamma": 1}
    results = [ebhcc.ztest(z, cov, pruning="random", rng=rng, **options) for z in draws]
    assert_gain(
        np.array([result.rejected for result in results]), selections(lambda z: ebhcc.ztest(z, cov, **options), draws)
    )
    for z, result in zip(draws, results, strict=True):
        assert np.all(result.boosted_evalues[result.rejected] > 0)
        assert np.array_equal(
            result.rejected, ebhcc.ztest(z, cov, pruning="random", rng=result.seed, **options).rejected
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["closed", "randomized"])
def test_the_improvements_on_ebh(method):
    rng, signals = np.random.default_rng(0), np.arange(20) < 10
    evalues = np.exp(2 * oracle.draw(2.5 * signals, oracle.autoregressive(20, -0.9), np.inf, rng, 2000) - 2)
    assert_gain(
        selections(lambda e: ebhcc.ebh(e, method=method, rng=rng), evalues), oracle.step_up(1 / evalues, 0.05), signals
    )


def test_closed_ebh_agrees_with_a_plain_search_at_a_larger_size():
    rng, gains = np.random.default_rng(0), 0
    for _ in range(100):
        e = np.sort(np.exp(2 * (rng.normal(size=60) + rng.uniform(2, 4) * (rng.random(60) < rng.random())) - 2))
        for size in range(60, 0, -1):
            required = np.arange(1, size + 1) / (0.1 * size)
            margins = np.cumsum(e[-size:]) - np.arange(1, size + 1) * required
            if np.all(margins + np.minimum(e[:-size, None] - required, 0).sum(axis=0) >= 0):
                break
        else:
            size = 0
        assert len(ebhcc.ebh(e, alpha=0.1, method="closed").selected) == size
        gains += size > len(ebhcc.ebh(e, alpha=0.1).selected)
    assert gains > 20


def test_randomized_ebh_shares_one_uniform():
    counts = [len(ebhcc.ebh([10, 10, 10], method="randomized", rng=seed).selected) for seed in range(1000)]
    assert set(counts) == {0, 3} and stats.binomtest(counts.count(3), 1000, 0.5).pvalue > 0.001
    assert "average over seeds" in ebhcc.ebh([10], method="randomized").notes[-1]


@given(
    st.sampled_from(["0.05", "0.1", "0.3"]),
    st.lists(st.sampled_from([0, 1, 2, 3, 5, 8, 10, 15, 20, 30, 40, 60, 140]), max_size=7),
)
def test_closed_ebh_agrees_with_its_definition(alpha, e):
    def may_report(chosen):
        subsets = (subset for size in range(1, len(e) + 1) for subset in itertools.combinations(range(len(e)), size))
        return all(
            Fraction(sum(e[j] for j in S), len(S)) >= len(chosen & set(S)) / (Fraction(alpha) * len(chosen))
            for S in subsets
        )

    candidates = [{j for j, value in enumerate(e) if value >= t} for t in set(e)]
    selected = set(ebhcc.ebh(e, alpha=float(alpha), method="closed").selected)
    assert selected == max(filter(may_report, candidates), key=len, default=set())
    assert selected >= set(ebhcc.ebh(e, alpha=float(alpha)).selected)


def test_closed_ebh_at_the_extremes():
    assert ebhcc.ebh([np.inf, 1e308, 1e308, 0], method="closed").selected.tolist() == [0, 1, 2]
    for m in range(1, 40):
        for k in range(1, m + 1):
            assert ebhcc.ebh([m / (0.3 * k)] * k + [0] * (m - k), alpha=0.3, method="closed").rejected[:k].all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ebhcc.ztest([1], [[1]], rounds=2), "rounds does not apply to method 'guided'"),
        (lambda: ebhcc.ztest([1], [[1]], method="cc", rounds=0), "rounds is 0"),
        (lambda: ebhcc.ztest([1], [[1]], method="marginal", alpha_cc=0.1), "alpha_cc does not apply"),
        (lambda: ebhcc.ztest([1], [[1]], method="bh", calibration=MonteCarlo()), "calibration does not apply"),
        (lambda: ebhcc.ztest([1], [[1]], pruning="shared"), "pruning is 'shared'"),
        (lambda: ebhcc.marginal_boost([1], stats.expon(scale=100).sf), "not an e-value"),
        (lambda: ebhcc.marginal_boost([1, 2], stats.expon(scale=10).cdf), "falls as that grows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        call()
