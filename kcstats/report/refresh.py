"""Bring the pages up to date after a command has published the database.

Most nightly runs change nothing, so this module imports the code that draws only when it is needed.
"""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import say
from kcstats.base.shutdown import this_command
from kcstats.store.files import storage_errors
from kcstats.store.page_status import PageStatus
from kcstats.store.state import State
from kcstats.store.workspace import Workspace


def refresh_pages(workspace: str, tell: Callable[[str], None] = print) -> None:
    """Draw the pages that have changed, if the workspace has pages. `tell` gets a line on what was done."""
    place = Workspace(workspace)
    status = PageStatus(place)
    if not status.has_pages():
        return
    with _failure_as_warning():
        with place.turn_to_read(), storage_errors(place.reports):
            state = place.stored_state() or State()
            if status.shows(state):
                status.mark_up_to_date(state)
                tell(f"Reports: {place.reports / 'index.html'} (unchanged)")
                return
        report_on_published(workspace, [], tell)


def report_on_published(
    workspace: str, wanted: list[str] | None, tell: Callable[[str], None] = print
) -> None:
    """Draw the pages as `site.write_reports` does, but only warn if that fails."""
    with _failure_as_warning():
        from kcstats.report.site import write_reports

        tell(write_reports(workspace, wanted))


@contextmanager
def _failure_as_warning() -> Iterator[None]:
    """Turn any failure into a warning, since the exit status 2 would say that the database is unchanged."""
    warning = "warning: The tables are published, but `kcstats report` must still write the pages."
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if this_command.was_interrupted or isinstance(error, KeyboardInterrupt):
            say(f"{warning} The drawing was stopped.")
        elif isinstance(error, KcstatsError):
            say(f"{warning} {error}")
        else:
            traceback.print_exc()
            say(f"{warning} This is a fault in kcstats. Please report it with the lines above.")
