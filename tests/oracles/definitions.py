"""The definitions, computed the slow and obvious way. Nothing here comes from the package."""

from functools import cache

import numpy as np
from scipy import interpolate, optimize, special, stats


def step_up(pvalues, level):
    """The BH set of each row."""
    m = pvalues.shape[-1]
    ranks = np.arange(1, m + 1)
    count = np.where(np.sort(pvalues) <= level * ranks / m * (1 + 1e-10), ranks, 0).max(axis=-1, keepdims=True)
    return pvalues <= level * count / m * (1 + 1e-10)


def qvalues(pvalues):
    return stats.false_discovery_control(pvalues, axis=-1)


def pvalues(statistics, df, alternative):
    size = {"greater": statistics, "less": -statistics, "two-sided": np.abs(statistics)}[alternative]
    tail = special.ndtr(-size) if df == np.inf else special.stdtr(df, -size)
    return np.minimum(2 * tail, 1) if alternative == "two-sided" else tail


@cache
def chi_log_mgf(df):
    w, q = np.linspace(-8, 8, 401), np.geomspace(1e-7, 40, 6000)
    log_weights = stats.chi.logpdf(q, df + 1) + np.log(q)
    logs = special.logsumexp(np.outer(w, q) + log_weights, axis=1) - special.logsumexp(log_weights)
    return interpolate.CubicSpline(w, logs)


def evalues(statistics, df, alternative, effect):
    def ratio(a):
        if df == np.inf:
            return np.exp(a * statistics - a**2 / 2)
        return np.exp(chi_log_mgf(df)(a * statistics / np.sqrt(df + statistics**2)) - a**2 / 2)

    return np.mean([ratio(sign * effect) for sign in {"greater": [1], "less": [-1]}.get(alternative, [1, -1])], axis=0)


def resample(statistics, df, correlations, j, y):
    """All the statistics, shape (len(y), m), when statistic j is y and S_j is held fixed."""
    stretch = np.sqrt((1 + y**2 / df) / (1 + statistics[j] ** 2 / df))
    return np.outer(stretch, statistics - correlations[j] * statistics[j]) + np.outer(y, correlations[j])


def rule(method, e, p, j, alpha, gamma):
    """The denominator, the score and whether j is kept, for each row of e-values and p-values."""
    m = e.shape[-1]
    itself, ebh = np.arange(m) == j, step_up(1 / e, alpha)
    if method == "cc":
        size = (ebh | itself).sum(axis=-1)
        return size, 1 / (e[..., j] * size), False
    guide = step_up(p, alpha * (1 / np.sum(1 / np.arange(1, m + 1)) if method == "dby" else gamma))
    if method == "guided":
        size = np.where(ebh[..., j], ebh.sum(axis=-1), (guide | ebh | itself).sum(axis=-1))
        return size, p[..., j] / size, ebh[..., j]
    return (guide | itself).sum(axis=-1), qvalues(p)[..., j], False


def null_grid(df, points):
    """Midpoints and probabilities of a grid that is even in the logarithm of the tail probability."""
    edges = np.geomspace(0.5, 1e-9, points + 1)
    y, weights = stats.t.isf(np.sqrt(edges[:-1] * edges[1:]), df), -np.diff(edges)
    return np.concatenate([-y[::-1], y]), np.concatenate([weights[::-1], weights])


def boost(statistics, df, correlations, *, method, alternative, effect, alpha, gamma=0.95, points=10_000):
    """Each hypothesis's cost (NaN if it is not tested), the grid's error in it, and its boosted e-value.

    The midpoint rule misses at most half a step at each jump of the integrand.
    """
    m = len(statistics)
    e, p = evalues(statistics, df, alternative, effect), pvalues(statistics, df, alternative)
    ebh = step_up(1 / e, alpha)
    y, weights = null_grid(df, points)
    costs, errors, boosted = np.full(m, np.nan), np.zeros(m), np.zeros(m)
    for j in range(m):
        size, score, _ = rule(method, e, p, j, alpha, gamma)
        if ebh[j] and method in ("cc", "guided"):
            boosted[j] = m / (alpha * size)
        elif {"cc": p[j] <= 3 * alpha, "guided": p[j] <= 2 * alpha * size / m}.get(method, score < 2 * alpha):
            drawn = resample(statistics, df, correlations, j, y)
            drawn_e, drawn_p = evalues(drawn, df, alternative, effect), pvalues(drawn, df, alternative)
            sizes, scores, kept = rule(method, drawn_e, drawn_p, j, alpha, gamma)
            integrand = m / alpha * (kept | (scores <= score * (1 + 1e-10))) / sizes
            costs[j] = weights @ integrand
            errors[j] = np.maximum(weights[1:], weights[:-1]) @ np.abs(np.diff(integrand)) / 2 + 1e-5
            boosted[j] = m / (alpha * size) if costs[j] <= 1 else 0
    return costs, errors, boosted


def autoregressive(m, rho):
    return rho ** np.abs(np.subtract.outer(np.arange(m), np.arange(m)))


def random_correlations(m, rng, density=1.0):
    """A correlation matrix with entries of both signs; singular when there are few factors and no noise."""
    loadings = rng.normal(size=(m, rng.integers(2, m + 2)))
    loadings *= rng.uniform(size=loadings.shape) < density
    cov = loadings @ loadings.T + np.eye(m) * rng.choice([0.05, 1] if density < 1 else [0, 0.05, 1])
    return cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))


def draw(means, correlations, df, rng, runs=None):
    """z-statistics, or t-statistics with one shared variance estimate."""
    z = rng.multivariate_normal(means, correlations, size=runs, method="eigh")
    return z if df == np.inf else z / np.sqrt(rng.chisquare(df, size=(*z.shape[:-1], 1)) / df)


def assert_fdr(rejected, nulls, bound):
    """The FDR of selections of shape (runs, m) is within the bound, up to simulation error, and is not trivially 0."""
    shares = rejected[:, nulls].sum(axis=1) / rejected.sum(axis=1).clip(min=1)
    assert 0 < shares.mean() <= bound + 3 * shares.std(ddof=1) / np.sqrt(len(shares))


def logistic_lasso(X, y, penalty):
    """The coefficients, from a smooth problem in their positive and negative parts."""
    design = np.hstack([X, -X, np.ones((len(y), 1))])
    costs = np.append(np.full(2 * X.shape[1], penalty), 0)

    def loss(theta):
        scores = design @ theta
        return np.mean(np.logaddexp(0, scores) - y * scores) + costs @ theta, (
            special.expit(scores) - y
        ) @ design / len(y) + costs

    bounds = [(0, None)] * (len(costs) - 1) + [(None, None)]
    theta = optimize.minimize(loss, 0 * costs, jac=True, bounds=bounds, options={"ftol": 0, "gtol": 1e-11}).x
    return np.subtract(*theta[:-1].reshape(2, -1))
