import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings


class WithoutArrow(PathFinder):
    """Finds every installed module but pyarrow."""

    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name == "pyarrow" else super().find_spec(name, path, target)


if os.environ.get("EBHCC_WITHOUT_PYARROW"):
    assert "pandas" not in sys.modules
    sys.meta_path[sys.meta_path.index(PathFinder)] = WithoutArrow

os.environ.pop("TQDM_DISABLE", None)  # a test looks for the bar
os.environ["EBHCC_COMPILE"] = "always"  # or the state of the cache would decide; see `both_ways`
matplotlib.use("Agg")
pytest.register_assert_rewrite("oracles")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["always", "never"], ids=["compiled", "in Python"])
def both_ways(request, monkeypatch):
    """Runs a test with the kernels compiled, and again with the same source in Python."""
    monkeypatch.setenv("EBHCC_COMPILE", request.param)


@pytest.fixture(scope="session")
def data_folder():
    """A function from a name to that folder under EBHCC_DATA. It skips the test if the folder is absent."""

    def find(name):
        root = os.environ.get("EBHCC_DATA")
        if not root or not (Path(root) / name).is_dir():
            pytest.skip(f"EBHCC_DATA does not name a folder that holds {name}/")
        return Path(root) / name

    return find
