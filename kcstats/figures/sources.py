"""Open the source of a figure's numbers, and choose its scenario."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kcstats.base.errors import InputError, nearest
from kcstats.evaluation import Evaluation
from kcstats.report.database import Ask, asking
from kcstats.stats.extensions import using
from kcstats.store.workspace import Workspace


@contextmanager
def opened(source: Evaluation | str | Path) -> Iterator[Ask]:
    """Yield a function that queries the result of `kcstats.evaluate`, or a workspace."""
    if isinstance(source, Evaluation):
        with using(source._extensions):
            yield source.sql
    else:
        with Workspace(source).open() as connection:
            yield asking(connection)


def chosen_scenario(names: list[str], wanted: str | None) -> str:
    """Return the wanted scenario, or the first if none is wanted."""
    if wanted is not None and wanted not in names:
        raise InputError(f"There is no scenario '{wanted}'. {nearest(wanted, names)}")
    return names[0] if wanted is None else wanted
