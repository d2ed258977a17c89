"""Text whose parts have fonts of their own.

A superscript is never a digit. After 10 it is an exponent, and on any other number a footnote's mark, which
is taken off. Everywhere else it is kept as Unicode's raised characters, as in m³ or ¹³⁷Cs.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from kcstats.quantities.numbers import looks_numeric

_RAISED = str.maketrans(
    "0123456789+-−–=()abcdefghijklmnoprstuvwxyz", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻⁼⁽⁾ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ"
)
RAISED_CHARACTERS = "".join(map(chr, _RAISED.values()))
_ENDS_IN_TEN = re.compile(r"(?<![\d.,])10\s*$")
_EXPONENT = re.compile(r"[-−–+]?\s?[0-9]{1,3}")


@dataclass(frozen=True, slots=True)
class Font:
    raised: bool = False
    struck: bool = False


@dataclass(frozen=True, slots=True)
class TextRun:
    text: str
    font: Font


@dataclass(frozen=True, slots=True)
class ShownText:
    text: str
    footnote: str = ""  # the mark that was taken off a number
    struck: bool = False


def shown_text(runs: Sequence[TextRun]) -> ShownText:
    """What a cell's runs say, with their superscripts settled."""
    struck = any(run.font.struck and run.text.strip() for run in runs)
    parts = [
        (raised, "".join(run.text for run in alike))
        for raised, alike in groupby((run for run in runs if run.text), key=lambda run: run.font.raised)
    ]
    if len(parts) == 1:  # with nothing to stand above, raised text is only small
        return ShownText(parts[0][1].strip(), struck=struck)
    whole, unmarked, marks = "", "", []
    for place, (raised, text) in enumerate(parts):
        following = parts[place + 1][1] if place + 1 < len(parts) else ""
        if raised and text in ("o", "0") and re.match(r"[CF]\b", following):
            raised, text = False, "°"
        shown = text.lower().translate(_RAISED) if raised else text
        amid_digits = unmarked[-1:].isdigit() and following[:1].isdigit()  # 1²5 must not close up to 15
        if raised and text.strip() and not amid_digits and not _is_exponent(unmarked, text.strip()):
            marks.append(text.strip())
        else:
            unmarked += shown
        whole += shown
    if marks and looks_numeric(unmarked.strip()):
        return ShownText(unmarked.strip(), ", ".join(marks), struck)
    return ShownText(whole.strip(), struck=struck)


def _is_exponent(before: str, raised: str) -> bool:
    """Of ten, or of a unit."""
    return bool(_EXPONENT.fullmatch(raised) and (_ENDS_IN_TEN.search(before) or before[-1:].isalpha()))
