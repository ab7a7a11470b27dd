"""The calibrated test of many outcomes from its definition, one outcome and one cell at a time."""

from itertools import pairwise

import numpy as np
from scipy import linalg, stats


def cells(m, alpha, tails):
    """The normal scores at the outer and the inner end of each cell."""
    outer, inner = stats.norm.isf(np.array([0.02 * alpha / m, alpha]) / tails)
    return np.array(list(pairwise([*np.arange(outer, inner, -0.25), inner])))


def cosine(tail, df):
    t = stats.t.isf(tail, df)
    return t / np.sqrt(t**2 + df)


def topped_up(Y, e, j, V, sign):
    """Each other column's slope on column j, its own effect, and its sum of squares beyond the four directions."""
    n, own, others = len(e), Y[:, j] / np.linalg.norm(Y[:, j]), np.delete(Y, j, axis=1)
    design = np.column_stack([own, e])
    places = np.argsort(np.argsort(np.abs(own - (own @ e) * e))) + 1.0
    sequences = places[:, None] ** 2 * np.sqrt([2, 3]) % 1 - 0.5
    axes, triangle = np.linalg.qr(np.column_stack([np.ones(n), design, sequences]))
    spare = (axes * np.sign(triangle.diagonal()))[:, 3:]
    lacking = linalg.sqrtm(V - np.linalg.inv(design.T @ design))
    beta, mu = np.linalg.lstsq(design, others)[0] + sign * lacking @ spare.T @ others
    return beta, mu, np.sum((others - axes @ (axes.T @ others)) ** 2, axis=0)


def one_test(Y, x, j, V, alpha, alternative):
    """The boosted value, the cost and the budget of an outcome in the band, as means over the top-up's two signs."""
    (n, m), tails, found = Y.shape, 2 if alternative == "two-sided" else 1, []
    df, (r, p) = n - 2, stats.pearsonr(x, Y[:, j], alternative=alternative)
    e = (x - x.mean()) / np.linalg.norm(x - x.mean()) * np.sign(r)
    scores = cells(m, alpha, tails)
    (lows, highs), middles = tails * stats.norm.sf(scores.T), tails * stats.norm.sf(scores.mean(axis=1))
    c = cosine(middles / tails, df)[:, None]
    copies = np.delete(np.abs(np.corrcoef(Y.T)[j]) > 1 - 1e-12, j)
    for sign in 1, -1:
        beta, mu, rest = topped_up(Y - Y.mean(axis=0), e, j, V, sign)
        effects = mu[~copies] / np.sqrt(V[1, 1] * rest[~copies] / (df - 3))
        small = np.sum(2 * stats.t.sf(np.abs(effects), df - 3) <= 0.025)
        budget = min(m / (m - small), 2) / (1 + 0.05 * (m - 1) / m) if tails == 2 else 1
        spreads = (beta**2 * (1 - c**2) + np.maximum(df - V[0, 0] * (1 - c**2), 0) * rest / (df - 3)) / df
        t = (mu + beta * c) / np.sqrt((V[0, 0] * c**2 + 2 * V[0, 1] * c + V[1, 1]) * spreads)
        guides = np.insert(tails * stats.t.sf(np.abs(t) if tails == 2 else t, df - 2), 0, 0, axis=1)
        sizes = np.sum(stats.false_discovery_control(guides, axis=1) <= 0.45 * alpha * budget, axis=1)
        D = np.ceil(sizes * np.minimum(1, middles * m / (alpha * sizes)) ** 0.1)
        (own,) = D[(lows < p) & (p <= highs)]
        cost = 0.02 + m / alpha * np.sum((np.clip(p / own * D, lows, highs) - lows) / D)
        found.append([(cost <= budget) * m / (alpha * own), cost, budget])
    return np.mean(found, axis=0)
