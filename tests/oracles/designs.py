"""Data on which every hypothesis is null unless said otherwise. Each design is a function from a generator to a call.

A design's `signals`, if it has any, are its first hypotheses.
"""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import linalg, signal

import ebhcc
from ebhcc.datasets.outcomes import factor_noise


def normal(rng, size):
    return rng.normal(size=size)


def lognormal(rng, size):
    return rng.lognormal(size=size)


def exponential(rng, size):
    return rng.exponential(size=size)


def uniform(rng, size):
    return rng.uniform(size=size)


def revenue(rng, size):
    return (rng.random(size) < 0.03) * rng.lognormal(size=size)


def series(rho):
    return lambda rng, size: signal.lfilter([1], [1, -rho], rng.normal(size=size), axis=0)


def subjects(rows, share=0.5):
    def draw(rng, size):
        shared = rng.normal(size=size)[::rows]
        return share**0.5 * np.repeat(shared, rows, axis=0) + (1 - share) ** 0.5 * rng.normal(size=size)

    return draw


def grouped(rng, sizes, law=normal, spreads=1.0, shifts=0.0):
    codes = np.repeat(np.arange(len(sizes)), sizes)
    spreads, shifts = (np.broadcast_to(each, len(sizes))[codes] for each in (spreads, shifts))
    return pd.DataFrame({"g": pd.Categorical(codes), "y": shifts + spreads * law(rng, codes.size)})


def groups(sizes, law=normal, spreads=1.0, *, arrange=lambda table: table, through="compare_groups", **options):
    def design(rng):
        table = arrange(grouped(rng, sizes, law, spreads))
        if through == "model_test":
            return partial(ebhcc.model_test, "y ~ g", table, **options)
        if through == "lmtest":
            return partial(ebhcc.lmtest, table[["g"]], table.y, **{"method": "boosted-by"} | options)
        return partial(ebhcc.compare_groups, table, "y", "g", **options)

    return design


def arms(control, size, count, law=normal, spread=1.0, **options):
    options |= {} if "through" in options else {"control": 0}
    return groups([control] + [size] * count, law, [1] + [spread] * count, **options)


def counted(rng, count, rows, trials, chances):
    trials = np.broadcast_to(trials(rng, count * rows) if callable(trials) else trials, count * rows)
    successes = rng.binomial(trials, chances(rng, count * rows))
    return pd.DataFrame({"g": np.repeat(np.arange(count), rows), "y": successes, "n": trials})


def rates(*arguments):
    return lambda rng: partial(ebhcc.compare_groups, counted(rng, *arguments), "y", "g", family="binomial", trials="n")


def store_rates(rng, size):
    return rng.normal(0.1, 0.02, size).clip(0, 1)


def views(count, users, rows, chances):
    def design(rng):
        seen = rng.random(count * users * rows) < np.repeat(chances(rng, count * users), rows)
        table = pd.DataFrame({"g": np.repeat(np.arange(count), users * rows), "y": seen})
        return partial(ebhcc.compare_groups, table, "y", "g", family="binomial")

    return design


def regression(n, m, features=normal, errors=normal, spread=lambda X: 1, order=lambda X, y: slice(None), signals=0):
    def design(rng):
        X = features(rng, (n, m))
        y = X[:, :signals].sum(axis=1) + spread(X) * errors(rng, n)
        return partial(ebhcc.lmtest, X[order(X, y)], y[order(X, y)], method="boosted-by")

    design.signals = signals
    return design


def rare(rng, size):
    return 1.0 * (rng.permuted(np.broadcast_to(np.arange(size[0])[:, None], size), axis=0) < size[0] // 100)


def weighted(precisions):
    def design(rng):
        X, weights = sm.add_constant(rng.normal(size=(1000, 10))), rng.lognormal(size=1000)
        y = rng.normal(size=1000) / (weights**0.5 if precisions else 1)
        return partial(ebhcc.model_test, sm.WLS(y, X, weights).fit())

    return design


def graph(n, d, law=normal, arrange=lambda X: X):
    return lambda rng: partial(ebhcc.graph_test, arrange(law(rng, (n, d))))


def crt(n, m, law=normal, rho=0.8, shuffled=False, errors=normal, given=lambda cov: cov):
    def design(rng):
        cov, order = linalg.toeplitz(rho ** np.arange(m)), rng.permutation(m)
        X = (law(rng, (n, m)) @ np.linalg.cholesky(cov).T)[:, order]
        y = 0.5 * X[:, :5].sum(axis=1) + errors(rng, n)
        return partial(
            ebhcc.knockoff_select, X, y, cov=given(cov if shuffled else cov[np.ix_(order, order)]), method="crt"
        )

    design.signals = 5
    return design


def many(sizes, m, law=factor_noise, spreads=1.0, **options):
    def design(rng):
        codes = np.repeat(np.arange(len(sizes)), sizes)
        scales = np.asarray(spreads(rng, m) if callable(spreads) else spreads) ** codes[:, None]
        return partial(
            ebhcc.compare_outcomes, law(rng, codes.size, m) * scales, codes if len(sizes) > 1 else None, **options
        )

    return design


def counts(rng, n, m):
    return rng.poisson(200 * np.exp(0.7 * factor_noise(rng, n, m)))


def yes_no(rng, n, m):
    return factor_noise(rng, n, m) > 1.645


def one_factor(rng, n, m):
    return 0.95 * rng.normal(size=(n, 1)) + 0.3 * rng.normal(size=(n, m))


def twice(table):
    return pd.concat([table, table]) if isinstance(table, pd.DataFrame) else np.vstack([table, table])


def walks(through):
    def design(rng):
        table = pd.DataFrame(rng.normal(3, 1, (100, 6)).cumsum(axis=0), columns=list("yabcde"))
        if through == "graph_test":
            return partial(ebhcc.graph_test, table)
        return partial(
            ebhcc.model_test, "y ~ time + a + b + c + d + e", table.assign(time=range(100)), terms=list("abcde")
        )

    return design


def growth(*labels, **options):
    """Twenty animals in four groups, weighed on each of 30 days."""

    def design(rng):
        animal, day = np.divmod(np.arange(600), 30)
        y = rng.normal(50, 5, 20)[animal] + rng.normal(3, 1, (20, 30)).cumsum(axis=1).ravel()
        table = pd.DataFrame({"g": animal // 5, "y": y, "day": day} | dict.fromkeys(labels, animal))
        return partial(ebhcc.compare_groups, table, "y", "g", **options)

    return design


def specimens(codes, m, share, *, below=False, law=factor_noise, **options):
    """Two rows for each specimen of the groups `codes`. If the second ones stand `below`, a column names them."""

    def design(rng):
        k = len(codes)
        owner = np.tile(np.arange(k), 2) if below else np.repeat(np.arange(k), 2)
        noise = law(rng, 3 * k, m)
        table = pd.DataFrame(share**0.5 * noise[owner] + (1 - share) ** 0.5 * noise[k:]).add_prefix("y")
        table = table.assign(tube=[f"T{each}" for each in owner]) if below else table
        return partial(ebhcc.compare_outcomes, table, np.array(codes)[owner], **options)

    return design


def each(law):
    """A law of single values as one of many outcomes."""
    return lambda rng, n, m: law(rng, (n, m))


def student(df):
    return lambda rng, size: rng.standard_t(df, size)


def wild_row(through):
    def design(rng):
        X = rng.normal(size=(60, 10))
        X[rng.integers(60)] *= 5
        if through == "graph_test":
            return partial(ebhcc.graph_test, X)
        return partial(ebhcc.lmtest, X[:, 1:], X[:, 0], method="boosted-by")

    return design


def strata(law=normal, spread=1.0, count=20):
    """Two groups of three in each stratum. The first stratum has this `spread`."""

    def design(rng):
        site, g = np.divmod(np.arange(6 * count) // 3, 2)
        table = pd.DataFrame({"site": site, "g": g, "y": law(rng, g.size) * np.where(site, 1, spread)})
        return partial(ebhcc.compare_groups, table, "y", "g", within="site")

    return design


def ratings(rng, size):
    return rng.choice(5, size, p=[0.05, 0.1, 0.2, 0.35, 0.3]) + 1.0


def metrics(rng, n, m):
    return np.where(np.arange(m) % 2, (table := factor_noise(rng, n, m)) > 0.8416, table)


def log_counts(rng, n, m):
    means = np.geomspace(5, 2000, m)
    return np.log1p(rng.negative_binomial(10, 10 / (10 + means), (n, m)))


def against_trait(law, n=40, m=500):
    return lambda rng: partial(ebhcc.compare_outcomes, law(rng, (n, m)), rng.normal(size=n))


def subtypes(rng):
    kind = rng.permutation(60) % 4
    table = pd.DataFrame(factor_noise(rng, 60, 300) + np.outer(kind % 2 - 0.5, rng.normal(size=300))).add_prefix("y")
    return partial(ebhcc.compare_outcomes, table.assign(g=kind // 2, subtype=np.array(list("wxyz"))[kind]), "g")


HARMFUL = {
    **{
        f"ten arms of 10 with three times the spread, {through}": arms(500, 10, 10, spread=3, **options)
        for through in ("compare_groups", "model_test", "lmtest")
        for options in [{} if through == "compare_groups" else {"through": through}]
    },
    "five arms of 200 with 1.35 times the spread": arms(5000, 200, 5, spread=1.35),
    "100 arms of 2 with three times the spread": arms(100, 2, 100, spread=3),
    "100 lognormal arms of 3": arms(200, 3, 100, lognormal),
    "revenue in ten arms of 500": arms(10_000, 500, 10, revenue),
    "six subjects in each group, with ten rows each": groups([60] * 5, subjects(10)),
    "ten stores in each arm": rates(5, 10, 1000, store_rates),
    "500 users in each arm, with 20 views each": rates(5, 500, 20, lambda rng, size: rng.beta(1, 9, size)),
    "sampling weights": weighted(precisions=False),
    "a regression among AR(0.8) series": regression(200, 10, series(0.8), series(0.8)),
    "a lognormal response on 50 rare columns": regression(1000, 50, rare, lognormal),
    "a lognormal graph, n = 100": graph(100, 20, lognormal),
    "a lognormal graph, n = 1,000": graph(1000, 20, lognormal),
    "a graph of AR(0.5) series": graph(200, 10, series(0.5)),
    "a graph of rows that stand twice": graph(100, 10, arrange=lambda X: np.repeat(X, 2, axis=0)),
    "a covariance in another order": crt(300, 40, shuffled=True),
    # Further kinds.
    "one small arm with four times the spread": groups([300, 8, 100, 100, 100], spreads=[1, 4, 1, 1, 1], control=0),
    **{
        f"the smallest of three groups with four times the spread, {through}": groups(
            [40, 40, 8], spreads=[1, 1, 4], through=through
        )
        for through in ("compare_groups", "lmtest")
    },
    "twenty groups whose spreads run from 1 to 4": groups([10] * 20, spreads=np.geomspace(1, 4, 20)),
    "t errors with 3 degrees of freedom in arms of 2": arms(300, 2, 60, lambda rng, size: rng.standard_t(3, size)),
    "exponential arms of 8, one-sided": arms(400, 8, 30, exponential, alternative="greater"),
    "groups that were appended to themselves": groups([30] * 5, arrange=twice),
    "weakly related subjects with 25 rows each": groups([500] * 4, subjects(25, 0.1)),
    "barely related sites with 200 rows each": groups([2000] * 4, subjects(200, 0.02)),
    "barely related sites in a regression": groups([1000] * 4, subjects(100, 0.03), through="lmtest"),
    "users' views, one in each row": views(4, 100, 20, lambda rng, size: rng.beta(1, 9, size)),
    "three days in each arm": rates(4, 3, 5000, store_rates),
    "noise that grows with the columns": regression(500, 8, spread=lambda X: np.abs(X[:, :3]).prod(axis=1)),
    "a regression with clusters of five": regression(500, 10, subjects(5), subjects(5)),
    "a graph that was appended to itself": graph(100, 10, arrange=twice),
    "a graph whose rows share a scale": graph(
        500, 10, lambda rng, size: rng.normal(size=size) * rng.lognormal(0, 0.5, (size[0], 1))
    ),
    "a graph with clusters of ten": graph(500, 10, subjects(10, 0.3)),
    "outcomes that spread more in the small group": many([27, 11], 300, spreads=1.6),
    "outcomes whose spreads differ either way": many([27, 11], 300, spreads=lambda rng, m: rng.lognormal(0, 0.5, m)),
    "yes/no outcomes": many([90, 10], 100, yes_no),
    "counts in unequal groups": many([40, 8], 200, counts),
    "skewed paired differences": many([25], 200, lambda rng, n, m: rng.exponential(size=(n, m)) - 1),
    "outcomes with three rows for each subject": many([18, 18], 100, lambda rng, n, m: subjects(3)(rng, (n, m))),
    "skewed outcomes with unequal variances": many(
        [100, 20], 200, lambda rng, n, m: lognormal(rng, (n, m)), equal_var=False
    ),
    "skewed arms with unequal variances": arms(500, 30, 20, lognormal, equal_var=False),
    "ranks of six subjects in each group": groups([60] * 3, subjects(10), family="rank", rng=0),
    **{f"rising series, {through}": walks(through) for through in ("model_test", "graph_test")},
    "growth curves, adjusted for the day": growth(adjust="day"),
    "growth curves, by ranks": growth(family="rank", method="by", rng=0),
    "duplicates in groups that take turns": specimens([0, 1] * 10, 200, 0.75),
    "duplicates of three subjects in each group": specimens([0, 0, 0, 1, 1, 1], 2000, 0.7),
    "the same, with the duplicates below and a label": specimens([0, 0, 0, 1, 1, 1], 2000, 0.7, below=True),
    **{
        f"outcomes with three times the spread, {sizes[0]} against {sizes[1]}": many(sizes, 2000, spreads=3)
        for sizes in ([10, 10], [8, 8], [11, 10])
    },
    **{f"one wild row, {through}": wild_row(through) for through in ("graph_test", "lmtest")},
}
# These have too few rows for a check to see much, or no trace of what is wrong.
UNSEEN = {
    "four groups of three mice, with three rows each": groups([9] * 4, subjects(3)),
    "a control of 20, and three arms of 4 with 2.5 times its spread": arms(20, 4, 3, spread=2.5),
    "20 strata of two groups of 3, one with three times the spread": strata(spread=3),
    "a regression of 40 rows, with errors of spread 0.3 + |x|": regression(40, 1, spread=lambda X: 0.3 + abs(X[:, 0])),
    "six subjects in each of five groups, shuffled and with no label": groups(
        [60] * 5, subjects(10), arrange=lambda table: table.sample(frac=1, random_state=0)
    ),
}
SOUND = {
    "three groups of 4": groups([4] * 3),
    "ten groups of 8": groups([8] * 10),
    "100 arms of 2": arms(30, 2, 100),
    "ten arms of 10 and a control of 500": arms(500, 10, 10),
    "five groups of 2,000": groups([2000] * 5),
    "groups sorted by the outcome": groups([40] * 5, arrange=lambda table: table.sort_values("y")),
    "groups sorted within themselves": groups([12] * 8, arrange=lambda table: table.sort_values(["g", "y"])),
    "the same, as a formula": groups(
        [12] * 8, arrange=lambda table: table.sort_values(["g", "y"]), through="model_test"
    ),
    "100 arms of 2, in lmtest": arms(30, 2, 100, through="lmtest"),
    "a regression with 15 rows": regression(15, 5),
    "a regression with 60 rows and 45 columns": regression(60, 45),
    "a regression on lognormal columns": regression(80, 10, lognormal),
    "a regression on 50 rare columns": regression(1000, 50, rare),
    "a regression on AR(0.9) columns": regression(100, 10, series(0.9)),
    "a regression sorted by its response": regression(200, 8, order=lambda X, y: np.argsort(y), signals=3),
    "a regression with 20,000 rows": regression(20_000, 5),
    "weights that are precisions": weighted(precisions=True),
    "ten stores with one rate": rates(5, 10, 1000, lambda rng, size: np.full(size, 0.1)),
    "two days with one rate": rates(3, 2, 50, lambda rng, size: np.full(size, 0.3)),
    "rare events in rows of any size": rates(
        4, 200, lambda rng, size: rng.geometric(0.1, size), lambda rng, size: np.full(size, 0.003)
    ),
    "independent views, one in each row": views(4, 20, 10, lambda rng, size: np.full(size, 0.1)),
    "a yes or no in many arms of 10": arms(300, 10, 20, lambda rng, size: rng.random(size) < 0.05, family="binomial"),
    "a graph with 15 rows": graph(15, 6),
    "a graph with 40 rows and 30 columns": graph(40, 30),
    "a graph with 2,000 rows": graph(2000, 10),
    "a graph sorted by a column": graph(200, 10, arrange=lambda X: X[np.argsort(X[:, 0])]),
    "model-X with 30 rows and 40 columns": crt(30, 40),
    "model-X with 20 rows and 6 columns": crt(20, 6),
    "model-X with 300 rows": crt(300, 40),
    "model-X with a lognormal response": crt(100, 30, errors=lognormal),
    "300 outcomes in groups of 27 and 11": many([27, 11], 300),
    "five outcomes in groups of 12 and 4": many([12, 4], 5),
    "outcomes that are nearly one": many([30, 8], 200, one_factor),
    "2,000 independent outcomes in groups of 10 and 5": many([10, 5], 2000, lambda rng, n, m: normal(rng, (n, m))),
    "paired differences": many([15], 500),
    "outcomes sorted by the first": many(
        [40], 50, lambda rng, n, m: (table := one_factor(rng, n, m))[np.argsort(table[:, 0])]
    ),
    "outcomes with unequal variances, allowed for": many([30, 6], 300, spreads=3, equal_var=False),
    "arms with unequal variances, allowed for": arms(100, 8, 20, spread=3, equal_var=False),
    "ranks of sorted, skewed groups": groups(
        [8] * 3, lognormal, arrange=lambda table: table.sort_values(["g", "y"]), family="rank"
    ),
}
HARMLESS = {
    "four exponential groups of 1,000": groups([1000] * 4, exponential),
    "six uniform groups of 30": groups([30] * 6, uniform),
    "four groups of 2,000 whose spreads differ by a tenth": groups([2000] * 4, spreads=[1, 1, 1.1, 1.1]),
    "a graph of ten uniform columns": graph(500, 10, uniform),
    # Further kinds.
    "four lognormal groups of 200": groups([200] * 4, lognormal),
    "small arms with half the control's spread": arms(300, 10, 10, spread=0.5),
    "two equal groups, one with three times the spread": groups([100] * 2, spreads=[1, 3]),
    "outcomes rounded to a tenth of their spread": groups([200] * 5, lambda rng, size: rng.normal(0, 10, size).round()),
    "a lognormal response on normal columns": regression(500, 10, errors=lognormal),
    "AR(0.8) errors on independent columns": regression(500, 10, errors=series(0.8)),
    "a graph with one lognormal column": graph(300, 8, arrange=lambda X: np.column_stack([np.exp(X[:, 0]), X[:, 1:]])),
    "equal groups whose outcomes differ in spread": many([40, 40], 200, spreads=1.5),
    "a covariance with two decimals": crt(2000, 20, rho=0.5, given=lambda cov: cov.round(2)),
}
NOT_NORMAL = {
    "three groups of 30, rounded to whole numbers": groups(
        [30] * 3, lambda rng, size: rng.normal(0, 1.5, size).round()
    ),
    "a five-point outcome in four groups of 200": groups([200] * 4, ratings),
    "20 metrics of 40,000 users, half of them yes/no": many([20_000] * 2, 20, metrics),
    "the logarithms of 2,000 counts": many([20, 20], 2000, log_counts),
    "paired differences that are t with 5 degrees of freedom": many([20], 1000, each(student(5))),
    "paired differences that are Laplace": many([20], 1000, each(lambda rng, size: rng.laplace(size=size))),
    "outcomes that are t with 4 degrees of freedom, against a trait": against_trait(student(4)),
    "two subtypes in each group": subtypes,
}


def shifted(sizes, law, shifts, *, scale=False, spreads=1.0, **options):
    """A control and some arms. The first arms have these `shifts`, or with `scale` these factors."""

    def design(rng):
        table = grouped(rng, sizes, law, spreads)
        effects = np.array([float(scale), *shifts, *[float(scale)] * (len(sizes) - len(shifts) - 1)])[table.g.cat.codes]
        table["y"] = table.y * effects if scale else table.y + effects
        return partial(ebhcc.compare_groups, table, "y", "g", control=0, **options)

    design.signals = len(shifts)
    return design


def with_signals(sizes, m, law, **options):
    """The `law` takes a table of effects, which is 1 for the first tenth of the outcomes in the last group."""

    def design(rng):
        codes = np.repeat(np.arange(len(sizes)), sizes)
        effects = np.outer(codes == codes[-1], np.arange(m) < m // 10)
        return partial(ebhcc.compare_outcomes, law(rng, effects), codes, **options)

    design.signals = m // 10
    return design


def skewed_counts(rng, effects):
    means = np.geomspace(500, 3, effects.shape[1]) * 3.0**effects
    return rng.negative_binomial(2, 2 / (2 + means))


def sparse_counts(rng, effects):
    return rng.poisson(np.exp(factor_noise(rng, *effects.shape) - 2.5 + 2.5 * effects))


def confounded(response, through):
    """Eight yes/no exposures go with a confounder, which alone decides the `response`."""

    def design(rng):
        z = rng.normal(size=400)
        table = pd.DataFrame(1.0 * (z[:, None] + rng.normal(size=(400, 8)) > 1.5), columns=list("abcdefgh"))
        table = table.assign(z=z, y=response(1.5 * z + rng.normal(size=400)))
        if through == "model_test":
            return partial(ebhcc.model_test, "y ~ .", table, terms=list("abcdefgh"))
        table["g"] = np.digitize(z + rng.normal(size=400), [-1.5, -0.5, 0.5, 1.5])
        return partial(ebhcc.compare_groups, table[["g", "y", "z"]], "y", "g", adjust="z")

    return design


def plates(count, size, *, mixed):
    """Each plate has an effect of its own, and a label. Unless they are `mixed`, most of a plate is of one group."""

    def design(rng):
        plate = rng.permutation(np.repeat(np.arange(count), size))
        g = rng.random(plate.size) < (0.5 if mixed else np.where(plate % 2, 0.9, 0.1))
        values = factor_noise(rng, plate.size, 200) + 0.7 * rng.normal(size=(count, 200))[plate]
        table = pd.DataFrame(values).add_prefix("y").assign(g=g, plate=[f"P{each}" for each in plate])
        return partial(ebhcc.compare_outcomes, table, "g")

    return design


def mice(count, rows, *, crossed, **options):
    """Four groups, of which the first after the control is shifted. The rows are in no order."""

    def design(rng):
        g, mouse = np.divmod(np.arange(4 * count * rows) // rows, count)
        mouse = mouse if crossed else mouse + count * g
        y = rng.normal(size=4 * count)[mouse] + 0.7 * rng.normal(size=g.size) + 1.5 * (g == 1)
        table = pd.DataFrame({"g": g, "y": y, "mouse": mouse}).sample(frac=1, random_state=rng)
        return partial(ebhcc.compare_groups, table, "y", "g", control=0, **options)

    design.signals = 1
    return design


def schools(rng):
    school = rng.integers(30, size=600)
    table = pd.DataFrame(rng.normal(size=(30, 4))[school], columns=list("abcd"))
    table = table.assign(y=0.5 * rng.normal(size=30)[school] + rng.normal(size=600), school=school)
    return partial(ebhcc.model_test, "y ~ a + b + c + d", table)


def seasons(rng, size):
    return rng.normal(size=size) + np.outer(np.sin(np.arange(size[0]) * np.pi / 6), rng.normal(size=size[1]))


def mixture(rng, size):
    return rng.normal(size=size) * np.where(rng.random((size[0], 1)) < 0.05, 3, 1)


def paired_outcomes(rng):
    patient, after = np.tile(np.arange(15), 2), np.repeat([0, 1], 15)
    table = 2 * factor_noise(rng, 15, 200)[patient] + factor_noise(rng, 30, 200)
    table[15:, :20] += 2
    return partial(ebhcc.compare_outcomes, table, after, subject=patient)


paired_outcomes.signals = 20
# These were written after the checks, and before any of them was run. The first ten should keep their bound.
UNTRIED = {
    "skewed counts with signals, 30 against 30": with_signals([30, 30], 300, skewed_counts),
    "skewed counts with signals, in five groups of 100": shifted(
        [100] * 5, lambda rng, size: rng.negative_binomial(1, 0.1, size), [2], scale=True
    ),
    "sparse counts with signals, by ranks": with_signals([25, 15], 100, sparse_counts, family="rank", rng=0),
    "paired outcomes with signals, through `subject`": paired_outcomes,
    "replicates with a signal, through `subject`": mice(8, 3, crossed=False, subject="mouse"),
    "a crossover with a signal, through `subject`": mice(10, 2, crossed=True, subject="mouse"),
    "eight labelled plates, with the groups mixed": plates(8, 6, mixed=True),
    "a regression with signals and Laplace errors": regression(
        120, 12, errors=lambda rng, size: rng.laplace(size=size), signals=3
    ),
    "a graph of columns that are t with 8 degrees of freedom": graph(300, 12, student(8)),
    "rates of 40 days of uneven size": rates(
        4, 40, lambda rng, size: rng.integers(50, 5000, size), lambda rng, size: np.full(size, 0.02)
    ),
    "skewed counts with signals, 40 against 6": with_signals([40, 6], 300, skewed_counts),
    "a yes/no response with a confounder": confounded(lambda score: 1.0 * (score > 2), "model_test"),
    "a five-point rating with a confounder": confounded(
        lambda score: 1.0 + np.digitize(score, [-3, -2, -1, 0]), "compare_groups"
    ),
    "ten labelled plates, each mostly of one group": plates(10, 6, mixed=False),
    "four labelled plates, each mostly of one group": plates(4, 15, mixed=False),
    "labelled replicates in no order, with a signal": mice(8, 3, crossed=False),
    "pupils in no order, with their schools' traits and labels": schools,
    "a graph of series that share a season": graph(120, 8, seasons),
    "a graph in which one row in twenty is three times as noisy": graph(200, 10, mixture),
    "arms of 12 with twice the spread, two of them shifted": shifted(
        [100] + [12] * 8, normal, [3, 3], spreads=[1] + [2] * 8
    ),
}


def outcomes(design, runs, seed=0):
    """In each run, whether the bound was withdrawn, and the share of the discoveries that are false."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(runs):
        result = design(rng)()
        false = result.rejected[getattr(design, "signals", 0) :].sum()
        found.append((result.fdr_bound is None, false / max(result.rejected.sum(), 1)))
    return np.transpose(found)
