"""The stages. Each reads files or parts, and writes one part."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kcstats.analysis import batch
from kcstats.cmc import verdicts
from kcstats.cmc.evidence import weigh_claims
from kcstats.cmc.register import compile_register
from kcstats.config.settings import Configuration
from kcstats.ingest.assemble import assemble
from kcstats.ingest.intake import Intake
from kcstats.pipeline.jobs import Job, Stage
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.outcomes import VERDICTS
from kcstats.store.lake import Lake, key_of, number_of
from kcstats.tables import claims, inputs, outcomes
from kcstats.tables.frames import Frames, table_in


def _write(job: Job, frames: Frames, verdicts: dict[str, int] | None = None, **facts: Any) -> None:
    """The counts go with the part, so that a summary need not scan the tables."""
    severities = table_in(frames, inputs.PROBLEMS)["severity"]
    comparisons = table_in(frames, inputs.COMPARISONS)
    counts = {
        "n_errors": (severities == "error").sum(),
        "n_warnings": (severities == "warning").sum(),
        "n_comparisons": (comparisons["status"] == "published").sum(),
        "n_refused": (comparisons["status"] == "refused").sum(),
        "n_points": comparisons["n_points"].sum(),
        "n_results": comparisons["n_results"].sum(),
        "n_cmcs": table_in(frames, claims.CMCS).height,
    }
    Lake(job.lake).write(job.key, frames, facts | {"counts": counts | (verdicts or {})})


def ingest(job: Job) -> None:
    intake = Intake()
    intake.read(job.bundles)
    frames = assemble(intake, Configuration(**job.configuration), number_of(job.key))
    hashes = {file.path: file.sha256 for bundle in job.bundles for file in bundle}
    register = [table_in(frames, table) for table in (claims.REGISTERED, claims.LINKS)]
    _write(
        job,
        frames,
        hashes=hashes,
        comparisons=frames[inputs.COMPARISONS.name]["comparison"].to_list(),
        # By content, so that editing a neighbouring comparison does not match every claim again.
        register=key_of([frame.write_csv() for frame in register])
        if any(frame.height for frame in register)
        else None,
    )


def analyse(job: Job) -> None:
    frames = batch.analyse(
        Lake(job.lake).read(job.parts, *batch.NEEDED, inputs.REPEATS), Configuration(**job.configuration)
    )
    assessed = table_in(frames, outcomes.ASSESSMENTS)
    first = assessed.head(assessed.height // len(job.configuration["scenarios"]))
    headline = {
        f"{c.name} {verdict}": int(n)
        for c in CRITERIA
        for verdict, n in zip(
            VERDICTS,
            np.bincount(np.minimum(first[f"outcome_{c.suffix}"].to_numpy(), 3), minlength=4),
            strict=True,
        )
    }
    _write(job, frames, headline)


def register(job: Job) -> None:
    _write(job, compile_register(Lake(job.lake).read(job.parts, claims.REGISTERED, claims.LINKS)))


def match(job: Job) -> None:
    lake = Lake(job.lake)
    frames = lake.read(job.parts[1:], inputs.RESULTS, outcomes.REFERENCE_VALUES, outcomes.ASSESSMENTS)
    _write(job, weigh_claims(_register_of(job), frames, list(job.configuration["scenarios"])))


def judge(job: Job) -> None:
    frames = Lake(job.lake).read(job.parts[1:], *verdicts.NEEDED)
    _write(job, verdicts.judge_claims(_register_of(job), frames, Configuration(**job.configuration)))


def _register_of(job: Job) -> Frames:
    return Lake(job.lake).read(job.parts[:1], claims.CMCS, claims.LINKS)


STAGES: dict[Stage, Callable[[Job], None]] = {
    "ingest": ingest,
    "analyse": analyse,
    "register": register,
    "match": match,
    "judge": judge,
}
