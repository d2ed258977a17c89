"""Bring the many ways to type a unit to one spelling. For example, `mg·kg⁻¹` becomes `mg kg^-1`."""

import html
import re
import unicodedata

from kcstats.quantities.symbols import NAMES, PREFIX_NAMES, symbol_for

LOWERED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")

RAISED_NUMBER = "[⁻⁺]?[⁰¹²³⁴-⁹]+"  # a regular expression
_LOOK_ALIKES = str.maketrans("º˚−–‐‑·⋅•∙×’”{}[]", "°°----     '\"()()")
_DSI_WORD = re.compile(r"\\([A-Za-z]+)(?:\{([^{}]*)\})?")
_DSI_SIGNS = {"one": "1", "percent": "%"}
_DSI_POWERS = {"squared": "2", "cubed": "3"}

# Each of the Russian symbols may follow any of the Russian prefixes.
# fmt: off
_RUSSIAN_PREFIXES = {
    "мк": "μ", "м": "m", "к": "k", "М": "M", "Г": "G", "н": "n", "п": "p", "с": "c", "д": "d", "г": "h",
}
_RUSSIAN_SYMBOLS = {
    "м": "m", "г": "g", "с": "s", "А": "A", "К": "K", "моль": "mol", "л": "L", "Н": "N", "Па": "Pa",
    "Дж": "J", "Вт": "W", "В": "V", "Ом": "Ω", "Ф": "F", "Гн": "H", "Гц": "Hz", "Бк": "Bq", "Гр": "Gy",
    "Зв": "Sv", "дБ": "dB", "мин": "min", "ч": "h", "об": "rev",
}
# fmt: on

# Each is a pattern and its replacement. They are applied in this order.
_RESPELLINGS = (
    (r"\*\*", "^"),
    (r"\*", " "),
    (r"\s*\^\s*(?:\(\s*([+-]?\d+)\s*\))?", r"^\1"),
    # Words for fractions
    (r"(?i)\bper ?cent(?:age)?\b|\bpct\b|\bprozent\b", "%"),
    (r"(?i)\bp(?:er|ro) ?mill?e?\b|\b[0o°]/(?:00|oo)\b|%o\b", "‰"),
    (r"(?i)\bparts? (?:per|in a) million\b|\bper ?meg\b", "ppm"),
    (r"\bmUr\b", "‰"),
    (r"(?i)\bparts? (?:per|in a) billion\b", "ppb"),
    (r"(?i)\bparts? (?:per|in) (?:10\^?|1e\+?)(\d\d?)\b", r"10^-\1"),
    (r"(?i)^\(?(?:dimension (?:1|one)|dimensionless|unitless|one)\)?$", "1"),
    # Powers of ten
    (r"(?:^|(?<=[\s(]))x ?(?=1)", ""),
    (r"(?<![\w.^])(?:1(?:\.0+)?[eE]\+?|[eE](?=[+-])\+?)\(?(-?\d\d?)(?!\d)(?:\)$)?", r"10^\1"),
    (r"(?<![\w.^])10(-\d\d?)(?!\d)", r"10^\1"),
    # Temperatures and angles
    (r"(?i)(?:°|\bdeg(?:rees?|\.)?|\bgrad)[ _]?(?:c|celsius)\b|\bo(?-i:C)\b", "°C"),
    (r"(?i)(?:°|\bdeg(?:rees?|\.)?)[ _]?(?:f|fahrenheit)\b", "°F"),
    (r"(?i)(?:°|\bdeg(?:rees?|\.)?)[ _]?(?:k|kelvin)\b", "K"),
    (r"(?i)′′|''|\"|\barc[ -]sec(?:ond)?s?\b|\bsec(?:ond)?s? of arc\b", "″"),
    (r"(?i)'|\barc[ -]min(?:ute)?s?\b|\bmin(?:ute)?s? of arc\b", "′"),
    # Symbols that are run together, or split by a space
    (r"(?i)\br\.p\.m\b\.?", "rpm"),
    (r"\b([mμuck]|da|M|)(N|Ω|[Oo]hm)(c?m|mm)\b(?!\^?3)", r"\1\2 \3"),
    (r"\b([mμu]?(?:Pa|V|A)|N)s\b", r"\1 s"),
    (r"\b(m?A)h\b", r"\1 h"),
    (r"\b(k?VA)([sh])\b", r"\1 \2"),
    (r"(?<=/\()V A\b|(?<=/)V A\b|(?<=\()V A(?=(?: [sh])?\)\^?-1)", "VA"),
    (r"\bms(?=\^?-[12])", "m s"),
    (r"\b(mm|cm|in) (Hg)\b", r"\1\2"),
    (r"\b([kMGμu]) (?=Ω|[Oo]hm)", r"\1"),
    (r"(?i) per ", "/"),
    (r"\s*/\s*", "/"),
)


def without_html(value: object) -> str:
    """Return a text of the KCDB without its HTML. A raised power is kept, with ^ before it."""
    text = re.sub("(?i)<sup>", "^", "" if value is None else str(value))
    text = re.sub(r"(?i)<br ?/?>|</p>|</div>", " ", text)
    # The < in `1 V <x and x> 2 V` starts no tag, so only a name and its attributes count as one.
    text = re.sub(r"""</?[A-Za-z][\w:]*(?:\s+[\w:-]+=[^<>]*)?\s*/?>""", "", text)
    return " ".join(html.unescape(text).split())


def from_dsi(text: str) -> str:
    r"""Return a unit of the Digital SI in symbols: `\kilo\gram\metre\tothe{-3}` becomes `kg m^-3`.

    Any other text is returned as it is.
    """
    text = text.strip().removeprefix("|")
    if not text or _DSI_WORD.sub("", text).strip():
        return text
    factors: list[str] = []
    prefix, divided = "", False
    for word, argument in _DSI_WORD.findall(text):
        name = word.lower()
        if name in PREFIX_NAMES:
            prefix = PREFIX_NAMES[name]
        elif name == "per":
            divided = True
        elif name == "tothe" or name in _DSI_POWERS:
            if not factors:
                return text
            factors[-1] += f"^{_DSI_POWERS.get(name, argument)}"
        else:
            symbol = prefix + (_DSI_SIGNS.get(name) or NAMES.get(name) or symbol_for(name) or word)
            symbol = "dB" if symbol == "dbel" else symbol
            factors.append(f"/{symbol}" if divided else symbol)
            prefix, divided = "", False
    if prefix or divided:
        return text
    joined = " ".join(factors).replace(" /", "/").replace("μ", "µ")
    return f"1{joined}" if joined.startswith("/") else joined


def _international(word: str) -> str:
    """Return the international symbol for a Russian one. Any other word is returned as it is."""
    for russian, prefix in [("", ""), *_RUSSIAN_PREFIXES.items()]:
        symbol = _RUSSIAN_SYMBOLS.get(word.removeprefix(russian))
        if symbol and word.startswith(russian):
            return prefix + symbol
    return word


def respelt(unit: str) -> str:
    """Return the unit in one spelling, with a space for each product and ^ for each raised power."""
    text = re.sub(r"(?i)<sup>([^<>]*)</sup>", r"^\1", from_dsi(unit))
    text = re.sub(RAISED_NUMBER, lambda raised: "^" + raised[0].translate(LOWERED), text)
    text = unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES)).translate(_LOOK_ALIKES)
    text = " ".join(text.split())
    text = re.sub("[А-я]+", lambda word: _international(word[0]), text.replace("°С", "°C"))
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    return " ".join(text.split())
