"""The tables of a comparison's page."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from kcstats.quantities.rounding import plus_minus, rounded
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
    sheet,
    verdict_cell,
)
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.tables.frames import natural_key

col = pl.col

_OUTCOMES = [f"outcome_{criterion.suffix}" for criterion in CRITERIA]


MOST_ROWS = 1000


_LABS_ACROSS = 10


def _twice(u: float | None) -> float | None:
    return None if u is None else 2 * u


def _lab(row: dict[str, Any]) -> Cell:
    return Cell(row["who"], link=f"../labs/{file_name(row['lab'])}")


def _signs(codes: list[int]) -> Cell:
    """All criteria's verdicts in one cell."""
    signs = "".join(SIGNS[code] for code in codes)
    doubted = {Outcome.FAIL, Outcome.INCONCLUSIVE} & set(codes)
    style = "fail" if codes[0] == Outcome.FAIL else "inconclusive" if doubted else ""
    return Cell(f"{signs[:4]} {signs[4:]}", f"signs {style}")


def verdict_counts(comparison: Comparison) -> Sheet:
    rows = [
        [
            Cell(verdict_cell(verdict).text),
            *(count_cell(int((comparison.shown[name] == code).sum()), verdict) for name in _OUTCOMES),
        ]
        for code, verdict in enumerate(VERDICTS)
    ]
    return Sheet(["Results", *CRITERION_NAMES], rows)


def reference_table(comparison: Comparison) -> Sheet:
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
        .head(MOST_ROWS)
        .sort("index")
    )


def equivalence_table(comparison: Comparison) -> Sheet:
    rows = (
        [
            row["place"],
            _lab(row),
            plus_minus(row["value"], row["u_x_used"], row["unit"]),
            f"{rounded(row['drift_correction'], row['u_x_used'])} {row['unit'] or ''}"
            if row["drift_correction"] is not None
            else "",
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
        "Drift correction",
        "d ± 2 u_d",
        "En",
        "Ratio",
        "Loss of power",
        "Content",
        "Conformance",
        "QDC",
        "Note",
    ]
    return sheet(header, rows, labels=2, omitted=comparison.shown.height - MOST_ROWS)


def verdict_grids(comparison: Comparison) -> Iterator[Sheet]:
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
        cells[point, who] = _signs(codes)
    places = shown.unique("point_index", maintain_order=True).select("point_index", "place").rows()
    labs = sorted(shown["who"].unique(), key=natural_key)
    across = -(-len(labs) // -(-len(labs) // _LABS_ACROSS))
    for start in range(0, len(labs), across):
        some = labs[start : start + across]
        grid = ([place, *(cells.get((point, who), "") for who in some)] for point, place in places)
        yield sheet(["Point", *some], grid, labels=1 + len(some), caption=f"{some[0]} to {some[-1]}")


def scenario_differences(comparison: Comparison, scenarios: list[str]) -> Sheet:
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
            cells += [fixed(en), _signs(codes)]
        rows.append(cells)
    header = ["Point", "Lab", *(label for scenario in scenarios for label in ("En", scenario))]
    return sheet(header, rows, labels=2, omitted=chosen.height - MOST_ROWS)


def corrections_table(comparison: Comparison) -> Sheet:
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
        for row in joined.head(MOST_ROWS).iter_rows(named=True)
    )
    return sheet(
        ["Point", "Lab", "Correction", "r", "2 u before", "2 u after"],
        rows,
        labels=2,
        omitted=joined.height - MOST_ROWS,
    )


def smallest_claims(comparison: Comparison) -> Sheet:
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


def transfer_tables(comparison: Comparison) -> Iterator[Sheet]:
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
