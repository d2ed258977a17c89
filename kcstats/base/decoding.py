"""Text that is UTF-8 but for some bytes from a Windows editor."""

_STRAY = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# As typed with a Chinese or Japanese keyboard.
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def lenient_utf8(content: bytes) -> str:
    return content.decode("utf-8-sig", errors="surrogateescape").translate(_STRAY)
