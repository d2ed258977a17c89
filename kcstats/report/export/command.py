"""What `kcstats export` checks, and which files it writes."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from kcstats.base.errors import InputError, WorkspaceError, nearest
from kcstats.report.database import Ask, LastRun, among, asking, last_run, published_names
from kcstats.report.export import workbook
from kcstats.report.export.anonymity import Codes, read_key
from kcstats.stats.criteria import EN_TEST
from kcstats.store.files import replacing, storage_errors
from kcstats.store.sql import literal
from kcstats.store.workspace import Workspace


def _claims_resting_on(ask: Ask, name: str, scenario: str) -> list[str]:
    theirs = f"comparison = {literal(name)}"
    query = f"""
        SELECT cmc_id FROM cmcs WHERE {theirs} UNION SELECT cmc_id FROM cmc_evidence
        WHERE {theirs} AND scenario = {literal(scenario)} AND criterion = {literal(EN_TEST.name)}"""
    return ask(query).to_series().to_list()


def _codes(ask: Ask, run: LastRun, names: Sequence[str], cmc_ids: Sequence[str], key: Path) -> Codes:
    """For the labs of these comparisons and of their families."""
    families = f"SELECT family FROM family_members WHERE comparison {among(names)}"
    relatives = f"SELECT comparison FROM family_members WHERE family IN ({families})"
    theirs = f"comparison {among(names)} OR comparison IN ({relatives})"
    entries = ask(
        f"SELECT lab, entry FROM results WHERE {theirs} "
        f"UNION SELECT lab, '' FROM reproducibility WHERE {theirs}"
    )
    claims = ask(f"SELECT lab, cmc_id FROM cmcs WHERE cmc_id {among(cmc_ids)}")
    everyone = ask("SELECT lab FROM results UNION SELECT lab FROM cmcs")["lab"].drop_nulls()
    with storage_errors(key.parent):
        earlier = read_key(key)
    return Codes(entries, claims, everyone, run.configuration["aliases"], earlier)


def _write(file: Path, fill: Callable[[Path], object]) -> None:
    with storage_errors(file.parent):
        try:
            with replacing(file) as draft:
                fill(draft)
        except PermissionError as error:
            raise WorkspaceError(
                f"Cannot write {file}: {error.strerror}. Close it if it is open in another program, "
                "and check the folder's permissions."
            ) from error


def _check_target(file: Path, draft: str | None) -> None:
    kind = file.suffix.lower()
    if kind not in (".xlsx", ".docx"):
        raise InputError(
            f"The file's name comes first and ends in .xlsx or .docx, as in: "
            f"kcstats export tables.xlsx {file}"
        )
    if kind == ".xlsx" and draft:
        raise InputError("--draft marks a Word report. Leave it out, or name a .docx file.")
    with storage_errors(file.absolute().parent):
        if not file.exists():
            return
    if kind == ".xlsx" and not workbook.is_export(file):
        raise InputError(f"{file} exists, and is not marked as an export of kcstats. Name another file.")
    if kind == ".docx":
        from kcstats.report.export.word import is_untouched_export

        if not is_untouched_export(file):
            raise InputError(
                f"{file} exists, and is not an export of kcstats or has been edited since. Name another file."
            )


def export(
    workspace: str, file: Path, wanted: Sequence[str], *, draft: str | None = None, anonymise: bool = False
) -> Iterator[str]:
    """Write a workbook or a Word report, by the file's ending. Yields a line for each file written."""
    _check_target(file, draft)
    file = file.absolute()
    key, is_word = file.with_suffix(".key.txt"), file.suffix.lower() == ".docx"
    with Workspace(workspace).open() as connection:
        ask = asking(connection)
        names, run = published_names(ask, wanted or None), last_run(ask)
        if not (names and run):
            raise InputError("The database holds no comparison to export. Use `kcstats run` first.")
        if is_word and len(names) > 1:
            raise InputError(f"A Word report is about one comparison. {nearest('', names)}")
        cmc_ids = _claims_resting_on(ask, names[0], run.scenarios[0]) if is_word else []
        codes = _codes(ask, run, names, cmc_ids, key) if anonymise else None
        if codes:  # first, since an export without its key would be of no use
            _write(key, lambda path: path.write_text(codes.key(), encoding="utf-8"))
        if is_word:
            from kcstats.report.export.word_report import fetch_subject, word_report  # it imports matplotlib

            content = word_report(fetch_subject(ask, run, names[0], cmc_ids, codes), draft)
            _write(file, lambda path: path.write_bytes(content))
        else:
            _write(file, lambda path: workbook.write_workbook(path, ask, run, names, codes))
    yield f"{'Report' if is_word else 'Workbook'}: {file}"
    if codes:
        yield f"Key to the labs' codes: {key}"
        if codes.text(file.stem) != file.stem:
            yield "The file's own name holds a lab's name: rename it before you send it."
