"""Each rule on a stack of resamples, and the finite sums, against the exact integrator."""

from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import ebhcc
from ebhcc.calibration.boosted_by import by_rule
from ebhcc.calibration.rules import cc_rule, dbh_rule, guided_plan, guided_rule
from ebhcc.calibration.selection import boosted_result, exact_outcome, from_costs
from ebhcc.calibration.sums import resample_cost
from ebhcc.core.stepup import by_factor

Z, ALPHA = np.array([3.4, 2.3, 1.8, 1.7, 0.3, -0.8, 1.9, 0.6]), 0.1
COV = (-0.5) ** np.abs(np.subtract.outer(range(8), range(8)))
EDGES = np.linspace(0, 8, 16_001)
RULES = {
    "cc": lambda z, j: cc_rule(3 * z - 4.5, j, ALPHA),
    "guided": lambda z, j: guided_rule(np.exp(3 * z - 4.5), stats.norm.sf(z), j, ALPHA, 0.95),
    "dbh": lambda z, j: dbh_rule(stats.norm.sf(z), j, ALPHA, 0.95),
    "boosted-by": lambda z, j: by_rule(stats.norm.sf(z), j, alpha=ALPHA, floor=ALPHA * by_factor(8)),
}


def resamples(j):
    return Z + np.outer((EDGES[:-1] + EDGES[1:]) / 2 - Z[j], COV[j]), -np.diff(stats.norm.sf(EDGES))


@pytest.mark.parametrize("method", RULES)
def test_a_rule_and_the_finite_sum_give_the_integral(method, both_ways):
    exact = ebhcc.ztest(Z, COV, alpha=ALPHA, alternative="greater", method=method, precision=1e-5).to_frame()
    assert exact.cost_upper.count() >= 4
    for j, cost in exact.cost_upper.dropna().items():
        (stack, chances), rule = resamples(j), partial(RULES[method], j=j)
        found = resample_cost(j, rule(Z), [(rule(stack), chances)], m=8, alpha=ALPHA)
        assert found.lower == pytest.approx(cost, rel=3e-3)


def test_a_family_needs_only_its_resamples():
    def cost(j):
        (stack, chances), rule = resamples(j), partial(RULES["boosted-by"], j=j)
        return resample_cost(j, rule(Z), [(rule(stack), chances)], m=8, alpha=ALPHA)

    expected = ebhcc.ztest(Z, COV, alpha=ALPHA, alternative="greater", method="boosted-by")
    costs, rival = [cost(j) for j in np.flatnonzero(Z > 0)], ("BY", expected.status == "kept")
    result = from_costs(stats.norm.sf(Z), costs, alpha=ALPHA, method="mine", assumption="if so", rival=rival)
    assert "boosted" in expected.status and np.array_equal(result.rejected, expected.rejected)
    np.testing.assert_allclose(result.boosted_evalues, expected.boosted_evalues)


def test_a_new_methods_result_can_be_drawn():
    plan = guided_plan(evalues := np.exp(3 * Z - 4.5), stats.norm.sf(Z), ALPHA, 0.95)
    outcome = exact_outcome(plan, np.zeros((plan.tested.size, 2)))
    result = boosted_result(plan, outcome, evalues, alpha=ALPHA, method="mine", assumption="if so")
    assert "added by mine" in result.plot(Figure().subplots()).get_legend_handles_labels()[1]


@pytest.mark.parametrize("method", ["guided", "boosted-by"])
def test_a_test_whose_bounds_lie_on_both_sides_of_the_budget_is_not_boosted(method):
    rng, unsettled = np.random.default_rng(0), 0
    for z in rng.normal(Z, 0.3, size=(20, 8)):
        found = ebhcc.ztest(z, COV, alpha=ALPHA, alternative="greater", method=method, max_splits=1).to_frame()
        between = found[(found.cost_lower < 1) & (found.cost_upper > 1)]
        assert not between.boosted_evalue.any() and (between.status == "undecided").all()
        unsettled += len(between)
    assert unsettled
