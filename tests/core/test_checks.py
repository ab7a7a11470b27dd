"""The checks withdraw a bound where the data do harm, and seldom elsewhere. `make bench` has more runs."""

import numpy as np
import pandas as pd
import pytest
from oracles.designs import HARMFUL, HARMLESS, NOT_NORMAL, SOUND, UNTRIED, crt, exponential, outcomes
from scipy import stats

import ebhcc
from ebhcc.analyses.groups import by_means

RUNS = 60


def at_most_a_share(events, share):
    return events.sum() <= stats.binom.isf(1e-4, events.size, share)


@pytest.mark.simulation
@pytest.mark.parametrize("name", HARMFUL)
def test_few_false_discoveries_stand_under_a_bound(name):
    withdrawn, shares = outcomes(HARMFUL[name], RUNS)
    assert np.mean(shares * (1 - withdrawn)) <= 0.1
    # A regression's wild row pulls the fit to itself, so it is seldom clear. About half of the harm goes unseen.
    assert withdrawn.mean() > (0.15 if name == "one wild row, lmtest" else 0.5)


@pytest.mark.simulation
@pytest.mark.parametrize(("designs", "share"), [(SOUND, 0.02), (HARMLESS, 0.05)], ids=["sound", "harmless"])
def test_other_data_keep_their_bound(designs, share):
    withdrawn = {name: outcomes(design, RUNS)[0] for name, design in designs.items()}
    assert [name for name, each in withdrawn.items() if not at_most_a_share(each, share)] == []
    assert np.mean(list(withdrawn.values())) <= share


@pytest.mark.simulation
def test_data_that_are_harmlessly_not_normal_keep_their_bound():
    withdrawn = {name: outcomes(design, RUNS // 2)[0] for name, design in NOT_NORMAL.items()}
    assert [name for name, each in withdrawn.items() if not at_most_a_share(each, 0.1)] == []
    assert np.mean(list(withdrawn.values())) <= 0.1


@pytest.mark.simulation
@pytest.mark.parametrize("name", [name for name in UNTRIED if "plates" in name or "confounder" in name])
def test_batches_and_bent_means(name):
    withdrawn, shares = outcomes(UNTRIED[name], RUNS)
    assert np.mean(shares * (1 - withdrawn)) <= 0.1
    assert at_most_a_share(withdrawn, 0.02) == ("mixed" in name)


def test_a_bent_mean_is_seen_in_every_call():
    """The rating follows z up to its ceiling, and the groups differ only in z."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=1000)
    table = pd.DataFrame({"g": abs(z - 1) < 0.5, "z": z, "y": (3 + 2 * z + rng.normal(size=1000)).round().clip(1, 5)})
    results = [
        ebhcc.compare_groups(table, "y", "g", adjust="z"),
        ebhcc.compare_outcomes(table, "g", adjust="z"),
        ebhcc.model_test("y ~ g + z", table, terms="g"),
    ]
    assert all(each.rejected.any() and "is curved" in each.assumption for each in results)


def test_a_bound_that_rests_on_large_samples_says_so():
    result = NOT_NORMAL["a five-point outcome in four groups of 200"](np.random.default_rng(0))()
    assert result.fdr_bound == 0.05 and "the normal law is only an approximation" in " ".join(result.notes)


def test_the_display_leads_with_what_was_seen_and_the_selection_stays(monkeypatch):
    call = HARMFUL["100 arms of 2 with three times the spread"](np.random.default_rng(0))
    result = call()
    text = " ".join(repr(result).split())
    places = [text.index(words) for words in ("No FDR guarantee", "spreads differ", "Why it", "What to do", "Compared")]
    assert places == sorted(places) and "FDR at most" not in text and "What to do" in result._repr_html_()
    monkeypatch.setattr(by_means, "means_departure", lambda *_: None)
    assert call().fdr_bound == 0.05 and np.array_equal(call().rejected, result.rejected)


def test_arrays_and_formulas_get_one_verdict():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 2)), columns=["a", "b"])
    close, noise = X.assign(b=X.a + 1e-8 * X.b), rng.normal(size=200)
    for table, y, bound in (X, 1.0 * (noise > 0), 0.05), (close, noise, 0.05), (X, noise * X.a**2, None):
        ours = ebhcc.lmtest(table, y, method="boosted-by"), ebhcc.model_test("y ~ a + b", table.assign(y=y))
        assert [each.fdr_bound for each in ours] == [bound] * 2
        np.testing.assert_allclose(ours[0].pvalues, ours[1].pvalues, rtol=1e-4)


@pytest.mark.simulation
def test_skewed_features_with_their_own_covariance_are_not_refused():
    design, rng = crt(60, 20, exponential), np.random.default_rng(0)
    assert all(design(rng)().rejected.size == 20 for _ in range(100))


def test_a_formula_takes_no_total_for_an_observation():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": list("ab") * 6, "x": rng.uniform(1, 2, 12), "y": rng.uniform(1, 2, 12)})
    totalled = pd.concat([table, pd.DataFrame([{"g": "Total", "x": table.x.sum(), "y": table.y.sum()}])])
    with pytest.raises(ValueError, match="sum"):
        ebhcc.model_test("y ~ x", totalled)
    result = ebhcc.model_test("y ~ g", totalled)
    assert result.fdr_bound is None and "'Total' is the sum" in result.assumption
    notes = " ".join(ebhcc.model_test("y ~ g", table.assign(g=["a", "b", "B"] * 4)).notes)
    assert "differ only by" in notes and "g[T.a] is the level 'a' minus the reference level, 'B'" in notes


def test_shares_are_noted_in_a_graph():
    amounts = np.random.default_rng(0).gamma(20, size=(200, 5))
    shares = (100 * amounts / amounts.sum(axis=1, keepdims=True)).round(1)
    assert any("That sum itself ties them" in note for note in ebhcc.graph_test(shares).notes)
