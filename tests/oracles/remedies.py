"""Each remedy that a message names: a design that calls for it, its words, and the call with the remedy applied."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from oracles import designs
from oracles.designs import HARMFUL
from scipy import linalg, stats

import ebhcc


def passing(**options):
    return lambda call: call(**options)


def on(change, **options):
    """The same call on other positional arguments."""
    return lambda call: call.func(*change(*call.args), **call.keywords | options)


def scores(values):
    return stats.norm.ppf((stats.rankdata(values, axis=0) - 0.5) / len(values))


def averaged(values, rows):
    return values.reshape(-1, rows, *values.shape[1:]).mean(axis=1)


def as_groups(**options):
    """For a call of `model_test` on arms."""
    return lambda call: ebhcc.compare_groups(call.args[1], "y", "g", control=0, **options)


def rates_as_ranks(call):
    table = call.args[0]
    return ebhcc.compare_groups(table.assign(y=table.y / table.n), "y", "g", family="rank", rng=0)


def subject_means(rows, **options):
    def change(table, *names):
        return pd.DataFrame({"g": table.g[::rows], "y": averaged(table.y.to_numpy(float), rows)}), *names

    return on(change, **options)


def closed_by(pvalues):
    def remedy(call):
        table, codes = call.args
        return ebhcc.bh(pvalues(table[codes == 0], table[codes == 1]), method="closed-by")

    return remedy


def fisher(a, b):
    law = stats.hypergeom(len(a) + len(b), a.sum(axis=0) + b.sum(axis=0), len(b))
    return np.minimum(2 * np.minimum(law.cdf(b.sum(axis=0)), law.sf(b.sum(axis=0) - 1)), 1)


def mann_whitney(a, b):
    return stats.mannwhitneyu(a, b, method="exact").pvalue


def batches(rng, size):
    return rng.normal(size=size) * np.repeat([1, 4], [400, 100])[:, None]


def mislabelled(rng):
    """The columns of X are in another order than those of cov. They have labels, and cov lacks them."""
    cov, order = linalg.toeplitz(0.8 ** np.arange(30)), rng.permutation(30)
    X = pd.DataFrame(rng.normal(size=(200, 30)) @ np.linalg.cholesky(cov).T)[order]
    return partial(ebhcc.knockoff_select, X, X.iloc[:, :5].sum(axis=1) + rng.normal(size=200), cov=cov, method="crt")


mislabelled.signals = 5


def rounded(rng, size):
    return 1.0 + rng.binomial(4, 0.05, size)


LOGS = on(lambda table, *names: (table.assign(y=np.log(table.y)), *names))
RANKS, BINOMIAL = passing(family="rank", rng=0), passing(family="binomial")
REMEDIES = {
    "a variance for each of ten arms of 10": (
        designs.arms(500, 10, 10, spread=3),
        "equal_var=False",
        passing(equal_var=False),
    ),
    "a variance for each of five arms of 200": (
        HARMFUL["five arms of 200 with 1.35 times the spread"],
        "equal_var=False",
        passing(equal_var=False),
    ),
    "a variance for each of 100 arms of 2": (
        HARMFUL["100 arms of 2 with three times the spread"],
        "equal_var=False",
        passing(equal_var=False),
    ),
    "a variance for each group of a model": (
        designs.arms(500, 10, 10, spread=3, through="model_test"),
        "equal_var=False",
        as_groups(equal_var=False),
    ),
    "ranks for 100 lognormal arms of 3": (HARMFUL["100 lognormal arms of 3"], "family='rank'", RANKS),
    "ranks for revenue": (HARMFUL["revenue in ten arms of 500"], "family='rank'", RANKS),
    "ranks for ratings": (designs.arms(200, 5, 20, rounded), "family='rank'", RANKS),
    "ranks for the groups of a model": (
        designs.arms(300, 2, 30, lambda rng, size: rng.standard_t(2, size), through="model_test"),
        "compare_groups",
        as_groups(family="rank", rng=0),
    ),
    "ranks of the stores' rates": (HARMFUL["ten stores in each arm"], "family='rank'", rates_as_ranks),
    "ranks of the users' rates": (
        HARMFUL["500 users in each arm, with 20 views each"],
        "family='rank'",
        rates_as_ranks,
    ),
    "Fisher's test for a yes or no": (
        designs.arms(300, 10, 20, lambda rng, size: 1.0 * (rng.random(size) < 0.05)),
        "family='binomial'",
        BINOMIAL,
    ),
    "logarithms in groups": (HARMFUL["100 lognormal arms of 3"], "logarithm", LOGS),
    "logarithms of a response": (
        HARMFUL["a lognormal response on 50 rare columns"],
        "logarithm",
        on(lambda X, y: (X, np.log(y))),
    ),
    "logarithms in a graph": (HARMFUL["a lognormal graph, n = 100"], "logarithm", on(lambda X: [np.log(X)])),
    "logarithms of counts": (
        HARMFUL["counts in unequal groups"],
        "logarithm",
        on(lambda table, codes: (np.log1p(table), codes)),
    ),
    "normal scores in a graph": (
        designs.graph(100, 20, designs.exponential),
        "normal scores",
        on(lambda X: [scores(X)]),
    ),
    "normal scores of a response": (
        designs.crt(200, 30, designs.exponential, rho=0, errors=lambda rng, size: rng.lognormal(0, 2, size)),
        "normal scores",
        on(lambda X, y: (X, scores(y))),
    ),
    "each subject's mean": (HARMFUL["six subjects in each group, with ten rows each"], "average", subject_means(10)),
    "each cluster's mean in a regression": (
        HARMFUL["a regression with clusters of five"],
        "average",
        on(lambda X, y: (averaged(X, 5), averaged(y, 5))),
    ),
    "every fifteenth row of a series": (
        HARMFUL["a regression among AR(0.8) series"],
        "far enough apart",
        on(lambda X, y: (X[::15], y[::15])),
    ),
    "every fifth row in a graph": (HARMFUL["a graph of AR(0.5) series"], "far enough apart", on(lambda X: [X[::5]])),
    "no repeated rows": (
        HARMFUL["a graph of rows that stand twice"],
        "drop the repeats",
        on(lambda X: [pd.DataFrame(X).drop_duplicates()]),
    ),
    "no sampling weights": (
        HARMFUL["sampling weights"],
        "fit without them",
        on(lambda fit: [sm.OLS(fit.model.endog, fit.model.exog).fit()]),
    ),
    "a graph for one batch": (designs.graph(500, 10, batches), "each on its own", on(lambda X: [X[:400]])),
    "labels on the covariance": (mislabelled, "labels", lambda call: call(cov=pd.DataFrame(call.keywords["cov"]))),
    "a variance for each group's outcomes": (
        HARMFUL["outcomes that spread more in the small group"],
        "equal_var=False",
        passing(equal_var=False),
    ),
    "Fisher's p-values for yes/no outcomes": (HARMFUL["yes/no outcomes"], "Fisher", closed_by(fisher)),
    "Mann-Whitney p-values for heavy tails": (
        designs.many([30, 4], 100, lambda rng, n, m: rng.standard_t(2, (n, m))),
        "Mann-Whitney",
        closed_by(mann_whitney),
    ),
    "Mann-Whitney p-values for skewed outcomes": (
        designs.many([60, 15], 100, lambda rng, n, m: rng.lognormal(size=(n, m)) - 1, equal_var=False),
        "Mann-Whitney",
        closed_by(mann_whitney),
    ),
}


def remedied(name):
    """The design, with the remedy applied."""
    design, _, remedy = REMEDIES[name]

    def applied(rng):
        return partial(remedy, design(rng))

    applied.signals = getattr(design, "signals", 0)
    return applied
