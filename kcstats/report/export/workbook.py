"""Choose the sheets of the workbook, and fetch their rows.

To add a sheet, add its query to `_SHEETS_BEFORE_KCDB` or `_SHEETS_AFTER_ARRAYS`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from kcstats.report.charts.model import with_unit
from kcstats.report.comparison.data import lab_labels, pairs_query
from kcstats.report.database import Ask, Run, among, at_points, rows_of
from kcstats.report.export.anonymity import Codes
from kcstats.report.export.kcdb import kcdb_rows
from kcstats.report.export.review import fetch_for_export
from kcstats.report.export.xlsx import EMPTY_CELL, Workbook, number_cells, text_cell
from kcstats.report.review import claims_sheet
from kcstats.report.wording import AtPoint, joined
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.tables.declare import PLACE_KEY, POINT_KEY, RESULT_KEY
from kcstats.tables.frames import map_distinct, natural_key

col = pl.col
_ROWS_FETCHED = 100_000  # by one query, roughly; this bounds the memory

_RESULT, _POINT = ", ".join(RESULT_KEY), ", ".join(POINT_KEY)
_WITH_UNIT = f"""
    JOIN (SELECT {_RESULT}, unit, row FROM _store.results WHERE {{points}}) USING ({_RESULT})
    JOIN scenarios USING (scenario) WHERE {{points}} ORDER BY comparison, position, row"""
_D_AND_U = f'd AS "D", {COVERAGE_FACTOR} * u_d AS "U (k=2)"'
_RELATIVE = f'd_rel AS "D relative", {COVERAGE_FACTOR} * u_d_rel AS "U relative (k=2)"'

# The query of each sheet. {chosen} stands for the condition that selects the comparisons. A query with
# {points} may have millions of rows. It is run several times, each time for some of the points.
_SHEETS_BEFORE_KCDB = {
    "Results": f"""
        SELECT {_RESULT}, value, u, u_base, u_repeat, u_ts, u_x, unit, included, date, source, source_row,
            standing
        FROM _store.results WHERE {{points}} ORDER BY comparison, row""",
    "Readings": f"""
        SELECT {_RESULT}, value, u, u_base, u_repeat, u_ts, sqrt(u * u + coalesce(u_ts * u_ts, 0)) AS u_x,
            unit, is_pilot, used, date, source, source_row
        FROM readings WHERE {{chosen}}
        ORDER BY comparison, artefact, condition, TRY_CAST(point AS DOUBLE), point, source, source_row""",
    "Reference values": f"""
        SELECT scenario, {_POINT}, method, x_ref, u_ref, unit, tau, n_results, n_included, chi2, p_value,
            birge_ratio, consistent, reason, reason_data, half_width95, p_symmetry, p_normal
        FROM _store.reference_values JOIN scenarios USING (scenario)
            JOIN (SELECT DISTINCT batch, point_index, unit FROM _store.results) USING (batch, point_index)
        WHERE {{chosen}} ORDER BY comparison, position, point_index""",
    "Degrees of equivalence": f"""
        SELECT scenario, {_RESULT}, {_D_AND_U}, unit, en, included, weight, ratio,
            power_loss, p_content, p_conformance, qdc, qde68, qde95, half_width95
        FROM equivalence {_WITH_UNIT}""",
    "One per lab": f"""
        SELECT scenario, family, comparison, condition, point, lab, {_D_AND_U}, unit, {_RELATIVE},
            en, linking, on_family_scale
        FROM family_equivalence JOIN scenarios USING (scenario) WHERE {{chosen}}
        ORDER BY family, position, comparison, condition, TRY_CAST(point AS DOUBLE), point, lab""",
    "Family links": """
        SELECT scenario, family, comparison, parent, link_scale, generation, linking_labs, n_linked,
            reason, reason_data
        FROM _store.family_members JOIN scenarios USING (scenario) WHERE {chosen}
        ORDER BY family, position, generation, comparison""",
    "Linked points": """
        SELECT linked_points.* FROM linked_points JOIN scenarios USING (scenario) WHERE {chosen}
        ORDER BY comparison, position, artefact, condition, TRY_CAST(point AS DOUBLE), point""",
    "Link estimates": """
        SELECT link_estimates.* RENAME (value AS result) FROM link_estimates JOIN scenarios USING (scenario)
        WHERE {chosen}
        ORDER BY comparison, position, artefact, condition, TRY_CAST(point AS DOUBLE), point, lab""",
    "Curves": """
        SELECT curves.* FROM curves JOIN scenarios USING (scenario) WHERE {chosen}
        ORDER BY comparison, position, artefact, condition, abscissa, point""",
    "Curve coefficients": """
        SELECT curve_coefficients.* EXCLUDE (covariances),
            generate_subscripts(covariances, 1) - 1 AS other_power, unnest(covariances) AS covariance
        FROM curve_coefficients JOIN scenarios USING (scenario) WHERE {chosen}
        ORDER BY comparison, position, artefact, condition, power, other_power""",
}
_SHEETS_AFTER_ARRAYS = {
    "Verdicts": f"""
        SELECT scenario, {_RESULT}, criterion, verdict, statistic, threshold, min_claim, unit, reason
        FROM verdicts {_WITH_UNIT}, criterion""",
    "Corrections": f"""
        SELECT scenario, {_RESULT}, correction, u_before, u_after, unit, r FROM corrections {_WITH_UNIT}""",
    "En total": "FROM lab_summary WHERE {chosen} ORDER BY comparison, scenario, lab, level, label",
    "Sources": """
        SELECT comparison, title, synthetic, path, sha256, version, configuration
        FROM (SELECT unnest(comparisons) AS comparison, path, sha256 FROM sources)
            JOIN comparisons USING (comparison), (FROM runs ORDER BY run_id DESC LIMIT 1)
        WHERE {chosen} ORDER BY ALL""",
}
# The view `verdicts` looks its reasons up by the outcome's code, so they never name a lab.
_FIXED_COLUMNS = {"Verdicts": ["reason"]}

_EXPANDED = COVERAGE_FACTOR * col("u_d")
_ARRAYS = {
    "D": number_cells(col("d"), _EXPANDED),
    "U (k=2)": number_cells(_EXPANDED, _EXPANDED),
    "QDE 95 %": number_cells(col("qde95"), _EXPANDED),
    "QDC": number_cells(col("qdc")),
}


def write_workbook(
    path: Path,
    ask: Ask,
    run: Run,
    names: Sequence[str],
    cmc_ids: Sequence[str],
    codes: Codes | None,
    *,
    relative: bool = False,
) -> None:
    """Write the workbook. The sheets KCDB, Bilateral arrays and Claims hold only the first scenario."""
    chosen = f"comparison {among(names)}"
    scenario = run.scenarios[0]
    submitted = _for_export(kcdb_rows(ask, chosen, scenario, relative=relative), codes)
    parts = _in_parts(ask, chosen, len(run.scenarios), codes)

    def write_sheets(queries: Mapping[str, str]) -> None:
        for title, query in queries.items():
            conditions = parts if "{points}" in query else [chosen]
            frames = (ask(query.format(chosen=chosen, points=condition)) for condition in conditions)
            book.table(title, (_for_export(frame, codes, _FIXED_COLUMNS.get(title, [])) for frame in frames))

    with Workbook(path) as book:
        write_sheets(_SHEETS_BEFORE_KCDB)
        _write_kcdb_sheet(book, submitted)
        if run.settings["bilateral"]:
            arrays = (_array_rows(ask, condition, scenario, codes) for condition in parts)
            book.sheets("Bilateral arrays", (rows for rows in arrays if len(rows)), widths=[18])
        write_sheets(_SHEETS_AFTER_ARRAYS)
        book.table("Claims", [claims_sheet(fetch_for_export(ask, run, cmc_ids, codes).claims())])


def _in_parts(ask: Ask, chosen: str, n_scenarios: int, codes: Codes | None) -> list[str]:
    """Return conditions that share the points out among queries. Only a large comparison is divided."""
    points = ask(f"""
        SELECT {_POINT}, count(*) * greatest(count(*), {len(CRITERIA) * n_scenarios}) AS n_rows
        FROM _store.results WHERE {chosen} GROUP BY {_POINT} ORDER BY comparison, min(point_index)""")
    if codes:  # the order of the real names would give the labs away
        points = points[codes.frame(points.with_row_index())["index"]]
    piece = (col("n_rows").cum_sum() // _ROWS_FETCHED).over("comparison")
    end_of_piece = col("rows_so_far").max().over("comparison", "piece")
    points = points.with_columns(piece=piece, rows_so_far=col("n_rows").cum_sum())
    points = points.with_columns(part=end_of_piece // _ROWS_FETCHED)
    return [at_points(part) for part in points.partition_by("part")]


def _for_export(frame: pl.DataFrame, codes: Codes | None, fixed_columns: Sequence[str] = ()) -> pl.DataFrame:
    """Return the rows as a sheet shows them: with lists as text, and with codes if there are any."""
    if codes:
        frame = codes.frame(frame, fixed_columns)
        if "lab" in frame.columns:  # the old order of the labs at each point would give their names away
            point = frame.columns[: frame.columns.index("lab")]
            first_row_of_point = col("order").min().over(point)
            frame = frame.with_row_index("order").sort(first_row_of_point, "lab", "order").drop("order")
    return frame.drop("reason_data", strict=False).with_columns(col(pl.List(pl.String)).list.join(", "))


def _write_kcdb_sheet(book: Workbook, rows: pl.DataFrame) -> None:
    """Write the degrees of equivalence as the KCDB prints them. Other columns only tell the rows apart."""
    keys = [name for name in PLACE_KEY if (rows[name] != "").any()]
    if rows["comparison"].n_unique() > 1:
        keys.insert(0, "comparison")
    if rows["remark"].is_not_null().any():
        keys.append("remark")
    unit_row = None
    if rows["unit"].n_unique() > 1:
        keys.append("unit")
    elif unit := next(iter(rows["unit"]), None):
        unit_row = dict.fromkeys(("Di", "Ui"), with_unit("", unit, longest=len(unit)).strip())
    book.table("KCDB", [rows.select(col("lab").alias("Lab i"), "Di", "Ui", *keys)], unit_row)


def _array_rows(ask: Ask, points: str, scenario: str, codes: Codes | None) -> pl.Series:
    """Return the rows of the bilateral arrays at some points. Each point has four arrays side by side."""
    pairs = ask(pairs_query(points, scenario))
    results = ask(f"""
        SELECT {_RESULT}, unit, nominal_unit FROM _store.results WHERE {points}
        ORDER BY comparison, point_index, row""")
    if codes:
        pairs, results, scenario = codes.frame(pairs), codes.frame(results), codes.text(scenario)
    if pairs.is_empty():
        return pl.Series([], dtype=pl.String)
    results = results.join(pairs, on=POINT_KEY, how="semi", maintain_order="left").with_columns(
        array=pl.struct(POINT_KEY).rle_id(), label=lab_labels(POINT_KEY)
    )
    in_order = col("lab").cast(pl.Enum(sorted(results["lab"].unique(), key=natural_key)))
    results = results.sort("array", in_order, maintain_order=True).with_row_index("line")
    results = results.with_columns(map_distinct(results["label"], lambda lab: text_cell(lab, "heading")))

    others = results.select("array", other_lab="lab", other_entry="entry")
    cells = results.join(others, on="array", maintain_order="left_right").join(
        pairs, on=[*RESULT_KEY, "other_lab", "other_entry"], how="left", maintain_order="left"
    )
    cells = cells.with_columns(each.fill_null(EMPTY_CELL).alias(name) for name, each in _ARRAYS.items())
    blocks = [col("label").first() + col(name).str.join() for name in _ARRAYS]
    lines = cells.group_by("array", "line", maintain_order=True).agg(
        text=pl.concat_str(blocks, separator=EMPTY_CELL)
    )
    arrays = results.group_by("array", maintain_order=True).agg(
        col(*POINT_KEY, "unit").first(), col("nominal_unit").max(), col("label").str.join()
    )
    lines_of_arrays = lines.group_by("array", maintain_order=True).agg("text")["text"].to_list()
    rows = []
    for point, (comparison, unit, labs), own_lines in zip(
        rows_of(arrays, AtPoint),
        arrays.select("comparison", "unit", "label").rows(),
        lines_of_arrays,
        strict=True,
    ):
        title = joined(
            comparison, point.point_label, unit and f"in {unit}", f"scenario {scenario}", separator="; "
        )
        header = EMPTY_CELL.join(text_cell(name, "heading") + labs for name in _ARRAYS)
        rows += [text_cell(title, "heading"), header, *own_lines, ""]
    return pl.Series(rows)
