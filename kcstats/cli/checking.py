"""`kcstats check`."""

import polars as pl

from kcstats.base.progress import counted
from kcstats.base.terminal import printable
from kcstats.config.settings import load_configuration
from kcstats.pipeline import check as pipeline
from kcstats.pipeline.summary import problem_line

_MANY_FILES = 20  # beyond so many, files that are read alike are described once


def check(paths: list[str], config: str | None) -> int:
    """The exit status is the one that a run would have."""
    frames = pipeline.check(paths, load_configuration(config))
    problems, comparisons, n_cmcs = frames["problems"], frames["comparisons"], frames["cmcs"].height
    _print_readings(frames["sources"])
    if problems.height:
        print()
    found = {severity: problems.filter(severity=severity) for severity in ("note", "warning", "error")}
    for rows in found.values():
        for row in rows.select("severity", "path", "source_row", "column_name", "message").iter_rows():
            print(problem_line(*row))
    sound = comparisons.filter(status="published")
    usable = [counted(sound.height, "comparison"), counted(int(sound["n_results"].sum()), "result")]
    if n_cmcs:
        usable.append(counted(n_cmcs, "CMC"))
    refused = counted(comparisons.height - sound.height, "comparison")
    counts = ", ".join(counted(rows.height, severity) for severity, rows in reversed(found.items()))
    print(f"\nUsable: {', '.join(usable)}. Refused: {refused}. {counts}.")
    if not (sound.height or n_cmcs):
        return 2
    return 1 if found["error"].height else 0


def _print_readings(sources: pl.DataFrame) -> None:
    first_read_so: dict[str, str] = {}
    for path, status, reading in sources.select("path", "status", "reading").iter_rows():
        print(printable(f"{path}: {status.replace('_', ' ')}"))
        lines = (reading or "").splitlines()
        first = first_read_so.setdefault(reading, path)
        if len(lines) > 1 and first != path and sources.height > _MANY_FILES:
            lines = [f"as {first}"]
        for line in lines:
            print(printable(f"  {line}"))
