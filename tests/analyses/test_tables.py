"""Ordinary tables are not taken for totals, any library's columns are read, and large requests say so."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import ebhcc
from ebhcc.analyses.graphs.precision import share_notes
from ebhcc.core.inputs.tables import plain_column
from ebhcc.core.inputs.totals import count_summary, measured_summary
from ebhcc.core.runtime import memory, parallel

RNG = np.random.default_rng(0)
TABLE = {"g": list("abc") * 10, "x": RNG.integers(0, 99, 30).tolist(), "y": RNG.normal(size=30).tolist()}


def test_small_counts_that_add_up_are_data():
    rng, matches = np.random.default_rng(0), 0
    for _ in range(3000):
        k, rows = rng.integers(3, 5), rng.choice([1, 3])
        trials, codes = rng.choice([5, 10, 20], k * rows), np.arange(k * rows) % k
        found = count_summary(1.0 * rng.binomial(trials, 0.3), 1.0 * trials, codes, list("abcd"))
        assert found is None or found.verdict == "possible"
        matches += found is not None
    assert matches > 20
    table = {"g": list("abc"), "x": [0, 9, 9], "n": [10, 10, 20]}
    result = ebhcc.compare_groups(table, "x", "g", family="binomial", trials="n", method="by")
    assert len(result.labels) == 3 and "b - a" in result.selected and "taken as data" in " ".join(result.notes)


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_ordinary_measurements_are_seldom_taken_for_summaries(decimals):
    rng, layouts, alarms = np.random.default_rng(0), [[4, 4, 1], [6, 6, 1, 1], [4, 4], [5, 5, 5]], 0
    for k in range(1000):
        codes = np.repeat(np.arange(len(sizes := layouts[k % 4])), sizes)
        y = rng.normal(rng.choice([0, 2, 50]), 2, codes.size).round(decimals)
        alarms += measured_summary(y, codes, list("abcd")) is not None
    assert alarms <= 1 + 3 * np.sqrt(1)  # a rate of 0.001


def test_groups_and_knockoffs_agree_on_the_success():
    X = np.random.default_rng(0).normal(size=(60, 3))
    y = np.where(X[:, 0] > 0, "cured", "not cured")
    rates = ebhcc.compare_groups({"g": X[:, 0] > 0, "y": y}, "y", "g", family="binomial", method="by")
    features = ebhcc.knockoff_select(X, y, cov=np.eye(3), family="binomial", method="knockoff", rng=0)
    note = "'cured' counts as a success, and 'not cured' as a failure."
    assert note in rates.notes and note in features.notes and rates.to_frame().estimate.iloc[0] == 1


def other_table(kind):
    if kind == "Int128":
        return pl.DataFrame(TABLE).cast({"x": pl.Int128})
    if kind == "string categories":
        return pd.DataFrame(TABLE).astype({"g": "string"}).astype({"g": "category"})
    pa = pytest.importorskip("pyarrow")
    table = pa.table(TABLE | {"g": pa.array(TABLE["g"], pa.string_view())})
    return table if kind == "string_view" else table.to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize("kind", ["Int128", "string categories", "string_view", "string_view in pandas"])
def test_rarer_types_of_column(kind):
    for call in (
        lambda data: ebhcc.compare_groups(data, "y", "g", adjust="x", method="by"),
        lambda data: ebhcc.model_test("y ~ g + x", data, method="by"),
    ):
        np.testing.assert_allclose(call(other_table(kind)).pvalues, call(TABLE).pvalues)
    assert plain_column(pd.Series(["b", None], dtype="string").astype("category")).isna().tolist() == [False, True]


@pytest.mark.parametrize(("whole", "decimals", "d"), [(1, 2, 5), (100, 0, 5), (100, 1, 20), (24, 2, 4)])
def test_shares_are_tied_by_their_sum(whole, decimals, d):
    rng = np.random.default_rng(0)
    amounts = rng.gamma(4, size=(200, d))
    shares = whole * amounts / amounts.sum(axis=1, keepdims=True)
    with pytest.raises(ValueError, match="sum itself ties them"):
        ebhcc.graph_test(shares)
    assert share_notes(shares.round(decimals), pd.RangeIndex(d))
    assert not share_notes(amounts * whole / (4 * d), pd.RangeIndex(d))
    assert share_notes(np.c_[shares.round(decimals), rng.normal(size=200)], pd.RangeIndex(d + 1))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_large_requests_are_refused_under_ulimit():
    program = """
import resource, numpy as np, psutil, pytest, ebhcc
calls = ebhcc.compare_groups, ebhcc.graph_test
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 3 * 10**8,) * 2)
with pytest.raises(MemoryError, match="5,000 groups.*GB is free under ulimit.*control"):
    calls[0]({"g": np.arange(10_000) // 2, "y": np.sin(np.arange(10_000))}, "y", "g")
with pytest.raises(MemoryError, match="graph of 20,000 variables.*GB.*fewer"):
    calls[1](np.broadcast_to(1.0, (20_001, 20_000)))
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/job/step", "job", ("max", "current", "")),
        ("4:memory:/gone", "memory", ("limit_in_bytes", "usage_in_bytes", "total_")),
    ],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, line, folder, names):
    (tmp_path / "own").write_text(f"{line}\n")
    (tmp_path / folder).mkdir()
    for name, text in (names[0], "500000000"), (names[1], "400000000"), ("stat", f"{names[2]}inactive_file 100000000"):
        (tmp_path / folder / f"memory.{name}").write_text(text)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_ALL_GROUPS", tmp_path)
    memory.check_memory(1.5e8, "This", "")
    with pytest.raises(MemoryError, match=r"0\.2 GB is free under the container's limit"):
        memory.check_memory(3e8, "This", "")


@pytest.mark.slow
@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize("kind", ["means", "rates", "graph"])
def test_long_work_shows_its_progress(monkeypatch, capsys, kind, watched):
    rng, g = np.random.default_rng(0), np.arange(300) // 2
    call = {
        "means": lambda: ebhcc.compare_groups({"g": g, "y": g / 15 + rng.normal(size=300)}, "y", "g"),
        "rates": lambda: ebhcc.compare_groups(
            {"g": range(30), "x": 30 + 2 * np.arange(30), "n": [200] * 30}, "x", "g", family="binomial", trials="n"
        ),
        "graph": lambda: ebhcc.graph_test(rng.normal(size=(150, 60)).cumsum(axis=1), alpha=0.5),
    }[kind]
    monkeypatch.setattr(parallel, "_is_watched", lambda: watched)
    monkeypatch.setattr(parallel, "BAR_AFTER", 0)
    monkeypatch.setattr(parallel, "LINE_AFTER", 0)
    call()
    err = capsys.readouterr().err
    assert "Calibrating" in err and "%" in err and ("|" in err) == watched


@pytest.mark.slow
def test_a_small_ztest_loads_no_progress_bar():
    program = "import sys, ebhcc; ebhcc.ztest([2.7, -2.4], [[1, 0.5], [0.5, 1]]); assert 'tqdm' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)
