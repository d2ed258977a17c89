"""The figures of one comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from kcstats.report.data import Comparison
from kcstats.report.style import BAND, BLUE, GREY, RED, SERIES, legend, panels, plain_log, short, styled
from kcstats.stats.points import Floats
from kcstats.tables.frames import natural_key

col = pl.col
_SLOTS = 44  # results side by side in one row of a figure
MOST_PANELS = 12


def _strokes(axes: Axes, x: Floats, middle: Floats, reach: Floats, **style: Any) -> None:
    """Error bars as one broken line, which draws far faster than a bar each."""
    y = np.column_stack([middle - reach, middle + reach, np.full_like(reach, np.nan)])
    axes.plot(np.repeat(x, 3), y.ravel(), solid_capstyle="butt", **style)


def _with_unit(label: str, unit: str | None) -> str:
    if not unit:
        return label
    return f"{label} / ({short(unit, 14)})" if "/" in unit else f"{label} / {short(unit, 14)}"


def rows_of_points(comparison: Comparison, points: Sequence[int]) -> list[list[pl.DataFrame]]:
    """Points share a row while they fit, and have one unit and a like scale. A large point takes several."""
    rows: list[list[pl.DataFrame]] = []
    assessed = comparison.shown.filter(col("point_index").is_in(points) & col("u_d").is_not_null())
    for point in assessed.partition_by("point_index", maintain_order=True):
        for part in point.iter_slices(-(-point.height // -(-point.height // _SLOTS))):
            if rows and _fits(rows[-1], part):
                rows[-1].append(part)
            else:
                rows.append([part])
    return rows


def _fits(row: list[pl.DataFrame], point: pl.DataFrame) -> bool:
    first = row[0]
    reach = [
        float(np.max(np.abs(part["d"].to_numpy()) + 2 * part["u_x_used"].to_numpy()))
        for part in (first, point)
    ]
    alike = all(first[name][0] == point[name][0] for name in ("unit", "artefact", "condition"))
    return alike and max(reach) < 5 * min(reach) and sum(_width(part) for part in (*row, point)) <= _SLOTS + 1


def _width(point: pl.DataFrame) -> float:
    """In slots, with room for the point's name."""
    return max(point.height + 1, min(len(point["point"][0]), 22) / 2.4)


@styled
def equivalence(comparison: Comparison, points: Sequence[int]) -> Figure:
    """Wright's figure 5: each d with 2·u_d and 2·u_base, over the reference's band."""
    rows = rows_of_points(comparison, points)
    longest = max((len(short(who)) for row in rows for point in row for who in point["who"]), default=0)
    figure, axes = panels(
        max(len(rows), 1),
        1,
        2.3 if len(rows) < 3 else 1.6,
        top=0.75,
        below=0.75 + 0.062 * longest,
        synthetic=comparison.synthetic,
    )
    for each, row in zip(axes, rows, strict=False):
        widths = np.array([_width(point) for point in row])
        centres = np.cumsum(widths) - widths / 2
        x = np.concatenate(
            [
                centre + np.arange(p.height) - (p.height - 1) / 2
                for centre, p in zip(centres, row, strict=True)
            ]
        )
        results = pl.concat(row)
        d, fails, included = (
            results["d"].to_numpy(),
            (results["outcome_a"] == 1).to_numpy(),
            results["included"].to_numpy(),
        )
        for centre, width, point in zip(centres, widths, row, strict=True):
            band = 2 * point["u_ref"][0]
            each.add_patch(
                Rectangle(
                    (centre - width / 2 + 0.15, -band), width - 0.3, 2 * band, facecolor=BAND, linewidth=0
                )
            )
            if len(row) > 1:
                each.text(
                    centre,
                    1.0,
                    short(point["point"][0]),
                    transform=each.get_xaxis_transform(),
                    ha="center",
                    va="bottom",
                    color=GREY,
                )
        each.axhline(0, color=GREY, linewidth=0.6)
        _strokes(each, x, d, 2 * results["u_base"].to_numpy(), color=BLUE, linewidth=5, alpha=0.55)
        _strokes(
            each, x, d, 2 * results["u_d"].to_numpy(), color=RED, linewidth=1.2, marker="_", markersize=7
        )
        for chosen, face in ((included, "black"), (~included, "white")):
            for which, marker, size in ((~fails, "o", 4.5), (fails, "X", 8)):
                if (chosen & which).any():
                    each.plot(
                        x[chosen & which],
                        d[chosen & which],
                        marker,
                        color="black",
                        markerfacecolor=face,
                        markersize=size,
                        markeredgewidth=0.8,
                    )
        each.set_xticks([])
        for position, who, failed in zip(x, results["who"], fails, strict=True):
            weight = "bold" if failed else "normal"
            each.text(
                position,
                -0.03,
                short(who),
                transform=each.get_xaxis_transform(),
                rotation=90,
                ha="center",
                va="top",
                size=8,
                weight=weight,
            )
        margin = max(0, 8 - widths.sum()) / 2
        each.set_xlim(-margin, widths.sum() + margin)
        each.set_ylabel(_with_unit("d", results["unit"][0]))
        first = row[0].row(0, named=True)
        shared = ", ".join(
            filter(
                None,
                (
                    first["artefact"],
                    first["condition"],
                    first["nominal_unit"] and f"set point in {first['nominal_unit']}",
                ),
            )
        )
        each.set_title(
            short(first["place"] if len(row) == 1 else shared, 100), pad=6 if len(row) == 1 else 14
        )
    for index in range(1, len(rows)):  # a point that takes several rows keeps one scale
        if rows[index][0]["point_index"][0] == rows[index - 1][-1]["point_index"][0]:
            axes[index].sharey(axes[index - 1])
            axes[index].autoscale(axis="y")
    keys = {
        "±2 u_d": Line2D([], [], color=RED),
        "±2 u_base": Line2D([], [], color=BLUE, linewidth=5, alpha=0.55),
        "reference ±2 u_ref": Patch(color=BAND),
        "fails A": Line2D([], [], marker="X", color="black", linestyle="", markersize=7),
        "not in the reference": Line2D(
            [], [], marker="o", color="black", markerfacecolor="white", linestyle=""
        ),
    }
    legend(figure, list(keys.values()), list(keys))
    return figure


def series_of(comparison: Comparison) -> list[pl.DataFrame]:
    """The meters and conditions that were measured at several set points."""
    parts = comparison.shown.drop_nulls("d").partition_by(
        "artefact", "condition", "unit", maintain_order=True
    )
    return [part for part in parts if part["point_index"].n_unique() > 1]


def _marked_labs(comparison: Comparison) -> dict[str, dict[str, str]]:
    """Only so many lines can be told apart: those of the labs with the largest En total."""
    totals = comparison.totals.filter(level="all").sort("en_total", "lab", descending=[True, False])
    return dict(zip(sorted(totals["lab"][: len(SERIES)], key=natural_key), SERIES, strict=False))


def _set_point_axis(axes: Axes, labels: Sequence[str], unit: str | None) -> dict[str, float]:
    try:
        places = {label: float(label) for label in labels}
        values = sorted(places.values())
        if not np.isfinite(values).all():
            raise ValueError
    except ValueError:
        every = -(-len(labels) // 5)
        axes.set_xticks(
            range(0, len(labels), every),
            [short(label, 11) for label in labels[::every]],
            parse_math=False,
            size=8,
        )
        return {label: index for index, label in enumerate(labels)}
    if values[0] > 0 and values[-1] > 10 * values[0] and values[len(values) // 2] < values[-1] / 3:
        plain_log(axes, values[:: -(-len(values) // 5)])
    axes.set_xlabel(_with_unit("set point", unit))
    return places


def _lab_lines(
    axes: Axes, rows: pl.DataFrame, y: str, marked: dict[str, dict[str, str]], bars: bool = False
) -> None:
    grey: list[Floats] = []
    for (lab,), own in rows.sort("x").partition_by("lab", as_dict=True).items():
        x, values = own["x"].to_numpy(), own[y].to_numpy()
        if lab not in marked:
            grey += [np.column_stack([x, values]), np.full((1, 2), np.nan)]
            continue
        style: dict[str, Any] = marked[str(lab)] | ({"linestyle": "", "markersize": 2} if len(x) > 60 else {})
        axes.plot(x, values, zorder=3, **style)
        if bars and len(x) <= 30:
            _strokes(
                axes, x, values, 2 * own["u"].to_numpy(), color=style["color"], linewidth=0.7, marker="_"
            )
    if grey:
        axes.plot(*np.vstack(grey).T, color="#b4bac3", linewidth=0.6)


def _lab_legend(
    figure: Figure, comparison: Comparison, marked: dict[str, dict[str, str]], more: dict[str, Any]
) -> None:
    styles: list[Any] = list(marked.values())
    others = {"other labs": Line2D([], [], color="#b4bac3")} if len(comparison.labs) > len(marked) else {}
    handles = [*(Line2D([], [], **style) for style in styles), *others.values(), *more.values()]
    legend(figure, handles, [*(short(lab) for lab in marked), *others, *more], 5 if len(handles) <= 5 else 4)


@styled
def curves(comparison: Comparison, series: Sequence[pl.DataFrame]) -> Figure:
    """K5.a's figures 10 to 15: each lab against set point, with the reference."""
    marked = _marked_labs(comparison)
    figure, axes = panels(
        len(series), 2 if len(series) < 7 else 3, 1.9, top=0.8, below=0.85, synthetic=comparison.synthetic
    )
    for each, rows in zip(axes, series, strict=True):
        places = _set_point_axis(
            each, rows["point"].unique(maintain_order=True).to_list(), rows["nominal_unit"][0]
        )
        rows = rows.with_columns(
            x=col("point").replace_strict(places, return_dtype=pl.Float64),
            value=col("value") + col("drift_correction").fill_null(0),
        )
        reference = rows.unique("point_index").sort("x")
        x_ref, band = reference["x_ref"].to_numpy(), 2 * reference["u_ref"].to_numpy()
        # Where the values follow the set point, their differences would vanish in the line's width.
        as_deviation = np.abs(x_ref).max() > 50 * np.median(rows["u_x_used"].to_numpy())
        middle = 0 * x_ref if as_deviation else x_ref
        each.fill_between(reference["x"].to_numpy(), middle - band, middle + band, color=BAND, linewidth=0)
        each.plot(reference["x"].to_numpy(), middle, color="black", zorder=4)
        _lab_lines(each, rows, "d" if as_deviation else "value", marked, bars=len(comparison.labs) <= 4)
        drawn = "corrected value" if rows["drift_correction"].is_not_null().any() else "value"
        each.set_ylabel(_with_unit("d" if as_deviation else drawn, rows["unit"][0]))
        each.set_title(short(", ".join(filter(None, (rows["artefact"][0], rows["condition"][0]))), 40))
    _lab_legend(
        figure, comparison, marked, {"reference ±2 u_ref": (Patch(color=BAND), Line2D([], [], color="black"))}
    )
    return figure


@styled
def en_totals(comparison: Comparison) -> Figure:
    """K5.a's figures 16 to 19: each lab's abs(En) and their geometric mean, overall and by set point."""
    overall = dict(comparison.totals.filter(level="all").select("lab", "en_total").iter_rows())
    labs = [lab for lab in comparison.labs if lab in overall]
    by_point = comparison.totals.filter(level="point")
    with_curves = by_point["label"].n_unique() > 1
    rows = [labs[start : start + _SLOTS + 20] for start in range(0, max(len(labs), 1), _SLOTS + 20)]
    longest = max((len(short(lab)) for lab in labs), default=0)
    below = max(0.85, 0.6 + 0.062 * longest)
    figure, axes = panels(
        len(rows) + with_curves,
        2 if len(labs) <= 20 else 1,
        2.0,
        top=0.8 if with_curves else 0.35,
        below=below,
        synthetic=comparison.synthetic,
    )
    for each, some in zip(axes, rows, strict=False):
        own = comparison.shown.filter(col("lab").is_in(some)).drop_nulls("en")
        x = (
            own["lab"]
            .replace_strict({lab: index for index, lab in enumerate(some)}, return_dtype=pl.Float64)
            .to_numpy()
        )
        spread = x + (own["point_index"].to_numpy() * 0.618 % 1 - 0.5) * 0.4
        each.plot(
            spread, own["en"].abs().to_numpy(), ".", color=GREY, markersize=2.5, rasterized=len(x) > 1500
        )
        each.plot([overall[lab] for lab in some], "D", color="white", markeredgecolor="black", markersize=6)
        each.set_xticks([])
        for position, lab in enumerate(some):
            each.text(
                position,
                -0.03,
                short(lab),
                transform=each.get_xaxis_transform(),
                rotation=90,
                ha="center",
                va="top",
                size=8,
            )
        each.set(
            xlim=(-0.7, len(some) - 0.3), ylabel="|En|", title="En total (diamonds) and each |En| (dots)"
        )
    if with_curves:
        marked = _marked_labs(comparison)
        places = _set_point_axis(
            axes[-1], sorted(by_point["label"].unique(), key=natural_key), comparison.shown["nominal_unit"][0]
        )
        _lab_lines(
            axes[-1],
            by_point.with_columns(x=col("label").replace_strict(places, return_dtype=pl.Float64)),
            "en_total",
            marked,
        )
        axes[-1].set(ylabel="En total", title="En total by set point")
        _lab_legend(figure, comparison, marked, {})
    for each in axes:
        each.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
        each.set_ylim(0, max(1.1, each.get_ylim()[1]))
    return figure
