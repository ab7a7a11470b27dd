"""Neither a column's place nor its name decides what is tested, apart from the names of labels."""

import json
from contextlib import redirect_stdout
from io import BytesIO, TextIOWrapper
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ebhcc.tools.commands import main

RNG, ROWS = np.random.default_rng(0), 40
SAMPLES = [f"s{k}" for k in range(ROWS)]
WHOLE = ["patient_satisfaction", "animal_naming", "rep_max", "key", "sd", "total", "n", "lipid"]
MEASURED = pd.DataFrame(RNG.integers(1, 30, (ROWS, len(WHOLE))), columns=WHOLE).assign(
    distinct=RNG.permutation(ROWS) * 7, mean=RNG.normal(size=ROWS), p=RNG.random(ROWS)
)
LABELS = pd.DataFrame({"id": 100 + RNG.permutation(ROWS), "sample_id": 900 - np.arange(ROWS), "tube": SAMPLES})
TABLE = pd.concat([MEASURED, LABELS], axis=1).assign(y=RNG.integers(0, 2, ROWS))
COMMANDS = {
    "outcomes": "outcomes {} --by y --method by",
    "a sample sheet": "outcomes {} --samples {sheet} --by arm --ignore y --method by",
    "lm": "lm {} --response y --method by",
    "model": "model {} --formula y~. --method by",
    "knockoffs": "knockoffs {} --response y --design fixed-x --method knockoff --seed 0",
    "graph": "graph {} --ignore y --method by",
}


def hypotheses(line, table):
    with TemporaryDirectory() as folder, redirect_stdout(TextIOWrapper(out := BytesIO(), "utf-8")):
        table.to_csv(path := Path(folder, "table.csv"), index=False)
        pd.DataFrame({"specimen": SAMPLES, "arm": TABLE.y}).to_csv(sheet := Path(folder, "sheet.csv"), index=False)
        assert main([*(word.format(path, sheet=sheet) for word in line.split()), "--format", "json"]) == 0
        return json.loads(out.getvalue())["hypotheses"]


@pytest.mark.parametrize("command", COMMANDS)
@settings(max_examples=8)
@given(order=st.permutations(TABLE.columns.tolist()), renamed=st.sets(st.sampled_from([*MEASURED, "tube"])))
def test_the_measurements_are_tested(command, order, renamed):
    neutral = {name: f"c{k}" for k, name in enumerate(sorted(renamed))}
    rows = hypotheses(COMMANDS[command], TABLE[order].rename(columns=neutral))
    tested = sorted(sorted(row["label"].split(" -- ")) for row in rows)
    names = sorted(neutral.get(name, name) for name in MEASURED)
    assert tested == ([[a, b] for a in names for b in names if a < b] if command == "graph" else [[a] for a in names])


@pytest.mark.parametrize("command", ["bh", "ebh"])
@pytest.mark.parametrize("labels", [SAMPLES, LABELS.id, range(ROWS)], ids=["text", "numbers", "a count"])
def test_the_one_column_of_evidence_is_found_in_either_place(command, labels):
    table, name = pd.DataFrame({"a": labels, "b": MEASURED.p}), "pvalue" if command == "bh" else "evalue"
    for order in ["a", "b"], ["b", "a"]:
        assert [row[name] for row in hypotheses(command + " {}", table[order])] == MEASURED.p.tolist()


def test_row_numbers_are_left_out_wherever_they_stand():
    table = MEASURED.assign(**{"Unnamed: 0": RNG.permutation(ROWS)})
    for given_table in table, table.iloc[:, ::-1]:
        assert len(hypotheses("lm {} --response p --method by", given_table)) == MEASURED.shape[1] - 1
