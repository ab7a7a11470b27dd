"""Timing by turns, so that a busy machine slows both sides of a ratio alike."""

import os
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import TypeVar

import numpy as np
import psutil

os.environ["EBHCC_COMPILE"] = "always"  # a warm time is that of compiled code

Answer = TypeVar("Answer")


def median_times(*calls: Callable[[], object], seconds: float = 0.5, turns: int = 3) -> list[float]:
    """The median warm time of each call, over at least this many turns and seconds.

    Within a turn each call runs twice and the second run counts, so that none pays for its rival's use of the caches.
    """
    times: list[list[float]] = [[] for _ in calls]
    deadline = time.perf_counter() + seconds
    while len(times[0]) < turns or time.perf_counter() < deadline:
        for call, record in zip(calls, times, strict=True):
            call()
            start = time.perf_counter()
            call()
            record.append(time.perf_counter() - start)
    return [median(record) for record in times]


def peak_memory(call: Callable[[], object]) -> int:
    """The most bytes that the call holds at once, in Python, NumPy and the compiled kernels."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident_growth(call: Callable[[], Answer]) -> tuple[Answer, str]:
    """The call's answer, and how far resident memory rose during it. Reads Linux's own peak."""
    peak_reset = Path("/proc/self/clear_refs")
    if not peak_reset.exists():
        return call(), "not measured (needs Linux)"
    peak_reset.write_text("5")
    before, answer = psutil.Process().memory_info().rss, call()
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return answer, f"{(peak - before) / 1e9:.2f} GB"


def print_row(*cells: object) -> None:
    """One row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names: str) -> None:
    """The start of a Markdown table."""
    print()
    print_row(*names)
    print("|" + "---|" * len(names))


def milliseconds(seconds: float) -> str:
    """A time to about three digits."""
    return f"{seconds * 1e3:,.0f} ms" if seconds >= 0.1 else f"{seconds * 1e3:.3g} ms"


def power_ratio(ours: np.ndarray, theirs: np.ndarray) -> str:
    """The ratio of two methods' mean hits on the same runs, with two standard errors."""
    ratio = ours.sum() / theirs.sum()
    return f"{ratio:.3f} ± {2 * np.std(ours - ratio * theirs, ddof=1) / theirs.mean() / ours.size**0.5:.3f}"
