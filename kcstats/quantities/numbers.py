"""Numbers as people type them: `−0,04`, `12 345.678 9`, `7062.0(23)`, `(1.23 ± 0.05)e3 mm`, `1.5 × 10⁻⁶`.

Every digit is kept, as a decimal. The one doubt is the decimal mark of a number such as 1,234, which the rest
of its file has to settle. What could be read in two ways is an error, never a guess.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from kcstats.base.decoding import FULL_WIDTH
from kcstats.quantities import units
from kcstats.quantities.spellings import LOWERED, RAISED_NUMBER

# fmt: off
MISSING = frozenset({
    "", "-", "--", "---", "–", "—", "−", "*", "n/a", "n.a.", "na", "#n/a", "nan", "-nan", "+nan", "null",
    "none", "<na>", "n.m.", ".", "not measured",
})
# fmt: on
AMBIGUOUS_DOT = r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$"
# Says that a result lies beyond a limit, as of detection. polars reads this pattern too.
LIMIT_FLAG = (
    r"(?i)^\s*(?:[<>≤≥＜＞⩽⩾≦≧]|(?:less|greater|more) than|below (?:the )?(?:lo[dq]|detection|limit)"
    r"|(?:n\.?d\.?|b\.?d\.?l\.?|b?lo[dq]|not detected)\s*$)"
)

_LONGEST = 100
_TIDY = FULL_WIDTH | str.maketrans("−–‒‐‑﹣－\u00a0\u202f\u2009’", "-------   '", "\u200b\u200e\ufeff")
# Raised digits are an exponent after 10, and a footnote's mark after any other number.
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
_NO_UNIT = re.compile(r"[eE]$|[x×*·⋅]\s*[0-9]|[ᵃ-ᶻʰ-ʸª]")  # a broken exponent, or a footnote's letter
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{3})(?:\1[0-9]{3})*")
_FRACTION = re.compile(r"[0-9]*|(?:[0-9]{3} )+[0-9]{1,4}")
_BARE = re.compile(rf"(?P<sign>[+-]?)(?P<digits>{_DIGITS}){_EXPONENT.format('exponent')}", re.VERBOSE)


@dataclass(frozen=True)
class Reading:
    """What a cell says."""

    value: float | None = None  # None if the cell is blank or wrong
    unit: str | None = None
    spread: float | None = None  # from 7062.0(23) or 1.23 ± 0.05
    spread_unit: str | None = None
    in_brackets: bool = False
    error: str | None = None
    digits: str | None = None  # the value without rounding, in the form that `Decimal` reads


def _tidied(text: str) -> str:
    text = text.translate(_TIDY).strip().lstrip("'")
    if not text.isascii():
        for power in reversed(list(_RAISED_POWER.finditer(text))):
            rest = _RAISED.sub(lambda raised: raised[0].translate(LOWERED), text[power.end() :], count=1)
            text = f"{text[: power.end()]}^{rest}"
    return _BARE_POWER.sub(r"\g<1>1×", text) if "^" in text else text


def _match(text: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(_tidied(text)) if len(text) <= _LONGEST else None


def looks_numeric(text: str) -> bool:
    """Whether a cell is meant as a number. It decides layouts, and reads nothing."""
    if _BARE.fullmatch(text):
        return True
    match = _match(text.lstrip("<>≤≥= "))
    if match is None:
        return False
    unit = match["unit"] or ""
    return not re.search(r"[;|,\t]", unit) and (" " not in unit or units.is_unmistakable(unit))


def is_missing(text: str) -> bool:
    """Whether a cell says that nothing was measured."""
    return text.lower() in MISSING


def _mark_shown(digits: str) -> str | None:
    marks = [char for char in digits if char in ".,"]
    if not marks or _AMBIGUOUS.fullmatch(digits):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:  # 1.234.567 shows the other mark, and 1.2.3 shows none
        return {".": ",", ",": "."}[marks[0]] if _GROUPED.fullmatch(digits) else None
    return marks[-1]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells show beyond doubt."""
    marks: set[str] = set()
    for cell in cells:
        dots, commas = cell.count("."), cell.count(",")
        may_be_news = (dots and "." not in marks) or (commas and "," not in marks) or dots + commas > 1
        if may_be_news and (match := _match(cell)):
            shown = _mark_shown(match["digits"]), _mark_shown(match["spread"] or "")
            marks.update(filter(None, shown))
    return marks


def _decimal(digits: str, mark: str | None, exponent: int = 0) -> Decimal:
    if not _AMBIGUOUS.fullmatch(digits):
        mark = _mark_shown(digits)
    elif mark is None:
        raise ValueError(
            f"'{digits}' may be {digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}, and the file "
            'does not show its decimal mark. In the manifest, write decimal = "," or "." under [layout].'
        )
    whole, fraction = digits.rsplit(mark, 1) if mark and mark in digits else (digits, "")
    is_whole_number = not whole or whole.isdigit() or _GROUPED.fullmatch(whole)
    if not (is_whole_number and _FRACTION.fullmatch(fraction)):
        raise ValueError(_not_a_number(digits))
    return Decimal(f"{re.sub('[^0-9]', '', whole) or 0}.{fraction.replace(' ', '')}e{exponent}")


def _not_a_number(text: str) -> str:
    return f"'{text[:_LONGEST]}' is not a number. Write it like 1.23, 1.23(5) or 1.23 ± 0.05."


def read_number(text: str, mark: str | None) -> Reading:
    """Read a cell. `mark` settles 1,234 and 1.234; with None they are refused."""
    word = text.strip().lower()
    if is_missing(word):
        return Reading()
    if word.lstrip("+-") in ("inf", "infinity", "∞"):
        return Reading(float("-inf" if word.startswith("-") else "inf"))
    if re.match(LIMIT_FLAG, text):
        return Reading(
            error=f"'{text[:_LONGEST]}' is not a number but a limit, which no reference value can take. "
            "Give the number itself, or blank the row's value."
        )
    match = _match(text)
    if match is None or not _is_one_number(match):
        return Reading(error=_not_a_number(text))
    try:
        return _reading(match, mark)
    except ValueError as error:
        return Reading(error=str(error))


def _is_one_number(match: re.Match[str]) -> bool:
    if match["open"] and not match["spread"]:  # (0.5) is an accountant's minus, or a doubtful result
        return False
    if match["brackets"] and match["spread"]:
        return False
    stated = filter(None, (match["unit"], match["first_unit"]))
    return all(not _NO_UNIT.match(unit) and units.is_unit(unit) for unit in stated)


def _reading(match: re.Match[str], mark: str | None) -> Reading:
    exponent = int(match["exponent"] or 0)
    common_exponent = int(match["common_exponent"] or 0)
    number = _decimal(match["digits"], mark, exponent + common_exponent)
    digits = f"{match['sign'] or ''}{number}"
    value, unit = float(digits), match["unit"]
    if brackets := match["brackets"]:  # whole digits count in the last place; 12.3(1.5) is written out
        place = int(number.as_tuple().exponent) if brackets.isdigit() else exponent
        return Reading(value, unit, float(_decimal(brackets, mark, place)), in_brackets=True, digits=digits)
    if not match["spread"]:
        return Reading(value, unit, digits=digits)
    spread_exponent = int(match["spread_exponent"] or 0)
    if spread_exponent and not (exponent or match["open"]) and number > _decimal(match["spread"], mark):
        raise ValueError(
            f"In '{match.string}' the exponent may belong to both numbers. Write (a ± b)e{spread_exponent}."
        )
    spread = float(_decimal(match["spread"], mark, spread_exponent + common_exponent))
    if not match["open"] and (match["first_unit"] or unit in ("%", "ppm")):  # as in 5 V ± 2 %
        return Reading(value, match["first_unit"], spread, unit, digits=digits)
    return Reading(value, unit, spread, digits=digits)


def plain_label(text: str, mark: str | None) -> str:
    """65, 65.0 and 65,0 are all the point 65. Raises ValueError for an ambiguous one."""
    match = _BARE.fullmatch(_tidied(text)) if len(text) <= _LONGEST and not text.startswith("'") else None
    if match is None or abs(exponent := int(match["exponent"] or 0)) > 99:
        return text
    if re.search(r"[x×*·⋅]\s*10[0-9]", match.string):  # a size, such as 50x100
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
