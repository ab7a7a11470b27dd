"""What a result holds, and what it tells its reader."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

import ebhcc

Z = [6, 2.6, 2.5, 0.3, -0.8]


def text(result):
    return " ".join(repr(result).split())


def test_it_is_frozen_even_after_a_round_trip():
    result = pickle.loads(pickle.dumps(ebhcc.ztest(Z, np.eye(5))))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.alpha = 0.5
    for array in result.rejected, result.evalues, result.boosted_evalues, result.pvalues:
        assert not array.flags.writeable
    frame = result.to_frame()
    frame.loc[0, "rejected"] = False
    assert result.rejected[0] and result.seed is None


@pytest.mark.parametrize("method", ["guided", "cc", "ebh", "dbh", "dby", "bh", "by"])
def test_every_method_states_its_guarantee_and_draws_itself(method):
    result = ebhcc.ztest([*Z, np.nan], np.eye(6), alpha=0.1, method=method, nan_policy="omit")
    assert (result.method, result.fdr_bound) == (method, None if method == "bh" else 0.1)
    marginal = "FDR at most 0.1 under any dependence, if each null statistic is standard normal"
    guarantees = {"bh": "No FDR guarantee", "by": marginal, "ebh": marginal}
    assert guarantees.get(method, "FDR at most 0.1 if z is multivariate normal") in text(result)
    ax = Figure().subplots()
    assert (
        result.plot(ax) is ax
        and sum(len(points.get_offsets()) for points in ax.collections if isinstance(points, PathCollection)) == 5
    )
    assert "Nothing is selected" in text(ebhcc.ztest([0.1, 1.7], np.eye(2), method=method))


def test_an_empty_result_can_be_drawn():
    for result in ebhcc.bh([]), ebhcc.ztest([], []):
        ax = result.plot(Figure().subplots())
        ax.figure.draw_without_rendering()
        assert not any(len(points.get_offsets()) for points in ax.collections)


def test_a_near_miss_shows_enough_digits():
    assert "is 39.999. One alone needs 40," in text(ebhcc.ebh([39.999, 0]))


def test_it_says_what_boosting_added():
    assert "e-BH alone selects 1; boosting added 2." in text(ebhcc.ztest(Z, np.eye(5)))


def test_it_says_when_the_last_step_falls_back():
    result = ebhcc.ztest([6, 2.0, 1.65], [[1, 0, 0], [0, 1, -0.9], [0, -0.9, 1]], alternative="greater", gamma=1)
    assert result.to_frame().status.tolist() == ["kept", "boosted", "refused"]
    assert result.selected.tolist() == [0] and "falls back" in text(result)


def test_labels_stay_text_in_html():
    markup = ebhcc.ebh(pd.Series({"<script>alert(1)</script>": 99.0}))._repr_html_()
    assert "<script>" not in markup and "&lt;script&gt;" in markup


def test_labels_stay_text_in_the_plot_and_boosts_are_drawn():
    result = ebhcc.ztest(pd.Series(Z, ["$^$", "a $5 and $6", r"\oops", "_b", "c"]), np.eye(5))
    ax = result.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert [label.get_text() for label in ax.get_xticklabels()][:3] == ["$^$", "a $5 and $6", r"\oops"]
    assert np.array_equal(ax.lines[-1].get_ydata(), result.boosted_evalues[1:3])


def ordinary_results():
    rng, arm = np.random.default_rng(0), np.arange(60) % 2
    table = pd.DataFrame(rng.normal(size=(60, 80)) + np.outer(arm, np.linspace(0, 2, 80))).add_prefix(
        "metabolite number "
    )
    table = table.assign(arm=arm, site="north")
    first, second = table.columns[[79, 0]]
    yield from (ebhcc.compare_outcomes(table, "arm", family=family, rng=0) for family in ("gaussian", "rank"))
    yield from (ebhcc.compare_groups(table, first, "arm", family=family, rng=0) for family in ("gaussian", "rank"))
    yield ebhcc.compare_groups(table, first, "arm", adjust=second)
    yield ebhcc.lmtest(table[["arm", second]], table[first], method="boosted-by")
    yield ebhcc.ztest(np.linspace(0, 6, 100), np.eye(100))


def test_an_ordinary_result_fits_in_eight_lines_with_the_strongest_first():
    for result in ordinary_results():
        lines, table = repr(result).splitlines(), result.to_frame()
        assert result.fdr_bound and len(lines) <= 8 and max(map(len, lines)) <= 100
        assert lines[1].startswith(f"  Selected: {table.index.tolist()[table.pvalue.argmin()]!r}")


def test_a_missing_bound_is_marked():
    bounded, unbounded = (ebhcc.bh([0.001, 0.5], method=method) for method in ("by", "bh"))
    assert repr(unbounded).splitlines()[1].startswith("  !! No FDR guarantee") and "!!" not in repr(bounded)
    assert 'role="alert"' in unbounded._repr_html_() and "alert" not in bounded._repr_html_()


def test_estimates_come_with_their_standard_errors():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 3)) * [1, 1000, 0.01]
    y = X[:, 0] + rng.normal(size=40)
    fit = sm.OLS(y, sm.add_constant(X)).fit()
    np.testing.assert_allclose(ebhcc.lmtest(X, y).to_frame()[["estimate", "se"]].T, [fit.params[1:], fit.bse[1:]])
    wald = ebhcc.ztest(fit.params, fit.cov_params()).to_frame()
    np.testing.assert_allclose(wald[["estimate", "se"]].T, [fit.params, fit.bse])
    edges = ebhcc.graph_test(X).to_frame()
    np.testing.assert_allclose(edges.estimate / edges.se, edges.statistic)
