"""Codes in place of the labs' names.

The names are replaced in the data, before any sentence, table or figure is made from them, so nothing that is
made can hold one. Every text column is searched, unless it is listed here as holding only our own words.
"""

import json
import random
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import polars as pl

from kcstats.base.errors import InputError
from kcstats.base.terminal import printable
from kcstats.quantities import units
from kcstats.tables.frames import map_distinct, natural_key

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Data = TypeVar("Data", bound="DataclassInstance")

KEY_HEADING = "# The key to an anonymised export of kcstats. Keep it to yourself."
_OUTSIDER = "another lab"
_LAB_COLUMNS = {"lab", "other_lab", "reference_lab", "linking_labs"}
_ENTRY_COLUMNS = {"entry": "lab", "other_entry": "other_lab"}
_SETTINGS_COLUMNS = {"declared", "configuration"}
# A date gives a lab away to anyone who knows the schedule, and a row's number to anyone who has the file.
_DROPPED = {"date", "source", "source_row", "inputs", "message", "column_name"}
_OUR_WORDS = {
    *("method", "criterion", "verdict", "level", "model", "component", "form", "mode", "status", "sha256"),
    *("version", "code_digest", "libraries", "link_scale", "curve_scale", "mean_date", "matched_by"),
    *("reference", "reference_uncertainty", "median_uncertainty", "prior", "drift", "include"),
}
_LETTER = r"[^\W\d_]"
_BETWEEN_CODES = re.compile("(, | and )")


def _is_code_already(name: str) -> bool:
    """Such as A or 12. In free text it would as likely be an ampere or a set point."""
    return len(name) == 1 or not any(letter.isalpha() for letter in name)


def _pattern(name: str) -> str:
    """The name as a word, in any case and with any separators; and as it is spelt, inside words too."""
    if len(name) < 3:
        return rf"(?<!{_LETTER}){re.escape(name)}(?!{_LETTER})"
    loose = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", name)))
    end = r"(?!\d)" if name[-1].isdigit() else ""
    return rf"{re.escape(name)}{end}|(?<!{_LETTER})(?i:{loose})(?!{_LETTER}){end}"


def read_key(path: Path) -> dict[str, str]:
    """The name behind each code of an earlier key, so that a second draft keeps the first one's codes."""
    if not path.exists():
        return {}
    heading, *lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines() or [""]
    if heading != KEY_HEADING:
        raise InputError(f"{path} exists, and is not a key that kcstats wrote. Name another file.")
    return dict(line.split("\t", 1) for line in lines if "\t" in line)


def _draw_codes(names: Iterable[str], known: Mapping[str, str], everyone: Iterable[str]) -> dict[str, str]:
    """In random order, since the alphabet's would give the labs away."""
    codes = {name.lower(): code for code, name in known.items() if "." not in code}
    new = list({printable(name).lower() for name in names} - codes.keys())
    random.SystemRandom().shuffle(new)
    taken = {name.upper() for name in everyone}
    letter = next(
        (each for each in "LPNQ" if not any(re.fullmatch(rf"{each}\d+", name) for name in taken)), "Code"
    )
    numbered = (f"{letter}{number:02}" for number in range(1, 1 + len(codes) + len(new)))
    free = [code for code in numbered if code not in codes.values()]
    return codes | dict(zip(new, free, strict=False))


class Codes:
    """The codes of one export."""

    def __init__(
        self,
        entries: pl.DataFrame,
        claims: pl.DataFrame,
        everyone: Iterable[str],
        aliases: Mapping[str, str],
        earlier: Mapping[str, str],
    ) -> None:
        """`entries` has the `lab` and `entry` of all that is exported, and `claims` the `lab` and `cmc_id`.

        `everyone` are all the labs of the archive, and `earlier` is from `read_key`.
        """
        labs = {*entries["lab"], *claims["lab"].drop_nulls()}
        everyone = {*everyone, *labs, *aliases, *aliases.values()}
        self._codes = _draw_codes(labs, earlier, everyone)
        self._renamed = {old.lower(): new for old, new in aliases.items()}
        self._key = dict(earlier) | {self.lab(lab): printable(lab) for lab in sorted(labs)}
        self._entries = self._number_entries(entries)
        self._claims = {
            cmc_id: self._claim_code(self.lab(lab or ""), printable(cmc_id))
            for lab, cmc_id in claims.select("lab", "cmc_id").sort("cmc_id").iter_rows()
        }

        longest_first = sorted(everyone, key=lambda name: (-len(name), name))
        self._names = [name for name in longest_first if not _is_code_already(name)]
        self._in_text = re.compile("|".join(f"({_pattern(name)})" for name in self._names) or "(?!)")
        code = rf"\b(?:{'|'.join(map(re.escape, self._codes.values()))})\b"
        self._run_of_codes = re.compile(f"{code}(?:{_BETWEEN_CODES.pattern}{code})+")
        bare = "|".join(re.escape(name) for name in longest_first if _is_code_already(name)) or "(?!)"
        self._in_lists = re.compile(
            rf"((?:[:,] |\(|\b(?:and|labs?|pair) ))({bare})(?=[,;)]|\.? ?$|\. | and )"
        )

    def _number_entries(self, entries: pl.DataFrame) -> dict[tuple[str, str], str]:
        """Each lab's entries as 1, 2 and so on, by the lab's code and the entry's name."""
        of_lab: dict[str, set[str]] = {}
        for lab, entry in entries.filter(pl.col("entry") != "").select("lab", "entry").iter_rows():
            of_lab.setdefault(self.lab(lab), set()).add(entry)
        return {
            (code, entry): str(number)
            for code, own in of_lab.items()
            for number, entry in enumerate(sorted(own, key=natural_key), 1)
        }

    def _claim_code(self, lab_code: str, cmc_id: str) -> str:
        """Such as L03.2: the one that the key has for the claim, or else the next free one, which it gets."""
        codes = (f"{lab_code}.{number}" for number in count(1))
        return next(code for code in codes if self._key.setdefault(code, cmc_id) == cmc_id)

    def key(self) -> str:
        """The text of the key's file."""
        lines = sorted((f"{code}\t{name}" for code, name in self._key.items()), key=natural_key)
        return "\n".join([KEY_HEADING, *lines, ""])

    def lab(self, name: str) -> str:
        """The code of a lab, under any of its names."""
        for _ in self._renamed:  # a lab may have been renamed twice
            name = self._renamed.get(name.lower(), name)
        return self._codes.get(printable(name).lower(), _OUTSIDER)

    def text(self, text: str) -> str:
        """Free text, such as a title or an artefact's name."""

        def code(match: re.Match[str]) -> str:
            name = self._names[(match.lastindex or 1) - 1]
            after_number = text[: match.start()].rstrip()[-1:].isdigit()
            if match[0] != name and after_number and units.is_unit(match[0]):  # 10 MPa, beside a lab MPA
                return match[0]
            return self.lab(name)

        return self._in_text.sub(code, text)

    def _reason(self, text: str) -> str:
        """Our own sentences list labs, so there even a name such as A can be recognised.

        A list is put in the order of the codes, since that of the names would give them away.
        """
        coded = self._in_lists.sub(lambda match: match[1] + self.lab(match[2]), self.text(text))
        return self._run_of_codes.sub(self._in_order, coded)

    def _in_order(self, run: re.Match[str]) -> str:
        parts = _BETWEEN_CODES.split(run[0])
        parts[::2] = sorted(parts[::2], key=natural_key)
        return "".join(parts)

    def _value(self, name: str, value: Any) -> Any:
        """The value of a column or a setting of that name."""
        if isinstance(value, dict):
            if name == "scenarios":
                return {self.text(key): self._value("", each) for key, each in value.items()}
            return {key: self._value(key, each) for key, each in value.items() if key != "aliases"}
        if isinstance(value, list):
            hidden = [self._value(name, each) for each in value]
            return sorted(hidden) if name in _LAB_COLUMNS else hidden
        if not isinstance(value, str) or name in _OUR_WORDS or name.startswith("verdict_"):
            return value
        if name.endswith("unit") and units.is_unit(value):
            return value
        if name in _SETTINGS_COLUMNS:
            return json.dumps(self._value("", json.loads(value)), ensure_ascii=False)
        special = {
            "cmc_id": self._claims.__getitem__,
            "path": lambda _: "an input file",
            "reason": self._reason,
        }
        return (self.lab if name in _LAB_COLUMNS else special.get(name, self.text))(value)

    def _column(self, column: pl.Series) -> pl.Series:
        if column.name in _DROPPED:
            return column.clear(len(column))
        if column.dtype == pl.List(pl.String):
            return pl.Series(
                column.name, [self._value(column.name, each) for each in column.to_list()], column.dtype
            )
        if column.dtype == pl.String and column.name not in _ENTRY_COLUMNS:
            return map_distinct(column, lambda value: self._value(column.name, value))
        return column

    def frame(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The same rows, with no name in them."""
        hidden = pl.DataFrame([self._column(column) for column in frame])
        for entry, lab in _ENTRY_COLUMNS.items():
            if entry in hidden.columns:
                numbers = [self._entries.get(pair, "") for pair in hidden.select(lab, entry).iter_rows()]
                hidden = hidden.with_columns(pl.Series(entry, numbers, pl.String))
        return hidden

    def hide(self, data: Data) -> Data:
        """A dataclass whose fields are frames, and perhaps a scenario's name."""
        values = {field.name: getattr(data, field.name) for field in fields(data)}
        hidden: dict[str, Any] = {
            name: self.text(value) if isinstance(value, str) else self.frame(value)
            for name, value in values.items()
        }
        return replace(data, **hidden)
