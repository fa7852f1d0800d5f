"""Reading text as editors and spreadsheets save it, and wording counts."""

import json
import logging
import re

log = logging.getLogger(__name__)


def decode_text(raw: bytes, partial: bool = False) -> str:
    """Decode as UTF-8, 16 or 32, or else as Western European. Lines end in a line feed, and no space is non-breaking.

    `partial` says that the bytes are only the start of a file, of whose encoding the user need not hear.
    """
    from bs4 import UnicodeDammit

    decoded = UnicodeDammit(raw, [json.detect_encoding(raw), "windows-1252", "latin-1"])
    text = (decoded.unicode_markup or "").lstrip("\ufeff")
    if decoded.original_encoding in ("windows-1252", "latin-1") and not partial:
        example = re.search(r"[\w ]{0,20}[^\0-\x7f]\S{0,20}|$", text)
        log.warning(
            f"A text file is not in Unicode, and is read as Western European, giving {example and example[0]!r}. "
            "If that is wrong, save it as UTF-8."
        )
    return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).replace("\xa0", " ")


def counted(number: float, noun: str) -> str:
    """Such as "1 run" and "3 runs"."""
    return f"{number:g} {noun}" if number == 1 else f"{number:g} {noun}s"
