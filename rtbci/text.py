"""Text as people save it, and text made safe to show."""

import codecs
import re
from collections.abc import Callable, Sequence

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)}
# Western text has its accents one or two at a time. Other scripts, misread, give runs of them or pairs of signs.
_GARBLED = re.compile(r"[^\x00-\x7f\xa0“”„‘’«»]{3,}|[¡-§¨©ª¬®¯´¶¸¹º¼-¿]{2}")


def decode(raw: bytes, warn: Callable[[str], object] = lambda doubt: None) -> str:
    """Decode UTF-8, -16 or -32, with a mark or without, else Windows-1252. Lines end in `\\n` afterwards.

    `warn` hears if the text looks as if it had another code page.
    """
    encoding = _encoding(raw)
    try:
        # An incremental decoder leaves out a last character that a crash cut in two.
        text = codecs.getincrementaldecoder(encoding)().decode(raw)
    except UnicodeError:
        if encoding.startswith("utf-8"):
            # Byte by byte, so that one stray byte does not garble the UTF-8 around it.
            text = raw.decode(encoding, errors="surrogateescape").translate(_WINDOWS_1252)
            if garbled := _GARBLED.search(text):
                line, found = len(text[: garbled.end()].splitlines()), garbled[0][:20]
                warn(f"It is not UTF-8, so line {line} was read as {found!r}. If that is wrong, save it as UTF-8.")
        else:
            text = raw.decode(encoding, errors="replace")
    return text.lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def printable(text: str) -> str:
    """Spell out control characters, so that a stream's name cannot move a terminal's cursor."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)


def encodable(text: str) -> str:
    """Half of a surrogate pair, as a cut emoji leaves, fits no file or stream."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def listing(names: Sequence[str], most: int = 12) -> str:
    """Names for a message, cut after `most`."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unit_sign(unit: str) -> str:
    return "" if unit == "none" else f"({unit.replace('microvolts', 'µV').replace('uV^2', 'µV²')})"
