"""Take the input through the stages, making only the parts that are not there yet.

A part's key is the hash of its stage's code, the libraries' versions, its settings, and the checksums of
the very files or tables that it reads. So where a stage is done again and a table comes out the same,
nothing that reads only that table is done again.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import PurePath
from typing import Any

from kcstats.base.progress import counted, tracked
from kcstats.config.resources import code_of
from kcstats.ingest.discover import Bundle, InputFile
from kcstats.pipeline.batching import Batch, Ties, cut, guess_ties
from kcstats.pipeline.jobs import Job, JobStep, Runner, TablesToRead
from kcstats.pipeline.stages import AFTER_READING, INGEST, READING, REGISTER, Context, Phase, Stage
from kcstats.store.lake import PartStore, file_name, number_of, part_key
from kcstats.tables.declare import Table

_WHOLE_ARCHIVE = "CMCs"  # the label of the stages that span all batches


@dataclass(frozen=True)
class StagePart:
    """What a stage made, for a batch and a scenario; None where it is not made for each."""

    stage: Stage
    key: str
    batch: int | None = None
    scenario: str | None = None


class Builder:
    """First `read` or `read_together`, then `analyse` or `examine`. `made` then lists the parts.

    Without a runner, the work is done in this thread and in silence.
    """

    def __init__(self, parts: PartStore, configuration: dict[str, Any], runner: Runner | None = None) -> None:
        self._parts, self._configuration, self._runner = parts, configuration, runner
        self._labels: list[str] = []
        self._input_bytes: list[int] = []
        self.made: list[StagePart] = []

    def read(self, bundles: Sequence[Bundle], known: Ties | None = None) -> None:
        """Read the archive in batches. `known` are the ties that the last run found."""
        ties = guess_ties(bundles, known or {})
        batches = cut(bundles, ties)
        self._read(batches)
        ties = self._found_ties()
        while (better := cut(bundles, ties)) != batches:
            self._read(batches := better)
            # Ties only grow from here, so this ends.
            ties = {path: sorted({*ties[path], *names}) for path, names in self._found_ties().items()}

    def read_together(self, bundles: Sequence[Bundle], **given: Any) -> None:
        """Read one batch, with further arguments of the stage that cannot be keyed: so only in memory."""
        self._read([tuple(bundles)], **given)

    def analyse(self) -> None:
        """Do all the stages that follow reading."""
        self._follow(lambda stage: True)

    def examine(self) -> None:
        """Do those of them that can find a problem."""
        self._follow(lambda stage: not stage.per_scenario)

    def keys(self, *stages: Stage) -> list[str]:
        """Of the parts that those stages made, or that all did."""
        return list(dict.fromkeys(part.key for part in self.made if part.stage in stages or not stages))

    def _found_ties(self) -> Ties:
        return {
            path: names for key in self.keys(INGEST) for path, names in self._parts.facts(key)["ties"].items()
        }

    def _read(self, batches: Sequence[Batch], **given: Any) -> None:
        self._labels, self.made = [_label(batch) for batch in batches], []
        self._input_bytes = [sum(file.size for bundle in batch for file in bundle) for batch in batches]
        settings = INGEST.settings(Context(self._configuration))
        planned = []
        for index, batch in enumerate(batches):
            files = [_identity(file) for bundle in batch for file in bundle]
            # The number outlasts an edit, so that the tables which the edit leaves alone stay the same.
            arguments = settings | {"number": number_of(part_key(batch[0][0].path if batch else ""))}
            key = _key(INGEST, arguments, files)
            label = f"{INGEST.name} {self._labels[index]}"
            step = JobStep(INGEST.name, key, label, arguments | given | {"bundles": batch})
            planned.append((StagePart(INGEST, key, index), step))
        self._do(READING, planned)

    def _follow(self, is_wanted: Callable[[Stage], bool]) -> None:
        has_claims = any(self._parts.facts(key)["has_claims"] for key in self.keys(INGEST))
        for phase in AFTER_READING:
            planned = []
            for stage in filter(is_wanted, phase.stages):
                if has_claims or not (stage.with_register or stage is REGISTER):
                    batches = range(len(self._labels)) if stage.per_batch else [None]
                    scenarios = self._configuration["scenarios"] if stage.per_scenario else [None]
                    planned += [self._plan(stage, *each) for each in product(batches, scenarios)]
            self._do(phase, planned)

    def _plan(self, stage: Stage, batch: int | None, scenario: str | None) -> tuple[StagePart, JobStep]:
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
        key = _key(stage, settings, [self._checksums(reading) for reading in readings.values()])
        label = f"{stage.name} {self._label_of(batch)}"
        if scenario is not None:
            label += f" under {scenario}"
        return StagePart(stage, key, batch, scenario), JobStep(stage.name, key, label, settings, readings)

    def _names_to_suggest(self, batch: int) -> tuple[str, ...]:
        keys = self.keys(INGEST)
        if not self._parts.facts(keys[batch])["lacks_a_parent"]:
            return ()
        return tuple(sorted(name for key in keys for name in self._parts.facts(key)["comparisons"]))

    def _reading(self, keys: Sequence[str], tables: Iterable[Table]) -> TablesToRead:
        def holding(table: Table) -> tuple[str, ...]:
            return tuple(key for key in keys if file_name(table) in self._parts.facts(key)["checksums"])

        return tuple((table, holding(table)) for table in tables)

    def _checksums(self, reading: TablesToRead) -> dict[str, list[str]]:
        return {
            table.name: [self._parts.facts(key)["checksums"][file_name(table)] for key in keys]
            for table, keys in reading
        }

    def _label_of(self, batch: int | None) -> str:
        return _WHOLE_ARCHIVE if batch is None else self._labels[batch]

    def _do(self, phase: Phase, planned: Sequence[tuple[StagePart, JobStep]]) -> None:
        """One job for each batch, and one for each step that spans the batches."""
        pending: dict[object, list[tuple[StagePart, JobStep]]] = {}
        for part, step in planned:
            if not self._parts.has(step.key):
                pending.setdefault(step.key if part.batch is None else part.batch, []).append((part, step))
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


def _key(stage: Stage, settings: Mapping[str, Any], inputs: Any) -> str:
    code = code_of(stage.source)
    return part_key(stage.name, code.digest, code.libraries, settings, inputs)


def _fits(own: object, wanted: object) -> bool:
    return own is None or wanted is None or own == wanted


def _identity(file: InputFile) -> list[str | None]:
    """A certificate's comparison is named after its folder, which its path may not show."""
    folder = PurePath(file.location).parent.name if file.path.lower().endswith(".xml") else None
    return [file.path, file.sha256, file.trouble, folder]


def _label(batch: Batch) -> str:
    paths = [file.path for bundle in batch for file in bundle]
    if len(paths) < 2:
        return "".join(paths)
    return f"{counted(len(paths), 'file')}, {paths[0]} to {paths[-1]}"
