"""From bytes to text."""

import codecs
import re
from contextlib import suppress

from smclab.errors import shown

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{number}" for number in (874, 932, 936, 949, 950, *range(1250, 1259))]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit.
    even, odd, half = content[:2000:2].count(0), content[1:2000:2].count(0), len(content[:2000]) / 4
    if (even > half) != (odd > half):
        return "utf-16-be" if even > half else "utf-16-le"
    return None


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, with plain line ends, and a note if a code page was assumed. Raises ValueError."""
    known = _marked_encoding(content) or encoding
    try:
        text = content.decode(known) if known else content.decode("utf-8", "surrogateescape")
    except LookupError:
        raise ValueError(f"cannot be read as {shown(known)}, which is no encoding") from None
    except UnicodeDecodeError as error:
        raise ValueError(f"is not {known} text: see byte {error.start + 1}") from None
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not (stray := _STRAY_BYTE.search(text)):
        return text, ""
    text, at = text.translate(_WESTERN), stray.start()
    line = text.count("\n", 0, at) + 1
    around = text[max(at - 10, text.rfind("\n", 0, at) + 1) : at + 10].partition("\n")[0]
    return text, f"line {line} is not UTF-8, and is read as Windows-1252: {shown(around)}"


def misreadings(name: str) -> set[str]:
    """What `decode` makes of a name that was saved in any of Windows' code pages."""
    found = set()
    for page in _CODE_PAGES:
        with suppress(ValueError):
            found.add(decode(name.encode(page))[0])
    return found
