"""Designs that lose their bound, and a reader who does what the message says, in Python or on the command line.

A design takes a generator and the size of its effects. A hypothesis is a signal if its label says "hit".
"""

import json
import re
import shlex
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from oracles import designs
from oracles.designs import exponential, lognormal, normal, series, subjects
from scipy import linalg, stats

import ebhcc
from ebhcc.datasets.outcomes import factor_noise
from ebhcc.tools.commands import main

FLAGS = {"rng": "seed"}


class Answer(NamedTuple):
    bound: float | None
    advice: str
    signal: np.ndarray
    pvalues: np.ndarray
    rejected: np.ndarray


class Analysis(NamedTuple):
    """A command, its table and its keywords. The user also knows the `facts`, which the table does not hold."""

    command: str
    table: pd.DataFrame
    options: dict
    facts: Mapping = MappingProxyType({})

    def having(self, table=None, **options):
        return self._replace(table=self.table if table is None else table, options=self.options | options)

    def answer(self, bound, notes, labels, pvalues, rejected):
        advice = "".join(note for note in notes if note.startswith("What to do"))
        signal = [str(label).count("hit") > (self.command == "graph") for label in labels]
        return Answer(bound, advice, np.array(signal), np.array(pvalues, dtype=float), np.array(rejected))

    def in_python(self):
        table, options = self.table, self.options
        if self.command == "weighted":
            X = sm.add_constant(table.drop(columns=["y", "w"]))
            result = ebhcc.model_test(
                sm.WLS(table.y, X, table.w).fit() if options["weights"] else sm.OLS(table.y, X).fit()
            )
        elif self.command in ("lm", "knockoffs"):
            call = ebhcc.lmtest if self.command == "lm" else ebhcc.knockoff_select
            result = call(table.drop(columns="y"), table.y, **options)
        else:
            calls = {"groups": ebhcc.compare_groups, "outcomes": ebhcc.compare_outcomes, "graph": ebhcc.graph_test}
            call = calls.get(self.command, lambda data, formula, **rest: ebhcc.model_test(formula, data, **rest))
            result = call(table, **options)
        return self.answer(result.fdr_bound, result.notes, result.to_frame().index, result.pvalues, result.rejected)

    def in_shell(self, folder):
        self.table.to_csv(folder / "table.csv", index=False)
        words = [self.command, str(folder / "table.csv"), "--output", str(folder / "report.json")]
        for name, value in (self.options | ({"response": "y"} if self.command == "lm" else {})).items():
            flag = FLAGS.get(name, name).replace("_", "-")
            if value is False:
                words.append(f"--no-{flag}")
            else:
                words += [word for each in np.atleast_1d(value) for word in (f"--{flag}", str(each))]
        assert main(words) == 0, shlex.join(words)
        report = json.loads((folder / "report.json").read_text())
        labels, pvalues = ([row[key] for row in report["hypotheses"]] for key in ("label", "pvalue"))
        rejected = [label in report["selected"] for label in labels]
        return self.answer(report["fdr_bound"], report["notes"], labels, pvalues, rejected)


def keywords_in(text):
    """The options that a sentence names, in either spelling."""
    found = re.findall(r"(\w+)='(\w+)'", text) + re.findall(r"--(?!no-)([\w-]+) (\w+)", text)
    return dict(found) | ({"equal_var": False} if re.search("equal_var=False|--no-equal-var", text) else {})


def passed(analysis, text):
    options, named = dict(analysis.options), keywords_in(text)
    if text.startswith("in place of"):
        del options["equal_var"], named["equal_var"]
    if "adjust" in named:
        named["adjust"] = [*options.get("adjust", ()), named["adjust"]]
        if "as a category" in text:
            analysis = analysis.having(analysis.table.astype({named["adjust"][-1]: "category"}))
    if left := re.search(r"leave (.*) out of", text):
        options["adjust"] = [name for name in options["adjust"] if repr(name) not in left[1]]
    return analysis._replace(options=options | named)


def means(analysis, keys):
    table = analysis.table
    rules = {name: "mean" if table[name].dtype.kind == "f" else "first" for name in table}
    return analysis.having(table.groupby(keys, sort=False).agg(rules).reset_index(drop=True))


def with_term(analysis, name):
    return analysis.having(formula=f"{analysis.options['formula']} + C({name})")


def for_order(analysis, text):
    """The reader knows whether the rows are of subjects, of batches or of a series, and follows that part."""
    table, (kind, known) = (
        analysis.table,
        next((each for each in analysis.facts.items() if each[0] not in ("wrong", "cov")), ("nothing", None)),
    )
    if kind == "step" and "keep only rows that are far enough apart" in text:
        return analysis.having(table[::known])
    if kind == "nothing" and "If you cannot tell what the rows share, no test" in text:
        return None
    labelled = analysis.having(table.assign(**{kind: [f"{kind}{each}" for each in known]}))
    if "add a column that names them, and run again" in text:
        return labelled
    if kind == "mouse" and "average each subject's rows" in text:
        return means(analysis, known)
    if "give each batch a term" in text:
        return with_term(labelled, kind)
    assert "test each batch on its own" in text
    return analysis.having(table[known == 0])


def scores(values):
    return stats.norm.ppf(values.rank() / (len(values) + 1))


def with_logs(analysis, text):
    if "inside log()" not in text:
        return analysis.having(analysis.table.assign(y=np.log(analysis.table.y)))
    formula = analysis.options.get("formula", "y ~ .").replace("y ~", "log(y) ~")
    return analysis._replace(command="model").having(formula=formula)


def follow(analysis, advice):
    """The analysis that the advice asks for, or None if it says that there is none. Unknown advice is an error."""
    text, table, facts = advice.removeprefix("What to do: "), analysis.table, analysis.facts
    text = text.removeprefix("no option of this command helps, so the file must change: ")
    name = (re.findall(r"each '(\w+)'", text) or [None])[0]
    readings = {
        "no test |there is no good test": lambda: None,
        "pass |in place of |hold it fixed": lambda: passed(analysis, text.split(". ")[0]),
        "if neighbouring rows share": lambda: for_order(analysis, text),
        "replace the rows of each .* in a group": lambda: means(analysis, [table[name], table.g]),
        "replace the rows of each": lambda: means(analysis, table[name]),
        "give each .* add it to the formula, inside C": lambda: with_term(analysis, name),
        "compare the logarithms|.* model its logarithm": lambda: with_logs(analysis, text),
        "the terms are groups, so use (compare_groups|`ebhcc groups`)": lambda: Analysis("groups", table, ARMS),
        "replace each column by the normal scores": lambda: analysis.having(table.apply(scores)),
        "replace y by the normal scores": lambda: analysis.having(table.assign(y=scores(table.y))),
        ".* drop the repeats": lambda: analysis.having(table.drop_duplicates()),
        ".* batches or periods, test each on its own": lambda: (
            "batch" in facts and analysis.having(table[facts["batch"] == 0])
        ),
        "check that row, and correct or delete it": lambda: (
            "wrong" in facts and analysis.having(table.drop(facts["wrong"], errors="ignore"))
        ),
        ".* sampling weights, fit without them": lambda: analysis.having(weights=False),
        ".* With labels on both": lambda: "cov" in facts and analysis.having(cov=facts["cov"]),
        "keep the same number of rows per subject": lambda: analysis.having(
            table.groupby(analysis.options["subject"]).head(int(re.search(r"first (\d+)", text)[1]))
        ),
    }
    for pattern, reading in readings.items():
        if re.match(pattern, text):
            return reading() or None
    raise ValueError(f"This advice cannot be followed: {advice}")


def journey(analysis, run=Analysis.in_python):
    """The answers on the way, until one has a bound or says that nothing helps, or three remedies have been tried."""
    answers = [run(analysis)]
    while answers[-1].bound is None and len(answers) < 4:
        analysis = follow(analysis, answers[-1].advice)
        if analysis is None:
            break
        answers.append(run(analysis))
    return answers


ARMS = {"outcome": "y", "by": "g", "control": "a", "rng": 0}


def names(count, hits):
    return [f"hit{k}" if k < hits else f"x{k}" for k in range(count)]


def arms(sizes, law=normal, spread=1.0, *, scale=False, confounded=False, formula=False, **options):
    """A control, two arms with effects, and others. A confounder `z` differs between them, and moves the outcome."""

    def design(rng, effect):
        codes = np.repeat(np.arange(len(sizes)), sizes)
        shifts, y = effect * np.isin(codes, [1, 2]), law(rng, codes.size) * np.where(codes, spread, 1)
        y = y * np.exp(shifts) if scale else y + shifts
        table = pd.DataFrame({"g": np.array(["a", *names(len(sizes) - 1, 2 * bool(effect))])[codes], "y": y})
        if confounded:
            z = (codes > 0) + rng.normal(size=codes.size)
            table = table.assign(z=z, y=y * np.exp(z) if scale else y + 2 * z)
        if formula:
            return Analysis("model", table, {"formula": "y ~ g" + " + z" * confounded, "terms": "g"})
        return Analysis("groups", table, ARMS | options | ({"adjust": ["z"]} if confounded else {}))

    return design


def rare_yes(rng, effect):
    analysis = arms([300] + [10] * 12)(rng, effect)
    return analysis.having(analysis.table.assign(y=1 * (analysis.table.y > 1.645)))


def rated(rng, effect):
    """Seven points, which a confounder decides."""
    z = rng.normal(size=300)
    codes = np.digitize(z + rng.normal(size=300) / 2, [0, 0.5, 1, 1.5])
    y = (3 + 2 * z + effect * (codes == 1) + rng.normal(size=300) / 2).round().clip(1, 7)
    table = pd.DataFrame({"g": np.array(["a", *names(4, bool(effect))])[codes], "y": y, "z": z})
    return Analysis("groups", table, ARMS | {"adjust": ["z"]})


def sites(rng, effect):
    """Three rows in a cell, and heavy tails."""
    site, arm = np.divmod(np.arange(120) // 3, 2)
    hit = (site < 4) & bool(effect)
    y = rng.standard_t(2, 120) + effect * arm * hit
    table = pd.DataFrame({"site": np.char.add(np.where(hit, "hit", "x"), site.astype(str)), "y": y})
    return Analysis("groups", table.assign(g=np.where(arm, "b", "a")), ARMS | {"within": "site"})


def rates(rows, trials, rate, spread):
    def design(rng, effect):
        table = arms([rows] * 4)(rng, effect).table
        table["n"] = np.repeat(trials, rows)
        chances = rate * rng.gamma(spread**-2, spread**2, len(table)) * (1 + effect * table.g.str.contains("hit"))
        table["y"] = rng.binomial(table.n, chances.clip(upper=1))
        return Analysis("groups", table, ARMS | {"family": "binomial", "trials": "n"})

    return design


def many(sizes, law=factor_noise, spread=1.0, *, scale=False, confounder=None, m=100, **options):
    """The first tenth of the outcomes have effects. The `confounder` is a number or a factor."""

    def design(rng, effect):
        codes = np.repeat([0, 1], sizes)
        shifts, z = effect * np.outer(codes, np.arange(m) < m // 10), codes + rng.normal(size=codes.size)
        z = 1.0 * (z > 0.5) if confounder == "factor" else z
        shifts = shifts + z[:, None] * bool(confounder)
        noise = law(rng, codes.size, m) * spread ** codes[:, None]
        table = pd.DataFrame(
            noise * np.exp(shifts) if scale else noise + shifts, columns=names(m, m // 10 * bool(effect))
        )
        table = table.assign(g=np.where(codes, "b", "a"))
        if not confounder:
            return Analysis("outcomes", table, {"by": "g", "rng": 0} | options)
        table = table.assign(z=np.where(z, "high", "low") if confounder == "factor" else z)
        return Analysis("outcomes", table, {"by": "g", "rng": 0, "adjust": ["z"]} | options)

    return design


def clustered(design, rows, *, label="mouse", shown=True, day=False, dose=False):
    """Runs of rows share an effect. Their label is `shown` in the table, or only known to the user."""

    def changed(rng, effect):
        analysis = design(rng, effect)
        table, codes = analysis.table, np.arange(len(analysis.table)) // rows
        moved = [name for name in table if re.fullmatch(r"y|(hit|x)\d+", name)]
        table[moved] += rng.normal(size=(codes[-1] + 1, len(moved)))[codes]
        analysis = analysis.having(table.copy())  # in one block again
        if day or dose:  # a covariate that changes within a run: alike in all of them, or not
            z = 1.0 * (np.arange(len(table)) % rows) if day else (table.g != "a") + rng.normal(size=len(table))
            analysis = analysis.having(table.assign(z=z, y=table.y + z), adjust=["z"])
        if shown:
            return analysis.having(analysis.table.assign(**{label: [f"{label}{each}" for each in codes]}))
        return analysis._replace(facts={label: codes})

    return changed


def batched(design, **how):
    """Six batches, in each of which most of the rows are of one group."""

    def sorted_design(rng, effect):
        analysis = design(rng, effect)
        order = np.argsort((analysis.table.g != "a") + 0.4 * rng.normal(size=len(analysis.table)))
        return analysis.having(analysis.table.iloc[order].reset_index(drop=True))

    return clustered(sorted_design, 10, label="batch", **how)


def unexplained(rng, effect):
    return batched(many([30, 30]), shown=False)(rng, effect)._replace(facts={})


def uneven_subjects(rng, effect):
    table = arms([60, 20, 20, 20])(rng, effect).table
    table["mouse"] = [f"m{each}" for each in np.append(np.arange(60) // 6, 10 + np.arange(60) // 2)]
    return Analysis("groups", table, ARMS | {"family": "rank", "subject": "mouse"})


def regression(command, n, m, features=normal, errors=normal, *, scale=False, facts=None):
    def design(rng, effect):
        table = pd.DataFrame(features(rng, (n, m)), columns=names(m, 3 * bool(effect)))
        mean, noise = effect * table.iloc[:, :3].sum(axis=1), errors(rng, n)
        options = {
            "lm": {"method": "boosted-by"},
            "model": {"formula": "y ~ " + " + ".join(table), "terms": list(table)},
            "knockoffs": {"cov": np.eye(m), "method": "crt"},
        }
        table["y"] = noise * np.exp(mean) if scale else noise + mean
        return Analysis(command, table, options[command], facts or {})

    return design


def schools(rng, effect):
    school = rng.integers(30, size=300)
    analysis = regression("model", 30, 6)(rng, effect)
    table = analysis.table.iloc[school].reset_index(drop=True)
    return analysis.having(table.assign(y=table.y + rng.normal(size=300), school=[f"s{each}" for each in school]))


def weighted(rng, effect):
    table = regression("lm", 500, 8)(rng, effect).table
    return Analysis("weighted", table.assign(w=rng.lognormal(size=500)), {"weights": True})


def mislabelled(rng, effect):
    """The columns are in another order than those of cov, which has no labels."""
    labels, cov = names(20, 3 * bool(effect)), linalg.toeplitz(0.8 ** np.arange(20))
    table = pd.DataFrame(rng.normal(size=(200, 20)) @ np.linalg.cholesky(cov).T, columns=labels)
    table = table.iloc[:, rng.permutation(20)].assign(y=effect * table.iloc[:, :3].sum(axis=1) + rng.normal(size=200))
    return Analysis("knockoffs", table, {"cov": cov, "method": "crt"}, {"cov": pd.DataFrame(cov, labels, labels)})


def graph(n, d, law=normal, change=lambda table: table, facts=None):
    """The first three columns share a factor."""

    def design(rng, effect):
        values = law(rng, (n, d + 1))
        values[:, :3] += effect * values[:, -1:]
        return Analysis(
            "graph", change(pd.DataFrame(values[:, :d], columns=names(d, 3 * bool(effect)))), {}, facts or {}
        )

    return design


def wild(design):
    def changed(rng, effect):
        analysis = design(rng, effect)
        analysis.table.iloc[7] *= 8
        return analysis._replace(facts={"wrong": 7})

    return changed


def on_a_line(rng, effect):
    """Skewed errors around a straight line in a confounder, so that the logarithms are curved in it."""
    analysis = arms(SMALL, lognormal, formula=True, confounded=True)(rng, effect)
    return analysis.having(analysis.table.assign(y=analysis.table.y - analysis.table.y.min() + 1))


def equal_means(rng, size):
    """Lognormal, with another spread after the first 200 rows, and the same mean."""
    spreads = np.where(np.arange(size) < 200, 1.2, 0.6)
    return np.exp(spreads * rng.normal(size=size) - spreads**2 / 2)


def by_batch(rng, size):
    return rng.normal(size=size) * np.repeat([1, 4], [200, 50])[:, None]


SMALL, LATE = [200] + [10] * 8, np.repeat([0, 1], [200, 50])
NONE, RANKS, WELCH = (
    "no test |no good test",
    "pass (family='rank'|--family rank), which",
    "pass (equal_var=False|--no-equal-var)",
)
ORDER, COVARIATES = "if neighbouring rows", "no test that keeps the covariates"
SKEWED = designs.each(lognormal)
# Each has the design, the words that its first advice usually holds, and the size of its effects.
REMEDIES = {
    "arms with three times the spread": (arms(SMALL, spread=3), WELCH, 5),
    "the same, with a confounder": (arms(SMALL, spread=3, confounded=True), COVARIATES, 5),
    "the same arms, in a formula": (arms(SMALL, spread=3, formula=True), "the terms are groups", 5),
    "the same formula, with a confounder": (arms(SMALL, spread=3, formula=True, confounded=True), COVARIATES, 5),
    "lognormal arms": (arms(SMALL, lognormal, scale=True), RANKS, 1.5),
    "lognormal arms, with a confounder": (arms(SMALL, lognormal, scale=True, confounded=True), COVARIATES, 1.5),
    "lognormal arms, with separate variances": (arms(SMALL, lognormal, scale=True, equal_var=False), RANKS, 1.5),
    "lognormal arms, in a formula with a confounder": (
        arms(SMALL, lognormal, scale=True, confounded=True, formula=True),
        "logarithm",
        1.5,
    ),
    "skewed errors around a line in a confounder": (on_a_line, COVARIATES, 3),
    "lognormal arms with equal means and unequal spreads": (arms([200] + [15] * 8, equal_means), NONE, 2),
    "lognormal groups of three": (arms([3] * 25, lognormal, scale=True), "logarithms", 4),
    "a rare yes in small arms": (rare_yes, "family.+binomial", 2.5),
    "a seven-point outcome, with a confounder": (rated, COVARIATES, 1),
    "heavy tails in cells of three": (sites, NONE, 15),
    "rates that vary between rows": (rates(12, [1000] * 4, 0.1, 0.2), "family.+rank", 0.4),
    "the same, with 5,000 trials against 200": (rates(30, [5000, 200, 200, 200], 0.002, 0.6), NONE, 3),
    "outcomes with three times the spread, 10 against 10": (many([10, 10], spread=3, m=1000), "no good test", 5),
    "the same, 20 against 8": (many([20, 8], spread=3), "no good test", 5),
    "the same, 100 against 40": (many([100, 40], spread=3), WELCH, 2),
    "outcomes with three times the spread and a confounder": (
        many([100, 40], spread=3, confounder="number"),
        COVARIATES,
        2,
    ),
    "skewed outcomes": (many([40, 8], SKEWED, scale=True), RANKS, 2),
    "the same, with separate variances": (many([40, 12], SKEWED, scale=True, equal_var=False), RANKS, 2),
    "skewed outcomes, with a confounding factor": (many([40, 10], SKEWED, scale=True, confounder="factor"), RANKS, 2),
    "skewed outcomes, with a confounding number": (
        many([40, 8], SKEWED, scale=True, confounder="number"),
        COVARIATES,
        2,
    ),
    "labelled mice": (clustered(arms([40] * 4), 5), "subject.+mouse", 2),
    "mice with no label": (clustered(arms([40] * 4), 5, shown=False), ORDER, 2),
    "mice, adjusted for the day": (clustered(arms([40] * 4), 5, day=True), "leave 'z' out", 2),
    "mice, with a confounder that varies": (clustered(arms([40] * 4), 5, dose=True), "the covariates' too", 2),
    "mice, by ranks": (clustered(arms([40] * 4, family="rank"), 5), "subject.+mouse", 2),
    "mice with unequal numbers of rows, by ranks": (uneven_subjects, "keep the same number", 1.5),
    "outcomes in duplicate": (clustered(many([20, 20]), 2, label="tube"), "subject.+tube", 3),
    "outcomes in labelled batches": (batched(many([30, 30])), "adjust.+batch", 2),
    "outcomes in labelled batches, with a confounder": (
        batched(many([30, 30], confounder="number")),
        "adjust.+batch",
        2,
    ),
    "outcomes in batches with no label": (batched(many([30, 30]), shown=False), ORDER, 2),
    "outcomes in an order that nobody can explain": (unexplained, "cannot tell what the rows share, no test", 2),
    "pupils, with their schools' traits": (schools, "by their means", 1),
    "a formula in labelled batches": (clustered(regression("model", 300, 6), 15, label="batch"), "inside C", 0.4),
    "the same, with no label": (clustered(regression("model", 300, 6), 15, label="batch", shown=False), ORDER, 0.4),
    "a regression with clusters of five": (
        regression("lm", 300, 8, subjects(5), subjects(5), facts={"mouse": np.arange(300) // 5}),
        ORDER,
        0.4,
    ),
    "a regression among series": (regression("lm", 600, 8, series(0.8), series(0.8), facts={"step": 15}), ORDER, 0.6),
    "a lognormal response on rare columns": (
        regression("lm", 500, 20, designs.rare, lognormal, scale=True),
        "logarithm",
        2,
    ),
    "a regression with a wild row": (wild(regression("lm", 60, 8)), "check that row", 0.5),
    "sampling weights": (weighted, "fit without them", 0.2),
    "a skewed graph": (graph(100, 15, lambda rng, size: rng.lognormal(size=size)), "normal scores", 1.5),
    "a graph of series": (graph(500, 8, series(0.5), facts={"step": 5}), ORDER, 1),
    "a graph in two batches": (graph(250, 8, by_batch, facts={"batch": LATE}), "each on its own", 1),
    "a graph whose rows stand twice": (graph(100, 8, change=designs.twice), "drop the repeats", 1),
    "a graph with a wild row": (wild(graph(60, 8)), "check that row", 1.5),
    "features and a response that are skewed": (
        regression(
            "knockoffs",
            200,
            20,
            lambda rng, size: exponential(rng, size) - 1,
            lambda rng, size: rng.lognormal(0, 2, size),
            scale=True,
        ),
        "normal scores",
        0.7,
    ),
    "a covariance in another order": (mislabelled, "labels", 0.5),
}


class Followed(NamedTuple):
    """For each run of a design."""

    first: list
    """The first advice, or nothing if the bound was kept."""
    remedied: np.ndarray
    """Whether the advice led to a bound."""
    false: np.ndarray
    """The share of the discoveries under that bound that are false; 0 if there is none."""
    found: np.ndarray
    """The number of signals among them."""
    found_by_bh: np.ndarray
    """The number that BH finds with the first p-values, which have no guarantee."""


def followed(design, effect, runs, seed=0):
    rng, rows = np.random.default_rng(seed), []
    for _ in range(runs):
        answers = journey(design(rng, effect))
        first, last = answers[0], answers[-1]
        remedied = len(answers) > 1 and last.bound is not None
        chosen, by_bh = last.rejected & remedied, stats.false_discovery_control(first.pvalues) <= 0.05
        false = np.sum(chosen & ~last.signal) / max(chosen.sum(), 1)
        rows.append((first.advice, remedied, false, np.sum(chosen & last.signal), np.sum(by_bh & first.signal)))
    advice, *columns = zip(*rows, strict=True)
    return Followed(list(advice), *map(np.array, columns))
