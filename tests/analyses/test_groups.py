"""`compare_groups`: against statsmodels, SciPy, published statistics and enumeration, and on awkward input."""

import datetime
import json
import os
import pickle
import tracemalloc
from fractions import Fraction
from functools import cache
from itertools import combinations, product
from math import comb

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from oracles import definitions as oracle
from scipy import stats

import ebhcc
from ebhcc import compare_groups
from ebhcc.tools.cli.report import as_json

ALTERNATIVES = ["two-sided", "greater", "less"]


def samples(means, size, rng, spreads=1.0):
    groups = np.repeat(np.arange(len(means)), size)
    errors = rng.normal(size=groups.size) * np.broadcast_to(spreads, len(means))[groups]
    return pd.DataFrame({"g": groups, "y": np.asarray(means)[groups] + errors})


def counts(successes, trials, **options):
    data = pd.DataFrame({"g": range(len(successes)), "x": successes, "n": trials})
    return compare_groups(data, "x", "g", family="binomial", trials="n", **options)


def pairs(k, control=None):
    return list(combinations(range(k), 2)) if control is None else [(control, b) for b in range(k) if b != control]


def noted(result, words):
    return any(words in note for note in result.notes)


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    data = samples([0, 0.2, 1, 1.6, 2], [9, 14, 1, 12, 16], rng)
    data["age"], data["site"] = rng.normal(40, 8, len(data)) + 3 * data.g, rng.choice(list("uvw"), len(data))
    return data.assign(y=data.y + 0.05 * data.age + (data.site == "v")).sample(frac=1, random_state=0)


# Means


def test_published_statistics(data_folder):
    recovery, cholesterol = (pd.read_csv(data_folder("contrasts") / f"{n}.csv") for n in ("recovery", "cholesterol"))
    table = compare_groups(recovery, "minutes", "blanket", control="b0").to_frame()
    np.testing.assert_allclose(table.statistic, [-1.330, -4.656, -1.884], atol=5e-4)
    np.testing.assert_allclose(table.se, [1.6038, 1.6038, 0.8848], atol=5e-5)
    table = compare_groups(cholesterol, "response", "trt").to_frame()
    published = [2.069, 2.182, 2.385, 3.870, 4.251, 4.568, 5.939, 6.637, 8.122, 10.507]
    np.testing.assert_allclose(np.sort(table.statistic.abs()), published, atol=5e-4)
    np.testing.assert_allclose(table.se, 1.443, atol=5e-4)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("adjust", "control"), [([], None), ([], 3), (["age"], 1), (["age", "site"], None)])
def test_means_agree_with_statsmodels(trial, adjust, control, alternative):
    design = pd.get_dummies(trial.g).join(pd.get_dummies(trial[["y", *adjust]], drop_first=True) if adjust else trial.y)
    fit, compared = sm.OLS(trial.y, design.drop(columns="y").astype(float)).fit(), pairs(5, control)
    unit = np.eye(fit.params.size)
    contrasts = np.array([unit[b] - unit[a] for a, b in compared])
    truth, cov = fit.t_test(contrasts), contrasts @ fit.cov_params().to_numpy() @ contrasts.T
    for method in "boosted-by", "by", "bh":
        options = {"alternative": alternative, "method": method, "alpha": 0.1}
        table = compare_groups(trial, "y", "g", adjust=adjust, control=control, **options).to_frame()
        assert list(table.index) == [f"{b} - {a}" for a, b in compared]
        np.testing.assert_allclose(table[["estimate", "se", "statistic"]].T, [truth.effect, truth.sd, truth.tvalue])
        np.testing.assert_allclose(table.pvalue, oracle.pvalues(truth.tvalue, fit.df_resid, alternative))
        dense = ebhcc.ttest(truth.tvalue, fit.df_resid, cov, **options).to_frame()
        same = ["rejected", "boosted_evalue", "budget"] if method == "boosted-by" else ["rejected"]
        np.testing.assert_allclose(table[same].astype(float), dense[same].astype(float))


def test_repeated_covariates_and_units_change_nothing(trial):
    plain = compare_groups(trial, "y", "g", adjust=["age", "site"]).to_frame()
    data = trial.assign(months=12 * trial.age + 7, at_v=trial.site == "v", one=0.1, zero=0, y=trial.y * 1e200)
    data = data.assign(site=pd.Categorical(data.site, list("zwvu")), age=data.age * 1e-9 + 1e-3)
    table = compare_groups(data, "y", "g", adjust=["one", "months", "at_v", "age", "site", "zero"]).to_frame()
    np.testing.assert_allclose(table.statistic, plain.statistic, rtol=1e-6)
    np.testing.assert_allclose(table.se, plain.se * 1e200, rtol=1e-6)
    one, listed = (compare_groups(trial, "y", "g", adjust=adjust).to_frame() for adjust in ("site", ["site"]))
    pd.testing.assert_frame_equal(one, listed)


@pytest.mark.parametrize("ward", [lambda g: np.where(g < 3, "east", "west"), lambda g: 1e6 + 0.1 * (g > 2)])
def test_a_confounded_comparison_is_named(trial, ward):
    with pytest.raises(ValueError, match=r"'3 - 0' is not estimable \(nor are 5 more\).* with 'ward'\."):
        compare_groups(trial.assign(ward=ward(trial.g)), "y", "g", adjust=["age", "ward"])


def test_many_groups_need_little_memory():
    data = samples(np.r_[np.zeros(9990), np.full(11, 6)], 3, np.random.default_rng(0))
    data["x"] = np.sin(data.index)
    compare_groups(data, "y", "g", control=0, adjust="x")  # so that no compiling is traced
    tracemalloc.start()
    result = compare_groups(data, "y", "g", control=0, adjust="x")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e7 and result.rejected.size == 10_000 and result.rejected[-11:].any()
    with pytest.raises(MemoryError, match="all pairs of 200,000 groups"):
        counts(np.zeros(200_000), 5)


def test_a_yes_no_outcome_is_noted(trial):
    assert noted(compare_groups(trial.assign(y=trial.y > 3), "y", "g"), "family='binomial'")
    assert not noted(compare_groups(trial, "y", "g"), "family='binomial'")


# Rates


@cache
def chance(u, total, n, other_n):
    return Fraction(comb(n, u) * comb(other_n, total - u), comb(n + other_n, total))


@cache
def fisher(x, n, other, other_n, alternative):
    chances = [chance(u, x + other, n, other_n) for u in range(x + other + 1)]
    upper, lower = sum(chances[x:]), sum(chances[: x + 1])
    return {"greater": upper, "less": lower, "two-sided": min(2 * upper, 2 * lower, Fraction(1))}[alternative]


def step_up(pvalues, threshold):
    size = max((k for k, p in enumerate(sorted(pvalues), 1) if p <= threshold(k)), default=0)
    return {j for j, p in enumerate(pvalues) if size and p <= threshold(size)}


def enumerated(x, n, compared, alternative, alpha):
    """The boosted e-values, in fractions."""
    m = len(compared)
    share = 1 / sum(Fraction(1, k) for k in range(1, m + 1))

    def rule(x, j):
        p = [fisher(x[b], n[b], x[a], n[a], alternative) for a, b in compared]
        kept = step_up(p, lambda k: share * alpha * k / m)
        guide = step_up(p, lambda k: Fraction(19, 20) * alpha / m * (k * (1 - share) + share * min(len(kept) + 1, k)))
        return p[j], j in kept, len(kept if j in kept else guide | kept | {j})

    values = []
    for j, (a, b) in enumerate(compared):
        (p, boosted, size), total, cost = rule(x, j), x[a] + x[b], 0
        if not boosted and p <= min(3 * alpha * size / m, Fraction(1, 2)):
            for u in range(max(total - n[a], 0), min(total, n[b]) + 1):
                new_p, kept, new_size = rule({**dict(enumerate(x)), a: total - u, b: u}, j)
                cost += chance(u, total, n[b], n[a]) * (kept or new_p / new_size <= p / size) / new_size
            boosted = m / alpha * cost <= 1
        values.append(m / (alpha * size) * boosted)
    return values


@pytest.mark.simulation
@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("control", [None, 1])
@pytest.mark.usefixtures("both_ways")
def test_boosted_values_agree_with_enumeration(control, alternative):
    rng, statuses = np.random.default_rng(0), set()
    cases = [([1, 1, 6, 6], [8] * 4), ([6, 1, 6, 6], [8] * 4), ([2, 7, 2, 2], [9] * 4), ([0, 3, 0, 3], [3] * 4)]
    for equal in [True, False] * 15:
        n = np.full(4, rng.integers(5, 15)) if equal else rng.integers(1, 20, 4)
        cases.append((rng.binomial(n, rng.choice([0.25, 0.7], 4)).tolist(), n.tolist()))
    for (x, n), alpha in product(cases, [Fraction(1, 10), Fraction(3, 10)]):
        options = {"control": control, "alternative": alternative, "alpha": float(alpha)}
        result, values = counts(x, n, **options), enumerated(x, n, pairs(4, control), alternative, alpha)
        np.testing.assert_allclose(result.boosted_evalues, np.array(values, float), err_msg=str((x, n, alpha)))
        final = step_up([len(values) / (alpha * e) if e else np.inf for e in values], lambda k: k)
        assert set(np.flatnonzero(result.rejected)) == final
        assert (result.rejected >= counts(x, n, method="by", **options).rejected).all()
        statuses |= set(result.status)
    assert statuses == {"kept", "boosted", "refused", "untested"}


@pytest.mark.parametrize(("x", "n"), [([0, 3, 7, 1], [5, 9, 7, 1]), ([30_100, 29_500, 61_000], [1e6, 1e6, 2e6])])
def test_pvalues_are_fishers(x, n):
    tables = [np.array([[x[b], n[b] - x[b]], [x[a], n[a] - x[a]]], int) for a, b in pairs(len(x))]
    truth = {side: [stats.fisher_exact(t, alternative=side).pvalue for t in tables] for side in ("greater", "less")}
    truth["two-sided"] = np.minimum(2 * np.minimum(*truth.values()), 1)
    for alternative, pvalues in truth.items():
        table = counts(x, n, alternative=alternative).to_frame()
        np.testing.assert_allclose(table.pvalue, pvalues, rtol=1e-7)
        np.testing.assert_allclose(table.estimate, [x[b] / n[b] - x[a] / n[a] for a, b in pairs(len(x))])


def test_a_discrete_outcome_is_judged_by_its_harm():
    y, uneven = np.random.default_rng(0).normal(size=300), np.repeat(np.arange(11), [200] + [10] * 10)
    for column, count, remedy in (y > 1.5, 2, "family='binomial'"), (y.round().clip(1, 3), 3, "family='rank'"):
        even = compare_groups({"g": list("abc") * 100, "y": column}, "y", "g")
        assert even.fdr_bound == 0.05 and noted(even, f"takes only {count} values, so the normal law is only an approx")
        result = compare_groups({"g": uneven, "y": column}, "y", "g", control=0)
        assert result.fdr_bound is None and noted(result, remedy)
    assert not noted(compare_groups({"g": list("abc") * 100, "y": y.round(1)}, "y", "g"), "approximation")


def test_every_form_of_a_yes_no_outcome_agrees():
    expected = counts([2, 9, 5], 10).to_frame()
    groups, yes = np.repeat([0, 1, 2], 10), np.concatenate([np.arange(10) < x for x in (2, 9, 5)])
    words = pd.Categorical(np.where(yes, "cured", "ill"), ["ill", "unknown", "cured"])
    plain = [yes, 1 * yes, 1.0 * yes, pd.array(yes), yes.astype(object), pd.Categorical(1 * yes, [1, 0])]
    for column, success in [
        *((column, None) for column in plain),
        (np.where(yes, "yes", "no"), "yes"),
        (np.where(yes, "Yes", "no"), "Yes"),
        (np.where(yes, "cured", "not_cured"), "cured"),
        (np.where(yes, "normal", "low"), "normal"),
        (words, "cured"),
    ]:
        result = compare_groups(pd.DataFrame({"g": groups, "y": column}), "y", "g", family="binomial")
        pd.testing.assert_frame_equal(result.to_frame(), expected)
        assert noted(result, f"{success!r} counts as a success") == bool(success)
    days = {"g": [2, 0, 1, 0, 3, 1, 1], "x": [5, 1, 4, 1, 0, 5, 0], "n": [10, 7, 5, 3, 0, 5, 0]}
    result = compare_groups(days, "x", "g", family="binomial", trials="n")
    pd.testing.assert_frame_equal(result.to_frame(), expected)
    assert noted(result, "left out: '3'")


# Error rate and power


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    ("shifts", "control", "alternative"),
    [
        ([0] * 5, None, "two-sided"),
        ([0, 0, 0, 1, 1, 1], None, "two-sided"),
        ([0, 0, 0, 0, 0, 1, 1, 1, 1], 0, "greater"),
        ([0, 0.1, 0.1, 0.2, -1, -1, -1], 0, "less"),
    ],
    ids=["all null", "pairs", "half signals", "wrong sign"],
)
@pytest.mark.simulation
def test_fdr_power_and_the_floor(family, shifts, control, alternative):
    rng, alpha, shifts = np.random.default_rng(0), 0.2, np.array(shifts)
    gaps = np.array([shifts[b] - shifts[a] for a, b in pairs(shifts.size, control)])
    nulls, m = {"two-sided": gaps == 0, "greater": gaps <= 0, "less": gaps >= 0}[alternative], gaps.size
    floor = alpha / np.sum(1 / np.arange(1, m + 1))
    allowance = 1 + 0.05 * (m - 1) / m if (family, alternative) == ("gaussian", "two-sided") else 1
    options = {"control": control, "alternative": alternative, "alpha": alpha}
    results = [
        compare_groups(samples(1.3 * shifts, 6, rng), "y", "g", **options)
        if family == "gaussian"
        else counts(rng.binomial(60, 0.5 + 0.2 * shifts), 60, **options)
        for _ in range(200)
    ]
    rejected, pvalues = np.array([r.rejected for r in results]), np.array([r.pvalues for r in results])
    oracle.assert_fdr(rejected, nulls, alpha)
    assert (rejected >= oracle.step_up(pvalues, floor / allowance)).all()
    if not nulls.all():
        found = rejected, oracle.step_up(pvalues, floor), oracle.step_up(pvalues, alpha)
        ours, by, bh = (each[:, ~nulls].mean(axis=1) for each in found)
        assert np.mean(ours - by) > 3 * stats.sem(ours - by)
        assert np.mean(ours - 0.95 * bh) > -3 * stats.sem(ours - 0.95 * bh)


# Input

DAYS = [datetime.date(2024, month, 1) for month in (3, 1, 2)]
BY_DAY = ["2024-01-01 - 2024-02-01", "2024-03-01 - 2024-02-01"]


@pytest.mark.parametrize(
    ("levels", "controls", "labels"),
    [
        (pd.Series(list("cab")), [None], ["b - a", "c - a", "c - b"]),
        (pd.Series([10, 2, 1]), [2, "2", 2.0, np.int8(2)], ["1 - 2", "10 - 2"]),
        (pd.Series([0.1, 2, 10], dtype="float32"), ["2", 2], ["0.1 - 2.0", "10.0 - 2.0"]),
        (pd.Series(["1", "2"]), [2], ["1 - 2"]),
        (pd.Series([True, False]), [None, False, "False", "false"], ["True - False"]),
        (pd.Series(DAYS), [DAYS[2], "2024-02-01", pd.Timestamp(DAYS[2])], BY_DAY),
        (pd.Series(pd.to_datetime(DAYS)), [DAYS[2], "2024-02-01", np.datetime64("2024-02-01")], BY_DAY),
        (pd.Series(pd.Categorical(["hi", "lo"], ["none", "lo", "hi"])), [None, "lo"], ["hi - lo"]),
        (pd.Series(pd.cut([1, 7], [0, 5, 10])), [None, "(0, 5]"], ["(5, 10] - (0, 5]"]),
        (pd.Series(["18 - 25", "26 - 35"]), [None], ["(26 - 35) - (18 - 25)"]),
    ],
)
def test_levels_and_controls(levels, controls, labels):
    data = pd.DataFrame({"g": levels.repeat(2), "y": np.arange(2 * len(levels))})
    for control in controls:
        assert list(compare_groups(data, "y", "g", control=control).labels) == labels


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_any_frame_with_missing_entries(trial, family):
    options = {"family": family, "adjust": ["age", "site"] if family == "gaussian" else (), "control": "b"}
    data = trial.assign(g=np.array(list("abcde"))[trial.g], y=trial.y if family == "gaussian" else trial.y > 3)
    expected, columns = compare_groups(data[2:], "y", "g", **options).to_frame(), data.to_dict("list")
    columns["y"][0] = columns["g"][1] = None
    frames = [columns, pl.DataFrame(columns), pd.DataFrame(columns).convert_dtypes(), frame := pd.DataFrame(columns)]
    if not os.environ.get("EBHCC_WITHOUT_PYARROW"):
        frames += [frames[1].to_arrow(), frame.convert_dtypes(dtype_backend="pyarrow")]
    for given in frames:
        result = compare_groups(given, "y", "g", nan_policy="omit", n_jobs=2, **options)
        pd.testing.assert_frame_equal(result.to_frame(), expected)
        assert noted(result, "2 incomplete rows") and "whether a row is complete" in result.assumption
        with pytest.raises(ValueError, match=r"data\[0, 'y'\] is .*nan_policy='omit'"):
            compare_groups(given, "y", "g", **options)
    pd.testing.assert_frame_equal(frame, pd.DataFrame(columns))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_nothing_to_compare(family):
    data = pd.DataFrame({"g": ["a", "a"], "y": [0, 1]})
    empty, alone = (compare_groups(rows, "y", "g", family=family, control="a") for rows in (data[:0], data))
    assert empty.to_frame().empty and alone.to_frame().empty and noted(alone, "only the group 'a'")
    plt.close(empty.plot().figure)


COUNTS = {"family": "binomial", "trials": "n"}


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"control": "z"}, "control is 'z', which is no level of 'g'. Choose one of 'a', 'b'"),
        ({}, {"control": ["a"]}, "Pass one level"),
        ({"g": pd.Categorical(list("aabb"), list("abc"))}, {"control": "c"}, "no complete observation"),
        ({"g": [1, 1, "1", "1"]}, {}, "both written '1'"),
        ({"g": list("abcd")}, {}, "4 complete rows for 4 groups"),
        ({}, {"by": "G"}, "by is 'G', which is no column"),
        ({}, {"by": ["g", "n"]}, "name of one column"),
        ({}, {"data": np.eye(2)}, "Pass a data frame"),
        ({}, {"adjust": "y"}, "outcome and adjust both name 'y'"),
        ({"n": ["1", "2", "?", "4"]}, {"adjust": "n"}, r"data\[2, 'n'\] is '\?'"),
        ({"n": [1, 2, np.inf, 4]}, {"adjust": "n"}, r"data\[2, 'n'\] is inf"),
        ({"n": [2, 4, 6, 10]}, {"adjust": "n"}, "fitted exactly"),
        ({"y": [0.1, 0.1, 0.7, 0.7]}, {}, "constant within every group"),
        ({"y": [1, np.inf, 2, 3]}, {"nan_policy": "omit"}, r"data\[1, 'y'\] is inf"),
        ({"y": list("ynyn")}, {}, "family='binomial'"),
        ({}, {"method": "guided"}, "method is 'guided'"),
        ({}, {"family": "poisson"}, "family is 'poisson'"),
        ({}, {"trials": "n"}, "trials does not apply"),
        ({}, {"family": "binomial", "adjust": "n"}, "adjust does not apply.*Fisher"),
        ({}, {"family": "binomial"}, r"data\[1, 'y'\] is 2.*`trials`"),
        ({"y": list("ynyq")}, {"family": "binomial"}, "has 3 distinct values"),
        ({"y": [1, 0.5, 1, 1]}, COUNTS, r"data\[1, 'y'\] is 0.5.*whole numbers"),
        ({"n": [9, 9, -1, 9]}, COUNTS, r"data\[2, 'n'\] is -1"),
        ({"n": [9, 9, 9, 4]}, COUNTS, r"data\[3, 'y'\] is 5.*more than its 'n'"),
    ],
)
def test_bad_input(columns, options, message):
    data = pd.DataFrame({"g": list("aabb"), "y": [1, 2, 3, 5], "n": 9} | columns)
    with pytest.raises((ValueError, TypeError), match=message):
        compare_groups(**{"data": data, "outcome": "y", "by": "g"} | options)


@pytest.mark.parametrize("k", [3, 100])
def test_the_result_pickles_reports_and_plots(k):
    result = compare_groups(samples(4 * (np.arange(k) == 1), 5, np.random.default_rng(0)), "y", "g")
    result = pickle.loads(pickle.dumps(result))
    assert json.loads(as_json(result))["selected"] == list(result.selected) and repr(
        result.labels[result.pvalues.argmin()]
    ) in repr(result)
    ax = result.plot()
    marked = [each.get_offsets() for each in ax.collections if each.get_label().startswith(("selected", "added"))]
    np.testing.assert_allclose(np.sort(np.vstack(marked)[:, 0]), np.sort(result.to_frame().estimate[result.rejected]))
    assert len(ax.get_yticks()) < 15
    plt.close(ax.figure)
