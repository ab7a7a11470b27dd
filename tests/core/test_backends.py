"""joblib's `multiprocessing` backend, which returns no generator and pickles no lambda."""

from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest

import ebhcc

# Python warns when it forks a process that has threads, and forking is what this backend does.
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


def boosted(n_jobs):
    evalues = np.linspace(1, 1.999, 12)
    problem = SimpleNamespace(
        evalues=evalues,
        budgets=1,
        resample=lambda j, size, rng: np.where(np.arange(12) == j, rng.uniform(0, 2, size=(size, 1)), evalues),
    )
    return ebhcc.boost(problem, rng=0, n_jobs=n_jobs).to_frame()


def studied(n_jobs):
    study = ebhcc.Study(
        "toy",
        {"signal": [2, 6]},
        lambda rng, signal: (rng.uniform(size=8) ** np.repeat([signal, 1], 4), np.arange(8) < 4),
        {"bh": lambda p: ebhcc.bh(p, alpha=0.2)},
    )
    return ebhcc.run_study(study, reps=40, n_jobs=n_jobs)


@pytest.mark.slow
@pytest.mark.parametrize("run", [boosted, studied])
@pytest.mark.parametrize(("n_jobs", "configured"), [(None, {}), (2, {}), (None, {"n_jobs": 2})])
def test_the_answer_is_that_of_one_process(run, n_jobs, configured):
    expected = run(1)
    with joblib.parallel_config(backend="multiprocessing", **configured):
        pd.testing.assert_frame_equal(run(n_jobs), expected)
