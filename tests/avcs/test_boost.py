"""`boost` as its user meets it: members, mistakes, progress and interrupts."""

import io
import re
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
from oracles.problems import Independent

import ebhcc
from ebhcc import MonteCarlo

EVALUES = pd.Series({"strong": 100.0, "middling": 9.0, "zero": 0.0})


def problem(resample=lambda j, size, rng: np.ones((size, 3)), **members):
    return SimpleNamespace(**{"evalues": EVALUES, "resample": resample} | members)


def test_a_filter_spares_ebhs_set_and_a_zero_is_not_tested():
    assert ebhcc.boost(problem(), rng=0).status.tolist() == ["kept", "boosted", "untested"]
    filtered = ebhcc.boost(problem(filter=[False] * 3), rng=0)
    assert list(filtered.selected) == ["strong"] and not filtered.draws.any()


def test_no_hypotheses_and_infinite_evalues():
    assert ebhcc.boost(problem(evalues=[])).selected.size == 0
    infinite = problem(lambda j, size, rng: np.tile([np.inf, 1, 0], (size, 1)), evalues=[np.inf, 9, 0])
    assert ebhcc.boost(infinite, rng=0).selected.tolist() == [0, 1]


def test_a_resample_that_ties_with_the_data_counts_against_it():
    tied = problem(lambda j, size, rng: np.tile([100, 9 * (1 - 1e-13), 0], (size, 1)))
    assert ebhcc.boost(tied, rng=0).status[1] == "refused"


def test_labelled_draws_are_matched_by_label():
    reversed_columns = problem(lambda j, size, rng: pd.DataFrame({"middling": [1] * size, "strong": 100, "zero": 0}))
    assert ebhcc.boost(reversed_columns, rng=0).status[1] == "boosted"


def test_batches_are_bounded_and_follow_batch_size():
    asked = []

    def resample(j, size, rng):
        asked.append(size)
        return np.zeros((size, 3))

    ebhcc.boost(problem(resample), calibration=MonteCarlo(batch_size=100, max_draws=250))
    assert asked == [100, 100, 50]
    ebhcc.boost(problem(resample), calibration=MonteCarlo(max_draws=10**6))
    assert sum(asked) == 10**6 + 250 and max(asked) < 10**5


def test_the_draws_are_not_the_users_own_stream():
    seen = []
    ebhcc.boost(problem(lambda j, size, rng: seen.append(rng.random()) or np.ones((size, 3))), rng=0)
    own = np.random.default_rng(0)
    assert not set(seen) & {*own.random(10_000), *(child.random() for child in own.spawn(5))}


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    ("resample", "message"),
    [
        (lambda j, size, rng: np.ones((3, size)), "is (3, 64). It must be (64, 3)"),
        (lambda j, size, rng: np.ones(size), "is (64,)"),
        (lambda j, size, rng: None, "is ()"),
        (lambda j, size, rng: np.tile([1, 1, np.nan], (size, 1)), "column 'zero' is nan"),
        (lambda j, size, rng: np.tile([1, -1, 1], (size, 1)), "column 'middling' is -1"),
        (lambda j, size, rng: (np.ones((size, 3)), np.ones(size)), "is a tuple"),
    ],
)
def test_a_bad_resample_names_the_hypothesis(resample, message, n_jobs):
    with pytest.raises(ValueError, match=f"hypothesis 'middling'.*{re.escape(message)}"):
        ebhcc.boost(problem(resample), n_jobs=n_jobs)


def test_an_exception_in_resample_names_the_hypothesis():
    with pytest.raises(ZeroDivisionError, match="hypothesis 'middling'"):
        ebhcc.boost(problem(lambda j, size, rng: 1 / 0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ebhcc.boost(EVALUES), "problem needs an attribute `evalues`"),
        (lambda: ebhcc.boost(problem(evalues=[1, np.nan, 1])), "problem.evalues[1] is nan"),
        (lambda: ebhcc.boost(problem(budgets=[1, 0, 1])), "problem.budgets[1] is 0.0"),
        (lambda: ebhcc.boost(problem(filter=[0, 2])), "problem.filter has 2 entries"),
        (lambda: ebhcc.boost(problem(filter=[0, 1, 2])), "problem.filter[2] is 2.0"),
        (lambda: ebhcc.boost(problem(filter=lambda: True)), "problem.filter is <function"),
        (lambda: ebhcc.boost(problem(auxiliary=[3, 2, 1])), "must return a pair"),
        (lambda: ebhcc.boost(problem(), calibration="hedged"), "calibration is 'hedged'"),
        (lambda: ebhcc.boost(problem(), rng=-1), "rng is -1"),
        (lambda: ebhcc.boost(problem(), rng="seed"), "rng is 'seed'"),
        (lambda: ebhcc.boost(problem(), alpha_cc=1.1), "alpha_cc is 1.1"),
        (lambda: MonteCarlo(error=0), "error is 0"),
        (lambda: MonteCarlo(bound="clt"), "bound is 'clt'"),
        (lambda: MonteCarlo(max_draws=0), "max_draws is 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        call()


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_a_bar_on_a_terminal_and_lines_in_a_log(monkeypatch, terminal):
    for name in "BAR_AFTER", "LINE_AFTER":
        monkeypatch.setattr(f"ebhcc.core.runtime.parallel.{name}", 0.0)
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    ebhcc.boost(Independent(np.zeros(3)), calibration=MonteCarlo(max_draws=1))
    assert "Calibrating" in screen.getvalue() and ("|" in screen.getvalue()) == terminal


ENDLESS = """
import os, pathlib, signal, sys, threading, time
import joblib, numpy as np, ebhcc

class Endless:
    evalues = [1.0] * 6

    def resample(self, j, size, rng):
        pathlib.Path(folder, f"{os.getpid()}-{j}").write_text(str(time.time()))
        time.sleep(0.02)
        return np.zeros((size, 6))

folder, backend, n_jobs = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with joblib.parallel_config(backend=backend):
        ebhcc.boost(Endless(), calibration=ebhcc.MonteCarlo(max_draws=10**15, batch_size=1), n_jobs=int(n_jobs))
except KeyboardInterrupt:
    print("interrupted", flush=True)
    sys.stdin.read()  # stay alive, as a notebook's kernel does
"""


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("loky", 2), ("threading", 2)])
def test_an_interrupt_stops_the_workers(tmp_path, backend, n_jobs):
    def activity():
        return {path.name: path.stat().st_mtime_ns for path in tmp_path.iterdir()}

    command = [sys.executable, "-c", ENDLESS, tmp_path, backend, str(n_jobs)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            while len(activity()) < n_jobs and process.poll() is None:
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            assert process.stdout.readline() == "interrupted\n"
            time.sleep(0.5)
            before = activity()
            time.sleep(1)
            assert activity() == before
        finally:
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
            process.kill()
