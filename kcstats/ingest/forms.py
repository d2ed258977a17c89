"""A folder of forms: give each form its manifest, and notice folders that should be one.

Pilots get one filled-in form from each lab. A manifest beside the folder makes these files one comparison.
`discover` joins the forms to that manifest.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from kcstats.base.messages import Message
from kcstats.config.manifest import FileLayout, Manifest
from kcstats.ingest.discover import Bundle, InputFile
from kcstats.ingest.layout.extracts import RawTable
from kcstats.messages.files import Forms
from kcstats.tables import inputs
from kcstats.tables.frames import Frames

# The tables of a reading from which `likely_forms` learns how many labs each file holds.
EVIDENCE = (inputs.SOURCES, inputs.PROBLEMS, inputs.COMPARISONS, inputs.LOST)
FEWEST_FORMS = 3


@dataclass(frozen=True)
class LikelyForms:
    """This class holds the files of one folder that each seem to hold one lab."""

    files: list[InputFile]

    @property
    def path(self) -> str:
        """Return the folder, as messages name it."""
        return self.files[0].path.rpartition("/")[0] or self.files[0].folder_name

    @property
    def suggestion(self) -> Message:
        """Return the advice to make the files one comparison."""
        return Forms.SUGGESTION(count=len(self.files), name=self.files[0].folder_name)


def manifest_of_file(file: InputFile, manifest: Manifest) -> Manifest:
    """Return the manifest as it holds for one file. With `files`, the name of a form becomes a constant."""
    column = manifest.layout.files
    if column is None or file.form_name is None or file.kind != "results":
        return manifest
    layout = FileLayout(**manifest.layout.model_dump(exclude_unset=True, exclude={"files"}))
    constants = manifest.constants | {column: file.form_name}
    return manifest.model_copy(update={"layout": layout, "constants": constants})


def adopt_table(
    table: RawTable, file: InputFile, manifest: Manifest
) -> tuple[RawTable, Manifest, list[Message]]:
    """Return a table of a form as part of the folder's comparison, with its manifest and any remarks.

    A form may have columns of its own for what the folder says. Its comparison gives way to the folder's. But
    its own lab goes before the name of the file.
    """
    remarks = []
    comparison = str(manifest.constants.get("comparison", file.stem))
    other_names = _labels(table, "comparison") - {comparison}
    if other_names:
        remarks.append(Forms.OTHER_COMPARISON(named=sorted(other_names)[:5], comparison=comparison))
        table = replace(table, frame=table.frame.with_columns(comparison=pl.lit(comparison)))
    column = manifest.layout.files
    if column and _labels(table, column):
        return table, manifest, [*remarks, Forms.OWN_COLUMN(column=column)]
    return table, manifest_of_file(file, manifest), remarks


def _labels(table: RawTable, column: str) -> set[str]:
    if column not in table.frame.columns:
        return set()
    return set(table.frame[column].drop_nulls().cast(pl.String))


def likely_forms(bundles: Sequence[Bundle], read: Frames) -> list[LikelyForms]:
    """Return the folders in which most results files, and at least three, hold one lab each."""
    with_one_lab = _paths_with_one_lab(read)
    skipped = set(read[inputs.SOURCES.name].filter(status="skipped")["path"])
    by_folder = defaultdict(list)
    for bundle in bundles:
        for file in bundle:
            if file.kind == "results" and file.form_name is None and file.path not in skipped:
                by_folder[file.path.rpartition("/")[0]].append(file)
    found = []
    for files in by_folder.values():
        forms = [file for file in files if file.path in with_one_lab]
        if len(forms) >= FEWEST_FORMS and 2 * len(forms) > len(files):
            found.append(LikelyForms(forms))
    return found


def _paths_with_one_lab(read: Frames) -> set[str]:
    """Return the files that make a comparison of one lab, or were refused for lack of a lab column."""
    lonely = set(read[inputs.COMPARISONS.name].filter(n_labs=1)["comparison"])
    n_labs = pl.col("lab").drop_nulls().n_unique()
    of_refused = read[inputs.LOST.name].group_by("comparison").agg(n_labs)
    lonely |= set(of_refused.filter(lab=1)["comparison"])
    errors = read[inputs.PROBLEMS.name].filter(severity="error", column_name="lab")
    without_rows = set(of_refused.filter(lab=0)["comparison"])
    lonely |= set(errors["comparison"]) & without_rows
    sources = read[inputs.SOURCES.name].select("path", "comparisons")
    return {
        path for path, comparisons in sources.iter_rows() if comparisons and lonely.issuperset(comparisons)
    }
