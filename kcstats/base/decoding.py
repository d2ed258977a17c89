"""Bytes to text, in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import re
import unicodedata
from dataclasses import dataclass

from kcstats.base.errors import InputError

# As typed with a Chinese or Japanese keyboard.
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = FULL_WIDTH | dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff\u00ad"))  # drops what is invisible

_STRAY = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850"]
_EAST_ASIAN = ["cp932", "gbk", "cp949", "big5"]
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""")
# Western text has its accents one or two at a time. Detectors do worse than this on a short table.
_NOT_WESTERN = re.compile(r"[^\x00-\xa0µ°±²³·×–—‘’“”€‰À-ÖØ-öø-ÿŠšŽžŒœ]|[À-ÿ]{3}")
_MIXED = "utf-8 mixed with cp1252"


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str
    doubt: str | None = None  # what to tell the user if the encoding is a guess


def decode(content: bytes, stated: str | None = None) -> Decoded:
    """By its byte-order mark, else as stated, else as UTF-8, else as XML declares, else by a guess."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), stated)
    head = content[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding '{encoding}'. Correct it in the manifest.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"The file is not valid {encoding}. Save it again as UTF-8.") from None
        declared = _XML_DECLARATION.match(content[:200])
        return decode(content, declared[1].decode()) if declared else _guessed(content)
    return Decoded(text.lstrip("\ufeff"), encoding or "utf-8")


def lenient_utf8(content: bytes) -> str:
    """Text that is UTF-8 but for some bytes from a Windows editor."""
    return content.decode("utf-8-sig", errors="surrogateescape").translate(_STRAY)


def _guessed(content: bytes) -> Decoded:
    encoding = _code_page(content)
    text = lenient_utf8(content) if encoding == _MIXED else content.decode(encoding, errors="replace")
    words = dict.fromkeys(re.findall(r"[\w°±]{0,15}[^\x00-\x7f]\w{0,15}", text[:50_000]))
    doubt = (
        f"The file is not UTF-8 and was read as {encoding} ({', '.join(list(words)[:5])}). "
        'If that looks wrong, save it as UTF-8, or write encoding = "NAME" under [layout] in the manifest.'
    )
    return Decoded(text, encoding, doubt)


def _code_page(content: bytes) -> str:
    # The numbers would drown the few words that tell code pages apart.
    words = b" ".join(re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]*", content[:1_000_000]))
    as_utf8 = words.decode(errors="replace")
    stray = as_utf8.count("\ufffd")
    if sum(not char.isascii() for char in as_utf8) > 3 * stray:
        return _MIXED
    if not _NOT_WESTERN.search(words.decode("cp1252", errors="replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    # A few Cyrillic words also decode as Korean or Chinese, whose bytes do not keep to the lower case.
    letters = re.sub(rb"[\x00-\x7f]", b"", words)
    is_alphabetic = sum(byte >= 0xE0 for byte in letters) > 0.7 * len(letters) and min(letters) >= 0xA8
    best = from_bytes(words, cp_isolation=_CODE_PAGES + ([] if is_alphabetic else _EAST_ASIAN)).best()
    return best.encoding if best else "cp1252"


def plain_text(text: str) -> str:
    """Return the text with single spaces, composed accents, and no invisible or full-width characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN)
    return " ".join(text.split())
