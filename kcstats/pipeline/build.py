"""Bring the lake up to date with the input: do the jobs whose parts are not there yet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from kcstats.base.progress import counted, tracked
from kcstats.config.resources import code_digest
from kcstats.ingest.discover import Bundle
from kcstats.pipeline.batching import Batch, cut, join_overlapping
from kcstats.pipeline.jobs import Job, Runner, Stage
from kcstats.store.lake import Lake, key_of

_DOING: dict[Stage, str] = {
    "ingest": "Reading files",
    "analyse": "Analysing",
    "register": "Compiling the CMC register",
    "match": "Matching claims to results",
    "judge": "Judging claims",
}


@dataclass(frozen=True)
class Built:
    batches: list[list[str]]  # each batch's ingest part and analysis part
    claims: list[str]

    @property
    def parts(self) -> list[str]:
        return [key for pair in self.batches for key in pair] + self.claims


class Builder:
    def __init__(self, lake: Lake, configuration: dict[str, Any], runner: Runner) -> None:
        self._lake, self._configuration, self._runner = lake, configuration, runner

    def build(self, bundles: Sequence[Bundle]) -> Built:
        batches = cut(bundles)
        while True:
            ingested = self._make([self._ingest_job(batch) for batch in batches])
            facts = [self._lake.facts(job.key) for job in ingested]
            joined = join_overlapping(batches, [fact["comparisons"] for fact in facts])
            if len(joined) == len(batches):
                break
            batches = joined
        analysed = self._make([self._job("analyse", job.label, job.key) for job in ingested])
        pairs = [[read.key, done.key] for read, done in zip(ingested, analysed, strict=True)]
        with_claims = {
            job.key: fact["register"] for job, fact in zip(ingested, facts, strict=True) if fact["register"]
        }
        if not with_claims:
            return Built(pairs, [])
        key = key_of("register", code_digest(), sorted(with_claims.values()))
        (register,) = self._make([Job("register", key, "CMCs", self._lake.root, {}, tuple(with_claims))])
        matched = self._make(
            [
                self._job("match", job.label, register.key, *pair)
                for job, pair in zip(ingested, pairs, strict=True)
            ]
        )
        judged = self._make(
            [self._job("judge", "CMCs", register.key, *(job.key for job in (*ingested, *matched)))]
        )
        return Built(pairs, [job.key for job in (register, *matched, *judged)])

    def _ingest_job(self, batch: Batch) -> Job:
        files = [(file.path, file.sha256, file.trouble) for bundle in batch for file in bundle]
        # Reading depends on the aliases, and on whether dates matter; a new threshold reads nothing again.
        drifts = sorted(
            {str(scenario.get("drift")) for scenario in self._configuration["scenarios"].values()}
        )
        key = key_of("ingest", code_digest(), self._configuration["aliases"], drifts, files)
        label = (
            files[0][0]
            if len(files) == 1
            else f"{counted(len(files), 'file')}, {files[0][0]} to {files[-1][0]}"
        )
        return Job("ingest", key, label, self._lake.root, self._configuration, bundles=batch)

    def _job(self, stage: Stage, label: str, *parts: str) -> Job:
        return Job(
            stage,
            key_of(stage, self._configuration, parts),
            label,
            self._lake.root,
            self._configuration,
            parts,
        )

    def _make(self, jobs: list[Job]) -> list[Job]:
        if pending := [job for job in jobs if not self._lake.has(job.key)]:
            for _ in tracked(self._runner.run(pending), len(pending), _DOING[pending[0].stage]):
                pass
        return jobs
