"""Conformal selection from its definitions, in exact fractions. A point is a pair (score, weight)."""

from fractions import Fraction


def step_up(pvalues, level):
    """The BH set. None stands for an infinite p-value."""
    m = len(pvalues)
    for k in range(m, 0, -1):
        chosen = {j for j, p in enumerate(pvalues) if p is not None and p <= level * k / m}
        if len(chosen) >= k:
            return chosen
    return set()


def ebh(evalues, level):
    return step_up([1 / e if e else None for e in evalues], level)


def tail(calib, weight, t):
    return Fraction(weight + sum(w for v, w in calib if v >= t), weight + sum(w for _, w in calib))


def pvalues(calib, test):
    return [tail(calib, weight, score) for score, weight in test]


def evalues(calib, test, level):
    limits = {t: level * max(sum(v >= t for v, _ in test), 1) / len(test) for t, _ in calib + test}
    thresholds = [min((t for t in limits if tail(calib, weight, t) <= limits[t]), default=None) for _, weight in test]
    return [
        1 / tail(calib, w, t) if t is not None and v >= t else 0 for (v, w), t in zip(test, thresholds, strict=True)
    ]


def wcs_evalues(calib, test, level):
    m, values = len(test), []
    for j, (score, weight) in enumerate(test):
        total = weight + sum(w for _, w in calib)
        proxies = [Fraction(sum(w for v, w in [*calib, test[j]] if v >= t), total) for t, _ in test]
        size = len(step_up([*proxies[:j], 0, *proxies[j + 1 :]], level))
        values.append(m / (level * size) if tail(calib, weight, score) <= level * size / m else 0)
    return values


def swaps(calib, test, j):
    """Each resample given S_j, with its probability."""
    bag = [*calib, test[j]]
    for i, point in enumerate(bag):
        yield Fraction(point[1], sum(w for _, w in bag)), bag[:i] + bag[i + 1 :], [*test[:j], point, *test[j + 1 :]]


def boosted(calib, test, method, level, gamma, alpha_e, rounds=1):
    def rule(calib, test, j):
        """The denominator, the score (None if infinite), whether j is kept, and its e-value."""
        e = evalues(calib, test, alpha_e)
        R = ebh(e, level)
        if method == "guided":
            p = pvalues(calib, test)
            size = len(R) if j in R else len(step_up(p, gamma * level) | R | {j})
            return size, p[j] / size, j in R, e[j]
        score = 1 / (e[j] * len(R | {j})) if e[j] else None
        if rounds > 1 and score is not None:
            R = {k for k, value in enumerate(boosted(calib, test, method, level, gamma, alpha_e, rounds - 1)) if value}
        return len(R | {j}), score, False, e[j]

    m, values = len(test), []
    for j in range(m):
        size, score, passed, _ = rule(calib, test, j)
        if not passed and score is not None and (method == "cc" or score <= 2 * level / m):
            cost = budget = 0
            for chance, *resample in swaps(calib, test, j):
                new_size, new_score, kept, e = rule(*resample, j)
                cost += chance * m / (level * new_size) * (kept or (new_score is not None and new_score <= score))
                budget += chance * e
            passed = cost <= (1 if method == "guided" else budget)
        values.append(m / (level * size) if passed else 0)
    return values
