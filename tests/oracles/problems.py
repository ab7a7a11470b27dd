"""Problems for `boost`, as a user would write them."""

import numpy as np
from oracles import definitions as oracle


class ZProblem:
    """One-sided z-tests. Further keywords become members."""

    def __init__(self, z, cov, effect=2.0, **members):
        self.z, self.cov, self.effect = z, cov, effect
        self.evalues = np.exp(effect * z - effect**2 / 2)
        vars(self).update(members)

    def resample(self, j, size, rng):
        z = oracle.resample(self.z, np.inf, self.cov, j, rng.normal(size=size))
        evalues = np.exp(self.effect * z - self.effect**2 / 2)
        return (evalues, z[:, j]) if hasattr(self, "auxiliary") else evalues


class Independent:
    """Independent one-sided z-tests, with a known budget."""

    budgets = 1

    def __init__(self, z, **members):
        self.evalues = np.exp(2.5 * z - 2.5**2 / 2)
        vars(self).update(members)

    def resample(self, j, size, rng):
        draws = np.tile(self.evalues, (size, 1))
        draws[:, j] = np.exp(2.5 * rng.normal(size=size) - 2.5**2 / 2)
        return draws
