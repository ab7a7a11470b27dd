"""`ConformalDetector(method="leave-one-out")` against its definition, and over all the swaps of a bag."""

import pickle
import tracemalloc
from fractions import Fraction

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import leave_one_out as plain
from oracles.definitions import assert_fdr
from scipy import sparse
from threadpoolctl import threadpool_limits

from ebhcc import ConformalDetector
from ebhcc.conformal.neighbours import distances_between, nearest_known
from ebhcc.core.runtime import parallel

KINDS = ["scattered", "clustered", "ties", "duplicates", "constant column", "heavy tails"]


def select(known, new, alpha=0.1, **options):
    return ConformalDetector(method="leave-one-out", alpha=float(alpha), **options).fit(known).select(new)


def problem(kind, rng, n, m):
    """Known rows, and a batch whose first half are outliers."""
    rows, outliers = rng.normal(size=(n + m, 2)), slice(n, n + (m + 1) // 2)
    if kind == "heavy tails":
        rows = rng.standard_t(2, size=(n + m, 1))
    if kind == "duplicates":
        rows = rows[rng.integers((n + m) // 2, size=n + m)]
    rows[outliers] = rows[outliers] / 2 + 2.5 if kind == "clustered" else 4 * rows[outliers]
    if kind == "ties":
        rows = rows.round() / 10
    if kind == "constant column":
        rows[:, 1] = 7
    return rows[:n], rows[n:]


def assert_plain(known, new, alpha):
    result, (selected, boosted, costs) = select(known, new, alpha), plain.select(known, new, alpha)
    assert set(result.selected) == selected
    np.testing.assert_allclose(result.pvalues, np.array(plain.pvalues(known, new), dtype=float))
    np.testing.assert_allclose(result.boosted_evalues, np.array(boosted, dtype=float))
    assert result.to_frame().cost_lower.dropna().to_dict() == pytest.approx(costs)
    return result


@pytest.mark.parametrize("count", [10, pytest.param(30, marks=pytest.mark.simulation)])
@pytest.mark.parametrize("kind", KINDS)
def test_it_equals_the_plain_version(kind, count):
    rng, verdicts = np.random.default_rng(count), set()
    for _ in range(count):
        known, new = problem(kind, rng, n=rng.integers(3, 30), m=rng.integers(1, 13))
        verdicts |= set(assert_plain(known, new, Fraction(int(rng.integers(2, 7)), 10)).status)
    assert verdicts == {"boosted", "refused", "untested"}


@pytest.mark.parametrize("kind", [KINDS[0], *(pytest.param(kind, marks=pytest.mark.simulation) for kind in KINDS[1:])])
def test_it_equals_the_plain_version_with_many_discoveries(kind):
    assert_plain(*problem(kind, np.random.default_rng(0), n=40, m=30), Fraction(2, 5))


@pytest.mark.parametrize("count", [4, pytest.param(16, marks=pytest.mark.simulation)])
@pytest.mark.parametrize("kind", KINDS)
def test_a_boosted_value_has_mean_at_most_1_over_the_swaps(kind, count):
    rng, means = np.random.default_rng(count), []
    for run in range(count):
        known, new = problem(kind, rng, n=14, m=8)
        j = -(run % 2)  # given its bag, even a point among the outliers could be null
        means.append(np.mean([select(*data, 0.4).boosted_evalues[j] for data in plain.swapped(known, new, j)]))
    assert 0.6 < max(means) <= 1 + 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_order_units_seeds_and_threads_change_nothing(kind):
    rng = np.random.default_rng(0)
    known, new = problem(kind, rng, n=150, m=40)
    table, order = select(known, new, 0.3).to_frame(), rng.permutation(40)
    assert (table.status == "boosted").any()
    shuffled = select(np.asfortranarray(rng.permutation(known)), new[order], 0.3).to_frame()
    assert shuffled.set_axis(order).sort_index().equals(table)
    with joblib.parallel_config(n_jobs=2), threadpool_limits(2):
        assert select(known, new, 0.3, rng=1).to_frame().equals(table)
    for units in [2.54, -1 / 3], [1e300, 1e-300]:
        converted = ((rows + 32) * units[: rows.shape[1]] for rows in (known, new))
        pd.testing.assert_frame_equal(select(*converted, 0.3).to_frame(), table)


@pytest.mark.parametrize("kind", ["far from the origin", "grid"])
def test_the_rounding_of_the_search_decides_no_neighbour(kind):
    rng = np.random.default_rng(0)
    columns = rng.integers(2, size=(20, 300)) / 10 if kind == "grid" else 1e8 + rng.normal(size=(20, 300))
    table = np.array([distances_between(columns, row, slice(None)) for row in range(300)])
    np.fill_diagonal(table, np.inf)
    assert np.array_equal(table, table.T)
    assert np.array_equal(nearest_known(columns, 250).distances, np.sort(table[:, :250])[:, :3])


@pytest.mark.simulation
@pytest.mark.parametrize("kind", ["scattered", "clustered"])
def test_fdr_and_power(kind):
    rng, nulls = np.random.default_rng(0), np.arange(30) >= 15
    rejected = np.array([select(*problem(kind, rng, n=150, m=30), 0.2).rejected for _ in range(100)])
    assert_fdr(rejected, nulls, 0.2)
    assert rejected[:, ~nulls].mean() > 0.6


@pytest.mark.slow
def test_the_many_duplicates_of_the_mammography_data(data_folder):
    with np.load(data_folder("outliers") / "mammography.npz") as data:
        inliers, outliers = (np.random.default_rng(0).permutation(data["X"][data["y"] == y]) for y in (0, 1))
    known, new = inliers[:800], np.vstack([outliers[:20], inliers[800:1000]])
    np.testing.assert_allclose(select(known, new).pvalues, np.array(plain.pvalues(known, new), dtype=float))
    assert set(assert_plain(known[:60], new[10:25], Fraction(1, 2)).status) != {"untested"}


@pytest.mark.slow
def test_memory_is_linear_in_the_rows():
    rows = np.random.default_rng(0).normal(size=(12_000, 3))
    tracemalloc.start()
    select(rows[:6000], rows[6000:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000 * 6000 / 4


KNOWN = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=["height", "width"])
BATCH = pd.DataFrame({"height": [0, 6, 7], "width": [0, -6, 7]}, index=["plain", "odd", "odder"])


def test_long_work_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(parallel, "BAR_AFTER", 0)
    monkeypatch.setattr(parallel, "_is_watched", lambda: True)
    select(KNOWN, pd.concat([BATCH, -BATCH]))
    assert "Testing outliers" in capsys.readouterr().err


def test_tables_of_any_kind_give_one_answer():
    result = select(KNOWN, BATCH[["width", "height"]])
    assert list(result.selected) == ["odd", "odder"]
    assert (result.method, result.fdr_bound, result.seed) == ("leave-one-out", 0.1, None)
    for convert in np.asarray, lambda X: X.to_numpy().tolist(), lambda X: pl.DataFrame(X.to_dict("list")):
        assert np.array_equal(select(convert(KNOWN), convert(BATCH)).to_frame().score, result.to_frame().score)
    assert select(KNOWN.convert_dtypes(), BATCH.convert_dtypes()).to_frame().equals(result.to_frame())


def test_a_fitted_detector_keeps_its_own_rows():
    known = KNOWN.to_numpy(copy=True)
    detector = ConformalDetector(method="leave-one-out").fit(known)
    known[:] = 0
    assert pickle.loads(pickle.dumps(detector)).select(BATCH.to_numpy()).pvalues[0] > 0.1


def test_single_precision_on_one_side_keeps_the_ties():
    rows = np.resize([0.1, 0.2, 0.7], (60, 1))
    assert (select(rows.astype(np.float32), rows).pvalues == 1).all()


def test_the_smallest_problems():
    assert select(KNOWN, BATCH[:0]).rejected.size == select(KNOWN.to_numpy(), np.empty((0, 2))).rejected.size == 0
    assert select([[0], [1], [2]], [[9]], 0.25).rejected.all()
    assert "too small" in str(select([[0], [1], [2]], [[9]], 0.24))
    constant = select(np.ones((20, 3)), np.ones((1, 3)), 0.9)
    assert constant.pvalues == 1 and not constant.rejected.any()


@pytest.mark.parametrize(
    ("known", "new", "message"),
    [
        (KNOWN[:1], BATCH, "1 row. .* at least 3"),
        (KNOWN.to_numpy()[:2], BATCH, "2 rows. .* at least 3"),
        (KNOWN[[]], BATCH[[]], "no columns"),
        (KNOWN.assign(site="north"), BATCH, r"X\[0, 'site'\] is 'north'.* Encode"),
        (KNOWN, BATCH.assign(width=["1", "2", "3"]), r"X\['plain', 'width'\] is '1'.* Encode"),
        (KNOWN, BATCH.assign(width=[1, None, 3]), r"X\['odd', 'width'\] is missing.* Fill it in"),
        (KNOWN.to_numpy(), [[0, 0], [0, np.inf]], r"X\[1, 1\] is .* infinite"),
        (sparse.csr_array(KNOWN), BATCH, "toarray"),
    ],
)
def test_bad_rows(known, new, message):
    with pytest.raises((TypeError, ValueError), match=message):
        select(known, new)


@pytest.mark.parametrize(
    "option", [{"estimator": ConformalDetector()}, {"weights": np.exp}, {"ties": "random"}, {"calibration_size": 0.9}]
)
def test_the_options_of_a_split_are_refused(option):
    message = f"{next(iter(option))} does not apply .* Leave it out"
    with pytest.raises(ValueError, match=message):
        select(KNOWN, BATCH, **option)
    with pytest.raises(ValueError, match=message):
        ConformalDetector(method="leave-one-out").fit(KNOWN).set_params(**option).select(BATCH)


def test_a_change_of_method_needs_a_new_fit():
    with pytest.raises(ValueError, match="Call fit again"):
        ConformalDetector(method="leave-one-out").fit(KNOWN).set_params(method="guided").select(BATCH)
