"""A study's page: its conclusion and one figure, then the details."""

from importlib import import_module

import polars as pl

from kcstats.config.studies import STUDIES
from kcstats.report.markup import render
from kcstats.report.style import data_url


def study_page(name: str, tables: dict[str, pl.DataFrame]) -> str:
    """`tables` holds the study's own tables, and its row of `studies`."""
    return render(
        "study.html",
        name=name,
        study=STUDIES[name],
        about=tables["studies"].row(0, named=True),
        page=import_module(f"kcstats.report.study_pages.{name.replace('-', '_')}").describe(tables),
        data_url=data_url,
    )
