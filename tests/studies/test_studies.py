"""The runner: its arithmetic, its workers, and what it stores."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from collections import namedtuple
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import ebhcc
from ebhcc import Study, load_study, run_study

EBHCC = Path(sys.executable).with_name("ebhcc")


def toy(alpha=0.2, **options):
    """Its functions are local, so that they travel to the workers whole."""

    def draw(rng, signal):
        truth = np.arange(12) < 4
        return stats.norm.sf(signal * truth + rng.normal(size=12)), truth

    methods = {
        "by": partial(ebhcc.bh, alpha=alpha, method="by"),
        "coin": lambda p, rng, level: p < level * np.random.default_rng(rng).random(),
    }
    return Study("toy", {"signal": [1, 2.5], "level": [0.1, 0.5]}, draw, methods, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stored(path):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
        return database.execute("SELECT count(*) FROM outcomes").fetchone()[0]
    return 0


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_the_table_is_the_mean_of_what_the_methods_saw():
    seen = {"low": [], "high": []}

    def method(data, name, cut):
        seen[name].append(data)
        return data > cut

    truth = np.arange(10) < 3
    methods = {"low": partial(method, name="low", cut=1), "high": partial(method, name="high", cut=2)}
    table = run_study(Study("plain", {}, lambda rng: (rng.normal(size=10) + 2 * truth, truth), methods), reps=200)
    assert np.array_equal(seen["low"], seen["high"]) and len(np.unique(seen["low"], axis=0)) == 200
    for row, rejected in zip(table.itertuples(), [np.array(seen["low"]) > cut for cut in (1, 2)], strict=True):
        count = rejected.sum(axis=1)
        plain = rejected[:, :3].mean(axis=1), rejected[:, 3:].sum(axis=1) / count.clip(min=1), count
        assert np.allclose([row.power, row.fdr, row.discoveries], np.mean(plain, axis=1))
        assert np.allclose([row.power_se, row.fdr_se, row.discoveries_se], stats.sem(plain, axis=1))
        assert row.replications == 200 and np.isnan(row.fdr_bound)


@pytest.mark.slow
def test_workers_and_slices_do_not_change_the_table_and_the_seed_does():
    table = run_study(toy(), reps=150)
    assert table.equals(run_study(toy(), reps=150, n_jobs=2))
    assert len(table.merge(run_study(toy(), reps=150, only={"level": 0.5, "method": "coin"}))) == 2
    assert not np.any(table.power == run_study(toy(), reps=150, seed=1).power)
    assert (table.query("method == 'by'").fdr_bound == 0.2).all()


def test_more_replications_add_to_the_stored_ones(tmp_path):
    calls = []
    study = toy(version="1")
    counting = replace(study, generate=lambda rng, signal: calls.append(signal) or study.generate(rng, signal))
    run_study(counting, reps=10, out=tmp_path)
    table = run_study(counting, reps=25, out=tmp_path)
    assert len(calls) == 2 * 25 and table.equals(run_study(study, reps=25))
    assert run_study(counting, reps=5, out=tmp_path).equals(table) and len(calls) == 2 * 25
    assert_frame_equal(load_study(tmp_path / "toy.csv"), table, check_exact=True)


def test_gaps_are_filled_and_not_counted_before_that(tmp_path):
    whole = run_study(toy(), reps=20, out=tmp_path)
    (tmp_path / "toy.csv").unlink()
    with closing(sqlite3.connect(tmp_path / "toy.sqlite")) as database, database:
        database.execute("DELETE FROM outcomes WHERE replication IN (7, 8, 15)")
    assert run_study(toy(), reps=3, out=tmp_path).equals(run_study(toy(), reps=7))
    assert run_study(toy(), reps=20, out=tmp_path).equals(whole)


@pytest.mark.parametrize("lost", [None, "toy.csv", "toy.sqlite"])
@pytest.mark.parametrize(
    "study, seed",
    [
        (toy(), 1),
        (toy(alpha=0.1), 0),
        (toy(version="2"), 0),
        (replace(toy(), grid={"signal": [1, 3], "level": [0.1, 0.5]}), 0),
        (replace(toy(), methods=dict(reversed(toy().methods.items()))), 0),
        (replace(toy(), generate=lambda rng, signal: (rng.random(12), None)), 0),
    ],
)
def test_another_study_is_refused_and_nothing_is_touched(tmp_path, study, seed, lost):
    run_study(toy(), reps=3, out=tmp_path)
    if lost:
        (tmp_path / lost).unlink()
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"toy\.(csv|sqlite) was made with .* another folder"):
        run_study(study, reps=5, seed=seed, out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["toy.csv", "toy.sqlite"])
def test_a_strangers_file_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("my,own\nwork,of years\n" * 50)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="another folder"):
        run_study(toy(), reps=2, out=tmp_path)
    assert contents(tmp_path) == before


def test_a_table_without_its_checkpoint_is_never_made_poorer(tmp_path):
    table = run_study(toy(), reps=10, out=tmp_path)
    (tmp_path / "toy.sqlite").unlink()
    for options in {"reps": 9}, {"reps": 10, "only": {"signal": 1}}:
        with pytest.raises(ValueError, match="rests on replications"):
            run_study(toy(), out=tmp_path, **options)
    assert run_study(toy(), reps=10, out=tmp_path).equals(table)


def test_a_later_format_is_refused(tmp_path):
    run_study(toy(), reps=2, out=tmp_path).assign(format=2).to_csv(tmp_path / "toy.csv", index=False)
    with pytest.raises(ValueError, match=r"format 2.*Upgrade"):
        load_study(tmp_path / "toy.csv")
    (tmp_path / "toy.csv").unlink()
    with closing(sqlite3.connect(tmp_path / "toy.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(ValueError, match=r"format 2.*Upgrade"):
        run_study(toy(), reps=2, out=tmp_path)


def test_files_of_format_1_open_and_resume(tmp_path):
    """tests/released/format1 was written by the first release. Never remake it."""
    shutil.copytree(Path(__file__).parents[1] / "released" / "format1", tmp_path, dirs_exist_ok=True)
    old, study = load_study(tmp_path / "toy.csv").drop(columns="release"), toy(version="1")
    assert_frame_equal(
        run_study(replace(study, generate=lambda rng, signal: 1 / 0), reps=5, out=tmp_path)[old.columns], old
    )
    assert run_study(study, reps=8, out=tmp_path).equals(run_study(study, reps=8))


def test_a_failure_says_where_and_keeps_what_was_done(tmp_path):
    study = toy(version="1")
    failing = replace(study, generate=lambda rng, signal: study.generate(rng, signal + 0 / (signal - 2.5)))
    with pytest.raises(ZeroDivisionError, match=r"'generate', replication 0 .* 2\.5"):
        run_study(failing, reps=4, out=tmp_path)
    assert stored(tmp_path / "toy.sqlite") > 0 and run_study(study, reps=4, out=tmp_path).equals(
        run_study(study, reps=4)
    )


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: run_study("zz"), "study is 'zz'. Choose one of 'z'"),
        (lambda: run_study(toy(), reps=0), "reps is 0"),
        (lambda: run_study(toy(), seed=-1), "seed is -1"),
        (lambda: run_study(toy(), only={"signal": 7}), "no signal 7. Choose from 1, 2.5"),
        (lambda: run_study("t", only={"df": 5, "signal": 1}), "No cell"),
        (lambda: replace(toy(), name="../up"), "names a file"),
        (lambda: replace(toy(), grid={"sgnal": 1}), "No function has an argument 'sgnal'"),
        (lambda: replace(toy(), grid={"signal": [np.eye(2)]}), "finite numbers or text"),
        (lambda: replace(toy(), grid={"power": 1}), "cannot be called 'power'"),
        (lambda: run_study(replace(toy(), methods={"positions": lambda p, level: [0, 1]})), "True or False"),
        (lambda: load_study("nowhere.csv"), "no file nowhere.csv"),
        (lambda: ebhcc.plot_study(load_study("t"), "signal"), "Keep one value of 'rho', 'df'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        call()


@pytest.mark.slow
def test_a_killed_run_resumes_and_leaves_no_worker_behind(tmp_path):
    expected = run_study("z", reps=700, only={"effect": 3, "signal": [2, 3]})
    command = [EBHCC, "study", "z", "--reps", "700", "--only", "effect=3", "--only", "signal=2,3", "--out", tmp_path]
    with subprocess.Popen([*command, "--jobs", "2"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: stored(tmp_path / "z.sqlite") > 100)
        workers = psutil.Process(process.pid).children()
        process.kill()
    assert len(workers) >= 2 and not (tmp_path / "z.csv").exists()

    def gone(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(gone, workers)), 30)
    subprocess.run(command, check=True, capture_output=True)
    assert (tmp_path / "z.csv").read_text() == expected.to_csv(index=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_dask_cluster_gives_the_same_table_though_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    study, marker, parent = toy(version="1"), tmp_path / "killed", os.getpid()

    def fatal(rng, signal):
        """The first worker to draw after something has been stored dies on the spot."""
        time.sleep(0.01)
        with closing(sqlite3.connect(tmp_path / "toy.sqlite")) as database, suppress(FileExistsError):
            if database.execute("SELECT count(*) > 20 FROM outcomes").fetchone()[0] and os.getpid() != parent:
                marker.touch(exist_ok=False)
                os.kill(os.getpid(), kill)
        return study.generate(rng, signal)

    kill = signal.SIGKILL
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        table = run_study(replace(study, generate=fatal), reps=200, scheduler=cluster.scheduler_address, out=tmp_path)
        options = ["--reps", "4", "--only", "signal=3", "--scheduler", cluster.scheduler_address, "--out", tmp_path]
        subprocess.run([EBHCC, "study", "z", *options], check=True, capture_output=True)
    assert marker.exists() and table.equals(run_study(study, reps=200))
    assert (tmp_path / "z.csv").read_text() == run_study("z", reps=4, only={"signal": 3}).to_csv(index=False)


def test_the_truth_may_be_unknown():
    row = run_study(Study("blind", {}, lambda rng: ([99.0, 0.0], None), {"ebh": ebhcc.ebh}), reps=1).iloc[0]
    assert row.discoveries == 1 and pd.isna(row[["power", "fdr", "discoveries_se"]]).all()


def test_a_method_that_changes_its_data_harms_no_other():
    def vandal(p):
        p[:] = 1
        return p < 0.05

    study = replace(toy(), methods={"vandal": vandal, **toy().methods})
    assert_frame_equal(
        run_study(study, reps=20).query("method == 'by'").reset_index(drop=True),
        run_study(study, reps=20, only={"method": "by"}),
    )
    for wrap in namedtuple("Data", "p"), lambda p: [p]:
        methods = {"vandal": lambda data: vandal(data[0]), "cut": lambda data: data[0] < 0.05}
        study = Study("wrapped", {}, lambda rng, wrap=wrap: (wrap(np.zeros(3)), None), methods)
        assert run_study(study, reps=2).discoveries.tolist() == [0, 3]


@pytest.mark.parametrize(
    "source",
    [
        "def rule(p): return p < CUT",
        "class Rule:\n    cut = CUT\n    def __call__(self, p): return p < self.cut\nrule = Rule()",
        "class Rule:\n    @staticmethod\n    def of(p): return p < CUT\nrule = lambda p: Rule.of(p)",
        "import functools\n@functools.cache\ndef cut(): return CUT\nrule = lambda p: p < cut()",
    ],
)
def test_an_edit_to_a_users_module_is_noticed(source, tmp_path, monkeypatch):
    def run(cut):
        monkeypatch.setitem(sys.modules, "mine", mine := ModuleType("mine"))
        mine.__file__ = str(tmp_path / "mine.py")
        exec(source.replace("CUT", cut), vars(mine))
        return run_study(replace(toy(), methods={"own": lambda p, level: mine.rule(p)}), reps=3, out=tmp_path)

    assert_frame_equal(run("0.05"), run("0.05"))
    with pytest.raises(ValueError, match="other functions"):
        run("0.5")


def test_settings_that_look_like_numbers_come_back_as_they_were(tmp_path):
    grid = {"code": ["007", "1e3", ""], "level": [0.1 + 0.2, 1]}
    study = Study("codes", grid, lambda rng, code: (rng.random(5), None), {"cut": lambda p, level: p < level})
    assert_frame_equal(run_study(study, reps=2, out=tmp_path), load_study(tmp_path / "codes.csv"), check_exact=True)


def test_a_damaged_checkpoint_is_refused(tmp_path):
    run_study(toy(), reps=300, out=tmp_path)
    with (tmp_path / "toy.sqlite").open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * 4096)
    with pytest.raises(ValueError, match="cannot be used as a checkpoint"):
        run_study(toy(), reps=301, out=tmp_path)


def test_a_plot_never_joins_rows_that_do_not_belong_on_one_curve():
    table = run_study(toy(), reps=2)
    with pytest.raises(ValueError, match="Keep one value of 'level'"):
        ebhcc.plot_study(table.query("(signal == 1) == (level == 0.1)"), "signal")
    with pytest.raises(ValueError, match="several rows"):
        ebhcc.plot_study(pd.concat([table.query("level == 0.1")] * 2), "signal")
