"""`kcstats export`: comparisons' tables as a formatted workbook with real numbers."""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from kcstats.base.errors import InputError
from kcstats.quantities.rounding import decimals
from kcstats.report.data import PLACE, Ask, among, asking, fetch, published_names, scenario_names
from kcstats.store.files import replacing, storage_errors
from kcstats.store.workspace import Workspace
from kcstats.tables.declare import POINT_KEY, RESULT_KEY

_LAST_ROW = 1_048_575
_MARK = "kcstats export"  # a document property; only workbooks that have it are overwritten
_KEY, _POINT = ", ".join(RESULT_KEY), ", ".join(POINT_KEY)
_OF_RESULTS = (
    f"JOIN (SELECT {_KEY}, unit, row FROM _store.results) USING ({_KEY}) JOIN scenarios USING (scenario)"
)
_IN_ORDER = "ORDER BY comparison, position, row"
# Each sheet's query; {} selects the comparisons.
_SHEETS = {
    "Results": f"""
        SELECT {_KEY}, value, u, u_base, u_repeat, u_ts, u_x, unit, included, date, source, source_row
        FROM _store.results WHERE {{}} ORDER BY comparison, row""",
    "Reference values": f"""
        SELECT scenario, {_POINT}, method, x_ref, u_ref, unit, tau, n_results, n_included, chi2, p_value,
            birge_ratio, consistent, reason
        FROM _store.reference_values JOIN scenarios USING (scenario)
            JOIN (SELECT DISTINCT batch, point_index, unit FROM _store.results) USING (batch, point_index)
        WHERE {{}} ORDER BY comparison, position, point_index""",
    "Degrees of equivalence": f"""
        SELECT scenario, {_KEY}, d AS "D", 2 * u_d AS "U (k=2)", unit, en, included, weight, ratio,
            power_loss, p_content, p_conformance, qdc, qde68, qde95
        FROM equivalence {_OF_RESULTS} WHERE {{}} {_IN_ORDER}""",
    "Verdicts": f"""
        SELECT scenario, {_KEY}, criterion, verdict, statistic, threshold, min_claim, unit, reason
        FROM verdicts {_OF_RESULTS} WHERE {{}} {_IN_ORDER}, criterion""",
    "Corrections": f"""
        SELECT scenario, {_KEY}, correction, u_before, u_after, unit, r
        FROM corrections {_OF_RESULTS} WHERE {{}} {_IN_ORDER}""",
    "En total": "FROM lab_summary WHERE {} ORDER BY comparison, scenario, lab, level, label",
    "Sources": """
        SELECT comparison, title, synthetic, path, sha256, version, configuration
        FROM (SELECT unnest(comparisons) AS comparison, path, sha256 FROM sources)
            JOIN comparisons USING (comparison), (FROM runs ORDER BY run_id DESC LIMIT 1)
        WHERE {} ORDER BY ALL""",
}
# The column to whose two digits each one is shown. The cell keeps every digit.
_SHOWN_TO = {"value": "u_x", "x_ref": "u_ref", "D": "U (k=2)", "correction": "u_after"}
_OWN_DIGITS = ("u", "U (k=2)", "tau", "qde68", "qde95", "min_claim")


class _Book:
    def __init__(self, path: Path) -> None:
        self.file = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent})
        self.file.set_custom_property("Written by", _MARK)
        self.heading = self.file.add_format({"bold": True, "bg_color": "#e5e7eb", "bottom": 1})
        self._formats: dict[str, Any] = {}
        self._verdicts = {
            "fail": self.file.add_format({"bold": True, "bg_color": "#fbd9cf"}),
            "inconclusive": self.file.add_format({"italic": True, "bg_color": "#fbeec1"}),
        }

    def number_format(self, value: float, uncertainty: float | None) -> Any:
        """An exact value is shown in full, and a number that has no uncertainty to three decimals."""
        if uncertainty == 0:
            place = len(f"{Decimal(f'{value:.15g}'):f}".partition(".")[2])
        else:
            place = 3 if uncertainty is None else decimals(uncertainty)
        pattern = "0" + "." * (place > 0) + "0" * place
        if place > 12 and value and uncertainty is not None:
            pattern = "0." + "0" * min(max(place - decimals(abs(value)) + 1, 1), 14) + "E+00"
        if pattern not in self._formats:
            self._formats[pattern] = self.file.add_format({"num_format": pattern})
        return self._formats[pattern]

    def table(self, title: str, frame: pl.DataFrame) -> None:
        sheet = self.file.add_worksheet(title)
        for index, column in enumerate(frame):
            longest = (
                column.str.len_chars().max() if column.dtype == pl.String else 14 * column.dtype.is_float()
            )
            if column.name in _SHOWN_TO and (frame[_SHOWN_TO[column.name]] == 0).any():
                longest = 21  # all digits, with a sign and an exponent
            sheet.set_column(index, index, min(max(len(column.name) + 3, int(str(longest or 0)) + 1), 50))
            sheet.write_string(0, index, column.name, self.heading)
        for number, row in enumerate(frame.iter_rows(named=True), 1):
            for index, (name, value) in enumerate(row.items()):
                if isinstance(value, str) and value:  # never write(), which would take =1+1 for a formula
                    sheet.write_string(
                        number, index, value, self._verdicts.get(value) if name == "verdict" else None
                    )
                elif isinstance(value, bool):
                    sheet.write_boolean(number, index, value)
                elif isinstance(value, float):
                    own = value if name in _OWN_DIGITS or name.startswith("u_") else None
                    sheet.write_number(
                        number,
                        index,
                        value,
                        self.number_format(value, row[_SHOWN_TO[name]] if name in _SHOWN_TO else own),
                    )
                elif isinstance(value, int):
                    sheet.write_number(number, index, value)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, frame.height, frame.width - 1)

    def arrays(self, points: Iterator[tuple[str, pl.DataFrame, pl.DataFrame]]) -> None:
        """For each point, square arrays side by side: row lab against column lab."""
        sheet, top = self.file.add_worksheet("Bilateral arrays"), 0
        sheet.set_column(0, 0, 18)
        measures = {"d": "D", "expanded": "U (k=2)", "qde95": "QDE 95 %", "qdc": "QDC"}
        for title, results, pairs in points:
            if top + results.height + 3 > _LAST_ROW:
                raise InputError("The bilateral arrays do not fit a sheet. Name fewer comparisons.")
            keys, names, step = (
                results.select("lab", "entry").rows(),
                results["who"].to_list(),
                results.height + 2,
            )
            found = pairs.with_columns(expanded=2 * pl.col("u_d")).rows_by_key(
                ["lab", "entry", "other_lab", "other_entry"], named=True, unique=True
            )
            sheet.write_string(top, 0, title, self.heading)
            for block, label in enumerate(measures.values()):
                for index, text in enumerate([label, *names]):
                    sheet.write_string(top + 1, block * step + index, text, self.heading)
            for i, one in enumerate(keys):
                for block, measure in enumerate(measures):
                    sheet.write_string(top + 2 + i, block * step, names[i], self.heading)
                    for j, other in enumerate(keys):
                        if (pair := found.get(one + other)) and pair[measure] is not None:
                            style = self.number_format(
                                pair[measure], None if measure == "qdc" else pair["expanded"]
                            )
                            sheet.write_number(top + 2 + i, block * step + 1 + j, pair[measure], style)
            top += results.height + 3


def _points(ask: Ask, names: Sequence[str]) -> Iterator[tuple[str, pl.DataFrame, pl.DataFrame]]:
    for comparison in fetch(ask, names, scenario_names(ask)[0]):
        pairs = comparison.pairs.partition_by(PLACE, as_dict=True)
        for results in comparison.shown.partition_by("point_index", maintain_order=True):
            if (key := results.select(PLACE).row(0)) in pairs:
                unit = results["unit"][0]
                parts = (
                    comparison.name,
                    results["place"][0],
                    unit and f"in {unit}",
                    f"scenario {comparison.scenario}",
                )
                yield "; ".join(filter(None, parts)), results, pairs[key]


def _is_export(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as workbook:
            return _MARK.encode() in workbook.read("docProps/custom.xml")
    except (OSError, KeyError, zipfile.BadZipFile, zlib.error):
        return False


def export_workbook(workspace: str, file: Path, wanted: Sequence[str]) -> None:
    if file.suffix.lower() != ".xlsx":
        raise InputError(
            f"The workbook's name comes first and ends in .xlsx, as in: kcstats export tables.xlsx {file}"
        )
    with storage_errors(file.absolute().parent):
        if file.exists() and not _is_export(file):
            raise InputError(f"{file} exists, and is not marked as an export of kcstats. Name another file.")
    with Workspace(workspace).open() as connection:
        ask = asking(connection)
        if not (names := published_names(ask, wanted or None)):
            raise InputError("The database holds no comparison to export. Use `kcstats run` first.")
        chosen = f"comparison {among(names)}"
        if ask(f"SELECT count(*) FROM verdicts WHERE {chosen}").item() > _LAST_ROW:
            raise InputError(
                "These comparisons have more verdicts than a sheet has rows. "
                "Name fewer, or use `kcstats query --format csv`."
            )
        with storage_errors(file.absolute().parent), replacing(file.absolute()) as draft:
            draft.touch()
            book = _Book(draft)
            for title, query in _SHEETS.items():
                if title == "Verdicts":
                    book.arrays(_points(ask, names))
                if (frame := ask(query.format(chosen))).height:
                    book.table(title, frame)
            try:
                book.file.close()
            except xlsxwriter.exceptions.FileCreateError as error:
                raise OSError(str(error)) from error
