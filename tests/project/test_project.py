"""The generated files, and the layers."""

import ast
import json
import os
import shutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*command, cwd=ROOT, **variables):
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def sources(package):
    return {path.relative_to(package): path.read_text(encoding="utf-8") for path in package.rglob("*.py")}


def test_the_package_is_the_export_of_the_notebooks(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    run(Path(sys.executable).with_name("nbdev-export"), cwd=tmp_path)
    exported, committed = sources(tmp_path / "ebhcc"), sources(ROOT / "ebhcc")
    stale = sorted(str(path) for path in exported | committed if exported.get(path) != committed.get(path))
    assert not stale, "run `make export`, and delete any module that no notebook exports"


def test_the_readme_is_the_front_page(tmp_path):
    run(sys.executable, "docs/readme.py", tmp_path)
    for name in "README.md", "docs/front.png":
        assert (tmp_path / name).read_bytes() == (ROOT / name).read_bytes(), "run `make export`"


def test_imports_point_one_way():
    layers = (
        "core",
        "calibration",
        "avcs",
        "parametric knockoffs conformal",
        "counterfactual datasets",
        "studies",
        "tools",
    )
    rank, seen = {name: k for k, layer in enumerate(layers) for name in layer.split()}, set()
    for path, text in sources(ROOT / "ebhcc").items():
        if (own := path.with_suffix("").parts[0]).startswith("_"):
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom):
                package = ".".join(["ebhcc", *path.parts[:-1]])
                names = [resolve_name("." * node.level + (node.module or ""), package)]
            else:
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in names:
                if name.split(".")[0] == "ebhcc":  # the top of the package imports every layer
                    seen.add((own, other := [*name.split("."), "tools"][1]))
                    assert other == own or rank[other] < rank[own], f"{path} imports {name}"
    assert {("avcs", "calibration"), ("tools", "studies")} <= seen


def test_stored_outputs_show_no_error_or_warning():
    for path in (ROOT / "nbs").rglob("[!.]*.ipynb"):
        outputs = [output for cell in json.loads(path.read_bytes())["cells"] for output in cell.get("outputs", [])]
        assert not any(each["output_type"] == "error" or each.get("name") == "stderr" for each in outputs), path
