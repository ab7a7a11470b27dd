"""Sampled calibration: against the exact one, its FDR, and its randomness."""

import numpy as np
import pytest
from oracles import definitions as oracle
from oracles.problems import Independent, ZProblem
from scipy import sparse, stats

import ebhcc
from ebhcc import MonteCarlo

BOUNDS = ["betting", "hedged", "interval"]


def random_problems(count, df=np.inf, m=10):
    rng = np.random.default_rng(0)
    for _ in range(count):
        cov = oracle.random_correlations(m, rng, rng.choice([0.2, 1]))
        yield oracle.draw(2.5 * (np.arange(m) < m / 2), cov, df, rng), cov, rng


def assert_agreement(pairs, error):
    """Each pair is a sampled result and the exact statuses. Wrong decisions are as rare as the stated error allows."""
    wrong = allowed = 0
    statuses = np.concatenate([sampled.status for sampled, _ in pairs])
    for sampled, exact in pairs:
        np.testing.assert_array_equal(
            np.isin(sampled.status, ["kept", "untested"]), np.isin(exact, ["kept", "untested"])
        )
        wrong += np.sum((sampled.status != exact) & (sampled.status != "undecided"))
        allowed += error * len(exact)  # the deltas sum to the error times the mean denominator, which is at most m
    assert wrong <= stats.poisson.isf(0.001, allowed)
    assert min(np.sum(statuses == "boosted"), np.sum(statuses == "refused")) >= 5
    assert np.sum(statuses == "undecided") < 0.3 * np.sum(~np.isin(statuses, ["kept", "untested"]))


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize("budgets", [1, None])
def test_boost_agrees_with_the_exact_z_test(bound, budgets):
    pairs, calibration = [], MonteCarlo(bound=bound, error=1e-4)
    for z, cov, rng in random_problems(25):
        problem = ZProblem(z, cov, effect=1.0, budgets=budgets, filter=stats.norm.sf(z) <= 0.3)
        exact = ebhcc.ztest(z, cov, alpha=0.1, alternative="greater", method="cc", effect=1)
        pairs.append((ebhcc.boost(problem, alpha=0.1, calibration=calibration, rng=rng), exact.status))
    assert_agreement(pairs, 1e-4)
    assert pairs[0][0].fdr_bound == 0.1 + 1e-4


@pytest.mark.simulation
@pytest.mark.parametrize("df", [np.inf, 8])
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize("method", ["guided", "cc", "dbh", "double"])
def test_the_families_agree_with_their_exact_selves(method, alternative, df):
    pairs = []
    for number, (t, cov, rng) in enumerate(random_problems(40, df)):
        options = {
            "alpha": 0.1,
            "alternative": alternative,
            "method": method,
            "effect": np.linspace(1, 1 + number % 2, 10),
        }
        given = sparse.csr_array(cov) if number % 4 < 2 else cov
        sampled = ebhcc.ttest(t, df, given, calibration=MonteCarlo(error=1e-4, max_draws=50_000), rng=rng, **options)
        pairs.append((sampled, ebhcc.ttest(t, df, cov, **options).status))
    assert_agreement(pairs, 1e-4)


@pytest.mark.parametrize("proportion", [None, np.linspace(0.4, 2.5, 10)])
def test_an_auxiliary_statistic_agrees_with_a_fine_grid(proportion):
    pairs, (y, weights) = [], oracle.null_grid(np.inf, 2000)
    for z, cov, rng in random_problems(20):
        problem = ZProblem(z, cov, budgets=1, auxiliary=z, filter=z > 1, null_proportion=proportion)
        statuses = []
        for j, in_ebh in enumerate(oracle.step_up(1 / problem.evalues, 0.1)):
            ebh = oracle.step_up(1 / oracle.evalues(oracle.resample(z, np.inf, cov, j, y), np.inf, "greater", 2), 0.1)
            event = (y >= z[j]) | (ebh[:, j] & (proportion is None))
            cost = 100 * weights @ (event / (ebh.sum(axis=1) + ~ebh[:, j]))
            verdict = "boosted" if cost <= (1 if proportion is None else 1 / proportion[j]) else "refused"
            statuses.append("kept" if in_ebh and proportion is None else verdict if in_ebh or z[j] > 1 else "untested")
        pairs.append((ebhcc.boost(problem, alpha=0.1, calibration=MonteCarlo(error=1e-4), rng=rng), np.array(statuses)))
    assert_agreement(pairs, 1e-4)


def test_wrong_boosts_stay_within_the_error():
    """A cost just over the budget is the hardest to refuse, and a large error makes wrong boosts countable."""
    problem, calibration = Independent(np.array([stats.norm.isf(0.202)])), MonteCarlo(error=0.2, max_draws=2000)
    results = [ebhcc.boost(problem, alpha=0.2, calibration=calibration, rng=seed) for seed in range(500)]
    oracle.assert_fdr(np.array([result.rejected for result in results]), [0], 0.2)


@pytest.mark.simulation
def test_a_thousand_null_hypotheses():
    rng, cov = np.random.default_rng(0), sparse.diags_array([-0.5, 1, -0.5], offsets=[-1, 0, 1], shape=(1000, 1000))
    draws = np.diff(rng.normal(size=(1000, 1001))) / np.sqrt(2)

    def selections(runs, **options):
        return np.array([ebhcc.ztest(z, cov, alternative="greater", rng=rng, **options).rejected for z in draws[:runs]])

    oracle.assert_fdr(selections(1000, calibration=MonteCarlo()), slice(None), 0.0505)
    hybrid = MonteCarlo(bound="hybrid", max_draws=5000, batch_size=5000)
    with pytest.raises(AssertionError):
        oracle.assert_fdr(selections(100, method="cc", calibration=hybrid), slice(None), 0.1)
    assert ebhcc.ztest(draws[0], cov, calibration=hybrid).fdr_bound is None


@pytest.mark.simulation
def test_a_thousand_null_hypotheses_through_boost():
    rng = np.random.default_rng(0)
    problems = (Independent(z, filter=stats.norm.sf(z) < 3 * 0.2 / 1000) for z in rng.normal(size=(100, 1000)))
    oracle.assert_fdr(
        np.array([ebhcc.boost(each, alpha=0.2, rng=rng).rejected for each in problems]), slice(None), 0.202
    )


def test_the_same_rng_gives_the_same_result_for_any_n_jobs():
    ((z, cov, _),) = random_problems(1, m=20)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    for call in (
        lambda **options: ebhcc.boost(ZProblem(z, cov), **options),
        lambda **options: ebhcc.ttest(z, 30, cov, method="cc", calibration=MonteCarlo(), **options),
    ):
        first = call(rng=np.random.default_rng(5))
        assert np.count_nonzero(first.draws) > 3
        assert all(call(rng=first.seed, n_jobs=n_jobs).to_frame().equals(first.to_frame()) for n_jobs in (1, 2))
        assert not np.array_equal(call().draws, first.draws)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize("bound", ["betting", "hedged"])
def test_the_result_says_when_more_draws_could_help(bound):
    problem = Independent(np.array([2.8, 2.7, 0.3, 1.5]))
    few, many = (ebhcc.boost(problem, calibration=MonteCarlo(bound=bound, max_draws=n), rng=0) for n in (300, 30_000))
    assert few.status.tolist()[:3] == ["undecided", "undecided", "refused"] and few.draws[0] == 300
    assert "More draws (max_draws) could add up to" in " ".join(few.notes)
    assert many.selected.tolist() == [0, 1] and many.draws[2] == few.draws[2] and "undecided" not in repr(many)


def test_the_fixed_interval_boosts_only_at_its_last_draw_and_may_give_up_early():
    result = ebhcc.boost(
        Independent(np.array([2.6, 0.3])), calibration=MonteCarlo(bound="interval", max_draws=9000), rng=0
    )
    assert result.status.tolist() == ["boosted", "refused"] and result.draws[0] == 9000 and result.draws[1] < 1000
