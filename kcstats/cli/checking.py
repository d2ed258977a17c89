"""`kcstats check`."""

from kcstats.base.progress import counted
from kcstats.base.terminal import printable
from kcstats.config.settings import load_configuration
from kcstats.pipeline import check as pipeline
from kcstats.pipeline.summary import problem_line


def check(paths: list[str], config: str | None) -> int:
    """The exit status is the one that a run would have."""
    frames = pipeline.check(paths, load_configuration(config))
    first_read_so: dict[str, str] = {}
    for path, status, reading in frames["sources"].select("path", "status", "reading").iter_rows():
        print(printable(f"{path}: {status.replace('_', ' ')}"))
        lines = (reading or "").splitlines()
        if (
            len(lines) > 1
            and first_read_so.setdefault(reading, path) != path
            and frames["sources"].height > 20
        ):
            lines = [f"as {first_read_so[reading]}"]
        for line in lines:
            print(printable(f"  {line}"))
    problems, comparisons = frames["problems"], frames["comparisons"]
    if problems.height:
        print()
    found = {severity: problems.filter(severity=severity) for severity in ("note", "warning", "error")}
    for rows in found.values():
        for row in rows.select("severity", "path", "source_row", "column_name", "message").iter_rows():
            print(problem_line(*row))
    sound, n_cmcs = comparisons.filter(status="published"), frames["cmcs"].height
    usable = [
        counted(sound.height, "comparison"),
        counted(int(sound["n_results"].sum()), "result"),
        *[counted(n_cmcs, "CMC")] * bool(n_cmcs),
    ]
    counts = ", ".join(counted(rows.height, severity) for severity, rows in reversed(found.items()))
    print(
        f"\nUsable: {', '.join(usable)}. Refused: "
        f"{counted(comparisons.height - sound.height, 'comparison')}. {counts}."
    )
    return 2 if not (sound.height or n_cmcs) else 1 if found["error"].height else 0
