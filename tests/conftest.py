import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
pytest.register_assert_rewrite("oracle")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """A function from a name to that folder under EBHCC_DATA. It skips the test if the folder is absent."""

    def find(name):
        root = os.environ.get("EBHCC_DATA")
        if not root or not (Path(root) / name).is_dir():
            pytest.skip(f"EBHCC_DATA does not name a folder that holds {name}/")
        return Path(root) / name

    return find
