"""Groups with unequal variances, and groups inside the levels of a second factor."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import ebhcc
from ebhcc import compare_groups

FAMILIES = [{}, {"equal_var": False}, {"family": "rank", "rng": 0}, {"family": "binomial"}]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": rng.choice(list("abc"), 150), "site": rng.choice(["north", "south"], 150)})
    table["x"] = rng.normal(size=150)
    return table.assign(y=3 * ((table.g == "c") & (table.site == "south")) + table.x / 2 + rng.normal(size=150))


def for_family(data, options):
    return data.assign(y=data.y > 1.5) if options.get("family") == "binomial" else data


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_welchs_statistic_gets_the_smaller_groups_degrees_of_freedom(data, alternative):
    result = compare_groups(data.assign(y=data.y * 1e200 + 1e203), "y", "g", equal_var=False, alternative=alternative)
    pairs = list(combinations([part.y for _, part in data.groupby("g")], 2))
    t = np.array([stats.ttest_ind(b, a, equal_var=False).statistic for a, b in pairs])
    law = stats.t([min(len(a), len(b)) - 1 for a, b in pairs])
    p = {"two-sided": 2 * law.sf(abs(t)), "greater": law.sf(t), "less": law.cdf(t)}[alternative]
    np.testing.assert_allclose(result.to_frame()[["statistic", "pvalue"]].T, [t, p], rtol=1e-8)
    assert result.method == "closed-by" and np.array_equal(result.rejected, ebhcc.bh(p, method="closed-by").rejected)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"adjust": "x"}, "plain means"), ({"method": "boosted-by"}, "nothing is boosted"), ({"alpha": 0.6}, "at most")],
)
def test_what_unequal_variances_do_not_cover(data, options, message):
    with pytest.raises(ValueError, match=message):
        compare_groups(data, "y", "g", equal_var=False, **options)


def test_a_variance_needs_two_rows(data):
    with pytest.raises(ValueError, match="These have one: 'd'"):
        compare_groups(data.assign(g=["d", *data.g[1:]]), "y", "g", equal_var=False)


@pytest.mark.parametrize("adjust", [[], ["x"]])
def test_the_statistics_are_those_of_a_model_of_the_cell_means(data, adjust):
    design = pd.get_dummies(data.site + data.g, dtype=float).join(data[adjust])
    cells = [(site, a, b) for site in ("north", "south") for a, b in combinations("abc", 2)]
    contrasts = [1.0 * (design.columns == site + b) - (design.columns == site + a) for site, a, b in cells]
    fit, result = sm.OLS(data.y, design).fit(), compare_groups(data, "y", "g", within="site", adjust=adjust)
    truth = fit.t_test(np.array(contrasts))
    assert result.labels.tolist() == [f"{b} - {a} | {site}" for site, a, b in cells]
    np.testing.assert_allclose(
        result.to_frame()[["estimate", "se", "pvalue"]].T, [truth.effect, truth.sd, truth.pvalue]
    )
    assert np.array_equal(result.rejected, ebhcc.model_test(fit, contrasts=np.array(contrasts)).rejected)


@pytest.mark.parametrize("options", FAMILIES[1:], ids=str)
def test_each_level_has_its_own_pvalues_in_one_family(data, options):
    data = for_family(data, options)
    result = compare_groups(data, "y", "g", within="site", **options)
    apart = [compare_groups(part, "y", "g", **options).pvalues for _, part in data.groupby("site")]
    np.testing.assert_allclose(result.pvalues, np.concatenate(apart))
    assert {"c - a | south", "c - b | south"} <= set(result.selected) and result.fdr_bound == 0.05


@pytest.mark.parametrize("options", FAMILIES, ids=str)
def test_empty_cells_are_left_out_with_a_note(data, options):
    data = for_family(data, options)[(data.g != "a") | (data.site != "north")]
    pairs, controlled = (compare_groups(data, "y", "g", within="site", control=each, **options) for each in (None, "a"))
    assert pairs.labels.tolist() == ["c - b | north", "b - a | south", "c - a | south", "c - b | south"]
    assert controlled.labels.tolist() == ["b - a | south", "c - a | south"]
    assert any("1 empty cell ('a' in 'north')" in note for note in controlled.notes)
    assert compare_groups(data.assign(site=data.g), "y", "g", within="site", **options).rejected.size == 0


def test_the_second_factor_may_be_missing_and_has_one_role(data):
    data.loc[0, "site"] = None
    with pytest.raises(ValueError, match="'site'"):
        compare_groups(data, "y", "g", within="site")
    result = compare_groups(data, "y", "g", within="site", nan_policy="omit")
    np.testing.assert_allclose(result.pvalues, compare_groups(data[1:], "y", "g", within="site").pvalues)
    with pytest.raises(ValueError, match="only one role"):
        compare_groups(data, "y", "g", within="g")


def test_several_outcomes_are_sent_on(data):
    with pytest.raises(TypeError, match="compare_outcomes"):
        compare_groups(data, ["x", "y"], "g")
