"""Where compiled code is kept, and what makes it stale."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

import ebhcc
from ebhcc.core.runtime import stored
from ebhcc.parametric.integrator.intervals import bound_cell
from ebhcc.parametric.zt.costs import bound_costs

FIRST_CALL = """
import sys, ebhcc
import numpy as np
from ebhcc.avcs.payouts import denominators  # a small kernel that calls another module's code
assert denominators(np.array([[9.0, 9.0]]), 0, 0.5)[1].all()
assert not {"pandas", "sklearn", "matplotlib"} & set(sys.modules)
print(ebhcc.__file__, "loaded" if denominators.compiled.stats.cache_hits else "compiled")
"""
INTEGRATORS = """
from ebhcc.core.runtime.stored import fingerprint
from ebhcc.parametric.zt.costs import bound_costs
first = fingerprint(bound_costs.function)
from ebhcc.analyses.groups.resampled_rates import arm_costs
from ebhcc.analyses.graphs.edges import edge_costs
assert first == fingerprint(bound_costs.function)  # whichever families are loaded
print(*(fingerprint(each.function) for each in (bound_costs, arm_costs, edge_costs)))
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package in which no cache folder can be made. Files take their names, which stops root too."""
    shutil.copytree(Path(ebhcc.__file__).parent, tmp_path / "ebhcc", ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(tmp_path.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    return tmp_path


def python(code, folder, **variables):
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def edit(folder, old, new):
    (path,) = (path for path in folder.rglob("*.py") if old in path.read_text(encoding="utf-8"))
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def first_call(folder, home):
    path, how = python(FIRST_CALL, folder, HOME=str(home), XDG_CACHE_HOME=str(home / "cache"))
    assert path.startswith(str(folder))
    return how


@pytest.mark.slow
def test_a_read_only_install_caches_in_the_home_folder_until_it_is_upgraded(install):
    assert [first_call(install, install / "home") for _ in range(2)] == ["compiled", "loaded"]
    edit(install, "SLACK = 1e-10", "SLACK = 2e-10")
    assert first_call(install, install / "home") == "compiled"


def test_a_read_only_install_works_with_nowhere_to_write(install):
    assert first_call(install, install / "ebhcc" / "__pycache__") == "compiled"


@pytest.mark.slow
def test_only_what_a_kernel_reaches_makes_it_stale(install):
    prints = python(INTEGRATORS, install)
    for old, new, changed in [
        ("Pass a single real number.", "Pass one number.", [False, False, False]),
        ("A variance must be positive and finite.", "Check it.", [False, False, False]),
        ("if n < 30:", "if n < 31:", [False, True, False]),  # in Fisher's test
        ("near_p / 64", "near_p / 16", [True, True, True]),  # in a lesson's formula
        ("    precision: float\n    max_splits: int", "    max_splits: int\n    precision: float", [True, True, True]),
    ]:
        edit(install, old, new)
        before, prints = prints, python(INTEGRATORS, install)
        assert [was != now for was, now in zip(before, prints, strict=True)] == changed, old


def test_a_module_that_becomes_a_package_still_counts(install):
    (package := install / "ebhcc" / "core" / "stepup").mkdir()
    package.with_suffix(".py").rename(package / "ties.py")
    (package / "__init__.py").write_text("from .ties import *")
    before = python(INTEGRATORS, install)
    edit(install, "SLACK = 1e-10", "SLACK = 2e-10")
    assert not set(before) & set(python(INTEGRATORS, install))


def test_another_pythons_code_has_another_name():
    with mock.patch.object(sys.implementation, "cache_tag", "cpython-399"):
        stored._versions.cache_clear()
        other = stored.fingerprint(bound_costs.function)
    stored._versions.cache_clear()
    assert other != stored.fingerprint(bound_costs.function)


def test_a_kernel_that_is_handed_its_family_is_not_stored():
    assert stored.fingerprint(bound_cell.function) is None
