"""What a user's type checker makes of the public signatures."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import numpy as np, pandas as pd, polars as pl
from scipy import sparse
import ebhcc

frame, named = pl.DataFrame({"a": [1.0]}), {"a": 1.0}
ebhcc.ztest(named, pd.DataFrame(), effect=named, method="boosted-by", alternative="less")
ebhcc.ttest([1.0, None], 9, sparse.eye_array(2), nan_policy="omit")
ebhcc.ztest(frame["a"], lambda j: np.ones(1))
ebhcc.lmtest(frame.lazy(), named)
ebhcc.knockoff_select({"a": [1.0]}, ["yes"], cov=frame, mean=named, family="binomial", holdout=(frame, named))
ebhcc.conformal_select(named, pd.Series([1.0]), calib_weights=named, test_weights=frame["a"])
ebhcc.bh(frame), ebhcc.ebh(named), ebhcc.p_to_e(named)
groups: ebhcc.GroupResult = ebhcc.compare_groups(frame, "a", "b", family="binomial")
graph: ebhcc.GraphResult = ebhcc.graph_test({"a": [1.0]})
edges: pd.DataFrame = graph.edges
# Each of these must be an error, or its comment is reported as unused.
ebhcc.ztest(named, frame, method="boosted")  # type: ignore[arg-type]
ebhcc.model_test("y ~ x", frame, alternative="two.sided")  # type: ignore[arg-type]
ebhcc.compare_groups(frame, "a", "b", family="poisson")  # type: ignore[arg-type]
ebhcc.bh(named, method="ebh")  # type: ignore[arg-type]
"""


@pytest.mark.slow
def test_real_inputs_pass_and_misspelt_options_fail():
    command = [sys.executable, "-m", "mypy", "-c", PROGRAM, "--config-file", "", "--warn-unused-ignores"]
    options = ["--ignore-missing-imports", "--follow-imports", "silent", "--cache-dir", ".mypy_cache/users"]
    done = subprocess.run([*command, *options], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
