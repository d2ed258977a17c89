"""Find every problem that a run would, and write nothing."""

from collections.abc import Sequence

from kcstats.config.settings import Configuration
from kcstats.ingest.discover import discover
from kcstats.pipeline.build import Builder
from kcstats.pipeline.jobs import DirectRunner
from kcstats.store.memory import Memory
from kcstats.tables import claims, inputs
from kcstats.tables.frames import Frames

_SHOWN = (inputs.SOURCES, inputs.PROBLEMS, inputs.COMPARISONS, claims.CMCS)
_LARGE_BYTES = 2**20  # of input that is worth threads and a progress bar


def check(paths: Sequence[str], configuration: Configuration) -> Frames:
    """Return the tables `sources`, `problems`, `comparisons` and `cmcs` of this input."""
    bundles = discover(paths)
    is_large = sum(file.size for bundle in bundles for file in bundle) > _LARGE_BYTES
    memory = Memory(packed=is_large)
    builder = Builder(memory, configuration.resolved(), DirectRunner() if is_large else None)
    builder.read(bundles)
    builder.examine()
    found = memory.read(builder.keys(), *_SHOWN)
    return found | {inputs.SOURCES.name: found[inputs.SOURCES.name].sort("path")}
