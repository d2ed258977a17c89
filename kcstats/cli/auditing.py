"""The command `kcstats audit`, which says what was reproduced and looks for the method behind the rest."""

import json

import polars as pl

from kcstats.base.progress import counted, say
from kcstats.base.terminal import printable
from kcstats.cli.output import show
from kcstats.config.settings import load_configuration
from kcstats.pipeline.other_methods import PointKey, Settings, settings_that_reproduce
from kcstats.quantities.rounding import plus_minus
from kcstats.report.database import asking, last_run
from kcstats.store.audit import Reproduced
from kcstats.store.sql import literal
from kcstats.store.workspace import Workspace
from kcstats.tables.declare import POINT_KEY, RESULT_KEY


def audit(workspace: str, config: str | None) -> None:
    """Print the published figures that the first scenario does not reproduce, and the methods that do."""
    extensions = load_configuration(config).extensions
    place = Workspace(workspace)
    place.require_database()
    with place.turn_to_read(), place.open() as connection:
        ask = asking(connection)
        run = last_run(ask)
        scenario = run.scenarios[0] if run else ""
        reproduced = Reproduced(*ask(Reproduced.query(scenario)).row(0))
        print(
            reproduced.sentence()
            or "The last run has no published figures. Put them in NAME.published.csv, and run again."
        )
        differing = f"WHERE scenario = {literal(scenario)} AND NOT agrees ORDER BY ALL"
        references = ask(f"FROM reference_audit {differing}")
        if references.height:
            say(f"Trying the other methods on {counted(references.height, 'reference value')} ...")
            parts = place.state().current(place.lake)
            found = settings_that_reproduce(place.lake, parts, references, extensions)
            _print_references(references, found)
        degrees = ask(f"FROM equivalence_audit {differing}")
    if degrees.height:
        print("\nThese degrees of equivalence differ (k = 2):\n")
        rows = []
        for row in degrees.iter_rows(named=True):
            published = plus_minus(row["published_d"], row["published_U_d"], row["unit"])
            own = plus_minus(row["d"], row["U_d"], row["unit"]) or "not assessed"
            rows.append([", ".join(row[name] for name in RESULT_KEY if row[name]), published, own])
        show(["result", "published", "recomputed"], rows, "table")


def _print_references(references: pl.DataFrame, found: dict[PointKey, list[Settings]]) -> None:
    """Print each reference value that differs, with the settings that reproduce it."""
    print("\nThese reference values differ (k = 1):")
    for row in references.iter_rows(named=True):
        point = tuple(row[name] for name in POINT_KEY)
        published = plus_minus(row["published_x_ref"], row["published_u_ref"], row["unit"])
        own = "no value" if row["x_ref"] is None else plus_minus(row["x_ref"], row["u_ref"], row["unit"])
        print("\n" + printable(", ".join(filter(None, point))))
        print(printable(f"  The published value is {published}, and {row['method']} gives {own}."))
        for settings in found.get(point, []):
            keys = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()]
            print(printable(f"  It is reproduced by {', '.join(keys)}."))
        if point not in found:
            print(
                "  No other method reproduces it. Check which results the report included, and their values."
            )
    if found:
        print("\nMany methods were tried, so one may agree by chance. Check a method against the report.")
