"""Matching channels by name, however a file or an amplifier spells them."""

import re
from collections import Counter
from collections.abc import Sequence

from bci_stream.errors import BciStreamError

_DECORATION = re.compile(r"^EEG[\s:_-]+(?=[a-z])|(?<=\w)[\s_-]+REF$|[. ]+$", re.IGNORECASE)
_GRAZ_BIPOLAR = re.compile(r"^\+?(\w+)a-\1p$", re.IGNORECASE)
_REFERENCE = re.compile(r"(?<=\w)[\s_-]+(le|ar|avg|car|a1|a2|m1|m2)$")
_NOT_EEG = re.compile(
    r"([hv]?eog|ecg|ekg|emg|resp|temp|spo2|sao2|ppg|gsr|accel|acc|gyro|aux|right aux|stim?|trig|trigger|status"
    r"|events?|markers?|counter|battery)(?![a-z])",
    re.IGNORECASE,
)
# What a table's columns hold, by their whole names in lower case.
TIME_NAME = re.compile(
    r"((lsl|unix)[ _]?)?(t|(date)?time([ _]?stamps?)?|seconds?)([\s_]*[(\[]?(?P<unit>s|secs?|ms)[)\]]?)?(:.*hz)?"
)
MARKER_NAME = re.compile(
    r"(markers?( channel)?|events?|labels?|class|cue|triggers?|stim|stimulus|annotations?)[ _]?\d*"
)
BOOKKEEPING_NAME = re.compile(
    r"|(sample[ _]?)?(index|number)|samples?|epoch|sampling rate|event (id|date|duration)|unnamed.*"
)


def is_eeg(name: str) -> bool:
    """False for a name that declares another kind of signal, such as `EOG-left` or `Trigger`."""
    return not _NOT_EEG.match(name.strip())


def plain_name(name: str) -> str:
    """Strip what surrounds the electrode's name: `C3..`, `EEG:C3`, `EEG C3-REF` and `+C3a-C3p` give C3."""
    return _GRAZ_BIPOLAR.sub(r"\1", _DECORATION.sub("", name.strip())) or name


def plain_names(names: Sequence[str]) -> list[str]:
    """Plain names, all distinct: a name that occurs again gets `#2`, `#3` and so on."""
    seen: Counter[str] = Counter()
    result = []
    for name in map(plain_name, names):
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return result


def eeg_channels(stated: Sequence[str], given: Sequence[str] | None) -> tuple[list[int], list[str]]:
    """The positions and plain names of the EEG channels. The user may name all channels, or all EEG ones."""
    named = dict(enumerate(given or stated))
    if len(named) != len(stated):
        eeg = [index for index, name in enumerate(stated) if is_eeg(name)]
        if len(named) != len(eeg):
            raise BciStreamError(
                f"--channels gives {len(named)} names for {len(stated)} channels ({name_list(stated)}). Name them "
                "all, in order; to use only some, list those under [conditioning] channels in a config."
            )
        named = dict(zip(eeg, named.values(), strict=True))
    # A signal of nothing but ECG, say, is still worth analysing.
    kept = {index: name for index, name in named.items() if is_eeg(name)} or named
    return list(kept), plain_names(list(kept.values()))


def numbered_names(n_channels: int) -> list[str]:
    return [f"ch{number + 1}" for number in range(n_channels)]


def channel_key(name: str) -> str:
    """What two spellings of one channel have in common."""
    return _REFERENCE.sub("", plain_name(name).casefold())


def find_channels(wanted: Sequence[str], ch_names: Sequence[str], owner: str = "the signal") -> list[int]:
    """The position in `ch_names` of each wanted channel. An exact spelling wins over a loose one."""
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
        matches = [index for index in loose if ch_names[index] == name] or loose
        if len(matches) > 1:
            raise BciStreamError(
                f"Channel {name} could be any of {name_list([ch_names[i] for i in matches])} in {owner}. "
                "Give the channels distinct names with --channels."
            )
        found.append(matches[0])
    return found


def name_list(names: Sequence[str], most: int = 12) -> str:
    """Names for a message, cut short when there are many."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
