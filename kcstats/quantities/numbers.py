"""Read numbers as people type them: `−0,04`, `12 345.678 9`, `7062.0(23)` or `(1.23 ± 0.05)e3 mm`.

Every digit is kept. A number such as 1,234 does not show its decimal mark, so the rest of its file has to
show it. A text that could be read in two ways is an error, and is never guessed.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from kcstats.base.decoding import FULL_WIDTH
from kcstats.base.errors import message_of
from kcstats.base.messages import Message
from kcstats.messages.quantities import Number
from kcstats.quantities import units
from kcstats.quantities.spellings import LOWERED, RAISED_NUMBER

# fmt: off
MISSING = frozenset({
    "", "-", "--", "---", "–", "—", "−", "*", "n/a", "n.a.", "na", "#n/a", "nan", "-nan", "+nan", "null",
    "none", "<na>", "n.m.", ".", "not measured",
})
# fmt: on
AMBIGUOUS_DOT = r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$"
# These words say that a result lies beyond a limit, such as the limit of detection.
# polars uses this pattern too, so it must keep to the syntax that both understand.
LIMIT_FLAG = (
    r"(?i)^\s*(?:[<>≤≥＜＞⩽⩾≦≧]|(?:less|greater|more) than|below (?:the )?(?:lo[dq]|detection|limit)"
    r"|(?:n\.?d\.?|b\.?d\.?l\.?|b?lo[dq]|not detected)\s*$)"
)

_LONGEST = 100  # characters; a longer text is not a number, and would be slow to match
_TIDY = FULL_WIDTH | str.maketrans("−–‒‐‑﹣－\u00a0\u202f\u2009’", "-------   '", "\u200b\u200e\ufeff")
# Raised digits are an exponent after 10. After any other number they mark a footnote.
_RAISED_POWER = re.compile(r"(?:^[+-]?|[x×*·⋅]\s*)10(?=[⁻⁺]?[⁰¹²³⁴-⁹])")
_RAISED = re.compile(RAISED_NUMBER)
_BARE_POWER = re.compile(r"^([+-]?)(?=10\^)")

_DIGITS = r"(?:[0-9]+(?:[.,' ][0-9]+)*[.,]?|[.,][0-9]+)"
_EXPONENT = r"(?:(?:[eE]|\ [eE](?=[+-])|\s*[x×*·⋅]\s*10(?:\^|(?!0)))(?P<{}>[+-]?[0-9]{{1,3}}))?"
_NUMBER = re.compile(
    rf"""
    (?P<open>\()? \s*
    (?: ±\s* | (?P<sign>[+-])\ ? )?
    (?P<digits>{_DIGITS})
    (?: \ ?\( (?P<brackets>{_DIGITS}) \) )?
    {_EXPONENT.format("exponent")}
    (?:
        \s* (?P<first_unit>[^\s\d±+(),.][^±]*?)?
        \s* (?: ± | \+/?- ) \s*
        (?P<spread>{_DIGITS}) {_EXPONENT.format("spread_exponent")}
    )?
    \s* (?(open) \) {_EXPONENT.format("common_exponent")} )
    \s* (?P<unit>[^\s\d(),.+¹-].*)?
    """,
    re.VERBOSE,
)
_NOT_A_UNIT = re.compile(r"[eE]$|[x×*·⋅]\s*[0-9]|[ᵃ-ᶻʰ-ʸª]")  # a broken exponent, or a footnote
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{3})(?:\1[0-9]{3})*")
_FRACTION = re.compile(r"[0-9]*|(?:[0-9]{3} )+[0-9]{1,4}")
_BARE = re.compile(rf"(?P<sign>[+-]?)(?P<digits>{_DIGITS}){_EXPONENT.format('exponent')}", re.VERBOSE)
_PART = r"\d[\d.,]{0,40}(?:[eE][-+]?\d{1,4})?"
_COMPLEX = re.compile(
    rf"\(?[-+−]?{_PART} ?(?:[-+−] ?(?:{_PART} ?[ij]|[ij] ?{_PART})|∠ ?[-+−]?{_PART} ?°?)\)?"
)


@dataclass(frozen=True)
class Reading:
    """This class holds what one cell says, or why it cannot be read."""

    value: float | None = None  # None if the cell is blank or cannot be read
    unit: str | None = None
    spread: float | None = None  # the uncertainty in 7062.0(23) or 1.23 ± 0.05
    spread_unit: str | None = None
    in_brackets: bool = False
    error: Message | None = None
    digits: str | None = None  # the value without rounding, in the form that `Decimal` reads


def read_number(text: str, mark: str | None) -> Reading:
    """Read one cell. `mark` is the decimal mark of its file. If that is None, 1,234 and 1.234 are refused."""
    word = text.strip().lower()
    if is_missing(word):
        return Reading()
    if word.lstrip("+-") in ("inf", "infinity", "∞"):
        return Reading(float("-inf" if word.startswith("-") else "inf"))
    if re.match(LIMIT_FLAG, text):
        return Reading(error=Number.IS_A_LIMIT(text=text[:_LONGEST]))
    if _COMPLEX.fullmatch(text.strip()):
        return Reading(error=Number.IS_COMPLEX(text=text[:_LONGEST]))
    match = _match(text)
    if match is None or not _is_one_number(match):
        return Reading(error=Number.NOT_A_NUMBER(text=text[:_LONGEST]))
    try:
        return _reading(match, mark)
    except ValueError as error:
        return Reading(error=message_of(error))


def is_missing(text: str) -> bool:
    """Return whether a cell says that nothing was measured."""
    return text.lower() in MISSING


def looks_numeric(text: str) -> bool:
    """Return whether a cell is meant as a number. This serves to find a table's layout, not to read it."""
    if _BARE.fullmatch(text):
        return True
    match = _match(text.lstrip("<>≤≥= "))
    if match is None:
        return False
    unit = match["unit"] or ""
    if re.search(r"[;|,\t]", unit):
        return False
    return " " not in unit or units.is_unmistakable(unit)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells show beyond doubt."""
    marks: set[str] = set()
    for cell in cells:
        # Matching is slow, so a cell is skipped if it can only show a mark that is already known.
        dots, commas = cell.count("."), cell.count(",")
        may_show_more = (dots and "." not in marks) or (commas and "," not in marks) or dots + commas > 1
        match = _match(cell) if may_show_more else None
        if match:
            shown = _mark_shown(match["digits"]), _mark_shown(match["spread"] or "")
            marks.update(mark for mark in shown if mark)
    return marks


def plain_label(text: str, mark: str | None) -> str:
    """Return one spelling for a label that is a number: 65, 65.0 and 65,0 all become 65.

    Any other label is returned as it is. A number whose decimal mark is in doubt raises a ValueError.
    """
    if len(text) > _LONGEST or text.startswith("'"):
        return text
    match = _BARE.fullmatch(_tidied(text))
    if match is None:
        return text
    exponent = int(match["exponent"] or 0)
    is_a_size = re.search(r"[x×*·⋅]\s*10[0-9]", match.string)  # such as 50x100
    if is_a_size or abs(exponent) > 99:
        return text
    try:
        number = _decimal(match["digits"], mark, exponent)
    except ValueError:
        if _AMBIGUOUS.fullmatch(match["digits"]):
            raise
        return text
    label = f"{number:f}"
    if "." in label:
        label = label.rstrip("0").removesuffix(".")
    return f"-{label}" if match["sign"] == "-" and number else label


def _tidied(text: str) -> str:
    """Return the text with plain signs and spaces, and with each power of ten written as ×10^n."""
    text = text.translate(_TIDY).strip().lstrip("'")
    if not text.isascii():
        for power in reversed(list(_RAISED_POWER.finditer(text))):
            before, after = text[: power.end()], text[power.end() :]
            lowered = _RAISED.sub(lambda raised: raised[0].translate(LOWERED), after, count=1)
            text = f"{before}^{lowered}"
    return _BARE_POWER.sub(r"\g<1>1×", text) if "^" in text else text


def _match(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(_tidied(text)) if len(text) <= _LONGEST else None


def _is_one_number(match: re.Match[str]) -> bool:
    """Return whether the match is one value, with at most one uncertainty and with known units."""
    if match["open"] and not match["spread"]:  # (0.5) may be an accountant's minus, or a doubtful result
        return False
    if match["brackets"] and match["spread"]:
        return False
    stated = [unit for unit in (match["unit"], match["first_unit"]) if unit]
    return all(not _NOT_A_UNIT.match(unit) and units.is_unit(unit) for unit in stated)


def _mark_shown(digits: str) -> str | None:
    """Return the decimal mark that these digits show, if they show one."""
    marks = [char for char in digits if char in ".,"]
    if not marks or _AMBIGUOUS.fullmatch(digits):
        return None
    if len(marks) == 1 or len(set(marks)) > 1:
        return marks[-1]
    # In 1.234.567 the dots group the digits, so the decimal mark is the comma. 1.2.3 shows nothing.
    if not _GROUPED.fullmatch(digits):
        return None
    return "," if marks[0] == "." else "."


def _decimal(digits: str, mark: str | None, exponent: int = 0) -> Decimal:
    """Return digits·10^exponent. `mark` is used only if the digits do not show their own decimal mark."""
    if not _AMBIGUOUS.fullmatch(digits):
        mark = _mark_shown(digits)
    elif mark is None:
        with_decimals, whole = digits.replace(",", "."), re.sub("[.,]", "", digits)
        raise ValueError(Number.DECIMAL_MARK_UNKNOWN(text=digits, with_decimals=with_decimals, whole=whole))
    whole, fraction = digits, ""
    if mark and mark in digits:
        whole, fraction = digits.rsplit(mark, 1)
    is_whole_number = not whole or whole.isdigit() or _GROUPED.fullmatch(whole)
    if not (is_whole_number and _FRACTION.fullmatch(fraction)):
        raise ValueError(Number.NOT_A_NUMBER(text=digits))
    whole = re.sub("[^0-9]", "", whole) or "0"
    return Decimal(f"{whole}.{fraction.replace(' ', '')}e{exponent}")


def _reading(match: re.Match[str], mark: str | None) -> Reading:
    """Return the value, uncertainty and units of a match of `_NUMBER`."""
    exponent = int(match["exponent"] or 0)
    common_exponent = int(match["common_exponent"] or 0)
    number = _decimal(match["digits"], mark, exponent + common_exponent)
    digits = f"{match['sign'] or ''}{number}"
    value, unit = float(digits), match["unit"]

    brackets = match["brackets"]
    if brackets:
        # In 12.34(15) the digits count in the last place. In 12.3(1.5) the uncertainty is written out.
        place = int(number.as_tuple().exponent) if brackets.isdigit() else exponent
        return Reading(value, unit, float(_decimal(brackets, mark, place)), in_brackets=True, digits=digits)
    if not match["spread"]:
        return Reading(value, unit, digits=digits)

    spread_exponent = int(match["spread_exponent"] or 0)
    has_one_exponent = spread_exponent and not exponent and not match["open"]
    if has_one_exponent and number > _decimal(match["spread"], mark):  # as in 1.23 ± 0.05e-3
        raise ValueError(Number.EXPONENT_IN_DOUBT(text=match.string, exponent=spread_exponent))
    spread = float(_decimal(match["spread"], mark, spread_exponent + common_exponent))
    if not match["open"] and (match["first_unit"] or unit in ("%", "ppm")):  # as in 5 V ± 2 %
        return Reading(value, match["first_unit"], spread, unit, digits=digits)
    return Reading(value, unit, spread, digits=digits)
