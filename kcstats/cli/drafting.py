"""`kcstats init`."""

import re
import sys
from dataclasses import replace
from pathlib import Path

from kcstats.base.errors import InputError
from kcstats.base.progress import counted, say
from kcstats.base.terminal import printable
from kcstats.ingest.discover import Bundle, InputFile, companion_named, discover
from kcstats.ingest.drafts.draft import Draft, start_draft
from kcstats.ingest.drafts.questions import Choice, Question
from kcstats.ingest.drafts.uncertainties import USUAL_K
from kcstats.ingest.drafts.writing import manifest_text, question_lines
from kcstats.ingest.layout.manifests import read_manifest
from kcstats.pipeline.summary import problem_line

_ANOTHER_K = re.compile(r"k\s*=\s*([0-9]+(?:\.[0-9]+)?)")


def init(paths: list[str], show: bool) -> int:
    """The exit status is 0 if every manifest was written, 1 if some were, and 2 if none was."""
    named = [*paths, *(str(sibling) for path in paths for sibling in _results_beside(Path(path)))]
    bundles = [bundle for bundle in discover(named) if _tables_in(bundle)]
    done = 0
    for bundle in bundles:
        try:
            done += _init_bundle(bundle, show)
        except InputError as error:
            say(printable(f"error: {error}"))
    return 0 if done == len(bundles) else 1 if done else 2


def _results_beside(path: Path) -> list[Path]:
    """A companion table shares the manifest of its results, so those are read too."""
    stem, _, kind = path.stem.rpartition(".")
    if not path.is_file() or not companion_named(kind):
        return []
    return [
        each for each in path.parent.iterdir() if each.is_file() and each.stem.casefold() == stem.casefold()
    ]


def _tables_in(bundle: Bundle) -> list[InputFile]:
    return [file for file in bundle if file.kind not in ("manifest", "other")]


def _init_bundle(bundle: Bundle, show: bool) -> bool:
    existing = next((file for file in bundle if file.kind == "manifest"), None)
    if existing and not show:
        say(printable(f"{existing.path} exists, and is left as it is. --show prints a new one."))
        if not existing.trouble:
            _print_questions(start_draft(_tables_in(bundle), read_manifest(existing.content())[0]))
        return False
    draft = start_draft(_tables_in(bundle))
    if show:
        print(manifest_text(draft))
        return True
    if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
        draft = _ask_all(draft)
    target = Path(draft.file.location).with_suffix("")
    target = target.with_name((target.name if draft.file.kind == "results" else target.stem) + ".toml")
    content = manifest_text(draft).encode(errors="backslashreplace")
    try:
        with target.open("xb") as written:
            written.write(content)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. --show prints it instead.") from None
    _report(draft)
    return True


def _report(draft: Draft) -> None:
    folder, slash, _ = draft.file.path.rpartition("/")
    wrote = printable(f"Wrote {folder}{slash}{draft.file.stem}.toml.")
    if draft.questions:
        print(f"{wrote} Answer the {counted(len(draft.questions), 'question')} in it.")
        return
    print(f"{wrote} `kcstats check` shows how the file is read.")
    for file, found in draft.arrangements.items():
        for remark in [remark for remark in found.remarks if remark.severity == "error"][:3]:
            say(problem_line(remark.severity, file.path, remark.row, remark.column, str(remark.message)))


def _print_questions(draft: Draft) -> None:
    for number, question in enumerate(draft.questions, 1):
        for part in dict.fromkeys(choice.part for choice in question.choices):
            place = "at its top" if part == "top" else f"under [{part.removeprefix('all ')}]"
            print(f"\n# Still open, {place}:", *question_lines(question, number, part), sep="\n")


def _ask_all(draft: Draft) -> Draft:
    """One answer may settle other questions, or raise a new one."""
    passed: set[str] = set()
    while question := next((each for each in draft.questions if each.text not in passed), None):
        try:
            choice = _ask(draft.file.path, question)
        except EOFError:
            break
        if choice is None:
            passed.add(question.text)
        else:
            draft = draft.answered(question, choice)
    return draft


def _ask(path: str, question: Question) -> Choice | None:
    say("\n" + printable(f"{path}: {question.text}"))
    for number, choice in enumerate(question.choices, 1):
        say(printable(f"  {number}. {choice.text}"))
    takes_k = any(_with_k(choice, "3") != choice for choice in question.choices)
    hint = " For another k, add it, as in: 2 k=1.96." if takes_k else ""
    while True:
        say(f"Type a number, or nothing to leave it open.{hint}")
        picked, _, rest = input().strip().partition(" ")
        if not picked:
            return None
        if picked in map(str, range(1, len(question.choices) + 1)):
            choice, k = question.choices[int(picked) - 1], _ANOTHER_K.fullmatch(rest.strip())
            if not rest:
                return choice
            if k and float(k[1]) > 0 and _with_k(choice, "3") != choice:
                return _with_k(choice, k[1])


def _with_k(choice: Choice, k: str) -> Choice:
    """The choice of an expanded uncertainty, with another coverage factor."""
    settings = {
        key: value.replace(USUAL_K, f"k={k}") if choice.part.endswith("columns") else value
        for key, value in choice.settings.items()
    }
    return replace(choice, settings={"k": float(k)} if choice.settings == {"k": 2} else settings)
