"""What commit 03f095d released. The files in `released/` were recorded from it, and are never remade."""

import inspect
import json
import pickle
import pkgutil
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from released import facts

import ebhcc
from ebhcc.studies.definition import describe, digest

FOLDER = Path(facts.__file__).parent
SIGNATURES, MEMBERS, COMMANDS, SELECTIONS, RESULTS = (
    json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    for name in ("signatures", "members", "commands", "selections", "results")
)


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_call_still_fits(name):
    old, new = SIGNATURES[name], facts.parameters(pkgutil.resolve_name(name))
    positional = [each for each in old if not each.startswith("KEYWORD_ONLY")]
    assert [each for each in new if each in old] == old and new[: len(positional)] == positional
    assert all("=" in each or each.startswith("VAR_") for each in new if each not in old)


@pytest.mark.parametrize("name", MEMBERS)
def test_released_members_remain(name):
    assert set(MEMBERS[name]) <= set(facts.members(pkgutil.resolve_name(name)))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_released_command_line_still_fits(name):
    old, new = COMMANDS[name], facts.commands()[name]
    assert new["arguments"][: len(old["arguments"])] == old["arguments"]
    for flag, was in old["options"].items():
        now = new["options"][flag]
        assert (now["takes"], now["repeats"]) == (was["takes"], was["repeats"]), flag
        assert was["required"] or (now["default"] == was["default"] and not now["required"]), flag
        assert not now["choices"] or set(was["choices"] or ["anything"]) <= set(now["choices"]), flag
    assert not any(now["required"] for flag, now in new["options"].items() if flag not in old["options"])
    assert new["needs"] <= old["needs"]


@pytest.mark.parametrize("name", SELECTIONS)
def test_a_released_selection_stays(name):
    result = facts.calls()[name]()
    assert np.flatnonzero(result.rejected).tolist() == SELECTIONS[name]["selected"]
    assert result.fdr_bound == pytest.approx(SELECTIONS[name]["fdr_bound"])


@pytest.mark.parametrize("name", RESULTS)
def test_a_released_pickle_loads_and_works(name):
    result = pickle.loads((FOLDER / "results.pickle").read_bytes())[name]
    old, new = RESULTS[name], facts.contents(result)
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
