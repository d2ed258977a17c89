"""Replace the names of labs by codes, for `kcstats export --anonymise`.

The names are replaced in the frames, before any sentence, table or figure is made from them. What happens to
a column depends on what it holds:

- A lab becomes its code. Two spellings are the same lab if they have the same `lab_key`.
- A reason is worded again from its stored message, with codes in the fields that hold labs.
- The artefacts of a star are numbered, since the serial number of a lab's own lamp would name the lab.
- Dates, file names and row numbers are left out, since a reader could look them up.
- Our own keywords, such as the name of a method, stay as they are.
- Every other text counts as a user's free text, and is searched for the names of all labs in the archive.
"""

import importlib
import json
import pkgutil
import random
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

import kcstats.messages
from kcstats.base.errors import InputError
from kcstats.base.labs import current_name, lab_key
from kcstats.base.messages import Message, holds_labs
from kcstats.base.terminal import printable
from kcstats.quantities import units
from kcstats.report.database import Ask, Row, Run, among
from kcstats.stats.outcomes import REASONS
from kcstats.tables.declare import PLACE_KEY, POINT_KEY
from kcstats.tables.frames import map_distinct, natural_key

KEY_HEADING = "# The key to an anonymised export of kcstats. Keep it to yourself."
REASON_LEFT_OUT = "The reason is left out, since it may name a lab. Use `kcstats run` again to get it."
_OTHER_LAB, _OTHER_COMPARISON, _FILE = "another lab", "another comparison", "an input file"

_ENTRY_COLUMNS = {"entry": "lab", "other_entry": "other_lab"}  # with the column of the entry's lab
_SETTINGS_COLUMNS = {"declared", "configuration", "options_used"}  # these hold JSON
_LEFT_OUT_COLUMNS = {"date", "year", "last_tested", "source", "source_row", "message", "column_name"}
_LEFT_OUT_COLUMNS |= {"parent_d", "estimate"}  # a linking lab's D in the parent may be public
_LEFT_OUT_COLUMNS |= {"first_year", "nearest_year"}
# The columns and settings whose values are our own keywords.
_KEYWORDS = {
    "standing",
    *("method", "criterion", "verdict", "level", "model", "component", "form", "mode", "sha256", "version"),
    *("link_scale", "curve_scale", "mean_date", "reference", "reference_uncertainty", "median_uncertainty"),
    *("action", "against_scale", "cutoff", "prior", "drift", "include"),
    *("link_weights", "unlinked_points", "published_reference", "weight"),
}
# The columns that decide the order of the rows. `lab_summary` has its artefacts and points in `label`.
_SORTED_COLUMNS = (*POINT_KEY, "level", "label")
_LETTER = r"[^\W\d_]"


def _without_accents(text: str) -> tuple[str, list[int]]:
    """Return the text without accents and invisible characters, and where each character came from.

    A name is then found whether its accents are composed, decomposed or missing. The list ends with the
    length of the text.
    """
    plain, origins = "", []
    for place, character in enumerate(text):
        for part in unicodedata.normalize("NFKD", character).replace("ß", "ss"):
            if unicodedata.category(part) not in ("Mn", "Cf"):
                plain += part
                origins.append(place)
    return plain, [*origins, len(text)]


def _is_searchable(name: str) -> bool:
    """Return whether a name can be recognised in free text. 'A' may be an ampere, and '12' a set point."""
    key = lab_key(name)
    return len(key) > 1 and any(character.isalpha() for character in key)


def _name_pattern(name: str) -> str:
    """Return the regular expression that finds a lab's name in a text without accents.

    It finds the name as a word, in any case and with any separators. It also finds the exact spelling inside
    a longer word. A name of two Latin letters is too common for either, so it must be an exact word.
    """
    plain, _ = _without_accents(name)
    if len(plain) < 3 and plain.isascii():
        return rf"(?<!{_LETTER}){re.escape(plain)}(?!{_LETTER})"
    words = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", plain)))
    end = r"(?!\d)" if plain[-1].isdigit() else ""  # Lab 1 is not in Lab 12
    return rf"{re.escape(plain)}{end}|(?<!{_LETTER})(?i:{words})(?!{_LETTER}){end}"


def read_key(path: Path) -> dict[str, str]:
    """Return the name behind each code of an earlier key, so that a second draft keeps the same codes."""
    if not path.exists():
        return {}
    heading, *lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines() or [""]
    if heading != KEY_HEADING:
        raise InputError(f"{path} exists, and is not a key that kcstats wrote. Name another file.")
    return dict(line.split("\t", 1) for line in lines if "\t" in line)


@dataclass(frozen=True)
class Names:
    """The names that an export must hide."""

    entries: Collection[tuple[str, str]]  # the lab and the entry of each result that may be exported
    claims: Collection[tuple[str | None, str]] = ()  # the lab and the identifier of each exported claim
    all_labs: Collection[str] = ()  # every lab that the archive names anywhere
    other_comparisons: Collection[str] = ()
    files: Collection[str] = ()
    star_artefacts: Collection[
        tuple[str, str]
    ] = ()  # each with a lab, other than the pilot, that measured it
    is_complete: bool = True  # false if an earlier release made the run, which kept no list of all labs


def fetch_names(ask: Ask, comparisons: Collection[str], cmc_ids: Collection[str]) -> Names:
    """Return the names to hide when these comparisons and claims are exported."""
    families = f"SELECT family FROM family_members WHERE comparison {among(comparisons)}"
    relatives = f"SELECT comparison FROM family_members WHERE family IN ({families})"
    exported = f"(comparison {among(comparisons)} OR comparison IN ({relatives}))"
    entries = f"""
        SELECT lab, entry FROM results WHERE {exported}
        UNION SELECT lab, entry FROM readings WHERE {exported}
        UNION SELECT lab, '' FROM reproducibility WHERE {exported}"""
    # An earlier release did not fill labs_seen, so the other tables are read too.
    tables = ("_store.labs_seen", "results", "reproducibility", "cmcs")
    all_labs = " UNION ".join(f"SELECT lab FROM {table} WHERE lab IS NOT NULL" for table in tables)
    return Names(
        entries=ask(entries).rows(),
        claims=ask(f"SELECT lab, cmc_id FROM cmcs WHERE cmc_id {among(cmc_ids)} ORDER BY cmc_id").rows(),
        all_labs=set(ask(all_labs)["lab"]),
        other_comparisons=set(ask(f"SELECT comparison FROM comparisons WHERE NOT {exported}")["comparison"]),
        files=set(ask("SELECT path FROM sources")["path"]),
        star_artefacts=ask(
            f"SELECT DISTINCT artefact, lab FROM readings WHERE {exported} AND NOT is_pilot"
        ).rows(),
        is_complete=ask("SELECT count(*) > 0 FROM _store.labs_seen").item(),
    )


class Codes:
    """The codes of one export. Its methods return data in which the codes stand for the names."""

    _left_out: Collection[str] = _LEFT_OUT_COLUMNS

    def __init__(self, names: Names, aliases: Mapping[str, str], earlier_key: Mapping[str, str]) -> None:
        self.names = names
        self._aliases = aliases
        labs = {lab for lab, _ in [*names.entries, *names.claims] if lab}
        all_labs = {*labs, *names.all_labs, *aliases, *aliases.values()}

        self._codes = self._draw_codes(labs, all_labs, earlier_key)
        self._key = dict(earlier_key) | {self.lab(lab): printable(lab) for lab in sorted(labs)}
        self._entry_numbers = self._number_entries()
        in_order_of_codes = sorted((self.lab(lab), artefact) for artefact, lab in names.star_artefacts)
        self._artefact_numbers: dict[str, int] = {}
        for _, artefact in in_order_of_codes:
            self._artefact_number(artefact)
        self._claim_codes = {cmc_id: self._new_claim_code(lab, cmc_id) for lab, cmc_id in names.claims}

        # Long names come first, so that "NIM Beijing" is found before "NIM".
        self._searched = sorted(filter(_is_searchable, all_labs), key=lambda name: (-len(name), name))
        self._any_name = re.compile("|".join(f"({_name_pattern(name)})" for name in self._searched) or "(?!)")
        self._hidden_texts: dict[str, str] = {}
        self._original_of: dict[str, str] = {}
        self._letter_names = {lab for lab in labs if lab.isalpha() and not _is_searchable(lab)}

        # A stored message can be read only after the module that declares it is imported.
        for module in pkgutil.iter_modules(kcstats.messages.__path__):
            importlib.import_module(f"kcstats.messages.{module.name}")

    def _key_of(self, name: str) -> str:
        return lab_key(printable(current_name(name, self._aliases)))

    def _draw_codes(
        self, labs: set[str], all_labs: set[str], earlier_key: Mapping[str, str]
    ) -> dict[str, str]:
        """Return a code for the key of each lab. The order is random, since the alphabet would name them."""
        codes = {self._key_of(name): code for code, name in earlier_key.items() if "." not in code}
        new_labs = list({self._key_of(lab) for lab in labs} - codes.keys())
        random.SystemRandom().shuffle(new_labs)

        # A code must not look like the name of a lab, such as L01.
        taken = {lab[0].upper() for lab in all_labs if re.fullmatch(r".\d+", lab)}
        letter = next((letter for letter in "LPNQ" if letter not in taken), "Code")
        numbered = (f"{letter}{number:02}" for number in count(1))
        free = (code for code in numbered if code not in codes.values())
        return codes | dict(zip(new_labs, free, strict=False))

    def _number_entries(self) -> dict[tuple[str, str], str]:
        """Return the numbers 1, 2 and so on for each lab's entries, by the lab's code and the entry."""
        entries_of: dict[str, set[str]] = {}
        for lab, entry in self.names.entries:
            if entry:
                entries_of.setdefault(self.lab(lab), set()).add(entry)
        numbers = {}
        for code, entries in entries_of.items():
            for number, entry in enumerate(sorted(entries, key=natural_key), 1):
                numbers[code, entry] = str(number)
        return numbers

    def _artefact_number(self, artefact: str) -> str:
        """Return the name that a star's artefact has in the export, such as 'artefact 3'."""
        number = self._artefact_numbers.setdefault(artefact, len(self._artefact_numbers) + 1)
        return artefact and f"artefact {number}"

    def _new_claim_code(self, lab: str | None, cmc_id: str) -> str:
        """Return the code of a claim, such as L03.2. If the key has none for it, add the next free one."""
        name, lab_code = printable(cmc_id), self.lab(lab or "")
        number = 1
        while self._key.setdefault(code := f"{lab_code}.{number}", name) != name:
            number += 1
        return code

    def key_text(self) -> str:
        """Return the text of the file that holds the key."""
        lines = sorted((f"{code}\t{name}" for code, name in self._key.items()), key=natural_key)
        return "\n".join([KEY_HEADING, *lines, ""])

    def lab(self, name: str) -> str:
        """Return the code of a lab, under any of its names. A lab that is not exported has no code."""
        return self._codes.get(self._key_of(name), _OTHER_LAB)

    def text(self, text: str) -> str:
        """Return a user's free text, such as a title or an artefact, with codes in place of labs."""
        if text not in self._hidden_texts:
            hidden = distinct = self._with_codes(text)
            # The meters of two other labs both become "meter of another lab", but must remain two artefacts.
            number = 1
            while self._original_of.setdefault(distinct, text) != text:
                number += 1
                distinct = f"{hidden} ({number})"
            self._hidden_texts[text] = distinct
        return self._hidden_texts[text]

    def _with_codes(self, text: str) -> str:
        plain, origins = _without_accents(text)
        hidden, done = "", 0
        for match in self._any_name.finditer(plain):
            name = self._searched[(match.lastindex or 1) - 1]
            follows_number = plain[: match.start()].rstrip()[-1:].isdigit()
            if follows_number and match[0] != name and units.is_unit(match[0]):  # 10 MPa, beside a lab MPA
                continue
            if self.lab(name) == name:  # the lab keeps its name, and so the text keeps its spelling
                continue
            hidden += text[done : origins[match.start()]] + self.lab(name)
            done = origins[match.end()]
        return hidden + text[done:]

    def doubtful_texts(self) -> list[str]:
        """Return the free texts in which a single letter may be the name of a lab. They were not changed."""
        return [text for text in self._original_of if self._letter_names & set(re.split(r"[\W_]+", text))]

    def reason(self, text: str | None, stored: str | None) -> str | None:
        """Return a reason worded again from its stored message, with codes in place of labs.

        The fixed reason of an `Outcome` names nobody. Any other reason without a message is left out.
        """
        message = Message.from_json(stored) if stored else None
        if message:
            message = message.replace_texts(self.lab, self._message_value)
            return str(_without_years(message) if "year" in self._left_out else message)
        return text if text is None or text in REASONS.values() else REASON_LEFT_OUT

    def _message_value(self, value: str) -> str:
        """Return a value of a message that is not a lab, such as a point, a file or a comparison."""
        if value in REASONS.values():
            return value
        if value in self.names.files:
            return _FILE
        if value in self.names.other_comparisons:  # its list of participants may be public
            return _OTHER_COMPARISON
        return self._claim_codes.get(value) or self.text(value)

    def _value(self, name: str, value: Any) -> Any:
        """Return the value of the column or the setting that has this name."""
        if isinstance(value, dict):
            if name == "link_weights":
                return dict(sorted((self.lab(lab), weight) for lab, weight in value.items()))
            if name in ("scenarios", "own_thresholds", "link_points"):  # The user chooses these keys.
                return {self.text(key): self._value("", each) for key, each in value.items()}
            return {key: self._value(key, each) for key, each in value.items() if key != "aliases"}
        if isinstance(value, list):
            hidden = [self._value(name, each) for each in value]
            return sorted(hidden) if holds_labs(name) else hidden
        if not isinstance(value, str) or name in _KEYWORDS:
            return value
        if holds_labs(name):
            return self.lab(value)
        if name in _SETTINGS_COLUMNS:
            return json.dumps(self._value("", json.loads(value)), ensure_ascii=False)
        if name == "cmc_id":
            return self._claim_codes[value]
        if name in ("comparison", "nearest_comparison") and value in self.names.other_comparisons:
            return _OTHER_COMPARISON
        if name == "path":
            return _FILE
        if name.endswith("unit") and units.is_unit(value):
            return value
        return self.text(value)

    def _column(self, frame: pl.DataFrame, name: str) -> pl.Series:
        column = frame[name]
        if name in self._left_out or name == "reason_data":
            return column.clear(len(column))
        if name == "reason":
            reasons = frame.select("reason", "reason_data").iter_rows()
            return pl.Series(name, [self.reason(text, stored) for text, stored in reasons], pl.String)
        if name == "artefact" and "is_pilot" in frame.columns:  # these are the readings of a star
            return map_distinct(column, self._artefact_number)
        if name in _ENTRY_COLUMNS:
            entries = zip(self._column(frame, _ENTRY_COLUMNS[name]), column, strict=True)
            return pl.Series(name, [self._entry_numbers.get(entry, "") for entry in entries], pl.String)
        if column.dtype == pl.List(pl.String):
            return pl.Series(name, [self._value(name, each) for each in column.to_list()], column.dtype)
        if column.dtype == pl.String:
            return map_distinct(column, lambda value: self._value(name, value))
        return column

    def frame(self, frame: pl.DataFrame, fixed_columns: Collection[str] = ()) -> pl.DataFrame:
        """Return the rows without any lab's name. `fixed_columns` hold only our own words, and are kept.

        A frame with a column `reason` needs the column `reason_data` too.
        """
        hidden = pl.DataFrame(
            [frame[name] if name in fixed_columns else self._column(frame, name) for name in frame.columns]
        )
        keys = [name for name in _SORTED_COLUMNS if name in frame.columns]
        if any(not hidden[name].equals(frame[name]) for name in keys):
            return _in_order_of_points(hidden, keys)
        return hidden

    def frames(self, data: Row) -> Row:
        """Return a copy of a dataclass whose fields are frames, and perhaps the name of a scenario."""
        hidden: dict[str, Any] = {}
        for field in fields(data):
            value = getattr(data, field.name)
            hidden[field.name] = self.text(value) if isinstance(value, str) else self.frame(value)
        return replace(data, **hidden)

    def run(self, run: Run) -> Run:
        """Return the run with codes in its configuration."""
        return replace(run, configuration=self._value("configuration", run.configuration))


class OneLab(Codes):
    """The names in an export for one lab. That lab keeps its name and its years. No other is named."""

    _left_out = ("source",)

    def __init__(self, lab: str, names: Names, aliases: Mapping[str, str]) -> None:
        self._own_key = lab_key(current_name(lab, aliases))
        super().__init__(names, aliases, earlier_key={})
        self._claim_codes = {cmc_id: self.text(cmc_id) for _, cmc_id in names.claims}
        others = [name for name in names.all_labs if self.lab(name) != name]
        self._letter_names = {name for name in others if name.isalpha() and not _is_searchable(name)}

    def lab(self, name: str) -> str:
        """Return the name if it is that of the one lab, and else the words 'another lab'."""
        return name if lab_key(current_name(name, self._aliases)) == self._own_key else _OTHER_LAB


def _without_years(message: Message) -> Message:
    """Return a message without the year of a result, which could be looked up in the schedule."""
    values = dict(message.values)
    for name, value in values.items():
        if isinstance(value, Message):
            values[name] = _without_years(value)
        elif name == "year":
            values[name] = "year left out"
    return replace(message, values=tuple(values.items()))


def _natural_rank(column: pl.Series) -> pl.Series:
    texts = column.fill_null("")
    return texts.cast(pl.Enum(sorted(texts.unique(), key=natural_key))).to_physical()


def _in_order_of_points(frame: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Return the rows sorted by the new names of their points, and number the points again.

    If each lab has its own artefact, named after it, the old order would be the alphabetical one of the labs.
    """
    frame = frame.sort([_natural_rank(frame[name]) for name in keys], maintain_order=True)
    if "point_index" in frame.columns:
        frame = frame.with_columns(point_index=pl.struct(PLACE_KEY).rle_id())
    return frame
