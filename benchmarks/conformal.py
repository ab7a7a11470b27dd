"""Weighted conformal selection against the fcnd package, and how its time and memory grow."""

from functools import partial

import numpy as np
from fcnd import EBHCC
from fcnd.utils.cc_utils import hatR_p_combination_vector, pBH_threshold_vector
from timing import median_times, milliseconds, peak_memory, print_header, print_row

import ebhcc
from ebhcc.conformal.evidence import Sample
from ebhcc.conformal.simulation import paper_outliers

ALPHA = 0.1


def ours(sample: Sample) -> np.ndarray:
    return ebhcc.conformal_select(**sample._asdict(), alpha=ALPHA).selected


def theirs(sample: Sample) -> np.ndarray:
    """fcnd's compiled path, with its default shortcuts."""
    return EBHCC(ALPHA).boost(
        CC_stat=pBH_threshold_vector,
        R_stat=hatR_p_combination_vector,
        cal_weights=sample.calib_weights,
        test_weights=sample.test_weights,
        scores_vec=np.concatenate([sample.calib_scores, sample.test_scores]),
    )[1]


def against_fcnd(rng: np.random.Generator) -> None:
    samples = [paper_outliers(rng) for _ in range(200)]
    times = np.mean(
        [median_times(partial(ours, sample), partial(theirs, sample), seconds=0, turns=1) for sample in samples], axis=0
    )
    print_header("n = m = 200", "time", "power", "fcnd's time over ours", "target")
    for name, select, time in ("`ebhcc`", ours, times[0]), ("`fcnd`", theirs, times[1]):
        power = [np.count_nonzero(select(sample) < 20) / 20 for sample in samples]
        ratio = (f"{times[1] / times[0]:.0f}×", "at least 30×") if select is ours else ("", "")
        print_row(
            name, milliseconds(time), f"{np.mean(power):.3f} ± {2 * np.std(power) / len(power) ** 0.5:.3f}", *ratio
        )


def growth(rng: np.random.Generator) -> None:
    print_header("n = m", "data sets", "selected", "mean time", "longest", "time grew", "memory", "memory grew")
    before = None
    for size, count in (1000, 20), (10_000, 20), (100_000, 6):
        samples = [paper_outliers(rng, size=size) for _ in range(count)]
        times = [median_times(partial(ours, sample), seconds=0.05, turns=1)[0] for sample in samples]
        now = np.mean(times), np.mean([peak_memory(partial(ours, sample)) for sample in samples])
        grew = ["", ""] if before is None else [f"{a / b:.0f}×" for a, b in zip(now, before, strict=True)]
        selected = f"{np.mean([ours(sample).size for sample in samples]):,.0f}"
        print_row(
            f"{size:,}",
            count,
            selected,
            milliseconds(now[0]),
            milliseconds(max(times)),
            grew[0],
            f"{now[1] / 1e6:.2f} MB",
            grew[1],
        )
        before = now


if __name__ == "__main__":
    against_fcnd(np.random.default_rng(0))
    growth(np.random.default_rng(1))
