"""The Decoder: samples and cues in, decisions out. It only passes them between its parts."""

import json
import logging
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.decoding.agenda import Agenda
from bci_stream.decoding.back_end import BackEnd, Choices
from bci_stream.decoding.blocks import order_warning
from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.frames import FeatureFrames
from bci_stream.decoding.front_end import FrontEnd
from bci_stream.decoding.generic import GENERIC, HANDS
from bci_stream.decoding.intake import check_bands
from bci_stream.decoding.learning import Background, Learner
from bci_stream.decoding.model import Model
from bci_stream.decoding.model_file import load_model, save_model
from bci_stream.decoding.untrained import able_to_learn, generic_classes, generic_model
from bci_stream.features.extractor import as_chunk
from bci_stream.limits import check_layout
from bci_stream.overwriting import MODEL, check_outputs
from bci_stream.recordings.recording import Recording, check_recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.cues import ABORTED, REJECTED, REST
from bci_stream.signals.events import Event, Loss
from bci_stream.signals.markers import SETTING
from bci_stream.signals.trials import TrialTracker

log = logging.getLogger(__name__)

LEARNED = "learned"
"""The key of a recording's note that an update took effect (true), or was put off (false)."""


class Decoder:
    """Turns a signal into class probabilities and commands, the same live as offline.

    Get one from `train`, `Decoder.load` or `Decoder.generic`. `predict` decodes a whole recording, and `push` takes
    samples as they come. A decoder keeps the state of its signal, so use one for each signal: `for_input` gives a fresh
    one.

    Attributes:
        classes: The names of the classes, in the order of the probabilities' columns.
        ch_names: The channels that `push` expects, in order.
        sfreq: The rate that `push` expects, in Hz.
        config: The settings that it was trained with.
        member_names: The members of its ensemble, such as "bandpower/slda".
    """

    def __init__(
        self,
        model: Model,
        ch_names: Sequence[str] | None = None,
        source: str = "the signal",
        sfreq: float | None = None,
        choices: Choices | None = None,
    ) -> None:
        self.config, self.classes = model.config, model.classes
        self.member_names = [member.name for member in model.members]
        self.ch_names = list(model.ch_names if ch_names is None else ch_names)
        picks = find_channels(model.inputs, self.ch_names, source)
        self._picks = None if picks == list(range(len(self.ch_names))) else np.array(picks)
        self.extractor = model.new_extractor()
        check_bands(self.extractor, sfreq or model.sfreq, source)
        self.front_end = FrontEnd(self.extractor, sfreq or model.sfreq, model.feature_sets, model.gate_bounds)
        self._intake = self.front_end.intake
        self.sfreq, self.frame_rate = self._intake.sfreq, model.sfreq / self.extractor.hop
        self.tracker, self._agenda = TrialTracker(self.sfreq, self.config.trial_length), Agenda()
        self.learner: Learner | None = None
        self._n_samples = self._n_cues = 0

        # Deciding on a made-up frame loads every kernel before the first real sample.
        self.back_end = BackEnd(model, self.extractor.hop, choices or Choices())
        self._nothing = self._decide(*self.front_end.made_up_frame()).emptied()
        self.front_end.push(np.empty((0, len(picks)), np.float32))
        self.back_end = BackEnd(model, self.extractor.hop, choices or Choices())

    @property
    def model(self) -> Model:
        """With all that has been learned so far."""
        return self.back_end.model

    @classmethod
    def generic(cls, sfreq: float, ch_names: Sequence[str], classes: Sequence[str] = HANDS) -> "Decoder":
        """Make a decoder that needs no calibration, from what holds for most people.

        Args:
            sfreq: The signal's rate, in Hz.
            ch_names: The signal's channels, by their names in the 10-10 system.
            classes: Two or more of "left", "right", "fists", "feet" and "rest". One class and "rest" is a switch.

        Returns:
            A decoder for that signal.

        Raises:
            BciStreamError: If a class is unknown, the channels do not cover the motor cortex, or the rate is too low.
        """
        return cls(generic_model(sfreq, ch_names, classes=classes))

    @classmethod
    def load(cls, path: str | Path, *, trust: bool = False) -> "Decoder":
        """Open a model file of this or any earlier release. No code from the file runs.

        Args:
            path: A file from `save`, or from the commands `train` and `calibrate`.
            trust: Whether to import the third parties' plug-ins that the model names.

        Returns:
            A decoder for the channels and the rate that the model was trained on.

        Raises:
            BciStreamError: If the file is missing, damaged or from a later release, or needs a plug-in without `trust`.
        """
        return cls(load_model(Path(path), trust))

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the model, with all that it has learned. A model that is there already is kept as NAME-until-TIME.bci.

        Args:
            path: Where to write it. The usual ending is `.bci`.
            overwrite: Whether to replace a file that is no model.

        Raises:
            BciStreamError: If its folder is missing, or the path is that of a folder or of a file that is no model.
            OSError: If the disk refuses it.
        """
        check_outputs([(Path(path), MODEL)], overwrite=overwrite)
        save_model(self.model, Path(path))

    def for_input(self, sfreq: float, ch_names: Sequence[str], source: str = "the signal") -> "Decoder":
        """Make a fresh decoder of the same model for another signal.

        Args:
            sfreq: The signal's rate, in Hz. It is resampled if that is not the model's.
            ch_names: The signal's channels, in order. The model's are found among them by name.
            source: What to call the signal in an error.

        Returns:
            A decoder whose `push` takes that signal.

        Raises:
            BciStreamError: If a channel of the model is missing, or the rate is too low for its bands.
        """
        check_layout(sfreq, len(ch_names))
        return Decoder(self.model, ch_names, source, sfreq, self.back_end.choices)

    def learning(self, background: Background | None = None) -> "Decoder":
        """A fresh decoder for the same signal, which learns from each labelled trial after it has decided it."""
        decoder = Decoder(able_to_learn(self.model), self.ch_names, sfreq=self.sfreq, choices=self.back_end.choices)
        decoder.learner = Learner(decoder.model, decoder.tracker, self.sfreq, self.frame_rate, background)
        return decoder

    def set_fusion(self, rule: str, members: Sequence[str] | None = None) -> None:
        """Choose how the members are fused from now on. That also holds for `predict`, `listen` and `for_input`.

        The choice is not saved.

        Args:
            rule: One of `classifiers.FUSION_RULES`.
            members: Which of `member_names` take part. By default, all do.

        Raises:
            BciStreamError: If the rule or a member is unknown, or `members` is empty.
        """
        self.back_end.set_fusion(rule, None if members is None else tuple(members))

    def set_budget(self, false_per_minute: float) -> None:
        """Choose how many false commands to put up with from now on. More of them buy more, and quicker, hits.

        Like the fusion, that also holds for `predict`, `listen` and `for_input`, and is not saved.

        Args:
            false_per_minute: Commands in a minute of rest: above 0, and at most 60.

        Raises:
            BciStreamError: If the number is out of range, or the model has not learned rest and so has no budget.
        """
        self.back_end.set_budget(false_per_minute)

    def change(self, settings: Mapping[str, Any]) -> None:
        """Apply a change as a recording notes it: `false_per_minute`, `fusion` with `members`, or LEARNED."""
        if self.learner and settings.get(LEARNED) is False:
            self.learner.put_off_at = self._n_samples
        if "false_per_minute" in settings:
            self.set_budget(settings["false_per_minute"])
        if "fusion" in settings:
            self.set_fusion(settings["fusion"], settings.get("members"))

    def _follow(self, change: Event) -> None:
        try:
            self.change(json.loads(change.label.removeprefix(SETTING)))
        except (ValueError, TypeError, AttributeError) as error:
            log.warning(f"A change that was made during the recording does not apply to this model. {error}")

    def cue(self, sample: int | None = None, duration: float = 0.0) -> int:
        """Open a trial. Until it ends, the probabilities gather the evidence since its cue.

        Args:
            sample: The cue's index among all samples pushed. By default it is the next; it may lie ahead, or behind.
            duration: In seconds. With 0, it is the config's `trial_length`. The next cue or `restart` ends it sooner.

        Returns:
            The trial's number, counted from 0.
        """
        self.announce([], [Event(self._n_samples if sample is None else max(sample, 0), "", duration)])
        return self._n_cues - 1

    def announce(
        self,
        losses: Iterable[Loss],
        cues: Iterable[Event],
        changes: Iterable[Event] = (),
        rejections: Iterable[int] = (),
        aborts: Iterable[Event] = (),
    ) -> None:
        """Each takes effect at its sample plus its lateness, or at once if that is past."""
        for loss in losses:
            self._agenda.add(loss, partial(self._intake.lose, loss))
            self._agenda.add(loss, partial(self.tracker.lose, loss))
        for change in changes:
            self._agenda.add(change, partial(self._follow, change))
        for cue in cues:
            self._agenda.add(cue, partial(self.tracker.open, cue, self._n_cues))
            self._n_cues += 1
        for abort in aborts:
            now = max(self._n_samples, abort.sample + abort.lateness)
            self._agenda.add(abort, partial(self.tracker.abort, abort.sample, now))
        for sample in rejections:
            self.tracker.reject(sample)

    def restart(self) -> None:
        """Mark a gap before the next sample. It ends the running trial, and nothing is bridged across it."""
        self._intake.restart()
        self.tracker.cut(self._n_samples)

    def finish(self) -> None:
        """At the signal's end: have `model` hold every trial, also one that the end has cut short."""
        self._agenda.do_until(self._n_samples)
        if self.learner:
            self.back_end.adopt(self.learner.finish(self._n_samples))

    def push(self, chunk: ArrayLike) -> Decisions:
        """Decode the next samples. The result does not depend on how the signal is cut into chunks.

        Args:
            chunk: Microvolts, `(n_samples, n_channels)`, of any length, at `sfreq` and in the order of `ch_names`. A
                missing value is NaN.

        Returns:
            A decision for each frame that the samples complete. There are none until a whole window has passed.

        Raises:
            BciStreamError: If the chunk has another shape.
        """
        samples, learner = as_chunk(chunk, len(self.ch_names)), self.learner
        if self._picks is not None:
            samples = samples.take(self._picks, axis=1)
        end, parts = self._n_samples + len(samples), []
        while (due := min(self._agenda.due, learner.due) if learner else self._agenda.due) < end:
            if (n_before := int(due) - self._n_samples) > 0:
                parts.append(self._decode(samples[:n_before]))
                samples = samples[n_before:]
            # What was announced comes first, so that its order of arrival cannot change what is learned.
            self._agenda.do_until(self._n_samples)
            if learner and learner.due <= self._n_samples and (model := learner.step(self._n_samples)):
                self.back_end.adopt(model)
        decisions = self._decode(samples)
        return Decisions.joined([*parts, decisions]) if parts else decisions

    def _decode(self, samples: Float32Array) -> Decisions:
        self._n_samples += len(samples)
        frames, values, verdicts = self.front_end.push(self._intake.push(samples))
        return self._decide(frames, values, verdicts) if len(frames) else self._nothing

    def _decide(self, frames: FeatureFrames, values: Float32Array, verdicts: IntArray) -> Decisions:
        """The frames all lie in the latest trial, or after it."""
        samples = self._intake.at_signal_rate(frames.samples)
        numbers, cues = frames.cues.copy(), frames.cues.copy()
        if self.tracker.trials and (trial := self.tracker.trials[-1]).stop > samples.item(0):
            inside = slice(samples.searchsorted(trial.stop))
            numbers[inside], cues[inside] = trial.number, trial.start
            frames.cues[inside] = self._intake.at_model_rate(trial.start)
        fused, members, commands = self.back_end.push(frames)
        if self.learner:
            self.learner.see(samples, frames, fused)
        arrays = samples, numbers, cues, fused, members, commands, values, verdicts
        return Decisions(self.classes, self.sfreq, self.extractor.ch_names, *arrays)

    def predict(self, recording: Recording, learn: bool = False) -> Decisions:
        """Decode a whole recording as a live run would have. This decoder's own state is not touched.

        Args:
            recording: At any rate, and with the model's channels among its own. Its cues open trials.
            learn: Whether to learn from each labelled trial, after deciding it.

        Returns:
            A decision for each hop.

        Raises:
            BciStreamError: If a channel of the model is missing, or the rate is too low for its bands.
        """
        return Decisions.joined(list(self.for_recording(recording, learn).play(recording)))

    def predict_blocks(self, recording: Recording) -> Iterator[Decisions]:
        """`predict` a block at a time, for recordings of any length."""
        return self.for_recording(recording).play(recording)

    def learned_from(self, recording: Recording) -> "Decoder":
        """Learn from a recording, as `predict` with `learn` does. This decoder stays as it was.

        Args:
            recording: With labelled cues. Those of other classes than `classes` are passed over.

        Returns:
            A fresh decoder that also knows these trials.

        Raises:
            BciStreamError: If a channel of the model is missing, or the rate is too low for its bands.
        """
        decoder = self.for_recording(recording, learn=True)
        deque(decoder.play(recording), maxlen=0)
        return Decoder(decoder.model, choices=self.back_end.choices)

    def for_recording(self, recording: Recording, learn: bool = False) -> "Decoder":
        """A fresh decoder that can `play` this recording."""
        check_recording(recording)
        ch_names = recording.including(self.model.inputs, self.model.ch_names).ch_names
        decoder = self.for_input(recording.sfreq, ch_names, recording.name)
        return decoder.learning() if learn else decoder

    def play(self, recording: Recording) -> Iterator[Decisions]:
        """Push a whole recording, with its cues and gaps, a block at a time."""
        recording = recording.including(self.model.inputs, self.model.ch_names)
        changes = [event for event in recording.events if event.label.startswith(SETTING)]
        rejections = [event.sample for event in recording.events if event.label == REJECTED]
        aborts = [event for event in recording.events if event.label == ABORTED]
        recording, final = recording.with_classes(self.classes), dict[int, FloatArray]()
        self.announce(recording.losses, recording.cues, changes, rejections, aborts)
        for after_cut, block in replace(recording, breaks=recording.cuts).blocks():
            if after_cut:
                self.restart()
            yield (decisions := self.push(block))
            inside = decisions.trials >= 0
            final.update(zip(decisions.trials[inside].tolist(), decisions.probabilities[inside], strict=True))
        self.finish()
        if self.config.evidence.adaptation and (warning := order_warning(recording, final)):
            log.warning(warning)
        if self._intake.n_bridged:
            log.warning(f"In {recording.name}, {self._intake.n_bridged} missing samples were bridged.")


class DecoderChoice:
    """A model file or, unless there is a file of that name, `generic` or `generic:CLASS,CLASS`.

    A file is opened at once, before any signal.
    """

    def __init__(self, name: str | Path, trust: bool = False) -> None:
        kind, colon, listed = str(name).partition(":")
        self.stored = None if kind == GENERIC and not Path(name).is_file() else Decoder.load(name, trust=trust)
        if self.stored:
            self.classes, self.commands = tuple(self.stored.classes), self.stored.model.commands
        else:
            self.classes = generic_classes([label.strip() for label in listed.split(",")] if colon else HANDS)
            self.commands = [label for label in self.classes if label != REST]

    def decoder(self, sfreq: float, ch_names: Sequence[str], source: str) -> Decoder:
        return self.stored or Decoder(generic_model(sfreq, ch_names, source, self.classes))
