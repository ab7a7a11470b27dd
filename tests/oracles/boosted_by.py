"""Boosted BY from its definition, with each cost summed over a plain grid. It imports nothing from ebhcc."""

import numpy as np
from scipy import stats

TIE = 1 + 1e-10


def law_of(df):
    return stats.norm() if df == np.inf else stats.t(df)


def pvalues_of(statistics, df, two_sided=True):
    return 2 * law_of(df).sf(np.abs(statistics)) if two_sided else law_of(df).sf(statistics)


def floor_share(m, K):
    return 1 / (K * sum(1 / k for k in range(1, m + 1)))


def step_up(rows, thresholds):
    """The members of each row's step-up set."""
    ordered = np.sort(rows, axis=1)
    last = np.where(ordered <= thresholds * TIE, ordered, -1).max(axis=1, keepdims=True)
    return rows <= last


def standing(rows, alpha, K=1, gamma=0.95):
    """For rows of p-values: which are kept, and each one's denominator."""
    m = rows.shape[1]
    ranks, f = np.arange(1, m + 1), floor_share(m, K)
    kept = step_up(rows, f * alpha * ranks / m)
    count = kept.sum(axis=1, keepdims=True)
    either = kept | step_up(rows, gamma * alpha / m * (ranks * (1 - f) + f * np.minimum(count + 1, ranks)))
    return kept, np.where(kept, count, either.sum(axis=1, keepdims=True) + ~either)


def grid(observed, df, two_sided, points):
    """Values of the resampled statistic and their chances. No cell straddles the observed p-value."""
    cuts = np.union1d(np.geomspace(1e-7, 1, points), [0, observed])
    middles, chances = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    if not two_sided:
        return law_of(df).isf(middles), chances
    upper = law_of(df).isf(middles / 2)
    return np.append(upper, -upper), np.tile(chances / 2, 2)


def cost(pvalues, resamples, chances, j, alpha, K=1, gamma=0.95):
    quotient = pvalues[j] / standing(pvalues[None], alpha, K, gamma)[1][0, j]
    kept, denominators = (values[:, j] for values in standing(resamples, alpha, K, gamma))
    paid = kept | (resamples[:, j] / denominators <= quotient * TIE)
    return pvalues.size / alpha * chances @ (paid / denominators)


def check_result(result, pvalues, cost_and_budget, *, K=1, gamma=0.95, most=None, tolerance=0.005):
    """Compare all that a result says with the definition. Return the statuses that the grid confirmed.

    Only the `most` closest calls are integrated. The grid cannot settle a cost within `tolerance` of its budget.
    """
    frame, alpha, m = result.to_frame().reset_index(drop=True), result.alpha, pvalues.size
    (kept,), (denominators,) = standing(pvalues[None], alpha, K, gamma)
    tested = ~kept & (pvalues <= np.minimum(3 * alpha * denominators / m, 0.5))
    np.testing.assert_allclose(result.pvalues, pvalues, rtol=1e-6, atol=1e-100)
    assert np.array_equal(frame.status == "kept", kept)
    assert np.array_equal(frame.status.isin(["boosted", "refused"]), tested)

    paid, confirmed = kept | (frame.status == "boosted").to_numpy(), []
    for j in np.log(frame.cost_upper / frame.budget)[tested].abs().sort_values().index[:most]:
        truth, budget = cost_and_budget(j)
        assert abs(frame.budget[j] - budget) < 1e-12
        assert frame.cost_lower[j] <= truth * (1 + tolerance) and truth * (1 - tolerance) <= frame.cost_upper[j]
        if abs(truth / budget - 1) > tolerance:
            assert paid[j] == (truth <= budget)
            confirmed.append(frame.status[j])

    np.testing.assert_allclose(result.boosted_evalues, paid * m / (alpha * denominators))
    reciprocals = np.where(paid, alpha * denominators / m, np.inf)
    assert np.array_equal(result.rejected, step_up(reciprocals[None], alpha * np.arange(1, m + 1) / m)[0])
    return confirmed


def check_fdr(found, signals, alpha):
    shares = found[:, ~signals].sum(axis=1) / found.sum(axis=1).clip(min=1)
    assert shares.mean() <= alpha + 3 * stats.sem(shares)


def check_gain(found, rival, signals):
    """`found` holds more of the signals than `rival`, by over three standard errors."""
    gains = found[:, signals].mean(axis=1) - rival[:, signals].mean(axis=1)
    assert gains.mean() > 3 * stats.sem(gains)
