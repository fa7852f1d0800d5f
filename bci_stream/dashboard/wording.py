"""Messages as a window shows them. Many are written for the command line too, and name its options."""

import re

_FIELDS = {
    "--channels": "Channels",
    "--port": "Port",
    "--events": "Markers",
    "--markers": "Marker streams",
    "--send": "Send to",
}
_SENTENCE = re.compile(r"(?<=[.?]) +")
_OPTION = re.compile(r"(?<![\w-])--[a-z]")


def for_window(text: str, has_fields: bool = False) -> str:
    """Options become the fields of `start`, if the window has those. Other advice that needs an option is left out."""
    text = re.sub(r"Train with --switch (\w+)\.", r"Choose the switch for \1 as the task.", text)
    for option, field in _FIELDS.items() if has_fields else ():
        text = text.replace(option, f"the field {field}")
    first, *others = _SENTENCE.split(text)
    text = " ".join([re.sub(r"(?<![\w-])--(?=[a-z])", "", first), *(one for one in others if not _OPTION.search(one))])
    return re.sub(r"(^|\. )the field", r"\1The field", text)
