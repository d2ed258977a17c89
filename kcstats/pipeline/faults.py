"""Keep a fault of kcstats on one file from stopping the whole run.

Reading catches most such faults itself. If any stage still raises an unexpected error, the archive is tried
again in memory, with fewer and fewer files, until the file that brings the error is found. That file is
refused like any unreadable one, and the run starts again. This is slow, but it is needed only for a bug.
"""

import traceback
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace

from kcstats.base.progress import say
from kcstats.ingest.discover import Bundle
from kcstats.messages.files import Files
from kcstats.pipeline.jobs import StageError

_MOST_FAULTY_FILES = 10  # if there are more, the fault is not one file's

# It takes bundles through the stages. Its second argument says that this is only a trial.
Build = Callable[[Sequence[Bundle], bool], None]


def build_without_faulty_files(build: Build, bundles: Sequence[Bundle]) -> None:
    """Take the bundles through the stages, and refuse each file on which a stage raises an error."""
    bundles = list(bundles)
    for _ in range(_MOST_FAULTY_FILES):
        try:
            build(bundles, False)
            return
        except StageError as error:
            say("".join(traceback.format_exception(error)))
            say("Looking for the file that causes this error ...")
            index = _first_faulty(build, bundles)
            if index is None or (refused := _refused(bundles[index], error)) == bundles[index]:
                raise
            bundles[index] = refused
    build(bundles, False)


def _first_faulty(build: Build, bundles: list[Bundle]) -> int | None:
    """Return the index of the first bundle that, with those before it, brings an error."""

    def fails_up_to(index: int) -> bool:
        try:
            build(bundles[: index + 1], True)
        except StageError:
            return True
        return False

    index = bisect_left(range(len(bundles)), True, key=fails_up_to)
    return index if index < len(bundles) else None


def _refused(bundle: Bundle, error: StageError) -> Bundle:
    """Return the bundle with its tables refused. Its claims are refused only if that was not enough."""
    message = Files.OUR_FAULT(error_type=error.error_type, detail=error.detail)
    tables = [file for file in bundle if file.kind not in ("manifest", "other") and not file.trouble]
    suspects = [file for file in tables if file.kind not in ("cmcs", "links")] or tables
    return tuple(replace(file, trouble=message) if file in suspects else file for file in bundle)
