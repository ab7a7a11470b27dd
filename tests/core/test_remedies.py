"""Every remedy that a message names keeps the FDR on the data that it is named for."""

import numpy as np
import pytest
from oracles.designs import outcomes
from oracles.remedies import REMEDIES, remedied

RUNS = 150


@pytest.mark.simulation
@pytest.mark.parametrize("name", REMEDIES)
def test_a_remedy_is_named_and_keeps_the_fdr(name):
    (design, words, _), rng = REMEDIES[name], np.random.default_rng(0)
    advice = [note for _ in range(20) for note in design(rng)().notes if note.startswith("What to do")]
    assert len(advice) >= 10 and np.mean([words in each for each in advice]) >= 0.6
    withdrawn, shares = outcomes(remedied(name), RUNS)
    assert shares.mean() <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / RUNS) and withdrawn.mean() <= 0.1
