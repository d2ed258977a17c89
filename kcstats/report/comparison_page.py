"""A comparison's page."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from kcstats.frames import natural_key
from kcstats.options import CRITERIA, VERDICTS, Outcome
from kcstats.progress import counted
from kcstats.report import comparison_figures as figures
from kcstats.report.data import PLACE, Comparison
from kcstats.report.markup import (
    CRITERION_NAMES,
    SIGNS,
    Cell,
    Sheet,
    count_cell,
    file_name,
    fixed,
    percent,
    render,
    sheet,
    verdict_cell,
)
from kcstats.report.style import data_url
from kcstats.rounding import plus_minus, rounded

col = pl.col
_OUTCOMES = [f"outcome_{criterion.suffix}" for criterion in CRITERIA]
_MOST_ROWS = 1000
_RESULTS_DRAWN = 130
_PAIRS_SHOWN = 3000
_LABS_ACROSS = 10


def _twice(u: float | None) -> float | None:
    return None if u is None else 2 * u


def _lab(row: dict[str, Any]) -> Cell:
    return Cell(row["who"], link=f"../labs/{file_name(row['lab'])}")


def comparison_page(comparison: Comparison, run: dict[str, Any]) -> str:
    drawn = _most_concerning(comparison, _RESULTS_DRAWN, lambda n: n)
    series = figures.series_of(comparison)
    assessed = comparison.shown["en"].is_not_null().any()
    settings = json.loads(run["configuration"])
    return render(
        "comparison.html",
        about=comparison.about.row(0, named=True),
        scenario=comparison.scenario,
        thresholds=settings["scenarios"][comparison.scenario]["thresholds"],
        conclusion=_conclusion(comparison),
        counts=_counts(comparison),
        references=_references(comparison),
        published=[
            f"{plus_minus(row['x_ref'], row['u_ref'], row['unit'])} ({row['year']})"
            for row in comparison.published.iter_rows(named=True)
        ],
        points_drawn=len(drawn),
        equivalence_figure=data_url(figures.equivalence(comparison, drawn)) if assessed else None,
        equivalence=_equivalence(comparison),
        curves_figure=data_url(figures.curves(comparison, series[: figures.MOST_PANELS])) if series else None,
        curves_omitted=max(len(series) - figures.MOST_PANELS, 0),
        totals_figure=data_url(figures.en_totals(comparison))
        if assessed and comparison.about["n_points"][0] > 1
        else None,
        grids=list(_grids(comparison)),
        differences=_scenario_differences(comparison, list(settings["scenarios"])),
        other_scenarios=list(settings["scenarios"])[1:],
        dark_scenarios=comparison.points.filter(col("tau") > 0)["scenario"].unique().sort().to_list(),
        bilateral=settings["bilateral"],
        arrays=list(_bilateral(comparison)),
        corrections=_corrections(comparison),
        claims=_smallest_claims(comparison),
        standard=list(_transfer_standard(comparison)),
        sources=comparison.sources.rows(named=True),
        warnings=comparison.problems.head(_MOST_ROWS).rows(named=True),
        settings={
            name: {key: value for key, value in scenario.items() if key != "thresholds"}
            for name, scenario in settings["scenarios"].items()
        },
        all_thresholds={name: scenario["thresholds"] for name, scenario in settings["scenarios"].items()},
        declared=json.loads(comparison.about["declared"][0]),
        aliases=settings["aliases"],
        analysed_by=run["version"],
    )


def _most_concerning(comparison: Comparison, budget: int, cost: Callable[[int], int]) -> list[int]:
    """As many points as fit the budget, and at least one."""
    sizes = dict(comparison.shown.group_by("point_index").len().iter_rows())
    chosen: list[int] = []
    for point in comparison.by_concern():
        budget -= cost(sizes[point])
        if chosen and budget < 0:
            break
        chosen.append(point)
    return sorted(chosen)


def _conclusion(comparison: Comparison) -> str:
    shown = comparison.shown
    assessed = shown.filter(col("outcome_a") <= int(Outcome.INCONCLUSIVE))
    if assessed.is_empty():
        return f"No result could be assessed: {Outcome(shown['why'][0]).reason}."
    failing = assessed.filter(outcome_a=int(Outcome.FAIL))
    text = f"No result disagrees with the reference value, out of {assessed.height:,} assessed."
    if failing.height:
        labs = sorted(failing["lab"].unique(), key=natural_key)
        who = (
            " and ".join(filter(None, (", ".join(labs[:-1]), labs[-1])))
            if len(labs) <= 5
            else counted(len(labs), "lab")
        )
        places = failing["place"].unique().to_list()
        where = (
            f" at {places[0]}"
            if len(places) == 1 and places[0] and shown["point_index"].n_unique() > 1
            else ""
        )
        verb = "disagrees" if failing.height == 1 else "disagree"
        text = (
            f"{failing.height:,} of {counted(assessed.height, 'assessed result')} {verb} with the reference "
            f"value: {who}{where}."
        )
    untested = assessed.filter(outcome_d=int(Outcome.INCONCLUSIVE)).height
    remarks = [
        f"{counted(untested, 'agreeing result')} {'was' if untested == 1 else 'were'} not really "
        "tested (criterion D)"
    ] * bool(untested)
    remarks += [f"{shown.height - assessed.height:,} could not be assessed"] * (
        assessed.height < shown.height
    )
    if comparison.points.filter(col("tau") > 0, scenario=comparison.scenario).height:
        remarks.append("the reference value holds dark uncertainty, so it can pass any discrepancy")
    joined = "; ".join(remarks)
    return f"{text} {joined[:1].upper()}{joined[1:]}." if remarks else text


def _counts(comparison: Comparison) -> Sheet:
    rows = [
        [
            Cell(verdict_cell(verdict).text),
            *(count_cell(int((comparison.shown[name] == code).sum()), verdict) for name in _OUTCOMES),
        ]
        for code, verdict in enumerate(VERDICTS)
    ]
    return Sheet(["Results", *CRITERION_NAMES], rows)


def _references(comparison: Comparison) -> Sheet:
    points = comparison.points.filter(scenario=comparison.scenario)
    points = points.join(
        comparison.shown.unique("point_index").select("point_index", "place", "unit"), on="point_index"
    ).sort("point_index")
    rows = (
        [
            row["place"],
            row["method"].replace("_", " "),
            plus_minus(row["x_ref"], row["u_ref"], row["unit"]),
            plus_minus(row["tau"], None)
            if not row["tau"]
            else f"{rounded(row['tau'], row['tau'])} {row['unit'] or ''}",
            f"{row['n_included']} of {row['n_results']}",
            fixed(row["chi2"]),
            ""
            if row["p_value"] is None
            else "< 0.001"
            if row["p_value"] < 0.001
            else fixed(row["p_value"], 3),
            fixed(row["birge_ratio"]),
            {True: Cell("✓ yes"), False: Cell("✗ no", "fail"), None: Cell("")}[row["consistent"]],
            Cell(row["reason"] or "", "remark"),
        ]
        for row in points.iter_rows(named=True)
    )
    return sheet(
        ["Point", "Method", "x_ref ± u_ref", "τ", "Included", "χ²", "p", "Birge ratio", "Consistent", "Note"],
        rows,
        labels=2,
    )


def _worst_first(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows that fit on a page, in their own order."""
    return (
        rows.with_row_index()
        .sort(col("en").abs().fill_null(-1), descending=True, maintain_order=True)
        .head(_MOST_ROWS)
        .sort("index")
    )


def _equivalence(comparison: Comparison) -> Sheet:
    rows = (
        [
            row["place"],
            _lab(row),
            plus_minus(row["value"], row["u_x_used"], row["unit"]),
            plus_minus(row["d"], _twice(row["u_d"]), row["unit"]),
            Cell(fixed(row["en"]), "fail" if row["outcome_a"] == Outcome.FAIL else ""),
            fixed(row["ratio"]),
            fixed(row["power_loss"]),
            *(percent(row[name]) for name in ("p_content", "p_conformance", "qdc")),
            Cell(Outcome(row["why"]).reason or ("" if row["included"] else "not in the reference"), "remark"),
        ]
        for row in _worst_first(comparison.shown).iter_rows(named=True)
    )
    header = [
        "Point",
        "Lab",
        "Value ± u_x",
        "d ± 2 u_d",
        "En",
        "Ratio",
        "Loss of power",
        "Content",
        "Conformance",
        "QDC",
        "Note",
    ]
    return sheet(header, rows, labels=2, omitted=comparison.shown.height - _MOST_ROWS)


def _grids(comparison: Comparison) -> Iterator[Sheet]:
    shown = comparison.shown
    if shown["point_index"].n_unique() == 1:
        rows = (
            [_lab(row), *(verdict_cell(VERDICTS[row[name]]) for name in _OUTCOMES)]
            for row in shown.iter_rows(named=True)
        )
        yield sheet(["Lab", *CRITERION_NAMES], rows, labels=1 + len(CRITERIA))
        return
    cells = {}
    for point, who, *codes in shown.select("point_index", "who", *_OUTCOMES).iter_rows():
        style = "fail" if codes[0] == Outcome.FAIL else "inconclusive" if {1, 2} & set(codes) else ""
        signs = "".join(SIGNS[code] for code in codes)
        cells[point, who] = Cell(f"{signs[:4]} {signs[4:]}", f"signs {style}")
    places = shown.unique("point_index", maintain_order=True).select("point_index", "place").rows()
    labs = sorted(shown["who"].unique(), key=natural_key)
    across = -(-len(labs) // -(-len(labs) // _LABS_ACROSS))
    for start in range(0, len(labs), across):
        some = labs[start : start + across]
        grid = ([place, *(cells.get((point, who), "") for who in some)] for point, place in places)
        yield sheet(["Point", *some], grid, labels=1 + len(some), caption=f"{some[0]} to {some[-1]}")


def _scenario_differences(comparison: Comparison, scenarios: list[str]) -> Sheet:
    differs = pl.any_horizontal(col(name).n_unique().over("row") > 1 for name in _OUTCOMES)
    differing = comparison.results.filter(differs)
    outcomes = {
        (scenario, row): (en, codes)
        for scenario, row, en, *codes in differing.select("scenario", "row", "en", *_OUTCOMES).iter_rows()
    }
    chosen = comparison.shown.filter(col("row").is_in(differing["row"].implode()))
    rows = []
    for row in _worst_first(chosen).iter_rows(named=True):
        cells: list[str | Cell] = [row["place"], _lab(row)]
        for scenario in scenarios:
            en, codes = outcomes[scenario, row["row"]]
            signs = "".join(SIGNS[code] for code in codes)
            cells += [
                fixed(en),
                Cell(f"{signs[:4]} {signs[4:]}", "signs" + " fail" * (codes[0] == Outcome.FAIL)),
            ]
        rows.append(cells)
    header = ["Point", "Lab", *(label for scenario in scenarios for label in ("En", scenario))]
    return sheet(header, rows, labels=2, omitted=chosen.height - _MOST_ROWS)


def _bilateral(comparison: Comparison) -> Iterator[tuple[str, list[Sheet], list[Sheet]]]:
    """Steele's tables 2 and 3, cut into blocks of columns that fit a page."""
    by_point = comparison.pairs.partition_by(PLACE, as_dict=True)
    chosen = comparison.shown.filter(
        col("point_index").is_in(_most_concerning(comparison, _PAIRS_SHOWN, lambda n: n * n + 40))
    )
    points = chosen.partition_by("point_index", as_dict=True)
    for point in (points[index,] for index in comparison.by_concern() if (index,) in points):
        if (pairs := by_point.get(point.select(PLACE).row(0))) is None or point.height > 150:
            continue
        found = pairs.select(
            "lab", "entry", "other_lab", "other_entry", "d", "u_d", "qde95", "qdc"
        ).rows_by_key(["lab", "entry", "other_lab", "other_entry"], unique=True)
        who, keys = point["who"].to_list(), point.select("lab", "entry").rows()
        differences: list[list[str | Cell]] = [[name] for name in who]
        confidences: list[list[str | Cell]] = [[name] for name in who]
        for i, one in enumerate(keys):
            for j, other in enumerate(keys):
                d, u_d, qde95, qdc = found.get(one + other, (None, 0, None, None))
                text = (
                    f"{rounded(d, 2 * u_d)}\n±{rounded(2 * u_d, 2 * u_d)}" if i < j else rounded(qde95, qde95)
                )
                differences[i].append(
                    Cell("·")
                    if i == j
                    else Cell(text, "lower" if i > j else "fail" * (abs(d or 0) > 2 * u_d))
                )
                confidences[i].append(percent(qdc) or "·")
        across = -(-len(who) // -(-len(who) // 14))
        blocks = (
            [
                Sheet(
                    [corner, *who[start : start + across]],
                    [[row[0], *row[1 + start : 1 + start + across]] for row in rows],
                )
                for start in range(0, len(who), across)
            ]
            for corner, rows in ((point["unit"][0] or "", differences), ("QDC", confidences))
        )
        yield point["place"][0] or comparison.name, next(blocks), next(blocks)


def _corrections(comparison: Comparison) -> Sheet:
    joined = comparison.shown.join(comparison.corrections, on=[*PLACE, "lab", "entry"], maintain_order="left")
    rows = (
        [
            row["place"],
            _lab(row),
            f"{rounded(row['correction'], row['u_after'])} {row['unit'] or ''}"
            if row["correction"] is not None
            else "",
            fixed(row["r"]),
            *(
                f"{rounded(_twice(row[name]), _twice(row[name]))} {row['unit'] or ''}" if row[name] else ""
                for name in ("u_before", "u_after")
            ),
        ]
        for row in joined.head(_MOST_ROWS).iter_rows(named=True)
    )
    return sheet(
        ["Point", "Lab", "Correction", "r", "2 u before", "2 u after"],
        rows,
        labels=2,
        omitted=joined.height - _MOST_ROWS,
    )


def _smallest_claims(comparison: Comparison) -> Sheet:
    """Per lab, the largest of its points' smallest claims."""
    claims = [f"min_claim_{criterion.suffix}" for criterion in CRITERIA]
    grouped = comparison.shown.group_by("lab", "unit").agg(
        col(claims).max(), least=2 * col("u_base").min(), own=2 * col("u_base").max()
    )
    totals = dict(comparison.totals.filter(level="all").select("lab", "en_total").iter_rows())
    rows = []
    for row in grouped.sort(col("lab").cast(pl.Enum(comparison.labs)), "unit").iter_rows(named=True):
        own = " to ".join(dict.fromkeys(rounded(row[name], row[name]) for name in ("least", "own")))
        needed = (
            Cell(
                rounded(row[name], row[name]),
                "raised" * (row[name] is not None and row[name] > row["own"] * (1 + 1e-9)),
            )
            for name in claims
        )
        rows.append(
            [_lab(row | {"who": row["lab"]}), row["unit"] or "", fixed(totals.get(row["lab"])), own, *needed]
        )
    return sheet(["Lab", "Unit", "En total", "2 u_base", *CRITERION_NAMES], rows, labels=2)


def _transfer_standard(comparison: Comparison) -> Iterator[Sheet]:
    drift = (
        comparison.shown.unique("point_index")
        .select(*PLACE, "point_index", "place", "unit")
        .join(comparison.drift, on=PLACE)
        .sort("point_index")
    )
    if drift.height:
        rows = (
            [
                row["place"],
                row["model"],
                row["unit"] or "",
                str(row["n"]),
                rounded(row["u_drift"], row["u_drift"]),
                plus_minus(row["slope"], row["u_slope"]),
                row["mean_date"] or "",
            ]
            for row in drift.iter_rows(named=True)
        )
        caption = "Drift, from the pilot's repeated calibrations. Its uncertainty u_drift joins u_ts."
        yield sheet(
            ["Point", "Model", "Unit", "Calibrations", "u_drift", "Slope per day", "Corrected to"],
            rows,
            3,
            caption=caption,
        )
    if comparison.reproducibility.height:
        rows = (
            [
                row["lab"],
                row["condition"],
                row["artefact"] or "facility",
                row["unit"] or "",
                str(row["dof"]),
                rounded(row["s"], row["s_upper"]),
                f"{rounded(row['s_lower'], row['s_upper'])} to {rounded(row['s_upper'], row['s_upper'])}",
                "negative variance" * bool(row["negative_variance"]),
            ]
            for row in comparison.reproducibility.iter_rows(named=True)
        )
        caption = (
            "Reproducibility: "
            "the standard deviation s of each facility and meter, from runs of two meters in series."
        )
        yield sheet(
            ["Lab", "Condition", "Of", "Unit", "Degrees of freedom", "s", "95 % limits", "Note"],
            rows,
            4,
            caption=caption,
        )
