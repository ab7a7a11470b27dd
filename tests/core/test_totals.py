"""A row that is the sum of the others is refused, and comes back with the argument that the message names."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import ebhcc
from ebhcc.tools.commands import main

PLAIN = pd.DataFrame(np.random.default_rng(0).normal(5, 1, (40, 4)), columns=list("abcy"))
TABLE = pd.concat([PLAIN[:7], PLAIN.sum().to_frame().T, PLAIN[7:]], ignore_index=True)
X, Y, FORMULA = TABLE[list("abc")], TABLE.y, "y ~ a + b + c"
PVALUES = smf.ols(FORMULA, TABLE).fit().pvalues[1:].to_numpy()
REGRESSIONS = {
    "lmtest": lambda **more: ebhcc.lmtest(X, Y, **more).pvalues,
    "model_test": lambda **more: ebhcc.model_test(FORMULA, TABLE, **more).pvalues,
    "graph_test": lambda **more: ebhcc.graph_test(TABLE, **more).pvalues[[2, 4, 5]],
}
FIXED = {"design": "fixed-x", "method": "knockoff", "rng": 0}
SELECTIONS = {
    "knockoff_select": lambda **more: ebhcc.knockoff_select(X, Y, **FIXED, **more),
    "holdout": lambda **more: ebhcc.knockoff_select(X[8:] + 1, Y[8:], holdout=(X, Y), **FIXED, **more),
    "KnockoffSelector": lambda **more: ebhcc.KnockoffSelector(**FIXED, **more).fit(X, Y).result_,
}


@pytest.mark.parametrize("name", REGRESSIONS | SELECTIONS)
def test_the_refusal_names_the_row_and_the_argument(name):
    call = (REGRESSIONS | SELECTIONS)[name]
    with pytest.raises(ValueError, match=r"Row 7 .* all_rows=True"):
        call()
    with pytest.raises(TypeError, match="all_rows is 'no'"):
        call(all_rows="no")


@pytest.mark.parametrize("name", REGRESSIONS)
def test_the_row_that_is_kept_counts(name):
    assert REGRESSIONS[name](all_rows=True) == pytest.approx(PVALUES, rel=1e-6)


@pytest.mark.parametrize("name", SELECTIONS)
def test_features_are_selected_with_the_row(name):
    assert SELECTIONS[name](all_rows=True).rejected.size == 3


@pytest.mark.parametrize(
    "words",
    [
        ["lm", "--response", "y"],
        ["model", "--formula", FORMULA],
        ["graph"],
        ["knockoffs", "--response", "y", "--design", "fixed-x", "--method", "knockoff"],
    ],
    ids=lambda words: words[0],
)
def test_the_command_line_names_its_flag(words, tmp_path, capsys):
    TABLE.to_csv(path := tmp_path / "table.csv", index=False)
    line = [*words, str(path), "--format", "json"]
    assert main(line) and "--all-rows" in capsys.readouterr().err
    assert not main([*line, "--all-rows"]) and json.loads(capsys.readouterr().out)
