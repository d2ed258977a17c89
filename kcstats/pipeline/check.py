"""Read and validate as a run would, and write nothing."""

from collections.abc import Sequence

import polars as pl

from kcstats.base.progress import tracked
from kcstats.cmc.register import check_comparisons, check_links, compile_register
from kcstats.config.settings import Configuration
from kcstats.ingest.assemble import assemble
from kcstats.ingest.discover import discover
from kcstats.ingest.intake import Intake
from kcstats.pipeline.batching import Batch, cut, join_overlapping
from kcstats.tables import claims, inputs
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import Frames, stack, table_in

_KEPT = (inputs.SOURCES, inputs.PROBLEMS, inputs.COMPARISONS, claims.REGISTERED, claims.LINKS)


def check(paths: Sequence[str], configuration: Configuration) -> Frames:
    """`sources`, `problems`, `comparisons` and `cmcs`."""

    def read(batch: Batch) -> Frames:
        intake = Intake()
        intake.read(batch)
        frames = assemble(intake, configuration, 0)
        keys = frames[inputs.RESULTS.name].select(*POINT_KEY, "lab")
        return {table.name: table_in(frames, table) for table in _KEPT} | {inputs.RESULTS.name: keys}

    batches = cut(discover(paths))
    read_as = {
        batch: read(batch) for batch in tracked(batches, len(batches) * (len(batches) > 1), "Reading files")
    }
    joined = join_overlapping(
        batches, [frames[inputs.COMPARISONS.name]["comparison"] for frames in read_as.values()]
    )
    parts = [read_as.get(batch) or read(batch) for batch in joined]
    frames = {name: pl.concat([part[name] for part in parts]) for name in parts[0]}
    register = compile_register(frames)
    problems = [
        frames[inputs.PROBLEMS.name],
        register[inputs.PROBLEMS.name],
        check_links(register, frames[inputs.RESULTS.name])[0],
        check_comparisons(register, frames[inputs.COMPARISONS.name]),
    ]
    return frames | {
        inputs.PROBLEMS.name: stack(inputs.PROBLEMS, problems),
        claims.CMCS.name: register[claims.CMCS.name],
    }
