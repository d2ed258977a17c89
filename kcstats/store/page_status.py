"""Record whether the pages show what the database holds, and make them say so when they do not.

The pages are marked just before a different database is published. Only a complete drawing takes the mark
away. So they tell the truth even if the process is killed in between.

Every page links to the small file status.css, which shows the notice. One write therefore marks thousands of
pages. While the pages are up to date, that file holds only a hash of what they show.
"""

import json
import re
from pathlib import Path

from kcstats.base.progress import say
from kcstats.store.files import checksum, replacing
from kcstats.store.lake import DamagedPartError, Lake
from kcstats.store.state import State
from kcstats.store.workspace import Workspace
from kcstats.tables.history import RUNS

NOTICE = "These pages may be out of date. The command “kcstats report” brings them up to date."
_NOTICE_AS_CSS = f'@charset "utf-8";\n#status:empty::before {{ content: "{NOTICE}"; display: block; }}\n'
# The index holds the notice as text too, for readers who get that file alone.
_PLACE_OF_NOTICE = re.compile(r'(<p id="status">[^<]*</p>\n)?<main>')
_PLACE_OF_LAST_RUN = re.compile(r'(?<=<span id="last-run">)[^<]*')


class PageStatus:
    """The status of the pages of a workspace."""

    def __init__(self, workspace: Workspace) -> None:
        self._lake = workspace.lake
        self._index = workspace.reports / "index.html"
        self._file = workspace.reports / "status.css"

    def has_pages(self) -> bool:
        """Return whether pages were drawn in this workspace."""
        return self._index.is_file() or self._file.is_file()

    def shows(self, state: State) -> bool:
        """Return whether the pages are up to date for this state."""
        try:
            recorded = self._file.read_text(encoding="utf-8")
        except (OSError, ValueError):
            return False
        return recorded == _content_hash(state, self._lake) and self._index.is_file()

    def prepare_for(self, state: State) -> None:
        """Mark the pages as out of date, unless they also show the state that is about to be published."""
        try:
            if self.has_pages() and not self.shows(state):
                self.mark_out_of_date()
        except OSError as error:  # the pages must not keep a run from publishing
            say(f"warning: The pages in {self._file.parent} are out of date, and cannot say so ({error}).")

    def mark_out_of_date(self) -> None:
        """Make every page say that it may be out of date."""
        _write(self._file, _NOTICE_AS_CSS)
        self._edit_index(NOTICE)

    def mark_up_to_date(self, state: State) -> None:
        """Take the notice away, and name the state's last run in the index."""
        last_run = None
        if state.runs and self._lake.has(state.runs[-1].record):
            (row,) = self._lake.facts(state.runs[-1].record)["rows"][RUNS.name]
            last_run = f"Run {row['run_id']}, {row['finished_at'][:16]} UTC"
        self._edit_index("", last_run)
        _write(self._file, _content_hash(state, self._lake))

    def _edit_index(self, notice: str, last_run: str | None = None) -> None:
        if not self._index.is_file():
            return
        text = self._index.read_text(encoding="utf-8", errors="replace")
        text = _PLACE_OF_NOTICE.sub(f'<p id="status">{notice}</p>\n<main>', text, count=1)
        if last_run:
            text = _PLACE_OF_LAST_RUN.sub(last_run, text, count=1)
        _write(self._index, text)


def _write(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _content_hash(state: State, lake: Lake) -> str:
    """Return a CSS comment with a hash of all that pages can show. A run that changes nothing keeps it."""
    shown: list[object] = [state.studies]
    if state.runs:
        shown += [state.runs[0].id, [run.changes for run in state.runs if run.changes]]
        try:
            (row,) = lake.facts(state.runs[-1].record)["rows"][RUNS.name]
            shown += [sorted(state.current(lake)), row["configuration"], row.get("code_digest")]
        except DamagedPartError:
            shown.append(state.runs[-1].record)
    return f"/* The pages are up to date: {checksum(json.dumps(shown).encode())} */\n"
