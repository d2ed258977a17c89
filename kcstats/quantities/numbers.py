"""Numbers as people type them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from kcstats.base.decoding import FULL_WIDTH
from kcstats.quantities import units

MISSING = frozenset({"", "-", "--", "---", "–", "—", "−", "*", "n/a", "n.a.", "na", "#n/a"})
AMBIGUOUS_DOT = r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$"

_TIDY = FULL_WIDTH | str.maketrans("−–‒‐‑﹣－\u00a0\u202f\u2009’", "-------   '", "\u200b\u200e\ufeff")
# Raised digits are an exponent after ×10, and a footnote's mark after any other number.
_RAISED_POWER = re.compile(r"[x×*·]\s*10[⁻⁺]?[⁰¹²³⁴-⁹]+")
_LOWERED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_DIGITS = r"(?:[0-9]+(?:[.,' ][0-9]+)*[.,]?|[.,][0-9]+)"
_EXPONENT = r"(?:[eE](?P<{0}>[+-]?[0-9]{{1,3}})|\s*[x×*·]\s*10\^?(?P<{0}_ten>[+-]?[0-9]{{1,3}}))?"
_NUMBER = re.compile(
    rf"(?P<open>\()?\s*(?:±\s*|(?P<sign>[+-]) ?)?(?P<digits>{_DIGITS})"
    rf"(?: ?\((?P<brackets>{_DIGITS})\))?{_EXPONENT.format('own')}"
    rf"(?:\s*(?P<first_unit>[^\s\d±+(),.][^±]*?)?\s*(?:±|\+/?-)\s*(?P<spread>{_DIGITS}){_EXPONENT.format('its')})?"
    rf"\s*(?(open)\){_EXPONENT.format('both')})\s*(?P<unit>[^\s\d(),.+¹-].*)?"
)
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,' ])[0-9]{3})(?:\1[0-9]{3})*")
_FRACTION = re.compile(r"[0-9]*|(?:[0-9]{3} )+[0-9]{1,4}")
_BARE = re.compile(rf"[+-]?{_DIGITS}(?:[eE][+-]?[0-9]{{1,2}})?")
_LONGEST = 100


class Number(str):
    """A cell that a workbook or document stores as a number, so its decimal mark is not in doubt."""

    @classmethod
    def of(cls, value: float) -> "Number":
        return cls(repr(value).removesuffix(".0"))


@dataclass(frozen=True)
class Reading:
    value: float | None = None  # None if the cell is blank or wrong
    unit: str | None = None
    spread: float | None = None  # from 7062.0(23) or 1.23 ± 0.05
    spread_unit: str | None = None
    in_brackets: bool = False
    error: str | None = None


def _match(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    text = _RAISED_POWER.sub(lambda power: power[0].translate(_LOWERED), text.translate(_TIDY))
    return _NUMBER.fullmatch(text.strip().lstrip("'"))


def looks_numeric(text: str) -> bool:
    """Whether a cell is meant as a number. It decides layouts, and reads nothing."""
    if _BARE.fullmatch(text):
        return True
    match = _match(text)
    return match is not None and not re.search(r"[\s;|,]", match["unit"] or "")


def is_missing(text: str) -> bool:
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
        fresh = (
            any(mark in cell for mark in ".," if mark not in marks) or cell.count(".") + cell.count(",") > 1
        )
        if fresh and not isinstance(cell, Number) and (match := _match(cell)):
            marks |= {mark for part in ("digits", "spread") if (mark := _mark_shown(match[part] or ""))}
    return marks


def beyond_doubt(cell: str) -> str:
    """Write a stored number so that it reads the same under any decimal mark."""
    return cell + "0" if isinstance(cell, Number) and re.match(AMBIGUOUS_DOT, cell) else str(cell)


def _decimal(digits: str, mark: str | None) -> Decimal:
    if _AMBIGUOUS.fullmatch(digits) and mark is None:
        raise ValueError(
            f"'{digits}' may be {digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}, and "
            "the file does not "
            'show its decimal mark. In the manifest, write decimal = "," or "." under [layout].'
        )
    mark = _mark_shown(digits) or (mark if _AMBIGUOUS.fullmatch(digits) else None)
    whole, _, fraction = digits.rpartition(mark) if mark and mark in digits else (digits, "", "")
    if not ((not whole or whole.isdigit() or _GROUPED.fullmatch(whole)) and _FRACTION.fullmatch(fraction)):
        raise ValueError(_not_a_number(digits))
    return Decimal(f"{re.sub('[^0-9]', '', whole) or 0}.{fraction.replace(' ', '')}")


def _not_a_number(text: str) -> str:
    return f"'{text[:_LONGEST]}' is not a number. Write it like 1.23, 1.23(5) or 1.23 ± 0.05."


def read_number(text: str, mark: str | None) -> Reading:
    """`mark` settles 1,234 and 1.234; with None they are refused."""
    if is_missing(text.strip()):
        return Reading()
    if text.strip().lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return Reading(float("-inf" if text.strip().startswith("-") else "inf"))
    match = _match(text)
    # (0.5) is an accountant's minus, or a doubtful result: neither is ours to settle.
    if match is None or (match["open"] and not match["spread"]) or (match["brackets"] and match["spread"]):
        return Reading(error=_not_a_number(text))
    if not all(
        units.is_unit(unit) and unit not in ("e", "E")
        for unit in (match["unit"], match["first_unit"])
        if unit
    ):
        return Reading(error=_not_a_number(text))
    own, its, both = (int(match[name] or match[f"{name}_ten"] or 0) for name in ("own", "its", "both"))
    try:
        number = _decimal(match["digits"], mark)
        spread = None
        if match["brackets"]:  # whole digits count in the last place; 12.3(1.5) is written out
            last_place = int(number.as_tuple().exponent) if match["brackets"].isdigit() else 0
            spread = float(_decimal(match["brackets"], mark).scaleb(last_place + own))
        elif match["spread"]:
            if its and not own and not match["open"] and number > _decimal(match["spread"], mark):
                raise ValueError(f"In '{text}' the exponent may belong to both numbers. Write (a ± b)e{its}.")
            spread = float(_decimal(match["spread"], mark).scaleb(its + both))
    except ValueError as error:
        return Reading(error=str(error))
    value = float(f"{match['sign'] or ''}{number:f}e{own + both}")
    if match["spread"] and not match["open"] and (match["first_unit"] or match["unit"] in ("%", "ppm")):
        return Reading(value, match["first_unit"], spread, match["unit"])
    return Reading(value, match["unit"], spread, in_brackets=bool(match["brackets"]))


def plain_label(text: str, mark: str | None) -> str:
    """65, 65.0 and 65,0 are all the point 65. Raises ValueError for an ambiguous one."""
    tidy = text.translate(_TIDY)
    if len(tidy) > _LONGEST or not _BARE.fullmatch(tidy):
        return text
    digits, _, exponent = tidy.lstrip("+-").lower().partition("e")
    try:
        number = _decimal(digits, mark).scaleb(int(exponent or 0))
    except ValueError:
        if _AMBIGUOUS.fullmatch(digits):
            raise
        return text
    return ("-" if tidy.startswith("-") and number else "") + f"{number.normalize():f}"
