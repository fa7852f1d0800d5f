"""Decoding text files as editors and spreadsheets save them."""

import codecs
import logging
import re

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by the zero in every other byte of Latin text.
    even, odd = raw[0:400:2], raw[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return name
    return "utf-8"


def decode_text(raw: bytes, partial: bool = False) -> str:
    """Decode as UTF-8, 16 or 32, else as Windows-1252. Lines end in a line feed, and no space is non-breaking.

    `partial` says that the bytes may end within a character.
    """
    try:
        text = codecs.getincrementaldecoder(_encoding(raw))().decode(raw, final=not partial).lstrip("\ufeff")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        if not partial:
            example = re.search(r"[\w ]{0,20}[^\0-\x7f]\S{0,20}|$", text)
            log.warning(
                f"A text file is not in Unicode, and is read as Western European, giving {example and example[0]!r}. "
                "If that is wrong, save it as UTF-8."
            )
    return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).replace("\xa0", " ")


def counted(number: float, noun: str) -> str:
    """Such as "1 run" and "3 runs"."""
    return f"{number:g} {noun}" if number == 1 else f"{number:g} {noun}s"
