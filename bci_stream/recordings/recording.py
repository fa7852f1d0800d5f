"""A stored signal with its events."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np

from bci_stream.arrays import Float32Array, FloatArray
from bci_stream.errors import BciStreamError
from bci_stream.limits import check_layout
from bci_stream.recordings import cueing
from bci_stream.recordings.lazy import LazySamples
from bci_stream.recordings.times import SampleTimes
from bci_stream.signals.channels import channel_key, in_named_order
from bci_stream.signals.cues import BREAK, CLASSES, FILLERS, UNKNOWN, class_order
from bci_stream.signals.events import AnyEvent, Event, Loss
from bci_stream.signals.names import Spellings
from bci_stream.signals.trials import EventKind, EventQueue, Trial, TrialTracker, kind_of
from bci_stream.signals.units import is_flat

log = logging.getLogger(__name__)

_BLOCK_VALUES = 2**18
_AMPLITUDE_SAMPLES = 4096
_OVERVIEW_STRETCHES = 32
_OVERVIEW_SAMPLES = 16
# Imported on first use, since MNE is slow to import.
_MNE_OBJECTS = "bci_stream.recordings.mne_objects"


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """A stored signal with its events. Get one from `read_recording` or `Recording.from_mne`, or make one of an array.

    Attributes:
        samples: Microvolts, `(n_samples, n_channels)`. Those of a file may be read only when they are needed.
        sfreq: The rate, in Hz.
        ch_names: A name for each channel.
        events: Its annotations and markers. One that is labelled with one of `classes`, or "unknown", is a cue.
        breaks: The samples that do not follow on from the one before, as between stored trials.
        classes: The labels that are cues.
        name: What messages call it.
        test_trials: The numbers of the trials whose labels came from a competition's separate file.
        numbering: The classes that 1, 2, ... stand for in such a file.
        losses: The breaks of known length, each with `sample` and `n_missing`. They do not end a trial.
        left_out: What each channel or column holds that is not among `ch_names`.
        bads: The channels that someone has marked as bad. They are among `ch_names` all the same.
        start: When its first sample was taken, if the file says so.

    Raises:
        BciStreamError: If the names do not fit the samples' shape, or the rate or the number of channels is beyond the
            limits.
    """

    samples: FloatArray | LazySamples
    sfreq: float
    ch_names: Sequence[str]
    events: Sequence[Event] = ()
    breaks: Sequence[int] = ()
    classes: Sequence[str] = CLASSES
    name: str = "recording"
    test_trials: frozenset[int] = frozenset()
    numbering: Sequence[str] = CLASSES
    losses: Sequence[Loss] = ()
    others: "Recording | None" = None
    """The channels that are no EEG. A model that was trained on one of them still gets it."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    has_roles: bool = False
    """Whether the channels have been named, and the EEG told from the others."""
    numbers: Mapping[str, str] = field(default_factory=dict)
    """The stored labels that were numbers, with the classes that they have been taken for."""
    bads: Sequence[str] = ()
    start: datetime | None = None
    times: SampleTimes | None = None
    """When its samples were taken, where the file has a clock that also runs through pauses."""
    has_unit: bool = False
    """Whether its format or its layout rules out that its numbers are millivolts."""
    unit_factor: float = 1.0
    """The factor that its numbers have been multiplied by, because their size was not that of microvolts."""
    has_chosen_classes: bool = False
    """Whether the user has said which markers are cues, so that no others may be taken for classes."""

    def __post_init__(self) -> None:
        if not isinstance(self.samples, LazySamples):
            object.__setattr__(self, "samples", np.asanyarray(in_named_order(self.samples, self.ch_names)))
        shape = self.samples.shape
        if len(shape) != 2 or shape[1] != len(self.ch_names):
            raise BciStreamError(f"{len(self.ch_names)} channel names do not fit samples of shape {shape}.")
        check_layout(self.sfreq, shape[1])
        inside = (event for event in self.events if 0 <= event.sample < shape[0])
        object.__setattr__(self, "events", sorted(inside, key=lambda event: event.sample))
        object.__setattr__(self, "breaks", sorted({int(at) for at in self.breaks if 0 < at < shape[0]}))
        object.__setattr__(self, "losses", sorted(Loss(*loss) for loss in self.losses if 0 < loss[0] < shape[0]))
        object.__setattr__(self, "ch_names", list(self.ch_names))
        object.__setattr__(self, "sfreq", float(self.sfreq))

    def __repr__(self) -> str:
        size = f"{len(self.ch_names)} channels, {self.n_samples} samples at {self.sfreq:g} Hz"
        return f"<Recording {self.name}: {size}, {len(self.cues)} cues>"

    @property
    def n_samples(self) -> int:
        """The length of the signal."""
        return int(self.samples.shape[0])

    @property
    def data(self) -> Float32Array:
        """The whole signal in microvolts, `(n_samples, n_channels)` as float32. For a long file, prefer `read`."""
        return self.read(0, self.n_samples)

    def read(self, start: int, stop: int) -> Float32Array:
        """Read a stretch of the signal.

        Args:
            start: The index of its first sample.
            stop: The index after its last. It may lie beyond the end.

        Returns:
            Microvolts, `(n_samples, n_channels)` as float32.
        """
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(self.samples[start:stop], np.float32)

    def blocks(self, most: int = 2**14) -> Iterator[tuple[bool, Float32Array]]:
        """The signal in pieces of at most `most` samples, each with whether a break comes before it."""
        size = min(most, _BLOCK_VALUES // len(self.ch_names))
        for start, stop in pairwise([0, *self.breaks, self.n_samples]):
            for first in range(start, stop, size):
                yield first == start > 0, self.read(first, min(first + size, stop))

    def epochs(self, length: int) -> Iterator[Float32Array]:
        """Consecutive stretches of this length that span no break, some at a time: (n, length, n_channels)."""
        size = length * max(1, _BLOCK_VALUES // (length * len(self.ch_names)))
        for start, stop in pairwise([0, *self.breaks, self.n_samples]):
            stop -= (stop - start) % length
            for first in range(start, stop, size):
                yield self.read(first, min(first + size, stop)).reshape(-1, length, len(self.ch_names))

    @property
    def cuts(self) -> list[int]:
        """The breaks across which time is unknown, such as those between stored trials."""
        return sorted(set(self.breaks) - {loss.sample for loss in self.losses})

    @property
    def cues(self) -> list[Event]:
        """The events that open a trial, in the order of time."""
        return [event for event in self.events if event.label in self.classes or event.label == UNKNOWN]

    @property
    def own_classes(self) -> tuple[str, ...]:
        """The classes of its cues that another reader would not know for classes."""
        return class_order({cue.label for cue in self.cues} - {*CLASSES, UNKNOWN})

    def with_classes(self, classes: Sequence[str]) -> "Recording":
        """Return the recording with these labels as cues too. Its own are then spelled as these are."""
        own = self.numbered_like(classes)
        spell = Spellings(classes)
        labels = {label: label if label in classes else spell(label) for label in {e.label for e in own.events}}
        new = {label for label in labels if label in spell and label not in own.classes}
        events = [replace(event, label=labels[event.label]) for event in cueing.without_pulses(own.events, new)]
        events = cueing.without_repeats(events, {labels[label] for label in new}, own.cuts, own.sfreq)
        return replace(own, events=events, classes=class_order([*map(spell, own.classes), *classes]))

    def numbered_like(self, labels: Collection[str]) -> "Recording":
        """Where these labels show that classes keep their numbers, this one's names go back to numbers too."""
        if not self.numbers or not {*FILLERS, *self.numbers} & set(labels) - {cue.label for cue in self.cues}:
            return self
        listed = ", ".join(self.numbers)
        log.warning(f"In {self.name}, the classes {listed} keep their numbers, as they do elsewhere. See --events.")
        written = {name: number for number, name in self.numbers.items()}
        events = [replace(event, label=written.get(event.label, event.label)) for event in self.events]
        return replace(self, events=events, classes=class_order([*self.classes, *self.numbers]), numbers={})

    @property
    def pipeline_events(self) -> list[AnyEvent]:
        """The losses, cuts, cues, rejections, aborts and changes of settings, as a live source would announce them."""
        notes = [event for event in self.events if kind_of(event) is not EventKind.CUE]
        return [*self.losses, *(Event(sample, BREAK) for sample in self.cuts), *self.cues, *notes]

    def trials(self, trial_length: float) -> list[Trial]:
        """Return a trial per cue, as known in hindsight. `trial_length`, in seconds, is for cues without a duration."""
        tracker = TrialTracker(self.sfreq, trial_length)
        queue = EventQueue()
        queue.add(
            one._replace(lateness=0) if isinstance(one, Loss) else replace(one, lateness=0)
            for one in self.pipeline_events
        )
        for queued in queue.take_until(self.n_samples):
            tracker.take(queued, queued.due)
        tracker.cut(self.n_samples)
        return tracker.trials

    def crop(self, start: int, stop: int) -> "Recording":
        """Cut out a stretch, with its events and breaks.

        Args:
            start: The index of its first sample.
            stop: The index after its last.

        Returns:
            A recording whose samples count from 0 again.
        """
        start, stop, _ = slice(start, stop).indices(self.n_samples)
        skipped = sum(cue.sample < start for cue in self.cues)
        shape = (max(stop - start, 0), len(self.ch_names))
        return replace(
            self,
            samples=LazySamples(shape, lambda first, end: self.samples[start + first : start + end]),
            events=[replace(event, sample=event.sample - start) for event in self.events],
            breaks=[at - start for at in self.breaks],
            losses=[loss._replace(sample=loss.sample - start) for loss in self.losses],
            others=self.others and self.others.crop(start, stop),
            test_trials=frozenset(number - skipped for number in self.test_trials if number >= skipped),
            start=self.start and self.start + timedelta(seconds=start / self.sfreq),
            times=self.times and self.times._replace(samples=self.times.samples - start),
        )

    def only_trials(self, first: int | None, end: int | None) -> "Recording":
        """The stretch that holds these trials: cut at the break before a cue, else a little before it."""
        cues = [cue.sample for cue in self.cues]
        chosen = range(len(cues))[first:end]
        if not chosen:
            raise BciStreamError(f"{self.name} has {len(cues)} trials, and none of them is in the range asked for.")

        def cut_before(number: int) -> int:
            if number in (0, len(cues)):
                return self.n_samples if number else 0
            earlier, cue = cues[number - 1 : number + 1]
            lead = min(round(self.sfreq), (cue - earlier - 1) // 4)
            return max((at for at in self.breaks if earlier < at <= cue), default=cue - max(lead, 0))

        return self.crop(cut_before(chosen.start), cut_before(chosen.stop))

    def scaled(self, factor: float | FloatArray) -> "Recording":
        """With the samples multiplied by a factor, or by one for each channel."""
        if np.all(factor == 1):
            return self
        shape = (self.n_samples, len(self.ch_names))
        return replace(self, samples=LazySamples(shape, lambda first, end: self.samples[first:end] * factor))

    def picked(self, indices: Sequence[int]) -> "Recording":
        """Only the channels at these positions."""
        if list(indices) == list(range(len(self.ch_names))):
            return self
        samples = LazySamples((self.n_samples, len(indices)), lambda first, end: self.samples[first:end][:, indices])
        return replace(self, samples=samples, ch_names=[self.ch_names[index] for index in indices])

    def joined(self, other: "Recording | None") -> "Recording":
        """With the channels of another recording of the same length after its own."""
        if other is None:
            return self
        names = [*self.ch_names, *other.ch_names]
        shape = self.n_samples, len(names)
        samples = LazySamples(shape, lambda first, end: np.hstack([self.samples[first:end], other.samples[first:end]]))
        return replace(self, samples=samples, ch_names=names)

    def including(self, names: Sequence[str]) -> "Recording":
        """Return the recording with those of these channels added that are among `others`."""
        if not self.others:
            return self
        lacking = set(map(channel_key, names)) - set(map(channel_key, self.ch_names))
        found = [index for index, name in enumerate(self.others.ch_names) if channel_key(name) in lacking]
        return self.joined(self.others.picked(found)) if found else self

    def setting_aside(self, others: "Recording", reasons: Mapping[str, str]) -> "Recording":
        """With more channels among `others`."""
        bare = Recording(others.samples, self.sfreq, others.ch_names)
        return replace(self, others=bare.joined(self.others), left_out={**reasons, **self.left_out})

    def renamed(self, names: Sequence[str]) -> "Recording":
        """Return the recording with these better names for its channels. Stored models still find the former ones."""
        changed = [index for index, name in enumerate(self.ch_names) if name != names[index]]
        return replace(self, ch_names=names).setting_aside(self.picked(changed), {}) if changed else self

    def excerpt(self) -> Float32Array:
        """A stretch to judge the signal by: from the middle, or from elsewhere if that is flat."""
        for share in (0.5, 0.75, 0.25, 1, 0):
            first = int(share * max(0, self.n_samples - _AMPLITUDE_SAMPLES))
            if not is_flat(samples := self.read(first, first + _AMPLITUDE_SAMPLES)):
                break
        return samples

    def overview(self) -> Float32Array:
        """Return short stretches from all over the signal, end to end."""
        firsts = np.linspace(0, self.n_samples - 1, _OVERVIEW_STRETCHES).astype(int).tolist()
        return np.concatenate([self.read(first, first + _OVERVIEW_SAMPLES) for first in firsts])

    @staticmethod
    def from_mne(source: Any) -> "Recording":
        """Convert from MNE.

        Args:
            source: A `Raw` or `Epochs` object, in volts as MNE has them.

        Returns:
            Its EEG channels in microvolts, with its annotations or events. Epochs lie end to end, with breaks between.

        Raises:
            BciStreamError: If it is neither, or holds no EEG.
        """
        if not hasattr(source, "get_channel_types"):
            raise BciStreamError(f"MNE's Raw or Epochs are needed, not a {type(source).__name__}.")
        recording: Recording = import_module(_MNE_OBJECTS).from_mne(source)
        return recording

    def to_mne(self) -> Any:
        """Convert to MNE.

        Returns:
            A `Raw` object in volts, with the events as annotations, and the breaks as MNE's boundaries.
        """
        return import_module(_MNE_OBJECTS).as_raw(self)


def check_recording(given: object) -> None:
    if not isinstance(given, Recording):
        raise BciStreamError(
            f"A Recording is needed, not a {type(given).__name__}. Get one from read_recording or Recording.from_mne."
        )
