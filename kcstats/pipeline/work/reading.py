"""The stages that read the files and make validated tables of them."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl

from kcstats.config.settings import Configuration
from kcstats.ingest import forms
from kcstats.ingest.assemble import assemble
from kcstats.ingest.discover import Bundle
from kcstats.ingest.intake import Intake
from kcstats.pipeline.work.made import Made, with_counts
from kcstats.tables import claims, inputs
from kcstats.tables.frames import Frames, from_rows

NEEDS = {"suggest_forms": forms.EVIDENCE}


def ingest(
    bundles: Sequence[Bundle],
    configuration: dict[str, Any],
    number: int,
    given: Mapping[str, pl.DataFrame] | None = None,
    name: str = "",
    declare: Callable[[str], dict[str, Any]] | None = None,
) -> Made:
    """Read and validate the batch with this number. Return its tables, and the facts that later stages need.

    Only `evaluate` gives the last three arguments. They are frames in memory by their kind, the name of their
    comparison, and a function that gives the options of each comparison.
    """
    intake = Intake()
    intake.read(bundles)
    if given:
        intake.add_frames(given, name)
    frames = assemble(intake, Configuration(**configuration), number, declare)
    declared = dict(frames[inputs.COMPARISONS.name].select("comparison", "declared").iter_rows())
    linked_to = {comparison: json.loads(options).get("linked_to") for comparison, options in declared.items()}
    parents = {child: parent for child, parent in linked_to.items() if parent}
    held = dict(frames[inputs.SOURCES.name].select("path", "comparisons").iter_rows())

    def ties(bundle: Bundle) -> list[str]:
        """Return the comparisons of the bundle and their parents, which must all be in one batch."""
        own: set[str] = set()
        for file in bundle:
            own.update(held[file.path])
        return sorted(own | {parents[comparison] for comparison in own if comparison in parents})

    return with_counts(
        frames,
        hashes={file.path: file.sha256 for bundle in bundles for file in bundle},
        ties={bundle[0].path: ties(bundle) for bundle in bundles},
        comparisons=list(declared),
        lacks_a_parent=not declared.keys() >= set(parents.values()),
        has_claims=any(len(frames.get(table.name, ())) for table in (claims.REGISTERED, claims.LINKS)),
    )


def suggest_forms(frames: Frames, bundles: Sequence[Bundle]) -> Made:
    """Warn of each folder whose files hold one lab each. A batch may hold only some files of a folder."""
    rows = [
        {"severity": "warning", "path": folder.path, "message": str(folder.suggestion)}
        for folder in forms.likely_forms(bundles, frames)
    ]
    return with_counts({inputs.PROBLEMS.name: from_rows(inputs.PROBLEMS, rows)})
