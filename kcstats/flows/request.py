"""A run, as the command line hands it on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RunRequest:
    """What the user asked `run` or `schedule` to run. The names are the flow's parameters."""

    paths: list[str]
    config: str | None
    workspace: str
    dask: str | None = None
    allow_empty: bool = False
    report: bool = True  # whether to bring the pages up to date, if the workspace has pages


@dataclass(frozen=True)
class Timetable:
    """When the runs of a schedule start, and how long each may take."""

    cron: str
    timezone: str
    minutes_allowed: float
