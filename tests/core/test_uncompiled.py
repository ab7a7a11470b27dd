"""Small problems run without numba, give the same answers, and are compiled once that pays."""

import ast
import json
import os
import re
import subprocess
import sys
from importlib.util import find_spec, resolve_name
from pathlib import Path
from pkgutil import walk_packages

import numpy as np
import pandas as pd
import pytest

import ebhcc

METHODS = "boosted-by", "guided", "cc", "dbh", "dby", "double", "marginal", "ebh", "by", "bh"


def means(df, rng):
    cov = (-0.6) ** np.abs(np.subtract.outer(range(8), range(8)))
    for alternative in "two-sided", "greater":
        z = rng.multivariate_normal(2.6 * (np.arange(8) < 5), cov)
        for method in METHODS:
            options = {"alpha": 0.1, "alternative": alternative, "method": method}
            yield ebhcc.ttest(z, df, cov, **options) if df else ebhcc.ztest(z, cov, **options)


def edges(rng):
    for n in 15, 25, 40, 60:
        X = rng.normal(size=(n, 6))
        yield ebhcc.graph_test(X + 0.5 * np.roll(X, 1, axis=1), alpha=0.2)


def counts(rng):
    for n in 30, 200, 3000:
        table = pd.DataFrame({"arm": list("abcde"), "n": n, "yes": rng.binomial(n, 0.3 + np.arange(5) * 0.6 / n**0.5)})
        for options in {}, {"control": "a", "alternative": "greater"}:
            yield ebhcc.compare_groups(table, "yes", "arm", family="binomial", trials="n", alpha=0.2, **options)


def conformal(rng):
    for decimals in [1, 9] * 12:
        calibration, test = rng.normal(size=60), rng.normal(size=12) + 2.2 * (np.arange(12) < 5)
        weights = {"calib_weights": rng.uniform(0.3, 3, 60), "test_weights": rng.uniform(0.3, 3, 12)}
        for method in "guided", "cc", "ebh", "wcs", "bh":
            scores = calibration.round(decimals), test.round(decimals)
            yield ebhcc.conformal_select(*scores, alpha=0.2, method=method, **weights)


def features(rng):
    for n in 30, 40, 60, 80:
        X = rng.normal(size=(n, 8))
        y = X[:, :4] @ [0.6, 0.5, 0.4, 0.3] + rng.normal(size=n)
        yield ebhcc.knockoff_select(X, y, cov=np.eye(8), alpha=0.2, method="crt")
        yield ebhcc.knockoff_select(X, y > 0, cov=np.eye(8), alpha=0.2, method="crt", family="binomial")


def sampled(rng):
    options = {"alpha": 0.3, "calibration": ebhcc.MonteCarlo(error=0.1, max_draws=400), "rng": 0}
    X = rng.normal(size=(40, 4))
    yield ebhcc.knockoff_select(X, X[:, 0] + rng.normal(size=40), cov=np.eye(4), s=1.0, copies=1, **options)
    yield ebhcc.ztest([2.2, 1.9, 0.8, 0.1], np.eye(4), **options)
    yield ebhcc.ebh([40, 22, 7], method="closed")


FAMILIES = {
    "z": lambda rng: means(None, rng),
    "t": lambda rng: means(9, rng),
    "edges": edges,
    "counts": counts,
    "conformal": conformal,
    "features": features,
    "sampled": sampled,
}


def answers(family):
    results = FAMILIES[family](np.random.default_rng(0))
    return [[result.rejected.tolist(), [] if result.status is None else result.status.tolist()] for result in results]


def python(code, cache, *, stderr=subprocess.PIPE, **variables):
    """Run `code` in a new process, whose compiled code is kept in the folder `cache`."""
    environment = {name: value for name, value in os.environ.items() if name != "EBHCC_COMPILE"}
    environment |= {"NUMBA_CACHE_DIR": str(cache), **variables}
    command = [sys.executable, "-W", "error", "-c", code]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def uncompiled(tmp_path_factory):
    code = f"""
import json, runpy, sys
tests = runpy.run_path({str(Path(__file__))!r})
print(json.dumps({{family: [tests["answers"](family), "numba" in sys.modules] for family in tests["FAMILIES"]}}))
"""
    return json.loads(python(code, tmp_path_factory.mktemp("cache"), EBHCC_COMPILE="never").stdout)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_both_ways_give_the_same_selections_and_statuses(family, uncompiled):
    in_python, used_numba = uncompiled[family]
    assert not used_numba and answers(family) == in_python
    assert {"boosted", "refused"} <= {status for _, statuses in in_python for status in statuses}


def test_small_first_calls_import_nothing_heavy(tmp_path):
    code = """
import sys, numpy as np, ebhcc
assert "boosted" in ebhcc.ztest([2.7, -2.4, 0.3], (1 + np.eye(3)) / 2).status
assert "boosted" in ebhcc.ttest([3.4, 2.4, 0.3], 20, (1 + np.eye(3)) / 2, method="boosted-by").status
assert ebhcc.conformal_select(np.arange(50), [60, 48.5, 47.5, 3], alpha=0.1).rejected.any()
X = np.random.default_rng(0).normal(size=(25, 6))
assert "boosted" in ebhcc.graph_test(X + 0.5 * np.roll(X, 1, axis=1), alpha=0.2).status
print(*{"numba", "matplotlib", "sklearn", "statsmodels"} & set(sys.modules))
"""
    assert python(code, tmp_path).stdout.split() == [] and not any(tmp_path.iterdir())


# BY needs only the kernel of the p-values, which is the quickest to compile.
REPEATS = """
import sys, numpy as np, ebhcc, ebhcc.core.runtime.compiled
ebhcc.core.runtime.compiled.PATIENCE = 0.2
z, cov, found = np.linspace(0, 4, 100), np.eye(100), []
while "numba" not in sys.modules and len(found) < 50_000:
    found.append(ebhcc.ztest(z, cov, method="by").rejected.sum())
assert "numba" in sys.modules and len(set(found)) == 1
print(len(found))
"""


WITHOUT = {
    "SciPy's exports": "from scipy.special import cython_special; cython_special.__pyx_capi__ = {}",
    "a numba option": "import numba.core.cpu; del numba.core.cpu.CPUTargetOptions.__base__._nrt",
    "numba's registry": "import numba.extending; numba.core.registry = None",
    "numba itself": "import sys; sys.modules['numba'] = None",
}
LARGE_CALL = """
import warnings, ebhcc, ebhcc.core.runtime.compiled
ebhcc.core.runtime.compiled.PATIENCE = 0
cov = [[1, -0.5, 0], [-0.5, 1, 0.2], [0, 0.2, 1]]
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    try:
        print([ebhcc.ztest([2.7, -2.4, 0.3], cov).selected.tolist() for _ in "ab"])
    except RuntimeError as error:
        print("error:", error)
print(*(each.message for each in caught))
"""


@pytest.mark.slow
@pytest.mark.parametrize("part", WITHOUT)
def test_without_a_private_part_the_answer_is_only_slower(part, tmp_path):
    output = python(WITHOUT[part] + LARGE_CALL, tmp_path).stdout
    assert output.startswith("[[0, 1], [0, 1]]") and "cannot compile its parametric code" in output


def test_a_failure_to_compile_is_an_error_if_compiling_was_asked_for(tmp_path):
    output = python(WITHOUT["SciPy's exports"] + LARGE_CALL, tmp_path, EBHCC_COMPILE="always").stdout
    assert output.startswith("error: ebhcc cannot compile") and "SciPy does not export ndtri" in output


def test_repeated_calls_switch_to_compiled_code_and_a_pipe_is_not_told(tmp_path):
    done = python(REPEATS, tmp_path)
    assert int(done.stdout) > 1 and done.stderr == "" and any(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_a_terminal_is_told_of_a_compilation_but_not_of_loading_one(tmp_path):
    ours, theirs = pytest.importorskip("pty").openpty()
    try:
        calls = []
        for _ in range(2):
            calls.append(int(python(REPEATS, tmp_path, stderr=theirs).stdout))
            os.write(theirs, b"|")
        said = b""
        while said.count(b"|") < 2:
            said += os.read(ours, 4096)
    finally:
        os.close(ours)
        os.close(theirs)
    first, second, _ = said.decode().split("|")
    assert first.count("ebhcc is compiling") == 1 and second == ""
    assert calls[0] > 1 and calls[1] == 1


def imported_by(name, seen):
    """The syntax trees of a module and of all the package's modules that it imports, by name."""
    if name not in seen:
        spec = find_spec(name)
        seen[name] = ast.parse(Path(spec.origin).read_bytes())
        for node in (node for node in seen[name].body if isinstance(node, ast.ImportFrom)):
            if (other := resolve_name("." * node.level + (node.module or ""), spec.parent)).startswith("ebhcc."):
                imported_by(other, seen)
    return seen


def test_no_kernel_relies_on_another_module_to_share_a_formula():
    """It would then compile only if that module happened to be imported first."""
    names = [each.name for each in walk_packages(ebhcc.__path__, "ebhcc.")]
    trees = {name: ast.parse(Path(find_spec(name).origin).read_bytes()) for name in names}

    def shared(among):
        calls = [node.value for tree in among for node in tree.body if isinstance(node, ast.Expr)]
        return {each.id for call in calls if ast.unparse(call).startswith("share(") for each in call.args}

    formulas = shared(trees.values())
    for name, tree in trees.items():
        kernels = [
            node
            for node in tree.body
            if isinstance(node, ast.FunctionDef)
            and re.search(r"kernel|borrowing|interpretable|register", " ".join(map(ast.unparse, node.decorator_list)))
        ]
        called = {ast.unparse(node.func) for each in kernels for node in ast.walk(each) if isinstance(node, ast.Call)}
        if called & formulas:
            assert called & formulas <= shared(imported_by(name, {}).values()), name
