"""Outliers with no split, from the definitions: every swap measures every distance anew, and the rest is exact."""

from fractions import Fraction

import numpy as np
from oracles.conformal import ebh


def scores(known, new):
    rows = np.vstack([known, new]).astype(float)
    spreads = np.abs(rows - np.median(rows, axis=0)).mean(axis=0)
    rows, spreads = rows[:, spreads > 0], spreads[spreads > 0]
    distances = np.linalg.norm((rows[:, None] - rows[: len(known)]) / spreads, axis=2)
    np.fill_diagonal(distances, np.inf)
    return np.sort(distances)[:, :2].mean(axis=1)


def pvalues(known, new):
    n, values = len(known), scores(known, new)
    return [Fraction(1 + int(np.sum(values[:n] * (1 + 1e-10) >= value)), n + 1) for value in values[n:]]


def swapped(known, new, j):
    """The n + 1 data sets in which a member of j's bag is test point j. The last is the data."""
    for i in range(len(known)):
        old, batch = known.copy(), new.copy()
        old[i], batch[j] = new[j], known[i]
        yield old, batch
    yield known, new


def guide(p, alpha):
    """BH's set, if rank k has the threshold of rank k - k // 10."""
    passing = [value for k, value in enumerate(sorted(p), 1) if value <= alpha * (k - k // 10) / len(p)]
    return {j for j, value in enumerate(p) if passing and value <= passing[-1]}


def standing(known, new, j, alpha):
    """The payout and the quotient of j, which is None if j is not worth a test."""
    p, m = pvalues(known, new), len(new)
    size = len(guide(p, alpha) | {j})
    return m / (alpha * size), p[j] / size**3 if p[j] <= 2 * alpha * size / m else None


def select(known, new, alpha):
    """The selected set, the boosted values, and the cost of each test."""
    boosted, costs = [0] * len(new), {}
    for j in range(len(new)):
        payout, quotient = standing(known, new, j, alpha)
        if quotient is not None:
            ledger = [standing(*data, j, alpha) for data in swapped(known, new, j)]
            costs[j] = sum(paid for paid, q in ledger if q is not None and q <= quotient) / len(ledger)
            boosted[j] = payout if costs[j] <= 1 else 0
    return ebh(boosted, alpha), boosted, costs
