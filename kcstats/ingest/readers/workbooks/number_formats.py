"""What a number format adds to a stored number.

Rounding, grouping, colours, padding and signs change nothing of a number's meaning. A percent sign, a
scale, a date and literal text do.
"""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache

from kcstats.ingest.readers.cells import Cell, FormattedNumber, UnknownNumber, text_of
from kcstats.quantities import units
from kcstats.quantities.spellings import LOWERED

_TOKEN = re.compile(
    r"""
    "(?P<quoted>[^"]*)"? | \\(?P<escaped>.) | (?P<padding>[_*].) | \[(?P<bracket>[^\]]*)\]
    | (?P<digits>(?i:general|standard) | @ | [.,]?[0\#?][0\#?.,]*(?:[eE][-+][0\#]+|/[0-9\#?]+)?)
    | (?P<other>.)
    """,
    re.VERBOSE | re.DOTALL,
)
_CONDITION = re.compile(r"(<=|>=|<>|<|>|=)\s*(-?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    ">": operator.gt,
    ">=": operator.ge,
    "<>": operator.ne,
}
_POWER_OF_TEN = re.compile(r"(?:[eE]|[x×·*] ?10(?:\^|(?!0)))([-+]?[0-9]{1,2})")
_SIGNS_AND_SPACES = " \u00a0\u202f+-−–±"
_EPOCHS = {False: datetime(1899, 12, 30), True: datetime(1904, 1, 1)}


@dataclass(frozen=True)
class Dress:
    """All that a format shows beside a number's digits."""

    before: str = ""
    after: str = ""
    power: int = 0  # of ten, by which the number is shown larger
    zeros: int = 0  # the width to which a whole number is filled, as in 007

    def on(self, number: float) -> Cell:
        """The cell that shows a number so."""
        before, after, power = _without_signs(self.before, self.after), self.after.strip(), self.power
        if "(" in self.before and ")" in after:  # an accountant's minus
            after = after.replace(")", "").strip()
        if exponent := _POWER_OF_TEN.fullmatch(after.translate(LOWERED).replace("−", "-")):
            after, power = "", power + int(exponent[1])
        if power:
            number = float(Decimal(repr(number)).scaleb(power))
        after = "" if not after.strip(_SIGNS_AND_SPACES) else after
        digits = text_of(number).zfill(self.zeros if number.is_integer() else 0)
        if before:
            return f"{self.before}{digits}{self.after}".strip()
        if not after:
            return number if digits == text_of(number) else FormattedNumber(number, digits)
        if units.is_unit(after):
            return FormattedNumber(number, f"{digits} {after}", after)
        return f"{digits}{self.after}".strip()


def _without_signs(before: str, after: str) -> str:
    before = before.replace("(", "") if ")" in after else before
    return before.replace("+/-", "").strip(_SIGNS_AND_SPACES)


@dataclass(frozen=True)
class _FormatSection:
    """A format has up to three sections for numbers, by their sign or by conditions."""

    show: Callable[[float], Cell]
    condition: tuple[str, float] | None = None

    def holds_for(self, number: float) -> bool:
        return self.condition is None or _COMPARISONS[self.condition[0]](number, self.condition[1])


@lru_cache(maxsize=1024)
def shown_by(code: str, from_1904: bool = False) -> Callable[[float], Cell]:
    """The function from a stored number to its cell under an Excel format; `float` if it adds nothing."""
    tokens: list[list[re.Match[str]]] = [[]]
    for token in _TOKEN.finditer(code):
        if token["other"] == ";":
            tokens.append([])
        else:
            tokens[-1].append(token)
    sections = [_section(part, from_1904) for part in tokens[:3] if all(t["digits"] != "@" for t in part)]
    if len({section.show for section in sections}) <= 1:
        return sections[0].show if sections else float
    if not any(section.condition for section in sections):
        by_sign = [(">=" if len(sections) == 2 else ">", 0.0), ("<", 0.0), None]
        sections = [
            _FormatSection(section.show, sign) for section, sign in zip(sections, by_sign, strict=False)
        ]

    def show(number: float) -> Cell:
        return next((section.show for section in sections if section.holds_for(number)), float)(number)

    return show


def _section(tokens: list[re.Match[str]], from_1904: bool) -> _FormatSection:
    brackets = [token["bracket"] for token in tokens if token["bracket"]]
    stated = next(filter(None, map(_CONDITION.fullmatch, brackets)), None)
    condition = (stated[1], float(stated[2])) if stated else None
    bare = "".join(token["other"] or token["digits"] or "" for token in tokens).lower()
    is_elapsed = any(re.fullmatch("(?i)[hms]+", bracket) for bracket in brackets)
    has_digits = re.search("[0#?]|general|standard", re.sub(r"s\.0+", "s", bare))
    if is_elapsed or (re.search("[dmyhs]", bare) and not has_digits):
        return _FormatSection(_DATES[from_1904], condition)
    literals, digits = [""], []
    for token in tokens:
        if token["bracket"]:
            literals[-1] += _unit_as_currency(token["bracket"])
        elif token["digits"]:
            digits.append(token["digits"])
            literals.append("")
        else:
            literals[-1] += token["quoted"] or token["escaped"] or token["other"] or ""
    return _FormatSection(_show_number(literals, digits, bare.count("%")), condition)


def _unit_as_currency(bracket: str) -> str:
    """A spreadsheet lets any text be a currency's symbol, so [$µm-407] shows a unit."""
    symbol = re.fullmatch(r"\$(.+?)(?:-[0-9A-Fa-f]+)?", bracket)
    return symbol[1] if symbol and units.is_unmistakable(symbol[1]) else ""


def _show_number(literals: list[str], digits: list[str], percents: int) -> Callable[[float], Cell]:
    """`literals` stand before, between and after the groups of digits."""
    literals = [re.sub("[$€£¥]", "", literal) for literal in literals]
    if not digits:
        # A zero that shows as a dash, or not at all, is a zero still.
        text = literals[0].strip()
        return (lambda _: text) if text.strip(_SIGNS_AND_SPACES + "—") else float
    if any(literal.strip(" \u00a0\u202f',") for literal in literals[1:-1]):
        reason = "has a number format with text among its digits. Give it a plain one."
        return lambda number: UnknownNumber(reason, text_of(number))
    thousands = len(digits[-1]) - len(digits[-1].rstrip(","))
    zeros = len(digits[0]) if len(digits) == 1 and re.fullmatch("00+", digits[0]) else 0
    before, after = literals[0], literals[-1]
    if before.strip() == "%" and not after.strip():  # as written in Turkish
        before, after = "", "%"
    dress = Dress(before, after, 2 * percents - 3 * thousands, zeros)
    return float if not (before + after).strip(_SIGNS_AND_SPACES) and not (dress.power or zeros) else dress.on


def _date_from(epoch: datetime) -> Callable[[float], Cell]:
    def show(days: float) -> Cell:
        try:
            moment = epoch + timedelta(seconds=round(days * 86400))
        except (OverflowError, ValueError):
            return UnknownNumber("has a date's format, and is no date. Give it another.", text_of(days))
        return moment.time().isoformat() if 0 <= days < 1 else moment.isoformat()

    return show


_DATES = {from_1904: _date_from(epoch) for from_1904, epoch in _EPOCHS.items()}
