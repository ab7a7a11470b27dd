"""The generated files, and the layers."""

import ast
import json
import os
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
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


LAYERS = (
    "core",
    "calibration",
    "avcs",
    "parametric knockoffs conformal",
    "counterfactual analyses datasets",
    "studies",
    "tools",
)
OLD_PATHS = {"parametric.groups", "parametric.graphs", "parametric.hiv"}


def imports():
    """For each module of the package, its syntax tree and the package's modules that it imports anywhere."""
    for path, text in sources(ROOT / "ebhcc").items():
        if path.parts[0].startswith("_"):
            continue
        package, names = ".".join(["ebhcc", *path.parts[:-1]]), set()
        for node in ast.walk(tree := ast.parse(text)):
            if isinstance(node, ast.ImportFrom):
                names.add(resolve_name("." * node.level + (node.module or ""), package))
            elif isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
        ours = {name.removeprefix("ebhcc").removeprefix(".") for name in names if name.split(".")[0] == "ebhcc"}
        yield ".".join(path.with_suffix("").parts).removesuffix(".__init__"), tree, ours


def test_imports_point_one_way():
    rank, seen = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}, set()
    for module, _, names in imports():
        for name in names:
            own, other = module.split(".")[0], name.split(".")[0] or "tools"  # the top imports every layer
            seen.add((own, other))
            assert other == own or rank[other] < rank[own] or module in OLD_PATHS, f"{module} imports {name}"
            assert not (module.startswith("parametric.integrator") and name.startswith("parametric.zt")), module
            assert name not in {*OLD_PATHS, "parametric.floor", "calibration.outcomes"}, module
    assert {("avcs", "calibration"), ("tools", "studies")} <= seen


def test_no_modules_import_each_other():
    TopologicalSorter({module: names for module, _, names in imports()}).prepare()


def test_one_function_withdraws_bounds():
    def withdraws(node):
        return isinstance(node, ast.keyword) and ast.unparse(node) == "fdr_bound=None"

    assert [module for module, tree, _ in imports() if any(map(withdraws, ast.walk(tree)))] == ["core.result"]


def test_no_two_classes_share_a_name():
    names = [node.name for _, tree, _ in imports() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert len(names) > 50 and not [name for name in set(names) if names.count(name) > 1]


def test_each_package_has_a_map_of_its_modules():
    for init in (ROOT / "ebhcc").glob("*/**/__init__.py"):
        parts = {path.stem for path in init.parent.iterdir() if path.name[0] != "_"}
        text = ast.get_docstring(ast.parse(init.read_bytes())) or ""
        assert not [name for name in parts if f"`{name}`" not in text], init


def test_stored_outputs_show_no_error_or_warning():
    for path in (ROOT / "nbs").rglob("[!.]*.ipynb"):
        outputs = [output for cell in json.loads(path.read_bytes())["cells"] for output in cell.get("outputs", [])]
        assert not any(each["output_type"] == "error" or each.get("name") == "stderr" for each in outputs), path
