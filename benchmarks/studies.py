"""What the study runner costs, how it scales, and how quickly the command line answers."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits
from timing import median_times, milliseconds, peak_memory, print_header, print_row

import ebhcc
from ebhcc.parametric.simulation import paper_z

EBHCC = Path(sys.executable).with_name("ebhcc")


def bare_loop(reps: int) -> None:
    """The z study's calls, with one draw for all the effects, and nothing counted or kept."""
    rng = np.random.default_rng(0)
    with threadpool_limits(1):
        for signal in np.repeat(np.arange(1, 6.5, 0.5), reps):
            z, cov, _ = paper_z(rng, signal=signal)
            for effect in 1, 2, 3, signal:
                for method in "ebh", "cc", "guided", "bh", "by", "dbh", "boosted-by":
                    ebhcc.ztest(z, cov, alternative="greater", method=method, effect=effect)


def saved(reps: int, **only: object) -> None:
    with TemporaryDirectory() as folder:
        ebhcc.run_study("z", reps=reps, out=folder, only=only)


def command_time(jobs: int) -> float:
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run([EBHCC, "study", "z", "--jobs", str(jobs), "--out", folder], check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    print_header("measure", "result", "target")
    bare, runner = median_times(partial(bare_loop, 100), partial(saved, 100), turns=3)
    print_row("the runner over a bare loop, 100 replications", f"{runner / bare:.2f}× of {bare:.1f} s", "at most 1.25×")
    one, two = map(command_time, (1, 2))
    print_row("`ebhcc study z`, two workers over one", f"{one / two:.2f}× faster, {two:.0f} s", "at least 1.6×")
    few, many = (peak_memory(partial(saved, reps, signal=3, effect=3, method="by")) for reps in (2000, 20_000))
    print_row(
        "peak memory at 20,000 replications of a cell over 2,000", f"{many / few:.2f}× of {few / 1e6:.1f} MB", "1×"
    )
    commands = [EBHCC, "--help"], [sys.executable, "-c", "import scipy.stats"]
    own, scipy = median_times(*(partial(subprocess.run, each, check=True, capture_output=True) for each in commands))
    print_row("`ebhcc --help` over `import scipy.stats`", f"{own / scipy:.2f}×, {milliseconds(own)}", "")


if __name__ == "__main__":
    main()
