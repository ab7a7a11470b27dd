"""`ebhcc model`, `groups` and `graph` against the library."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ebhcc
from ebhcc.tools.commands import main

RNG = np.random.default_rng(0)
CASES = pd.DataFrame(
    {"arm": np.tile(["b", "a", "c"], 20), "dose": np.repeat([2, 10, 1], 20), "age": RNG.normal(size=60)}
)
CASES["blood pressure"] = 2 * (CASES.arm == "c") + CASES.age + 2 * (CASES.dose == 10) + RNG.normal(size=60)
CASES["cured"] = np.where(RNG.random(60) < 0.1 + 0.8 * (CASES.arm == "c"), "yes", "no")
COUNTS = pd.DataFrame({"page": ["old", "red", "blue"], "sales": [100, 160, 104], "visits": [2000, 2100, 1900]})
Y = "blood pressure"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CASES.assign(notes=["seen twice", *[None] * 59]).to_csv("cases.csv", sep=";", decimal=",")
    COUNTS.to_csv("counts.csv", index=False)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


CALLS = {
    f"groups cases.csv --outcome '{Y}' --by arm --within dose --no-equal-var": lambda: ebhcc.compare_groups(
        CASES, Y, "arm", within="dose", equal_var=False
    ),
    f"groups cases.csv --outcome '{Y}' --by arm --family rank --seed 4 --method closed-by": lambda: (
        ebhcc.compare_groups(CASES, Y, "arm", family="rank", rng=4, method="closed-by")
    ),
    "groups cases.csv --outcome cured --by arm --family rank --scale yes,no --seed 1": lambda: ebhcc.compare_groups(
        CASES.assign(cured=CASES.cured == "no"), "cured", "arm", family="rank", rng=1
    ),
    f"model cases.csv --formula '`{Y}` ~ arm + age + C(dose)' --term arm --term 'C(dose)'": lambda: ebhcc.model_test(
        f"`{Y}` ~ arm + age + C(dose)", CASES, terms=["arm", "C(dose)"]
    ),
    f"model cases.csv --formula '`{Y}` ~ age + dose' --contrast 'age - dose' --method by": lambda: ebhcc.model_test(
        f"`{Y}` ~ age + dose", CASES, contrasts=["age - dose"], method="by"
    ),
    f"model cases.csv --formula '`{Y}` ~ .'": lambda: ebhcc.model_test(f"`{Y}` ~ .", CASES),
    f"groups cases.csv --outcome '{Y}' --by ARM --adjust age --adjust dose --factor dose": lambda: ebhcc.compare_groups(
        CASES.astype({"dose": "category"}), Y, "arm", adjust=["age", "dose"]
    ),
    f"groups cases.csv --outcome '{Y}' --by dose --control 2 --alternative greater": lambda: ebhcc.compare_groups(
        CASES, Y, "dose", control=2, alternative="greater"
    ),
    "groups cases.csv --outcome cured --by arm --family binomial": lambda: ebhcc.compare_groups(
        CASES, "cured", "arm", family="binomial"
    ),
    "groups counts.csv --outcome sales --by page --trials visits --family binomial --control old": lambda: (
        ebhcc.compare_groups(COUNTS, "sales", "page", trials="visits", family="binomial", control="old")
    ),
    "graph cases.csv --ignore arm --ignore cured": lambda: ebhcc.graph_test(CASES[["dose", "age", Y]]),
}


@pytest.mark.parametrize("line", CALLS)
def test_a_command_gives_the_librarys_answer(run, line):
    result, (status, out, err) = CALLS[line](), run(f"{line} --format json --plot p.png")
    assert status == 0, err
    report = json.loads(out)
    assert report["selected"] == result.selected.tolist() != [] and report["fdr_bound"] == result.fdr_bound
    assert np.allclose([row["pvalue"] for row in report["hypotheses"]], result.pvalues)
    assert Path("p.png").stat().st_size > 1000 and result.selected[0] in run(line)[1]


@pytest.mark.parametrize(
    "line, words",
    [
        ("model cases.csv --formula 'age ~ height'", "height"),
        ("model cases.csv --formula 'u ~ v'", "names none of the columns"),
        ("model cases.csv --formula 'age ~ (dose'", "formula"),
        ("model cases.csv --formula 'age ~ notes'", "On line 3"),
        ("groups cases.csv --outcome age --by arm --control z", "'z'"),
        ("groups cases.csv --outcome age --by arm --factor dose", "not among the columns"),
        ("groups cases.csv --outcome age --by arm --method guided", "boosted-by"),
        ("graph cases.csv", "'arm', 'cured'"),
        ("graph counts.csv --ignore sales --ignore page --method x", "boosted-by"),
    ],
)
def test_bad_input_gives_one_line(run, line, words):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err
