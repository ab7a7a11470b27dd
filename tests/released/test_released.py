"""What each release promised. Its folder in `released/` was recorded from that commit, and is never remade."""

import copy
import inspect
import json
import pickle
import pkgutil
from functools import partial
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from released import facts

import ebhcc
from ebhcc.studies.definition import describe, digest

FOLDER, RELEASES = Path(facts.__file__).parent, ("03f095d", "08baaa4", "fae4d55")


def recorded(kind, releases=RELEASES):
    """Runs a test on each recorded fact of this kind. One that two releases share runs once."""
    cases = {}
    for release in releases:
        for name, old in json.loads((FOLDER / release / f"{kind}.json").read_text(encoding="utf-8")).items():
            cases.setdefault((name, repr(old)), pytest.param(release, name, old, id=f"{release} {name}"))
    return pytest.mark.parametrize(("release", "name", "old"), cases.values())


@recorded("imports", ["08baaa4"])
def test_what_the_lessons_imported_remains(release, name, old):
    assert all(hasattr(import_module(name), each) for each in old)


@recorded("signatures")
def test_a_released_call_still_fits(release, name, old):
    new = facts.parameters(pkgutil.resolve_name(name))
    if name == "ebhcc:compare_groups" and release == "08baaa4":
        new = [each.replace("method=None", "method='boosted-by'") for each in new]  # see the test of this default
    positional = [each for each in old if not each.startswith("KEYWORD_ONLY")]
    assert [each for each in new if each in old] == old and new[: len(positional)] == positional
    assert all("=" in each or each.startswith("VAR_") for each in new if each not in old)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_default_method_for_groups_is_the_released_one(family):
    """The default is None, since unequal variances need another method."""
    data = {"g": list("aaabbb"), "y": [0, 1, 0, 1, 1, 0]}
    assert import_module("ebhcc").compare_groups(data, "y", "g", family=family).method == "boosted-by"


@recorded("members")
def test_released_members_remain(release, name, old):
    assert set(old) <= set(facts.members(pkgutil.resolve_name(name)))


@recorded("commands")
def test_a_released_command_line_still_fits(release, name, old):
    new = facts.commands()[name]
    if name == "groups" and release == "08baaa4":
        new = copy.deepcopy(new)
        new["options"]["--method"]["default"] = new["options"]["--method"]["default"] or "boosted-by"
    assert new["arguments"][: len(old["arguments"])] == old["arguments"]
    for flag, was in old["options"].items():
        now = new["options"][flag]
        assert (now["takes"], now["repeats"]) == (was["takes"], was["repeats"]), flag
        assert was["required"] or (now["default"] == was["default"] and not now["required"]), flag
        assert not now["choices"] or set(was["choices"] or ["anything"]) <= set(now["choices"]), flag
    assert not any(now["required"] for flag, now in new["options"].items() if flag not in old["options"])
    assert new["needs"] <= old["needs"]


@recorded("selections")
def test_a_released_selection_stays(release, name, old):
    result = facts.calls()[name]()
    assert np.flatnonzero(result.rejected).tolist() == old["selected"]
    assert result.fdr_bound == pytest.approx(old["fdr_bound"])


@recorded("results")
def test_a_released_pickle_loads_and_works(release, name, old):
    result = pickle.loads((FOLDER / release / "results.pickle").read_bytes())[name]
    new = facts.contents(result)
    assert old["attributes"] == new["attributes"] and old["table"].items() <= new["table"].items()
    for member, _ in inspect.getmembers(type(result), inspect.isdatadescriptor):
        getattr(result, member)
    assert not result.rejected.flags.writeable and result.assumption in " ".join(repr(result).split())
    ax = result.plot()
    assert "selected" in result._repr_html_() and ax.has_data()
    plt.close(ax.figure)


def test_a_users_study_that_samples_keeps_its_version():
    """Its checkpoint resumes only if this digest, which the release gave, stays the same."""
    methods = [partial(ebhcc.boost, calibration=ebhcc.MonteCarlo(error=0.01)), ebhcc.ztest]
    assert digest(describe(methods)) == "d1c2231793c24063"
