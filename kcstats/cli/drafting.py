"""This module is the command `kcstats init`, which drafts manifests."""

import re
import sys
from pathlib import Path

from kcstats.base.errors import InputError
from kcstats.base.progress import counted, say
from kcstats.base.terminal import printable
from kcstats.config.settings import load_configuration
from kcstats.ingest.discover import Bundle, InputFile, companion_named, discover
from kcstats.ingest.drafts.draft import Draft, start_draft
from kcstats.ingest.drafts.questions import Choice, Question
from kcstats.ingest.drafts.writing import manifest_text, question_texts
from kcstats.ingest.forms import FEWEST_FORMS, likely_forms, manifest_of_file
from kcstats.ingest.layout.manifests import read_manifest
from kcstats.pipeline.check import check_bundles
from kcstats.pipeline.summary import problem_line

_ANSWER = re.compile(r"(?P<number>[0-9]{1,4})(?:\s+k\s*=\s*(?P<k>[0-9]+(?:\.[0-9]+)?))?")  # 2, or 2 k=1.96


def init(paths: list[str], show: bool) -> int:
    """Draft a manifest for each table. Return 0 if all were written, 1 if some were, and 2 if none was."""
    named = list(paths)
    for path in paths:
        named += map(str, _results_beside(Path(path)))
    bundles = [bundle for bundle in discover(named) if _tables_in(bundle)]
    of_forms = _suggest_folders_of_forms(paths, bundles)
    drafted = []
    for bundle in bundles:
        if of_forms.intersection(bundle) and not show:
            drafted.append(False)
            continue
        try:
            drafted.append(_draft_manifest(bundle, show))
        except InputError as error:
            say(printable(f"error: {error}"))
            drafted.append(False)
    if all(drafted):
        return 0
    return 1 if any(drafted) else 2


def _suggest_folders_of_forms(paths: list[str], bundles: list[Bundle]) -> set[InputFile]:
    """Suggest one manifest for each folder whose files hold one lab each.

    Return the files that should get no manifest of their own: those that the user did not name one by one.
    """
    if len(bundles) < FEWEST_FORMS:
        return set()
    named = {Path(path).resolve() for path in paths}
    left_out = set()
    for folder in likely_forms(bundles, check_bundles(bundles, load_configuration(None))):
        say(problem_line("warning", folder.path, None, None, str(folder.suggestion)))
        left_out |= {file for file in folder.files if Path(file.location).resolve() not in named}
    if left_out:
        say("These files get no manifests of their own. To draft one for a file, name that file.")
    return left_out


def _results_beside(path: Path) -> list[Path]:
    """Return the files of results that a companion table belongs to, since it shares their manifest."""
    stem, _, kind = path.stem.rpartition(".")
    if not path.is_file() or not companion_named(kind):
        return []
    return [
        each for each in path.parent.iterdir() if each.is_file() and each.stem.casefold() == stem.casefold()
    ]


def _tables_in(bundle: Bundle) -> list[InputFile]:
    return [file for file in bundle if file.kind not in ("manifest", "other")]


def _draft_manifest(bundle: Bundle, show: bool) -> bool:
    """Write or print the manifest for the files of one name. Return False if one exists already."""
    existing = next((file for file in bundle if file.kind == "manifest"), None)
    if existing and not show:
        say(printable(f"{existing.path} exists, and is left as it is. --show prints a new one."))
        if not existing.trouble:
            manifest, _ = read_manifest(existing.content())
            tables = _tables_in(bundle)
            _print_open_questions(start_draft(tables, manifest_of_file(tables[-1], manifest)))
        return False
    draft = start_draft(_tables_in(bundle))
    if show:
        print(manifest_text(draft))
        return True
    if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
        draft = _ask_all(draft)
    _write(draft)
    return True


def _write(draft: Draft) -> None:
    """Write the manifest beside its file, and say what remains to be done."""
    table = Path(draft.file.location).with_suffix("")
    name = table.name if draft.file.kind == "results" else table.stem  # NAME.references shares NAME.toml.
    target = table.with_name(f"{name}.toml")
    content = manifest_text(draft).encode(errors="backslashreplace")
    try:
        with target.open("xb") as written:
            written.write(content)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. --show prints it instead.") from None

    folder, slash, _ = draft.file.path.rpartition("/")
    wrote = printable(f"Wrote {folder}{slash}{draft.file.stem}.toml.")
    if draft.questions:
        print(f"{wrote} Answer the {counted(len(draft.questions), 'question')} in it.")
        return
    print(f"{wrote} `kcstats check` shows how the file is read.")
    for file, found in draft.arrangements.items():
        errors = [remark for remark in found.remarks if remark.severity == "error"]
        for remark in errors[:3]:
            say(problem_line(remark.severity, file.path, remark.row, remark.column, str(remark.message)))


def _print_open_questions(draft: Draft) -> None:
    for number, question in enumerate(draft.questions, 1):
        for part, text in question_texts(question, number).items():
            place = "at the top of the manifest" if part == "top" else f"under [{part.removeprefix('all ')}]"
            print(f"\n# Still open. The answer goes {place}:\n{text}")


def _ask_all(draft: Draft) -> Draft:
    """Ask the questions one by one, since an answer may settle other questions or raise a new one."""
    left_open = set()
    while True:
        questions = [question for question in draft.questions if question.text not in left_open]
        if not questions:
            return draft
        try:
            choice = _ask(draft.file.path, questions[0])
        except EOFError:
            return draft
        if choice is None:
            left_open.add(questions[0].text)
        else:
            draft = draft.answered(questions[0], choice)


def _ask(path: str, question: Question) -> Choice | None:
    """Ask one question at the terminal, until the answer is valid. Return None if it is left open."""
    say("\n" + printable(f"{path}: {question.text}"))
    choices = dict(enumerate(question.choices, 1))
    for number, choice in choices.items():
        say(printable(f"  {number}. {choice.text}"))
    prompt = "Type a number, or nothing to leave the question open."
    if any(choice.with_k("2") for choice in question.choices):
        prompt += " For another k, add it after the number, as in: 2 k=1.96"
    while True:
        say(prompt)
        typed = input().strip()
        if not typed:
            return None
        answer = _ANSWER.fullmatch(typed)
        chosen = choices.get(int(answer["number"])) if answer else None
        if answer and chosen and answer["k"]:
            chosen = chosen.with_k(answer["k"]) if float(answer["k"]) > 0 else None
        if chosen:
            return chosen
