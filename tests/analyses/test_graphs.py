"""The edges of a Gaussian graph, against regressions and the inverse of each resampled matrix."""

import json
import pickle
import tracemalloc
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from oracles.boosted_by import check_fdr, check_gain, check_result, cost, grid, pvalues_of
from scipy import sparse, stats

from ebhcc import graph_test
from ebhcc.analyses.graphs import procedure as graphs
from ebhcc.tools.cli.report import as_json


def chain(rng, n, links):
    """Each column is the one before it times its link, plus noise."""
    X = rng.normal(size=(n, len(links) + 1))
    for k, link in enumerate(links):
        X[:, k + 1] += link * X[:, k]
    return X


@pytest.fixture
def frame():
    return pd.DataFrame(chain(np.random.default_rng(0), 80, [1, -1, 0, 1]), columns=list("dbeac"))


def edge_pvalues(scatter, df):
    (a, b), inverse = np.triu_indices(scatter.shape[-1], 1), np.linalg.inv(scatter)
    r = inverse[..., a, b] / np.sqrt(inverse[..., a, a] * inverse[..., b, b])
    return pvalues_of(r * np.sqrt(df / (1 - r**2)), df)


def edge_cost(scatter, df, alpha, j):
    """Given the rest of the scatter, entry (a, b) is what the other columns explain plus a multiple of r."""
    pair, pvalues = list(list(combinations(range(len(scatter)), 2))[j]), edge_pvalues(scatter, df)
    left = np.linalg.inv(np.linalg.inv(scatter)[np.ix_(pair, pair)])
    u, chances = grid(pvalues[j], df, True, 2000)
    moved = np.tile(scatter, (u.size, 1, 1))
    moved[:, pair, pair[::-1]] += (u / np.sqrt(df + u**2) * np.sqrt(left[0, 0] * left[1, 1]) - left[0, 1])[:, None]
    return cost(pvalues, edge_pvalues(moved, df), chances, j, alpha), 1


@pytest.mark.simulation
@pytest.mark.parametrize("precision", [None, 1e-3])
@pytest.mark.usefixtures("both_ways")
def test_boosted_values_agree_with_inverting_each_resample(precision, monkeypatch):
    monkeypatch.setattr(graphs, "Options", partial(graphs.Options, precision=precision))
    rng, confirmed = np.random.default_rng(0), []
    for n, links in (40, [0.5] * 6), (12, [2, -2, 2, 2, -2]), (300, [0.15] * 7), (30, [300, 0.5, -30, 0.5, 0.5]):
        X = chain(rng, n, links)
        scatter, df = np.corrcoef(X.T), n - X.shape[1]
        result, costs = graph_test(X, alpha=0.2), partial(edge_cost, scatter, df, 0.2)
        confirmed += check_result(result, edge_pvalues(scatter, df), costs, most=4)
    assert {"boosted", "refused"} <= set(confirmed)


def test_the_statistics_are_those_of_the_residuals(frame):
    table = graph_test(frame).to_frame()
    assert table.index.tolist() == [f"{a} -- {b}" for a, b in combinations(frame, 2)]
    for (a, b), row in zip(combinations(frame, 2), table.itertuples(), strict=True):
        others = frame.drop(columns=[a, b]).assign(one=1.0).to_numpy()
        pair = frame[[a, b]].to_numpy()
        line = stats.linregress(*(pair - others @ np.linalg.lstsq(others, pair)[0]).T)
        statistic = line.slope / line.stderr * np.sqrt((80 - 5) / (80 - 2))
        assert (row.estimate, row.statistic) == pytest.approx((line.rvalue, statistic))
        assert row.pvalue == pytest.approx(2 * stats.t.sf(abs(statistic), 75))


@pytest.mark.parametrize("method", ["by", "bh"])
def test_by_and_bh_are_scipys(method):
    X = chain(np.random.default_rng(0), 60, [0.5] * 11)
    adjusted = stats.false_discovery_control(edge_pvalues(np.cov(X.T), 48), method=method)
    result = graph_test(X, alpha=0.1, method=method)
    np.testing.assert_allclose(result.adjusted_pvalues, adjusted)
    assert np.array_equal(result.rejected, adjusted <= 0.1) and result.fdr_bound == {"by": 0.1, "bh": None}[method]


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([0, 0.4, -0.7, 3, -10]), min_size=1, max_size=4), st.integers(1, 40), st.integers(0, 99)
)
def test_by_is_the_floor_and_the_order_of_columns_does_not_matter(links, df, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(chain(rng, len(links) + 1 + df, links))
    result = graph_test(X, alpha=0.2)
    assert result.rejected[stats.false_discovery_control(edge_pvalues(np.cov(X.T), df), method="by") <= 0.2].all()
    shuffled = graph_test(X[rng.permutation(X.columns)], alpha=0.2).adjacency
    assert np.array_equal(shuffled.loc[X.columns, X.columns], result.adjacency)


@pytest.mark.parametrize(
    ("n", "links"), [(30, [0] * 5), (7, [0] * 5), (40, [0.5, -0.5, 0.5, 0.5, 0.5]), (30, [30, 0.6, -30, 0, 0.6])]
)
@pytest.mark.simulation
def test_the_fdr_holds_and_the_power_passes_bys(n, links):
    rng = np.random.default_rng(0)
    tables = [chain(rng, n, links) for _ in range(400)]
    signals = np.array([b == a + 1 and links[a] != 0 for a, b in combinations(range(6), 2)])
    found = np.array([graph_test(X, alpha=0.2).rejected for X in tables])
    check_fdr(found, signals, 0.2)
    if signals.any():
        pvalues = edge_pvalues(np.array([np.cov(X.T) for X in tables]), n - 6)
        check_gain(found, stats.false_discovery_control(pvalues, method="by", axis=1) <= 0.2, signals)


def test_the_edge_list_and_the_adjacency_table(frame):
    result = pickle.loads(pickle.dumps(graph_test(frame, alpha=0.01)))
    assert result.selected.tolist() == result.edges.index.tolist() == ["d -- b", "b -- e", "a -- c"]
    assert result.edges[["source", "target"]].to_numpy().tolist() == [["d", "b"], ["b", "e"], ["a", "c"]]
    assert np.sign(result.edges.estimate).tolist() == [1, -1, 1]
    expected = pd.DataFrame(False, index=frame.columns, columns=frame.columns)
    for a, b in "db", "be", "ac":
        expected.loc[a, b] = expected.loc[b, a] = True
    table = result.adjacency
    table.iloc[0, 0] = True
    pd.testing.assert_frame_equal(result.adjacency, expected)
    assert json.loads(as_json(result))["selected"] == result.selected.tolist()


def test_the_plot_joins_the_selected_pairs(frame):
    result, ax = graph_test(frame.rename(columns={"d": r"$\bad$"})), Figure().subplots()
    assert result.plot(ax) is ax
    ax.figure.draw_without_rendering()

    def name(point):
        return min(ax.texts, key=lambda text: np.linalg.norm(text.get_position() - point)).get_text()

    drawn = [sorted(map(name, ends)) for lines in ax.collections[:-1] for ends in lines.get_segments()]
    assert sorted(drawn) == sorted(map(sorted, result.edges[["source", "target"]].to_numpy().tolist())) != []


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_any_data_frame_gives_the_same(frame, library):
    module, columns = pytest.importorskip(library, exc_type=ImportError), frame.to_dict("list")
    make = module.DataFrame if library == "polars" else module.table
    pd.testing.assert_frame_equal(graph_test(make(columns)).to_frame(), graph_test(frame).to_frame())
    with pytest.raises(TypeError, match="'site'"):
        graph_test(make({"site": ["north"] * 80, **columns}))


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csr_array, lambda X: X.to_numpy().tolist()])
def test_columns_without_names_are_numbered(frame, form):
    before, X = frame.to_numpy().copy(), form(frame)
    assert graph_test(X, alpha=0.01).selected.tolist() == ["0 -- 1", "1 -- 2", "3 -- 4"]
    assert np.array_equal(X.toarray() if sparse.issparse(X) else X, before) and np.array_equal(frame, before)


def test_names_of_any_kind_survive(frame):
    names = pd.MultiIndex.from_tuples([("x", 1), ("x", 2), ("y", 1), ("y", 2), ("z", 1)])
    result = graph_test(frame.set_axis(names, axis=1))
    assert result.edges.source.iloc[0] == ("x", 1) and result.adjacency.loc[("x", 1), ("x", 2)]


def test_units_and_origins_do_not_matter(frame):
    plain, wild = (
        graph_test(X).to_frame() for X in (frame, (frame.add([0, 1e7, 0, -50, 0])) * [1e-300, 1, 1e300, 1e9, 1])
    )
    pd.testing.assert_frame_equal(wild[["status", "estimate"]], plain[["status", "estimate"]], atol=1e-7)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X[:5], "has 5 rows and 5 columns.*at least 6 rows"),
        (lambda X: X[:0], "at least 6 rows"),
        (lambda X: X.T, "at least 81 rows"),
        (lambda X: X.assign(k=0.1), "'k' of X is constant"),
        (lambda X: X.assign(k=0), "'k' of X is constant"),
        (lambda X: X.assign(k=1.8 * X.b + 32), "'k' of X repeats column 'b',"),
        (lambda X: X.assign(k=X.d - 1e3 * X.a), "'k' of X is collinear with 'd', 'a',"),
        (lambda X: X.assign(k=X.d + 1e-4 * X.c, c=X.c + 1e-4 * X.e, e=X.e.to_numpy()[::-1], z=X.e), "'[dk]' of X"),
        (lambda X: X.abs().div(X.abs().sum(axis=1), axis=0), "'d', 'b', 'e', 'a' and 1 more add up to about 1 in"),
        (lambda X: X[["a", "b", "a"]], "more than one column named 'a'"),
        (lambda X: X.set_axis(["a -- b", "c", "a", "b -- c", "e"], axis=1), "Two edges would be named 'a -- b -- c'"),
        (lambda X: X.assign(site="north"), r"X\[0, 'site'\] is 'north'"),
        (lambda X: X.assign(site=pd.Categorical(["north", "south"] * 40)), r"X\[0, 'site'\] is 'north'"),
        (lambda X: X.assign(day=pd.date_range("2020", periods=80)), r"X\[0, 'day'\] is Timestamp"),
        (lambda X: X.assign(e=X.e.mask(X.index == 3)), r"X\[3, 'e'\] is nan.*nan_policy"),
        (lambda X: X.assign(e=X.e.mask(X.index == 3, np.inf)), r"X\[3, 'e'\] is inf"),
        (lambda X: X.cov(), "covariance or correlation matrix"),
        (lambda X: X.corr().round(2).to_numpy().tolist(), "covariance or correlation matrix"),
        (lambda X: X.corr().reset_index(), r"X\[0, 'index'\] is 'd'"),
        (lambda X: X.a, r"shape \(80,\)"),
    ],
)
def test_bad_tables_are_refused_by_name(frame, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        graph_test(spoil(frame))


@pytest.mark.parametrize("option", [{"method": "guided"}, {"alpha": 5}, {"nan_policy": "drop"}, {"n_jobs": 0}])
def test_bad_options_are_refused_by_name(frame, option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} is"):
        graph_test(frame, **option)


def test_incomplete_rows_can_be_left_out(frame):
    gappy = frame.astype("Float64").assign(e=frame.e.mask(frame.index < 4))
    result = graph_test(gappy, nan_policy="omit")
    pd.testing.assert_frame_equal(result.to_frame(), graph_test(frame[4:]).to_frame())
    assert "Left out: 4 incomplete rows." in result.notes and "whether a row is complete" in result.assumption
    with pytest.raises(ValueError, match=r"4 complete rows.*'e' lacks the most"):
        graph_test(gappy[:8], nan_policy="omit")


def test_discrete_columns_are_judged_by_their_harm(frame):
    noise = np.random.default_rng(0).normal(size=(2000, 5))
    apart = graph_test(np.column_stack([noise[:, :3], noise[:, 3:] > 0]))
    assert apart.fdr_bound == 0.05 and "only an approximation" in " ".join(apart.notes)
    alike = graph_test(np.column_stack([noise[:, :3], noise[:, :1] + noise[:, 3:] / 2 > 0]))
    assert alike.rejected[-1] and alike.fdr_bound is None  # the two answers are independent, given the first column
    assert graph_test(frame.round(1)).fdr_bound == graph_test(frame[:6]).fdr_bound == 0.05


@pytest.mark.parametrize("d", [0, 1])
def test_fewer_than_two_columns_have_no_edges(frame, d):
    result = graph_test(frame.iloc[:, :d])
    assert result.to_frame().empty and result.edges.empty and result.adjacency.shape == (d, d)
    assert result.plot(Figure().subplots()).has_data() and not graph_test([]).rejected.size


def test_two_columns_get_pearsons_test(frame):
    p = stats.pearsonr(frame.d, frame.a).pvalue
    assert [graph_test(frame[["d", "a"]], alpha=p * factor).rejected[0] for factor in (0.999, 1.001)] == [False, True]


def test_threads_change_nothing_and_memory_is_of_the_order_of_the_edges():
    X = chain(np.random.default_rng(0), 400, [0.25] * 119)
    threaded = graph_test(X, n_jobs=2)
    tracemalloc.start()
    try:
        result, peak = graph_test(X), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    pd.testing.assert_frame_equal(result.to_frame(), threaded.to_frame())
    assert np.sum(result.status == "boosted") > 8 and peak < 4 * X.nbytes + 250 * 120**2


def test_a_table_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="needs about"):
        graph_test(np.broadcast_to(0.0, (10**7, 10**6)))
