"""The steps of the proof behind `compare_outcomes`, each by simulation."""

import numpy as np
import pytest
from scipy import stats

import ebhcc
from ebhcc.analyses.outcomes import by_means, calibrated
from ebhcc.datasets.outcomes import factor_noise

ALPHA = 0.1


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    """The checks of the assumptions change no boosted value, and would take a third of the time."""
    monkeypatch.setattr(by_means, "outcomes_departure", lambda *_: None)


class Problem:
    """Outcome 0 is null, and its cosine can be set. Given it, the others have the law of the model."""

    def __init__(self, slopes, effects, spreads, *, df=12, covariates=0, alternative="two-sided"):
        self.slopes, self.effects, self.spreads = np.broadcast_arrays(slopes, effects, spreads)
        self.df, self.alternative, self.m = df, alternative, self.slopes.size + 1
        self.n, rng = df + 2 + covariates, np.random.default_rng(1)
        self.x = np.arange(self.n) % 2
        self.Z = rng.normal(size=(self.n, covariates)) + self.x[:, None]
        self.design = np.linalg.qr(np.column_stack([np.ones(self.n), self.Z, self.x]))[0]
        self.e = self.design[:, -1] * np.sign(self.design[:, -1] @ self.x)

    def table(self, rng, t, mean=0.0):
        """With the statistic t for outcome 0. Also returns the likelihood ratio of `mean`, given its length."""
        f = rng.normal(size=self.n)
        f -= self.design @ (self.design.T @ f)
        r, length = t / np.hypot(t, self.df**0.5), rng.chisquare(self.df + 1) ** 0.5
        own = length * (r * self.e + (1 - r * r) ** 0.5 * f / np.linalg.norm(f))
        others = np.outer(own - mean * self.e, self.slopes) + np.outer(self.e, self.effects)
        others += self.spreads * factor_noise(rng, self.n, self.m - 1) + self.Z.sum(axis=1, keepdims=True)
        return np.column_stack([own, others]), np.exp(mean * length * r - mean**2 / 2)

    def test(self, table):
        adjust = self.Z if self.Z.size else ()
        return ebhcc.compare_outcomes(table, self.x, adjust=adjust, alpha=ALPHA, alternative=self.alternative)


SIGNS = np.resize([1, -1], 19)
PROBLEMS = {
    "independent": (Problem(np.zeros(19), 0, 1), 0),
    "correlations near 1 and -1": (Problem(SIGNS, 0, 0.05), 0),
    "duplicated outcomes": (Problem(SIGNS * 3.0, 0, np.arange(19) >= 12), 0),
    "strong signals elsewhere": (Problem(SIGNS * 0.7, 6.0 * (np.arange(19) < 9), 0.7), 0),
    "weak signals, with covariates": (Problem(SIGNS * -0.5, 3.0 * (np.arange(19) < 12), 1, covariates=3), 0),
    "one-sided": (Problem(SIGNS * 0.9, 3.0 * (np.arange(19) < 8), 0.5, alternative="greater"), 0),
    "a null of the wrong sign": (Problem(SIGNS * 0.9, 3.0 * (np.arange(19) < 8), 0.5, alternative="greater"), -0.3),
}


@pytest.mark.simulation
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_nulls_boosted_value_has_a_mean_of_at_most_its_budget(name):
    """The p-value is drawn evenly on the log scale within the band, and weighted back. The head adds 0.02."""
    (problem, mean), rng, draws = PROBLEMS[name], np.random.default_rng(0), 1200
    least, tails = 0.02 * ALPHA / problem.m, 2 if problem.alternative == "two-sided" else 1
    pvalues = least * (ALPHA / least) ** ((np.arange(draws) + rng.random(draws)) / draws)
    paid, budgets = np.zeros(draws), []
    for k, p in enumerate(pvalues):
        table, ratio = problem.table(rng, stats.t.isf(p / tails, problem.df) * (1 if tails == 1 or k % 2 else -1), mean)
        result = problem.test(table)
        paid[k] = result.boosted_evalues[0] * ratio * p * np.log(ALPHA / least)
        if p <= 2 * ALPHA / problem.m:  # the filter passes over none of these, so their budgets are a fair sample
            budgets.append(result.to_frame().budget[0])
    assert result.pvalues[0] == pytest.approx(p)
    error = np.hypot(np.std(paid[::2] - paid[1::2]) / (2 * draws) ** 0.5, stats.sem(budgets))
    assert 0.02 + paid.mean() <= np.mean(budgets) + 3 * error and error < 0.06
    assert mean or 0.02 + paid.mean() > 0.4 * np.mean(budgets)
    nulls = 1 + np.count_nonzero(problem.effects == 0)
    assert np.mean(budgets) <= problem.m / nulls + 3 * stats.sem(budgets)


def scale_free(problem, p, monkeypatch, *, topped_up):
    """Ratios of the entries of S_j for outcomes 1 and 2, from the products that the public call hands to its guide."""
    rng, found, real = np.random.default_rng(int(1 / p)), [], calibrated.guide_sizes

    def spy(parts, cosines, tested, flips, tops, scoring):
        along_f, xi, r = parts[0, 0, 1:3], parts[0, 1:, 1:3], flips[0] * cosines[0]
        slopes = along_f / (1 - r * r) ** 0.5
        beta, mu = [slopes, flips[0] * cosines[1:3] - slopes * r] + topped_up * tops[0, 0] @ xi
        scales = np.sqrt(1 - cosines[1:3] ** 2 - along_f**2 - np.sum(xi**2, axis=0))
        beta, mu = beta / scales, mu / scales
        found.append([*beta, *mu, beta[0] * mu[0], mu[0] * mu[1], beta[0] * mu[1], mu[0] ** 2, beta[0] ** 2])
        assert tested[0] == 0
        return real(parts, cosines, tested, flips, tops, scoring)

    with monkeypatch.context() as patch:
        patch.setattr(calibrated, "guide_sizes", spy)
        for _ in range(700):
            problem.test(problem.table(rng, stats.t.isf(p / 2, problem.df))[0])
    return np.array(found)


@pytest.mark.simulation
@pytest.mark.parametrize("topped_up", [True, False])
def test_s_has_one_law_at_both_ends_of_the_band_but_only_with_the_top_up(topped_up, monkeypatch):
    problem = Problem([0.5, -0.8, 0, 0, 0], [0, 1, 40, 40, 40], 1)
    ends = [scale_free(problem, p, monkeypatch, topped_up=topped_up) for p in (1.01 * 0.02 * ALPHA / 6, 0.99 * ALPHA)]
    least = stats.ks_2samp(*ends).pvalue.min() * ends[0].shape[1]
    assert least > 0.001 if topped_up else least < 1e-6


@pytest.mark.simulation
@pytest.mark.parametrize("signals", [0, 20])
def test_the_fdr_holds_and_the_power_is_far_above_bys(signals):
    rng, x, rows = np.random.default_rng(0), np.arange(30) % 2, []
    for _ in range(400):
        table = factor_noise(rng, 30, 100) + np.outer(x, 1.15 * (np.arange(100) < signals))
        result = ebhcc.compare_outcomes(table, x, alpha=ALPHA)
        ours, by = result.rejected, stats.false_discovery_control(result.pvalues, method="by") <= ALPHA
        rows.append([ours[signals:].sum() / max(ours.sum(), 1), ours[:signals].sum(), by[:signals].sum()])
    (fdr, ours, by), error = np.mean(rows, axis=0), stats.sem(rows)[0]
    assert fdr <= ALPHA + 3 * error and ours >= 1.5 * by
