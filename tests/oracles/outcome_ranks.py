"""The ranks of many outcomes, straight from their definition. Nothing here comes from the package."""

import bisect
import itertools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, stats


class Layout(NamedTuple):
    """`kind` is "groups", "trait" or "signs". Signs have the labels 1 and -1. The labels vary in every block."""

    kind: str
    labels: np.ndarray
    blocks: np.ndarray | None = None
    alternative: str = "two-sided"

    @property
    def parts(self):
        blocks = np.zeros(len(self.labels)) if self.blocks is None else self.blocks
        return [np.flatnonzero(blocks == block) for block in np.unique(blocks)]

    def arguments(self):
        """How to say this to `compare_outcomes`."""
        by = {"signs": None, "trait": self.labels, "groups": self.labels.astype(str)}[self.kind]
        adjust = () if self.blocks is None else pd.Series(self.blocks, dtype="category")
        return {"by": by, "adjust": adjust, "alternative": self.alternative}


def arrangements(layout):
    """Every distinct one, as a row."""
    if layout.kind == "signs":
        return np.array(list(itertools.product([1, -1], repeat=len(layout.labels))))
    ways = [sorted(set(itertools.permutations(layout.labels[rows].tolist()))) for rows in layout.parts]
    dealt = np.array([np.concatenate(each) for each in itertools.product(*ways)])
    return dealt[:, np.concatenate(layout.parts).argsort()]


def centred(values, layout):
    values = np.ma.masked_invalid(values.astype(float))
    for rows in layout.parts:
        values[rows] -= values[rows].mean(axis=0)
    return values.filled(0)


def scores(table, layout):
    """Of unit length, or 0."""
    known = np.sum(~np.isnan(table), axis=0)
    if layout.kind == "signs":
        ranks = stats.rankdata(np.abs(table), axis=0, nan_policy="omit")
        values = np.nan_to_num(np.sign(table) * stats.norm.ppf(0.5 + ranks / (2 * (known + 1))))
    else:
        values = centred(stats.norm.ppf(stats.rankdata(table, axis=0, nan_policy="omit") / (known + 1)), layout)
    lengths = np.linalg.norm(values, axis=0)
    return values / np.where(lengths > 1e-8, lengths, np.inf)


def columns(layout, labels):
    """The centred design: one column, or one for each of three or more groups."""
    if layout.kind == "signs":
        return labels[:, None] * 1.0
    if layout.kind == "trait":
        return centred(stats.norm.ppf(stats.rankdata(labels) / (labels.size + 1))[:, None], layout)
    indicators = centred(labels[:, None] == np.unique(labels), layout)
    return indicators[:, 1:] if indicators.shape[1] == 2 else indicators


def lowered(e, u, layout, nu):
    """The z of the unit column e, and what the correction for skew leaves of it. `nu` is that of e alone."""
    z, gamma = e @ u * math.sqrt(nu + 1), np.zeros(u.shape[1])
    for rows in layout.parts:
        if (n := rows.size) > 2 and layout.kind != "signs":
            gamma += (nu + 1) ** 1.5 * np.sum(e[rows] ** 3) * np.sum(u[rows] ** 3, axis=0) * n / ((n - 1) * (n - 2))
    long = gamma * z > 1e-7
    skew, size = np.abs(gamma[long]), np.abs(z)
    size[long] = np.minimum(size[long], 6 / skew * ((1 + skew * size[long] / 2) ** (1 / 3) - 1) + skew / 6)
    return z, np.sign(z) * size


def pvalues(table, layout, members, corrected=True):
    """A row for each member."""
    u, parts = scores(table, layout), layout.parts
    basis, varies = linalg.orth(columns(layout, layout.labels), 1e-8), u.any(axis=0)
    q = basis.shape[1]
    nu = len(table) - q - (0 if layout.kind == "signs" else len(parts))
    if corrected and layout.kind != "signs":
        v = sum(np.sum(basis[rows] ** 2) * np.sum(u[rows] ** 2, axis=0) / (rows.size - 1) for rows in parts)
        u = u / np.sqrt(np.where(varies, (nu + q) / q * v, 1))
    squares, signs = np.empty((2, len(members), table.shape[1]))
    for b, labels in enumerate(members):
        design = columns(layout, labels) * (-1 if layout.alternative == "less" else 1)
        squares[b] = np.sum((linalg.orth(design, 1e-8).T @ u) ** 2, axis=0)
        signs[b] = np.sign(design[:, 0] @ u)
        if corrected:
            lengths = np.linalg.norm(design, axis=0)
            weights = lengths**2 / np.unique(labels, return_counts=True)[1] if q > 1 else np.ones(1)
            z = np.array([lowered(e, u, layout, nu + q - 1) for e in (design / lengths).T])
            before, after = np.tensordot(weights, z**2, 1)
            squares[b] *= after / np.where(before > 0, before, 1)
    tails = stats.beta.sf(np.where(squares > 1 - 1e-12, 1, squares), q / 2, nu / 2)
    if layout.alternative != "two-sided":
        tails = np.where(signs > 0, tails / 2, 1 - tails / 2)
    return np.where(varies, tails, 1)


def levels(m, alpha):
    candidates = alpha * np.exp(-0.02 * np.arange(2000))
    return candidates[candidates >= alpha / (100 * m)]


def required(c, m, alpha):
    """r, at each level."""
    t, harmonic = levels(m, alpha), sum(1 / k for k in range(1, m + 1))
    shape = np.minimum(m * t + np.sqrt(m * t) / 2, 0.4 * harmonic * m * t) * (1 + 10 * t**2 / alpha**2)
    return np.maximum(1, np.ceil(c / alpha * shape))


def calibrate(pool, m, alpha):
    """The least c = exp(i / 200) that passes, for the pool's p-values of those of the m outcomes that have not left."""
    counts = np.array([np.searchsorted(np.sort(row), levels(m, alpha), side="right") for row in pool])

    def passes(i):
        r = required(math.exp(i / 200), m, alpha)
        return np.minimum(1, np.max(counts[:, r <= m] / r[r <= m], axis=1, initial=0)).mean() <= alpha + 1e-12

    grid = range(-3000, 3000)
    return math.exp(grid[bisect.bisect_left(grid, True, key=passes)] / 200)


def step_up(observed, c, alpha):
    t = levels(observed.size, alpha)
    stands = np.sum(observed[:, None] <= t, axis=0) >= required(c, observed.size, alpha)
    return observed <= t[stands].max(initial=-1)


def select(observed, pool, alpha):
    """The selection, and the c of each round of the step down."""
    m, left, rounds = observed.size, np.zeros(observed.size, dtype=bool), []
    while True:
        rounds.append(c := calibrate(pool[:, ~left], m, alpha))
        sure = observed <= levels(m, alpha)[required(c, m, alpha) == 1].max(initial=-1)
        if not (sure & ~left).any():
            return step_up(observed, c, alpha), rounds
        left |= sure
