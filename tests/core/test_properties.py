"""What must hold for every input."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from oracles import definitions as oracle
from scipy import sparse

import ebhcc

ALPHAS = st.sampled_from(["0.05", "0.1", "0.3"])
BOOSTED = st.sampled_from(["guided", "cc", "dbh", "dby"])


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    m, df = draw(st.integers(1, 30)), draw(st.sampled_from([1, 7, np.inf]))
    cov = oracle.random_correlations(m, rng, draw(st.sampled_from([0.1, 1])))
    t = oracle.draw(rng.normal(scale=3, size=m), cov, df, rng)
    options = {
        "alpha": float(draw(ALPHAS)),
        "alternative": draw(st.sampled_from(["two-sided", "greater", "less"])),
        "effect": rng.uniform(0.5, 6, size=m) if draw(st.booleans()) else np.full(m, 3.0),
    }
    return t, df, cov, options, rng


@given(ALPHAS, st.lists(st.integers(0, 12), min_size=1, max_size=12))
def test_step_up_agrees_with_exact_fractions(alpha, ranks):
    m, level = len(ranks), Fraction(alpha)
    evalues = [m / (level * rank) if rank else Fraction(0) for rank in ranks]
    count = max(k for k in range(m + 1) if k == 0 or sum(e >= m / (level * k) for e in evalues) >= k)
    expected = [count > 0 and e >= m / (level * count) for e in evalues]
    assert ebhcc.ebh([float(e) for e in evalues], alpha=float(alpha)).rejected.tolist() == expected
    assert (
        ebhcc.bh([float(min(1 / e, 1)) if e else 1 for e in evalues], alpha=float(alpha)).rejected.tolist() == expected
    )


@given(problems(), st.sampled_from(["guided", "cc"]))
def test_the_boosted_set_contains_ebhs(problem, method):
    t, df, cov, options, _ = problem
    unboosted = ebhcc.ttest(t, df, cov, method="ebh", **options).rejected
    assert np.all(ebhcc.ttest(t, df, cov, method=method, **options).rejected >= unboosted)


@given(problems(), BOOSTED)
def test_permuting_the_input_permutes_the_output(problem, method):
    t, df, cov, options, rng = problem
    order = rng.permutation(len(t))
    moved = ebhcc.ttest(
        t[order], df, cov[np.ix_(order, order)], method=method, **options | {"effect": options["effect"][order]}
    )
    np.testing.assert_array_equal(
        moved.boosted_evalues, ebhcc.ttest(t, df, cov, method=method, **options).boosted_evalues[order]
    )


@given(problems(), BOOSTED)
def test_units_signs_and_storage_change_nothing(problem, method):
    t, df, cov, options, rng = problem
    units = 10 ** rng.uniform(-6, 6, size=len(t))
    scaled = cov * np.outer(units, units)
    flipped = options | {"alternative": {"less": "greater", "greater": "less"}.get(options["alternative"], "two-sided")}
    np.testing.assert_array_equal(
        ebhcc.ztest(-t * units, scaled, method=method, **flipped).boosted_evalues,
        ebhcc.ztest(t, cov, method=method, **options).boosted_evalues,
    )
    np.testing.assert_array_equal(
        ebhcc.ttest(t, df, sparse.csr_array(scaled), method=method, **options).boosted_evalues,
        ebhcc.ttest(t, df, cov, method=method, **options).boosted_evalues,
    )


@given(problems(), BOOSTED, st.integers(0, 3))
def test_a_cap_on_the_work_only_withholds_boosts(problem, method, cap):
    t, df, cov, options, _ = problem
    full, capped = (ebhcc.ttest(t, df, cov, method=method, max_splits=n, **options) for n in (100_000, cap))
    undecided = (capped.to_frame().status == "undecided").to_numpy()
    np.testing.assert_array_equal(capped.boosted_evalues, np.where(undecided, 0, full.boosted_evalues))
    assert ("undecided" in repr(capped)) == undecided.any()
