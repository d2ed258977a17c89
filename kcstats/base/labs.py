"""Who a lab is: the one rule that says whether two names mean the same lab."""

import unicodedata
from collections.abc import Mapping

from kcstats.base.decoding import plain_text


def lab_key(name: str) -> str:
    """Return the text that all spellings of a lab's name share.

    Letter case, spacing and the Unicode form of accents do not matter. The key is stored on reading, as the
    column `lab_key`, so polars and SQL compare keys and never fold a name by rules of their own.
    """
    # Turkish has a dotted capital I. Its lower case is a plain i, but Unicode keeps the dot beside it.
    folded = plain_text(name).casefold().replace("i\u0307", "i")
    return unicodedata.normalize("NFC", folded)


def current_name(lab: str, aliases: Mapping[str, str]) -> str:
    """Return the lab's name after every renaming in `aliases`."""
    new_names = {lab_key(old): new for old, new in aliases.items()}
    for _ in new_names:  # a lab may have been renamed twice
        lab = new_names.get(lab_key(lab), lab)
    return lab
