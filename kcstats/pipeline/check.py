"""Find every problem that a run would, and write nothing."""

from collections.abc import Sequence

from kcstats.config.settings import Configuration
from kcstats.ingest import forms
from kcstats.ingest.discover import Bundle, discover
from kcstats.pipeline.build import Builder
from kcstats.pipeline.jobs import DirectRunner
from kcstats.stats.extensions import using
from kcstats.store.memory import Memory
from kcstats.store.schema import require_usable_names
from kcstats.tables import claims, inputs
from kcstats.tables.frames import Frames

_LARGE_BYTES = 2**20  # of input that is worth threads and a progress bar


def check(paths: Sequence[str], configuration: Configuration) -> Frames:
    """Return the tables `sources`, `problems`, `comparisons`, `lost` and `cmcs` of this input."""
    return check_bundles(discover(paths), configuration)


def check_bundles(bundles: Sequence[Bundle], configuration: Configuration) -> Frames:
    """Return the same tables for files that were found already."""
    is_large = sum(file.size for bundle in bundles for file in bundle) > _LARGE_BYTES
    memory = Memory(packed=is_large)
    builder = Builder(memory, configuration.resolved(), DirectRunner() if is_large else None)
    require_usable_names(configuration.extensions)
    with using(configuration.extensions):
        # An error in a user's extension shows only when it is called, so then every stage is done.
        builder.build(bundles, only_problems=not configuration.extensions)
    found = memory.read(builder.keys(), *forms.EVIDENCE, claims.CMCS)
    found[inputs.SOURCES.name] = found[inputs.SOURCES.name].sort("path")
    return found
