"""How the facts in this folder are read from the package. A change here must leave the recorded ones as they are."""

import dataclasses
import inspect
import json
import pkgutil
import re
import tomllib
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import typer
from oracles.problems import ZProblem
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KernelDensity

import ebhcc


def parameters(function):
    return [
        f"{each.kind.name} {each.name}" + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def members(value):
    """The keys of a dict, or the public attributes of a module or class."""
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return sorted(name for name in {*(value if isinstance(value, dict) else dir(value)), *fields} if name[0] != "_")


def _choices(option, command):
    usage, _ = option.get_help_record(typer.Context(command)) or ("", "")
    return re.findall(r"[\w-]+", usage.split()[-1]) if "|" in usage else []


def _command(command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = {
        flag: {
            "default": None if each.required or each.default is None else str(each.default),
            "required": each.required,
            "takes": ("on" if flag in each.opts else "off") if each.is_flag else each.nargs,
            "repeats": each.multiple,
            "choices": _choices(each, command),
        }
        for each in command.params
        if each not in arguments
        for flag in (*each.opts, *each.secondary_opts)
    }
    needs = sum(each.required for each in arguments)
    return {"arguments": [each.nargs for each in arguments], "needs": needs, "options": options}


@cache
def commands():
    """The arguments and flags of the program that the entry point runs, wherever its app lives."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    main, group = pkgutil.resolve_name(project["project"]["scripts"]["ebhcc"]), typer.core.TyperGroup
    with mock.patch.object(group, "parse_args", autospec=True, side_effect=group.parse_args) as spy:
        main(["--help"])
    top = spy.call_args.args[0]
    return {"ebhcc": _command(top)} | {name: _command(command) for name, command in top.commands.items()}


def contents(result):
    """What a program can read from a result, as text."""

    def text(value):
        return json.dumps(value.tolist() if hasattr(value, "tolist") else value)

    names = "rejected selected alpha method fdr_bound assumption evalues boosted_evalues pvalues labels seed notes"
    return {
        "attributes": {name: text(getattr(result, name)) for name in [*names.split(), "status", "draws"]},
        "table": {name: text(column) for name, column in result.to_frame().items()},
    }


@cache
def calls():
    """Calls of every family and method, on the stored inputs."""
    with np.load(Path(__file__).with_name("inputs.npz")) as file:
        data = {name: file[name].astype(float) for name in file}
    z, p, e, X, y, calib, test = (data[name] for name in ("z", "p", "e", "X", "y", "calib", "test"))
    cov, features = (0.5 ** np.abs(np.subtract.outer(range(m), range(m))) for m in (z.size, X.shape[1]))
    sampling, found = ebhcc.MonteCarlo(error=0.01, max_draws=400), {}

    def add(name, function, methods, *arguments, **options):
        for method in methods.split():
            found[f"{name} {method}"] = partial(function, *arguments, method=method, **options)

    parametric = "guided cc ebh dbh dby marginal double bh by"
    add("ebh", ebhcc.ebh, "ebh closed", e, alpha=0.1)
    add("ebh", ebhcc.ebh, "randomized", e, alpha=0.1, rng=0)
    add("bh", ebhcc.bh, "bh by", p)
    add("ztest", ebhcc.ztest, parametric, z, cov)
    add("ztest greater", ebhcc.ztest, "guided cc", z, cov, alternative="greater", alpha=0.1)
    add("ztest sampled", ebhcc.ztest, "guided", z, cov, calibration=sampling, rng=0)
    add("ttest", ebhcc.ttest, parametric, z, 30, cov)
    add("lmtest", ebhcc.lmtest, parametric, X, y)
    found["boost"] = partial(ebhcc.boost, ZProblem(z, cov), alpha=0.1, rng=0)

    knockoffs = partial(ebhcc.knockoff_select, X, alpha=0.25, s=0.5, copies=3, rng=0)
    add("model-x", knockoffs, "ebh knockoff", y, cov=features)
    add("model-x", knockoffs, "guided cc", y, cov=features, calibration=sampling)
    add("model-x mvr", knockoffs, "guided", y, cov=features, s="mvr", alpha=0.05)
    add("model-x estimated", knockoffs, "guided", y, s=0.3, calibration=sampling)
    add("model-x binomial", knockoffs, "guided", y > 0, cov=features, family="binomial", calibration=sampling)
    add("fixed-x", knockoffs, "guided ebh knockoff", y, design="fixed-x", s=0.3)
    selector = ebhcc.KnockoffSelector(cov=features, s=0.5, copies=3, rng=0)
    found["selector"] = lambda: selector.fit(X, y).result_

    conformal = "guided cc ebh wcs wcs-homo wcs-hete bh"
    weights = {"calib_weights": np.exp(calib[:, 1] / 2), "test_weights": np.exp(test[:, 1] / 2)}
    scores = partial(ebhcc.conformal_select, calib[:, 0], test[:, 0], alpha=0.2, rng=0)
    add("conformal", scores, "guided bh")
    add("conformal weighted", scores, conformal, **weights)
    add("conformal random ties", scores, "guided", ties="random")
    for name, table in ("array", np.asarray), ("frame", pd.DataFrame):
        for kind, shift in ("", None), (" known", _shift), (" estimated", LogisticRegression(C=0.001)):
            detector = ebhcc.ConformalDetector(KernelDensity(), alpha=0.3, weights=shift, rng=0)
            found[f"detector {name}{kind}"] = partial(_detect, detector, table(calib), table(test))

    trial = pd.DataFrame({"x": calib[:, 0], "site": np.where(calib[:, 1] > 0, "north", "south")})
    treated = np.arange(len(trial)) % 2
    counterfactual = partial(ebhcc.counterfactual_select, trial, treated, calib.sum(axis=1), alpha=0.3, rng=0)
    add("control", counterfactual, conformal, group="control", above=0, propensity=0.5, outcome=Ridge())
    add("treated", counterfactual, "guided", group="treated", below=0, propensity=LogisticRegression(), outcome=Ridge())
    return found | _later_calls(data, cov, features) | _table_calls(data, cov)


def _later_calls(data, cov, features):
    """Those that 08baaa4 added."""
    z, X, y, rows, found = data["z"], data["X"], data["y"], np.arange(len(data["y"])), {}
    table = pd.DataFrame(X[:, :8], columns=list("abcdefgh")).assign(y=y, arm=np.array(list("pqrst"))[rows % 5])
    table["gain"] = table.h + 0.35 * table.g + 0.35 * (rows % 5)
    table["cured"] = np.where(table.gain > 0.7, "cured", "not cured")
    counts = {"page": list("vwxyz"), "sales": [50, 74, 56, 85, 69], "visitors": [1000, 990, 1010, 1000, 980]}
    groups, rates = partial(ebhcc.compare_groups, table, alpha=0.1), {"family": "binomial", "trials": "visitors"}
    for name, call in {
        "model": partial(ebhcc.model_test, "gain ~ a + b + c + g + arm", table, alpha=0.1),
        "model contrasts": partial(ebhcc.model_test, "gain ~ arm + g", table, contrasts="t - p, s - q, r - q, g = 1"),
        "pairs": partial(groups, "gain", "arm"),
        "control": partial(groups, "gain", "arm", control="p", adjust="g", alternative="greater"),
        "words": partial(groups, "cured", "arm", family="binomial", alternative="greater"),
        "rates": partial(ebhcc.compare_groups, counts, "sales", "page", alpha=0.1, **rates),
        "graph": partial(ebhcc.graph_test, table[list("abcdefgh")], alpha=0.1),
        "graph numbered": partial(ebhcc.graph_test, X),
    }.items():
        found |= {f"analyses {name} {each}": partial(call, method=each) for each in ("boosted-by", "by", "bh")}
    for side in "two-sided", "greater", "less":
        found[f"ztest {side} boosted-by"] = partial(ebhcc.ztest, z, cov, alternative=side, method="boosted-by")
        found[f"ttest {side} boosted-by"] = partial(ebhcc.ttest, z, 30, cov, alternative=side, method="boosted-by")
    found["lmtest factors"] = partial(ebhcc.lmtest, table[["g", "arm"]], table.gain, method="boosted-by")
    found["ztest standardized"] = partial(ebhcc.ztest, z, 4 * cov, standardized=True)
    found["bh table"] = partial(ebhcc.bh, data["p"][:12].reshape(3, 4))
    words, select = np.where(y > 0, "cured", "not cured"), partial(ebhcc.knockoff_select, X, cov=features, alpha=0.25)
    found["crt"] = partial(select, y, method="crt")
    found["crt words"] = partial(select, words, method="crt", family="binomial")
    sampling = ebhcc.MonteCarlo(error=0.01, max_draws=400)
    found["model-x words"] = partial(select, words, family="binomial", s=0.5, copies=3, calibration=sampling, rng=0)
    return found


def _table_calls(data, cov):
    """Those that fae4d55 added, and its answers for tables that hold a total or a column of labels."""
    X, rows, found = data["X"], np.arange(len(data["X"])), {}
    table = pd.DataFrame(X[:, :2], columns=["a", "b"]).assign(arm=np.array(list("pqrs"))[rows % 4], site=rows // 4 % 2)
    table["gain"] = table.a + 0.45 * (rows % 4)
    table["grade"] = pd.cut(table.gain, [-9, 0, 1, 2, 9], labels=["poor", "fair", "good", "best"])
    groups, ranks = partial(ebhcc.compare_groups, table, alpha=0.1), {"family": "rank", "rng": 0}
    counts = {"page": ["old", "blue", "red", "Total"], "sales": [50, 85, 56, 191], "seen": [990, 1003, 1010, 3003]}
    total = pd.DataFrame({"arm": ["Total"], "gain": [table.gain.sum()]})
    rates = {"family": "binomial", "trials": "seen"}
    found |= {
        f"ranks {each}": partial(groups, "gain", "arm", method=each, **ranks)
        for each in ("boosted-by", "closed-by", "by", "bh")
    }
    found |= {
        "ranks ordered": partial(groups, "grade", "arm", control="p", alternative="greater", **ranks),
        "ranks within": partial(groups, "gain", "arm", within="site", control="p", **ranks),
        "groups within": partial(groups, "gain", "arm", within="site"),
        "groups unequal": partial(groups, "gain", "arm", equal_var=False),
        "groups closed-by": partial(groups, "gain", "arm", method="closed-by"),
        "groups levels": partial(groups, "gain", "arm", levels=list("qpsr"), alternative="greater"),
        "groups success": partial(groups, "grade", "arm", family="binomial", success="poor"),
        "groups total": partial(ebhcc.compare_groups, pd.concat([table[["arm", "gain"]], total]), "gain", "arm"),
        "rates total": partial(ebhcc.compare_groups, counts, "sales", "page", **rates),
        "bh closed-by": partial(ebhcc.bh, data["p"], method="closed-by"),
        "ztest closed-by": partial(ebhcc.ztest, data["z"], cov, method="closed-by"),
    }

    sick, effects = rows % 2, np.linspace(1.4, -0.8, X.shape[1])
    wide = pd.DataFrame(X + np.outer(sick, effects)).add_prefix("gene")
    sheet = pd.DataFrame({"id": rows, "state": np.array(["well", "ill"])[sick], "batch": table.site.map("b{}".format)})
    outcomes = partial(ebhcc.compare_outcomes, pd.concat([sheet, wide], axis=1), "state", alpha=0.1)
    found |= {f"outcomes {each}": partial(outcomes, method=each) for each in ("calibrated", "closed-by", "by", "bh")}
    return found | {
        "outcomes adjusted": partial(outcomes, adjust=["batch", "gene3"], control="well", alternative="greater"),
        "outcomes unequal": partial(outcomes, equal_var=False),
        "outcomes named": partial(outcomes, outcomes=["gene9", "gene0", "gene1"]),
        "outcomes trait": partial(ebhcc.compare_outcomes, X, data["y"], alpha=0.1),
        "outcomes means": partial(ebhcc.compare_outcomes, X + effects),
        "outcomes few": partial(ebhcc.compare_outcomes, (X + 4 * np.outer(sick, effects))[:12], sick[:12]),
        "outcomes gaps": partial(ebhcc.compare_outcomes, wide.mask(wide > 3.6), sick, nan_policy="omit"),
    }


def _shift(rows):
    return np.exp(np.asarray(rows)[:, 1] / 2)


def _detect(detector, old, new):
    return detector.fit(old).select(new)
