"""The checks of the assumptions: how often they are right, whether their remedies work, and what they cost."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from statistics import median
from unittest.mock import patch

import numpy as np
from timing import milliseconds, print_header, print_row

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles import designs, remedies

RUNS = int(os.environ.get("RUNS", "500"))
CHECKS = [
    "ebhcc.analyses.groups.by_means.means_departure",
    "ebhcc.analyses.groups.by_rates.rates_departure",
    "ebhcc.analyses.models.procedure.linear_departure",
    "ebhcc.parametric.regression.linear_departure",
    "ebhcc.analyses.graphs.procedure.graph_departure",
    "ebhcc.analyses.outcomes.by_means.outcomes_departure",
    "ebhcc.knockoffs.model.assumptions._checked",
]


def rates() -> None:
    kinds = {
        "harmful": (designs.HARMFUL, "0.1 under a bound"),
        "unseen": (designs.UNSEEN, "none"),
        "untried": (designs.UNTRIED, "none"),
        "sound": (designs.SOUND, "2% withdrawn"),
        "harmless": (designs.HARMLESS, "5% withdrawn"),
        "not normal": (designs.NOT_NORMAL, "10% withdrawn"),
    }
    for kind, (group, target) in kinds.items():
        print_header(f"{kind} design", "FDR", "withdrawn", "FDR under a bound", "target")
        for name, design in group.items():
            withdrawn, shares = designs.outcomes(design, RUNS, seed=2)
            under = np.mean(shares * (1 - withdrawn))
            print_row(name, f"{shares.mean():.2f}", f"{withdrawn.mean():.1%}", f"{under:.3f}", target)


def cures() -> None:
    """The FDR is that of the runs in which the advice led to a bound."""
    print_header("design", "led to a bound", "FDR with no signals", "FDR with signals", "power over BH's", "target")
    for name, (design, _, effect) in remedies.REMEDIES.items():
        null, signals = (remedies.followed(design, each, RUNS // 2, seed=2) for each in (0, effect))
        fdrs = [f"{each.false[each.remedied].mean():.3f}" if each.remedied.any() else "" for each in (null, signals)]
        by_bh = signals.found_by_bh[signals.remedied].sum()
        print_row(
            name, f"{null.remedied.mean():.0%}", *fdrs, f"{signals.found.sum() / by_bh:.2f}" if by_bh else "", 0.05
        )


def time_in_checks(call: Callable[[], object]) -> tuple[float, float]:
    """The median seconds of CPU time that a call spends in its checks, and in all."""
    spent, turns = [], []

    def timed(check: Callable[..., object]) -> Callable[..., object]:
        def run(*arguments: object) -> object:
            start, found = time.process_time(), check(*arguments)
            spent.append(time.process_time() - start)
            return found

        return run

    with ExitStack() as stack:
        for name in CHECKS:
            stack.enter_context(patch(name, timed(resolve_name(name))))
        call()
        while len(turns) < 3 or sum(whole for _, whole in turns) < 0.5:
            spent.clear()
            start = time.process_time()
            call()
            turns.append((sum(spent), time.process_time() - start))
    return median(part for part, _ in turns), median(whole for _, whole in turns)


def cost() -> None:
    calls = {
        "`compare_groups`, five groups": lambda n: designs.groups([n // 5] * 5),
        "the same, rates in rows of 20 trials": lambda n: designs.rates(
            5, n // 5, 20, lambda _, size: np.full(size, 0.1)
        ),
        "the same, a yes or no in each row": lambda n: designs.views(5, n // 5, 1, lambda _, size: np.full(size, 0.1)),
        "`model_test`, five groups": lambda n: designs.groups([n // 5] * 5, through="model_test"),
        "`lmtest`, ten columns": lambda n: designs.regression(n, 10),
        "`graph_test`, ten columns": lambda n: designs.graph(n, 10),
        "`compare_outcomes`, 20 outcomes": lambda n: designs.many([n // 2] * 2, 20),
        "`crt`, 20 columns": lambda n: designs.crt(n, 20),
    }
    sizes = [100, 1000, 10_000, 100_000, 1_000_000]
    print_header("rows", *(f"{n:,}" for n in sizes), "target")
    for name, design in calls.items():
        times = (time_in_checks(design(n)(np.random.default_rng(0))) for n in sizes)
        print_row(name, *(f"{milliseconds(part)}, {part / whole:.0%}" for part, whole in times), "2 ms or 50%")


if __name__ == "__main__":
    for part in rates, cures, cost:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
