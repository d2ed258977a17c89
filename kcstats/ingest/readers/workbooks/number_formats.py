"""Work out what a number format adds to a stored number.

Rounding, grouping, colours, padding and signs do not change what a number means. A percent sign, a scale, a
date and literal text do.
"""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache, partial

from kcstats.ingest.readers.cells import Cell, FormattedNumber, UnknownNumber, text_of
from kcstats.ingest.readers.workbooks.rich_text import Font
from kcstats.messages.files import Workbooks
from kcstats.quantities import units
from kcstats.quantities.spellings import LOWERED

# Such a function turns a stored number into the cell that shows it.
Show = Callable[[float], Cell]

# Excel knows some formats only by their number. Only percentages and dates among them change a meaning.
_BUILT_IN_DATES = (*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59), *range(71, 82))
BUILT_IN_FORMATS = {9: "0%", 10: "0.00%", 67: "0%", 68: "0.00%"} | dict.fromkeys(_BUILT_IN_DATES, "yyyy")

_TOKEN = re.compile(
    r"""
    "(?P<quoted>[^"]*)"?
    | \\(?P<escaped>.)
    | (?P<padding>[_*].)
    | \[(?P<bracket>[^\]]*)\]
    | (?P<digits>(?i:general|standard) | @ | [.,]?[0\#?][0\#?.,]*(?:[eE][-+][0\#]+|/[0-9\#?]+)?)
    | (?P<other>.)
    """,
    re.VERBOSE | re.DOTALL,
)
_CONDITION = re.compile(r"(<=|>=|<>|<|>|=)\s*(-?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)")
_OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    ">": operator.gt,
    ">=": operator.ge,
    "<>": operator.ne,
}
_POWER_OF_TEN = re.compile(r"(?:[eE]|[x×·*] ?10(?:\^|(?!0)))([-+]?[0-9]{1,2})")
_SPACES = " \u00a0\u202f"
_SIGNS_AND_SPACES = _SPACES + "+-−–±"


@dataclass(frozen=True)
class Appearance:
    """This class holds all that a number format shows beside the digits of a number."""

    before: str = ""
    after: str = ""
    power: int = 0  # The number is shown multiplied by 10 to this power.
    width: int = 0  # A whole number is filled with zeros to this width, as 007 is.

    def show(self, number: float) -> Cell:
        """Return the cell that shows the number in this way."""
        before, after, power = self.before, self.after.strip(), self.power
        if "(" in before and ")" in after:  # Accountants write brackets for a minus.
            before = before.replace("(", "")
            after = after.replace(")", "").strip()
        exponent = _POWER_OF_TEN.fullmatch(after.translate(LOWERED).replace("−", "-"))
        if exponent:
            after = ""
            power += int(exponent[1])
        if power:
            number = float(Decimal(repr(number)).scaleb(power))
        digits = text_of(number).zfill(self.width if number.is_integer() else 0)
        if before.replace("+/-", "").strip(_SIGNS_AND_SPACES):
            return f"{self.before}{digits}{self.after}".strip()
        if not after.strip(_SIGNS_AND_SPACES):
            return number if digits == text_of(number) else FormattedNumber(number, digits)
        if units.is_unit(after):
            return FormattedNumber(number, f"{digits} {after}", after)
        return f"{digits}{self.after}".strip()


def meets(number: float, condition: str) -> bool:
    """Return whether the number meets a condition such as ">=1000". Every number meets an empty one."""
    parts = _CONDITION.fullmatch(condition)
    return parts is None or bool(_OPERATORS[parts[1]](number, float(parts[2])))


@lru_cache(maxsize=1024)
def shown_by(code: str, from_1904: bool = False, font: Font | None = None) -> Show:
    """Return the function that applies an Excel format. It is `float` itself if the format adds nothing.

    A format has up to three sections for numbers. Their conditions say which one applies, or else the sign.
    """
    sections: list[list[re.Match[str]]] = [[]]
    for token in _TOKEN.finditer(code):
        if token["other"] == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    sections = [tokens for tokens in sections[:3] if not _is_for_text(tokens)]
    shows = [_show_of_section(tokens, from_1904, font or Font()) for tokens in sections]
    if len(set(shows)) <= 1:
        return shows[0] if shows else float
    conditions = [_condition(tokens) for tokens in sections]
    if not any(conditions):
        conditions = [">=0", "<0"] if len(sections) == 2 else [">0", "<0", ""]

    def show_by_section(number: float) -> Cell:
        for condition, show in zip(conditions, shows, strict=True):
            if meets(number, condition):
                return show(number)
        return number

    return show_by_section


def _is_for_text(tokens: list[re.Match[str]]) -> bool:
    return any(token["digits"] == "@" for token in tokens)


def _condition(tokens: list[re.Match[str]]) -> str:
    """Return the condition of a section, or "" if it has none."""
    brackets = (token["bracket"] or "" for token in tokens)
    return next(filter(_CONDITION.fullmatch, brackets), "")


def _show_of_section(tokens: list[re.Match[str]], from_1904: bool, font: Font) -> Show:
    """Return the function that applies one section of a format."""
    unquoted = "".join(token["other"] or token["digits"] or "" for token in tokens).lower()
    is_duration = any(re.fullmatch("(?i)[hms]+", token["bracket"] or "") for token in tokens)
    has_digits = re.search("[0#?]|general|standard", re.sub(r"s\.0+", "s", unquoted))
    if is_duration or (re.search("[dmyhs]", unquoted) and not has_digits):
        return partial(_show_date, datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30))
    literals = [""]
    digit_groups = []
    for token in tokens:
        if token["bracket"]:
            literals[-1] += _unit_as_currency(token["bracket"])
        elif token["digits"]:
            digit_groups.append(token["digits"])
            literals.append("")
        else:
            literals[-1] += token["quoted"] or token["escaped"] or token["other"] or ""
    literals = [font.shows(re.sub("[$€£¥]", "", literal)) for literal in literals]
    return _show_of_number(literals, digit_groups, unquoted.count("%"))


def _unit_as_currency(bracket: str) -> str:
    """Return the unit in a bracket such as [$µm-407]. A spreadsheet takes any text as a currency's symbol."""
    symbol = re.fullmatch(r"\$(.+?)(?:-[0-9A-Fa-f]+)?", bracket)
    return symbol[1] if symbol and units.is_unmistakable(symbol[1]) else ""


def _show_of_number(literals: list[str], digit_groups: list[str], percent_signs: int) -> Show:
    """Return the function for a section whose literals stand before, between and after its digit groups."""
    if not digit_groups:
        text = literals[0].strip()
        if text.strip(_SIGNS_AND_SPACES + "—"):
            return lambda _: text
        return float  # A zero that shows as a dash, or not at all, is still a zero.
    if any(literal.strip(_SPACES + "',") for literal in literals[1:-1]):
        return lambda number: UnknownNumber(Workbooks.TEXT_AMONG_DIGITS(), text_of(number))
    last_group = digit_groups[-1]
    thousands = len(last_group) - len(last_group.rstrip(","))  # Each comma at the end divides by 1000.
    power = 2 * percent_signs - 3 * thousands
    width = len(last_group) if len(digit_groups) == 1 and re.fullmatch("00+", last_group) else 0
    before, after = literals[0], literals[-1]
    if before.strip() == "%" and not after.strip():  # Turkish puts the percent sign first.
        before, after = "", "%"
    if power or width or (before + after).strip(_SIGNS_AND_SPACES):
        return Appearance(before, after, power, width).show
    return float


def _show_date(epoch: datetime, days: float) -> Cell:
    """Return a number of days as a date in ISO's form, or as a time if it is less than one day."""
    try:
        moment = epoch + timedelta(seconds=round(days * 86400))
    except (OverflowError, ValueError):
        return UnknownNumber(Workbooks.NO_DATE(), text_of(days))
    return moment.time().isoformat() if 0 <= days < 1 else moment.isoformat()
