"""Rows on standard output: a table for people, or CSV or JSON for programs."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from kcstats.cli.output.delimited import write_csv, write_for_excel
from kcstats.cli.output.records import write_json
from kcstats.cli.output.table import write_table

_DATA_WRITERS = {"csv": write_csv, "excel": write_for_excel, "json": write_json}


def show(names: Sequence[str], rows: Iterable[Sequence[Any]], form: str) -> None:
    """Print the rows in the form that `--format` names."""
    if form == "table":
        write_table(names, rows)
        return
    # Windows gives a pipe its legacy code page, which lacks Ω, and would turn each \n into \r\n.
    if not sys.stdout.isatty() and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
    _DATA_WRITERS[form](names, rows)
