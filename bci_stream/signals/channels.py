"""Matching channels by name, however a file or an amplifier spells them."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.signals.names import name_key

_ELECTRODE = r"(?:fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|ffc|fcc|ccp|cpp)(?:z|\d\d?h?)(?![a-z\d])"
_DECORATION = re.compile(
    rf"^EEG[\s.:_-]+(?=[a-z])|^(RAW|I?ED)_(?={_ELECTRODE})|(?<=\w)[\s_-]+REF$|[. \0]+$", re.IGNORECASE
)
_GRAZ_BIPOLAR = re.compile(r"^\+?(\w+)a-\1p$", re.IGNORECASE)
_REFERENCE = re.compile(r"(?<=\w)[\s_-]+(le|ar|avg|car|a1|a2|m1|m2)$")
# The 10-10 system changed these names of the 10-20 system.
_NEW_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def plain_name(name: str) -> str:
    """Strip what surrounds the electrode's name: `C3..`, `EEG:C3`, `RAW_C3`, `EEG C3-REF` and `+C3a-C3p` give C3."""
    return _GRAZ_BIPOLAR.sub(r"\1", _DECORATION.sub("", name.strip())) or name


def electrode_of(name: str) -> str | None:
    """Return the 10-5 electrode that a channel's name begins with, in lower case."""
    match = re.match(_ELECTRODE, plain_name(name).casefold())
    return match and match[0]


def plain_names(names: Sequence[str]) -> list[str]:
    """Return plain names, all distinct: a name that occurs again gets `#2`, `#3` and so on."""
    seen: Counter[str] = Counter()
    result = []
    for name in map(plain_name, names):
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return result


def numbered_names(n_channels: int) -> list[str]:
    return [f"ch{number + 1}" for number in range(n_channels)]


def channel_key(name: str) -> str:
    """Return what two spellings of one channel have in common. An electrode's old name counts as its new one."""
    ends = _REFERENCE.sub("", name_key(plain_name(name))).split("-")
    return "-".join(_NEW_NAMES.get(end, end) for end in ends)


def find_channels(wanted: Sequence[str], ch_names: Sequence[str], owner: str = "the signal") -> list[int]:
    """Return the position in `ch_names` of each wanted channel. An exact spelling wins over a loose one."""
    places: dict[str, list[int]] = {}
    for index, name in enumerate(ch_names):
        places.setdefault(channel_key(name), []).append(index)
    missing = [name for name in wanted if channel_key(name) not in places]
    if missing:
        has = "no channel names" if list(ch_names) == numbered_names(len(ch_names)) else f"only {name_list(ch_names)}"
        needed = f"Channels {name_list(missing)} are" if len(missing) > 1 else f"Channel {missing[0]} is"
        raise BciStreamError(
            f"{needed} needed, but {owner} has {has}. "
            "If its names are wrong or missing, give them all, in order, with --channels."
        )
    found = []
    for name in wanted:
        loose = places[channel_key(name)]
        alike = [index for index in loose if name_key(ch_names[index]) == name_key(name)]
        matches = [index for index in alike if ch_names[index] == name] or alike or loose
        if len(matches) > 1:
            raise BciStreamError(
                f"Channel {name} could be any of {name_list([ch_names[i] for i in matches])} in {owner}. "
                "Give the channels distinct names with --channels."
            )
        found.append(matches[0])
    return found


def name_list(names: Sequence[str], most: int = 12) -> str:
    """Return names for a message, cut short when there are many."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def in_named_order(samples: Any, ch_names: Sequence[str]) -> Any:
    """Return a table's columns of these channels, in their order. Samples without named columns stay as they are.

    Channels that are only numbered have no names to match.
    """
    columns = list(getattr(samples, "column_names", getattr(samples, "columns", ())))
    if not any(isinstance(column, str) for column in columns) or columns == list(ch_names):
        return samples
    if list(ch_names) == numbered_names(len(ch_names)) and not set(ch_names) & set(columns):
        return samples
    picks = find_channels(ch_names, list(map(str, columns)), "the table")
    return np.column_stack([np.asarray(samples[columns[pick]], float) for pick in picks])
