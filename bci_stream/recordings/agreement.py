"""Making class numbers, units and channels mean the same in several recordings, whatever their order."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_stream.errors import BciStreamError
from bci_stream.limits import is_same_rate
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import channel_key, name_list, numbered_names
from bci_stream.signals.cues import KNOWN_NAMES
from bci_stream.signals.names import Spellings
from bci_stream.signals.units import USUAL_STEP, change_of_unit, step_size

log = logging.getLogger(__name__)


def in_agreement(recordings: Sequence[Recording]) -> list[Recording]:
    """With the same classes and the same unit. Doing it twice changes nothing."""
    cued = {cue.label for recording in recordings for cue in recording.cues}
    recordings = [recording.numbered_like(cued) for recording in recordings]
    labels = sorted({label for recording in recordings for label in recording.classes})
    classes = sorted(set(map(Spellings([*KNOWN_NAMES, *labels]), labels)))
    alike = [recording.with_classes(classes) for recording in recordings]
    return in_one_unit(alike) if len(alike) > 1 else alike


def in_one_unit(recordings: Sequence[Recording]) -> list[Recording]:
    """That of the recording whose size is most like EEG in microvolts."""
    sizes = [step_size(recording.excerpt()) for recording in recordings]
    usual = min(filter(None, sizes), key=lambda size: abs(math.log(size / USUAL_STEP)), default=0.0)
    if usual:  # The median of its like, so that the extremes of many files do not decide.
        usual = float(np.median([size for size in sizes if usual / 30 < size < usual * 30]))
    return [
        recording.scaled(change_of_unit(size, usual, recording.name, "the other recordings"))
        for recording, size in zip(recordings, sizes, strict=True)
    ]


def common_channels(recordings: Sequence[Recording]) -> list[str]:
    """The first one's channels that all have. If they have too little in common, names must be wrong."""
    keys = [set(map(channel_key, recording.ch_names)) for recording in recordings]
    common = set.intersection(*keys)
    spelled = {channel_key(name): name for recording in recordings for name in recording.ch_names}
    if len(common) == len(spelled):
        return list(recordings[0].ch_names)
    poorest = recordings[int(np.argmin(list(map(len, keys))))]
    lacking = name_list([name for key, name in spelled.items() if key not in common])
    are_numbered = all(list(one.ch_names) == numbered_names(len(one.ch_names)) for one in recordings)
    # Numbers name the same electrodes only among equally many, of which a dead one may have been set aside.
    is_set_aside = spelled.keys() - common <= set(map(channel_key, poorest.left_out))
    if (are_numbered and not is_set_aside) or len(common) < min(map(len, keys)) / 2:
        raise BciStreamError(
            f"The recordings differ in their channels: not all have {lacking}, and {poorest.name} has "
            f"{name_list(poorest.ch_names)}. If names are wrong or missing, give them all, in order, with --channels. "
            "To use only some channels, list them with --keep."
        )
    log.warning(f"Channel {lacking} is not in every recording (see {poorest.name}), and is left out of all.")
    return [name for name in recordings[0].ch_names if channel_key(name) in common]


def spelled_alike(recordings: Sequence[Recording]) -> list[Recording]:
    """Return the recordings with each channel named as the first that has it names it."""
    spellings: dict[str, str] = {}
    alike = []
    for recording in recordings:
        names = [spellings.setdefault(channel_key(name), name) for name in recording.ch_names]
        alike.append(replace(recording, ch_names=names) if len(set(names)) == len(names) else recording)
    return alike


def common_rate(recordings: Sequence[Recording], test: Sequence[Recording] = ()) -> float:
    """Return the lowest rate, at which all recordings hold the same frequencies. Those in `test` have no say."""
    first = recordings[0].sfreq
    lowest = min(one.sfreq for one in recordings)
    sfreq = first if is_same_rate(first, lowest) else lowest
    if any(not is_same_rate(sfreq, one.sfreq) for one in (*recordings, *test)):
        log.warning(f"The recordings differ in their sampling rates, and are all resampled to {sfreq:g} Hz.")
    return sfreq
