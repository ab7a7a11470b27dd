"""The tables in data/: complete, within their bounds, and what the code gives today."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ebhcc import load_study, run_study

SIZES = {
    "z": (44, 1000),
    "t": (40, 1000),
    "marginal": (44, 1000),
    "outliers": (36, 1000),
    "nslm": (10, 100),
    "knockoffs": (12, 50),
}


@pytest.mark.parametrize("name", SIZES)
def test_the_whole_grid_is_stored(name):
    table, (cells, reps) = load_study(name), SIZES[name]
    for method in ["ebh", "guided", "knockoff" if name == "knockoffs" else "cc"]:
        assert np.sum((table.method == method) & (table.replications >= reps)) >= cells
    assert table.fdr_bound[table.method.isin(["cc-hybrid", "cc-unpruned"])].isna().all()


def test_the_knockoff_table_has_the_papers_grid():
    table = load_study("knockoffs")
    for method in "knockoff", "ebh", "crt", "bh-crt":
        assert table[table.method == method].replications.tolist() == [100] * 96
    for method in "cc-accurate", "cc-authors":
        assert len(table.query(f"method == '{method}' and signals == 9 and copies == 10 and replications >= 30")) == 16
    assert table.fdr_bound[table.method.isin(["bh-crt", "cc-accurate", "cc-authors"])].isna().all()


def test_every_guarantee_holds():
    rows = pd.concat(map(load_study, SIZES)).dropna(subset="fdr_bound")
    allowance = stats.norm.isf(0.01 / len(rows))  # Bonferroni, since the cells share their random numbers
    assert len(rows) > 700 and (rows.fdr <= rows.fdr_bound + allowance * rows.fdr_se).all()


@pytest.mark.simulation
@pytest.mark.parametrize(
    "name, reps, only",
    [
        ("z", 300, {"signal": 3, "effect": [1, "correct"]}),
        ("t", 300, {"rho": -0.9, "signal": 4}),
        ("marginal", 300, {"signal": 3.5, "effect": 2}),
        ("outliers", 100, {"share": 0.2, "signal": 2.5}),
        ("nslm", 5, {"group": "treated", "alpha": 0.5, "method": ["guided", "wcs-hete"]}),
        ("knockoffs", 10, {"signals": 9, "amplitude": 6}),
    ],
)
def test_fresh_data_agree_with_the_stored_values(name, reps, only, data_folder):
    if name == "nslm":
        data_folder("nslm")
    fresh = run_study(name, reps=reps, seed=1, only=only)
    both = fresh.merge(load_study(name), on=list(fresh.loc[:, :"method"].columns), suffixes=("", "_stored"))
    assert len(both) == len(fresh)
    for measure in ["discoveries"] if name == "nslm" else ["power", "fdr", "discoveries"]:
        # A short run can miss a rare outcome and so understate its error; the stored run then knows better.
        error = both[f"{measure}_se_stored"]
        own = np.maximum(both[f"{measure}_se"], error * np.sqrt(both.replications_stored / reps))
        assert (abs(both[measure] - both[f"{measure}_stored"]) <= 4 * np.hypot(own, error)).all()


def test_the_stored_seed_gives_the_stored_row():
    fresh = run_study("z", only={"signal": 2.5, "effect": 2, "method": ["cc", "guided"]}).drop(columns="release")
    assert len(fresh.merge(load_study("z"))) == 2


def test_the_knockoff_checkpoint_holds_the_knockoff_table(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "data" / "knockoffs.sqlite", tmp_path)
    table, stored = run_study("knockoffs", reps=1, out=tmp_path), load_study("knockoffs")
    assert table.drop(columns="release").equals(stored.drop(columns="release")) and "cc-hybrid" in set(table.method)


@pytest.mark.parametrize(
    "name, cell, methods",
    [
        ("t", "df == 50 and rho == -0.9 and signal == 3", ["boosted-by", "dbh", "by", "bh"]),
        ("outliers", "share == 0.1 and signal == 3", ["guided", "wcs-hete", "ebh", "bh"]),
        (
            "knockoffs",
            "signals == 9 and amplitude == 6 and copies == 10 and h_kn == 1",
            ["crt", "knockoff", "bh-crt"],
        ),
        (
            "knockoffs",
            "signals == 25 and amplitude == 4 and copies == 10 and h_kn == 0.75",
            ["crt", "knockoff", "bh-crt"],
        ),
    ],
)
def test_the_front_page_quotes_the_stored_power(name, cell, methods):
    lines = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8").splitlines()
    power = load_study(name).query(cell).set_index("method").power[methods]
    quoted = [re.findall(r"\d\.\d\d+", line) for line in lines]
    assert any([f"{value:.{digits}f}" for value in power] in quoted for digits in (2, 3))


@pytest.mark.parametrize("name", ["z", "t"])
def test_a_released_checkpoint_resumes_with_the_methods_added_since(name, tmp_path):
    """tests/released/format1 was written by the first release. Never remake it."""
    shutil.copytree(Path(__file__).parents[1] / "released" / "format1", tmp_path, dirs_exist_ok=True)
    old = load_study(tmp_path / f"{name}.csv").drop(columns=["release", "definition"])
    table = run_study(name, reps=3, out=tmp_path, only={"signal": 3, "method": "boosted-by"})
    assert len(table.merge(old)) == len(old) and set(table.method) == {"ebh", "by", "boosted-by"}
    assert run_study(name, reps=5, out=tmp_path, only={"signal": 3}).equals(run_study(name, reps=5, only={"signal": 3}))


def test_the_released_knockoff_checkpoint_resumes_and_keeps_its_rows(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "released" / "format1", tmp_path, dirs_exist_ok=True)
    old = load_study(tmp_path / "knockoffs.csv").drop(columns=["release", "definition"])
    cell = {"signals": 9, "amplitude": 6}
    table = run_study("knockoffs", reps=2, out=tmp_path, only=cell)
    assert len(table.merge(old)) == len(old) == len(table) - 2 and {"crt", "bh-crt"} <= set(table.method)
    fresh = run_study("knockoffs", reps=50, only=cell | {"method": "knockoff"})
    assert len(fresh.merge(old)) == 1
