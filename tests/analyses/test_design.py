"""The user states the design: `levels` and `subject`, and suspicions that give way to an argument."""

import ast
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ebhcc
from ebhcc import compare_groups, compare_outcomes

COUNTS = {"family": "binomial", "trials": "n"}


def advised(text, name):
    """The value that a message gives for this argument."""
    return ast.literal_eval(re.search(rf"{name}=(\[.*?\]|'.*?')", str(text))[1])


def said(result):
    return " ".join(result.notes)


def refusal(call, *arguments, **options):
    with pytest.raises(ValueError) as caught:
        call(*arguments, **options)
    return str(caught.value)


@pytest.fixture
def visits():
    """Twelve patients, measured twice before and twice after. Only `a` changes."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"patient": np.repeat(np.arange(101, 113), 4), "time": ["before", "before", "after", "after"] * 12}
    )
    values = np.repeat(rng.normal(0, 5, (12, 3)), 4, axis=0) + rng.normal(size=(48, 3))
    values[:, 0] += 2 * (table.time == "after")
    return table.join(pd.DataFrame(values, columns=list("abc")))


SCORES = ["patient_satisfaction", "animal_naming", "rep_max", "key", "mean", "sd", *(f"q{k}" for k in range(8))]


@settings(max_examples=20)
@given(st.permutations([*SCORES, "id", "sample_id", "g", "remark"]), st.sets(st.sampled_from(SCORES)))
def test_neither_places_nor_names_decide_what_is_tested(order, renamed):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(0, 60, (20, len(SCORES))), columns=SCORES)
    table = table.assign(id=range(20), sample_id=range(40, 60), g=list("uv") * 10, remark="none")
    neutral = {name: f"column {SCORES.index(name)}" for name in renamed}
    changed = table[order].rename(columns=neutral)
    frame = compare_outcomes(changed, "g", method="by").to_frame()
    assert sorted(frame.index) == sorted(neutral.get(name, name) for name in SCORES)
    truth = stats.ttest_ind(table[SCORES][1::2], table[SCORES][::2]).pvalue
    assert_allclose(frame.pvalue[[neutral.get(name, name) for name in SCORES]], truth)
    assert_allclose(
        compare_groups(changed[:12], neutral.get("mean", "mean"), "g", method="by").pvalues,
        stats.ttest_ind(table["mean"][1:12:2], table["mean"][:12:2]).pvalue,
    )


def test_a_label_comes_back_as_an_outcome(visits):
    assert "`outcomes`" in said(compare_outcomes(visits, "time"))
    assert compare_outcomes(visits, "time", outcomes=["patient", "a"]).labels.tolist() == ["patient", "a"]
    assert "patient" in compare_outcomes(visits.assign(patient=visits.a / 3), "time").labels


@pytest.mark.parametrize(("options", "m"), [({"levels": ["A", "B", "Combined"]}, 3), ({"control": "Combined"}, 2)])
def test_an_arm_that_the_user_names_is_no_total(options, m):
    table = {"arm": ["A", "B", "Combined"], "cured": [8, 10, 18], "n": [30, 30, 60]}
    left_out = compare_groups(table, "cured", "arm", **COUNTS)
    assert left_out.labels.tolist() == ["B - A"] and advised(said(left_out), "levels") == table["arm"]
    result = compare_groups(table, "cured", "arm", **COUNTS, **options)
    assert result.labels.size == m and result.fdr_bound == 0.05


def test_naming_one_summary_does_not_bring_back_another():
    y = np.random.default_rng(0).normal(50, 2, 12).round(1)
    table = {"g": [*"aaaaaabbbbbb", "Mean", "SD"], "y": [*y, y.mean().round(2), y.std(ddof=1).round(2)]}
    assert compare_groups(table, "y", "g", control="Mean").labels.tolist() == ["a - Mean", "b - Mean"]


def test_counts_that_happen_to_add_up_run_as_advised():
    table = {"arm": ["old", "blue", "red"], "sales": [2030, 1000, 1030], "n": [50_000, 25_000, 25_000]}
    levels = advised(refusal(compare_groups, table, "sales", "arm", control="blue", **COUNTS), "levels")
    result = compare_groups(table, "sales", "arm", control="blue", levels=levels, **COUNTS)
    assert result.labels.size == 2 and result.fdr_bound == 0.05


def test_labels_that_look_alike_get_one_short_line():
    table = {"g": ["AA", "Aa", "aa"] * 10, "y": np.sin(np.arange(30)), "children": np.arange(30) % 5 + 1}
    plain, listed = (compare_groups(table, "y", "g", adjust="children", levels=each) for each in (None, table["g"][:3]))
    (extra,) = set(plain.notes) - set(listed.notes)
    assert "differ only by" in extra and len(extra) < 100 and "labels" not in said(listed)


@pytest.mark.parametrize("kind", [object, "category"])
def test_unicode_forms_are_one_label(kind):
    composed, decomposed = (unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD"))
    one = pd.DataFrame({"city": [composed, composed, "Bern"] * 5, "y": np.sin(np.arange(15))})
    two = one.assign(city=pd.Series([composed, decomposed, "Bern"] * 5, dtype=kind))
    for call in (
        lambda table: compare_groups(table, "y", "city", control=composed),
        lambda table: compare_groups(table, "y", "city", levels=[decomposed, "Bern"]),
        lambda table: compare_outcomes(table, "city"),
        lambda table: ebhcc.model_test("y ~ city", table),
        lambda table: ebhcc.lmtest(table[["city"]], table.y),
    ):
        assert_allclose(call(two).pvalues, call(one).pvalues, strict=True)


@pytest.mark.parametrize("names", [["ctrl", "drugA", "drugB"], [1, 2, 3]])
def test_levels_pick_groups_and_ignore_the_gaps_of_others(names):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"]).assign(arm=names * 10)
    if isinstance(names[0], str):
        assert advised(refusal(compare_outcomes, table, "arm"), "levels") == names[:2]
    else:
        assert "make it a category" in said(compare_outcomes(table, "arm"))
    table.loc[1, "a"] = np.nan
    truth = stats.ttest_ind(table[["a", "b"]][::3], table[["a", "b"]][2::3])
    result = compare_outcomes(table, "arm", levels=[names[2], names[0]])
    assert_allclose(result.to_frame().statistic, truth.statistic)
    assert "left out: 10 rows" in said(result) and "complete" not in result.assumption
    assert_allclose(compare_groups(table, "a", "arm", levels=names[::-2]).to_frame().statistic, truth.statistic[0])


def test_replicates_are_averaged(visits):
    table = visits.assign(time=np.where(visits.patient % 2, "after", "before"))[:-1].sample(frac=1, random_state=0)
    means = table.groupby(["time", "patient"]).mean()
    after, before = means.loc["after"], means.loc["before"]
    result = compare_outcomes(table, "time", subject="patient")
    assert_allclose(result.pvalues, stats.ttest_ind(after, before).pvalue)
    assert "47 rows give 12 observations" in said(result) and "number of a subject's rows" in result.assumption
    assert_allclose(
        compare_outcomes(table.drop(columns="time"), subject="patient").pvalues, stats.ttest_1samp(means, 0).pvalue
    )
    groups = compare_groups(table, "a", "time", subject="patient", equal_var=False).to_frame()
    assert_allclose(groups.statistic, stats.ttest_ind(before.a, after.a, equal_var=False).statistic)
    ranks = compare_groups(table, "a", "time", subject="patient", family="rank", method="by")
    assert_allclose(ranks.pvalues, stats.mannwhitneyu(before.a, after.a).pvalue)
    assert ranks.fdr_bound == 0.05


def test_pairs_become_blocks(visits):
    table = visits[:-2]
    means = table.groupby(["time", "patient"]).mean()
    truth = stats.ttest_rel(means.loc["after"], means.loc["before"][:-1]).pvalue
    unpaired = compare_outcomes(table, "time")
    assert not unpaired.rejected.any()
    for result in (
        compare_outcomes(table, "time", subject=advised(said(unpaired), "subject")),
        compare_outcomes(table[list("abc")].to_numpy(), table.time.tolist(), subject=table.patient.tolist()),
    ):
        assert_allclose(result.pvalues, truth)
        assert result.rejected.tolist() == [True, False, False] and "adding nothing: 1 subject" in said(result)
    assert_allclose(compare_groups(table, "a", "time", subject="patient").pvalues, truth[0])


def test_pairs_in_neighbouring_rows_keep_their_bound():
    rng, table = np.random.default_rng(0), {"patient": np.arange(200) // 2, "time": np.arange(200) % 2}
    ys = np.repeat(rng.normal(0, 3, (10, 100)), 2, axis=1) + rng.normal(size=(10, 200))
    assert sum(compare_groups(table | {"y": y}, "y", "time", subject="patient").fdr_bound is None for y in ys) <= 1
    assert compare_outcomes(ys.T, table["time"], subject=table["patient"]).fdr_bound == 0.05


def test_ranks_of_averages_of_unequal_numbers_of_rows_have_no_bound():
    rows = np.repeat([1, 4], 8)
    table = pd.DataFrame({"mouse": np.repeat(range(16), rows), "g": np.repeat(rows, rows), "y": np.sin(np.arange(40))})
    options = {"subject": "mouse", "family": "rank", "rng": 0}
    result = compare_groups(table, "y", "g", **options)
    assert result.fdr_bound is None and "rows per subject" in result.assumption and "first 1" in result.notes[0]
    assert compare_groups(table.groupby("mouse").head(1), "y", "g", **options).fdr_bound == 0.05


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adjust": "b"}, "'b' varies among the rows"),
        ({"equal_var": False}, "Pairing by 'patient' does not apply"),
        ({"family": "rank"}, "Pairing by 'patient' does not apply"),
        ({"family": "binomial", "outcome": "up"}, "pools a group's trials"),
        ({"by": "odd", "within": "time"}, "several levels of within"),
        ({"adjust": "patient"}, "only one role"),
        ({"levels": []}, "is empty"),
    ],
)
def test_what_is_not_valid_with_subjects_says_why(visits, options, words):
    table = visits.assign(up=visits.a > 0, odd=visits.patient % 2)
    assert words in refusal(compare_groups, table, **{"outcome": "a", "by": "time", "subject": "patient"} | options)


def test_a_long_table_is_told_how_to_become_wide(visits):
    long = visits[::4].assign(time=["before", "after"] * 6).melt(["patient", "time"], var_name="assay")
    note = said(compare_outcomes(long, "time"))
    assert "Each 'patient' stands 3 times" in note and advised(note, "columns") == "assay"


@pytest.mark.parametrize("family", ["gaussian", "rank"])
def test_columns_of_lists_and_dates_are_passed_over(visits, family):
    table = visits.assign(tags=[["x"]] * 48, day=pd.date_range("2020", periods=48), empty=None)
    assert compare_outcomes(table, "time", subject="patient", family=family).labels.tolist() == list("abc")
