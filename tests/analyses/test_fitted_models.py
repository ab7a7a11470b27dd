"""Fits from statsmodels that must not be taken at their word."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit, ConditionalPoisson

from ebhcc import model_test

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning", "ignore::RuntimeWarning"
)


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 400
    table = pd.DataFrame({"g": list("abcd") * 100, "x": rng.normal(size=n), "site": np.arange(n) // 10})
    table["y"] = table.x + rng.normal(size=40)[table.site] + rng.exponential(size=n)
    table["time"] = rng.exponential(np.exp(-table.x))
    table["event"] = (rng.random(n) < stats.logistic.cdf(table.x)).astype(int)
    return table


def notes(fit, **options):
    return " ".join(model_test(fit, method="by", **options).notes)


def cox(data, **options):
    """Nobody is censored before the first event, or statsmodels' robust covariance would be NaN."""
    data = data.assign(time=data.time.where(data.event == 1, data.time + 1))
    return smf.phreg("time ~ g + x", data, status=data.event, **options).fit(groups=data.site)


POISSON, BINOMIAL = sm.families.Poisson(), sm.families.Binomial()
EVENTS = {
    "poisson": lambda d: smf.glm("event ~ g + x", d, family=POISSON).fit(cov_type="HC0"),
    "logistic": lambda d: smf.glm("event ~ g + x", d, family=BINOMIAL).fit(cov_type="HC0"),
    "logit": lambda d: smf.logit("event ~ g + x", d).fit(method="bfgs", maxiter=500, cov_type="HC0", disp=False),
    "gee": lambda d: smf.gee("event ~ g + x", "site", d, family=POISSON).fit(),
    "cox": lambda d: cox(d),
    "stratified cox": lambda d: cox(d, strata=d.site % 2),
}


@pytest.mark.parametrize("kind", EVENTS)
@pytest.mark.parametrize(("empty", "untested"), [("", []), ("d", ["d - a"]), ("a", ["b - a", "c - b", "d - a"])])
def test_a_level_with_no_event_is_never_selected(data, kind, empty, untested):
    fit = EVENTS[kind](data.assign(event=data.event.mask(data.g == empty, 0)))
    result = model_test(fit, terms="x", contrasts=["b - a", "c - b", "d - a"])
    table = result.to_frame()
    assert list(table.index[table.pvalue.isna()]) == untested and not table.rejected[untested].any()
    assert table.rejected["x"] and ("never selected" in repr(result)) == bool(untested)
    assert_allclose(table.statistic["x"], np.asarray(fit.tvalues)[-1])


def test_a_level_with_only_events_and_one_with_a_single_event(data):
    data.loc[data.g == "d", "event"] = 1
    assert "never selected: 'g[T.d]'." in notes(EVENTS["logistic"](data))
    assert not model_test(EVENTS["logistic"](data), terms="g[T.d]").rejected.any()
    assert "never selected" not in notes(EVENTS["poisson"](data))
    data.loc[(data.g == "d") & (data.index > 3), "event"] = 0
    for kind in "poisson", "logistic", "cox":
        said = notes(EVENTS[kind](data), terms="g")
        assert "never selected" not in said and "20 events" in said


def test_only_an_approximate_fit_has_the_caution(data):
    model = smf.ols("y ~ g + x", data)
    assert "far too small" in notes(model.fit(cov_type="HC3")) and "far too small" not in notes(model.fit())


def test_a_fitted_term_made_from_the_response(data):
    for fit in smf.ols("y ~ x + I(y > 0)", data).fit(), smf.ols("np.exp(y) ~ I(data.y > 0)", data).fit(cov_type="HC1"):
        result = model_test(fit, method="by")
        assert result.fdr_bound is None and "depend on the response" in result.assumption
    assert model_test(smf.ols("I(y - x) ~ x", data).fit()).fdr_bound == 0.05


def test_a_regularized_mixed_model(data):
    y, x, sites = data[["y", "x", "site"]][:100].to_numpy().T
    fit = sm.MixedLM(y, sm.add_constant(x), sites).fit_regularized(alpha=1.0, maxit=2)
    with pytest.raises(ValueError, match="regularized"):
        model_test(fit)


@pytest.mark.parametrize("steps", [1, 2])
def test_fits_that_were_cut_off(data, steps):
    data["time"] = data.time * np.exp(-2 * data.x)
    for model, limit in (
        (smf.phreg("time ~ g + x", data), "maxiter"),
        (smf.rlm("np.exp(y) ~ g + x", data), "maxiter"),
        (smf.quantreg("y ~ g + x", data), "max_iter"),
    ):
        with pytest.raises(ValueError, match="did not converge"):
            model_test(model.fit(**{limit: steps}))
        assert "x" in model_test(model.fit(), method="by").selected


@pytest.mark.parametrize("kind", [ConditionalLogit, ConditionalPoisson])
def test_a_fit_that_does_not_say_whether_it_converged(data, kind):
    model = kind(data.event[:100], data[["x", "y"]][:100], groups=data.site[:100])
    assert "whether it converged" in notes(model.fit(maxiter=1))


def test_no_note_where_convergence_can_be_told(data):
    model = smf.glm("event ~ x", data, family=BINOMIAL)
    closed = smf.ols("y ~ x", data).fit(cov_type="HC1"), smf.glsar("y ~ x", data, rho=1).fit()
    for fit in *closed, model.fit(), model.fit(method="bfgs"), cox(data), smf.rlm("y ~ x", data).fit():
        assert "converged" not in notes(fit)


@pytest.mark.simulation
@pytest.mark.parametrize("kind", ["logistic", "mixed"])
def test_the_fits_that_messages_advise_keep_the_fdr(kind):
    """Four arms of 40 sites with five rows each. Only the last arm differs from the first."""
    rng, sites, shares, found = np.random.default_rng(0), np.arange(800) // 5, [], []
    X = sm.add_constant(np.eye(4)[sites % 4, 1:])
    for _ in range(300 if kind == "logistic" else 60):
        if kind == "logistic":
            fit = sm.Logit(1 * (rng.random(800) < 0.3 + 0.2 * X[:, 3]), X).fit(disp=False)
        else:
            fit = sm.MixedLM(X[:, 3] + rng.normal(size=160)[sites] + rng.normal(size=800), X, sites).fit()
        rejected = model_test(fit).rejected
        shares.append(rejected[:2].sum() / max(rejected.sum(), 1))
        found.append(rejected[2])
    assert np.mean(shares) <= 0.05 + 3 * stats.sem(shares) and np.mean(found) > 0.8
