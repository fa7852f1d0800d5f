"""Giving a recording the labels from another file: for its cues, for its samples, or at times of their own."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.recordings.cueing import LONGEST_IMAGERY
from bci_stream.recordings.failures import reading
from bci_stream.recordings.formats import edf
from bci_stream.recordings.formats.columns.cues import Cues, classes_among, label_cues, named_runs, runs_of
from bci_stream.recordings.formats.label_files import LabelFile, read_labels
from bci_stream.recordings.formats.variables import class_names, names_of
from bci_stream.recordings.interpreting import with_cues
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.times import Annotation, SampleTimes
from bci_stream.signals.cues import CLASSES, KNOWN_NAMES, UNKNOWN, Vocabulary, class_order, marks_bad
from bci_stream.signals.events import LONGEST_PULSE, Event
from bci_stream.signals.names import Spellings

log = logging.getLogger(__name__)

_CONVINCING = 16  # So many labels cannot agree with the cues by accident.
_STAGE = 30.0  # Sleep is scored in epochs of so many seconds.
_MOST_UNSCORED = 0.1  # This share of a night may have no stages, where the labels are plainly those of sleep.
_DAY = 86_400


class _Clock(NamedTuple):
    """Holds a signal's times, and when on them it begins and ends."""

    times: SampleTimes
    begin: float
    end: float


def with_true_labels(recording: Recording, options: ReadOptions) -> Recording:
    assert options.labels is not None
    path = Path(options.labels)
    if path.suffix.lower() in (".edf", ".bdf"):
        clock = _clock_of(recording, path)
        events = _placed(recording, clock, _edf_annotations(recording, clock, path), path)
        return _with_more(recording, Cues(events), options)
    file = read_labels(path)
    n_labels = len(file.labels)
    cued = [cue.label for cue in recording.cues]
    is_one_per_cue = n_labels in (len(cued), cued.count(UNKNOWN))
    if file.onsets is not None and not is_one_per_cue:
        return _with_more(recording, _timed_cues(recording, file, path, options), options)
    n_per_sample = round(n_labels / recording.n_samples)
    if not is_one_per_cue and abs(n_labels - n_per_sample * recording.n_samples) < n_per_sample:
        return _with_more(recording, _sampled_cues(recording, file, n_per_sample, options), options)
    if not cued:
        clock = _clock_of(recording, path)
        events = _placed(recording, clock, _stages(recording, clock, file, path), path)
        return _with_more(recording, Cues(events), options)
    return _with_cues_labelled(recording, file, options)


def _stated(recording: Recording) -> Sequence[str]:
    """Return the classes that the recording's own file names. The usual four are only our guess."""
    return () if recording.numbering is CLASSES else recording.numbering


def _with_more(recording: Recording, more: Cues, options: ReadOptions) -> Recording:
    """Add markers, as the file's own were read. A cue of theirs takes the place of one that the recording has there."""
    added = with_cues(
        replace(recording, events=more.events, classes=[*recording.classes, *more.classes]), options.events
    )
    taken = np.array([-np.inf, *(cue.sample for cue in added.cues), np.inf])
    reach = LONGEST_PULSE * recording.sfreq
    cues = recording.cues
    replaced = {cue for cue in cues if taken[np.searchsorted(taken, cue.sample - reach)] <= cue.sample + reach}
    own = [event for event in recording.events if event not in replaced]
    return replace(added, events=list(dict.fromkeys([*own, *added.events])))


def _sampled_cues(recording: Recording, file: LabelFile, n_per_sample: int, options: ReadOptions) -> Cues:
    """Read a label for each sample as a column of the signal's table would be read."""
    runs = runs_of(file.labels[::n_per_sample])
    runs = [run._replace(text="") if run.text.casefold() == "nan" else run for run in runs]
    runs = named_runs(runs, options, file.stated or _stated(recording))
    return label_cues(runs, str(options.labels), recording.sfreq, options, recording.cuts)


def _stages(recording: Recording, clock: _Clock, file: LabelFile, path: Path) -> list[Annotation]:
    """Return labels that cover the whole recording as a stage for each 30 s."""
    n_stages = (clock.end - clock.begin) / _STAGE
    if abs(len(file.labels) - n_stages) >= max(1, _MOST_UNSCORED * n_stages * file.holds_stages):
        raise BciStreamError(
            f"It has no cues, and the {len(file.labels)} labels in {path} fit neither its {recording.n_samples} "
            f'samples nor its {n_stages:.0f} epochs of 30 s. Give the labels a column "onset" of seconds, or name the '
            "markers that are its cues with --events."
        )
    log.info(f"The labels in {path} are taken as a stage for each 30 s.")
    labels = names_of(file.labels)
    return [
        Annotation(clock.begin + _STAGE * at, _STAGE, text) for at, text in enumerate(labels) if text.lower() != "nan"
    ]


def _timed_cues(recording: Recording, file: LabelFile, path: Path, options: ReadOptions) -> Cues:
    """Place a table's events. Stages, and labels that follow each other closely, last until the next."""
    assert file.onsets is not None
    if file.counts_samples:
        unit = 1 / recording.sfreq
        onsets = file.onsets * unit
        recording = replace(recording, breaks=[], times=SampleTimes.of_each(np.zeros(1)))
        clock = _clock_of(recording, path)
    else:
        clock = _clock_of(recording, path)
        onsets, unit = _on_own_clock(recording, clock, file)
    order = np.argsort(onsets, kind="stable")
    onsets = onsets[order]
    labels = file.labels[order]
    steps = np.diff(onsets)
    step = float(np.median(steps)) if len(steps) else _STAGE
    is_dense = step < LONGEST_PULSE and np.mean(labels[1:] == labels[:-1]) > 0.9 and file.role != "marker"
    is_lasting = is_dense or file.holds_stages or (step == _STAGE and not any(map(Vocabulary().is_cue, set(labels))))
    durations = np.append(steps, step) * is_lasting if file.durations is None else file.durations[order] * unit
    if is_dense:
        firsts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
        onsets, durations, labels = onsets[firsts], np.add.reduceat(durations, firsts), labels[firsts]
    are_numbered = file.role == "label" and not is_lasting
    texts = class_names(labels, options, _stated(recording)) if are_numbered else names_of(labels)
    annotations = [one for one in map(Annotation, onsets.tolist(), durations.tolist(), texts) if one.text]
    events = _placed(recording, clock, annotations, path)
    # Numbered markers need --events, as the recording's own do. Training chooses among states by itself.
    is_brief = np.median(durations) < LONGEST_IMAGERY and not all(map(str.isdecimal, texts))
    named = [event.label for event in events if not marks_bad(event.label)]
    are_classes = not file.holds_stages and (file.role == "label" or is_brief)
    return Cues(events, classes_among(named, str(path), options) if are_classes else ())


def _on_own_clock(recording: Recording, clock: _Clock, file: LabelFile) -> tuple[FloatArray, float]:
    """Return the onsets on the signal's clock, and their unit. They count in whichever way puts most within the signal.

    That is on the clock of the signal's own stamps, from its first sample, as dates, or as times of day.
    """
    assert file.onsets is not None
    own_unit = file.unit or clock.times.unit
    unit = file.unit or 1.0
    seconds = file.onsets * unit
    ways = [(file.onsets * own_unit, own_unit), (clock.begin + seconds, unit)]
    ways = ways[::-1] if file.counts_from_start else ways
    if recording.start:
        wall_clock = (recording.start.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()
        ways += [(clock.begin + seconds - first, unit) for first in (recording.start.timestamp(), wall_clock)]
        if seconds.max() < _DAY and file.unit:
            ways.append((clock.begin + (seconds - wall_clock) % _DAY, unit))
    return max(ways, key=lambda way: np.count_nonzero((way[0] >= clock.begin) & (way[0] < clock.end)))


def _edf_annotations(recording: Recording, clock: _Clock, path: Path) -> list[Annotation]:
    """Return the annotations on the signal's clock, by the two files' start times if both state one."""
    with reading(path):
        layout = edf.checked_layout(path)
        _, annotations = edf.read_annotations(path, layout)
    if not annotations:
        raise BciStreamError(f"{path} holds no annotation, and so no labels.")
    delay = 0.0
    if layout.start and recording.start:
        delay = (layout.start - recording.start.replace(tzinfo=layout.start.tzinfo)).total_seconds()
        # Where a date has been taken out or changed for privacy, the time of day still holds.
        nearest = (delay + _DAY / 2) % _DAY - _DAY / 2
        if abs(nearest) < 1 or edf.NO_DATE.date() in (layout.start.date(), recording.start.date()):
            delay = nearest
        if not any(-one.duration <= delay + one.onset < clock.end - clock.begin for one in annotations):
            raise BciStreamError(
                f"It starts at {recording.start:%Y-%m-%d %X}, and {path} at {layout.start:%Y-%m-%d %X}, so no "
                "annotation falls within it. Do they belong to this recording?"
            )
        if abs(delay) >= 1:
            log.info(
                f"{path} starts {abs(delay):g} s {'after' if delay > 0 else 'before'} the signal, and is placed so."
            )
    return [one._replace(onset=clock.begin + delay + one.onset) for one in annotations]


def _clock_of(recording: Recording, path: Path) -> _Clock:
    times = _times_of(recording, path)
    begins, ends = times.of_breaks(recording.breaks, recording.n_samples, recording.sfreq)
    return _Clock(times, begins[0], ends[-1])


def _times_of(recording: Recording, path: Path) -> SampleTimes:
    """Return the signal's clock. Without one of its own, time goes by its samples, with those that were lost."""
    if recording.times and np.isin(recording.cuts, recording.times.samples).all():
        return recording.times
    # A span that was skipped is there as missing values, so time runs on through it.
    if any(np.isfinite(recording.read(at - 1, at)).any() for at in recording.cuts):
        raise BciStreamError(
            f"It has pauses of unknown length, or stored trials, so the times in {path} cannot be placed in it. "
            'Give a table with the columns "sample" and "label".'
        )
    samples = np.array([0, *(loss.sample for loss in recording.losses)])
    n_missing = np.cumsum([0, *(loss.n_missing for loss in recording.losses)])
    return SampleTimes(samples, (samples + n_missing) / recording.sfreq)


def _placed(recording: Recording, clock: _Clock, annotations: Sequence[Annotation], path: Path) -> list[Event]:
    outside = [
        one for one in annotations if not clock.begin - one.duration - 1 / recording.sfreq < one.onset < clock.end
    ]
    if len(outside) == len(annotations):
        raise BciStreamError(
            f"None of the times in {path} lies within its {clock.end - clock.begin:.0f} s. They must count seconds "
            'from its first sample, or be on the clock of its own time column. Head another unit as in "onset (ms)" or '
            '"sample".'
        )
    if outside:
        log.warning(f"{len(outside)} of the {len(annotations)} annotations in {path} lie outside {recording.name}.")
    return clock.times.place(annotations, recording.breaks, recording.n_samples, recording.sfreq)


def _with_cues_labelled(recording: Recording, file: LabelFile, options: ReadOptions) -> Recording:
    names = class_names(file.labels, options, file.stated or _stated(recording))
    vocabulary = Vocabulary(options.events, names)
    labels = [vocabulary.label(name) for name in names]
    labels = list(map(Spellings([*KNOWN_NAMES, *recording.classes, *labels]), labels))
    cues = recording.cues
    covered = _covered_cues([cue.label for cue in cues], labels, str(options.labels))
    given = {number: label for number, label in zip(covered, labels, strict=True) if label != UNKNOWN}
    relabelled = {id(cues[number]): label for number, label in given.items()}
    withheld = [number for number in given if cues[number].label == UNKNOWN]
    return replace(
        recording,
        events=[replace(event, label=relabelled.get(id(event), event.label)) for event in recording.events],
        classes=class_order({*recording.classes, *given.values()}),
        test_trials=frozenset(withheld or (given if len(given) < len(cues) else ())),
    )


def _covered_cues(cues: Sequence[str], labels: Sequence[str], origin: str) -> Sequence[int]:
    """Labels are for all the cues, for the last ones (if the known labels bear that out) or for the unknown."""
    unknown = [number for number, cue in enumerate(cues) if cue == UNKNOWN]
    if len(labels) <= len(cues):
        last = range(len(cues) - len(labels), len(cues))
        known = [(n, label) for n, label in zip(last, labels, strict=True) if UNKNOWN not in (cues[n], label)]
        clashes = [(number, label) for number, label in known if cues[number] != label]
        if not clashes and (len(labels) == len(cues) or len(known) >= _CONVINCING):
            return last
        mostly_agree = len(known) >= _CONVINCING and len(clashes) < len(known) / 10
        if len(labels) == len(cues) or mostly_agree:
            number, label = clashes[0]
            raise BciStreamError(
                f"{origin} contradicts {len(clashes)} of its cues: trial {number} is cued {cues[number]} "
                f"and labelled {label}. Do the labels belong to this recording?"
            )
    if len(labels) != len(unknown):
        raise BciStreamError(
            f"{origin} holds {len(labels)} labels, which fits neither its {len(cues)} cues nor the "
            f"{len(unknown)} without a label. Do the labels belong to this recording?"
        )
    return unknown
