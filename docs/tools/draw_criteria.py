"""Draw docs/images/criteria.png: `python docs/tools/draw_criteria.py`."""

from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

import kcstats

BIAS = 8.0  # of one lab against the other, in units of u_base
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#9ca3af"


def two_labs(differences: np.ndarray, u_ts: np.ndarray) -> kcstats.Evaluation:
    """One point for each difference, between two labs with u_base = 1."""
    points = pl.DataFrame({"difference": differences, "u_ts": u_ts}).with_row_index("point")
    labs = pl.DataFrame({"lab": ["North", "South"], "side": [0.5, -0.5]})
    results = points.join(labs, how="cross").select(
        "point", "lab", "u_ts", value=pl.col("difference") * pl.col("side"), u=1.0
    )
    return kcstats.evaluate(results, reference="weighted_mean")


def draw_case(axes: Axes, u_ts: float, title: str) -> None:
    found = two_labs(np.array([BIAS]), np.array([u_ts])).equivalence.sort("lab")
    labs = found["lab"].to_list()
    axes.axhline(0, color="black", linewidth=0.8)
    axes.errorbar(labs, found["d"], 2 * found["u_d"], fmt="none", color=GREY, capsize=9, label="±2 u_d")
    axes.errorbar(labs, found["d"], 2, fmt="o", color=BLUE, elinewidth=4, mfc="white", label="±2 u_base")
    axes.set(xlim=(-0.7, 1.7), ylim=(-12, 12), title=f"{title}\n|En| = {found['en'].abs().max():.2f}")


def draw_chance_of_a_pass(axes: Axes) -> None:
    ratios, quantiles = np.linspace(0, 8, 81), norm.ppf((np.arange(400) + 0.5) / 400)
    u_ts, noise = (grid.ravel() for grid in np.meshgrid(ratios, quantiles))
    found = two_labs(BIAS + noise * np.sqrt(2 * (1 + u_ts**2)), u_ts)
    passes = found.sql("""
        SELECT criterion, ratio, 100 * avg((verdict = 'pass')::INT) AS share
        FROM verdicts JOIN equivalence USING (point, lab) WHERE lab = 'North' GROUP BY ALL ORDER BY ALL""")
    for criterion, color, dash in (("A", ORANGE, "-"), ("D", GREEN, "--"), ("B", BLUE, ":")):
        curve = passes.filter(criterion=criterion)
        axes.plot(curve["ratio"], curve["share"], dash, color=color, label=f"criterion {criterion}")
    axes.set(xlabel="u_ts / u_base", ylabel="chance of a pass / %", ylim=(-2, 100), xlim=(0, 8))
    axes.set_title(f"A lab that is off by {BIAS:g} u_base")
    axes.legend(frameon=False, loc="upper left")


def main() -> None:
    figure = Figure(figsize=(9.5, 3.6), layout="constrained")
    stable, unstable, chance = figure.subplots(1, 3, width_ratios=[1, 1, 1.7])
    draw_case(stable, 0.5, "Stable standard: both fail")
    draw_case(unstable, 5.0, "Unstable standard: both pass")
    stable.set_ylabel("d / u_base")
    stable.legend(frameon=False, loc="upper right")
    draw_chance_of_a_pass(chance)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.title.set_fontsize(11)
    figure.savefig(Path(__file__).parent.parent / "images" / "criteria.png", dpi=140)


if __name__ == "__main__":
    main()
