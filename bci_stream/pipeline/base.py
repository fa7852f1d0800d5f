"""What every pipeline does before it computes anything: bridge short gaps, resample, and follow the events."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bci_stream.arrays import Float32Array, IntArray
from bci_stream.config import Config
from bci_stream.features.extractor import as_chunk
from bci_stream.limits import is_same_rate
from bci_stream.recordings.recording import Recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.events import AnyEvent, Event, Loss
from bci_stream.signals.filling import Filler
from bci_stream.signals.resampling import Resampler
from bci_stream.signals.trials import EventKind, EventQueue, TrialTracker

Result = TypeVar("Result")


class Listener(Protocol):
    """A consumer that must act at exact samples, such as a decoder whose settings change or that learns."""

    @property
    def due(self) -> float:
        """The sample before which it next needs `catch_up`, apart from the events' samples."""

    def catch_up(self, settings: list[Event]) -> None:
        """Act at the present sample, whose events have taken effect. `settings` are the changes among them."""


class Pipeline(ABC, Generic[Result]):
    """Takes a signal's samples and events, and hands the samples to `_compute` without short gaps and at one rate.

    The signal has `ch_names` at `sfreq`. Of these, `_compute` gets the `inputs` at `target_sfreq`. Indices count the
    signal's own samples, unless they say otherwise. `source` is what an error calls the signal.
    """

    def __init__(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        inputs: Sequence[str],
        target_sfreq: float,
        config: Config,
        source: str,
    ) -> None:
        self.ch_names = list(ch_names)
        picks = find_channels(inputs, ch_names, source)
        self._picks = None if picks == list(range(len(ch_names))) else np.array(picks)
        self._resampler = None if is_same_rate(target_sfreq, sfreq) else Resampler(sfreq, target_sfreq)
        self.sfreq = sfreq if self._resampler else target_sfreq
        self._filler = Filler(len(picks), round(config.fill * sfreq))
        self.window = round(config.window * sfreq)
        """How many samples a result rests on. A loss that becomes known later than that restarts nothing."""
        self.events = EventQueue()
        self.tracker = TrialTracker(self.sfreq, config.trial_length)
        self.n_samples = self._n_spliced = 0

    @abstractmethod
    def _compute(self, samples: Float32Array) -> Result:
        """Process the next samples, among which no event falls."""

    @abstractmethod
    def _restart_stages(self) -> None:
        """Forget the signal so far, since the next sample does not follow on from it."""

    @property
    def n_bridged(self) -> int:
        """How many samples have been filled in, or were lost and passed over."""
        return self._filler.n_filled + self._n_spliced

    def push(
        self, chunk: ArrayLike, events: Iterable[AnyEvent] = (), listener: Listener | None = None
    ) -> Iterator[Result]:
        """Yield a result for each stretch of the chunk that lies between two events. The caller must take them all.

        Each of the `events` takes effect at its sample plus its lateness, or at once if that is past.
        """
        self.events.add(events)
        samples = as_chunk(chunk, self.ch_names)
        if self._picks is not None:
            samples = samples.take(self._picks, axis=1)
        end = self.n_samples + len(samples)
        while (due := min(self.events.due, listener.due if listener else math.inf)) < end:
            if (n_before := int(due) - self.n_samples) > 0:
                yield self._advance(samples[:n_before])
                samples = samples[n_before:]
            settings = self.take_due_events()
            if listener:
                listener.catch_up(settings)
        yield self._advance(samples)

    def play(self, recording: Recording, listener: Listener | None = None, most: int = 2**14) -> Iterator[Result]:
        """Push a whole recording with its events, at `most` so many samples at a time."""
        self.events.add(recording.pipeline_events)
        for _, block in recording.blocks(most):
            yield from self.push(block, listener=listener)

    def take_due_events(self) -> list[Event]:
        """Let the events up to the present sample take effect, and return the changes of settings among them."""
        settings = []
        for queued in self.events.take_until(self.n_samples):
            self.tracker.take(queued, self.n_samples)
            if isinstance(queued.event, Loss):
                self._pass_loss(queued.event)
            elif queued.kind is EventKind.CUT:
                self._restart()
            elif queued.kind is EventKind.SETTING:
                settings.append(queued.event)
        return settings

    def at_target_rate(self, sample: int) -> int:
        """Return the first resampled sample that rests on this one of the signal."""
        return self._resampler.output_index(sample) if self._resampler else sample

    def at_signal_rate(self, samples: IntArray) -> IntArray:
        """Return the last sample of the signal that each of these resampled ones rests on."""
        return self._resampler.input_indices(samples) if self._resampler else samples

    def _advance(self, samples: Float32Array) -> Result:
        self.n_samples += len(samples)
        samples = self._filler.push(samples)
        return self._compute(self._resampler.push(samples) if self._resampler else samples)

    def _pass_loss(self, loss: Loss) -> None:
        """Join the two sides of a short loss, and begin anew after a long one."""
        if loss.n_missing <= self._filler.longest:
            self._n_spliced += loss.n_missing
        elif loss.lateness < self.window:
            self._restart()

    def _restart(self) -> None:
        self._filler.restart()
        if self._resampler:
            self._resampler.restart()
        self._restart_stages()
