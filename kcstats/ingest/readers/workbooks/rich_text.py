"""Work out what a text shows, when its parts have fonts of their own.

A superscript is never a digit. After 10 it is an exponent. On any other number it is the mark of a footnote,
and is taken off. Everywhere else it is kept as Unicode's raised characters, as in m³ or ¹³⁷Cs.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from kcstats.quantities.numbers import looks_numeric

RAISED_CHARACTERS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻⁼⁽⁾ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ"
_RAISED = str.maketrans("0123456789+-−–=()abcdefghijklmnoprstuvwxyz", RAISED_CHARACTERS)
# These are the names of the font Symbol, and of its copies on Linux.
_SYMBOL_FONTS = ("symbol", "symbol mt", "symbolmt", "standard symbols l", "standard symbols ps")
# The font Symbol shows Greek letters for Latin ones. Those that look alike, such as K, are left out.
_IN_SYMBOL_FONT = str.maketrans(
    "abcdefghijlmnpqrstuvwxyzCDFGJLPQRSUVWXY´¢²£³",
    "αβχδεφγηιϕλµνπθρστυϖωξψζΧΔΦΓϑΛΠΘΡΣΥςΩΞΨ×′″≤≥",
)
# Some programs store a character of that font at its own code plus 0xF000.
_FROM_PRIVATE_USE = {0xF000 + code: code for code in range(0x20, 0x100)}
_ENDS_IN_TEN = re.compile(r"(?<![\d.,])10\s*$")
_EXPONENT = re.compile(r"[-−–+]?\s?[0-9]{1,3}")


@dataclass(frozen=True, slots=True)
class Font:
    """This class holds the properties of a font that can change the meaning of a text."""

    raised: bool = False
    struck: bool = False
    name: str = ""

    @property
    def is_symbol(self) -> bool:
        """Return whether this is the font Symbol, in which m is µ and W is Ω."""
        return self.name.strip("'\" ").lower() in _SYMBOL_FONTS

    def shows(self, text: str) -> str:
        """Return the characters that this font shows for a stored text."""
        return text.translate(_FROM_PRIVATE_USE).translate(_IN_SYMBOL_FONT) if self.is_symbol else text


@dataclass(frozen=True, slots=True)
class TextRun:
    """This is a part of a cell's text that has one font."""

    text: str
    font: Font


@dataclass(frozen=True, slots=True)
class ShownText:
    """This is the text that a cell shows."""

    text: str
    footnote: str = ""  # the mark that was taken off a number
    struck: bool = False


def shown_text(runs: Sequence[TextRun]) -> ShownText:
    """Return the text that the runs of a cell show."""
    struck = any(run.font.struck and run.text.strip() for run in runs)
    parts = []
    for is_raised, alike in groupby((run for run in runs if run.text), key=lambda run: run.font.raised):
        parts.append((is_raised, "".join(run.font.shows(run.text) for run in alike)))
    if len(parts) == 1:  # If the whole text is raised, it only looks small.
        return ShownText(parts[0][1].strip(), struck=struck)
    whole = without_marks = ""
    marks = []
    for (is_raised, text), (_, following) in pairwise([*parts, (False, "")]):
        if not is_raised:
            shown, is_mark = text, False
        elif text in ("o", "0") and re.match(r"[CF]\b", following):
            shown, is_mark = "°", False
        else:
            shown = text.lower().translate(_RAISED)
            is_mark = _may_mark_a_footnote(without_marks, text.strip(), following)
        whole += shown
        if is_mark:
            marks.append(text.strip())
        else:
            without_marks += shown
    if marks and looks_numeric(without_marks.strip()):
        return ShownText(without_marks.strip(), ", ".join(marks), struck)
    return ShownText(whole.strip(), struck=struck)


def _may_mark_a_footnote(before: str, raised: str, after: str) -> bool:
    """Return whether a superscript may be the mark of a footnote. An exponent, as in 10³ or m², is none."""
    if before[-1:].isdigit() and after[:1].isdigit():  # 1²5 must not become 15.
        return False
    may_have_exponent = before[-1:].isalpha() or _ENDS_IN_TEN.search(before)
    is_exponent = may_have_exponent and _EXPONENT.fullmatch(raised)
    return bool(raised) and not is_exponent
