"""Carry out `kcstats export`: check the target, and write the workbook, the Word report or the graph."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from kcstats.base.errors import InputError, WorkspaceError, nearest
from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.report.database import Run, asking, last_run, published_names
from kcstats.report.export import kcdb, workbook, xlsx
from kcstats.report.export.anonymity import Codes, Names, OneLab, fetch_names, read_key
from kcstats.report.export.review import claims_resting_on, claims_to_review, names_for_one_lab, write_review
from kcstats.store.files import replacing, storage_errors
from kcstats.store.workspace import Workspace

_KINDS = {"xlsx": "Workbook", "docx": "Report", "svg": "Graph", "pdf": "Graph"}  # by the file's ending
_DOUBTFUL_TEXTS_SHOWN = 5


def export(
    workspace: str,
    file: Path,
    wanted: Sequence[str],
    *,
    draft: str | None = None,
    anonymise: bool = False,
    relative: bool = False,
) -> Iterator[str]:
    """Write a workbook, a Word report or a graph, by the file's ending. Yield the lines to print."""
    kind = file.suffix.lower().removeprefix(".")
    _check_target(file, kind, draft, relative)
    file = file.absolute()
    key_file = file.with_suffix(".key.txt")
    with Workspace(workspace).open() as connection:
        ask = asking(connection)
        names = published_names(ask, wanted or None)
        run = last_run(ask)
        if not names or run is None:
            raise InputError("The database holds no comparison to export. Use `kcstats run` first.")
        if kind != "xlsx" and len(names) > 1:
            raise InputError(f"A {_KINDS[kind].lower()} is about one comparison. {nearest('', names)}")
        cmc_ids = []
        if kind in ("xlsx", "docx"):
            cmc_ids = claims_resting_on(ask, names if wanted or kind == "docx" else [], run.scenarios[0])
        codes = _codes(key_file, run, fetch_names(ask, names, cmc_ids)) if anonymise else None
        with _writing(file) as path:
            if kind == "xlsx":
                workbook.write_workbook(path, ask, run, names, cmc_ids, codes, relative=relative)
            elif kind == "docx":
                from kcstats.report.export import word_report  # slow: needs matplotlib

                subject = word_report.fetch_subject(ask, run, names[0], cmc_ids, codes)
                path.write_bytes(word_report.word_report(subject, draft))
            else:
                path.write_bytes(kcdb.graph(ask, run, names[0], codes, kind, relative=relative))
            if codes:
                _write_key(key_file, codes)
        left_out = "" if kind == "docx" else kcdb.labs_left_out(ask, names, run.scenarios[0])
    yield f"{_KINDS[kind]}: {file}"
    if left_out:
        yield left_out
    if codes:
        yield f"Key to the labs' codes: {key_file}"
        yield from _remaining_names(codes, file)


def export_review(
    workspace: str, file: Path, wanted: Sequence[str], *, lab: str | None = None, anonymise: bool = False
) -> Iterator[str]:
    """Write the review of all claims, or of those of one lab, as a workbook. Yield the lines to print."""
    if file.suffix.lower() != ".xlsx":
        raise InputError("A review is a workbook, so the name of its file must end in .xlsx.")
    _check_target(file, "xlsx", draft=None, relative=False)
    file = file.absolute()
    key_file = file.with_suffix(".key.txt")
    with Workspace(workspace).open() as connection:
        ask = asking(connection)
        run = last_run(ask)
        if run is None:
            raise InputError("The database holds no claim to review. Use `kcstats run` first.")
        chosen = published_names(ask, wanted) if wanted else []
        scenario, aliases = run.scenarios[0], run.settings["aliases"]
        cmc_ids = claims_to_review(ask, chosen, scenario, lab, aliases)
        codes = None
        if lab is not None:
            names = names_for_one_lab(ask, cmc_ids)
            codes = _codes(key_file, run, names) if anonymise else OneLab(lab, names, aliases)
        elif anonymise:
            codes = _codes(key_file, run, fetch_names(ask, chosen or published_names(ask), cmc_ids))
        with _writing(file) as path:
            write_review(path, ask, run, cmc_ids, codes, for_committee=lab is None)
            if codes and anonymise:
                _write_key(key_file, codes)
    yield f"Review of {counted(len(cmc_ids), 'claim')}: {file}"
    if anonymise:
        yield f"Key to the labs' codes: {key_file}"
    if codes:
        yield from _remaining_names(codes, file)


def _check_target(file: Path, kind: str, draft: str | None, relative: bool) -> None:
    """Raise an error if the file has the wrong kind, or if writing it would destroy somebody's work."""
    if kind not in _KINDS:
        raise InputError(
            "Give the name of the file first. It must end in .xlsx, .docx, .svg or .pdf, as in: "
            f"kcstats export tables.xlsx {file}"
        )
    if draft and kind != "docx":
        raise InputError("--draft marks a Word report. Leave it out, or name a .docx file.")
    if relative and kind == "docx":
        raise InputError("--relative is for the sheet KCDB and for the graph. Leave it out of a Word report.")
    with storage_errors(file.absolute().parent):
        if not file.exists():
            return
        if kind == "docx":
            from kcstats.report.export.word import is_untouched_export  # slow: needs matplotlib

            if not is_untouched_export(file):
                raise InputError(
                    f"{file} exists. Either kcstats did not write it, or it has been edited since. "
                    "Name another file."
                )
        elif not (xlsx.is_export(file) if kind == "xlsx" else kcdb.is_exported_graph(file)):
            raise InputError(f"{file} exists, and is not marked as an export of kcstats. Name another file.")


def _codes(key_file: Path, run: Run, names: Names) -> Codes:
    """Return the codes of the labs. Those of an earlier key are kept."""
    with storage_errors(key_file.parent):
        earlier_key = read_key(key_file)
    return Codes(names, run.settings["aliases"], earlier_key)


def _write_key(key_file: Path, codes: Codes) -> None:
    """Write the key. Do that before the export is put in place, since it would be of no use without it."""
    with _writing(key_file) as path:
        path.write_text(codes.key_text(), encoding="utf-8")


def _remaining_names(codes: Codes, file: Path) -> Iterator[str]:
    """Yield a warning for each place in which the name of a lab may remain."""
    if texts := codes.doubtful_texts()[:_DOUBTFUL_TEXTS_SHOWN]:
        yield (
            "Some labs are named by a single letter, which is not replaced in free text. "
            f"Check whether a lab is meant in {listed(map(repr, texts))}."
        )
    if not codes.names.is_complete:
        yield (
            "An earlier release made this run. It did not record labs that have no published result, so "
            "their names may remain in titles. Use `kcstats run` again, and then export again."
        )
    if codes.text(file.stem) != file.stem:
        yield "The name of the file holds the name of a lab. Rename the file before you send it."


@contextmanager
def _writing(file: Path) -> Iterator[Path]:
    """Yield a temporary file, which then takes the place of `file`. After any failure it is removed."""
    with storage_errors(file.parent):
        try:
            with replacing(file) as draft:
                yield draft
        except PermissionError as error:
            raise WorkspaceError(
                f"Cannot write {file}: {error.strerror}. Close it if it is open in another program, "
                "and check the folder's permissions."
            ) from error
