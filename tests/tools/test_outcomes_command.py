"""`ebhcc outcomes` on tables as they come, against the library."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import ebhcc
from ebhcc.tools.commands import main

RNG, IDS = np.random.default_rng(0), [f"S-{k:02}" for k in range(30)]
SHEET = pd.DataFrame({"status": ["ill", "well"] * 15, "age": RNG.integers(20, 70, 30), "batch": np.arange(30) % 3}, IDS)
GENES = pd.DataFrame(RNG.normal(size=(30, 40)), IDS).add_prefix("g")
GENES.iloc[::2, :8] += 2
ANNOTATED = GENES.T.rename_axis("gene").assign(Length=RNG.integers(500, 9000, 40), Chr="chr1", symbol=list("ab") * 20)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SHEET.sample(frac=1, random_state=0).rename_axis("sample").reset_index().to_csv("sheet.csv", sep=";")
    SHEET.join(GENES).rename_axis("sample").to_csv("wide.csv")
    GENES.to_csv("rows.csv")
    ANNOTATED.to_csv("columns.tsv", sep="\t")
    return lambda line: (main(shlex.split(f"outcomes {line} --format json")), *capsys.readouterr())


def assert_same(out, result):
    report = json.loads(out)
    assert report["selected"] == result.selected.tolist() != [] and report["fdr_bound"] == result.fdr_bound
    np.testing.assert_allclose([row["estimate"] for row in report["hypotheses"]], result.to_frame().estimate)


@pytest.mark.parametrize(
    "files", ["wide.csv", *(f"{table} --samples sheet.csv" for table in ("wide.csv", "rows.csv", "columns.tsv"))]
)
def test_every_layout_gives_the_librarys_answer(run, files):
    status, out, _ = run(f"{files} --by Status --adjust age --adjust batch --factor batch --control well")
    covariates = SHEET[["age", "batch"]].astype({"batch": "category"})
    assert status == 0
    assert_same(out, ebhcc.compare_outcomes(GENES, SHEET.status, adjust=covariates, control="well"))


def test_zero_means_and_unequal_variances(run):
    assert_same(run("rows.csv --alternative greater")[1], ebhcc.compare_outcomes(GENES, alternative="greater"))
    out = run("wide.csv --by status --ignore age --ignore batch --no-equal-var")[1]
    assert_same(out, ebhcc.compare_outcomes(GENES, SHEET.status, equal_var=False))


@pytest.mark.parametrize("table", ["rows.csv", "columns.tsv"])
def test_samples_that_do_not_match_are_listed(run, table):
    SHEET.rename({"S-03": "S-3"}).to_csv("sheet.csv")
    _, out, err = run(f"{table} --samples sheet.csv --by status")
    assert "'S-3'" in err and "'S-03'" in err and ("'Length'" in err) == (table == "columns.tsv")
    assert_same(out, ebhcc.compare_outcomes(GENES.drop("S-03"), SHEET.status))
    SHEET.rename(lambda label: label.replace("S-", "T")).to_csv("sheet.csv")
    status, _, err = run(f"{table} --samples sheet.csv --by status")
    assert status and "'T00'" in err and "Spell them alike" in err


def test_a_sample_may_be_ignored(run):
    _, out, err = run("columns.tsv --samples sheet.csv --by status --ignore S-03")
    assert "S-03" not in err
    assert_same(out, ebhcc.compare_outcomes(GENES.drop("S-03"), SHEET.status))


def test_what_is_refused(run):
    SHEET.rename({"S-03": "S-04"}).to_csv("twice.csv")
    ANNOTATED.assign(**{"S-05": [1.5, np.nan] * 20}).to_csv("gaps.csv")
    for line, words in [
        ("columns.tsv --by status", "--samples"),
        ("columns.tsv --samples twice.csv --by status", "'S-04' more than once"),
        ("gaps.csv --samples sheet.csv --by status", "line 3"),
        ("wide.csv --by batch --factor batch", "3 groups"),
        ("rows.csv --samples sheet.csv", "needs --by"),
        ("wide.csv --by age --adjust age", "adjust"),
        ("rows.csv --samples sheet.csv --by status --output sheet.csv", "already an input"),
    ]:
        status, _, err = run(line)
        assert status and words in err, err
    assert len(json.loads(run("gaps.csv --samples sheet.csv --by status --nan-policy omit")[1])["hypotheses"]) == 40
