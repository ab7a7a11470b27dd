"""The ranks of many outcomes: against their definition, their invariances, and what the result says."""

import itertools
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from oracles import outcome_ranks as oracle
from oracles.outcome_ranks import Layout
from scipy import sparse, stats

import ebhcc
from ebhcc.analyses.outcomes.ranks import counts, pool, rule
from ebhcc.core.runtime import compiled


@pytest.fixture
def pool_of(monkeypatch):
    return lambda draws: monkeypatch.setattr(pool, "permutations", lambda _: draws)


@pytest.fixture
def dealt(monkeypatch):
    """The labels of each member that a call deals, by its number. Labels are numbered in rising order."""
    members, batch = {}, pool.Arrangements.batch

    def spy(self, first):
        rows = batch(self, first)
        distances = np.abs(rows.transpose(0, 2, 1)[:, :, None] - self.labelling.table).sum(axis=3)
        members.update(enumerate(distances.argmin(axis=2), first))
        return rows

    monkeypatch.setattr(pool.Arrangements, "batch", spy)
    return members


@pytest.fixture
def rounds(monkeypatch):
    """The c that a call finds in each round of its step down."""
    found = []

    def spy(*arguments):
        found.append(rule.most_lenient(*arguments))
        return found[-1]

    monkeypatch.setattr(counts, "most_lenient", spy)
    return found


def runs(*sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


def ranks(table, by=None, **options):
    return ebhcc.compare_outcomes(table, by, family="rank", **{"rng": 0, "alpha": 0.2, **options})


def awkward(layout, m=60, seed=0):
    """Signals of graded sizes among related outcomes, with ties, zeros, gaps, infinities and a constant."""
    rng, n = np.random.default_rng(seed), len(layout.labels)
    effect = np.ones(n) if layout.kind == "signs" else stats.zscore(layout.labels)
    sizes = np.linspace(-60, 60, m) / n * (np.arange(m) % 2)
    table = rng.normal(size=(n, m)) + 0.5 * rng.normal(size=(n, 1)) + np.outer(effect, sizes)
    table[:, ::3] = table[:, ::3].round()
    table[:, ::5] = table[:, ::5].clip(min=0.5) - 0.5
    table[rng.integers(n, size=m // 4), np.arange(m // 4) * 4 + 1] = np.nan
    table[:2, 2] = np.inf, -np.inf
    table[:, 4] = 0
    return table


MIXED = np.random.default_rng(0).permutation(30)
LAYOUTS = {
    "two groups": Layout("groups", runs(9, 21)[MIXED]),
    "greater": Layout("groups", runs(9, 21), alternative="greater"),
    "less, in unequal blocks": Layout("groups", np.arange(30) % 3 // 2, runs(3, 7, 20), "less"),
    "three groups": Layout("groups", runs(4, 12, 14)),
    "three groups in scattered blocks": Layout("groups", (np.arange(30) % 3)[MIXED], runs(2, 5, 23)[MIXED]),
    "groups that share no block": Layout("groups", runs(4, 8, 9, 9), runs(12, 18)),
    "pairs": Layout("groups", runs(12, 12), np.arange(24) % 12),
    "a trait with ties, in blocks": Layout("trait", (MIXED // 4) ** 2 / 3, runs(12, 18)),
    "signs": Layout("signs", np.ones(15, dtype=int)),
    "signs, less": Layout("signs", np.ones(15, dtype=int), alternative="less"),
    "all of two groups": Layout("groups", runs(3, 6)),
    "all of three groups in blocks": Layout(
        "groups", np.array([0, 0, 1, 1, 2, 2, 0, 1]), np.array([0, 1, 0, 1, 0, 1, 1, 1])
    ),
    "all of a trait": Layout("trait", np.array([0.5, 2, 2, 3, 7]), alternative="greater"),
    "all the signs": Layout("signs", np.ones(6, dtype=int)),
}


def check_definition(name, dealt, rounds, m=60):
    layout, table = LAYOUTS[name], awkward(LAYOUTS[name], m)
    result = ranks(table, **layout.arguments(), nan_policy="omit")
    names = np.array([-1, 1]) if layout.kind == "signs" else np.unique(layout.labels)
    members = names[np.array([dealt[b] for b in range(len(dealt))])]
    if name.startswith("all"):
        assert sorted(members.tolist()) == sorted(oracle.arrangements(layout).tolist())
        assert result.seed is None
    else:
        assert len(members) == 200 and np.array_equal(members[0], layout.labels)
    for rows in [] if layout.kind == "signs" else layout.parts:
        assert (np.sort(members[:, rows]) == np.sort(layout.labels[rows])).all()

    observed, *others = oracle.pvalues(table, layout, [layout.labels, *members])
    selected, expected_rounds = oracle.select(observed, np.array(others), 0.2)
    np.testing.assert_allclose(result.pvalues, observed, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(rounds, expected_rounds)
    np.testing.assert_array_equal(result.rejected, selected)
    assert selected.any()


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_pool_the_pvalues_the_rules_and_the_selection_follow_the_definition(name, pool_of, dealt, rounds):
    pool_of(199)
    check_definition(name, dealt, rounds)


@pytest.mark.parametrize("name", ["less, in unequal blocks", "all of three groups in blocks"])
def test_so_they_do_in_python(name, pool_of, dealt, rounds, monkeypatch):
    monkeypatch.setenv("EBHCC_COMPILE", "never")
    pool_of(199)
    check_definition(name, dealt, rounds)


@pytest.mark.parametrize("name", ["two groups", "three groups"])
def test_the_step_down_goes_on_beyond_the_levels_that_were_kept(name, pool_of, dealt, rounds, monkeypatch):
    passes, deal = [], counts.PoolCounts._deal
    monkeypatch.setattr(counts, "KEPT", 600)
    monkeypatch.setattr(counts.PoolCounts, "_deal", lambda *arguments: passes.append(1) or deal(*arguments))
    pool_of(199)
    check_definition(name, dealt, rounds)
    assert len(passes) > 2 and len(rounds) > 1


@pytest.mark.parametrize("name", ["two groups", "all of two groups"])
def test_many_batches_and_tiles_count_as_one(name, pool_of, dealt, rounds, monkeypatch):
    monkeypatch.setattr(pool, "BATCH", 16)
    monkeypatch.setattr(counts, "TILE", 400)
    pool_of(199)
    check_definition(name, dealt, rounds)


def test_nothing_counts_twice_when_python_hands_over_to_compiled_code(pool_of, dealt, rounds, monkeypatch):
    calls, levels_met = itertools.count(), counts.levels_met.function

    def tiring(value, gauge):
        if next(calls) == 500:
            raise TimeoutError
        return levels_met(value, gauge)

    def patience(self, *_):
        return 1000.0 * (self.interpretable and self is counts._count_tile)

    pool_of(199)
    ranks(awkward(LAYOUTS["greater"]), runs(9, 21), nan_policy="omit")  # compiles the real kernels
    rounds.clear()
    monkeypatch.setattr(counts.levels_met, "function", tiring)
    monkeypatch.setattr(compiled.Kernel, "_patience", patience)
    check_definition("greater", dealt, rounds)


@pytest.mark.parametrize(
    "layout",
    [
        Layout("groups", np.array([0, 1, 1, 0, 2, 1, 0]), np.arange(7) % 2),
        Layout("trait", np.arange(4.0) / 2),
        Layout("signs", np.ones(5, dtype=int)),
    ],
    ids=["blocks", "trait", "signs"],
)
def test_every_arrangement_is_as_likely_whatever_came_before(layout, pool_of, dealt, monkeypatch):
    total, pools = len(oracle.arrangements(layout)), []
    pool_of(total - 1)
    start = pool.Arrangements.__init__

    def enlarged(self, *arguments):
        start(self, *arguments)
        self.size = 5 * total**2 + 1
        pools.append(self)

    monkeypatch.setattr(pool.Arrangements, "__init__", enlarged)
    ranks(layout.labels[:, None], **layout.arguments())
    assert pools[0].random
    members = [tuple(dealt[b]) for b in range(len(dealt))]
    assert members[1:100] != members[1 + pools[0].step : 100 + pools[0].step]
    for cells, size in (members[1:], total), (itertools.pairwise(members), total**2):
        seen = list(Counter(cells).values())
        assert len(seen) <= size and stats.chisquare(seen + [0] * (size - len(seen))).pvalue > 1e-4


def test_the_default_pool_has_the_observed_labels_and_500_over_alpha_more(dealt):
    ranks(runs(10, 10)[:, None], runs(10, 10), alpha=0.25)
    assert len(dealt) == 2001


def test_the_observed_labels_count_against_a_small_pool(pool_of):
    by = runs(20, 20)
    table = np.random.default_rng(0).normal(size=(40, 1)) + 9 * by[:, None]
    for draws, selects in (3, False), (4, True):
        pool_of(draws)
        assert any(ranks(table, by, rng=seed).rejected[0] for seed in range(5)) == selects


@pytest.mark.parametrize(
    "name", ["two groups", "three groups in scattered blocks", "a trait with ties, in blocks", "signs"]
)
def test_one_seed_gives_one_answer_for_any_threads_order_and_increasing_transform(name, rounds):
    layout, table = LAYOUTS[name], awkward(LAYOUTS[name], 600)
    order = np.random.default_rng(0).permutation(600)
    bent = np.where(np.arange(600) % 2, table**3, np.arcsinh(table)) * np.arange(1, 601)
    bent += 0 if layout.kind == "signs" else 5

    def answer(table, **options):
        rounds.clear()
        result = ranks(table, **layout.arguments(), nan_policy="omit", alpha=0.3, **options)
        return result, list(rounds)

    first, expected = answer(table, n_jobs=1, rng=np.random.default_rng(1))
    assert 0 < first.rejected.sum() < 600
    for changed, places, n_jobs in (table, ..., 3), (table[:, order], order, 1), (bent, ..., -1):
        result, found = answer(changed, n_jobs=n_jobs, rng=first.seed)
        assert np.array_equal(result.rejected, first.rejected[places]) and found == expected
        np.testing.assert_allclose(result.pvalues, first.pvalues[places], rtol=1e-6)


def test_any_kind_of_table_gives_the_same_answer(pool_of):
    pool_of(99)
    by = runs(12, 12)
    table = np.random.default_rng(0).poisson(0.5 + np.outer(by, [4, 3, 0, 0]))
    frame, expected = pd.DataFrame(table, columns=list("abcd")), ranks(table, by)
    assert expected.rejected[:2].all()
    rated = frame.astype(pd.CategoricalDtype(range(20), ordered=True))
    for each in sparse.csr_array(table), pl.DataFrame(table), frame.astype("Int64"), rated:
        result = ranks(each, by)
        assert np.array_equal(result.rejected, expected.rejected) and np.allclose(result.pvalues, expected.pvalues)


def test_subjects_are_averaged_and_paired(pool_of):
    pool_of(99)
    layout = LAYOUTS["pairs"]
    table = np.random.default_rng(0).normal(size=(2, 24, 6)) + np.outer(layout.labels, [3, 2, 1, 0, 0, 0])
    result = ranks(np.vstack(table), np.tile(layout.labels, 2), subject=np.tile(layout.blocks, 2))
    np.testing.assert_allclose(result.pvalues, oracle.pvalues(table.mean(axis=0), layout, [layout.labels])[0])


def test_a_block_with_one_group_changes_nothing(pool_of):
    pool_of(99)
    table, by, blocks = (
        np.random.default_rng(0).normal(size=(20, 5)),
        np.r_[np.arange(16) % 2, 0, 0, 0, 1],
        runs(6, 10, 3, 1),
    )
    result = ranks(table, **Layout("groups", by, blocks).arguments())
    expected = oracle.pvalues(table[:16], Layout("groups", by[:16], blocks[:16]), [by[:16]])[0]
    assert np.allclose(result.pvalues, expected) and "blocks: 4 samples" in " ".join(result.notes)


@pytest.mark.parametrize("name", ["two groups", "less, in unequal blocks", "pairs"])
def test_the_estimates_of_two_groups(name):
    layout, table = LAYOUTS[name], awkward(LAYOUTS[name], 12)
    table[:2, 2] = 0
    frame = ranks(table, **layout.arguments(), nan_policy="omit", method="bh").to_frame()
    pairs = [(i, j) for rows in layout.parts for i in rows for j in rows if layout.labels[i] > layout.labels[j]]
    wins = [(1 + np.sign(table[i] - table[j])) / 2 for i, j in pairs]
    earlier, later = (np.nanmean(table[layout.labels == group], axis=0) for group in (0, 1))
    np.testing.assert_allclose(frame.estimate, np.nanmean(wins, axis=0))
    np.testing.assert_allclose(frame.difference, later - earlier, atol=1e-12)


def test_the_control_turns_the_estimates_and_the_side():
    table, by = awkward(LAYOUTS["greater"], 12), runs(9, 21)
    plain = ranks(table, by, alternative="greater", nan_policy="omit", method="bh").to_frame()
    turned = ranks(table, by, alternative="less", control=1, nan_policy="omit", method="bh").to_frame()
    assert np.allclose(turned.estimate, 1 - plain.estimate) and np.allclose(turned.statistic, -plain.statistic)
    assert np.allclose(turned.pvalue, plain.pvalue)


def test_the_estimates_of_signs_and_of_a_trait():
    frame = ranks([[1, -2], [0, -1], [3, np.nan], [-1, 6]], nan_policy="omit").to_frame()
    assert np.allclose(frame.estimate, [2.5 / 4, 1 / 3]) and np.allclose(frame.difference, [0.75, 1])
    table = np.random.default_rng(0).lognormal(size=(15, 4)).round(1)
    normal = stats.norm.ppf(stats.rankdata(table, axis=0) / 16)
    np.testing.assert_allclose(ranks(table[:, 1:], table[:, 0]).to_frame().estimate, np.corrcoef(normal.T)[0, 1:])


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("name", ["two groups", "a trait with ties, in blocks", "signs"])
def test_the_statistic_is_the_signed_normal_score_of_the_pvalue(name, alternative):
    layout, table = LAYOUTS[name], awkward(LAYOUTS[name])
    options = layout._replace(alternative=alternative).arguments()
    statistic = ranks(table, **options, nan_policy="omit", method="bh").to_frame().statistic
    up, down = (
        oracle.pvalues(table, layout._replace(alternative=side), [layout.labels])[0] for side in ("greater", "less")
    )
    expected = np.where(up < down, stats.norm.isf(up), stats.norm.ppf(down))
    np.testing.assert_allclose(statistic, np.where(up == down, 0, expected), atol=1e-6)


def test_the_statistic_is_finite_for_a_perfect_fit_of_the_other_sign():
    assert np.isfinite(ranks(runs(8, 8)[:, None], runs(8, 8), alternative="less").to_frame().statistic).all()


def test_the_highest_and_lowest_groups_go_by_mean_scores():
    table = pd.DataFrame(
        {
            "wild": [1, 2, 1000, 5, 6, 7, -1, -2, -3],
            "absent": [-1, -2, -3, -4, -5, -6, *[np.nan] * 3],
            "unequal": [9, np.nan, np.nan, 6, 7, 8, 1, 2, 3],
            "flat": 1,
        }
    )
    frame = ranks(table, list("aaabbbccc"), nan_policy="omit").to_frame().fillna({"highest": "", "lowest": ""})
    assert frame.highest.tolist() == ["b", "a", "a", ""] and frame.lowest.tolist() == ["c", "b", "c", ""]
    assert not {"estimate", "statistic"} & set(frame)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_outcomes_that_cannot_be_compared_have_a_pvalue_of_one(alternative):
    table = pd.DataFrame({"half": [*range(6), *[np.nan] * 6], "flat": 3.0, "empty": np.nan})
    result = ranks(table, runs(6, 6), nan_policy="omit", alternative=alternative, alpha=0.7)
    assert (result.pvalues == 1).all() and not result.rejected.any()
    assert "With values in one group only, and so a p-value of 1: 'half'." in result.notes
    assert "With no variation left, and so a p-value of 1: 'flat', 'empty'." in result.notes


@pytest.mark.slow
def test_rounding_does_not_make_an_outcome_vary_within_huge_blocks():
    blocks = runs(700_000, 300_001)
    layout = Layout("trait", np.arange(blocks.size) % 2 * 0.5, blocks)
    assert ranks(blocks[:, None], **layout.arguments(), method="bh").pvalues[0] == 1


@pytest.mark.parametrize(
    ("layout", "distinct"),
    [
        (Layout("groups", runs(3, 3)), 10),
        (Layout("groups", runs(3, 3), alternative="greater"), 20),
        (Layout("groups", runs(2, 4)), 15),
        (Layout("groups", runs(5, 5), np.arange(10) % 5), 16),
        (Layout("groups", runs(2, 2, 2)), 15),
        (Layout("groups", runs(2, 2, 3)), 105),
        (Layout("groups", runs(1, 48), alternative="greater"), 49),
        (Layout("trait", np.arange(4) / 2), 12),
        (Layout("signs", np.ones(5, dtype=int)), 16),
    ],
)
def test_a_design_is_too_small_just_when_a_perfect_fit_cannot_be_selected(layout, distinct):
    table, options = layout.labels[:, None], layout.arguments()
    enough, short = ranks(table, **options, alpha=1 / distinct), ranks(table, **options, alpha=0.99 / distinct)
    assert enough.rejected[0] and "too small" not in " ".join(enough.notes)
    assert not short.rejected[0] and f"too small to select anything: it has {distinct} distinct" in " ".join(
        short.notes
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": runs(6, 6), "adjust": np.arange(12) / 7}, "cannot hold a number fixed"),
        ({"adjust": pd.Series(list("ab") * 6)}, "adjust does not apply"),
        ({"by": runs(6, 6), "adjust": pd.Series(list("aaaaaabbbbbb"))}, "does not vary within any block"),
        ({"by": list("abc") * 4, "alternative": "less"}, "needs two groups"),
        ({"by": list("abc") * 4, "control": "a"}, "needs two groups"),
        ({"by": runs(6, 6), "method": "by"}, "'permutation', 'bh'"),
    ],
)
def test_what_ranks_cannot_do_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ranks(np.random.default_rng(0).normal(size=(12, 3)), **options)


def test_a_pool_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match="higher alpha"):
        ranks(runs(50, 50)[:, None], runs(50, 50), alpha=1e-12)


@pytest.mark.parametrize(
    ("name", "label", "middle"),
    [
        ("two groups", "chance that a value of 1 exceeds one of 0", 0.5),
        ("a trait with ties, in blocks", "correlation of normal scores", 0),
        ("signs", "chance that a value is above 0", 0.5),
        ("three groups", "group with the highest values", None),
    ],
)
def test_a_pickled_result_has_its_bound_and_draws_its_design(name, label, middle, pool_of):
    pool_of(99)
    options = {**LAYOUTS[name].arguments(), "nan_policy": "omit"}
    table = awkward(LAYOUTS[name])
    first = ranks(table, **options)
    result = pickle.loads(pickle.dumps(first))
    assert str(result) == str(first) and result.to_frame().equals(first.to_frame())
    assert (result.method, result.fdr_bound) == ("permutation", 0.2)
    assert ranks(table, **options, method="bh").fdr_bound is None

    ax, chosen = result.plot(Figure().subplots()), result.to_frame().query("rejected")
    x, y = np.asarray(ax.collections[-1].get_offsets()).T
    assert label in ax.get_xlabel() and np.allclose(y, -np.log10(chosen.pvalue))
    if middle is None:
        assert [ax.get_xticklabels()[round(each)].get_text() for each in x] == chosen.highest.tolist()
    else:
        assert np.allclose(x, chosen.estimate) and ax.lines[0].get_xdata()[0] == middle
