"""A formula means what its writer meant, or is refused with the right spelling."""

import math
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from formulaic import model_matrix
from numpy.testing import assert_allclose
from scipy import stats

from ebhcc import model_test
from ebhcc.tools.commands import main


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 80
    table = pd.DataFrame(rng.normal(size=(n, 4)), columns=["y", "x", "pre", "post"])
    table["dose"], table["pop"] = rng.integers(1, 4, n), rng.integers(10**6, 2 * 10**7, n)
    table["g"], table["sex"], table["area"] = list("abcd") * 20, rng.choice(["f", "m"], n), rng.uniform(1, 9, n)
    return table


def run_formula(formula, data, scope=None, **options):
    """model_test, called from where `scope` holds the variables."""
    call = "model_test(formula, data, method='by', **options)"
    return eval(call, {"model_test": model_test, "formula": formula, "data": data, "options": options, **(scope or {})})


def assert_regression(result, y, *columns):
    """The statistics are those of y on these columns, in the rows that have them all."""
    X = np.column_stack([np.asarray(column, dtype=float) for column in columns])
    fit = sm.OLS(np.asarray(y, dtype=float), sm.add_constant(X / np.nanmax(np.abs(X), axis=0)), missing="drop").fit()
    assert_allclose(result.to_frame().statistic, fit.tvalues[1:], rtol=1e-7)


@pytest.mark.parametrize("rows", ["sorted", "filtered", "named"])
@pytest.mark.parametrize(
    "code",
    [
        "I(post - own.pre)",
        "I(post - other.pre)",
        "I(post - other['pre'])",
        "I(post - series)",
        "I(other.post - other.pre)",
        "I(post - np.where(x < 99, other.pre, 0))",
        "I(post - np.where(other.x < 99, other.pre, 0))",
        "I(post - other.pre.clip(-99, 99))",
        "post.sub(other.pre)",
        "change(post)",
        "renumber(post - own.pre)",
    ],
)
def test_the_callers_series_are_paired_by_label(data, code, rows):
    other = data.rename(index="row {}".format) if rows == "named" else data
    own = other.sort_values("x")[10 * (rows == "filtered") :]
    scope = {"own": own, "other": other, "series": other.pre, "change": lambda post: post - own.pre}
    scope["renumber"] = lambda values: pd.Series(values.to_numpy())
    assert_regression(run_formula(f"{code} ~ x", own, scope), own.post - own.pre, own.x)


def test_series_that_lose_their_labels_or_their_order(data):
    own, scope = data.sort_values("x"), {"other": data, "change": lambda post: post - data.pre}
    assert_regression(run_formula("y ~ scale(other.pre) + C(other.sex)", own, scope), own.y, own.pre, own.sex == "m")
    for term in "change(post)", "I(x.groupby(g).rolling(2).mean())":
        with pytest.raises(ValueError, match="by label or by position"):
            run_formula(f"y ~ {term}", own, scope, nan_policy="omit")
    with pytest.raises(ValueError, match=r"labels of other\.pre and data differ"):
        run_formula("y ~ I(x - other.pre)", own.rename(index=str), scope)


@pytest.mark.parametrize("gaps_in", [["y"], ["y", "x"]])
@pytest.mark.parametrize(
    ("term", "truth"),
    [
        ("lag(x, 2)", lambda d: d.x.shift(2)),
        ("x.shift(-1)", lambda d: d.x.shift(-1)),
        ("x.diff()", lambda d: d.x.diff()),
        ("I(x.rolling(2).mean())", lambda d: d.x + d.x.shift()),
        ("I(x.groupby(g).shift())", lambda d: d.x.groupby(d.g).shift()),
        ("scale(lag(x))", lambda d: d.x.shift()),
        ("I(lag(x) > 0)", lambda d: np.sign(d.x.shift())),
        ("lag(x > 0)", lambda d: np.sign(d.x.shift())),
        ("np.where(lag(x) > 0, 1, 0)", lambda d: np.sign(d.x.shift())),
        ("np.where(x > 0, log(x), 0)", lambda d: np.log(d.x.mask(d.x < 0, 1))),
        ("I(x > np.median(x))", lambda d: (d.x > d.x.median()) + 0 * d.x),
        ("stats.zscore(x)", lambda d: d.x),
    ],
)
def test_transforms_see_all_the_rows(data, term, truth, gaps_in):
    data, rng = data.sample(frac=1, random_state=0), np.random.default_rng(1)
    for name in gaps_in:
        data[name] = data[name].mask(rng.random(len(data)) < 0.2)
    assert_regression(run_formula(f"y ~ {term}", data, {"stats": stats}, nan_policy="omit"), data.y, truth(data))


@pytest.mark.parametrize("kind", ["int64", "int32", "uint64", "Int64", "object"])
@pytest.mark.parametrize(
    ("term", "power"),
    [
        ("I(pop**3)", 3),
        ("I(pop * pop * pop)", 3),
        ("np.power(pop, 3)", 3),
        ("pop.pow(3)", 3),
        ("cube(pop)", 3),
        ("I(own['pop']**3)", 3),
        ("pop:I(pop**2)", 3),
        ("I(pop**-1)", -1),
    ],
)
def test_whole_numbers_do_not_overflow(data, term, power, kind):
    truth, data["pop"] = data["pop"].astype(float) ** power, data["pop"].astype(kind)
    assert_regression(run_formula(f"y ~ {term}", data, {"cube": lambda v: v**3, "own": data}), data.y, truth)


@pytest.mark.parametrize("missing", [False, True])
def test_levels_indexing_and_logic_keep_their_types(data, missing):
    data = data.sort_values("x").assign(flag=lambda d: d.pre > 0)
    worth, dose, flag, high = np.array([5.0, 1, 3]), data.dose.copy(), data.flag.copy(), data.post > 0
    scope = {"worth": worth, "price": pd.Series(np.arange(200.0) ** 2)}
    data = data.astype({"dose": "Int64", "flag": "boolean"})
    data.loc[[5] * missing, ["dose", "flag", "post"]] = np.nan
    y = data.y.mask(data.post.isna())
    for term, names in ("C(dose)", [2, 3]), ("C(dose * 10)", [20, 30]), ("C(dose, Treatment(2))", [1, 3]):
        assert list(run_formula(f"y ~ {term}", data, nan_policy="omit").labels) == [f"{term}[T.{k}]" for k in names]
    for term, truth in {
        "I(worth[dose - 1])": worth[dose - 1],
        "I(post + price[dose])": data.post + dose**2,
        "dose.map(price)": dose**2,
        "I(post * (x - x[0]))": data.post * (data.x - data.x.iloc[0]),
        "I(dose & 1)": dose % 2,
        "I(~flag & (post > 0))": ~flag & high,
        "I(flag ^ (post > 0))": flag != high,
        "I(flag + (post > 0))": 1 * flag + high,
        "dose.isin([1, 3])": dose != 2,
    }.items():
        assert_regression(run_formula(f"y ~ {term}", data, scope, nan_policy="omit"), y, truth)


@pytest.fixture(params=["python", "command line"])
def ask(request, tmp_path, capsys):
    """What a user reads: the error, or the notes and the table."""

    def in_python(formula, data, **options):
        try:
            result = run_formula(formula, data, **options)
        except ValueError as error:
            return f"error: {error}"
        return " ".join(result.notes) + result.to_frame().to_csv()

    def by_command(formula, data, **options):
        data.to_csv(path := tmp_path / "table.csv", index=False)
        flags = shlex.split(" ".join(f"--{name} '{value}'" for name, value in options.items()))
        main(["model", str(path), "--formula", formula, "--method", "by", "--format", "json", *flags])
        return " ".join(capsys.readouterr())

    return in_python if request.param == "python" else by_command


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("post - pre ~ g", "I(post - pre)"),
        ("post / pre ~ g", "I(post / pre)"),
        ("100 * post ~ g", "I(100 * post)"),
        ("log(area) - 1 ~ g", "I(log(area) - 1)"),
        ("-post ~ g", "I(-post)"),
        ("post^2 ~ g", "I(post**2)"),
        ("y ~ x-adjusted", "`x-adjusted`"),
        ("x-adjusted ~ g", "`x-adjusted`"),
        ("y ~ log(x-adjusted)", "`x-adjusted`"),
        ("y ~ x + post - pre", "subtracts 'pre'"),
        ("y ~ -x + pre", "subtracts 'x'"),
        ("y ~ g + x - g:x", "subtracts 'g:x'"),
        ("y ~ x + x:x", "I(x**2)"),
        ("y ~ (x - 1)**2", "I((x - 1)**2)"),
        ("y ~ x.rolling(2).mean()", "chain of methods inside I()"),
        ("y ~ Dose + x", "'dose'"),
        ("y ~ 2 * x", "inside I()"),
        ("y ~ dose + I(dose^2)", "dose**2"),
        ("y ~ log(area^2)", "area**2"),
        ("y ~ I(x / 10^3)", "**"),
        ("y ~ C(class)", "`class`"),
        ("y ~ factor(dose)", "no function 'factor'"),
    ],
)
def test_slips_are_refused_with_the_right_spelling(data, ask, formula, advice):
    answer = ask(formula, data.assign(**{"x-adjusted": data.area, "class": data.g}))
    assert "error: " in answer and advice in answer


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("I(post - pre) ~ sex", "I(post - pre) ~ sex"),
        ("y ~ C(`class`)", "y ~ g"),
        ("y ~ sqrt(area) + abs(x) + exp10(pre)", "y ~ np.sqrt(area) + np.abs(x) + I(10**pre)"),
        ("y ~ log(`yield`) + log(Leaf.Area):x", "y ~ np.log(dose) + np.log(area):x"),
        ("weight ~ diet + age", "y ~ g + x"),
        ("y ~ x.cumsum()", "y ~ x.cumsum()"),
        ("y ~ g * x - g:x - 1", "y ~ 0 + g + x"),
    ],
)
def test_awkward_formulas_fit(data, ask, formula, truth):
    names = {"class": "g", "yield": "dose", "Leaf.Area": "area", "weight ": "y", "diet ": "g", " age": "x"}
    answer = ask(formula, data.assign(**{name: data[source] for name, source in names.items()}))
    for value in smf.ols(truth, data).fit().tvalues.drop("Intercept", errors="ignore"):
        assert f"{abs(value):.12f}"[:7] in answer


def test_no_name_hides_a_function_and_the_dot_leaves_out_the_response(data):
    table = data[["y", "x"]].assign(log=data.area)
    assert_regression(
        run_formula("y ~ log(log) + sqrt(log)", table, {"sqrt": math.sqrt}), data.y, np.log(data.area), data.area**0.5
    )
    table = data[["y", "x"]].rename(columns={"y": "my y"})
    for formula in "scale(`my y`) ~ .", "`my y` ~ . - `my y`":
        assert_regression(run_formula(formula, table), data.y, data.x)


def test_notes_on_what_a_coefficient_means(data, ask):
    for formula in "y ~ g * sex", "y ~ g * x":
        assert "other factors are coded as 0: 'g'." in ask(formula, data, terms="g")
    for formula, term in ("y ~ g * sex", "g:sex"), ("y ~ g + sex", "g"), ("y ~ g * sex + x", "x"):
        assert "tested only" not in ask(formula, data, terms=term)
    assert "coded as 0: 'g'." in " ".join(model_test(smf.ols("y ~ g * sex", data).fit(), terms="g").notes)


@pytest.mark.parametrize("right", [".**3", ".**5", ".^40", ".*.*.", ".:.:.:.", "*".join(f"x{k}" for k in range(40))])
def test_too_many_terms_are_refused_before_they_are_built(ask, right):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 41))).add_prefix("x").rename(columns={"x40": "y"})
    assert "A formula may have 2,000 terms" in ask(f"y ~ {right}", table)


@pytest.mark.parametrize("right", ["(x + pre + sex + post)**3", "(x + pre:post + sex)^5", "g / x + pre %in% sex"])
def test_the_terms_are_formulaics(data, right):
    assert list(run_formula(f"y ~ {right}", data).labels) == list(model_matrix(right, data).columns[1:])
