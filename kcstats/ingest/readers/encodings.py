"""Turn bytes into text, in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import re
from dataclasses import dataclass

from kcstats.base.decoding import lenient_utf8
from kcstats.base.errors import InputError
from kcstats.base.messages import Message
from kcstats.base.terminal import printable
from kcstats.messages.files import Encodings

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850"]
_EAST_ASIAN_CODE_PAGES = ["cp932", "gbk", "cp949", "big5"]
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""")
# Western text has at most two accented letters in a row. On a short table, this rule does better than the
# libraries that detect encodings.
_NOT_WESTERN = re.compile(r"[^\x00-\xa0µ°±²³·×–—‘’“”€‰À-ÖØ-öø-ÿŠšŽžŒœ]|[À-ÿ]{3}")
_MIXED = "utf-8 mixed with cp1252"


@dataclass(frozen=True)
class Decoded:
    """This is the text of a file, and the encoding in which it was read."""

    text: str
    encoding: str
    doubt: Message | None = None  # the warning to give, if the encoding is a guess


def decode(content: bytes, stated: str | None = None) -> Decoded:
    """Return the text of a file, or raise InputError.

    The first of these decides the encoding: a byte-order mark, the `stated` encoding, valid UTF-8, the
    declaration of an XML file, and a guess.
    """
    encoding = _encoding_of_mark(content) or stated or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "utf-8")
        if stated:
            text.encode()  # A few encodings, such as UTF-7, can give half a character. This finds it.
    except UnicodeError:
        if encoding:
            raise InputError(Encodings.INVALID(encoding=encoding)) from None
        declared = _XML_DECLARATION.match(content[:200])
        if declared:
            return decode(content, declared[1].decode())
        return _decode_by_guess(content)
    except (LookupError, ValueError):  # A name with a NUL in it gives a ValueError.
        raise InputError(Encodings.UNKNOWN(encoding=printable(encoding or ""))) from None
    return Decoded(text.lstrip("\ufeff"), encoding or "utf-8")


def _encoding_of_mark(content: bytes) -> str | None:
    """Return the encoding that the file's byte-order mark names, if it has one."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(content: bytes) -> str | None:
    """Return the form of UTF-16, if the file looks like it. There, every second byte of Latin text is 0."""
    head = content[:400]
    if head.count(0) <= len(head) // 4:
        return None
    first_bytes, second_bytes = head[::2], head[1::2]
    return "utf-16-le" if second_bytes.count(0) > first_bytes.count(0) else "utf-16-be"


def _decode_by_guess(content: bytes) -> Decoded:
    """Return the text in the likeliest code page, with a warning that quotes the words that depend on it."""
    encoding = _likeliest_code_page(content)
    text = lenient_utf8(content) if encoding == _MIXED else content.decode(encoding, errors="replace")
    words = re.findall(r"[\w°±]{0,15}[^\x00-\x7f]\w{0,15}", text[:50_000])
    examples = list(dict.fromkeys(words))[:5]
    return Decoded(text, encoding, Encodings.GUESSED(encoding=encoding, words=examples))


def _likeliest_code_page(content: bytes) -> str:
    """Return the code page that fits the words which are not ASCII. Numbers would only hide them."""
    words = b" ".join(re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]*", content[:1_000_000]))
    as_utf8 = words.decode(errors="replace")
    not_ascii = sum(not char.isascii() for char in as_utf8)
    if not_ascii > 3 * as_utf8.count("\ufffd"):
        return _MIXED
    if not _NOT_WESTERN.search(words.decode("cp1252", errors="replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    # A few Cyrillic words also decode as Korean or Chinese. But most bytes of an alphabet are those of its
    # lower case, which starts at 0xE0.
    letters = re.sub(rb"[\x00-\x7f]", b"", words)
    lower_case = sum(byte >= 0xE0 for byte in letters)
    is_alphabet = lower_case > 0.7 * len(letters) and min(letters) >= 0xA8
    candidates = _CODE_PAGES if is_alphabet else _CODE_PAGES + _EAST_ASIAN_CODE_PAGES
    best = from_bytes(words, cp_isolation=candidates).best()
    return best.encoding if best else "cp1252"
