"""The page of the criteria over deviation and transfer uncertainty."""

import polars as pl

from kcstats.report import study_figures as figures
from kcstats.report.listings import fixed, listing, percent
from kcstats.report.study_pages import Passage, Tables, Writeup

col = pl.col


def describe(tables: Tables) -> Writeup:
    """The verdict maps under the configured thresholds come first."""
    maps = tables["study_parameter_space"]
    configured = maps.filter("configured")
    return Writeup(
        _conclusion(configured),
        figures.verdict_maps(configured),
        "Two labs with the same u_base report +d and −d. Going up, the travelling standard gets less stable.",
        [
            Passage("Other thresholds", figure=figures.verdict_maps(maps.filter(~col("configured")))),
            Passage(
                "The statistics behind them",
                "Contours of each criterion's statistic, for the same two labs.",
                figure=figures.statistic_maps(maps),
            ),
            Passage(
                "What an unstable standard costs",
                "Left: how much less likely a difference between the two labs is to be detected than with "
                "a perfect standard; criterion C takes each curve's peak. Middle and right: the result "
                "that just passes A.",
                figure=figures.power_curves(tables["study_power_loss"]),
            ),
            _worst_cases(tables["study_worst_cases"]),
        ],
    )


def _conclusion(configured: pl.DataFrame) -> str:
    passes = configured.filter(verdict="pass")
    reach = passes.group_by("criterion", maintain_order=True).agg(col("deviation").max())
    edge = configured["deviation"].max()
    listed = "; ".join(f"{name}: {d:g}{' or more' * (d == edge)}" for name, d in reach.iter_rows())
    return (
        "The less stable the travelling standard, the larger the deviations that the En test passes. "
        f"The largest that each criterion passes here, in units of the lab's u_base, is {listed}."
    )


def _worst_cases(worst: pl.DataFrame) -> Passage:
    shown = worst.filter(col("u_ref_ratio").is_in([0.0, 1 / 3, 0.8, 1.0]))
    rows = (
        [
            row["reference"],
            *(fixed(row[name]) for name in ("u_ref_ratio", "d", "guard_band")),
            percent(row["p_conformance"], 1),
        ]
        for row in shown.iter_rows(named=True)
    )
    return Passage(
        "The worst that passes A",
        "A result with |En| = 1 and the standard uncertainty u_x, against a reference with the uncertainty "
        "u_ref that is independent of it, or correlated as a weighted mean that includes it. The guard "
        "band, 2 u_x − 2 u_d, is how much stricter the En test is than the claim itself.",
        listing(["Reference", "u_ref / u_x", "d / u_x", "Guard band / u_x", "Conformance probability"], rows),
        figures.worst_cases(worst),
    )
