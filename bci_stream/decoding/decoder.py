"""The Decoder: samples and cues in, decisions out. Live runs, `predict` and benchmarks share its every step."""

import heapq
import json
import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bci_stream.arrays import Float32Array, FloatArray, IntArray
from bci_stream.config import MAX_BUDGET
from bci_stream.decoding.adaptive import ADAPTIVE
from bci_stream.decoding.adaptive.learner import Learner, Pace, Seen
from bci_stream.decoding.adaptive.member import Adaptive
from bci_stream.decoding.adaptive.stage import AdaptiveFeatures, AdaptiveStage
from bci_stream.decoding.dead_channels import DeadChannelWatch
from bci_stream.decoding.decisions import Decisions
from bci_stream.decoding.evidence import CUED, Evidence
from bci_stream.decoding.gate import OPEN, Gate
from bci_stream.decoding.intake import Intake, check_bands
from bci_stream.decoding.intent import Commander
from bci_stream.decoding.model import Model, bank_scores, projected
from bci_stream.decoding.model_file import load_model, save_model
from bci_stream.decoding.untrained import GENERIC, generic_model, with_adaptive
from bci_stream.decoding.verdict import NO_CLASS, Verdict, permitted
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import FeatureExtractor, Frames, as_chunk
from bci_stream.limits import check_layout
from bci_stream.recordings.recording import Recording, check_recording
from bci_stream.signals.channels import find_channels
from bci_stream.signals.cues import ABORTED, REJECTED
from bci_stream.signals.events import Event, Loss
from bci_stream.signals.markers import SETTING
from classifiers import FUSION_RULES

log = logging.getLogger(__name__)


class _Trial(NamedTuple):
    start: int
    number: int
    end: int
    lesson: int = NO_CLASS
    """Its class, while it is still to be learned from."""


_NO_TRIAL = _Trial(-1, -1, -1)
_KEPT_LOSSES = 4096
LEARNED = "learned"
"""The key of a recording's note that a lesson took effect (true), or was put off (false)."""


class Decoder:
    """Get one from `train` or `Decoder.load`. It takes chunks at `sfreq` with the channels `ch_names`, in order."""

    def __init__(
        self,
        model: Model,
        ch_names: Sequence[str] | None = None,
        source: str = "the signal",
        sfreq: float | None = None,
    ) -> None:
        self.model, self.config, self.classes = model, model.config, model.classes
        self.ch_names = list(model.ch_names if ch_names is None else ch_names)
        picks = find_channels(model.inputs, self.ch_names, source)
        self._picks = None if picks == list(range(len(self.ch_names))) else np.array(picks)
        self.extractor = FeatureExtractor(model.sfreq, model.inputs, self.config, spatial_filters=model.spatial_filters)
        check_bands(self.extractor, sfreq or model.sfreq, source)
        self._intake = Intake(self.extractor, sfreq or model.sfreq, self.config.fill)
        self.sfreq = self._intake.sfreq
        self.member_names = [member.name for member in model.members] + [ADAPTIVE] * (model.adaptive is not None)
        self._adaptive_features = AdaptiveFeatures(self.extractor) if model.adaptive else None
        self._intake.followers += [self._adaptive_features] if self._adaptive_features else []
        self.learner: Learner | None = None
        self._watch = DeadChannelWatch(model.inputs, round(2 * self.sfreq))
        self._gate = Gate(model.sfreq, model.inputs, self.config.conditioning.channels, model.gate_bounds)
        self._intake.followers.append(self._gate)
        self._commandable = np.flatnonzero(np.isin(self.classes, model.commands or self.classes))
        self.false_per_minute = self.config.evidence.false_per_minute if model.intent else None
        """The budget of false commands; None if commands follow a fixed threshold."""
        self._fusion: str = self.config.fusion
        self._agenda: list[tuple[int, int, Callable[[], object]]] = []
        """A heap of what takes effect before a sample: that sample, the order of arrival, and what to do."""
        self._losses: deque[Loss] = deque(maxlen=_KEPT_LOSSES)
        self._rejections: deque[int] = deque()
        self._trial = _NO_TRIAL
        self._n_samples = self._n_announced = self._n_cues = self._unbroken_since = 0

        # Deciding on a made-up frame loads every kernel before the first real sample.
        self._start_evidence()
        made_up = Frames(np.zeros((1, len(self.extractor.feature_names)), np.float32), np.zeros(1, int))
        recentred = np.zeros((1, model.adaptive.space.size), np.float32) if model.adaptive else None
        self._nothing = self._decide(made_up, recentred, np.zeros(1, int)).emptied()
        self._verdict.commands(np.zeros((1, 2, len(self.classes))), made_up.samples)
        self._start_evidence()

    @property
    def frame_rate(self) -> float:
        return self.extractor.sfreq / self.extractor.hop

    @property
    def n_bridged(self) -> int:
        """How many missing samples were bridged under the config's `fill`, rather than restarting the features."""
        return self._intake.n_bridged

    @property
    def command_levels(self) -> FloatArray | None:
        """Under a budget: each class's latest lead over rest and the others, of which 1 begins a command."""
        return self._commander.levels(len(self.classes)) if self._commander else None

    @property
    def command_threshold(self) -> float:
        """Without a budget: the probability that a command needs now."""
        return self._verdict.threshold

    def _start_evidence(self) -> None:
        model, hop = self.model, self.extractor.hop
        arguments = [member.calibration for member in model.members], self.config.evidence, model.sfreq, hop
        self._evidence = Evidence(*arguments) if model.members else None
        self._adaptive = AdaptiveStage(model.adaptive, self.config, model.sfreq, hop) if model.adaptive else None
        self._verdict = Verdict(*arguments, self._adaptive.calibration if self._adaptive else None)
        self._commander = None
        if model.intent and self.false_per_minute:
            self._commander = Commander(model.intent, self.false_per_minute, model.sfreq, hop)
        if model.adaptive and model.adaptive.is_alone:
            self._leave_adaptive_alone()

    def _leave_adaptive_alone(self) -> None:
        self._verdict.enable([name == ADAPTIVE for name in self.member_names])
        self._commander = self.false_per_minute = None

    @classmethod
    def generic(cls, sfreq: float, ch_names: Sequence[str]) -> "Decoder":
        """Left against right hand with no calibration, for a montage with electrodes over both motor areas."""
        return cls(generic_model(sfreq, ch_names))

    @classmethod
    def load(cls, path: str | Path, *, trust: bool = False) -> "Decoder":
        """Open a model file. No code from it runs; `trust` allows importing a third party's plug-in."""
        return cls(load_model(Path(path), trust))

    def save(self, path: str | Path) -> None:
        save_model(self.model, Path(path))

    def for_input(self, sfreq: float, ch_names: Sequence[str], source: str = "the signal") -> "Decoder":
        """A fresh decoder for a signal with these channels, which are matched by name. Another rate is resampled."""
        check_layout(sfreq, len(ch_names))
        return Decoder(self.model, ch_names, source, sfreq)

    def learning(self, pace: Pace | None = None) -> "Decoder":
        """A fresh decoder for the same signal, which learns from each labelled trial after it has decided it."""
        decoder = Decoder(with_adaptive(self.model), self.ch_names, sfreq=self.sfreq)
        assert decoder.model.adaptive is not None
        decoder.learner = Learner(decoder.model.adaptive, self.sfreq, self.frame_rate, pace)
        return decoder

    def finish_learning(self) -> None:
        """At the signal's end: have `model` hold every trial, also one that the end has cut short."""
        if self.learner:
            self._end_trial()
            self._adopt(self.learner.finish())

    def set_fusion(self, rule: str, members: Sequence[str] | None = None) -> None:
        """From now on fuse by this rule, and only these of `member_names` (by default, all)."""
        enabled = [members is None or name in members for name in self.member_names]
        if rule not in FUSION_RULES or not any(enabled) or not set(members or ()) <= set(self.member_names):
            raise BciStreamError(
                f"Choose a rule among {', '.join(FUSION_RULES)}, and members among {', '.join(self.member_names)}."
            )
        self._fusion = rule
        self._verdict.enable(enabled)

    def set_budget(self, false_per_minute: float) -> None:
        """From now on, put up with so many false commands a minute."""
        if self._commander is None:
            raise BciStreamError("This model has not learned rest, so it has no budget. Train it again, with pauses.")
        if not 0 < false_per_minute <= MAX_BUDGET:
            raise BciStreamError(f"The budget must be above 0 and at most {MAX_BUDGET:g}, not {false_per_minute:g}.")
        self.false_per_minute = false_per_minute
        self._commander.set_budget(false_per_minute)

    def change(self, settings: Mapping[str, Any]) -> None:
        """Apply a change as a recording notes it: `false_per_minute`, `fusion` with `members`, or LEARNED."""
        if self.learner and settings.get(LEARNED) is False:
            self.learner.put_off_at = self._n_samples
        if "false_per_minute" in settings:
            self.set_budget(settings["false_per_minute"])
        if "fusion" in settings:
            self.set_fusion(settings["fusion"], settings.get("members"))

    def cue(self, sample: int | None = None, duration: float = 0.0) -> int:
        """Open a trial, and return its number. `sample` is by default the next; it may lie ahead, or behind.

        The trial lasts `duration` seconds (if 0, the config's trial length), or until the next cue or restart.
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
        """Each takes effect at its sample plus its lateness, or at once if that is past.

        `rejections` are the samples of the marks that keep the next trial from being learned from.
        """
        for loss in losses:
            self._schedule(loss, partial(self._lose, loss))
        for change in changes:
            self._schedule(change, partial(self._follow, change))
        for cue in cues:
            self._schedule(cue, partial(self._open_trial, cue, self._n_cues))
            self._n_cues += 1
        for abort in aborts:
            self._schedule(abort, partial(self._abort, abort))
        self._rejections.extend(rejections if self.learner else ())

    def _schedule(self, news: Event | Loss, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (int(news.sample + news.lateness), self._n_announced, action))
        self._n_announced += 1

    def restart(self) -> None:
        """Mark a gap before the next sample. It ends the running trial, and nothing is bridged across it."""
        self._intake.restart()
        self._end_trial()
        self._trial = _NO_TRIAL
        self._unbroken_since = self._n_samples

    def push(self, chunk: ArrayLike) -> Decisions:
        """Take in (n_samples, n_channels) microvolts, and return a decision for each frame that they complete."""
        samples = as_chunk(chunk, len(self.ch_names))
        if self._picks is not None:
            samples = samples.take(self._picks, axis=1)
        self._watch.push(samples)
        end, parts = self._n_samples + len(samples), []
        while (due := self._next_due()) < end:
            if (n_before := int(due) - self._n_samples) > 0:
                parts.append(self._decode(samples[:n_before]))
                samples = samples[n_before:]
            self._do_next()
        decisions = self._decode(samples)
        return Decisions.joined([*parts, decisions]) if parts else decisions

    def _next_due(self) -> float:
        due = self._agenda[0][0] if self._agenda else math.inf
        if self.learner is None:
            return due
        trial_end = self._trial.end if self._trial.lesson != NO_CLASS else math.inf
        return min(due, trial_end, math.inf if self.learner.due is None else self.learner.due)

    def _do_next(self) -> None:
        """At one sample, what was announced comes first. Its order of arrival then cannot change what is learned."""
        if self._agenda and self._agenda[0][0] <= self._n_samples:
            heapq.heappop(self._agenda)[2]()
        elif self._trial.lesson != NO_CLASS and self._trial.end <= self._n_samples:
            self._end_trial()
        elif self.learner and (member := self.learner.take()):
            self._adopt(member)

    def _lose(self, loss: Loss) -> None:
        self._intake.lose(loss)
        self._losses.append(loss)
        self._trial = self._trial._replace(end=loss.shortened(self._trial.start, self._trial.end))

    def _follow(self, change: Event) -> None:
        try:
            self.change(json.loads(change.label.removeprefix(SETTING)))
        except (ValueError, TypeError, AttributeError) as error:
            log.warning(f"A change that was made during the recording does not apply to this model. {error}")

    def _open_trial(self, cue: Event, number: int) -> None:
        if cue.sample < max(self._unbroken_since, self._trial.start):
            return
        self._trial = self._trial._replace(end=min(self._trial.end, int(cue.sample)))
        self._end_trial()
        is_wanted = self.learner is not None and cue.label in self.classes
        while self._rejections and self._rejections[0] <= cue.sample:
            self._rejections.popleft()
            is_wanted = False
        end = cue.end(self.sfreq, self.config.trial_length, self._losses)
        self._trial = _Trial(int(cue.sample), number, end, self.classes.index(cue.label) if is_wanted else NO_CLASS)

    def _abort(self, mark: Event) -> None:
        if self._trial.start <= mark.sample < self._trial.end:
            self._trial = self._trial._replace(end=min(self._trial.end, self._n_samples), lesson=NO_CLASS)

    def _end_trial(self) -> None:
        trial = self._trial
        if self.learner and trial.lesson != NO_CLASS:
            self.learner.end_trial(trial.start, trial.end, trial.lesson, self._n_samples)
            self._trial = trial._replace(lesson=NO_CLASS)

    def _adopt(self, member: Adaptive) -> None:
        assert self._adaptive is not None and self.model.adaptive is not None
        if member.is_alone and not self.model.adaptive.is_alone:
            log.warning(
                "The decoder has been wrong too often for chance, so it sets aside what it knew and learns anew. "
                "Check whether the cap has moved, or electrodes were swapped. Commands now follow a fixed threshold."
            )
            self._leave_adaptive_alone()
        self.model = replace(self.model, adaptive=member)
        self._adaptive.adopt(member)
        self._verdict.adopt(self._adaptive.calibration)

    def _decode(self, samples: Float32Array) -> Decisions:
        self._n_samples += len(samples)
        samples = self._intake.push(samples)
        frames = self.extractor.push(samples)
        verdicts = self._gate.push(samples, frames.samples)
        recentred = self._adaptive_features.push(samples, frames.values) if self._adaptive_features else None
        return self._decide(frames, recentred, verdicts) if len(frames) else self._nothing

    def _decide(self, frames: Frames, recentred: Float32Array | None, verdicts: IntArray) -> Decisions:
        """The frames all lie in the running trial, or after it. `recentred` are the adaptive member's features."""
        samples, trial = self._intake.at_signal_rate(frames.samples), self._trial
        # The trial's number, its cue, and its cue as the evidence counts samples.
        placed = np.full((3, len(frames)), -1)
        if trial.end > samples[0]:
            inside = samples < trial.end
            placed[:, inside] = [[trial.number], [trial.start], [self._intake.at_model_rate(trial.start)]]
        features, parts = projected(self.model.members, frames.values), []
        if self._evidence:
            parts.append(self._evidence.push(bank_scores(self.model.members, features), frames.samples, placed[2]))
        if self._adaptive and recentred is not None:
            parts.append(self._adaptive.push(recentred, frames.samples, placed[2]))
        members = np.concatenate(parts)
        fused, closed = self._verdict.fuse(members, self._fusion), verdicts != OPEN
        if self._commander and self.model.intent:
            own = [features[name] for name in self.model.intent.feature_sets]
            commands = self._commander.push(own, frames.samples, closed)
        else:
            commands = permitted(self._verdict.commands(fused, frames.samples), self._commandable, closed)
        if self.learner and recentred is not None:
            needed_from = trial.start if trial.lesson != NO_CLASS else None
            self.learner.see(Seen(samples, recentred, fused[:, CUED], closed), needed_from)
        cued = members[:, :, CUED].swapaxes(0, 1)
        arrays = samples, placed[0], placed[1], fused[:, CUED], cued, commands, frames.values, verdicts
        return Decisions(self.classes, self.sfreq, self.model.inputs, *arrays)

    def predict(self, recording: Recording, learn: bool = False) -> Decisions:
        """The decisions that a live run on this recording would give. This decoder's own state is not touched.

        With `learn`, each labelled trial is first decided, then learned from.
        """
        return Decisions.joined(list(self.for_recording(recording, learn).play(recording)))

    def learned_from(self, recording: Recording) -> "Decoder":
        """A fresh decoder that knows what `predict` with `learn` knows at the recording's end."""
        decoder = self.for_recording(recording, learn=True)
        deque(decoder.play(recording), maxlen=0)
        return Decoder(decoder.model)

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
        self.announce(recording.losses, recording.with_classes(self.classes).cues, changes, rejections, aborts)
        for after_cut, block in replace(recording, breaks=recording.cuts).blocks():
            if after_cut:
                self.restart()
            yield self.push(block)
        self.finish_learning()
        if self.n_bridged:
            log.warning(f"In {recording.name}, {self.n_bridged} missing samples were bridged.")

    def predict_blocks(self, recording: Recording) -> Iterator[Decisions]:
        """`predict` a block at a time, for recordings of any length."""
        return self.for_recording(recording).play(recording)


class DecoderChoice:
    """A model file, or `generic` unless there is a file of that name. A file is opened at once, before any signal."""

    def __init__(self, name: str | Path, trust: bool = False) -> None:
        is_generic = str(name) == GENERIC and not Path(name).is_file()
        self.stored = None if is_generic else Decoder.load(name, trust=trust)

    def decoder(self, sfreq: float, ch_names: Sequence[str], source: str) -> Decoder:
        return self.stored or Decoder(generic_model(sfreq, ch_names, source))
