"""Which channels are EEG, and which are triggers, counters, clocks or other sensors: by name and by content."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.signals.channels import name_list, plain_names

AUX = "aux "
"""Put before the name of a channel that its type or content shows to be no EEG."""
_OTHER_SIGNALS = re.compile(
    r"([hv]?eog|ecg|ekg|emg|resp|temp|spo2|sao2|ppg|gsr|accel|acc|gyro|aux|right aux|stim?|trig|trigger|status"
    r"|events?|markers?|counter|battery)(?![a-z])",
    re.IGNORECASE,
)
_TRIGGER = re.compile(
    r"(trig(ger)?s?|trg|stim?|stimulus|status|(hardware ?)?markers?|events?)"
    r"( ?(stream|channel|value|int|hardware))* ?\d*"
)
_DEVICE_DATA = re.compile(
    r"((lsl|unix|original|current) ?)?time ?(stamps?)?\b|(hardware ?)?marker|trigger|interpolat|validation|impedance"
    r"|(packet|package|sample|frame) ?(count|num|index|id\b)|counter|batt|rssi|[ce]q |(signal |contact )?quality"
    r"|(accel|gyro|magneto)|(acc|gyr|mag) ?[xyz]\b"
)
_ELECTRODE = re.compile(r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i)(z|\d\d?)\b", re.IGNORECASE)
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


class Roles(NamedTuple):
    """Each channel's position, by its plain name."""

    eeg: dict[str, int]
    others: dict[str, int]


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.casefold()).strip()


def is_trigger(name: str) -> bool:
    return _TRIGGER.fullmatch(_words(name.removeprefix(AUX))) is not None


def is_eeg(name: str) -> bool:
    """False for a name that declares another kind of signal, such as `EOG-left`, `Trigger` or `AccX`."""
    return not (_OTHER_SIGNALS.match(name.strip()) or _DEVICE_DATA.match(_words(name)) or is_trigger(name))


def split_channels(stated: Sequence[str], given: Sequence[str] | None) -> Roles:
    """The user may name all channels, or all EEG ones, with or without a device's own data among them."""
    names = list(stated)
    if given:
        everything = range(len(stated))
        choices = (
            everything,
            [index for index in everything if is_eeg(stated[index])],
            [index for index in everything if not _OTHER_SIGNALS.match(stated[index].strip())],
        )
        named = next((choice for choice in choices if len(choice) == len(given)), None)
        if named is None:
            raise BciStreamError(
                f"--channels gives {len(given)} names for {len(stated)} channels ({name_list(stated)}). Name them "
                "all, in order; to use only some, list those under [conditioning] channels in a config."
            )
        for index, name in zip(named, given, strict=True):
            names[index] = name
    # A signal of nothing but ECG, say, is still worth analysing.
    eeg = [index for index, name in enumerate(names) if is_eeg(name)] or list(range(len(names)))
    others = sorted(set(range(len(names))) - set(eeg))
    plain = plain_names([names[index] for index in eeg] + [names[index].removeprefix(AUX) for index in others])
    return Roles(dict(zip(plain, eeg, strict=False)), dict(zip(plain[len(eeg) :], others, strict=True)))


def other_content(samples: FloatArray, names: Sequence[str]) -> dict[int, str]:
    """By position, what each channel holds that plainly is no EEG, judged on half a second or more.

    A channel that is named like an electrode is believed. So is a flat one, which may be a loose electrode.
    """
    if len(samples) < 16:
        return {}
    values = np.nan_to_num(samples.astype(float))
    steps = np.diff(values, axis=0)
    spread, held = values.std(axis=0), np.mean(steps == 0, axis=0)
    usual_step = np.median(steps, axis=0)
    is_clock = ((steps.min(axis=0) >= 0) & (held < 0.95)) | (np.abs(values).min(axis=0) > 1e9)
    is_counter = (usual_step > 0) & (np.mean(np.abs(steps - usual_step) <= 0.05 * usual_step, axis=0) > 0.9)
    is_lively = (spread > 0) & (held < 0.5) & ~is_counter & ~is_clock
    if not is_lively.any():
        return {}
    level, typical = np.abs(values).max(axis=0), np.median(spread[is_lively])
    kinds = {
        "counts samples or time": is_counter | is_clock,
        # A railed electrode holds its value too, but at a far higher level.
        "holds its values, like a trigger or a slow sensor": (spread > 0) & (held > 0.7) & (level < 1e5),
        "is far weaker than the rest, like a motion sensor": (spread > 0) & (spread < typical / 50),
        "is constant, like a battery's charge": (spread == 0) & (level >= 1) & (level <= 100),
    }
    found: dict[int, str] = {}
    for kind, fits in kinds.items():
        for index in np.flatnonzero(fits).tolist():
            if not _ELECTRODE.match(names[index]):
                found.setdefault(index, kind)
    return found


def describe_others(found: dict[int, str], names: Sequence[str], owner: str) -> str:
    listed = "; ".join(f"{names[index]} {kind}" for index, kind in sorted(found.items()))
    return f"In {owner}, some channels are no EEG, and are left out of training: {listed}. --channels overrules that."
