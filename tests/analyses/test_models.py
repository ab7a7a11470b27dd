"""model_test against statsmodels, published contrasts and plain computations."""

import pickle
import subprocess
import sys
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from ebhcc import model_test, ttest

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
FORMULA = "y ~ g + x + z"


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 90
    table = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 5, n), "g": list("cab") * 30})
    table["h"], table["site"] = rng.choice(["u", "v"], n), np.arange(n) // 6
    table["y"] = table.x + 1.5 * (table.g == "b") + rng.normal(size=15)[table.site] + rng.normal(size=n)
    table["yes"], table["visits"] = (table.y > 0.5).astype(int), rng.poisson(np.exp(table.y / 2))
    return table


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if hasattr(sys.modules["statsmodels.formula"], "options"):
        monkeypatch.setattr(sys.modules["statsmodels.formula"].options, "formula_engine", request.param)
    elif request.param == "formulaic":
        pytest.skip("this statsmodels has only patsy")


def table_of(*args, **keywords):
    return model_test(*args, method="by", **keywords).to_frame()


def assert_matches(table, test, rtol=1e-7):
    """The table has the numbers of one of statsmodels' t_test results."""
    for column, truth in (
        ("estimate", test.effect),
        ("se", test.sd),
        ("statistic", test.tvalue),
        ("pvalue", test.pvalue),
    ):
        assert_allclose(table[column], np.ravel(truth), rtol=rtol)


def assert_coefficients(table, fit, names):
    assert sorted(table.index) == sorted(names)
    places = [list(fit.model.exog_names).index(name) for name in table.index]
    for column, truth in ("estimate", fit.params), ("se", fit.bse), ("statistic", fit.tvalues), ("pvalue", fit.pvalues):
        assert_allclose(table[column], np.asarray(truth)[places], rtol=1e-7)


@pytest.mark.parametrize(
    "formula",
    [FORMULA, "y ~ g * h + g:x", "y ~ 0 + g + x", "np.log(z) ~ bs(x, df=4) + C(site)", "y ~ C(g, Sum) + I(x ** 2)"],
)
def test_a_formula_gives_statsmodels_statistics(data, formula):
    before, fit = data.copy(), smf.ols(formula, data).fit()
    table, truth = table_of(formula, data), fit.tvalues.drop("Intercept", errors="ignore")
    assert_allclose(np.sort(table.statistic), np.sort(truth))
    if "bs(" not in formula:  # the two libraries number a spline's columns differently
        assert_coefficients(table, fit, truth.index)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("method", ["boosted-by", "by", "bh"])
def test_the_selection_is_that_of_ttest(data, method, alternative):
    fit, options = smf.ols("y ~ g * x + z", data).fit(), {"method": method, "alternative": alternative, "alpha": 0.3}
    truth = ttest(fit.tvalues[1:], fit.df_resid, fit.cov_params(), **options)
    for result in model_test(fit, **options), model_test("y ~ g * x + z", data, **options):
        assert set(result.selected) == set(truth.selected)
        assert result.fdr_bound == (None if method == "bh" else 0.3)
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).to_frame(), result.to_frame())


def test_published_contrasts(data_folder):
    """Two experiments of Westfall, Tobias, Rom, Wolfinger and Hochberg (1999), as R's multcomp reports them."""
    recovery = pd.read_csv(data_folder("contrasts") / "recovery.csv")
    table = table_of("minutes ~ blanket", recovery, alternative="less")
    assert_allclose(table.se, [1.6038, 1.6038, 0.8848], atol=5e-5)
    assert_allclose(table.statistic, [-1.330, -4.656, -1.884], atol=5e-4)
    cholesterol = pd.read_csv(data_folder("contrasts") / "cholesterol.csv")
    pairs = [f"{b} - {a}" for a, b in combinations(cholesterol.trt.unique(), 2)]
    table = table_of("response ~ trt", cholesterol, contrasts=pairs)
    assert_allclose(table.se, 1.443, atol=5e-4)
    published = [2.069, 2.182, 2.385, 3.870, 4.251, 4.568, 5.939, 6.637, 8.122, 10.507]
    assert_allclose(np.sort(table.statistic.abs()), published, atol=5e-4)


def test_the_callers_scope(data):
    def squared(values):
        return values**2

    data.index = data.index[::-1] + 100
    data.loc[105, "x"] = np.nan
    shuffled, plain, block = data.z.sample(frac=1, random_state=0), data.site.to_numpy(), data[["visits"]].to_numpy()  # noqa: F841
    C = np.eye(2)  # noqa: F841
    result = model_test("y ~ C(g) + squared(x) + shuffled + plain + block", data, nan_policy="omit", method="by")
    truth = smf.ols("y ~ g + I(x ** 2) + z + site + visits", data).fit().tvalues[1:]
    assert_allclose(result.to_frame().statistic, truth)
    assert "your variables: 'shuffled', 'plain'" in " ".join(result.notes)


def test_levels_keep_their_order_and_need_a_row(data):
    assert list(table_of("y ~ g", data).index) == ["g[T.b]", "g[T.c]"]
    data["g"] = pd.Categorical(data.g, ["none", "c", "b", "a"])
    assert list(table_of("y ~ g", data).index) == ["g[T.b]", "g[T.a]"]
    data.loc[data.g == "c", "z"] = -1
    assert list(table_of("y ~ g + log(z)", data, nan_policy="omit").index) == ["g[T.a]", "log(z)"]
    assert "only one level" in model_test("y ~ g + x", data[data.g == "a"], method="by").notes[-1]


@pytest.mark.parametrize("kind", ["polars", "lazy", "dict", "nullable", "arrow", "arrow-backed", "repeated index"])
def test_any_table(data, kind):
    data["flag"] = data.z > 3
    data.loc[4, "x"], data.loc[7, "g"] = np.nan, None
    columns = {name: [None if pd.isna(entry) else entry for entry in data[name].tolist()] for name in data}
    given = {
        "polars": lambda: pl.DataFrame(columns),
        "lazy": lambda: pl.LazyFrame(columns),
        "dict": lambda: columns,
        "nullable": data.convert_dtypes,
        "arrow": lambda: pytest.importorskip("pyarrow").table(columns),
        "arrow-backed": lambda: pytest.importorskip("pyarrow").table(columns).to_pandas(types_mapper=pd.ArrowDtype),
        "repeated index": lambda: data.set_axis(data.site),
    }[kind]()
    formula = "y ~ g + x + flag + C(h) + visits"
    truth = smf.ols(formula, data).fit().tvalues.rename({"flag[T.True]": "flag"})
    table = table_of(formula, given, nan_policy="omit")
    assert len(table) == 6
    assert_allclose(table.statistic, truth[table.index])


@pytest.mark.parametrize("term", ["x", "I(x > 0)", "center(x)", "bs(x, df=4)", "Q('x')", "scale(`x`)", "x.abs()"])
def test_missing_values(data, term):
    data.loc[3, "x"], data["unused"] = np.nan, np.nan
    with pytest.raises(ValueError, match=r"data\[3, 'x'\] is missing.*omit"):
        model_test(f"y ~ {term}", data)
    result = model_test(f"y ~ {term}", data, nan_policy="omit", method="by")
    assert_allclose(result.to_frame().statistic, table_of(f"y ~ {term}", data.drop(3)).statistic)
    assert "Left out: 1 incomplete row." in result.notes and "complete" in result.assumption


def test_missing_values_that_a_transform_makes(data):
    data.loc[8, "z"] = -1
    for formula in "y ~ log(z) + C(g)", "log(z) ~ x":
        with pytest.raises(ValueError, match=r"'log\(z\)' is NaN in row 8"):
            model_test(formula, data)
        assert_allclose(table_of(formula, data, nan_policy="omit").se, table_of(formula, data.drop(8)).se)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ x", "no response"),
        ("x + z", "no response"),
        ("y ~ x | g", "several parts"),
        ("y ~ x + (1 | site)", "mixed model"),
        ("y ~ x +* (", "not a formula"),
        ("y ~ x + x^2", r"just x.*I\(x\*\*2\)"),
        ("y ~ log(z) ** 3", r"I\(log\(z\)\*\*3\)"),
        ("y + z ~ x", "not one column"),
        ("g ~ x", "not one column"),
        ("y ~ age", "'age', which is not in data"),
        ("y ~ log(age)", "age"),
        ("y ~ log(visits)", r"'log\(visits\)' is -inf in row"),
        ("y ~ C(g, levels=['a', 'b'])", "levels= leaves out"),
        ("y ~ C(x)", "no residual degree"),
        ("I(2 * x + 1e6) ~ x + z", "exactly"),
        ("I(0 * x) ~ x", "exactly"),
        ("y ~ typo", r"data\[5, 'typo'\] is 'n/a'"),
        ("y ~ day", "'day' of data holds dates"),
    ],
)
def test_bad_formulas(data, formula, message):
    data["typo"], data["day"] = data.x.astype(object).mask(data.index == 5, "n/a"), pd.date_range("2020", periods=90)
    with pytest.raises((ValueError, TypeError), match=message):
        model_test(formula, data)


def test_bad_arguments(data):
    fit = smf.ols(FORMULA, data).fit()
    for args, keywords, message in [
        ((FORMULA,), {}, "Pass a data frame"),
        ((FORMULA, data[:0]), {}, "no complete row"),
        ((data, FORMULA), {}, "model is of type DataFrame"),
        ((fit, data), {}, "data was given"),
        ((fit,), {"method": "guided"}, "method is"),
        ((fit,), {"nan_policy": "drop"}, "nan_policy is"),
        ((fit,), {"terms": "age"}, "'age'.*Its terms are 'g', 'x', 'z'"),
        ((fit,), {"terms": 3}, "terms is 3"),
        ((fit,), {"contrasts": 3}, "contrasts is 3"),
        ((fit,), {"contrasts": "b - d"}, "has 'd'"),
        ((fit,), {"contrasts": "b"}, "'b' is not estimable.*sum to 0"),
        ((fit,), {"contrasts": "b > a"}, "has '>', which is not a coefficient"),
        ((fit,), {"contrasts": "x - x"}, "no weight"),
        ((fit,), {"contrasts": "x * z"}, "not a linear"),
        ((fit,), {"contrasts": "x / 0"}, "not a linear"),
        ((fit,), {"contrasts": "x = z = 0"}, "not a linear"),
        ((fit,), {"contrasts": [[1, -1]]}, "each of the 5 coefficients"),
        ((fit,), {"contrasts": [[0, 1, np.nan, 0, 0]]}, "is nan"),
        ((fit,), {"contrasts": {"x": 1, "age": -1}}, "has 'age'"),
        (("y ~ g * x", data), {"contrasts": "b - a"}, "no interaction"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            model_test(*args, **keywords)


def test_a_factor_too_large_for_memory(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1e8))
    with pytest.raises(MemoryError, match="identifies the rows"):
        model_test("y ~ C(y)", pd.DataFrame({"y": np.arange(3000)}))


def test_nothing_to_test(data):
    for formula, keywords in ("y ~ 1", {}), ("y ~ 0", {}), (FORMULA, {"terms": []}), (FORMULA, {"contrasts": []}):
        table = model_test(formula, data, **keywords).to_frame()
        assert table.empty and {"estimate", "se", "statistic"} <= set(table)


def test_terms(data, engine):
    formula = "y ~ C(g) * x + I(z**2)"
    fit = smf.ols(formula, data).fit()
    for terms, names in [
        ("C(g)", ["C(g)[T.b]", "C(g)[T.c]"]),
        (["g", "C(g)[T.c]", "x"], ["C(g)[T.b]", "C(g)[T.c]", "x"]),
        (("x:C(g)",), ["C(g)[T.b]:x", "C(g)[T.c]:x"]),
        (["Intercept", "I(z**2)"], ["Intercept", "I(z ** 2)"]),
    ]:
        assert_coefficients(table_of(fit, terms=terms), fit, names)
        assert_coefficients(table_of(formula, data, terms=terms), fit, names)


WEIGHTS = np.array([[0, -1, 1, 0, 0], [0, 0, 0, 2, -0.5]])
NAMED = pd.DataFrame(WEIGHTS, ["one", "two"], ["Intercept", "g[T.b]", "g[T.c]", "x", "z"])
WRITTEN = ["g[T.c] - g[T.b]", "2 * x - 0.5 * z"]


@pytest.mark.parametrize(
    ("contrasts", "labels"),
    [
        (WEIGHTS, WRITTEN),
        (WEIGHTS.tolist(), WRITTEN),
        (pd.DataFrame(WEIGHTS), WRITTEN),
        (NAMED.iloc[:, :0:-1], ["one", "two"]),
        (NAMED.to_dict("list"), WRITTEN),
        (NAMED.to_dict("index"), ["one", "two"]),
        (NAMED.T.to_dict("list"), ["one", "two"]),
        (NAMED.to_dict("records"), WRITTEN),
        (pl.DataFrame({"name": ["one", "two"], **NAMED.to_dict("list")}), ["one", "two"]),
        (WRITTEN, WRITTEN),
        (", ".join(WRITTEN), WRITTEN),
        (["c - b", "2*x + -5e-1*z"], ["c - b", "2*x + -5e-1*z"]),
        ({"one": "g[c] = g[b]", "two": "(4 * x - z) / 2"}, ["one", "two"]),
    ],
)
def test_every_form_of_contrasts(data, contrasts, labels):
    table = table_of(FORMULA, data, contrasts=contrasts)
    assert list(table.index) == labels
    assert_matches(table, smf.ols(FORMULA, data).fit().t_test(WEIGHTS))


def test_equations_levels_and_terms_together(data, engine):
    fit = smf.ols(FORMULA, data).fit()
    table = table_of(fit, terms="z", contrasts=["x = 2", "x = -1", "b - a"])
    assert list(table.index) == ["z", "x = 2", "x = -1", "b - a"] and list(table.null) == [0, 2, -1, 0]
    assert_matches(table, fit.t_test((np.eye(5)[[4, 3, 3, 1]], [0, 2, -1, 0])))
    means = table_of(smf.ols("y ~ 0 + g", data).fit(), contrasts=["a", "b - a"]).estimate
    assert_allclose(means.cumsum(), data.groupby("g").y.mean()[["a", "b"]])


def test_awkward_names(data):
    truth = smf.ols(FORMULA, data).fit().t_test("x - z, g[T.c] - g[T.b], g[T.b]")
    data = data.rename(columns={"x": "dose (mg)", "z": "dose"})
    data["g"] = data.g.map({"a": "0-9, young", "b": "10-19", "c": "20 [old]"})
    for contrasts in (
        ["dose (mg) - dose", "g[T.20 [old]] - g[T.10-19]", "10-19 - 0-9, young"],
        "`dose (mg)`-`dose`, `20 [old]` - g[10-19], g[T.10-19]",
    ):
        assert_matches(table_of("y ~ g + `dose (mg)` + dose", data, contrasts=contrasts), truth)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_collinear_columns(data, unit):
    data["total"] = (data.x + data.z) * unit
    formula, truth = "y ~ g + x + z + total", smf.ols(FORMULA, data).fit().t_test("g[T.b], g[T.c], x - z")
    for args in (formula, data), (smf.ols(formula, data).fit(),):
        assert_matches(table_of(*args, terms="g", contrasts="x - z"), truth)
        with pytest.raises(ValueError, match=r"'x' is not estimable.*'x', 'z', 'total' are collinear"):
            model_test(*args)
        for contrast in "x + z", "total", "total + g[T.b]":
            with pytest.raises(ValueError, match="is not estimable") as error:
                model_test(*args, contrasts=["b - a", contrast])
            assert repr(contrast) in str(error.value)


def test_collinear_columns_in_other_fits(data):
    data["twice"] = 2 * data.x
    saved = smf.ols("y ~ x + twice + z", data).fit()
    saved.cov_params(), saved.remove_data()
    robust = smf.ols("y ~ x + twice + z", data).fit(cov_type="HC1")
    logistic = smf.glm("yes ~ x + twice + z", data, family=sm.families.Binomial()).fit()
    for fit, truth in [
        (robust, smf.ols("y ~ x + z", data).fit(cov_type="HC1").t_test("x, z")),
        (saved, smf.ols("y ~ x + z", data).fit().t_test("x, z")),
        # Where an iteration stops depends on the processor, so its truth is statsmodels' test of the same fit.
        (logistic, logistic.t_test("x + 2 * twice, z")),
    ]:
        assert_matches(table_of(fit, contrasts=["x + 2 * twice", "z"]), truth)
        with pytest.raises(ValueError, match="'x' is not estimable"):
            model_test(fit)


def test_an_empty_cell(data):
    with pytest.raises(ValueError, match=r"'g\[T.c\]:h\[T.v\]' is not estimable.*all zero"):
        model_test("y ~ g * h", data[(data.g != "c") | (data.h != "v")])


def test_units_and_origins_do_not_matter(data):
    truth = table_of(FORMULA, data).statistic
    far = data.assign(x=data.x * 1e-12, z=data.z * 1e12, y=data.y * 1e-30)
    assert_allclose(table_of(FORMULA, far).statistic, truth)
    assert_allclose(table_of(smf.ols(FORMULA, far).fit()).statistic, truth)
    assert_allclose(table_of(FORMULA, data.assign(z=data.z + 1e8, y=data.y + 1e8)).statistic, truth, atol=1e-5)
    with pytest.raises(ValueError, match="Rescale"):
        model_test(smf.ols(FORMULA, far).fit(cov_type="HC1"))


def test_least_squares_fits_are_exact(data, engine):
    data["y"] = data.x + np.random.default_rng(2).normal(size=90)  # with no effect of the sites, which relates the rows
    X, sigma = sm.add_constant(data[["x", "z"]]), 0.5 ** abs(np.subtract.outer(range(90), range(90)))
    for fit, names, phrase in [
        (smf.ols(FORMULA, data).fit(), ["g[T.b]", "g[T.c]", "x", "z"], "equal variance"),
        (sm.OLS(data.y, X).fit(), ["x", "z"], "equal variance"),
        (sm.OLS(data.y, X.rename(columns={"const": "ones"})).fit(), ["x", "z"], "equal variance"),
        (sm.OLS(data.y.to_numpy(), X.to_numpy()[:, ::-1]).fit(method="qr"), ["x1", "x2"], "equal variance"),
        (sm.OLS(data.y, data[["x", "z"]]).fit(), ["x", "z"], "equal variance"),
        (sm.WLS(data.y, X, weights=data.z).fit(), ["x", "z"], "weights (known, not estimated)"),
        (
            sm.GLS(np.linalg.cholesky(sigma) @ np.random.default_rng(1).normal(size=90), X, sigma=sigma).fit(),
            ["x", "z"],
            "sigma (known, not estimated)",
        ),
    ]:
        result = model_test(fit, method="by")
        assert result.fdr_bound == 0.05 and phrase in result.assumption
        assert_coefficients(result.to_frame(), fit, names)


def test_a_discrete_response_is_noticed(data):
    data["rating"] = data.y.round().clip(-2, 2)
    for args, count in [
        (("yes ~ x", data), 2),
        (("yes ~ x", data[:7]), 2),
        (("rating ~ x", data), 5),
        ((smf.ols("yes ~ x", data).fit(),), 2),
        ((smf.wls("yes ~ x", data, weights=data.z).fit(),), 2),
    ]:
        result = model_test(*args)
        assert f"takes only {count} values" in (" ".join(result.notes) if result.fdr_bound else result.assumption)
    assert "only approximate" in model_test(smf.ols("yes ~ x", data).fit(cov_type="HC1")).assumption
    assert model_test("y.round(1) ~ yes", data).fdr_bound == 0.05


def test_a_term_made_from_the_response_withdraws_the_bound(data):
    for formula in "y ~ x + I(y > 0)", "log(z) ~ z.shift(1)":
        result = model_test(formula, data, nan_policy="omit")
        assert result.fdr_bound is None and "depend on the response" in result.assumption
    for formula in "I(y - x) ~ x + g", "log(z) ~ .", "y ~ (x + z) ** 2", "y ~ .^2":
        assert model_test(formula, data[["y", "x", "z", "g"]]).fdr_bound == 0.05


def test_rows_that_a_fit_left_out(data):
    truth = smf.ols("y ~ x", data[10:]).fit()
    assert_coefficients(table_of(smf.wls("y ~ x", data, weights=1.0 * (data.index >= 10)).fit()), truth, ["x"])
    data.loc[:9, "x"] = np.nan
    for fit in smf.ols("y ~ x", data).fit(), sm.OLS(data.y, sm.add_constant(data.x), missing="drop").fit():
        result = model_test(fit, method="by")
        assert_coefficients(result.to_frame(), truth, ["x"])
        assert "Left out: 10 incomplete rows." in result.notes and "complete" in result.assumption


APPROXIMATE = {
    "robust": lambda d: smf.ols("y ~ g + x", d).fit(cov_type="HC3"),
    "clustered": lambda d: smf.ols("y ~ g + x", d).fit(cov_type="cluster", cov_kwds={"groups": d.site}, use_t=True),
    "logit": lambda d: smf.logit("yes ~ g + x", d).fit(disp=False),
    "poisson": lambda d: smf.glm("visits ~ g + x", d, family=sm.families.Poisson()).fit(),
    "negative binomial": lambda d: smf.negativebinomial("visits ~ g + x", d).fit(disp=False),
    "mixed": lambda d: smf.mixedlm("y ~ g + x", d, groups="site").fit(),
    "gee": lambda d: smf.gee("y ~ g + x", "site", d).fit(),
    "huber": lambda d: smf.rlm("y ~ g + x", d).fit(),
    "median": lambda d: smf.quantreg("y ~ g + x", d).fit(),
    "autoregressive": lambda d: smf.glsar("y ~ g + x", d, rho=1).iterative_fit(20),
    "cox": lambda d: smf.phreg("z ~ g + x", d).fit(),
    "ordinal": lambda d: OrderedModel.from_formula("visits ~ g + x", d[d.visits < 3]).fit(method="bfgs", disp=False),
}


@pytest.mark.parametrize("kind", APPROXIMATE)
def test_other_fits_are_approximate(data, kind):
    result = model_test(fit := APPROXIMATE[kind](data))
    assert result.fdr_bound is None and "only approximate" in result.assumption
    assert "separates" not in " ".join(result.notes)
    assert_coefficients(result.to_frame(), fit, ["g[T.b]", "g[T.c]", "x"])
    assert_coefficients(table_of(fit, terms="g"), fit, ["g[T.b]", "g[T.c]"])
    cov, (b, c) = np.asarray(fit.cov_params()), map(list(fit.model.exog_names).index, ["g[T.b]", "g[T.c]"])
    assert_allclose(table_of(fit, contrasts="c - b").se ** 2, cov[b, b] + cov[c, c] - 2 * cov[b, c])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: smf.ols(FORMULA, d), r"\.fit\(\) returns"),
        (lambda d: smf.ols(FORMULA, d).fit_regularized(alpha=0.1), "regularized"),
        (lambda d: smf.ols(FORMULA, d).fit_regularized(alpha=0.1, refit=True), "regularized"),
        (lambda d: smf.logit("yes ~ x", d).fit_regularized(alpha=1, disp=False), "regularized"),
        (lambda d: smf.logit("yes ~ x", d).fit(maxiter=1, disp=False), "did not converge"),
        (lambda d: smf.glm("yes ~ x", d, family=sm.families.Binomial()).fit(maxiter=1), "did not converge"),
        (lambda d: smf.mnlogit("visits.clip(0, 2) ~ x", d).fit(disp=False), "several equations"),
        (lambda d: sm.tsa.AutoReg(d.y, 1).fit(), "cannot read"),
        (lambda d: smf.glm(FORMULA, d).fit_constrained("x = 0"), "'x' has a standard error of 0"),
        (lambda d: smf.ols(FORMULA, d[:5]).fit(), "no residual degree"),
        (lambda d: smf.ols("I(2 * x) ~ x + z", d).fit(cov_type="HC1"), "exactly"),
        (lambda d: sm.OLS(d.y.mask(d.index == 2), d.x).fit(), "missing='drop'"),
    ],
)
def test_fits_that_cannot_be_tested(data, make, message):
    fit = make(data)
    with pytest.raises((ValueError, TypeError), match=message):
        model_test(fit)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_signs_of_a_poor_approximation(data):
    clustered = smf.ols(FORMULA, data).fit(cov_type="cluster", cov_kwds={"groups": data.site})
    for fit in clustered, APPROXIMATE["gee"](data), APPROXIMATE["mixed"](data):
        assert "30 clusters" in model_test(fit, method="by").notes[-1]
    for formula, separated in ("yes ~ y", True), ("yes ~ x", False):
        result = model_test(smf.glm(formula, data, family=sm.families.Binomial()).fit(), method="by")
        assert ("separates" in " ".join(result.notes)) == separated


def test_the_fdr_and_the_power_of_all_pairs():
    """Five groups of four, with means 0, 0, 0, 2 and 2, so that four of the ten pairs are null."""
    rng, means, X = np.random.default_rng(0), np.array([0, 0, 0, 2, 2]), np.repeat(np.eye(5), 4, axis=0)
    pairs = np.subtract(*np.eye(5)[np.array(np.triu_indices(5, 1))])
    null, shares, gains = pairs @ means == 0, [], []
    for _ in range(150):
        result = model_test(sm.OLS(X @ means + rng.normal(size=20), X).fit(), contrasts=pairs, alpha=0.1)
        by = stats.false_discovery_control(result.pvalues, method="by")
        assert result.rejected[by <= 0.095].all()
        shares.append(result.rejected[null].sum() / max(result.rejected.sum(), 1))
        gains.append(result.rejected[~null].mean() - (by <= 0.1)[~null].mean())
    assert np.mean(shares) <= 0.1 + 3 * stats.sem(shares)
    assert np.mean(gains) > 3 * stats.sem(gains)


def test_a_small_call_imports_little(tmp_path, monkeypatch):
    monkeypatch.delenv("EBHCC_COMPILE")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # code that is on disk already would be loaded
    code = (
        "import sys, ebhcc; ebhcc.model_test('y ~ x', {'x': [1, 2, 3, 4], 'y': [1, 2.2, 2.9, 4.5]});"
        "print(*{'numba', 'sklearn', 'matplotlib', 'statsmodels', 'patsy'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
