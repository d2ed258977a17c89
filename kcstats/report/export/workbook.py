"""Write the tables of some comparisons as a workbook.

The cells hold numbers with all their digits, and show them rounded to their uncertainty. To add a sheet, add
its query to `_SHEETS_BEFORE_KCDB` or `_SHEETS_AFTER_ARRAYS`.
"""

import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from kcstats.base.errors import InputError
from kcstats.quantities.rounding import decimals
from kcstats.report.charts.model import with_unit
from kcstats.report.comparison.data import BilateralArray, Pair, fetch_comparisons, fetch_pairs
from kcstats.report.database import Ask, Run, among
from kcstats.report.export.anonymity import Codes
from kcstats.report.listings import expanded
from kcstats.report.wording import joined
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import literal
from kcstats.tables.declare import PLACE_KEY, POINT_KEY, RESULT_KEY
from kcstats.tables.outcomes import ASSESSED_RESULTS

_LAST_ROW = 1_048_575
_MARK = "kcstats export"  # a property of the document; only a workbook that has it may be overwritten

_RESULT, _POINT = ", ".join(RESULT_KEY), ", ".join(POINT_KEY)
_WITH_UNIT = f"""
    JOIN (SELECT {_RESULT}, unit, row FROM _store.results) USING ({_RESULT})
    JOIN scenarios USING (scenario)"""
_IN_ORDER = "ORDER BY comparison, position, row"
_D_AND_U = f'd AS "D", {COVERAGE_FACTOR} * u_d AS "U (k=2)"'

# The query of each sheet. {0} stands for the condition that selects the comparisons.
_SHEETS_BEFORE_KCDB = {
    "Results": f"""
        SELECT {_RESULT}, value, u, u_base, u_repeat, u_ts, u_x, unit, included, date, source, source_row
        FROM _store.results WHERE {{0}} ORDER BY comparison, row""",
    "Reference values": f"""
        SELECT scenario, {_POINT}, method, x_ref, u_ref, unit, tau, n_results, n_included, chi2, p_value,
            birge_ratio, consistent, reason, reason_data, half_width95, p_symmetry, p_normal
        FROM _store.reference_values JOIN scenarios USING (scenario)
            JOIN (SELECT DISTINCT batch, point_index, unit FROM _store.results) USING (batch, point_index)
        WHERE {{0}} ORDER BY comparison, position, point_index""",
    "Degrees of equivalence": f"""
        SELECT scenario, {_RESULT}, {_D_AND_U}, unit, en, included, weight, ratio,
            power_loss, p_content, p_conformance, qdc, qde68, qde95, half_width95
        FROM equivalence {_WITH_UNIT} WHERE {{0}} {_IN_ORDER}""",
    "One per lab": f"""
        SELECT scenario, family, comparison, condition, point, lab, {_D_AND_U}, unit, d_rel AS "D relative",
            {COVERAGE_FACTOR} * u_d_rel AS "U relative (k=2)", en, linking
        FROM family_equivalence JOIN scenarios USING (scenario) WHERE {{0}}
        ORDER BY family, position, comparison, condition, TRY_CAST(point AS DOUBLE), point, lab""",
    "Family links": """
        SELECT scenario, family, comparison, parent, link_scale, generation, linking_labs, n_linked,
            reason, reason_data
        FROM _store.family_members JOIN scenarios USING (scenario) WHERE {0}
        ORDER BY family, position, generation, comparison""",
    "Curves": """
        SELECT curves.* FROM curves JOIN scenarios USING (scenario) WHERE {0}
        ORDER BY comparison, position, artefact, condition, abscissa, point""",
}
_SHEETS_AFTER_ARRAYS = {
    "Verdicts": f"""
        SELECT scenario, {_RESULT}, criterion, verdict, statistic, threshold, min_claim, unit, reason
        FROM verdicts {_WITH_UNIT} WHERE {{0}} {_IN_ORDER}, criterion""",
    "Corrections": f"""
        SELECT scenario, {_RESULT}, correction, u_before, u_after, unit, r
        FROM corrections {_WITH_UNIT} WHERE {{0}} {_IN_ORDER}""",
    "En total": "FROM lab_summary WHERE {0} ORDER BY comparison, scenario, lab, level, label",
    "Sources": """
        SELECT comparison, title, synthetic, path, sha256, version, configuration
        FROM (SELECT unnest(comparisons) AS comparison, path, sha256 FROM sources)
            JOIN comparisons USING (comparison), (FROM runs ORDER BY run_id DESC LIMIT 1)
        WHERE {0} ORDER BY ALL""",
}
# The view `verdicts` looks its reasons up by the outcome's code, so they never name a lab.
_FIXED_COLUMNS = {"Verdicts": ["reason"]}

# For each column of values, the column of the uncertainty whose two digits decide how it is shown.
_UNCERTAINTY_OF = {
    "value": "u_x",
    "x_ref": "u_ref",
    "D": "U (k=2)",
    "D relative": "U relative (k=2)",
    "Di": "Ui",
    "correction": "u_after",
}
# These are shown to two digits of their own, and so is every column whose name begins with u_.
_UNCERTAINTIES = {"u", "tau", "qde68", "qde95", "half_width95", "min_claim", *_UNCERTAINTY_OF.values()}


def is_export(file: Path) -> bool:
    """Return whether kcstats wrote this workbook."""
    try:
        with zipfile.ZipFile(file) as workbook:
            return _MARK.encode() in workbook.read("docProps/custom.xml")
    except (OSError, KeyError, zipfile.BadZipFile, zlib.error):
        return False


def write_workbook(path: Path, ask: Ask, run: Run, names: Sequence[str], codes: Codes | None) -> None:
    """Write the workbook. The sheets KCDB and Bilateral arrays hold only the first scenario."""
    chosen = f"comparison {among(names)}"
    scenario = run.scenarios[0]
    if ask(f"SELECT count(*) FROM verdicts WHERE {chosen}").item() > _LAST_ROW:
        raise InputError(
            "These comparisons have more verdicts than a sheet has rows. "
            "Name fewer comparisons, or use `kcstats query --format csv`."
        )
    path.touch()  # so that a folder that cannot be written to is reported before the work is done
    book = _Workbook(path)

    def write_sheets(queries: Mapping[str, str]) -> None:
        for title, query in queries.items():
            book.table(title, _for_export(ask(query.format(chosen)), codes, _FIXED_COLUMNS.get(title, [])))

    write_sheets(_SHEETS_BEFORE_KCDB)
    _write_kcdb_sheet(book, ask, chosen, scenario, codes)
    book.arrays(_titled_arrays(ask, names, scenario, codes))
    write_sheets(_SHEETS_AFTER_ARRAYS)
    book.close()


def _for_export(frame: pl.DataFrame, codes: Codes | None, fixed_columns: Sequence[str] = ()) -> pl.DataFrame:
    """Return the rows as a sheet shows them: with lists as text, and with codes if there are any."""
    if codes:
        frame = codes.frame(frame, fixed_columns)
        if "lab" in frame.columns:  # the old order of the labs at each point would give their names away
            point = frame.columns[: frame.columns.index("lab")]
            first_row_of_point = pl.col("order").min().over(point)
            frame = frame.with_row_index("order").sort(first_row_of_point, "lab", "order").drop("order")
    return frame.drop("reason_data", strict=False).with_columns(pl.col(pl.List(pl.String)).list.join(", "))


def _write_kcdb_sheet(book: "_Workbook", ask: Ask, chosen: str, scenario: str, codes: Codes | None) -> None:
    """Write the assessed results as the KCDB prints them. Other columns are added only to tell rows apart."""
    query = f"""
        SELECT {_RESULT}, d AS "Di", {COVERAGE_FACTOR} * u_d AS "Ui", unit FROM {ASSESSED_RESULTS}
        WHERE {chosen} AND scenario = {literal(scenario)}
            AND {EN_TEST.outcome_column} <= {int(Outcome.INCONCLUSIVE)}
        ORDER BY comparison, point_index, row"""
    frame = _for_export(ask(query), codes).rename({"lab": "Lab i"})
    if frame.is_empty():
        return
    keys = [name for name in (*PLACE_KEY, "entry") if (frame[name] != "").any()]
    if frame["comparison"].n_unique() > 1:
        keys.insert(0, "comparison")
    unit_row = None
    if frame["unit"].n_unique() > 1:
        keys.append("unit")
    elif unit := frame["unit"][0]:
        unit_row = dict.fromkeys(("Di", "Ui"), with_unit("", unit, longest=len(unit)).strip())
    book.table("KCDB", frame.select("Lab i", "Di", "Ui", *keys), unit_row)


def _titled_arrays(
    ask: Ask, names: Sequence[str], scenario: str, codes: Codes | None
) -> Iterator[tuple[str, BilateralArray]]:
    """Yield the bilateral array of every point, with its title."""
    for comparison in fetch_comparisons(ask, sorted(names, key=codes.text) if codes else names, scenario):
        points = {comparison.name: comparison.of_scenario(comparison.reference_frame)}
        pairs = fetch_pairs(ask, scenario, points)[comparison.name]
        if codes:
            comparison, pairs = codes.frames(comparison), codes.frame(pairs)
        for array in comparison.bilateral_arrays(pairs):
            unit = f"in {array.unit}" if array.unit else ""
            parts = comparison.name, array.point_label, unit, f"scenario {comparison.scenario}"
            yield joined(*parts, separator="; "), array


def _column_width(frame: pl.DataFrame, name: str) -> int:
    """Return the width of a column, in characters."""
    longest = 0
    if frame[name].dtype == pl.String:
        longest = frame.select(pl.col(name).str.len_chars().max()).item() or 0
    elif name in _UNCERTAINTY_OF and (frame[_UNCERTAINTY_OF[name]] == 0).any():
        longest = 21  # an exact value has all its digits, a sign and an exponent
    elif frame[name].dtype.is_float():
        longest = 14
    return min(max(len(name) + 3, longest + 1), 50)


def _number_pattern(value: float, uncertainty: float | None) -> str:
    """Return the number format of a value. An exact one is shown in full, and one without u to 0.001."""
    if uncertainty is None:
        return "0.000"
    if uncertainty == 0:
        in_full = format(Decimal(f"{value:.15g}"), "f")
        n_decimals = len(in_full.partition(".")[2])
    else:
        n_decimals = decimals(uncertainty)
    if n_decimals > 12 and value:
        n_digits = n_decimals - decimals(abs(value)) + 1
        return "0." + "0" * min(max(n_digits, 1), 14) + "E+00"
    return "0." + "0" * n_decimals if n_decimals > 0 else "0"


class _Workbook:
    """A workbook that is being written. Each sheet is written from top to bottom, to save memory."""

    def __init__(self, path: Path) -> None:
        self._file = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent})
        self._file.set_custom_property("Written by", _MARK)
        self._heading = self._file.add_format({"bold": True, "bg_color": "#e5e7eb", "bottom": 1})
        self._number_formats: dict[str, Any] = {}
        self._verdict_formats = {
            "fail": self._file.add_format({"bold": True, "bg_color": "#fbd9cf"}),
            "inconclusive": self._file.add_format({"italic": True, "bg_color": "#fbeec1"}),
        }

    def _number_format(self, value: float, uncertainty: float | None) -> Any:
        pattern = _number_pattern(value, uncertainty)
        if pattern not in self._number_formats:
            self._number_formats[pattern] = self._file.add_format({"num_format": pattern})
        return self._number_formats[pattern]

    def _write_row(self, sheet: Any, number: int, cells: Mapping[str, Any]) -> None:
        for column, (name, value) in enumerate(cells.items()):
            if isinstance(value, str) and value:
                style = self._verdict_formats.get(value) if name == "verdict" else None
                sheet.write_string(number, column, value, style)  # write() would take =1+1 for a formula
            elif isinstance(value, bool):
                sheet.write_boolean(number, column, value)
            elif isinstance(value, int):
                sheet.write_number(number, column, value)
            elif isinstance(value, float):
                uncertainty = None
                if name in _UNCERTAINTY_OF:
                    uncertainty = cells[_UNCERTAINTY_OF[name]]
                elif name in _UNCERTAINTIES or name.startswith("u_"):
                    uncertainty = value
                sheet.write_number(number, column, value, self._number_format(value, uncertainty))

    def table(self, title: str, frame: pl.DataFrame, unit_row: Mapping[str, str] | None = None) -> None:
        """Write a sheet with a header, perhaps a row of units, and the rows. Without rows, write nothing."""
        if frame.is_empty():
            return
        sheet = self._file.add_worksheet(title)
        for column, name in enumerate(frame.columns):
            sheet.set_column(column, column, _column_width(frame, name))
            sheet.write_string(0, column, name, self._heading)
        if unit_row:
            self._write_row(sheet, 1, {name: unit_row.get(name) for name in frame.columns})
        else:
            sheet.autofilter(0, 0, frame.height, frame.width - 1)
        first_row = 2 if unit_row else 1
        for number, cells in enumerate(frame.iter_rows(named=True), first_row):
            self._write_row(sheet, number, cells)
        sheet.freeze_panes(first_row, 0)

    def arrays(self, arrays: Iterable[tuple[str, BilateralArray]]) -> None:
        """Write the sheet of bilateral arrays. Each point has four arrays side by side."""
        sheet = self._file.add_worksheet("Bilateral arrays")
        sheet.set_column(0, 0, 18)
        top = 0
        for title, array in arrays:
            next_top = top + len(array.labs) + 3
            if next_top > _LAST_ROW:
                raise InputError("The bilateral arrays do not fit on a sheet. Name fewer comparisons.")
            step = len(array.labs) + 2
            sheet.write_string(top, 0, title, self._heading)
            for block, label in enumerate(("D", "U (k=2)", "QDE 95 %", "QDC")):
                for column, text in enumerate([label, *array.labs], block * step):
                    sheet.write_string(top + 1, column, text, self._heading)
            for number, (lab, pairs) in enumerate(zip(array.labs, array.pairs, strict=True), top + 2):
                self._write_pairs(sheet, number, lab, pairs, step)
            top = next_top

    def _write_pairs(self, sheet: Any, number: int, lab: str, pairs: list[Pair | None], step: int) -> None:
        """Write one lab's row of all four arrays, which lie `step` columns apart."""
        for block in range(4):
            sheet.write_string(number, block * step, lab, self._heading)
        for column, pair in enumerate(pairs, 1):
            if pair is None:
                continue
            expanded_u = expanded(pair.u_d)
            values = (
                (pair.d, expanded_u),
                (expanded_u, expanded_u),
                (pair.qde95, expanded_u),
                (pair.qdc, None),
            )
            for block, (value, uncertainty) in enumerate(values):
                if value is not None:
                    style = self._number_format(value, uncertainty)
                    sheet.write_number(number, block * step + column, value, style)

    def close(self) -> None:
        """Finish the file."""
        try:
            self._file.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(str(error)) from error
