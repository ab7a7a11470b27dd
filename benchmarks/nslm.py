"""Discoveries on the NSLM file over 100 splits, as in the paper."""

import pandas as pd
from joblib import Parallel, delayed
from timing import print_header, print_row

import ebhcc
from ebhcc.counterfactual.study import METHODS, compare_on_split


def main() -> None:
    try:
        data = ebhcc.load_nslm()
    except FileNotFoundError as error:
        print(f"\nSkipped the NSLM study. {error}")
        return
    splits = pd.concat(
        Parallel(-1)(delayed(compare_on_split)(data, seed) for seed in range(100)),
        keys=range(100),
        names=["split", None],
    )
    sums = splits.query("alpha > 0.25").groupby(["group", "split", "method"]).discoveries.sum().unstack()
    print_header(
        "discoveries, summed over α = 0.3, 0.4, 0.5",
        *(f"`{name}`" for name in METHODS),
        "`guided` over `wcs`",
        "over `wcs-hete`",
    )
    for group, rows in sums.groupby("group"):
        means, errors = rows.mean(), 2 * rows.sem()
        ratios = (f"{means['guided'] / means[name]:.2f}" for name in ("wcs", "wcs-hete"))
        print_row(group, *(f"{means[name]:.0f} ± {errors[name]:.0f}" for name in METHODS), *ratios)


if __name__ == "__main__":
    main()
