"""Tidy text that users typed, so that the same word is always the same string."""

import unicodedata

# Chinese and Japanese keyboards type full-width forms of the ASCII characters.
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_INVISIBLE = "\u200b\u200e\u200f\ufeff\u00ad"
_TO_PLAIN = FULL_WIDTH | dict.fromkeys(map(ord, _INVISIBLE))

# Python decodes a byte that is not UTF-8 as a surrogate. This table reads each such byte as Windows does.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def lenient_utf8(content: bytes) -> str:
    """Return the text of a file that is UTF-8 except for some bytes from a Windows editor."""
    return content.decode("utf-8-sig", errors="surrogateescape").translate(_STRAY_BYTES)


def plain_text(text: str) -> str:
    """Return the text with single spaces, composed accents, and no invisible or full-width characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_TO_PLAIN)
    return " ".join(text.split())
