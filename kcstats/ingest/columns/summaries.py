"""The names of summary rows: a spreadsheet's own arithmetic, which would be counted as one more lab."""

import re

_SUMMARY = re.compile(
    r"(?:(?:(?:arithmetic|(?:un)?weighted|simple|overall) )?(?:mean|average|median)(?: value)?|total|sum"
    r"|k?crv|(?:ref\.?|reference|consensus) value|x[_ ]?ref|std\.? dev\.?|standard deviation"
    r"|mittelwert|referenzwert|moyenne|valeur de référence)(?: ?\(.*\))?[*: ]*",
    re.IGNORECASE,
)
_PERHAPS = re.compile(
    r"ref(?:erence)?\.?|summary|overview|differences?|min(?:imum)?|max(?:imum)?", re.IGNORECASE
)


def is_summary(label: str) -> bool:
    """Whether a label names a summary beyond doubt, so that its row or column may be skipped."""
    return _SUMMARY.fullmatch(label) is not None


def may_be_summary(label: str) -> bool:
    """Whether a label may name a summary or a lab, which deserves a warning."""
    return _PERHAPS.fullmatch(label) is not None
