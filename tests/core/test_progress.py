"""Long work says how far it is, in a log too, and stops when nobody waits for it."""

import threading
from concurrent.futures import CancelledError
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

import ebhcc
from ebhcc.core.runtime import parallel
from ebhcc.core.runtime.parallel import run_tasks


@pytest.fixture
def clock(monkeypatch):
    """Stands still until a test sets `now`."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(parallel, "time", clock)
    monkeypatch.setattr(parallel, "_is_watched", lambda: False)
    return clock


def steps(clock, label="Counting", threads=True):
    """One task, of a hundred steps of a second."""

    def task(_, report):
        for step in range(100):
            clock.now = step
            report(step / 100)

    run_tasks(task, [None], label, threads=threads)


@pytest.mark.parametrize("threads", [True, False])
def test_a_single_task_writes_after_ten_seconds_and_then_every_half_minute(clock, capsys, threads):
    steps(clock, threads=threads)
    lines = [f"ebhcc: Counting: {done}% done, about {100 - done} s left." for done in (10, 40, 70)]
    assert capsys.readouterr().err.splitlines() == lines


def test_quick_unnamed_or_silenced_work_says_nothing(clock, capsys, monkeypatch):
    run_tasks(lambda task, _: task, range(50), "Counting")
    steps(clock, label=None)
    monkeypatch.setenv("TQDM_DISABLE", "1")
    steps(clock)
    assert not capsys.readouterr().err


def test_an_error_stops_a_running_thread_at_its_next_report():
    started, stopped = threading.Event(), []

    def task(number, report):
        if number == 0:
            started.wait()
            raise KeyError
        started.set()
        with pytest.raises(CancelledError):
            while True:
                report(0.5)
        stopped.append(number)

    with pytest.raises(KeyError):
        run_tasks(task, range(2), None, n_jobs=2)
    assert stopped == [1]


def two_arms(rng, method):
    data = {"g": np.arange(60) % 2, "y": rng.normal(size=60) + 2 * (np.arange(60) % 2)}
    ebhcc.compare_groups(data, "y", "g", family="rank", method=method, rng=0)


ONE_CELL = {"signal": 6, "effect": 3, "method": "ebh"}
CALLS = {
    "one rank test": (lambda rng: two_arms(rng, "boosted-by"), "Dealing 1 comparison:"),
    "one permutation p-value": (lambda rng: two_arms(rng, "by"), "Dealing 1 comparison:"),
    "outcomes": (lambda rng: ebhcc.compare_outcomes(rng.normal(0.6, size=(20, 600))), "of 600 outcomes:"),
    "a study": (lambda _: ebhcc.run_study("z", reps=60, only=ONE_CELL), "ebhcc: z:"),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_long_call_speaks_in_a_log(clock, capsys, name):
    clock.monotonic = count(step=10).__next__
    call, words = CALLS[name]
    call(np.random.default_rng(0))
    assert words in capsys.readouterr().err
