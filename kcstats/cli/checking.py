"""This module is the command `kcstats check`, which shows how files are read and writes nothing."""

import polars as pl

from kcstats.base.progress import counted
from kcstats.base.terminal import printable
from kcstats.config.settings import load_configuration
from kcstats.pipeline import check as pipeline
from kcstats.pipeline.summary import problem_line

_MANY_FILES = 20  # With more files, those that are read alike are described once.


def check(paths: list[str], config: str | None) -> int:
    """Print how each file is read, and all problems. Return the exit status that a run would have."""
    frames = pipeline.check(paths, load_configuration(config))
    problems, comparisons = frames["problems"], frames["comparisons"]
    _print_readings(frames["sources"])
    if problems.height:
        print()
    counts = {}
    for severity in ("note", "warning", "error"):  # Errors come last, where the user sees them.
        found = problems.filter(severity=severity)
        counts[severity] = found.height
        for row in found.select("severity", "path", "source_row", "column_name", "message").iter_rows():
            print(problem_line(*row))

    published = comparisons.filter(status="published")
    n_cmcs = frames["cmcs"].height
    usable = [counted(published.height, "comparison"), counted(int(published["n_results"].sum()), "result")]
    if n_cmcs:
        usable.append(counted(n_cmcs, "CMC"))
    refused = counted(comparisons.height - published.height, "comparison")
    totals = ", ".join(counted(count, severity) for severity, count in reversed(counts.items()))
    print(f"\nUsable: {', '.join(usable)}. Refused: {refused}. {totals}.")
    if not (published.height or n_cmcs):
        return 2
    return 1 if counts["error"] else 0


def _print_readings(sources: pl.DataFrame) -> None:
    first_path_of: dict[str, str] = {}
    for path, status, reading in sources.select("path", "status", "reading").iter_rows():
        print(printable(f"{path}: {status.replace('_', ' ')}"))
        lines = (reading or "").splitlines()
        first = first_path_of.setdefault(reading, path)
        if len(lines) > 1 and first != path and sources.height > _MANY_FILES:
            lines = [f"as {first}"]
        for line in lines:
            print(printable(f"  {line}"))
