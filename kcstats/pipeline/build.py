"""Take the input through the stages, and make only the parts that do not exist yet.

A part's key is a hash of four things: the stage's code with the user's extensions, the versions of the
libraries, the stage's settings, and the checksums of the files or tables that it reads. So if a stage is done
again and a table comes out the same, the stages that read only that table are not done again.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import PurePath
from typing import Any

from kcstats.base.progress import counted, tracked
from kcstats.config.resources import code_of
from kcstats.ingest.discover import Bundle, InputFile
from kcstats.pipeline.batching import Batch, Ties, cut, guess_ties
from kcstats.pipeline.faults import build_without_faulty_files
from kcstats.pipeline.jobs import Job, JobStep, Runner, TablesToRead
from kcstats.pipeline.stages import (
    AFTER_READING,
    ANALYSE,
    FORMS,
    INGEST,
    READING,
    REGISTER,
    Context,
    Phase,
    Stage,
)
from kcstats.stats.extensions import in_use
from kcstats.store.lake import PartStore, file_name, number_of, part_key
from kcstats.tables.declare import Table

_LABEL_OF_WHOLE_ARCHIVE = "all batches"  # the label of the stages that span all batches


@dataclass(frozen=True)
class StagePart:
    """The part that a stage made. `batch` or `scenario` is None if the stage is done once for all of them."""

    stage: Stage
    key: str
    batch: int | None = None
    scenario: str | None = None


class Builder:
    """The builder takes one run through its stages. `made` then lists the parts.

    Call `build`, or else `read_together` and then `analyse`. Without a runner, the work is done
    in this thread and shows no progress.
    """

    def __init__(self, parts: PartStore, configuration: dict[str, Any], runner: Runner | None = None) -> None:
        self._parts, self._configuration, self._runner = parts, configuration, runner
        self._bundles: list[Bundle] = []
        self._labels: list[str] = []
        self._input_bytes: list[int] = []
        self.made: list[StagePart] = []

    def build(
        self, bundles: Sequence[Bundle], known: Ties | None = None, only_problems: bool = False
    ) -> None:
        """Take an archive through the stages. `known` are the ties that the last run found.

        With `only_problems`, only the stages that can find a problem with the input are done.
        """
        from kcstats.store.memory import Memory  # late, since a run with nothing to do should not load polars

        trials = Builder(Memory(packed=True), self._configuration)

        def through_stages(bundles: Sequence[Bundle], is_trial: bool) -> None:
            builder = trials if is_trial else self
            builder._read_in_batches(bundles, known)
            builder.analyse(only_problems)

        build_without_faulty_files(through_stages, bundles)

    def _read_in_batches(self, bundles: Sequence[Bundle], known: Ties | None) -> None:
        ties = guess_ties(bundles, known or {})
        batches = cut(bundles, ties)
        self._read(batches)
        ties = self._found_ties()
        while (better := cut(bundles, ties)) != batches:
            batches = better
            self._read(batches)
            # Ties only grow from here, so the loop ends.
            ties = {path: sorted({*ties[path], *names}) for path, names in self._found_ties().items()}

    def read_together(self, bundles: Sequence[Bundle], **given: Any) -> None:
        """Read all the bundles as one batch.

        `given` holds further arguments of the stage. They are not in the part's key, so use this only with
        parts in memory.
        """
        self._read([tuple(bundles)], **given)

    def keys(self, *stages: Stage) -> list[str]:
        """Return the keys of the parts that these stages made, or of all parts if no stage is named."""
        return list(dict.fromkeys(part.key for part in self.made if part.stage in stages or not stages))

    def analyses(self) -> list[list[str]]:
        """Return a pair of keys for each analysis: the part with its results, and its own part."""
        read = self.keys(INGEST)
        return [[read[part.batch or 0], part.key] for part in self.made if part.stage is ANALYSE]

    def _found_ties(self) -> Ties:
        ties = {}
        for key in self.keys(INGEST):
            ties.update(self._parts.facts(key)["ties"])
        return ties

    def _read(self, batches: Sequence[Batch], **given: Any) -> None:
        self._labels, self.made = [_label(batch) for batch in batches], []
        self._bundles = [bundle for batch in batches for bundle in batch]
        self._input_bytes = [sum(file.size for bundle in batch for file in bundle) for batch in batches]
        settings = INGEST.settings(Context(self._configuration))
        planned = []
        for index, batch in enumerate(batches):
            files = [identity(file) for bundle in batch for file in bundle]
            # The number outlasts an edit, so that the tables which the edit leaves alone stay the same.
            arguments = settings | {"number": number_of(part_key(batch[0][0].path if batch else ""))}
            key = _key_of_part(INGEST, arguments, files)
            label = f"{INGEST.name} {self._labels[index]}"
            step = JobStep(INGEST.name, key, label, arguments | given | {"bundles": batch})
            planned.append((StagePart(INGEST, key, index), step))
        self._do(READING, planned)

    def analyse(self, only_problems: bool = False) -> None:
        """Do the stages that follow reading, one phase after the other."""
        has_claims = any(self._parts.facts(key)["has_claims"] for key in self.keys(INGEST))
        for phase in AFTER_READING:
            planned = []
            for stage in phase.stages:
                is_for_claims = stage.with_register or stage is REGISTER
                if (is_for_claims and not has_claims) or (only_problems and stage.per_scenario):
                    continue
                if stage.only_with_input and not self._has_input(stage):
                    continue
                batches = range(len(self._labels)) if stage.per_batch else [None]
                scenarios = self._configuration["scenarios"] if stage.per_scenario else [None]
                for batch, scenario in product(batches, scenarios):
                    planned.append(self._plan(stage, batch, scenario))
            self._do(phase, planned)

    def _has_input(self, stage: Stage) -> bool:
        """Return whether any table that a stage reads has rows."""
        return any(keys for _, keys in self._reading(self.keys(*stage.after), stage.needs))

    def _plan(self, stage: Stage, batch: int | None, scenario: str | None) -> tuple[StagePart, JobStep]:
        """Return the part that a stage makes for this batch and scenario, and the step that makes it."""
        sources = [
            part.key
            for part in self.made
            if part.stage in stage.after and _fits(part.batch, batch) and _fits(part.scenario, scenario)
        ]
        readings = {"frames": self._reading(sources, stage.needs)}
        if stage.with_register:
            readings["register"] = self._reading(self.keys(REGISTER), stage.register_needs)
        other_names = () if batch is None else self._names_to_suggest(batch)
        settings = stage.settings(Context(self._configuration, scenario, other_names))
        key = _key_of_part(stage, settings, [self._checksums(reading) for reading in readings.values()])
        if stage is FORMS:  # the files need not be in the key, since the table `sources` lists them
            settings = settings | {"bundles": self._bundles}
        label = f"{stage.name} {self._label_of(batch)}"
        if scenario is not None:
            label += f" under {scenario}"
        return StagePart(stage, key, batch, scenario), JobStep(stage.name, key, label, settings, readings)

    def _names_to_suggest(self, batch: int) -> tuple[str, ...]:
        """Return the names of all comparisons, if this batch links to one that is missing."""
        keys = self.keys(INGEST)
        if not self._parts.facts(keys[batch])["lacks_a_parent"]:
            return ()
        return tuple(sorted(name for key in keys for name in self._parts.facts(key)["comparisons"]))

    def _reading(self, keys: Sequence[str], tables: Iterable[Table]) -> TablesToRead:
        """Return each table with those of the parts that hold rows of it."""

        def holding(table: Table) -> tuple[str, ...]:
            return tuple(key for key in keys if file_name(table) in self._parts.facts(key)["checksums"])

        return tuple((table, holding(table)) for table in tables)

    def _checksums(self, reading: TablesToRead) -> dict[str, list[str]]:
        return {
            table.name: [self._parts.facts(key)["checksums"][file_name(table)] for key in keys]
            for table, keys in reading
        }

    def _label_of(self, batch: int | None) -> str:
        return _LABEL_OF_WHOLE_ARCHIVE if batch is None else self._labels[batch]

    def _do(self, phase: Phase, planned: Sequence[tuple[StagePart, JobStep]]) -> None:
        """Make the parts that are missing.

        Each batch is one job, and so is each step that spans the batches.
        """
        pending: dict[object, list[tuple[StagePart, JobStep]]] = {}
        for part, step in planned:
            if not self._parts.has(step.key):
                job_id = step.key if part.batch is None else part.batch
                pending.setdefault(job_id, []).append((part, step))
        jobs = []
        for group in pending.values():
            batch, steps = group[0][0].batch, tuple(step for _, step in group)
            size = 0 if batch is None else self._input_bytes[batch]
            jobs.append(Job(phase.name, self._label_of(batch), self._parts, steps, size))
        if self._runner is None:
            for job in jobs:
                job.do()
        elif jobs:
            for _ in tracked(self._runner.run(jobs), len(jobs), phase.doing):
                pass
        self.made += [part for part, _ in planned]


def _key_of_part(stage: Stage, settings: Mapping[str, Any], inputs: Any) -> str:
    code = code_of(stage.source)
    # Only the stages of a scenario call the user's extensions. The others just check names against them.
    if stage.per_scenario:
        extensions = [each.described() | each.provenance() for each in in_use()]
    else:
        extensions = [{each.name: each.is_criterion} for each in in_use()]
    return part_key(stage.name, code.digest, code.libraries, settings, inputs, extensions)


def _fits(own: object, wanted: object) -> bool:
    """Return whether a part is of the wanted batch or scenario. None stands for all of them."""
    return own is None or wanted is None or own == wanted


def identity(file: InputFile) -> list[str | None]:
    """Return all that reading depends on for one file.

    That includes the folder of a certificate, since the folder names its comparison.
    """
    folder = PurePath(file.location).parent.name if file.path.lower().endswith(".xml") else None
    return [file.path, file.sha256, str(file.trouble), folder, file.stem]


def _label(batch: Batch) -> str:
    paths = [file.path for bundle in batch for file in bundle]
    if len(paths) < 2:
        return "".join(paths)
    return f"{counted(len(paths), 'file')}, {paths[0]} to {paths[-1]}"
