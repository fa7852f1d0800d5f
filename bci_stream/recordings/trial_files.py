"""A file per trial, with the class in its name or in its folder's."""

import hashlib
import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from bci_stream.errors import BciStreamError
from bci_stream.limits import is_same_rate
from bci_stream.recordings.agreement import common_channels, in_one_unit
from bci_stream.recordings.formats.by_name import FOLDER_SUFFIXES, is_companion
from bci_stream.recordings.formats.variables import class_names
from bci_stream.recordings.joining import concatenated
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.reading import read_with
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.cues import KNOWN_NAMES, RESTING, Vocabulary, class_order, marker_text
from bci_stream.signals.events import Event
from bci_stream.signals.names import Spellings

log = logging.getLogger(__name__)

_PERSON_WORDS = ("sub", "subj", "subject", "person", "participant", "patient", "user")
_PART = re.compile(r"\d+|[^\W\d_]+")


def read_trial_files(sources: Sequence[str], label_from: str, options: ReadOptions) -> Recording:
    """Read the files as one recording of stored trials."""
    trials = read_each_trial_file(sources, label_from, options)
    name = sources[0] if len(sources) == 1 else f"{sources[0]} and {len(sources) - 1} more"
    if (order := _numbered_order([_parts(Path(trial.name).stem) for trial in trials])) is None:
        # Trials that were sorted by class would mislead re-centring. Names hold the class, so samples set the order.
        order = sorted(range(len(trials)), key=lambda at: hashlib.blake2b(trials[at].data.tobytes()).digest())
        log.info("Their names do not give the order of recording, so they are shuffled.")
    return replace(concatenated([trials[at] for at in order]), name=name, numbers=trials[0].numbers)


def read_each_trial_file(sources: Sequence[str], label_from: str, options: ReadOptions) -> list[Recording]:
    """Read each file as a trial. `label_from` is "name" or "folder". A folder stands for the files in it."""
    if options.labels:
        raise BciStreamError("--label-from and --labels both give the classes. Leave one out.")
    paths = sorted({path for source in sources for path in _files(Path(source))})
    parts = [_parts(path.stem) for path in paths]
    vocabulary = Vocabulary(options.events)
    written = [path.absolute().parent.name for path in paths] if label_from == "folder" else _classes(parts, vocabulary)
    options = replace(options, numbered={})
    labels = list(map(Vocabulary(options.events, written).label, class_names(written, options)))
    labels = list(map(Spellings([*KNOWN_NAMES, *labels]), labels))
    with _each_warning_once(paths):
        trials = in_one_unit([read_with(path, replace(options, cue_time=None)) for path in paths])
        ch_names = common_channels(trials)
    trials = [_as_trial(one, label, ch_names, trials[0], options) for one, label in zip(trials, labels, strict=True)]

    counts = Counter(labels)
    spelled = {label: "" if text == label else f" (from {text})" for text, label in zip(written, labels, strict=True)}
    listed = ", ".join(f"{counts[label]} {label}{spelled[label]}" for label in class_order(counts))
    log.info(f"By their {label_from}s, the {len(paths)} files are {listed}.")
    return [replace(one, name=str(path), numbers=options.numbered) for one, path in zip(trials, paths, strict=True)]


def _files(source: Path) -> list[Path]:
    """Of a folder and those below it, the files with the commonest extension."""
    if not source.is_dir() or source.suffix.lower() in FOLDER_SUFFIXES:
        return [source]
    found = [path for path in source.rglob("*") if path.is_file() and not is_companion(path)]
    found = [path for path in found if not any(part.startswith(".") for part in path.relative_to(source).parts)]
    if not found:
        raise BciStreamError(f"The folder {source} holds no file.")
    suffix = Counter(path.suffix.lower() for path in sorted(found)).most_common(1)[0][0]
    if others := [path for path in found if path.suffix.lower() != suffix]:
        log.warning(f"In {source}, {len(others)} files such as {others[0].name} are no {suffix}, and are left out.")
    return [path for path in found if path.suffix.lower() == suffix]


def _parts(stem: str) -> list[str]:
    """The words and numbers of a name: `leftHand_07` gives left, hand and 07."""
    return _PART.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", marker_text(stem)).casefold())


def _classes(names: list[list[str]], vocabulary: Vocabulary) -> list[str]:
    """The one known cue in each name; else the words that not all share; else the number with the fewest values."""
    known = [
        {vocabulary.label(text) for text in texts if vocabulary.is_cue(text) or text in (*RESTING, "fists")}
        for texts in ([*filter(str.isalpha, name), *map("_".join, pairwise(name))] for name in names)
    ]
    if all(len(found) == 1 for found in known):
        return [found.pop() for found in known]
    shared = set.intersection(*map(set, names))
    varying = [tuple(part for part in name if part.isalpha() and part not in shared) for name in names]
    if _are_several_fields(varying):
        varying = [
            tuple(word for word in own if word not in _person(name)) for own, name in zip(varying, names, strict=True)
        ]
    if _are_several_fields(varying):
        raise BciStreamError(
            f"The files' names differ in several words, as in {'_'.join(names[0])}, and one may be a person's. "
            f"Say which are the classes, as in --events {varying[0][-1]}={varying[0][-1]}, or give "
            "--label-from folder."
        )
    words = list(map("_".join, varying))
    if all(words) and len(set(words)) <= max(len(names) / 2, 2):
        return words
    fields = sorted((field for field in _number_fields(names) if len(set(field)) > 1), key=lambda one: len(set(one)))
    mapped = [field for field in fields if all(vocabulary.is_cue(number) for number in field)]
    if not any(words) and (mapped or (len(fields) > 1 and len(set(fields[0])) < len(set(fields[1])))):
        return list(map(str, (mapped or fields)[0]))
    odd = next((name for name, found in zip(names, known, strict=True) if len(found) != 1), names[0])
    raise BciStreamError(
        f"The files' names do not show their classes, as in {'_'.join(odd)}. Name them like left_07.csv, say what "
        "their words mean with --events, or put each class in a folder and give --label-from folder."
    )


def _are_several_fields(varying: list[tuple[str, ...]]) -> bool:
    """Return whether each combination of words shares one with another, as those of people and their states do."""
    combinations = set(varying)
    counts = Counter(word for words in combinations for word in set(words))
    return all(len(words) > 1 and any(counts[word] > 1 for word in words) for words in combinations)


def _person(name: list[str]) -> set[str]:
    """Return the words that plainly name a person: such as `subjectb`, or the one that follows `subject`."""
    following = {second for first, second in pairwise(name) if first in _PERSON_WORDS}
    return following | {word for word in name if word.startswith(_PERSON_WORDS[1:])}


def _number_fields(names: list[list[str]]) -> list[tuple[int, ...]]:
    """Each name's first number, then each one's second, and so on. Empty unless all have equally many."""
    numbers = [[int(part) for part in name if part.isdecimal()] for name in names]
    return list(zip(*numbers, strict=True)) if len(set(map(len, numbers))) == 1 else []


def _numbered_order(names: list[list[str]]) -> list[int] | None:
    """The order of recording, if one number counts through the files of all classes."""
    counting = next((field for field in _number_fields(names) if len(set(field)) == len(names)), None)
    return sorted(range(len(names)), key=counting.__getitem__) if counting else None


def _as_trial(part: Recording, label: str, ch_names: list[str], first: Recording, options: ReadOptions) -> Recording:
    if not is_same_rate(first.sfreq, part.sfreq):
        raise BciStreamError(f"{part.name} has {part.sfreq:g} Hz, and {first.name} {first.sfreq:g} Hz. Give --sfreq.")
    if len(part.cues) > 1:
        raise BciStreamError(f"{part.name} has {len(part.cues)} cues, but with --label-from a file is one trial.")
    cue = part.cues[0].sample if part.cues and options.cue_time is None else round((options.cue_time or 0) * part.sfreq)
    if not 0 <= cue < part.n_samples:
        raise BciStreamError(f"The cue lies outside {part.name}, which lasts {part.n_samples / part.sfreq:g} s.")
    samples = part.data[:, find_channels(ch_names, part.ch_names, part.name)]
    events = [Event(cue, label, (part.n_samples - cue) / part.sfreq)]
    trial = Recording(samples, first.sfreq, ch_names, events, part.breaks, [label], losses=part.losses, has_roles=True)
    return replace(trial, unit_factor=part.unit_factor, has_chosen_classes=True)


@contextmanager
def _each_warning_once(paths: Sequence[Path]) -> Iterator[None]:
    """A thousand files of one kind would each give the same."""
    seen: Counter[tuple[str, int]] = Counter()

    def is_new(record: logging.LogRecord) -> bool:
        seen[record.pathname, record.lineno] += 1
        return seen[record.pathname, record.lineno] == 1

    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith("bci_stream.")]
    for name in names:
        logging.getLogger(name).addFilter(is_new)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(is_new)
    if n_more := seen.total() - len(seen):
        log.warning(f"The {len(paths)} files gave {n_more} more messages like those above.")
