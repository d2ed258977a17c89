"""Detectors look at a sheet and propose a layout, each with its reasons. None knows of another.

The proposal of the highest merit wins. To add a layout, write a function from a `Survey` to a `Proposal` or
None, and list it here.
"""

from collections.abc import Callable, Sequence

from kcstats.ingest.layout.detectors import formats, kcdb, long, transposed, wide
from kcstats.ingest.layout.detectors.survey import Proposal, Survey

Detector = Callable[[Survey], Proposal | None]

# These can tell from a header over plain rows, as a frame has them.
COLUMN_DETECTORS: tuple[Detector, ...] = (formats.register, kcdb.kcdb_table)
DETECTORS: tuple[Detector, ...] = (
    *COLUMN_DETECTORS,
    formats.radionuclide_table,
    formats.consensus_builder_table,
    transposed.transposed_table,
    wide.wide_table,
)


def propose(survey: Survey, detectors: Sequence[Detector] = DETECTORS) -> Proposal:
    """The best proposal; of equals, the first. Any sheet can be read as a long table, if nothing else."""
    proposals = [detector(survey) for detector in detectors if survey.kind == "results"]
    return max(filter(None, [*proposals, long.long_table(survey)]), key=lambda proposal: proposal.merit)
