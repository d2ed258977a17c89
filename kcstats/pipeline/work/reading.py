"""From a batch of files to validated tables."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl

from kcstats.config.settings import Configuration
from kcstats.ingest.assemble import assemble
from kcstats.ingest.discover import Bundle
from kcstats.ingest.intake import Intake
from kcstats.pipeline.work.made import Made, with_counts
from kcstats.tables import claims, inputs


def ingest(
    bundles: Sequence[Bundle],
    configuration: dict[str, Any],
    number: int,
    given: Mapping[str, pl.DataFrame] | None = None,
    name: str = "",
    declare: Callable[[str], dict[str, Any]] | None = None,
) -> Made:
    """`evaluate` adds frames by kind, the name of their comparison, and what each comparison declares."""
    intake = Intake()
    intake.read(bundles)
    if given:
        intake.add_frames(given, name)
    frames = assemble(intake, Configuration(**configuration), number, declare)
    declared = dict(frames[inputs.COMPARISONS.name].select("comparison", "declared").iter_rows())
    parents = {
        child: parent for child in declared if (parent := json.loads(declared[child]).get("linked_to"))
    }
    held = dict(frames[inputs.SOURCES.name].select("path", "comparisons").iter_rows())

    def ties(bundle: Bundle) -> list[str]:
        own = {comparison for file in bundle for comparison in held[file.path]}
        return sorted(own | {parents[comparison] for comparison in own if comparison in parents})

    return with_counts(
        frames,
        hashes={file.path: file.sha256 for bundle in bundles for file in bundle},
        ties={bundle[0].path: ties(bundle) for bundle in bundles},
        comparisons=list(declared),
        lacks_a_parent=not declared.keys() >= set(parents.values()),
        has_claims=any(len(frames.get(table.name, ())) for table in (claims.REGISTERED, claims.LINKS)),
    )
