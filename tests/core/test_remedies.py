"""Each remedy is followed as it is written. It runs, keeps the FDR for the first question, and finds signals."""

import re

import numpy as np
import pandas as pd
import pytest
from oracles.remedies import ARMS, REMEDIES, Analysis, follow, followed, journey, rates
from scipy import stats

import ebhcc

NULL_RUNS, SIGNAL_RUNS = 24, 12


@pytest.mark.simulation
def test_remedies_keep_the_fdr_and_find_signals():
    """One test, since the designs together can show an excess that is too small to see in one."""
    shares, faults = [], []
    for seed, (name, (design, words, effect)) in enumerate(REMEDIES.items()):
        null, signals = followed(design, 0, NULL_RUNS, seed), followed(design, effect, SIGNAL_RUNS, seed)
        said, false = list(filter(None, null.first)), np.append(null.false, signals.false)
        remedied = np.append(null.remedied, signals.remedied)
        shares += list(false[remedied])
        holds = {
            "is named": len(said) >= 3 and np.mean([bool(re.search(words, each)) for each in said]) >= 0.6,
            "leads to a bound": "no test" in words or "no good test" in words or null.remedied.sum() >= len(said) / 2,
            "keeps the FDR": false.sum() <= stats.binom.isf(1e-4, remedied.sum(), 0.05),
            "finds signals": signals.found.sum() >= signals.found_by_bh[signals.remedied].sum() / 4,
        }
        faults += [(name, claim) for claim, held in holds.items() if not held]
    assert not faults, faults
    assert np.mean(shares) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / len(shares))


def has_command(design):
    return design(np.random.default_rng(0), 0).command not in ("weighted", "knockoffs")


@pytest.mark.simulation
@pytest.mark.parametrize("name", [name for name, (design, *_) in REMEDIES.items() if has_command(design)])
def test_the_command_line_leads_where_python_does(name, tmp_path):
    (design, _, effect), rng = REMEDIES[name], np.random.default_rng(0)
    analysis = next(each for each in (design(rng, effect) for _ in range(50)) if each.in_python().bound is None)
    ours, shell = journey(analysis), journey(analysis, lambda each: each.in_shell(tmp_path))
    assert [each.bound for each in shell] == [each.bound for each in ours]
    np.testing.assert_allclose(np.sort(shell[-1].pvalues), np.sort(ours[-1].pvalues), rtol=1e-6)
    assert not any(re.search(r"\w=|compare_|Python", each.advice) for each in shell)


def test_advice_that_cannot_be_followed_is_noticed():
    with pytest.raises(ValueError, match="cannot be followed"):
        follow(Analysis("groups", pd.DataFrame(), ARMS), "What to do: rank the rates.")


@pytest.mark.slow
def test_golubs_spreads_are_not_sent_to_ranks(data_folder):
    """Each group keeps its own covariance, and the means are equal."""
    data_folder("outcomes")
    (genes, diagnosis), rng = ebhcc.load_golub(), np.random.default_rng(0)
    centred = [part.to_numpy() - part.to_numpy().mean(axis=0) for _, part in genes.groupby(np.asarray(diagnosis))]
    for _ in range(10):
        drawn = [rng.normal(size=(len(part),) * 2) @ part / np.sqrt(len(part) - 1) for part in centred]
        result = ebhcc.compare_outcomes(np.vstack(drawn), np.repeat([0, 1], list(map(len, drawn))))
        assert result.fdr_bound is None and "no good test of these means" in result.notes[1]


def ranked_rates(table, **options):
    return ebhcc.compare_groups(table, "y", "g", control="a", family="rank", trials="n", rng=0, **options)


def test_ranks_with_trials_compare_the_rates():
    table = rates(8, [500] * 4, 0.1, 0.2)(np.random.default_rng(0), 1).table
    table["n"] += np.tile(np.arange(8) * 97, 4)
    result, rate = ranked_rates(table), table.y / table.n
    expected = [stats.mannwhitneyu(part, rate[:8]).statistic for _, part in rate[8:].groupby(table.g)]
    assert result.fdr_bound == 0.05 and result.to_frame().statistic.tolist() == expected
    with pytest.raises(ValueError, match="trials"):
        ranked_rates(table.assign(y=table.n + 1))


def test_ranks_with_trials_add_up_a_subjects_rows():
    table = rates(12, [500] * 4, 0.1, 0.2)(np.random.default_rng(0), 1).table
    table = table.assign(store=np.arange(48) // 2, n=np.tile([300, 900], 24))
    summed = table.groupby(["g", "store"], as_index=False).sum()
    assert ranked_rates(table, subject="store").to_frame().equals(ranked_rates(summed).to_frame())


def test_ranks_of_rates_with_unequal_trials_have_no_bound():
    result = ranked_rates(rates(30, [5000, 200, 200, 200], 0.002, 0.6)(np.random.default_rng(0), 0).table)
    assert result.fdr_bound is None and "differ in their trials" in result.assumption


@pytest.mark.parametrize("gap", ["", "NA"])
def test_gaps_and_remarks_in_unused_columns_do_no_harm(gap, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.repeat(list("ab"), 30), "y": rng.normal(size=60) + np.repeat([0, 5], 30)})
    spare = {"batch": [gap] * 30 + [7, "see notes"] + list(range(8, 36)), "weight": ["12 kg"] + [gap] * 59}
    for command, options in ("groups", ARMS), ("model", {"formula": "y ~ g"}):
        plain, beside = (Analysis(command, each, options).in_shell(tmp_path) for each in (table, table.assign(**spare)))
        assert beside.bound == 0.05 and np.array_equal(beside.pvalues, plain.pvalues)


def test_numbered_batches_on_the_command_line(tmp_path):
    rng, plate = np.random.default_rng(0), np.tile([11, 12, 13, 14], 25)
    g = np.where(rng.random(100) < np.where(plate % 2, 0.1, 0.9), "a", "b")
    analysis = Analysis(
        "groups", pd.DataFrame({"g": g, "plate": plate, "y": rng.normal(size=100) + plate**2 % 7 * 2}), ARMS
    )
    first, last = journey(analysis, lambda each: each.in_shell(tmp_path))
    assert "--adjust plate --factor plate" in first.advice and last.bound == 0.05
    np.testing.assert_allclose(last.pvalues, journey(analysis)[-1].pvalues)
