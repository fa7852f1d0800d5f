"""Which channels are EEG, and which are triggers, counters, clocks or other sensors: by name and by content."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import BoolArray, FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.signals.channels import electrode_of, find_channels, name_list, plain_name, plain_names

AUX = "aux "
"""This is put before the name of a channel that its type or content shows to be no EEG."""
# What a channel may hold in place of EEG, in words that a user can be shown.
TRIGGER = "markers"
TIME = "time"
LABEL = "labels"
TRIAL = "the trial's number"
RUN = "the subject or run"
COUNTER = "a counter"
BODY = "another signal of the body"
EXTERNAL = "an external electrode"
CONSTANT = "is constant, like an input that is not used"
_RAILED = 1e5  # A railed electrode holds its value too, but at more than so many microvolts.
_MOSTLY = 0.95

_OTHER_SIGNALS = re.compile(
    r"([hv]?eog|ecg|ekg|emg|resp|temp|spo2|sao2|ppg|gsr|accel|acc|gyro|aux|right aux|stim?|trig|trigger|status"
    r"|events?|markers?|counter|battery)(?![a-z])",
    re.IGNORECASE,
)
_TRIGGER = re.compile(
    r"(trig(ger)?s?|trg|stim?|stimulus|status|(hardware ?)?markers?|events?|mrk|dtrig)"
    r"( ?(stream|channel|value|int|hardware|code))* ?\d*"
)
_NUMBERED = r"( ?(id|idx|index|no|nr|num|number|name|code|type|label|\d+))?$"
# Each pattern is matched at the start of a name's words, and the first that fits holds.
_KINDS = {
    TIME: r"((lsl|unix|original|current|or|elapsed|sample|system|relative|delta|date|epoch) ?)?times? ?(stamps?)?\d*\b"
    r"|.* (time|timestamp)s?$|elapsed|(t|ts|dt|date|secs?|seconds?|ms|millis(econds)?)$|t (s|ms|sec)$",
    LABEL: rf"((true|class|event|trial) ?)?(labels?|class(es)?|targets?|condition|direction|task|cue|annotations?)"
    rf"{_NUMBERED}|(trial|event) ?(type|name)$",
    TRIAL: rf"(trial|epoch){_NUMBERED}",
    RUN: rf"(subject|subj|participant|patient|user|session|run|block){_NUMBERED}",
    COUNTER: r"(packet|package|sample|frame) ?(count|num|index|id\b|no\b)|(i?ed )?counter"
    r"|(cnt|idx|index|id|row|samples?|number|seq)$|unnamed|index level",
    "motion": r"(i?ed )?(accel|gyro|magneto)|(acc|gyr|mag) ?[xyz]?\b|mot |quat|(roll|pitch|yaw)$",
    "the signal's quality": r"(raw ?)?[ce]q\b|.*quality|hsi |impedance|interpolat|valid|head ?band ?on|poor ?signal",
    "derived power": r"(.* )?(low|high|mid)?(delta|theta|alpha|beta|gamma)[\dlh]?\b|(pow|pm) |attention|meditation",
    "the device's own data": r"batt|bat$|rssi|sync\b|func (id|value)|(hardware ?)?marker|trigger|event|status\b"
    r"|sampling rate|(right )?aux(?![a-z])|(analog|digital) |other\b|erg\d|ana\d|photic",
    BODY: r"(.* )?([hvlr]?eog|ecg|ekg|emg)\d*\b|plet|eda\b|heart ?rate|[lr]oc\b",
    EXTERNAL: r"ex[gt]\d+$",
}
# Scripts rely on giving --channels a name for each column of a table but these.
_NEVER_NAMED = re.compile(
    r"|((lsl|unix)[ _]?)?(t|(date)?time([ _]?stamps?)?|seconds?)([\s_]*[(\[]?(s|secs?|ms)[)\]]?)?(:.*hz)?"
    r"|(markers?( channel)?|events?|labels?|class|cue|triggers?|stim|stimulus|annotations?)[ _]?\d*"
    r"|(sample[ _]?)?(index|number)|samples?|epoch|sampling rate|event (id|date|duration)|unnamed.*",
    re.IGNORECASE,
)


class Roles(NamedTuple):
    """Holds each channel's position, by its plain name."""

    eeg: dict[str, int]
    others: dict[str, int]

    def keeping(self, names: Sequence[str], owner: str) -> "Roles":
        """Return the roles in which just these channels are the EEG."""
        everything = list((self.eeg | self.others).items())
        kept = dict(everything[at] for at in find_channels(names, [name for name, _ in everything], owner))
        return Roles(kept, {name: position for name, position in everything if name not in kept})


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", plain_name(name).casefold()).strip()


def is_trigger(name: str) -> bool:
    return _TRIGGER.fullmatch(_words(name.removeprefix(AUX))) is not None


def other_kind(name: str) -> str | None:
    """Return what a channel holds if its name declares it to be no EEG, as `EOG-left`, `Trigger` and `AccX` do."""
    if is_trigger(name):
        return TRIGGER
    kind = next((kind for kind, pattern in _KINDS.items() if re.match(pattern, _words(name))), None)
    return kind or (BODY if _OTHER_SIGNALS.match(name.strip()) else None)


def is_eeg(name: str) -> bool:
    return other_kind(name) is None


def signal_among(kinds: Sequence[str | None]) -> list[int]:
    """Return the positions of the EEG. A recording of nothing but ECG, say, is still worth analysing."""
    tiers = ([index for index, kind in enumerate(kinds) if kind == wanted] for wanted in (None, EXTERNAL, BODY))
    return next(filter(None, tiers), [])


def named_by_user(stated: Sequence[str], given: Sequence[str], *first_choices: Sequence[int]) -> dict[int, str]:
    """Return the user's names by position.

    They may be for all channels, or for the EEG, with or without a device's data.
    """
    everything = range(len(stated))
    unmarked = [index for index in everything if not _OTHER_SIGNALS.match(stated[index].strip())]
    choices = [*first_choices, everything, [index for index in everything if is_eeg(stated[index])], unmarked]
    choices += [[index for index in some if not _NEVER_NAMED.fullmatch(stated[index])] for some in choices[-3::2]]
    named = next((choice for choice in choices if len(choice) == len(given)), None)
    if named is None:
        raise BciStreamError(
            f"--channels gives {len(given)} names for {len(stated)} channels ({name_list(stated)}). Name them all, in "
            "order. To use only some, list those with --keep for a file, or under [conditioning] channels in a config."
        )
    return dict(zip(named, given, strict=True))


def split_channels(stated: Sequence[str], given: Sequence[str] | None) -> Roles:
    renamed = named_by_user(stated, given) if given else {}
    names = [renamed.get(index, name) for index, name in enumerate(stated)]
    eeg = signal_among(list(map(other_kind, names))) or list(range(len(names)))
    others = sorted(set(range(len(names))) - set(eeg))
    plain = plain_names([names[index] for index in eeg] + [names[index].removeprefix(AUX) for index in others])
    return Roles(dict(zip(plain, eeg, strict=False)), dict(zip(plain[len(eeg) :], others, strict=True)))


def counts_up(samples: FloatArray) -> BoolArray:
    """Return which channels rise by an even step, as a counter does even if it wraps around."""
    steps = np.diff(np.nan_to_num(samples.astype(float)), axis=0)
    usual = np.median(steps, axis=0)
    return np.asarray((usual > 0) & (np.mean(np.abs(steps - usual) <= 0.05 * usual, axis=0) > 0.9))


def other_content(
    samples: FloatArray, names: Sequence[str], overview: Callable[[], FloatArray] | None = None
) -> dict[int, str]:
    """Return what each channel holds that plainly is no EEG, by position. That is judged on half a second or more.

    A channel that is named like an electrode is believed. So is a railed one, which is a loose electrode. `overview`
    gives rows from all over a stored signal, which show whether a channel is constant or was only flat for a while.
    """
    if len(samples) < 16:
        return {}
    values = np.nan_to_num(samples.astype(float))
    steps = np.diff(values, axis=0)
    spread = values.std(axis=0)
    held = np.mean(steps == 0, axis=0)
    is_clock = ((steps.min(axis=0) >= 0) & (held < 0.95)) | (np.abs(values).min(axis=0) > 1e9)
    is_counter = counts_up(values)
    is_lively = (spread > 0) & (held < 0.5) & ~is_counter & ~is_clock
    if not is_lively.any():
        return {}
    level = np.abs(values).max(axis=0)
    typical = np.median(spread[is_lively])
    is_unrailed = level < _RAILED
    is_constant = (spread == 0) & np.isfinite(samples[0])
    if overview and is_constant.any():
        is_constant &= np.mean(overview() == samples[0], axis=0) > _MOSTLY
    kinds = {
        "counts samples or time": is_counter | is_clock,
        "holds its values, like a trigger or a slow sensor": (spread > 0) & (held > 0.7) & is_unrailed,
        "is far weaker than the rest, like a motion sensor": (spread > 0) & (spread < typical / 50),
        CONSTANT: is_constant & is_unrailed,
    }
    found: dict[int, str] = {}
    for kind, fits in kinds.items():
        for index in np.flatnonzero(fits).tolist():
            if not electrode_of(names[index]):
                found.setdefault(index, kind)
    return found


def describe_others(found: dict[int, str], names: Sequence[str], owner: str) -> str:
    listed = "; ".join(f"{names[index]} {kind}" for index, kind in sorted(found.items()))
    return f"In {owner}, some channels are no EEG, and are left out of training: {listed}. --channels overrules that."
