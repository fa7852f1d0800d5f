"""The Decoder: frames in, and probabilities and commands out."""

import json
import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bci_stream.arrays import FloatArray
from bci_stream.config import MAX_BUDGET
from bci_stream.decoding.commands.rule import Forecast, permitted
from bci_stream.decoding.commands.threshold import start_detector
from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.ensemble import Ensemble
from bci_stream.decoding.evidence import CUED, UNCUED
from bci_stream.decoding.generic import GENERIC, HANDS
from bci_stream.decoding.learning import Background, Learner
from bci_stream.decoding.member import Members
from bci_stream.decoding.migrations import as_trained_on, with_channels_of
from bci_stream.decoding.model import Model, able_to_learn, generic_classes, generic_model
from bci_stream.decoding.model_file import load_model, save_model
from bci_stream.errors import BciStreamError
from bci_stream.limits import check_layout
from bci_stream.overwriting import MODEL, check_outputs
from bci_stream.pipeline.features import FeaturePipeline, check_bands
from bci_stream.pipeline.frames import FrameBatch
from bci_stream.recordings.recording import Recording, check_recording
from bci_stream.recordings.trial_order import order_warning
from bci_stream.signals.cues import BREAK, REST
from bci_stream.signals.events import AnyEvent, Event
from bci_stream.signals.markers import SETTING
from bci_stream.signals.trials import EventKind
from classifiers import FUSION_RULES

log = logging.getLogger(__name__)

LEARNED = "learned"
"""The key of a recording's note that an update took effect (true), or was put off (false)."""


@dataclass(frozen=True)
class Overrides:
    """Holds what the user has changed during a run. None leaves a setting to the model."""

    fusion: str | None = None
    members: tuple[str, ...] | None = None
    false_per_minute: float | None = None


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
        overrides: Overrides | None = None,
    ) -> None:
        self.config = model.config
        self.classes = model.classes
        self.member_names = [member.name for member in model.members]
        self.ch_names = list(model.ch_names if ch_names is None else ch_names)
        self.extractor = model.new_extractor()
        self.pipeline = FeaturePipeline(
            self.extractor, sfreq or model.sfreq, self.ch_names, model.feature_sets, model.gate_bounds, source
        )
        check_bands(self.extractor, sfreq or model.sfreq, source)
        self.sfreq = self.pipeline.sfreq
        self.frame_rate = model.sfreq / self.extractor.hop
        self.learner: Learner | None = None
        self._commandable = np.flatnonzero(np.isin(model.classes, model.commands))

        # Deciding on a made-up frame loads every kernel before the first real sample. Its evidence is then dropped.
        self._start(model, overrides or Overrides())
        self._nothing: Decisions = self.decide(self.pipeline.made_up_frame()).emptied()
        self._start(model, self.overrides)

    def _start(self, model: Model, overrides: Overrides) -> None:
        """Begin with no evidence and no command."""
        self._members = Members(model.members, model.config, model.sfreq, self.extractor.hop)
        self.command_detector = start_detector(model.rule, model.config, model.sfreq, self.extractor.hop)
        self._configure(model, overrides)

    def _configure(self, model: Model, overrides: Overrides) -> None:
        self.model = model
        """The model, with all that has been learned so far."""
        self.overrides = overrides
        calibrations = {member.name: member.calibration for member in model.members}
        fusion = overrides.fusion or model.config.fusion
        self.ensemble = Ensemble(calibrations, fusion, model.config.evidence, overrides.members)
        budget = overrides.false_per_minute or model.config.evidence.false_per_minute
        self.budget = budget if model.rule.has_budget(self.ensemble) else None
        self.command_detector.configure(model.rule, self.ensemble, self.budget)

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
        return Decoder(self.model, ch_names, source, sfreq, self.overrides)

    def learning(self, background: Background | None = None) -> "Decoder":
        """Return a fresh decoder for the same signal, which learns from each labelled trial after it has decided it."""
        decoder = Decoder(able_to_learn(self.model), self.ch_names, sfreq=self.sfreq, overrides=self.overrides)
        decoder.learner = Learner(decoder.model, decoder.pipeline.tracker, self.sfreq, self.frame_rate, background)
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
        chosen = None if members is None else tuple(members)
        if rule not in FUSION_RULES or chosen == () or not set(chosen or ()) <= set(self.member_names):
            raise BciStreamError(
                f"Choose a rule among {', '.join(FUSION_RULES)}, and members among {', '.join(self.member_names)}."
            )
        self._configure(self.model, replace(self.overrides, fusion=rule, members=chosen))

    def set_budget(self, false_per_minute: float) -> None:
        """Choose how many false commands to put up with from now on. More of them buy more, and quicker, hits.

        Like the fusion, that also holds for `predict`, `listen` and `for_input`, and is not saved.

        Args:
            false_per_minute: Commands in a minute of rest: above 0, and at most 60.

        Raises:
            BciStreamError: If the number is out of range, or the model has not learned rest and so has no budget.
        """
        if self.budget is None:
            raise BciStreamError("This model has not learned rest, so it has no budget. Train it again, with pauses.")
        if not 0 < false_per_minute <= MAX_BUDGET:
            raise BciStreamError(f"The budget must be above 0 and at most {MAX_BUDGET:g}, not {false_per_minute:g}.")
        self._configure(self.model, replace(self.overrides, false_per_minute=false_per_minute))

    def forecast(self) -> Forecast | None:
        """Return what the budget is expected to buy. That is unknown where a threshold must confirm each command."""
        if not self.budget or self.config.evidence.confirm:
            return None
        return self.model.rule.forecast(self.ensemble, self.budget)

    def change(self, settings: Mapping[str, Any]) -> None:
        """Apply a change as a recording notes it: `false_per_minute`, `fusion` with `members`, or LEARNED."""
        if self.learner and settings.get(LEARNED) is False:
            self.learner.put_off_at = self.pipeline.n_samples
        if "false_per_minute" in settings:
            self.set_budget(settings["false_per_minute"])
        if "fusion" in settings:
            self.set_fusion(settings["fusion"], settings.get("members"))

    @property
    def due(self) -> float:
        """The sample before which learning next needs `catch_up`."""
        return self.learner.due if self.learner else math.inf

    def catch_up(self, settings: list[Event]) -> None:
        """Apply the changes that a recording notes at the present sample, and then let an update take effect."""
        for change in settings:
            try:
                self.change(json.loads(change.label.removeprefix(SETTING)))
            except (ValueError, TypeError, AttributeError) as error:
                log.warning(f"A change that was made during the recording does not apply to this model. {error}")
        now = self.pipeline.n_samples
        if self.learner and self.learner.due <= now and (model := self.learner.step(now)):
            self._adopt(model)

    def _adopt(self, model: Model) -> None:
        """Go on with the same model after it has learned."""
        was_superseded = self.ensemble.is_superseded
        self._members.adopt(model.members)
        self._configure(model, self.overrides)
        if self.ensemble.is_superseded and not was_superseded:
            log.warning(
                "The decoder has been wrong too often for chance, so it sets aside what it knew and learns anew. "
                "Check whether the cap has moved, or electrodes were swapped."
                + ("" if self.budget else " Commands follow a fixed threshold.")
            )

    def cue(self, sample: int | None = None, duration: float = 0.0) -> int:
        """Open a trial. Until it ends, the probabilities gather the evidence since its cue.

        Args:
            sample: The cue's index among all samples pushed. By default it is the next; it may lie ahead, or behind.
            duration: In seconds. With 0, it is the config's `trial_length`. The next cue or `restart` ends it sooner.

        Returns:
            The trial's number, counted from 0.
        """
        events = self.pipeline.events
        events.add([Event(self.pipeline.n_samples if sample is None else max(sample, 0), "", duration)])
        return events.counts[EventKind.CUE] - 1

    def restart(self) -> None:
        """Mark a gap before the next sample. It ends the running trial, and nothing is bridged across it."""
        self.pipeline.events.add([Event(self.pipeline.n_samples, BREAK)])

    def finish(self) -> None:
        """Have `model` hold every trial at the signal's end, also one that the end has cut short."""
        self.pipeline.take_due_events()
        if self.learner:
            self._adopt(self.learner.finish(self.pipeline.n_samples))

    def push(self, chunk: ArrayLike) -> Decisions:
        """Decode the next samples. The result does not depend on how the signal is cut into chunks.

        Args:
            chunk: Microvolts, `(n_samples, n_channels)`, of any length, at `sfreq` and in the order of `ch_names`. A
                missing value is NaN. The columns of a table, such as a pandas DataFrame, are matched by name.

        Returns:
            A decision for each frame that the samples complete. There are none until a whole window has passed.

        Raises:
            BciStreamError: If the chunk has another shape, or its columns lack a channel.
        """
        return self.receive(chunk, ())

    def receive(self, chunk: ArrayLike, events: Iterable[AnyEvent]) -> Decisions:
        """Decode the next samples of a live source, which also announces these events."""
        return Decisions.joined([self.decide(frames) for frames in self.pipeline.push(chunk, events, self)])

    def decide(self, frames: FrameBatch) -> Decisions:
        """Score the frames by each member, fuse the members, and apply the command rule."""
        if not len(frames):
            return self._nothing
        by_set = frames.by_set
        members = self._members.push(by_set)
        fused = self.ensemble.fuse(members)
        commands = permitted(self.command_detector.push(by_set, fused[:, UNCUED]), self._commandable, by_set)
        if self.learner:
            self.learner.see(frames.samples, by_set, fused[:, CUED])
        return Decisions(
            classes=self.classes,
            sfreq=self.sfreq,
            inputs=self.extractor.ch_names,
            samples=frames.samples,
            trials=frames.trials,
            cue_samples=frames.cue_samples,
            probabilities=fused[:, CUED],
            member_probabilities=members[:, :, CUED].swapaxes(0, 1),
            command_indices=commands,
            features=frames.values,
            verdicts=frames.verdicts,
        )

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
        return Decoder(decoder.model, overrides=self.overrides)

    def for_recording(self, recording: Recording, learn: bool = False) -> "Decoder":
        """Return a fresh decoder that can `play` this recording."""
        check_recording(recording)
        ch_names = with_channels_of(self.model, recording).ch_names
        decoder = self.for_input(recording.sfreq, ch_names, recording.name)
        return decoder.learning() if learn else decoder

    def play(self, recording: Recording) -> Iterator[Decisions]:
        """Decode a whole recording, with its cues and gaps, a stretch at a time."""
        recording = as_trained_on(self.model, recording).with_classes(self.classes)
        final: dict[int, FloatArray] = {}
        for decisions in map(self.decide, self.pipeline.play(recording, self)):
            yield decisions
            inside = decisions.trials >= 0
            final.update(zip(decisions.trials[inside].tolist(), decisions.probabilities[inside], strict=True))
        self.finish()
        if self.config.evidence.adaptation and (warning := order_warning(recording, final)):
            log.warning(warning)
        if self.pipeline.n_bridged:
            log.warning(f"In {recording.name}, {self.pipeline.n_bridged} missing samples were bridged.")


class DecoderChoice:
    """Stands for a model file or, unless there is a file of that name, for `generic` or `generic:CLASS,CLASS`.

    A file is opened at once, before any signal.
    """

    def __init__(self, name: str | Path, trust: bool = False) -> None:
        kind, colon, listed = str(name).partition(":")
        self.stored = None if kind == GENERIC and not Path(name).is_file() else Decoder.load(name, trust=trust)
        if self.stored:
            self.classes = tuple(self.stored.classes)
            self.commands = self.stored.model.commands
        else:
            self.classes = generic_classes([label.strip().lower() for label in listed.split(",")] if colon else HANDS)
            self.commands = [label for label in self.classes if label != REST]

    def decoder(self, sfreq: float, ch_names: Sequence[str], source: str) -> Decoder:
        return self.stored or Decoder(generic_model(sfreq, ch_names, source, self.classes))

    def decoder_for(self, recording: Recording) -> Decoder:
        """A stored model needs the channels that it has. The generic one does without those marked as bad."""
        names = [name for name in recording.ch_names if self.stored or name not in recording.bads]
        return self.decoder(recording.sfreq, names, recording.name)
