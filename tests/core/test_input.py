"""The rules for input, for `ebh`, `bh`, `ztest` and `ttest`."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from oracles import definitions as oracle
from scipy import sparse

import ebhcc

NAMES = list("abcdef")
Z = pd.Series([4.5, -2.6, 0.3, 2.5, -0.8, 2.2], index=NAMES)
COV = pd.DataFrame(np.tril(np.triu(oracle.autoregressive(6, -0.4), -2), 2), index=NAMES, columns=NAMES)
COV.loc["a", "f"] = COV.loc["f", "a"] = 0.3


def table(z=Z, cov=COV, **options):
    return ebhcc.ztest(z, cov, precision=1e-9, **options).to_frame()


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.reset_index(drop=True), second.reset_index(drop=True), atol=1e-6)


def changed(frame, *entries):
    frame = frame.copy()
    for *place, value in entries:
        frame.loc[place[0] if len(place) == 1 else tuple(place)] = value
    return frame


@pytest.mark.parametrize(
    "z",
    [
        list(Z),
        tuple(Z),
        Z.to_numpy(),
        Z.to_frame(),
        Z.astype("Float64"),
        Z.astype(object),
        np.repeat(Z.to_numpy(), 2)[::2],
    ],
)
def test_forms_of_z(z):
    assert_same(table(z), table())


def with_duplicates(matrix):
    """A CSR matrix that stores each entry as two halves, in descending order."""
    m = len(matrix)
    return sparse.csr_array(
        (np.repeat(matrix[:, ::-1], 2) / 2, np.tile(np.repeat(np.arange(m)[::-1], 2), m), 2 * m * np.arange(m + 1))
    )


@pytest.mark.parametrize(
    "cov",
    [
        COV.to_numpy().tolist(),
        np.asfortranarray(COV),
        COV.to_numpy(np.float32),
        COV.astype("Float64"),
        COV.loc[list("fbdace"), list("cafebd")],
        sparse.csr_matrix(COV.to_numpy()),
        *(sparse.coo_array(COV.to_numpy()).asformat(name) for name in ("csc", "coo", "dia", "lil", "dok", "bsr")),
        with_duplicates(COV.to_numpy()),
        lambda j: COV.to_numpy()[j],
        lambda j: COV.iloc[::-1, j],
        lambda j: sparse.csc_array(COV.to_numpy())[:, [j]],
    ],
)
def test_forms_of_cov(cov):
    assert table().cost_upper.count() >= 3
    assert_same(table(cov=cov), table())
    rest = [name for name in NAMES if name != "b"]
    omitted = table(changed(Z, ("b", np.nan)), cov, nan_policy="omit")
    assert_same(omitted.loc[rest], table(Z[rest], COV.loc[rest, rest]))
    assert omitted.loc["b", "status"] == "omitted" and not omitted.loc["b", "rejected"]


def test_labels_come_from_pandas_input():
    assert list(ebhcc.ztest(Z, COV.to_numpy()).selected) == list(ebhcc.ztest(list(Z), COV).selected) == list("abdf")
    assert ebhcc.ztest(list(Z), COV.to_numpy()).selected.tolist() == [0, 1, 3, 5]


@pytest.mark.parametrize(
    "index",
    [
        pd.IntervalIndex.from_arrays(range(6), range(3, 9)),
        pd.MultiIndex.from_product([["x", "y"], range(3)]),
        pd.date_range("2020-01-01", periods=6),
        pd.CategoricalIndex(NAMES),
    ],
)
def test_any_kind_of_label_is_matched(index):
    assert_same(table(Z.set_axis(index), pd.DataFrame(COV.to_numpy(), index, index).iloc[::-1]), table())


def test_effects_are_matched_by_label():
    effect = pd.Series([5, 1, 2, 3, 4, 2.5], index=NAMES)
    assert_same(table(effect=effect[::-1]), table(effect=list(effect)))
    assert not np.allclose(table(effect=effect).evalue, table(effect=list(effect[::-1])).evalue)


def test_input_is_neither_modified_nor_frozen_nor_shared():
    z, cov, unsorted = Z.to_numpy().copy(), 4 * COV.to_numpy(), with_duplicates(COV.to_numpy())
    results = ebhcc.ttest(z, 9, cov, alternative="less"), ebhcc.ztest(z, unsorted), ebhcc.ebh(cov[0, :1])
    assert np.array_equal(z, Z) and np.array_equal(cov, 4 * COV) and unsorted.nnz == 72
    z[:], cov[:] = 0, 0
    assert results[0].to_frame().statistic.tolist() == list(Z) and results[2].evalues == [4]


@pytest.mark.parametrize(
    "missing", [[40, None, 40], np.ma.masked_equal([40, -1, 40], -1), pd.Series([40, pd.NA, 40], dtype="Int64")]
)
def test_missing_values_are_left_out_of_m(missing):
    assert list(ebhcc.ebh(missing, alpha=0.025, nan_policy="omit").selected) == [0, 2]
    with pytest.raises(ValueError, match=r"e\[1\] is nan.*nan_policy='omit'"):
        ebhcc.ebh(missing)


def test_an_omitted_hypothesis_may_have_missing_covariances_and_effect():
    z, cov, effect = changed(Z, ("c", np.nan)), COV.copy(), [3, 3, np.nan, 3, 3, 3]
    cov.loc["c"] = cov["c"] = np.nan
    assert_same(table(z, cov, effect=effect, nan_policy="omit"), table(z, nan_policy="omit"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ebhcc.ebh([1, -2]), "e[1] is -2.0"),
        (lambda: ebhcc.bh(pd.Series({"x": 0.1, "y": 1.5})), "p['y'] is 1.5"),
        (lambda: ebhcc.p_to_e([-0.1]), "p[0] is -0.1"),
        (lambda: ebhcc.p_to_e([0.1], kappa=1), "kappa is 1"),
        (lambda: ebhcc.ebh([1], alpha=5), "alpha is 5"),
        (lambda: ebhcc.bh([1], alpha=0), "alpha is 0"),
        (lambda: table(alpha=np.nan), "alpha is nan"),
        (lambda: ebhcc.p_to_e([[1, 0], [0, 1]]), "p has shape (2, 2)"),
        (lambda: ebhcc.ebh([[1, 2], [3]]), "e has rows of unequal length"),
        (lambda: ebhcc.ebh([1], nan_policy="propagate"), "nan_policy is 'propagate'"),
        (lambda: table(changed(Z, ("d", np.nan))), "z['d'] is nan"),
        (lambda: table(changed(Z, ("d", np.inf))), "z['d'] is inf"),
        (lambda: table(method="holm"), "method is 'holm'"),
        (lambda: table(alternative="two.sided"), "alternative is 'two.sided'"),
        (lambda: table(gamma=1.1), "gamma is 1.1"),
        (lambda: table(n_jobs=0), "n_jobs is 0"),
        (lambda: table(max_splits=-1), "max_splits is -1"),
        (lambda: table(effect=-3), "effect is -3"),
        (lambda: table(effect=[3, 3, 0, 3, 3, 3]), "effect[2] is 0.0"),
        (lambda: table(effect=[3, 2]), "effect has 2 entries"),
        (lambda: ebhcc.ttest(Z, 0, COV), "df is 0"),
        (lambda: table(cov=np.eye(5)), "cov has shape (5, 5)"),
        (lambda: table(cov=np.ones(6)), "cov has shape (6,)"),
        (lambda: table(Z.rename({"b": "B"})), "only in z: 'B'; only in the rows of cov: 'b'"),
        (lambda: table(Z.rename({"b": "a"})), "'a' stands more than once in z"),
        (lambda: table(cov=lambda j: np.ones(5)), "cov(1) has 5 entries"),
        (lambda: table(cov=lambda j: 2 * COV.iloc[j]), "cov(1) has 2.0 at position 1"),
        (lambda: table(cov=lambda j: changed(COV.iloc[j], ("e", np.nan))), "cov['e', 'b'] is nan"),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        call()


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([("c", "c", 0)], r"cov\['c', 'c'\] is 0.0. A variance"),
        ([("c", "b", np.nan)], r"cov\['c', 'b'\] is nan"),
        ([("b", "c", 1.2), ("c", "b", 1.2)], "correlation of 1.2, outside"),
        ([("b", "e", 0.5)], "not symmetric"),
        ([("e", "b", 0.5)], "not symmetric"),
    ],
)
def test_bad_covariances(store, entries, message):
    with pytest.raises(ValueError, match=message):
        table(cov=store(changed(COV, *entries).to_numpy()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ebhcc.ebh([1, "two"]), "e[1] is 'two'"),
        (lambda: ebhcc.ebh({1}), "e is {1}"),
        (lambda: ebhcc.ebh([1j]), "e[0] is 1j"),
        (lambda: ebhcc.ebh([1], alpha="0.05"), "alpha is '0.05'"),
        (lambda: table(cov=COV.assign(c="x")), "cov['a', 'c'] is 'x'"),
        (lambda: table(n_jobs=1.5), "n_jobs is 1.5"),
    ],
)
def test_bad_types(call, message):
    with pytest.raises(TypeError, match=re.escape(message)):
        call()


def test_only_the_tested_and_selected_columns_are_read():
    asked = []
    frame = table(cov=lambda j: asked.append(j) or COV.iloc[j])
    assert sorted(asked) == np.flatnonzero(frame.cost_upper.notna() | frame.rejected).tolist()
    large = np.eye(400)
    large[2, 4] = np.nan
    assert ebhcc.ztest(9 * large[0], large).selected.tolist() == [0]


def test_a_sparse_covariance_is_never_made_dense():
    m = 200_000
    z = np.random.default_rng(0).normal(size=m) + 5 * (np.arange(m) < 200)
    cov = sparse.diags_array([0.4, 1, 0.4], offsets=[-1, 0, 1], shape=(m, m), format="csr")
    ebhcc.ztest(z, cov)
    tracemalloc.start()
    result = ebhcc.ztest(z, cov)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.rejected.sum() > 100 and peak < 400 * m


def test_threads_do_not_change_the_result():
    rng, cov = np.random.default_rng(0), oracle.autoregressive(1500, -0.7)
    t = rng.normal(size=1500) + 3 * (rng.uniform(size=1500) < 0.3)
    one, two, every = (ebhcc.ttest(t, 40, cov, n_jobs=n).to_frame() for n in (None, 2, -1))
    assert one.cost_upper.count() > 200 and one.equals(two) and one.equals(every)
