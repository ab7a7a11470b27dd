"""A table of estimates keeps them, and their standard errors, on its way through `ztest` and `ttest`."""

import json

import numpy as np
import pytest

from ebhcc.tools.commands import main

# In another order than the tables, so that the columns must follow the labels.
CORRELATIONS = ",c,a,b\nc,1,0,0\na,0,1,0.2\nb,0,0.2,1\n"
COVARIANCE = ",c,a,b\nc,16,0,0\na,0,4,0.1\nb,0,0.1,0.25\n"
ESTIMATES = "term,estimate,se\na,9,2\nb,-0.25,0.5\nc,1,4\n"


@pytest.fixture(params=["ztest", "ttest --df 30"])
def run(request, tmp_path, capsys):
    def output(table, cov, *options):
        (tmp_path / "table.csv").write_text(table)
        (tmp_path / "cov.csv").write_text(cov)
        files = [str(tmp_path / "table.csv"), "--cov", str(tmp_path / "cov.csv")]
        assert main([*request.param.split(), *files, *options]) == 0
        return capsys.readouterr().out

    return output


@pytest.mark.parametrize(
    ("table", "cov", "estimates", "errors"),
    [
        (ESTIMATES, CORRELATIONS, [9, -0.25, 1], [2, 0.5, 4]),
        ("term,estimate\na,9\nb,-0.25\nc,1\n", COVARIANCE, [9, -0.25, 1], [2, 0.5, 4]),
        ("SNP,OR,SE\na,2,0.1\nb,0.5,0.5\nc,1,4\n", CORRELATIONS, [np.log(2), -np.log(2), 0], [0.1, 0.5, 4]),
        (ESTIMATES.replace("-0.25", "NA"), CORRELATIONS, [9, None, 1], [2, 0.5, 4]),
    ],
    ids=["the table's errors", "the covariance's", "odds ratios", "a gap"],
)
def test_the_rows_have_what_was_divided(run, table, cov, estimates, errors):
    rows = json.loads(run(table, cov, "--format", "json", "--nan-policy", "omit"))["hypotheses"]
    assert [row["label"] for row in rows] == ["a", "b", "c"]
    assert [row["estimate"] for row in rows] == pytest.approx(estimates)
    assert [row["se"] for row in rows] == pytest.approx(errors)


def test_the_printed_table_shows_them(run):
    lines = [line.split()[:4] for line in run(ESTIMATES, CORRELATIONS).splitlines()]
    assert lines[lines.index(["estimate", "se", "statistic", "pvalue"]) + 1] == ["a", "9", "2", "4.5"]


def test_statistics_get_no_estimate(run):
    rows = json.loads(run("term,statistic\na,4\nb,-1\nc,1\n", CORRELATIONS, "--format", "json"))["hypotheses"]
    assert not {"estimate", "se"} & set(rows[0])
