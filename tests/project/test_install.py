"""Installs into clean environments, offline, from the wheels that `make test` has gathered."""

import os
import shutil
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import pytest
from project.pythons import newest

ROOT, TOOLS = Path(__file__).parents[2], Path(sys.executable).parent
WHEELS = Path(sys.prefix) / "wheels"
CHECK = """
import importlib.util, io, os, pathlib, sys
import numpy as np
import ebhcc

package = pathlib.Path(ebhcc.__file__).parent
assert package.is_relative_to(sys.prefix) and (package / "py.typed").exists()
assert not any(map(importlib.util.find_spec, ["knockpy", "IPython", "jupyter_core", "ipywidgets", "nbdev", "dask"]))
assert all(getattr(ebhcc, name) for name in ebhcc.__all__)
assert all(len(ebhcc.load_study(name)) for name in ["z", "t", "marginal", "outliers", "nslm", "knockoffs"])
assert ebhcc.read_table(io.StringIO("id;e\\na;1,5")).e["a"] == 1.5
X = np.random.default_rng(0).normal(size=(30, 3))
if "lowest" in sys.argv[1]:
    assert ebhcc.knockoff_select(X, X[:, 1], cov=np.eye(3), method="crt").rejected[1]
if "newest" in sys.argv[1]:  # the integrator is what uses numba's private parts
    os.environ["EBHCC_COMPILE"] = "always"
    assert ebhcc.ttest([3.4, 2.4, 0.3], 20, (1 + np.eye(3)) / 2, method="boosted-by").selected.tolist() == [0, 1]
try:
    ebhcc.knockoff_select(X, np.arange(30.0))
except ImportError as error:
    print(error)
"""


def run(*command, cwd):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "UV_", "EBHCC"))}
    offline = {
        "UV_OFFLINE": "1",
        "UV_NO_CONFIG": "1",
        "UV_CACHE_DIR": str(WHEELS / "cache"),
        "CC": "false",
        "CXX": "false",
    }
    done = subprocess.run(command, cwd=cwd, env=inherited | offline, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.skipif(not WHEELS.is_dir(), reason="needs the wheels that `make test` gathers")
@pytest.mark.parametrize("kind", ["wheel with the lowest versions", "source archive on the newest Python", "git URL"])
def test_an_install_works(kind, tmp_path):
    source, python = tmp_path / "source", tmp_path / "env" / "bin" / "python"
    local = ["--no-index", "--find-links", WHEELS]
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "_docs", "*.egg-info", "build", "dist")
    )
    if kind == "git URL":
        for step in ["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "Test"]:
            run("git", *step, cwd=source)
        wanted = [f"git+{source.as_uri()}"]
    else:
        run(
            TOOLS / "uv", "build", "--python", sys.executable, *local, cwd=source
        )  # the wheel is built from the archive
        wanted = [*(source / "dist").glob("*.tar.gz" if "archive" in kind else "*.whl")]
    if "lowest" in kind:
        (settings := ConfigParser()).read(ROOT / "settings.ini", encoding="utf-8")
        wanted += settings["DEFAULT"]["requirements"].replace(">=", "==").split()
    run(newest()[1] if "newest" in kind else sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    run(TOOLS / "uv", "pip", "install", "--python", python, *local, *wanted, cwd=tmp_path)
    shutil.rmtree(source)
    if "lowest" in kind:  # the demo compiles for half a minute, so it runs where it is likeliest to fail
        output = run(python.with_name("ebhcc"), "demo", cwd=tmp_path)
        assert all(words in output for words in ("e-BH-CC", "rho = -0.9", "set EBHCC_DATA", "19 of 29 hypotheses"))
    else:
        (tmp_path / "p.csv").write_text("id,p\na,0.001\nb,0.9\n")
        assert "1 of 2 hypotheses" in run(python.with_name("ebhcc"), "bh", "p.csv", cwd=tmp_path)
    assert "extra `knockoffs`" in run(python, "-c", CHECK, kind, cwd=tmp_path)
