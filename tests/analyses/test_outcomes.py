"""`compare_outcomes`: its statistics, what must not matter to it, its input, and the bounds that it withdraws."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse, stats

import ebhcc
from ebhcc import compare_outcomes
from ebhcc.datasets.outcomes import factor_noise


@pytest.fixture
def study():
    rng, n = np.random.default_rng(0), 36
    sheet = pd.DataFrame(
        {"arm": np.resize(["old", "new"], n), "dose": rng.uniform(0, 3, n), "site": np.resize(list("abc"), n)}
    )
    table = factor_noise(rng, n, 60) + np.outer(sheet.arm == "new", np.resize([1.1, -1.1, 0, 0], 60))
    names = [f"s{k}" for k in range(n)]
    return pd.DataFrame(table, names).add_prefix("g"), sheet.set_axis(names)


def same(first, second, order=slice(None)):
    assert first.rejected.sum() > first.to_frame().by_rejected.sum() > 0
    assert_allclose(first.boosted_evalues[order], second.boosted_evalues)
    assert_allclose(first.to_frame().cost.to_numpy()[order], second.to_frame().cost, rtol=1e-7)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_statistics_are_scipys(study, alternative):
    table, sheet = study
    new, old = table[sheet.arm == "new"], table[sheet.arm == "old"]
    for result, truth in [
        (
            compare_outcomes(table, sheet.arm, control="old", alternative=alternative),
            stats.ttest_ind(new, old, alternative=alternative),
        ),
        (compare_outcomes(table, alternative=alternative), stats.ttest_1samp(table, 0, alternative=alternative)),
    ]:
        assert_allclose(result.to_frame()[["statistic", "pvalue"]].T, truth)
        assert result.to_frame().by_rejected.tolist() == list(
            stats.false_discovery_control(truth.pvalue, method="by") <= 0.05
        )
    welch = compare_outcomes(table[3:], sheet.arm, control="old", equal_var=False).to_frame()
    truth = stats.ttest_ind(new[1:], old[2:], equal_var=False).statistic
    assert_allclose(welch[["statistic", "pvalue"]].T, [truth, 2 * stats.t.sf(abs(truth), 15)])


@pytest.mark.parametrize(
    ("by", "adjust", "term"), [("arm", ["dose", "site"], "arm[T.old]"), ("dose", ["site"], "dose")]
)
def test_with_covariates_they_are_statsmodels(study, by, adjust, term):
    data = study[0].iloc[:, :3].join(study[1])
    frame = compare_outcomes(data, by, adjust=adjust).to_frame()
    for name in "g0", "g1", "g2":
        fit = smf.ols(f"{name} ~ {' + '.join([by, *adjust])}", data).fit()
        truth = [each[term] for each in (fit.params, fit.bse, fit.tvalues, fit.pvalues)]
        assert_allclose(frame.loc[name, ["estimate", "se", "statistic", "pvalue"]].astype(float), truth)


def test_with_one_outcome_it_is_the_t_test(both_ways):
    rng, x = np.random.default_rng(0), np.arange(20) % 2
    for alternative in "two-sided", "less":
        results = [compare_outcomes(rng.normal(size=20) - 0.8 * x, x, alternative=alternative) for _ in range(40)]
        assert {each.rejected[0] for each in results} == {True, False}
        assert all(each.rejected[0] == (each.pvalues[0] <= 0.05) and each.method == "calibrated" for each in results)


def test_both_ways_agree(study, monkeypatch):
    compiled = compare_outcomes(study[0], study[1].arm)
    monkeypatch.setenv("EBHCC_COMPILE", "never")
    same(compiled, compare_outcomes(study[0], study[1].arm))


def test_scales_orders_and_threads_change_nothing(study):
    (table, sheet), rng = study, np.random.default_rng(1)
    expected, columns, rows = compare_outcomes(table, sheet.arm), rng.permutation(60), rng.permutation(36)
    same(expected, compare_outcomes((table + 100) * rng.choice([-1e-90, 3, 1e120], 60), sheet.arm))
    same(expected, compare_outcomes(table.iloc[:, columns], sheet.arm), columns)
    same(expected, compare_outcomes(table.iloc[rows], sheet.arm))
    same(expected, compare_outcomes(table, sheet.arm, control="old"))
    same(expected, compare_outcomes(pl.DataFrame(table.to_dict("list") | {"arm": list(sheet.arm)}), "arm"))
    wide = factor_noise(rng, 36, 3000) + np.outer(sheet.arm == "new", np.arange(3000) < 900)
    same(compare_outcomes(wide, sheet.arm), compare_outcomes(wide, sheet.arm, n_jobs=2))


def test_paired_samples_may_come_in_any_order(study):
    table, sheet = study
    data = table.join(sheet.arm).assign(pair=[f"p{k // 2}" for k in range(36)])
    expected = compare_outcomes(data, "arm", adjust="pair")
    differences = table[::2].to_numpy() - table[1::2].to_numpy()
    assert_allclose(expected.pvalues, stats.ttest_rel(table[::2], table[1::2]).pvalue)
    for seed in range(3):
        same(expected, compare_outcomes(data.sample(frac=1, random_state=seed), "arm", adjust="pair"))
        same(compare_outcomes(differences), compare_outcomes(np.random.default_rng(seed).permutation(differences)))


def test_degenerate_outcomes(study):
    table, sheet = study
    odd = table.assign(
        flat=7.0, zero=0.0, copy=-2 * table.g0, exact=sheet.dose * 3, covariate=1.0 * (sheet.site == "b")
    )
    frame = compare_outcomes(odd, sheet.dose, adjust=sheet[["site"]]).to_frame()
    assert frame.pvalue[["flat", "zero", "covariate"]].eq(1).all() and frame.boosted_evalue["exact"] == 65 / 0.05
    assert frame.pvalue["copy"] == pytest.approx(frame.pvalue["g0"])
    assert not compare_outcomes(table.iloc[:, :0], sheet.arm).rejected.size


def test_missing_values_are_counted(study):
    table, sheet = study
    holed, arm = table.copy(), sheet.arm.copy()
    holed.iloc[0, 0] = holed.iloc[5, 1] = arm.iloc[0] = np.nan
    with pytest.raises(ValueError, match=r"\['s0', 'arm'\] is missing"):
        compare_outcomes(holed, arm)
    result = compare_outcomes(holed, arm, nan_policy="omit")
    assert {"Left out: 1 incomplete outcome.", "Left out: 1 incomplete row."} <= set(result.notes)
    assert result.status[1] == "omitted" and not result.rejected[1]
    assert result.selected.equals(compare_outcomes(table[1:].drop(columns="g1"), sheet.arm).selected)


def test_few_samples_get_closed_by(study):
    result = compare_outcomes(study[0][:13], study[1].arm)
    assert result.method == "closed-by" and "pools variances" in " ".join(result.notes)
    assert compare_outcomes(study[0][:14], study[1].arm).method == "calibrated"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t, s: compare_outcomes(t.T, s.arm), r"samples in columns.*data\.T"),
        (lambda t, s: compare_outcomes(t.to_numpy().T, s.arm.to_numpy()), r"samples in columns.*data\.T"),
        (lambda t, s: compare_outcomes(t.join(s.arm).T, "arm"), r"samples in columns.*data\.T"),
        (lambda t, s: compare_outcomes(t, s.site), "3 groups.*levels="),
        (lambda t, s: compare_outcomes(t, s.arm[1:]), "only in the rows of data: 's0'"),
        (lambda t, s: compare_outcomes(t, "arm"), "no column of data"),
        (lambda t, s: compare_outcomes(t, s.arm, control="none"), "no level"),
        (lambda t, s: compare_outcomes(t, s.dose, control=1), "is for two groups"),
        (lambda t, s: compare_outcomes(t, s.dose, equal_var=False), "is for two groups"),
        (lambda t, s: compare_outcomes(t, s.arm, adjust=s.dose, equal_var=False), "does not apply"),
        (lambda t, s: compare_outcomes(t, s.arm, equal_var=False, method="calibrated"), "nothing is boosted"),
        (
            lambda t, s: compare_outcomes(t, s.arm, adjust=s.arm.rename("batch")),
            "cannot be told apart from that of 'batch'",
        ),
        (lambda t, s: compare_outcomes(t, s.arm, outcomes=["g1", "gx"]), "'gx', which is no column"),
        (lambda t, s: compare_outcomes(t.assign(g1=["n/a", *t.g1[1:]]), s.arm), r"data\['s0', 'g1'\] is 'n/a'"),
        (lambda t, s: compare_outcomes(t.assign(g1=np.inf), s.arm, nan_policy="omit"), "is inf"),
        (lambda t, s: compare_outcomes(t[:2], s.arm), "needs more samples"),
        (lambda t, s: ebhcc.compare_groups(t.join(s), ["g0", "g1"], "arm"), "compare_outcomes"),
    ],
)
def test_bad_input(study, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(*study)


def test_the_result(study):
    data = study[0].join(study[1][["arm", "site"]])
    before, result = data.copy(), pickle.loads(pickle.dumps(compare_outcomes(data, "arm")))
    assert "Not outcomes, since they hold text or labels: 'site'." in result.notes and data.equals(before)
    assert result.plot(Figure().subplots()).get_xlabel() == "mean of old minus mean of new"
    assert compare_outcomes(data, "arm", outcomes=["g3", "g0"]).labels.tolist() == ["g3", "g0"]


@pytest.mark.simulation
def test_the_display_explains_a_loss_in_the_last_step():
    rng, x = np.random.default_rng(0), np.arange(100) % 2
    tables = (
        0.77 * rng.normal(size=(100, 1))
        + 0.63 * rng.normal(size=(100, 500))
        + np.outer(x, np.resize([0.5, -0.5, 0, 0, 0, 0, 0], 500))
        for _ in range(100)
    )
    lost = [
        each
        for each in (compare_outcomes(table, x) for table in tables)
        if not each.rejected.any() and "boosted" in each.status
    ]
    assert lost and all("strong factor" in " ".join(each.notes) for each in lost)


def test_real_data(data_folder):
    data_folder("originals")
    metabolites, samples = ebhcc.load_sacurine()
    result = compare_outcomes(metabolites, samples.gender)
    assert result.fdr_bound == 0.05 and result.rejected.sum() >= 42 and result.to_frame().by_rejected.sum() == 29
    golub = compare_outcomes(*ebhcc.load_golub())
    assert golub.fdr_bound is None and "family='rank'" in golub.notes[1] and golub.rejected.sum() >= 570


def test_skewed_counts_lose_the_bound_only_in_unequal_groups():
    counts = np.random.default_rng(0).negative_binomial(1, 0.01, (24, 200))
    equal, unequal = (ebhcc.compare_outcomes(counts, np.arange(24) < size) for size in (12, 4))
    assert equal.fdr_bound == 0.05 and "only an approximation" in " ".join(equal.notes)
    assert unequal.fdr_bound is None and "skewed" in unequal.assumption and "family='rank'" in unequal.notes[1]


def test_labels_among_the_numbers_are_noted():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 3)), columns=list("xyz"))
    table = table.assign(g=list("ab") * 12, subject=np.arange(24) // 2, id=np.arange(101, 125))
    result = ebhcc.compare_outcomes(table, "g", adjust="subject")
    assert result.labels.tolist() == list("xyz")
    assert all(words in " ".join(result.notes) for words in ("look like labels", "text or labels: 'id'"))
    assert any("zero, where 'g' is 'a'" in note for note in ebhcc.compare_outcomes(table, adjust="g").notes)


def test_a_sparse_table_takes_three_times_its_dense_size():
    counts = sparse.csr_array(np.random.default_rng(0).poisson(0.05, (1000, 4000)))
    compare_outcomes(counts[:, :50], np.arange(1000) % 2, method="by")
    tracemalloc.start()
    compare_outcomes(counts, np.arange(1000) % 2, method="by")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3.5 * 8 * 1000 * 4000
